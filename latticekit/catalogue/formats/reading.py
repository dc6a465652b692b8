"""Recognises a file by its content, and settles the n of its vectors without guessing."""

import re
from pathlib import Path

from latticekit import checks
from latticekit.arithmetic import modular
from latticekit.checks import InputError
from latticekit.rule import LatticeRule
from latticekit.system import text

from . import columns, csv_table, json_list, lddata, npz, qmc_header
from .common import Vector, check_count

_KUO_NAME = re.compile(r"lattice-\d+-(\d+)-(\d+)\.(\d+)")


def read_rules(path: Path, start: bytes, n: int | None, table: str | None) -> list[LatticeRule]:
    """Return the rules in a file that starts with these bytes. `n` serves where the file has none."""
    rules: dict[int, LatticeRule] = {}
    for vector in _vectors(path, start, table):
        vector = _with_name(vector, path)
        size = vector.n
        if size is None:
            if n is None:
                raise InputError(f"{path} does not say which n its vector is for. Give that with --n (n=).")
            if n > 0 and max(vector.z, default=0) >= n:
                checks.warn(f"{path} has the component {max(vector.z)}, so it was built for an n above {n}. Check n.")
            size = n
        try:
            rule = LatticeRule(size, vector.z, min_n=vector.min_n)
        except InputError as error:
            raise InputError(f"In {path}: {error}") from None
        if rules.setdefault(rule.n, rule) != rule:
            raise InputError(f"{path} holds two vectors for n = {rule.n}. Keep one.")
        first = next(iter(rules.values()))
        if rule.dim != first.dim:
            raise InputError(
                f"In {path}, n = {first.n} has {first.dim} components, but n = {rule.n} has {rule.dim}. "
                "Cut them to one length, or split the file."
            )
    if not rules:
        raise InputError(f"{path} holds no vector. Check the path.")
    return list(rules.values())


def _vectors(path: Path, start: bytes, table: str | None) -> list[Vector]:
    if start.startswith(b"PK"):
        return npz.read(path)
    content = text.read(path)
    separators = max(content.count(",") + content.count(";"), content.count("\n"))
    check_count(separators - 1, path)
    if content.lstrip().startswith(("{", "[")):
        return json_list.read(content, path)
    if qmc_header.recognise(content):
        return qmc_header.read(content, path, table)
    if table is not None:
        checks.warn(f"{path} is no C++ header, so the table's name plays no part.")
    if re.search(r"^# ?(plattice|dnet|sobol\b|Parameters for a (polynomial|digital))", content[: 2**16], re.MULTILINE):
        raise InputError(f"{path} describes a polynomial lattice or a digital net. Give a rank-1 lattice rule.")
    rows = text.records(content)
    if lddata.recognise(content, rows):
        return [lddata.read(content, rows, path)]
    if not rows:
        return []
    names = csv_table.column_names(content, rows)
    if names:
        return csv_table.read(names, rows, path)
    return [columns.read(rows, path)]


def _with_name(vector: Vector, path: Path) -> Vector:
    """Add what a name like lattice-39102-1024-1048576.3600 says: the range of n, and the dimension."""
    found = _KUO_NAME.search(path.name)
    if found is None:
        return vector
    low, high, dim = map(int, found.groups())
    if vector.n is None and len(vector.z) != dim:
        raise InputError(
            f"The name of {path} announces {dim} components, but there are {len(vector.z)}. The file may be "
            "truncated: copy it again, or rename it and give n."
        )
    if vector.n not in (None, high):
        return vector
    embedded = 1 < low < high and high % low == 0 and modular.prime_power(high) is not None
    if embedded and not vector.min_n:
        return Vector(high, vector.z, low)
    return Vector(high, vector.z, vector.min_n or None)
