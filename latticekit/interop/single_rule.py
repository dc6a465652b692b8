"""The one rule that a generator of points is built on."""

from latticekit.arithmetic.modular import check_units
from latticekit.catalogue.exchange import Source, as_catalogue
from latticekit.checks import InputError
from latticekit.rule import LatticeRule


def single_rule(vectors: Source, dim: int | None) -> LatticeRule:
    """Return the one rule of a source, cut to a dimension."""
    catalogue = as_catalogue(vectors)
    if len(catalogue) > 1:
        raise InputError(f"vectors holds {len(catalogue)} rules. Give one, such as the shipped 'sequence'.")
    rule = catalogue.at_least(max(catalogue), dim)
    check_units(rule.z, rule.n, "the vector")
    return rule
