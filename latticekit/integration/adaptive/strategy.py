"""One way to do an integral, with the estimates that it has given; and the steps that a controller can propose."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple, TypeAlias

import numpy as np

from latticekit.integration.faces import POINTS_PER_COORDINATE
from latticekit.integration.lattices.lattices import Lattices
from latticekit.integration.maps.chain import Chain
from latticekit.integration.maps.fits import Fit

from .estimate import Estimate
from .tuning import TUNING
from .values_seen import Spike, ValuesSeen


class Doubt(Enum):
    """Why the error of an estimate cannot be believed."""

    THIN_WEIGHT = "the weight of the transform lies on too few points"
    RARE_VALUES = "the integrand has values that most shifts missed"
    HEAVY_TAIL = "a few points carry the variance"
    PEAK = "a peak is not yet resolved"
    REFUSED = "the contour has since failed a sign check"


@dataclass(eq=False)
class Strategy:
    """A chain of maps on a supply of lattices. Component j of a vector goes to the coordinate `order[j]`."""

    chain: Chain
    lattices: Lattices
    order: tuple[int, ...] | None = None
    parent: "Strategy | None" = None
    """The same strategy without its fit."""
    first_trial: float = 0
    """The least size of its first trial. Twins start at one size, so that they can be compared without a rate."""
    estimates: list[Estimate] = field(default_factory=list)
    last_iteration: "Step | None" = None
    """Its work can be built on, by more shifts or by a larger level of a sequence."""
    _last_doubt: tuple[object, Doubt | None] = (None, None)

    def with_fit(self, fit: Fit, first_trial: float = 0) -> "Strategy":
        """Return a new strategy that differs by a fit."""
        return Strategy(replace(self.chain, fit=fit), self.lattices, self.order, self, first_trial)

    @property
    def cost(self) -> float:
        """The nominal price of a point."""
        return TUNING.fit_cost if self.chain.fit else 1.0

    @property
    def last_n(self) -> int:
        """The size of the last iteration, or 0."""
        return self.last_iteration.n if self.last_iteration else 0

    @property
    def nested(self) -> bool:
        """Whether the next lattice holds the points of the last iteration."""
        following = self.lattices.at_least(self.last_n + 1)
        return 0 < self.last_n < following and self.lattices.nests(self.last_n, following)

    @property
    def least_evaluations(self) -> float:
        """With fewer than this, the few points that carry the weight may be missed, and no shift shows it."""
        return self.chain.mean_square

    def doubt_about(self, estimate: Estimate, seen: ValuesSeen) -> Doubt | None:
        """Return what is wrong with one of this strategy's estimates, given all the values that the run has seen."""
        if estimate.n * estimate.shifts < self.least_evaluations:
            return Doubt.THIN_WEIGHT
        if (seen.varies & (estimate.varying * estimate.shifts < min(estimate.shifts / 2, 16))).any():
            return Doubt.RARE_VALUES
        if self.chain.transform.order and (seen.varies & seen.level).any():
            return Doubt.RARE_VALUES  # the weight's own variation hides whether they were met
        if estimate.heavy_tail:
            return Doubt.HEAVY_TAIL
        missed = any(_has_missed(estimate, spike, self.chain.box.volume) for spike in seen.spikes)
        return Doubt.RARE_VALUES if missed else None

    def last_doubt(self, seen: ValuesSeen) -> Doubt | None:
        """Return the same for its last estimate. It is asked at every step, and seldom changes."""
        question = (self.estimates[-1], len(seen.spikes), seen.varies.tobytes(), seen.level.tobytes())
        if question != self._last_doubt[0]:
            self._last_doubt = (question, self.doubt_about(self.estimates[-1], seen))
        return self._last_doubt[1]

    def arranged(self, z: tuple[int, ...]) -> tuple[int, ...]:
        """Return a vector with its first, and best, components on the most important coordinates."""
        return z if self.order is None else tuple(z[j] for j in np.argsort(self.order))

    def __str__(self) -> str:
        mixing = self.chain.box.mixing
        return f"{self.chain.transform}{mixing.label if mixing else ''}{' + fit' if self.chain.fit else ''}"


def _has_missed(estimate: Estimate, spike: Spike, volume: float) -> bool:
    """Say whether an estimate came nowhere near values that mattered in another, and could have done."""
    least, largest = estimate.values
    width = largest - least
    beyond = (spike.values.largest > largest + width) | (spike.values.least < least - width)
    if not beyond.any():
        return False
    # Next to a singularity every larger sample finds larger values. Halfway up to them, in magnitude, is no miss.
    mean = np.abs(estimate.integral).sum(axis=0) / volume
    climbs = (mean > 0) & (np.square(width) > (spike.values.largest - spike.values.least) * 10 * mean)
    beyond &= ~climbs
    could_have = estimate.n * estimate.shifts < TUNING.outweighing * spike.evaluations
    return could_have and bool((beyond & (spike.standard_error > estimate.error)).any())


class Step(NamedTuple):
    """An estimate to be made: an iteration, or a trial, whose result is never returned nor its work used again."""

    strategy: Strategy
    n: int
    shifts: int
    trial: bool = False

    @property
    def builds_on(self) -> "Step | None":
        """The earlier iteration whose work need not be done again."""
        earlier = self.strategy.last_iteration
        if earlier and not self.trial and self.strategy.lattices.nests(earlier.n, self.n):
            return earlier
        return None


class PilotStep(NamedTuple):
    """A pilot sample to be taken, on one shifted lattice of n points."""

    chain: Chain
    lattices: Lattices
    n: int


class FaceStep(NamedTuple):
    """A few points that go nearer to each face than `reach`, to find the mass that an iteration could not see."""

    strategy: Strategy
    reach: float

    @property
    def n(self) -> int:
        """The number of points."""
        return POINTS_PER_COORDINATE * self.strategy.chain.dim


class LocatingStep(NamedTuple):
    """A small sample under a strategy, to find where its largest terms lie."""

    strategy: Strategy
    lattices: Lattices
    n: int


class NormalStep(NamedTuple):
    """A study of the normal coordinates, with up to n evaluations."""

    chain: Chain
    n: int
    may_rotate: bool
    may_shift: bool


AnyStep: TypeAlias = Step | NormalStep | PilotStep | FaceStep | LocatingStep
