"""What the bridges share."""

import importlib
from types import ModuleType

from ..catalogue.exchange import Source, as_catalogue
from ..modular import check_units
from ..rule import LatticeRule


def require(module: str, extra: str) -> ModuleType:
    """Import a package of an optional extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"This needs {package} ({error}). Install it, or latticekit's extra [{extra}].") from error


def single_rule(vectors: Source, dim: int | None) -> LatticeRule:
    """Return the one rule of a source, cut to a dimension."""
    catalogue = as_catalogue(vectors)
    if len(catalogue) > 1:
        raise ValueError(f"vectors holds {len(catalogue)} rules. Give one, such as the shipped 'sequence'.")
    rule = catalogue.at_least(max(catalogue), dim)
    check_units(rule.z, rule.n, "the vector")
    return rule
