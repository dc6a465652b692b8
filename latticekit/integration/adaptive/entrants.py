"""Which strategies `transform="auto"` enters in its race, and which it adds after a pilot sample."""

from collections.abc import Callable
from dataclasses import replace

from latticekit.integration.lattices.lattices import Lattices
from latticekit.integration.maps.fits import fit_to
from latticekit.integration.maps.transforms import Baker, Identity, Korobov, Transform, check_transform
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
_MOST_FITTED = 200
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


def fitted_entrants(ranked: list[Strategy], sample: PilotSample) -> list[Strategy]:
    """Return fitted twins of the two leaders, and of baker, which gains most from a fit."""
    if len(sample.masses) > _MOST_FITTED:
        return []
    fit = fit_to("polysingular", sample.masses)
    if not fit.fitted.any():
        return []
    parents = [s for place, s in enumerate(ranked) if place < 2 or isinstance(s.chain.transform, Baker)]
    # A fit spoils a periodic integrand, which is what "none" is there for.
    return [s.with_fit(fit) for s in parents if not isinstance(s.chain.transform, Identity)]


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
