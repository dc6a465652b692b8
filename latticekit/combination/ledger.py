"""The sums as they stand, from the standings of their terms."""

from collections.abc import Sequence

import numpy as np

from latticekit.integration.adaptive.options import Tolerance
from latticekit.integration.adaptive.strategy import Doubt

from .standing import Standing
from .tuning import TUNING


def standard_error_of(standing: Standing) -> np.ndarray:
    """Return that of the real and of the imaginary part, made larger if it is in doubt."""
    estimate = standing.estimate
    if standing.doubt is None:
        return estimate.standard_error
    if standing.doubt is Doubt.PEAK:
        return TUNING.doubt_of_a_peak * estimate.standard_error
    if standing.doubt is Doubt.HEAVY_TAIL:
        return TUNING.doubt * estimate.standard_error
    one_point = np.where(standing.seen.varies, standing.seen.width, 0) / (estimate.n * estimate.shifts)
    return TUNING.doubt * np.maximum(estimate.standard_error, one_point)


class Ledger:
    """`coefficients` has shape (sums, terms). Errors are σ_re + i σ_im, and a tolerance holds for their modulus."""

    def __init__(self, standings: Sequence[Standing], coefficients: np.ndarray, tolerance: Tolerance) -> None:
        estimates = [standing.estimate for standing in standings]
        integrals = np.array([estimate.integral for estimate in estimates]).reshape(-1, 2)
        errors = np.array([standard_error_of(standing) for standing in standings]).reshape(-1, 2)
        floors = np.array([estimate.floor for estimate in estimates]).reshape(-1, 2)
        self.complex = coefficients.dtype.kind == "c" or any(estimate.complex for estimate in estimates)
        self.integral = coefficients @ (integrals @ [1, 1j])
        self.term_errors = np.hypot(*errors.T)
        """The modulus of each term's standard error."""
        self.contributions = np.abs(coefficients) * self.term_errors
        """The same, times each of its coefficients."""

        real, imaginary = np.abs(coefficients.real), np.abs(coefficients.imag)
        covariances = np.array([estimate.correlation for estimate in estimates]) * errors.prod(axis=1)
        scale = np.maximum(self.contributions.max(axis=1, initial=0), 1e-300)[:, None]
        parts = []
        for own, other, sign in ((0, 1, -1), (1, 0, 1)):
            squares = np.square(real * errors[:, own] / scale) + np.square(imaginary * errors[:, other] / scale)
            mixed = 2 * sign * coefficients.real / scale * (coefficients.imag * covariances / scale)
            deviation = scale[:, 0] * np.sqrt(np.maximum((squares + mixed).sum(axis=1), 0))
            parts.append((deviation, real @ floors[:, own] + imaginary @ floors[:, other]))
        (real_deviation, real_floor), (imaginary_deviation, imaginary_floor) = parts
        self.standard_error = np.hypot(real_deviation, imaginary_deviation)
        self.floor = np.hypot(real_floor, imaginary_floor)
        self.error = real_deviation + real_floor + 1j * (imaginary_deviation + imaginary_floor)
        self.allowed = np.maximum(tolerance.rtol * np.abs(self.integral), tolerance.atol)

    @property
    def met(self) -> np.ndarray:
        """Which sums are within their tolerance."""
        return np.abs(self.error) <= self.allowed

    @property
    def target(self) -> np.ndarray:
        """The standard error to aim for: what the floor leaves of the tolerance, or else the floor itself."""
        left = self.allowed - self.floor
        return np.where(left > self.floor / 8, left, self.floor)

    @property
    def open(self) -> np.ndarray:
        """Which sums more points would bring closer to their tolerance."""
        return ~self.met & (self.standard_error > self.target)
