"""All that is known of one term. It is plain data, so a term can advance on any worker, or in a later process."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from latticekit.integration.adaptive.estimate import Estimate
from latticekit.integration.adaptive.strategy import Doubt, Strategy
from latticekit.integration.adaptive.values_seen import ValuesSeen
from latticekit.integration.maps.bounds import Box
from latticekit.integration.maps.fits import Fit
from latticekit.integration.maps.measure import Measure
from latticekit.integration.maps.transforms import check_transform
from latticekit.integration.problem import IntegrationProblem

from .summand import Settings, Summand
from .tuning import TUNING


def size_of(estimate: Estimate) -> float:
    """Return the modulus of the standard deviation of one shift's result."""
    return math.hypot(*estimate.deviation.flat)


def pooled(old: Estimate, new: Estimate) -> Estimate:
    """Return two independent estimates as one, in the place of the new. Each counts by the inverse of its variance."""
    ratio = size_of(new) / size_of(old) * math.sqrt(old.shifts / new.shifts) if size_of(old) else 0.0
    share = ratio**2 / (1 + ratio**2)
    error = np.hypot(share * old.standard_error, (1 - share) * new.standard_error)
    # Weights that come from the same few shifts as the variances favour whichever happened to look precise.
    error *= math.sqrt(1 + 4 * share * (1 - share) / (min(old.shifts, new.shifts) - 1))
    integral = new.integral + share * (old.integral - new.integral)
    return replace(new, integral=integral, deviation=error * math.sqrt(new.shifts))


class Trend(NamedTuple):
    """The deviation that a lattice of n points is expected to have, luck aside. It falls like n^−rate."""

    n: float
    deviation: float
    rate: float

    def at(self, n: float) -> float:
        """Return the deviation to expect of another size."""
        return self.deviation * (self.n / n) ** self.rate

    def after(self, estimate: Estimate) -> "Trend":
        """Return the trend that also takes a later estimate into account."""
        expected, found = self.at(estimate.n), size_of(estimate)
        if not expected or not found:
            return Trend(estimate.n, found, self.rate)
        span, surprise = math.log(estimate.n / self.n), math.log(found / expected)
        rate = self.rate - surprise * span / (span**2 + TUNING.rate_pull)
        # The further it has been followed, the less the old trend says.
        kept = 0.5 / (1 + span**2 / TUNING.rate_pull)
        return Trend(estimate.n, found * math.exp(-kept * surprise), min(max(rate, 0.5), 6))


class Recipe(NamedTuple):
    """How a lattice is applied to a term."""

    transform: str
    fit: Fit | None = None
    order: tuple[int, ...] | None = None
    measure: Measure | None = None
    """The term's distribution, with its normal coordinates rotated."""

    def strategy(self, problem: IntegrationProblem) -> Strategy:
        """Return the strategy that follows it."""
        problem = replace(problem, box=self.measure) if self.measure else problem
        return replace(problem.strategy(check_transform(self.transform), self.fit), order=self.order)


@dataclass
class Standing:
    """`estimate` is the last iteration, which followed `recipe`."""

    recipe: Recipe
    settings: Settings
    estimate: Estimate
    trend: Trend
    evaluations: int = 0
    advances: int = 0
    learnt: float = 0.0
    """The evaluations that were last granted for learning a recipe and settings."""
    refusals: int = 0
    doubt: Doubt | None = None
    witnessed: bool = False
    seen: ValuesSeen = field(default_factory=ValuesSeen)
    box: Box | None = None
    """The domain with the map that a scan has found for it."""
    warnings: tuple[str, ...] = ()


def is_worth_keeping(summand: Summand, standing: Standing) -> bool:
    """Say whether an estimate is sound enough to be pooled with the next. One that may hide a step is not."""
    return summand.analytic and standing.doubt is None


class Order(NamedTuple):
    """What one term is to do in a round."""

    term: int
    n: float
    shifts: int
    """With none, the last iteration is only checked by witnesses."""
    allowance: float
    """The evaluations that it must not exceed."""
    target: float = 0.0
    """A standard error that would do, even if a smaller lattice reaches it."""
    learning: float = 0.0
    """The evaluations that are granted for learning."""
    transform: str | None = None
    """What like terms have found best."""
    for_others: bool = False
    """Whether it learns a transform for like terms. They do not get its fit, so it makes none."""

    @property
    def evaluations(self) -> float:
        """About how many it will take."""
        return self.n * max(self.shifts, 3) + self.learning
