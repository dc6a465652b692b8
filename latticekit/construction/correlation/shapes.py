"""Which shape of FFT is cheapest for a correlation.

The costs are nanoseconds for each element, fitted to measurements of FFTW. They only ever affect speed.
"""

import bisect
import functools
import math

from latticekit.arithmetic import modular

# The lengths for which FFTW has straight-line code, and their costs. Its plans for longer ones are slower than stages.
_CODELETS = {1: 0.9, 2: 1.0, 3: 1.1, 4: 1.0, 5: 1.3, 6: 1.2, 7: 1.6, 8: 1.2, 9: 1.8, 10: 1.45, 11: 2.2, 12: 1.4}
_CODELETS |= {13: 2.2, 14: 1.75, 15: 1.85, 16: 1.5, 20: 1.65, 25: 3.4, 32: 3.3, 64: 2.3, 128: 2.9}
_TWIDDLE_COST = 1.0
_OTHER_WORK = 4.5
_PADDED_ROWS = sorted({a * b for a in (1, 12, 16, 20, 32, 64, 128) for b in _CODELETS if a == 1 < b or b >= 10})
_PADDED_LENGTHS = sorted(odd << shift for odd in (1, 3, 5, 7, 9, 15, 25) for shift in range(40))


@functools.lru_cache(2**14)
def radices(length: int, contiguous: bool) -> tuple[float, tuple[int, ...]]:
    """Return the cost and the stages of the cheapest transform of this length."""
    options: list[tuple[float, tuple[int, ...]]] = [(_CODELETS[length], (length,))] if length in _CODELETS else []
    for radix in _CODELETS:
        if length % radix == 0 and 1 < radix < length:
            cost, rest = radices(length // radix, contiguous)
            # Strides that are large powers of two make the inputs of a long codelet compete for cache sets.
            competes = radix > 8 and length // radix % (32 if contiguous else 64) == 0
            clash = math.log2(radix / 8) / 2 if competes else 0
            options.append((cost + _CODELETS[radix] + clash + _TWIDDLE_COST, (radix, *rest)))
    return min(options or [(sum(e * min(1.2 * p, 70.0) for p, e in modular.factors(length)), (length,))])


def _cost(rows: int, length: int, lines: int) -> float:
    """Return the cost of `lines` correlations of length rows · length, laid side by side."""
    columns = length * lines
    down = radices(rows, False)[0] + max(math.log2(rows / 512), 0)
    along = radices(length, True)[0] + 0.4 * max(math.log2(columns / 512), 0) + 2 * max(math.log2(columns / 8192), 0)
    half = (rows // 2 + 1) / (rows / 2)
    return rows * (columns + 24) * (down + half * (along + _OTHER_WORK))


@functools.lru_cache(4096)
def cheapest(order: int, lines: int) -> tuple[int, int]:
    """Return (rows, length) for a cyclic correlation: their product is `order`, or at least 2 order − 1."""
    shapes = [(rows, order // rows) for rows in modular.divisors(order) if rows <= 2**14]
    if order > 1 and modular.factors(order)[-1][0] > 13:
        for rows in _PADDED_ROWS:
            shapes.append((rows, _PADDED_LENGTHS[bisect.bisect_left(_PADDED_LENGTHS, (2 * order - 1) / rows)]))
    # Padding doubles the largest arrays, so it must win clearly.
    return min(shapes, key=lambda shape: _cost(shape[0], shape[1], lines) * (1 if math.prod(shape) == order else 1.15))
