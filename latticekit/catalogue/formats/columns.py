"""Files of components alone: Kuo's two columns, and the one of Magic Point Shop, Dakota and LatticeRules.jl."""

from pathlib import Path

from latticekit import checks
from latticekit.checks import InputError
from latticekit.system.text import Record

from .common import Export, Vector, at_line, whole_number


def write_kuo(export: Export) -> str:
    """j and z_j."""
    return "".join(f"{j} {component}\n" for j, component in enumerate(export.rules[0].z, 1))


def write_plain(export: Export) -> str:
    """One component on each line."""
    return "".join(f"{component}\n" for component in export.rules[0].z)


def read(table: list[Record], path: Path) -> Vector:
    """Return the vector in one column, in one row, or in two columns of which the first counts."""
    rows = [[whole_number(field, at_line(row.line, path)) for field in row.fields] for row in table]
    if len(rows) == 1:
        if rows[0] == [1, 1]:  # j and z_j of a vector with one component
            return Vector(None, [1])
        return Vector(None, rows[0])
    width = min(len(rows[0]), 2)
    first_j = min(rows[0][0], 1)  # some programs count from 0
    for count, (row, numbers) in enumerate(zip(table, rows, strict=True), first_j):
        if len(numbers) != width:
            raise InputError(
                f"{at_line(row.line, path)} has {len(numbers)} fields. Give one component on each line, or j and z_j "
                "on each, without separators inside a number."
            )
        if len(numbers) == 2 and numbers[0] != count:
            raise InputError(f"{at_line(row.line, path)} has j = {numbers[0]}, not {count}. Is a line missing?")
    if width == 1 and rows[0] != [1] and table[0].line > 1:
        checks.warn(
            f"The vector in {path} starts with {rows[0][0]}, not 1. What is above line {table[0].line} was skipped."
        )
    return Vector(None, [numbers[-1] for numbers in rows])
