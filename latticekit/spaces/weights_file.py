"""Weights from a file: a column of numbers, or JSON for every kind of weights. docs/commands.md has the formats."""

import json
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

from latticekit.checks import InputError
from latticekit.system import text

from . import series
from .formula import Formula
from .weights import OrderWeights, PODWeights, ProductWeights, ProjectionWeights, SPODWeights, Weights, WeightSum

_KINDS: dict[str, Any] = {
    "product": ProductWeights,
    "order": OrderWeights,
    "pod": PODWeights,
    "spod": SPODWeights,
    "projection": ProjectionWeights,
}


def typed_number(typed: str, name: str) -> Any:
    """Return a weight typed as a number or a constant expression such as 1/6."""
    try:
        value: Any = Decimal(typed)
    except ArithmeticError:
        try:
            value = Formula(typed, ()).number()
        except ValueError:
            raise InputError(f"{name}, {typed!r}, is not a number. Write it like 0.25, 2.5e-1 or 1/4.") from None
    return series.weight(value, name, wide=True)


def read_weights(path: Path) -> Weights | tuple[Any, ...]:
    """Return the weights in a JSON file, or the numbers in any other."""
    content = text.read(path)
    if content.lstrip().startswith(("{", "[")):
        return _from_json(content, path)
    table = text.rows(content)
    if not table:
        raise InputError(f"{path} holds no weights. Give one number on each line.")
    # Of two columns, the one that counts 1, 2, 3, … is j.
    counts = [
        len(table) > 1 and all(row.fields[i:][:1] in ([str(j)], [f"{j}.0"]) for j, row in enumerate(table, 1))
        for i in (0, 1)
    ]
    header = content.split("\n")[: table[0].line - 1][-1:]
    width = (
        2 if counts[1] or (counts[0] and (len(table[0].fields) > 1 or re.match(r"\W*[jl]\W", "".join(header)))) else 1
    )
    for row in table if len(table) > 1 else ():
        if len(row.fields) != width:
            raise InputError(
                f"Line {row.line} of {path} has {len(row.fields)} fields. Give one weight on each line, with a "
                "decimal point, or two columns: j = 1, 2, 3, … and its weight."
            )
    wanted = slice(None) if width == 1 else slice(1, 2) if counts[0] else slice(0, 1)
    fields = [(row.line, field) for row in table for field in row.fields[wanted]]
    return tuple(typed_number(field, f"The weight on line {line} of {path}") for line, field in fields)


def _from_json(content: str, path: Path) -> Weights | tuple[Any, ...]:
    data = text.parse_json(content, path)
    try:
        if isinstance(data, list) and not any(isinstance(item, dict) for item in data):
            return tuple(typed_number(str(item), f"Weight {j}") for j, item in enumerate(data, 1))
        terms = [_term(item) for item in (data if isinstance(data, list) else [data])]
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"In {path}: {error}") from None
    return terms[0] if len(terms) == 1 else WeightSum(tuple(terms))


def _term(item: Any) -> Weights:
    if not isinstance(item, dict) or str(item.get("kind")).lower() not in _KINDS:
        raise InputError(f'Each term must be an object whose "kind" is one of {", ".join(_KINDS)}.')
    kind = item.pop("kind").lower()
    needed = {"pod": {"order", "product"}, "spod": {"order", "product"}, "projection": {"subsets"}}.get(kind, {kind})
    if set(item) - ({"sigma"} if kind == "spod" else set()) != needed:
        raise InputError(f"{kind} weights take the keys {', '.join(sorted(needed))}, not {', '.join(item) or 'none'}.")
    if isinstance(subsets := item.get("subsets"), dict):
        item["subsets"] = [
            (json.loads(f"[{key}]") if _is_subset(key) else key, value) for key, value in subsets.items()
        ]
    return _KINDS[kind](**item)


def _is_subset(key: str) -> bool:
    return all(part.strip().isdecimal() for part in key.split(","))
