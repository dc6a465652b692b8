"""From the sums under each shift to an integral and its error."""

import functools
from dataclasses import dataclass

import numpy as np

from latticekit.integration.evaluators.sums import BANDS, HIGH, LOW, MASS, Sums
from latticekit.integration.maps.chain import Chain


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
        rounding = mass * (2 * sums.eps + _roundings_in_weight(chain) * ops.eps)
        return cls(n, shifts, sums.complex, mean, deviation, rounding, _lost_at_faces(*bands))

    @functools.cached_property
    def standard_error(self) -> np.ndarray:
        """The standard error of the mean over the shifts."""
        return self.deviation / self.shifts**0.5

    @functools.cached_property
    def floor(self) -> np.ndarray:
        """The error that no shift can show, and no more points can lower."""
        return self.rounding + self.lost

    @functools.cached_property
    def error(self) -> np.ndarray:
        """The whole error."""
        return self.standard_error + self.floor

    @property
    def all_zero(self) -> bool:
        """Whether every term was 0."""
        return not self.rounding.any()


def _roundings_in_weight(chain: Chain) -> float:
    """Count the rounded constants in the factors of a weight, each of which biases every point alike."""
    count = 0.5
    if chain.transform.order:
        count += (chain.transform.order + 2) / 2
    if chain.fit:
        count += 1
    return chain.dim * count


def _lost_at_faces(clamped: np.ndarray, first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """If f grows like t^(b − 1) at a distance t from a face, clamping misses (1 − b)/b times the mass that it sees.

    The mass within t goes like t^b, so two bands of equal width in log t give b. Without points in both, b = 1/2.
    """
    if not clamped.any():
        return clamped
    inner, outer = second - first, third - second
    seen = (inner > 0) & (outer > 0)
    b = np.full(clamped.shape, 0.5)
    b[seen] = np.log((outer[seen] / inner[seen]).astype(float)) / np.log(BANDS[2] / BANDS[1])
    b = np.clip(b, 0.02, 0.5)
    return clamped * ((1 - b) / b)


def largest_ratio(a: np.ndarray, b: np.ndarray) -> float:
    """Return the largest a / b, within 10^±100. Where both are 0, that counts as 0."""
    return min(max(float((a / np.maximum(b, 5e-324)).max()), 1e-100), 1e100)
