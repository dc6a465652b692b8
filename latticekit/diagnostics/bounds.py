"""What e² can be compared with: the mean over random points, and the bound that CBC keeps."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import zeta

from latticekit.arithmetic import modular
from latticekit.spaces.kernels import KorobovKernel
from latticekit.spaces.space import Space

from .subsets import log_sums, unanchored


class Yardsticks(NamedTuple):
    """Squared errors after each component; infinite where they overflow."""

    initial: np.ndarray
    """Of the rule without points."""
    random: np.ndarray
    """The mean over n independent uniform points."""
    bound: np.ndarray
    """The CBC bound, minimised over λ."""
    exponent: float
    """The best λ for the last component."""


def yardsticks(space: Space, n: int, dim: int) -> Yardsticks | None:
    """Return the yardsticks of a Korobov or Sobolev space. A kernel of one's own has none."""
    plain, scales = unanchored(space, dim)
    kernel = plain._kernel
    if not isinstance(kernel, KorobovKernel):
        return None
    least, log_units = 1 / (2 * kernel.alpha), math.log(modular.totient(n))

    def sums(power: np.ndarray) -> np.ndarray:
        log_c = np.log(2 * zeta(2 * kernel.alpha * power)) - kernel.sobolev * power * math.log(2 * math.pi**2)
        return log_sums(plain.weights, dim, power, log_c)

    def log_bounds(power: np.ndarray) -> np.ndarray:
        return (sums(power) - log_units) / power

    grid = np.append(least + (1 - least) * np.linspace(0, 1, 25)[1:-1] ** 1.5, 1.0)
    table = log_bounds(grid)
    best = int(table[-1].argmin())
    exponent = float(grid[best])
    if np.isfinite(table[-1, best]):
        ends = (grid[best - 1] if best else least, grid[min(best + 1, len(grid) - 1)])
        refined = minimize_scalar(lambda power: log_bounds(np.array([power]))[-1, 0], bounds=ends, method="bounded")
        table = np.hstack([table, log_bounds(np.array([refined.x]))])
        exponent = float(refined.x) if refined.fun < table[-1, best] else exponent
    with np.errstate(over="ignore"):
        random = np.exp(table[:, len(grid) - 1] + log_units - math.log(n))  # at λ = 1, c is ω(0)
        return Yardsticks(scales, scales * random, scales * np.exp(table.min(axis=1)), exponent)
