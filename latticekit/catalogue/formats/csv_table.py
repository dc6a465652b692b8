"""CSV with one rule in each row. It holds numbers only, so no cell can be a formula."""

import re
from pathlib import Path

from latticekit.checks import InputError
from latticekit.system.text import Record

from .common import Export, Vector, at_line, whole_number


def write(export: Export) -> str:
    """The columns are n, min_n, squared_error, z1, z2, …."""
    header = ["n", "min_n", "squared_error", *(f"z{j}" for j in range(1, export.rules[0].dim + 1))]
    lines = [",".join(header)]
    for rule, error in zip(export.rules, export.squared_errors, strict=True):
        lines.append(",".join(map(str, [rule.n, rule.min_n or 0, error, *rule.z])))
    return "\n".join(lines) + "\n"


def column_names(content: str, table: list[Record]) -> list[str] | None:
    """Return the names of the columns, if this is a table of rules. Without a header, each row is n and then z₁ = 1."""
    *lines_above, _ = content.split("\n", table[0].line - 1)
    for line in reversed(lines_above):
        names = re.findall(r"[^,;\s\"'#]+", line.lower().replace("z_", "z"))
        if "n" in names and "z1" in names:
            return names
    if all(len(row.fields) > 2 and row.fields[0] != "1" and row.fields[1] == "1" for row in table):
        return ["n", *(f"z{j}" for j in range(1, len(table[0].fields)))]
    return None


def read(names: list[str], table: list[Record], path: Path) -> list[Vector]:
    """Return the vector of each row."""
    if all(len(row.fields) == len(names) + 1 and row.fields[0] == str(i) for i, row in enumerate(table)):
        names = ["index", *names]
    dim = len([name for name in names if re.fullmatch(r"z\d+", name)])
    components = [f"z{j}" for j in range(1, dim + 1)]
    if len(set(names)) < len(names) or not set(components) <= set(names):
        raise InputError(f"The header of {path} must name n, z1, z2, … once each, without a gap. Correct it.")
    vectors = []
    for row in table:
        place = at_line(row.line, path)
        if len(row.fields) != len(names):
            raise InputError(f"{place} has {len(row.fields)} fields, not {len(names)}. Is the file truncated?")
        cells = {"min_n": "0"} | dict(zip(names, row.fields, strict=True))
        n, min_n, *z = (whole_number(cells[name], place) for name in ("n", "min_n", *components))
        vectors.append(Vector(n, z, min_n or None))
    return vectors
