"""Which strategies `transform="auto"` enters, and which it adds once it has surveyed the integrand."""

from dataclasses import replace

from .fits import Fit, fit_to
from .strategy import Strategy
from .survey import Survey
from .transforms import Transform, check_transform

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


def entrants(dim: int) -> list[Transform]:
    """Return the transforms to race, starting with the one most likely to do at the first size."""
    names = [name for name, dims in _ENTRANTS.items() if dim in dims]
    return [check_transform(name) for name in sorted(names, key=lambda name: dim > 4 and name != "baker")]


def without_a_race(dim: int) -> Transform:
    """Return the transform for a single rule, as Borowka et al. advise."""
    return check_transform("korobov3" if dim < 9 else "baker")


def with_fit(strategy: Strategy, fit: Fit) -> Strategy:
    """Return a new strategy that differs by a fit."""
    return Strategy(replace(strategy.chain, fit=fit), strategy.lattices, strategy.order, parent=strategy)


def after_survey(ranked: list[Strategy], survey: Survey, *, reorder: bool, fit: bool) -> list[Strategy]:
    """Put the coordinates of some strategies, best first, in order of importance, and return fitted ones to add."""
    if reorder:
        order = survey.order()
        for strategy in ranked:
            strategy.order = order
    if not fit or len(survey.masses) > _MOST_FITTED:
        return []
    found = fit_to("polysingular", survey.masses)
    # A fit spoils a periodic integrand, which is what "none" is there for.
    parents = [s for place, s in enumerate(ranked) if place < 2 or str(s) == "baker"]
    return [with_fit(s, found) for s in parents if str(s) != "none" and found.fitted.any()]
