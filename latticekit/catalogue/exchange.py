"""Vectors from whatever a user can name, and vectors to other programs' files."""

import functools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from latticekit import checks
from latticekit.arithmetic import modular
from latticekit.checks import InputError, InputTypeError
from latticekit.rule import LatticeRule, method_of
from latticekit.system import files
from latticekit.version import __version__

from .catalogue import Catalogue, check_writable, shipped_names
from .formats.common import Export
from .formats.reading import read_rules
from .formats.writing import FORMATS
from .store import SIGNATURE

Source = Catalogue | LatticeRule | Mapping[int, Any] | str | os.PathLike[str]


def import_vectors(source: str | os.PathLike[str], *, n: int | None = None, table: str | None = None) -> Catalogue:
    """Return the vectors of a catalogue, of a shipped catalogue's name, or of a file in any format of `export_vectors`.

    A file is recognised by its content. The space of another program's vectors is unknown.

    Parameters
    ----------
    n
        The number of points, if the file does not say. Otherwise it picks one rule, or one level of a sequence.
    table
        The name of one table, in a C++ header that has several.
    """
    n = None if n is None else checks.whole(n, "n", 2)
    return _picked(whole_source(source, n, table), n)


def whole_source(source: str | os.PathLike[str], n: int | None, table: str | None) -> Catalogue:
    """Return every rule of a source. `n` serves only a file that has none."""
    if not isinstance(source, str | os.PathLike):
        raise InputTypeError(f"source must be a path, or the name of a shipped catalogue, not {source!r:.80}.")
    if isinstance(source, str) and source in shipped_names() and not os.path.isfile(source):
        return Catalogue.shipped(source)
    try:
        with open(source, "rb") as file:
            start, status = file.read(len(SIGNATURE)), os.fstat(file.fileno())
    except OSError as error:
        names = ", ".join(shipped_names())
        raise InputError(f"Cannot read {source}: {error.strerror}. Give a file, or a shipped name: {names}.") from None
    return _read(Path(source), start, n, table, (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size))


@functools.lru_cache(8)
def _read(path: Path, start: bytes, n: int | None, table: str | None, identity: tuple[int, ...]) -> Catalogue:
    """A file is read again only when its identity has changed."""
    return Catalogue.open(path) if start == SIGNATURE else Catalogue(read_rules(path, start, n, table))


def _picked(catalogue: Catalogue, n: int | None) -> Catalogue:
    if n is None or n in catalogue:
        return catalogue if n is None else catalogue._only(n)
    for rule in sorted(catalogue.values(), key=lambda rule: n not in rule.sizes):
        # Many files of base-2 sequences give only the largest n, so another power is taken at the user's word.
        if (rule.n % n == 0 or (rule.min_n and n % rule.n == 0)) and modular.prime_power(max(n, rule.n)):
            if n not in rule.sizes:
                sizes = " … ".join(map(str, sorted({rule.sizes[0], rule.n})))
                checks.warn(f"The vector was built for n = {sizes}, and nothing says that it is good for n = {n}.")
            return Catalogue([LatticeRule(n, rule.z, min_n=rule.min_n if n in rule.sizes else None)], catalogue.space)
    nearest = sorted({size for rule in catalogue.values() for size in rule.sizes}, key=lambda size: abs(size - n))
    raise InputError(
        f"There is no vector for n = {n}. The nearest sizes are {', '.join(map(str, sorted(nearest[:4])))}."
    )


def as_catalogue(source: Source, n: int | None = None) -> Catalogue:
    """Return any source as a catalogue, or the part of it for one n."""
    if isinstance(source, LatticeRule):
        source = Catalogue([source])
    elif isinstance(source, Mapping) and not isinstance(source, Catalogue):
        source = Catalogue(z if isinstance(z, LatticeRule) else LatticeRule(size, z) for size, z in source.items())
    if isinstance(source, Catalogue):
        return _picked(source, None if n is None else checks.whole(n, "n", 2))
    if not isinstance(source, str | os.PathLike):
        raise InputTypeError(
            f"source must be one rule, catalogue, mapping from n to z, name or path, not {source!r:.80}."
        )
    return import_vectors(source, n=n)


def export_vectors(
    source: Source,
    path: str | os.PathLike[str],
    format: str,
    *,
    n: int | None = None,
    dim: int | None = None,
    comment: str = "",
    overwrite: bool = False,
) -> None:
    """Write vectors to a file for another program. A vector that the program would misuse is refused.

    Parameters
    ----------
    source
        A catalogue, a rule, a mapping from n to z, or whatever `import_vectors` takes.
    format
        For any number of vectors: "qmc" (a C++ header), "json", "csv", "npz". For one: "lddata", "qmcpy",
        "latnetbuilder", "kuo", "plain", "mps", "dakota", "latticerules".
    n, dim
        Write only the rule for this n, and only this many components.
    comment
        Free text, for the formats that have comments.
    """
    name = checks.one_of(format.lower() if isinstance(format, str) else format, "format", FORMATS)
    form, path, catalogue = FORMATS[name], Path(path), as_catalogue(source, n)
    overwrite = checks.flag(overwrite, "overwrite")
    dim = catalogue.dim if dim is None else checks.whole(dim, "dim", 1, catalogue.dim)
    rules = [LatticeRule(rule.n, rule.z[:dim], min_n=rule.min_n) for rule in catalogue.values()]
    for rule in rules:
        form.check(rule)
    if len(rules) > 1 and not form.many:
        raise InputError(f"The format {name} holds one vector, but there are {len(rules)}. Choose one with --n (n=).")
    if name == "qmcpy" and path.suffix != ".txt":
        raise InputError(f"QMCPy reads only files whose names end in .txt, not {path.name}. Rename the output.")
    errors = [float(catalogue.squared_errors(size)[dim - 1]) for size in catalogue]
    notes = _describe(catalogue, dim, errors) + [f"Note: {comment}"] * bool(comment)
    content = form.write(Export(rules, errors, notes, path.stem))
    data, target = content.encode() if isinstance(content, str) else content, check_writable(path)
    if not overwrite and target.exists() and target.stat().st_size and target.read_bytes() != data:
        raise InputError(f"{path} exists. Choose another output file, or pass --overwrite (overwrite=True).")
    try:
        files.replace(target, data)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Mend that and run again.") from error
    if name == "lddata" and rules[0].n & rules[0].n - 1:
        checks.warn(f"n = {rules[0].n} is no power of 2, so do not give this file to QMCPy: its points would be wrong.")


def _describe(catalogue: Catalogue, dim: int, errors: list[float]) -> list[str]:
    methods = dict.fromkeys(method_of(rule) for rule in catalogue.values())
    notes = [
        f"Rank-1 lattice generating vectors of dimension {dim}, exported by latticekit {__version__}",
        f"Space: {catalogue.space or 'unknown'}",
        f"Search: {'; '.join(methods)}",
    ]
    return notes + [f"Squared worst-case error: {errors[0]:.12g}"] * (len(errors) == 1 and not math.isnan(errors[0]))
