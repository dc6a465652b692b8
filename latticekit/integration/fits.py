"""Fitted maps x = p(y) of each coordinate, which put more points where the integrand is large."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .precision import DOUBLE, Arithmetic, Precision
from .transforms import Place

_GRID = np.linspace(0, 1, 2049)
_LEAST_SLOPE = 0.02


@dataclass(frozen=True)
class FitFamily:
    """A family of maps of your own, to pass as `fit=`.

    Parameters
    ----------
    function, derivative
        p(y, a) and p′(y, a), for an array y and a vector of parameters a. p must take 0 to 0, and 1 to 1.
    initial
        The parameters from which the least-squares fit starts.
    bounds
        The least and the largest parameters, as `scipy.optimize.least_squares` takes them.
    """

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    derivative: Callable[[np.ndarray, np.ndarray], np.ndarray]
    initial: Sequence[float]
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf)

    def __post_init__(self) -> None:
        if not callable(self.function) or not callable(self.derivative):
            raise TypeError("A FitFamily takes two functions of (y, a), the map and its derivative, and initial a.")
        start = np.atleast_1d(np.asarray(self.initial, float))
        if not (np.all(self.bounds[0] <= start) and np.all(start <= self.bounds[1])):
            raise ValueError("The initial parameters of a FitFamily must lie within its bounds.")
        if not self._is_a_map(start):
            raise ValueError(
                "At its initial parameters, the function of a FitFamily must rise from p(0) = 0 to p(1) = 1, and "
                "`derivative` must be its derivative."
            )

    def _is_a_map(self, a: np.ndarray) -> bool:
        with np.errstate(all="ignore"):
            x, slope = self.function(_GRID, a), self.derivative((_GRID[1:] + _GRID[:-1]) / 2, a)
            rises = (np.diff(x) > 0).all() and np.all(slope > 0) and np.allclose(x[[0, -1]], [0, 1], 0, 1e-15)
            return bool(rises and np.abs(np.diff(x) - slope * _GRID[1]).sum() < 1e-2)

    def _solve(self, y: np.ndarray, x: np.ndarray) -> np.ndarray | None:
        from scipy.optimize import least_squares

        with np.errstate(all="ignore"), contextlib.suppress(ValueError, np.linalg.LinAlgError):
            found = least_squares(lambda a: self.function(y, a) - x, self.initial, bounds=self.bounds, max_nfev=100).x
            return found if self._is_a_map(found) else None
        return None


def polysingular(ops: Arithmetic, y: Place, a: Any) -> tuple[Place, Any]:
    """Return p(y) and p′(y) for p = a₂ y (a₀ − 1)/(a₀ − y) + a₃ y (a₁ − 1)/(a₁ − y) + a₄ y + a₅ y² + a₆ y³."""
    left, right = y.sides(ops)
    above, below = (a[0] - 1.0) + right, a[1] - left
    both = 1.0 / (above * below)
    per_above, per_below = below * both, above * both
    upper, lower = a[2] * per_above, a[3] * per_below
    rising = upper * (a[0] - 1.0), lower * (a[1] - 1.0)
    x = left * (rising[0] + rising[1] + (a[4] + left * (a[5] + left * a[6])))
    rest = right * (upper * a[0] + lower * a[1] + (a[4] + (a[5] + a[6]) * (1.0 + left) + a[6] * left * left))
    poles = rising[0] * a[0] * per_above + rising[1] * a[1] * per_below
    return Place.of(ops, x, rest), poles + (a[4] + left * (2.0 * a[5] + 3.0 * a[6] * left))


def _with_last(a: np.ndarray) -> np.ndarray:
    """Append a₆ = 1 − a₂ − a₃ − a₄ − a₅ along the first axis."""
    return np.concatenate([a, [1 - a[2] - a[3] - a[4] - a[5]]])


def _solve_polysingular(y: np.ndarray, x: np.ndarray) -> np.ndarray | None:
    """Fit by variable projection: p is linear in a₂ … a₅, so only the two poles are searched, on a grid."""
    from scipy.optimize import nnls

    gaps = np.geomspace(1.001e-3, 1, 13)[:, None]
    cubic, target = np.array([y - y**3, y**2 - y**3]), x - y**3
    basis = np.linalg.qr(cubic.T)[0]
    columns = [y * gaps / (1 + gaps - y) - y**3, y * (1 + gaps) / (gaps + y) - y**3]
    upper, lower, wanted = (part - part @ basis @ basis.T for part in (*columns, target))
    # The gain of the best a₂, a₃ ≥ 0 for each pair of poles: both, or failing that the better one alone.
    uu, ll, ul = (upper**2).sum(1)[:, None], (lower**2).sum(1), upper @ lower.T
    uw, lw = (upper @ wanted)[:, None], lower @ wanted
    a2, a3 = ((uw * ll - lw * ul) / (uu * ll - ul**2), (lw * uu - uw * ul) / (uu * ll - ul**2))
    alone = np.maximum(np.maximum(uw, 0) ** 2 / uu, np.maximum(lw, 0) ** 2 / ll)
    i, j = np.unravel_index(np.where((a2 > 0) & (a3 > 0), a2 * uw + a3 * lw, alone).argmax(), ul.shape)
    poles = nnls(np.array([upper[i], lower[j]]).T, wanted)[0]
    rest = np.linalg.lstsq(cubic.T, target - poles @ [columns[0][i], columns[1][j]])[0]
    a = np.array([1 + gaps[i, 0], -gaps[j, 0], *poles, *rest])
    # Mixing in the identity, which stays inside the family, lifts a slope that is too small or negative.
    slope = polysingular(DOUBLE, Place.of(DOUBLE, _GRID, 1 - _GRID), _with_last(a))[1].min()
    if slope < _LEAST_SLOPE:
        keep = (1 - _LEAST_SLOPE) / (1 - slope)
        a[2:] *= keep
        a[4] += 1 - keep
    return a if np.isfinite(a).all() else None


_NO_POLYSINGULAR = np.array([2.0, -1.0, 0.0, 0.0, 1.0, 0.0])


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A monotone map of [0, 1] onto itself for each coordinate. Pass it as `fit=` to use it again.

    `fit(y)` returns the arrays p(y) and p′(y), of shape (dim, count), for y of shape (count,) or (dim, count).
    """

    family: FitFamily | str
    parameters: np.ndarray
    """A row for each coordinate; for "polysingular" it is a₀ … a₅."""
    fitted: np.ndarray
    """Which coordinates are mapped. The others keep the identity."""
    data: np.ndarray
    """The marginal distribution of |f| that was fitted: data[j, i] is its share below x_j = i / (columns − 1)."""

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.parameters)

    def __call__(self, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        y = np.atleast_1d(np.asarray(y, float))
        y = np.broadcast_to(y, (self.dim, y.shape[-1]))
        place, slope = self._apply(DOUBLE, Place.of(DOUBLE, y, 1 - y))
        return place.sides(DOUBLE)[0], slope

    def _table(self, precision: Precision) -> np.ndarray:
        """Return the parameters of `polysingular`, with a column for each coordinate."""
        return _with_last(precision.array(self.parameters.T))

    def _apply(self, precision: Precision, y: Place) -> tuple[Place, np.ndarray]:
        if isinstance(self.family, str):
            return polysingular(precision, y, self._table(precision)[:, :, None])
        x, slope = y.sides(precision)[0], np.ones_like(y.distance)
        for j in np.flatnonzero(self.fitted):
            slope[j] = self.family.derivative(x[j], self.parameters[j])
            x[j] = self.family.function(x[j], self.parameters[j])
        return Place.of(precision, x, 1 - x), slope

    def __repr__(self) -> str:
        name = self.family if isinstance(self.family, str) else "own family"
        return f"<Fit: {name}, {self.fitted.sum()} of {self.dim} coordinates>"


def fit_to(family: FitFamily | str, masses: np.ndarray) -> Fit:
    """Fit the inverse of each cumulative distribution. `masses` has a row of equal bins for each coordinate."""
    edges, shares = np.linspace(0, 1, masses.shape[1] + 1), (np.arange(64) + 0.5) / 64
    data = np.cumsum(np.pad(masses, ((0, 0), (1, 0))), axis=1)
    data = data / data[:, -1:] if data[0, -1] > 0 else np.tile(edges, (len(masses), 1))
    solve = _solve_polysingular if isinstance(family, str) else family._solve
    found = []
    for row in data:
        # Points spread evenly in x hold the tails in place, and those spread evenly in y resolve a peak.
        y, x = np.append(shares, np.interp(shares, edges, row)), np.append(np.interp(shares, row, edges), shares)
        flat = np.abs(row - edges).max() < 1e-3
        found.append(None if flat else solve(y, x))
    unused = _NO_POLYSINGULAR if isinstance(family, str) else np.atleast_1d(family.initial)
    parameters = np.array([unused if a is None else a for a in found], float)
    return Fit(family, parameters, np.array([a is not None for a in found]), data)
