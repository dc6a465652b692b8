"""From the sums under each shift to an integral and its error; and whether that error is small enough."""

import functools
from dataclasses import dataclass

import numpy as np

from .points import Chain
from .sums import BANDS, HIGH, LOW, MASS, Sums


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays of shape (2, *shape of a value), for the real and the imaginary part. The three errors add up."""

    n: int
    shifts: int
    complex: bool
    integral: np.ndarray
    deviation: np.ndarray
    """The standard deviation of one shift's result."""
    rounding: np.ndarray
    lost: np.ndarray
    """The mass that is missed where points are clamped at a face."""

    @classmethod
    def of(cls, sums: Sums, n: int, chain: Chain) -> "Estimate":
        """Return the estimate for sums over n points, with a first axis for the shifts."""
        shifts, ops = len(sums.table), chain.precision.working
        results = (sums.row(HIGH) + sums.row(LOW)) / ops.number(n * chain.box.sign)
        mean = results[0] + (results - results[0]).sum(axis=0) / shifts
        offsets = results - mean
        scale = np.maximum(np.abs(offsets).max(axis=0), 5e-324)  # so that the squares cannot underflow
        deviation = scale * np.sqrt(np.square(offsets / scale).sum(axis=0) / (shifts - 1))
        mass, *bands = sums.table[:, MASS:].sum(axis=0) / (n * shifts)
        # The integrand's own roundings, and the bias of a rounded constant in each factor of the weight.
        factors = chain.box.dim * (
            0.5 + (chain.transform.order + 2) / 2 * bool(chain.transform.order) + bool(chain.fit)
        )
        rounding = mass * (2 * sums.eps + factors * ops.eps)
        return cls(n, shifts, sums.complex, mean, deviation, rounding, _lost_at_faces(*bands))

    @functools.cached_property
    def spread(self) -> np.ndarray:
        """The standard error of the mean over the shifts."""
        return self.deviation / self.shifts**0.5

    @functools.cached_property
    def floor(self) -> np.ndarray:
        """The error that no shift can show."""
        return self.rounding + self.lost

    @functools.cached_property
    def error(self) -> np.ndarray:
        """The whole error."""
        return self.spread + self.floor


def _lost_at_faces(clamped: np.ndarray, first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """If f grows like t^(b − 1) at a distance t from a face, clamping misses (1 − b)/b times the mass that it sees.

    The mass within t goes like t^b, so two bands of equal width in log t give b. Without points in both, b = 1/2.
    """
    if not clamped.any():
        return clamped
    inner, outer = second - first, third - second
    seen = (inner > 0) & (outer > 0)
    ratio = (np.where(seen, outer, outer * 0 + 8) / np.where(seen, inner, inner * 0 + 1)).astype(float)
    b = np.clip(np.log(ratio) / np.log(BANDS[2] / BANDS[1]), 0.02, 0.5)
    return clamped * ((1 - b) / b)


@dataclass(frozen=True)
class Goal:
    """The error is to be within max(atol, rtol |I|): for each part by itself, or with |I| the larger part."""

    rtol: float
    atol: float
    larger_part: bool

    def tolerance(self, estimate: Estimate) -> np.ndarray:
        """Return the error that is allowed."""
        size = np.abs(estimate.integral)
        return np.maximum(self.rtol * (size.max(axis=0, keepdims=True) if self.larger_part else size), self.atol)

    def is_met(self, estimate: Estimate) -> bool:
        """Say whether an estimate is good enough."""
        return bool((estimate.error <= self.tolerance(estimate)).all())

    def room(self, estimate: Estimate) -> np.ndarray:
        """Return the spread to aim for: what the floor leaves of the tolerance, or if that is little the floor."""
        left = self.tolerance(estimate) - estimate.floor
        return np.where(left > estimate.floor / 8, left, estimate.floor)


def largest_ratio(a: np.ndarray, b: np.ndarray) -> float:
    """Return the largest a / b, within 10^±100. Where both are 0, that counts as 0."""
    return min(max(float((a / np.maximum(b, 5e-324)).max()), 1e-100), 1e100)
