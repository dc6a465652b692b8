"""The region of integration, and the map onto it from the unit cube. No point ever lies on a face."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from latticekit import checks
from latticekit.checks import InputError

from .precision import Arithmetic, Precision
from .transforms import Place

UNIT, FINITE, INFINITE = range(3)


@dataclass(frozen=True, eq=False)
class Box:
    """`table` has a row for each parameter of `onto_box`, and a column for each coordinate."""

    kind: int
    table: np.ndarray
    sign: int = 1
    """−1 if an odd number of the intervals runs backwards."""

    empty: bool = False
    """Whether an interval has no length."""

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self.table.shape[1]


def onto_box(ops: Arithmetic, kind: int, x: Place, table: Any) -> tuple[Any, Any, Any]:
    """Return the point, the Jacobian, and the distance from the face in units of the least that a point can keep."""
    least, most, per_lower_gap, per_upper_gap, low, high, span, to_left, to_right, gap = table
    clearance = x.distance * ops.where(x.upper, per_upper_gap, per_lower_gap)
    if kind == UNIT:
        y, jacobian = x.sides(ops)[0], 1.0
    else:
        y, jacobian = ops.where(x.upper, high - span * x.distance, low + span * x.distance), span
    if kind == INFINITE:
        left, right = x.sides(ops)
        per_left, per_right = 1.0 / ops.maximum(left, gap), 1.0 / ops.maximum(right, gap)
        y = y + to_right * left * per_right - to_left * right * per_left
        jacobian = span + to_right * per_right * per_right + to_left * per_left * per_left
    return ops.minimum(ops.maximum(y, least), most), jacobian, clearance


def check_bounds(bounds: Any, dim: int, precision: Precision) -> Box:
    """Return the box for a list of (low, high) pairs; None is the unit cube."""
    working = precision.working
    try:
        ends = np.array([[0, 1]] * dim if bounds is None else bounds, working.dtype)
    except (TypeError, ValueError):
        ends = np.empty(0)
    ends = ends.reshape(1, 2) if dim == 1 and ends.shape == (2,) else ends
    if ends.shape != (dim, 2) or np.isnan(ends).any():
        raise InputError(f"bounds must be a list of {dim} (low, high) pairs of numbers, one for each coordinate.")
    low, high = np.minimum(ends[:, 0], ends[:, 1]), np.maximum(ends[:, 0], ends[:, 1])
    left, right = np.isinf(low), np.isinf(high)
    if (left & (low == high)).any():
        raise InputError("An interval of bounds starts and ends at the same infinity. Check its signs.")

    if dim == 2 and (low == high).any():
        checks.warn("An interval has no length. bounds is [(low₁, high₁), (low₂, high₂)], and not [lows, highs].")

    # Next to 0 the floats go on until their products underflow, so keep clear of it by the root of the smallest.
    tiny, eps = 1e-150 if precision.bits > 24 else 1e-19, precision.eps / 2
    with np.errstate(over="ignore", invalid="ignore"):
        span = np.where(left | right, working.number(0), high - low)
        stored = precision.array(low), precision.array(high)
        least, most = working.array(np.nextafter(*stored)), working.array(np.nextafter(*stored[::-1]))
        reach = np.where(left | right | (span == 0), working.number(1), span)
        least, most = np.maximum(least, low + tiny * reach), np.minimum(most, high - tiny * reach)
        gaps = [
            np.where(infinite | (span == 0) & ~(left | right), working.array(eps), gap / reach)
            for infinite, gap in ((left, least - low), (right, high - most))
        ]
    if not np.isfinite(span).all() or ((least > most) & (span > 0)).any():
        raise InputError(f"An interval of bounds is too wide or too narrow for {precision.dtype}. Rescale it.")
    anchor = np.where(left, np.where(right, working.number(0), high), low)
    # Half a line is x/(1 − x). The whole line takes a quarter of that from each side, for a slope of 2 at its centre.
    share = np.where(left & right, 0.25, 1.0)
    rows = [least, most, 1 / gaps[0], 1 / gaps[1], anchor, np.where(left | right, anchor, high), span]
    table = np.array([*rows, *map(working.array, (left * share, right * share, np.full(dim, eps)))])
    kind = INFINITE if (left | right).any() else UNIT if ((low == 0) & (high == 1)).all() else FINITE
    return Box(kind, table, -1 if np.count_nonzero(ends[:, 0] > ends[:, 1]) % 2 else 1, bool((low == high).any()))
