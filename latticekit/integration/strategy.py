"""One way to do an integral, and what it has shown so far of how its error falls with n."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .estimate import Estimate, largest_ratio
from .lattices import Lattices
from .points import Chain
from .sums import Sums

# Standard deviations: of the logarithm of one error, mostly through a lattice's luck; and of a rate, relative to the
# one expected.
_SCATTER, _RATE_DOUBT = 0.5, 0.3


class Kept(NamedTuple):
    """The work of an iteration, which more shifts or a larger level of a sequence can build on."""

    n: int
    z: tuple[int, ...]
    shifts: np.ndarray
    sums: Sums


class Trend(NamedTuple):
    """log(deviation / room) = level − rate · log(n / size)."""

    size: int
    level: float
    rate: float
    doubt: float
    """The standard deviation of the rate."""

    def at(self, n: float) -> float:
        """Return the logarithm for n points."""
        return self.level - self.rate * math.log(n / self.size)

    def reaches(self, wanted: float) -> float:
        """Return the n at which the logarithm is as wanted."""
        return self.size * math.exp(min(max((self.level - wanted) / self.rate, -2), 60))

    def at_best(self) -> "Trend":
        """Return the most that can be hoped for."""
        return self._replace(level=self.level - _SCATTER, rate=self.rate + self.doubt)

    def cautious(self) -> "Trend":
        """Return what can be counted on."""
        return self._replace(rate=max(self.rate - 0.7 * self.doubt, 0.5))


@dataclass(eq=False)
class Strategy:
    """A chain of maps on a supply of lattices. Component j of a vector goes to the coordinate `order[j]`."""

    chain: Chain
    lattices: Lattices
    order: tuple[int, ...] | None = None
    seen: list[Estimate] = field(default_factory=list)
    kept: Kept | None = None
    parent: "Strategy | None" = None
    """The same strategy without its fit."""
    grain: np.ndarray | None = None
    """Once it is known: n times the least deviation that an estimate is believed to have."""

    @property
    def cost(self) -> float:
        """The price of a point. It is nominal, since a seed must fix the result."""
        return 1.5 if self.chain.fit else 1.0

    def believed(self, estimate: Estimate) -> Estimate:
        """Return an estimate whose deviation respects the `grain`."""
        if self.grain is None:
            return estimate
        return replace(estimate, deviation=np.maximum(estimate.deviation, self.grain / estimate.n))

    @property
    def embedded(self) -> bool:
        """Whether the next lattice holds the points of the last one used."""
        n = self.kept.n if self.kept else 0
        return bool(n) and n < (following := self.lattices.at_least(n + 1)) and self.lattices.nests(n, following)

    @property
    def least_evaluations(self) -> float:
        """With fewer than this, the few points that carry the weight may be missed, and no shift shows it."""
        return math.exp(min(self.chain.box.dim * math.log(self.chain.transform.mean_square), 100))

    def trend(self, room: np.ndarray) -> Trend:
        """Fit a line to the last sizes, with a slope that is drawn towards the one expected."""
        latest = list({estimate.n: estimate for estimate in self.seen}.values())[-4:]
        x = [math.log(estimate.n / latest[-1].n) for estimate in latest]
        y = [math.log(largest_ratio(estimate.deviation, room)) for estimate in latest]
        mean_x, mean_y, expected = sum(x) / len(x), sum(y) / len(y), self._expected_rate(room)
        pull = (_SCATTER / _RATE_DOUBT / expected) ** 2
        fall = sum((a - mean_x) * (mean_y - b) for a, b in zip(x, y, strict=True))
        certainty = sum((a - mean_x) ** 2 for a in x) + pull
        rate = min(max((fall + pull * expected) / certainty, 0.5), 8.0)
        # Halfway between the line and the last point, since the true curve bends.
        return Trend(latest[-1].n, (mean_y + rate * mean_x + y[-1]) / 2, rate, _SCATTER / math.sqrt(certainty))

    def _expected_rate(self, room: np.ndarray) -> float:
        """Smooth integrands converge like n^−2 under baker and faster under a weight, but only in few dimensions."""
        if self.parent and self.parent.seen:
            return self.parent.trend(room).rate
        order, dim = self.chain.transform.order, self.chain.box.dim
        return min(0.5 + (4.5 + order) / dim, order + 1.0) if order else min(0.75 + 3 / dim, 2.0)

    def arranged(self, z: tuple[int, ...]) -> tuple[int, ...]:
        """Return a vector with its first, and best, components on the most important coordinates."""
        return z if self.order is None else tuple(z[j] for j in np.argsort(self.order))

    def __str__(self) -> str:
        return str(self.chain.transform) + " + fit" * bool(self.chain.fit)


class Step(NamedTuple):
    """An estimate to be made. A trial only informs the plan: its result is never returned, nor its work reused."""

    strategy: Strategy
    n: int
    shifts: int
    trial: bool = False

    @property
    def builds_on(self) -> Kept | None:
        """The earlier work that need not be done again."""
        kept = self.strategy.kept
        return kept if kept and not self.trial and self.strategy.lattices.nests(kept.n, self.n) else None
