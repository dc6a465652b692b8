"""Values that are not finite, far out where the integrand has long since decayed, as 0 · ∞ gives them."""

from collections.abc import Callable

import numpy as np

from latticekit.integration.maps.bounds import Box

_BISECTIONS = 12
# How far the integrand must have fallen. A NaN can also be a mistake, such as the root of a negative number, so it must
# follow a fall that only an underflow explains. An infinity is an overflow.
_FALL_BEFORE_NAN = 1e-100
_FALL_BEFORE_INFINITY = 1e-30


def has_decayed(values_at: Callable[[np.ndarray], np.ndarray], x: np.ndarray, box: Box) -> np.ndarray:
    """Say for each value at the points x whether it falls to nothing on the way there, while it is still finite.

    The last finite value on the ray from the centre of the box's map is found by bisection.
    """
    values = values_at(x.copy())
    finite = np.isfinite(values)
    centre, scale = box.centres[:, None], box.scales[:, None]
    offset = np.where(box.wide[:, None], x - centre, 0)
    log_distance = np.log(np.maximum(np.abs(offset / scale).max(axis=0).astype(float), 1))

    def sizes(log_t: np.ndarray) -> np.ndarray:
        points = np.where(box.wide[:, None], centre + offset * np.exp(log_t), x)
        return np.abs(values_at(points.astype(x.dtype)))

    inner, outer = -log_distance, np.zeros(x.shape[1])
    last_good, first_bad = sizes(inner), np.abs(values)
    largest = last_good
    for _ in range(_BISECTIONS):
        middle = (inner + outer) / 2
        found = sizes(middle)
        good = (np.isfinite(found) | finite).reshape(-1, x.shape[1]).all(axis=0)
        inner, outer = np.where(good, middle, inner), np.where(good, outer, middle)
        last_good, first_bad = np.where(good, found, last_good), np.where(good, first_bad, found)
        largest = np.maximum(largest, last_good)
    fall = np.where(np.isinf(first_bad), _FALL_BEFORE_INFINITY, _FALL_BEFORE_NAN)
    return (log_distance > 1) & np.isfinite(largest) & (last_good <= fall * largest)
