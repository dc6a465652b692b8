"""The least and the largest values of the integrand that have been seen."""

from typing import NamedTuple

import numpy as np


class ValueRange(NamedTuple):
    """Arrays of shape (2, *shape of a value), for the real and the imaginary part."""

    least: np.ndarray
    largest: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "ValueRange":
        """Return the range of the finite ones among values of shape (…, count)."""
        parts = np.array([values.real, values.imag] if values.dtype.kind == "c" else [values], float)
        finite = np.isfinite(parts)
        least, largest = np.full((2, *values.shape[:-1]), np.inf), np.full((2, *values.shape[:-1]), -np.inf)
        least[: len(parts)] = parts.min(axis=-1, where=finite, initial=np.inf)
        largest[: len(parts)] = parts.max(axis=-1, where=finite, initial=-np.inf)
        return cls(least, largest)


class Spike(NamedTuple):
    """What an estimate with a heavy tail has seen."""

    values: ValueRange
    standard_error: np.ndarray
    evaluations: int


class ValuesSeen:
    """The range of all values so far."""

    def __init__(self) -> None:
        self._least: np.ndarray = np.array(np.inf)
        self._largest: np.ndarray = np.array(-np.inf)
        self.varies: np.ndarray = np.array(False)
        """Which components have taken more than one value."""
        self.level: np.ndarray = np.array(False)
        """Which components had one value, other than 0, at nearly all of some evenly spread points."""
        self.spikes: list[Spike] = []

    def add(self, values: ValueRange) -> None:
        """Widen the range."""
        self._least = np.minimum(self._least, values.least)
        self._largest = np.maximum(self._largest, values.largest)
        self.varies = self._largest > self._least

    @property
    def nonzero(self) -> bool:
        """Whether any value was other than 0."""
        return bool((self._largest > 0).any() or (self._least < 0).any())
