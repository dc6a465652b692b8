"""What the user asks of an adaptive run. `integrate` checks it once, and hands it to the controller."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from latticekit.integration.maps.fits import FitFamily

from .estimate import Estimate


@dataclass(frozen=True)
class Tolerance:
    """The error is to be within max(atol, rtol |I|): for each part by itself, or with |I| the larger part."""

    rtol: float
    atol: float
    larger_part: bool = False
    asked_for: bool = True
    """It is not, if one rule is applied and the user has named no tolerance."""

    def allowed(self, estimate: Estimate) -> np.ndarray:
        """Return the error that is allowed."""
        size = np.abs(estimate.integral)
        if self.larger_part:
            size = np.broadcast_to(size.max(axis=0), size.shape)
        return np.maximum(self.rtol * size, self.atol)

    def is_met(self, estimate: Estimate) -> bool:
        """Say whether an estimate is good enough."""
        return bool((estimate.error <= self.allowed(estimate)).all())

    def target(self, estimate: Estimate) -> np.ndarray:
        """Return the standard error to aim for: what the floor leaves of the tolerance, or else the floor itself."""
        left = self.allowed(estimate) - estimate.floor
        return np.where(left > estimate.floor / 8, left, estimate.floor)


class Fitting(Enum):
    """When a map is fitted to the integrand."""

    NEVER = "never"
    IN_LONG_RUNS = "in long runs"
    FIRST = "before the first step"


@dataclass(frozen=True)
class Options:
    """The arguments of `integrate` that steer the run."""

    tolerance: Tolerance
    max_evals: float = 10**8
    min_n: int = 1000
    shifts: int = 16
    """10 would save no evaluations, and 8 would save 7%, for a rougher error."""
    candidates: int = 11
    fitting: Fitting = Fitting.NEVER
    fit_family: FitFamily | str = "polysingular"
    fit_n: int = 100_000
    rotate: bool = False
    shift_normals: bool = False
    racing: bool = False
    """Whether the transform is the controller's to choose."""
    reorder: bool = False
    """Whether the coordinates may be sorted by importance."""
    witnesses: bool = True
    """Whether the integrand may have steps or kinks, so that other sizes must confirm an error."""
