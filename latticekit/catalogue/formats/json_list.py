"""JSON: a list of objects with n and z, alone or under "rules"; a mapping from n to z; or one vector."""

import json
import math
from pathlib import Path
from typing import Any

from latticekit.checks import InputError
from latticekit.system import text

from .common import Export, Vector, whole_number


def write(export: Export) -> str:
    """One rule on each line."""
    rules = []
    for rule, error in zip(export.rules, export.squared_errors, strict=True):
        known = None if math.isnan(error) else error
        rules.append(json.dumps({"n": rule.n, "min_n": rule.min_n, "squared_error": known, "z": rule.z}))
    return f'{{"description": {json.dumps(export.notes)},\n"rules": [\n' + ",\n".join(rules) + "\n]}\n"


def read(content: str, path: Path) -> list[Vector]:
    """Return the vectors."""
    data = text.parse_json(content, path)
    if isinstance(data, dict):
        if "rules" in data:
            data = data["rules"]
        elif "z" in data:
            data = [data]
        else:
            data = [{"n": n, "z": z} for n, z in data.items()]
    if isinstance(data, list) and data and not any(isinstance(item, dict | list) for item in data):
        data = [{"z": data}]
    if not isinstance(data, list) or not all(
        isinstance(item, dict) and isinstance(item.get("z"), list) for item in data
    ):
        raise InputError(f'{path} is JSON, but holds no vectors. Give a list like [{{"n": 55, "z": [1, 34]}}].')
    return [_vector(item, f"Rule {i} of {path}") for i, item in enumerate(data, 1)]


def _vector(item: dict[str, Any], place: str) -> Vector:
    n = None if item.get("n") is None else whole_number(item["n"], place)
    min_n = None if item.get("min_n") is None else whole_number(item["min_n"], place)
    return Vector(n, [whole_number(component, place) for component in item["z"]], min_n or None)
