"""Which strategies `transform="auto"` enters in its race, and which it adds after a pilot sample."""

from collections.abc import Callable
from dataclasses import replace

from latticekit.integration.lattices.lattices import Lattices
from latticekit.integration.maps.fits import best_fit_to
from latticekit.integration.maps.transforms import Identity, Korobov, Transform, check_transform
from latticekit.integration.pilot import PilotSample

from .strategy import Strategy

# The dimensions in which each can win. A weight costs a factor in variance for every coordinate.
_ENTRANTS = {
    "korobov3": range(1, 11),
    "baker": range(1, 10**9),
    "sidi2": range(1, 19),
    "korobov1": range(2, 46),
    "none": range(1, 10**9),
    "korobov6": range(1, 6),
    "korobov14": range(1, 3),
}
MOST_FITTED = 200
_HIGHEST_ORDER = 62


def transforms_to_race(dim: int) -> list[Transform]:
    """Return the transforms, starting with the one most likely to do at the first size."""
    names = [name for name, dims in _ENTRANTS.items() if dim in dims]
    if dim > 4:
        names.remove("baker")
        names.insert(0, "baker")
    return [check_transform(name) for name in names]


def transform_without_a_race(dim: int) -> Transform:
    """Return the transform for a single rule, as Borowka et al. advise."""
    return check_transform("korobov3" if dim < 9 else "baker")


def with_fitted_entrants(
    strategies: list[Strategy], ranked: list[Strategy], sample: PilotSample, first_trial: float
) -> list[Strategy]:
    """Add fitted twins of the three leading transforms, and of the mildest, which gain most from a fit.

    Of the twins from an earlier sample, only a leader stays.
    """
    if len(sample.mass.edges) > MOST_FITTED:
        return strategies
    fit = best_fit_to(sample.mass)
    if not fit.fitted.any():
        return strategies
    unfitted = list(dict.fromkeys(strategy.parent or strategy for strategy in ranked))
    # A fit spoils a periodic integrand, which is what "none" is there for.
    parents = [s for s in unfitted if not isinstance(s.chain.transform, Identity)]
    twins = [s.with_fit(fit, first_trial) for s in parents if s in unfitted[:3] or s.chain.transform.order < 2]
    return [s for s in strategies if not s.parent or s is ranked[0]] + twins


def stronger_transform(
    strategies: list[Strategy], affordable: float, default_lattices: Callable[[bool], Lattices]
) -> list[Strategy]:
    """Return one more entrant for a race in which all have heavy tails, or none if its weight would be too thin.

    Under a weight of order r, a singularity x^−a becomes u^(r − a (r + 1)), so a higher order tames a stronger one.
    """
    strongest = max(strategies, key=lambda strategy: strategy.chain.transform.order)
    order = 2 * strongest.chain.transform.order + 2
    if order > _HIGHEST_ORDER:
        return []
    chain = replace(strongest.chain, transform=Korobov(order, order), fit=None)
    lattices = default_lattices(True) if strongest.lattices is default_lattices(False) else strongest.lattices
    entrant = Strategy(chain, lattices, strongest.order)
    return [entrant] if 1000 * entrant.least_evaluations < affordable else []
