"""One way to do an integral, with the estimates that it has given; and the steps that a controller can propose."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from latticekit.integration.lattices.lattices import Lattices
from latticekit.integration.maps.chain import Chain
from latticekit.integration.maps.fits import Fit

from .estimate import Estimate
from .tuning import TUNING


@dataclass(eq=False)
class Strategy:
    """A chain of maps on a supply of lattices. Component j of a vector goes to the coordinate `order[j]`."""

    chain: Chain
    lattices: Lattices
    order: tuple[int, ...] | None = None
    parent: "Strategy | None" = None
    """The same strategy without its fit."""
    estimates: list[Estimate] = field(default_factory=list)
    last_iteration: "Step | None" = None
    """Its work can be built on, by more shifts or by a larger level of a sequence."""
    step_height: np.ndarray | None = None
    """Once it is known: n times the least deviation that an estimate is believed to have."""

    def with_fit(self, fit: Fit) -> "Strategy":
        """Return a new strategy that differs by a fit."""
        return Strategy(replace(self.chain, fit=fit), self.lattices, self.order, parent=self)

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

    @functools.cached_property
    def least_evaluations(self) -> float:
        """With fewer than this, the few points that carry the weight may be missed, and no shift shows it."""
        return math.exp(min(self.chain.dim * math.log(self.chain.transform.mean_square), 100))

    def arranged(self, z: tuple[int, ...]) -> tuple[int, ...]:
        """Return a vector with its first, and best, components on the most important coordinates."""
        return z if self.order is None else tuple(z[j] for j in np.argsort(self.order))

    def __str__(self) -> str:
        return f"{self.chain.transform} + fit" if self.chain.fit else str(self.chain.transform)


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
