"""Fitted maps x = p(y) of each coordinate, which put more points where the integrand is large."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from latticekit.checks import InputError, InputTypeError

from .precision import DOUBLE, Arithmetic, Precision
from .transforms import Place

_GRID = np.linspace(0, 1, 2049)
_LEAST_SLOPE = 0.02
_AT_ONCE = 64
# How far a pole may lie outside [0, 1], and the places at which the slope is judged, which crowd towards the poles.
_GAPS = np.geomspace(1.001e-3, 1, 13)[:, None]
_SLOPE_GRID = Place(np.arange(258) > 128, np.tile(np.linspace(0, 1, 129) ** 2 / 2, 2))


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
            raise InputTypeError(
                "A FitFamily takes two functions of (y, a), the map and its derivative, and initial a."
            )
        start = np.atleast_1d(np.asarray(self.initial, float))
        if not (np.all(self.bounds[0] <= start) and np.all(start <= self.bounds[1])):
            raise InputError("The initial parameters of a FitFamily must lie within its bounds.")
        if not self._is_a_map(start):
            raise InputError(
                "At its initial parameters, the function of a FitFamily must rise from p(0) = 0 to p(1) = 1, and "
                "`derivative` must be its derivative."
            )

    def _is_a_map(self, a: np.ndarray) -> bool:
        with np.errstate(all="ignore"):
            x, slope = self.function(_GRID, a), self.derivative((_GRID[1:] + _GRID[:-1]) / 2, a)
            rises = (np.diff(x) > 0).all() and np.all(slope > 0) and np.allclose(x[[0, -1]], [0, 1], 0, 1e-15)
            return bool(rises and np.abs(np.diff(x) - slope * _GRID[1]).sum() < 1e-2)

    def _solve(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the parameters for each row, or NaN where the fit fails."""
        from scipy.optimize import least_squares

        def misfit(a: np.ndarray, row: int) -> np.ndarray:
            return self.function(y[row], a) - x[row]

        found = np.full((len(y), np.size(self.initial)), np.nan)
        for row in range(len(y)):
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                a = least_squares(misfit, self.initial, bounds=self.bounds, max_nfev=100, args=(row,)).x
                found[row] = a if self._is_a_map(a) else np.nan
        return found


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


def _solve_polysingular(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Fit each row by variable projection: p is linear in a₂ … a₅, so only the two poles are searched, on a grid."""
    y, cube, rows, count = y[:, None], (y * y * y)[:, None], np.arange(len(y)), len(_GAPS)
    poles = y * _GAPS / (1 + _GAPS - y), y * (1 + _GAPS) / (_GAPS + y)
    cubic, columns = np.hstack([y, y * y]) - cube, np.hstack([*poles, x[:, None]]) - cube
    along = np.linalg.pinv(cubic @ cubic.swapaxes(1, 2), hermitian=True) @ (cubic @ columns.swapaxes(1, 2))
    columns -= along.swapaxes(1, 2) @ cubic
    products, upper, lower = columns @ columns.swapaxes(1, 2), slice(count), slice(count, -1)
    squares, wanted = products.diagonal(0, 1, 2), products[:, -1]
    uu, ll, ul = squares[:, upper, None], squares[:, None, lower], products[:, upper, lower]
    uw, lw = wanted[:, upper, None], wanted[:, None, lower]
    # The best a₂, a₃ ≥ 0 for each pair of poles: both, or failing that the better one alone.
    both = np.array([uw * ll - lw * ul, lw * uu - uw * ul]) / (uu * ll - ul**2)
    a2, a3 = np.maximum(uw, 0) / uu, np.maximum(lw, 0) / ll
    a2, a3 = np.where((both > 0).all(axis=0), both, [a2 * (a2 * uw >= a3 * lw), a3 * (a2 * uw < a3 * lw)])
    i, j = np.divmod((a2 * uw + a3 * lw).reshape(len(y), -1).argmax(axis=1), count)
    a2, a3 = a2[rows, i, j], a3[rows, i, j]
    rest = along[:, :, -1].T - a2 * along[rows, :, i].T - a3 * along[rows, :, count + j].T
    a = np.array([1 + _GAPS[i, 0], -_GAPS[j, 0], a2, a3, *rest])
    # Mixing in the identity, which stays inside the family, lifts a slope that is too small or negative.
    slope = polysingular(DOUBLE, _SLOPE_GRID, _with_last(a)[:, :, None])[1].min(axis=1)
    keep = (1 - _LEAST_SLOPE) / (1 - np.minimum(slope, _LEAST_SLOPE))
    a[2:] *= keep
    a[4] += 1 - keep
    return a.T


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
    # Points spread evenly in x hold the tails in place, and those spread evenly in y resolve a peak.
    y = np.array([np.append(shares, np.interp(shares, edges, row)) for row in data])
    x = np.array([np.append(np.interp(shares, row, edges), shares) for row in data])
    unused = _NO_POLYSINGULAR if isinstance(family, str) else np.atleast_1d(family.initial)
    found, uneven = np.full((len(data), len(unused)), np.nan), np.abs(data - edges).max(axis=1) >= 1e-3
    solve = _solve_polysingular if isinstance(family, str) else family._solve
    with np.errstate(all="ignore"):
        for rows in np.split(np.flatnonzero(uneven), range(_AT_ONCE, uneven.sum(), _AT_ONCE)) if uneven.any() else ():
            found[rows] = solve(y[rows], x[rows])
    fitted = np.isfinite(found).all(axis=1)
    return Fit(family, np.where(fitted[:, None], found, unused), fitted, data)
