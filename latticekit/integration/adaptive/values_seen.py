"""What all the estimates of a run together have shown of the integrand's values."""

from typing import NamedTuple

import numpy as np

from latticekit.integration.maps.bounds import Extent
from latticekit.integration.maps.chain import Chain

from .estimate import Estimate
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
        weighted = chain.transform.order > 0
        self.add(estimate.values)
        if not weighted:
            self.level = self.level | ((estimate.varying < 0.5) & (abs(estimate.integral) > 4 * estimate.error))
        # Under a weight, a distribution is followed far into its tails. Large values there count for nothing.
        if estimate.heavy_tail and not (weighted and chain.box.extent is Extent.MEASURE):
            self.spikes.append(Spike(estimate.values, estimate.standard_error, estimate.n * estimate.shifts))

    @property
    def width(self) -> np.ndarray:
        """The largest value less the least."""
        return self.largest - self._least

    @property
    def nonzero(self) -> bool:
        """Whether any value was other than 0."""
        return bool((self.largest > 0).any() or (self._least < 0).any())
