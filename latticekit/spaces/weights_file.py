"""Weights from a file: a column of numbers, or JSON for every kind of weights. docs/commands.md has the formats."""

import json
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from latticekit.checks import InputError
from latticekit.system import text

from . import series
from .formula import Formula
from .weights import OrderWeights, PODWeights, ProductWeights, ProjectionWeights, SPODWeights, Weights, WeightSum


class _Kind(NamedTuple):
    """A kind of weights in a JSON file, and the keys of its object."""

    make: Callable[..., Weights]
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()


_KINDS = {
    "product": _Kind(ProductWeights, ("product",)),
    "order": _Kind(OrderWeights, ("order",)),
    "pod": _Kind(PODWeights, ("order", "product")),
    "spod": _Kind(SPODWeights, ("order", "product"), optional=("sigma",)),
    "projection": _Kind(ProjectionWeights, ("subsets",)),
}


def typed_number(typed: str, name: str) -> series.Weight:
    """Return a weight typed as a number or a constant expression such as 1/6."""
    try:
        value = Decimal(typed)
    except ArithmeticError:
        try:
            value = Formula(typed, ()).number()
        except ValueError:
            raise InputError(f"{name}, {typed!r}, is not a number. Write it like 0.25, 2.5e-1 or 1/4.") from None
    return series.weight(value, name, wide=True)


def read_weights(path: Path) -> Weights | tuple[series.Weight, ...]:
    """Return the weights in a JSON file, or the numbers in any other."""
    content = text.read(path)
    if content.lstrip().startswith(("{", "[")):
        return _from_json(content, path)
    table = text.records(content)
    if not table:
        raise InputError(f"{path} holds no weights. Give one number on each line.")
    column = _weight_column(table, content)
    if len(table) > 1:
        width = 1 if column is None else 2
        for record in table:
            if len(record.fields) != width:
                raise InputError(
                    f"Line {record.line} of {path} has {len(record.fields)} fields. Give one weight on each line, "
                    "with a decimal point, or two columns: j = 1, 2, 3, … and its weight."
                )
    weights = []
    for record in table:
        fields = record.fields if column is None else [record.fields[column]]
        weights += [typed_number(field, f"The weight on line {record.line} of {path}") for field in fields]
    return tuple(weights)


def _weight_column(table: list[text.Record], content: str) -> int | None:
    """Return which of two columns holds the weights, if the other holds j. None says that every field is a weight."""
    if len(table) == 1:
        return None
    first_counts = _counts_from_one(table, 0)
    if _counts_from_one(table, 1):
        return 1 if first_counts else 0
    # A lone column 1, 2, 3, … is a list of weights, unless its header calls it j or l.
    lines_above = content.split("\n")[: table[0].line - 1]
    header = lines_above[-1] if lines_above else ""
    if first_counts and (len(table[0].fields) > 1 or re.match(r"\W*[jl]\W", header)):
        return 1
    return None


def _counts_from_one(table: list[text.Record], column: int) -> bool:
    return all(
        column < len(record.fields) and record.fields[column] in (str(j), f"{j}.0") for j, record in enumerate(table, 1)
    )


def _from_json(content: str, path: Path) -> Weights | tuple[series.Weight, ...]:
    data = text.parse_json(content, path)
    try:
        if isinstance(data, list) and not any(isinstance(item, dict) for item in data):
            return tuple(typed_number(str(item), f"Weight {j}") for j, item in enumerate(data, 1))
        items = data if isinstance(data, list) else [data]
        terms = [_term(item) for item in items]
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"In {path}: {error}") from None
    return terms[0] if len(terms) == 1 else WeightSum(tuple(terms))


def _term(item: object) -> Weights:
    if not isinstance(item, dict) or str(item.get("kind")).lower() not in _KINDS:
        raise InputError(f'Each term must be an object whose "kind" is one of {", ".join(_KINDS)}.')
    name = item.pop("kind").lower()
    kind = _KINDS[name]
    if set(item) - set(kind.optional) != set(kind.needed):
        raise InputError(f"{name} weights take the keys {', '.join(kind.needed)}, not {', '.join(item) or 'none'}.")
    subsets = item.get("subsets")
    if isinstance(subsets, dict):
        item["subsets"] = [(_subset(key), value) for key, value in subsets.items()]
    return kind.make(**item)


def _subset(key: str) -> list[int] | str:
    """Return the coordinates in a key such as "1,3". Another key is left for `ProjectionWeights` to refuse."""
    if all(part.strip().isdecimal() for part in key.split(",")):
        return json.loads(f"[{key}]")
    return key
