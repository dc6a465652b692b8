"""What all the estimates of a run together have shown of the integrand's values."""

from typing import NamedTuple

import numpy as np

from latticekit.integration.maps.bounds import Extent
from latticekit.integration.maps.chain import Chain

from .estimate import Estimate
from .tuning import TUNING
from .value_range import ValueRange


class Spike(NamedTuple):
    """What an estimate with a heavy tail has seen."""

    values: ValueRange
    standard_error: np.ndarray
    evaluations: int


class ValuesSeen:
    """The range of all values so far."""

    def __init__(self) -> None:
        self._least: np.ndarray = np.array(np.inf)
        self.largest: np.ndarray = np.array(-np.inf)
        self.varies: np.ndarray = np.array(False)
        """Which components have taken more than one value."""
        self.level: np.ndarray = np.array(False)
        """Which components had one value, other than 0, at nearly all of some evenly spread points."""
        self.spikes: list[Spike] = []

    def add(self, values: ValueRange) -> None:
        """Widen the range."""
        self._least = np.minimum(self._least, values.least)
        self.largest = np.maximum(self.largest, values.largest)
        self.varies = self.largest > self._least

    def note(self, estimate: Estimate, chain: Chain) -> None:
        """Take note of an estimate."""
        self.add(estimate.values)
        if not chain.transform.order:
            self.level = self.level | ((estimate.varying < 0.5) & (abs(estimate.integral) > 4 * estimate.error))
        if estimate.heavy_tail and not _weight_explains_a_tail(chain):
            self.spikes.append(Spike(estimate.values, estimate.standard_error, estimate.n * estimate.shifts))

    @property
    def width(self) -> np.ndarray:
        """The largest value less the least."""
        return self.largest - self._least

    @property
    def nonzero(self) -> bool:
        """Whether any value was other than 0."""
        return bool((self.largest > 0).any() or (self._least < 0).any())


def _weight_explains_a_tail(chain: Chain) -> bool:
    """A weight follows a distribution far into its tails, and in many dimensions it has a heavy tail of its own."""
    if not chain.transform.order:
        return False
    return chain.box.extent is Extent.MEASURE or chain.mean_square > TUNING.uneven_weight
