"""Which shape of FFT is cheapest for a correlation, and which primes make it cheap.

The costs are nanoseconds for each element, fitted to FFTW's estimated plans. They only ever affect speed.
"""

import bisect
import functools
import math
from collections.abc import Iterator

from .. import modular

_FACTOR_COST = {2: 0.5, 3: 1.35, 5: 1.6, 7: 1.8, 11: 3.0, 13: 3.5}
_OTHER_WORK = 4.0
# FFTW has straight-line code for these lengths, which is fast down the columns.
_CODELETS = frozenset([*range(2, 17), 20, 25, 32, 64, 128])
_PADDED_ROWS = (4, 8, 12, 16, 20, 25, 32, 48, 64, 80, 96, 112, 120, 128, 160, 192, 224)
_PADDED_LENGTHS = sorted(odd << shift for odd in (1, 3, 5, 7, 9, 15) for shift in range(30))


@functools.lru_cache(4096)
def _length_cost(length: int) -> float:
    return sum(e * _FACTOR_COST.get(p, min(1.2 * p, 70.0)) for p, e in modular.factors(length))


def _cost(rows: int, length: int, lines: int) -> float:
    """Return the cost of `lines` correlations of length rows · length, laid side by side."""
    columns = length * lines
    down = _length_cost(rows) * (0.65 if rows in _CODELETS else 1) + 1.2 * max(math.log2(rows / 256), 0)
    along = _length_cost(length) + 1.0 * max(math.log2(columns / 2048), 0)
    half = (rows // 2 + 1) / (rows / 2)
    return rows * (columns + 8) * (down + half * (along + _OTHER_WORK))


@functools.lru_cache(4096)
def cheapest(order: int, lines: int) -> tuple[int, int]:
    """Return (rows, length) for a cyclic correlation: their product is `order`, or at least 2 order − 1."""
    shapes = [(rows, order // rows) for rows in modular.divisors(order) if rows <= 2**15]
    for rows in (*_PADDED_ROWS, *(rows for rows in _PADDED_LENGTHS if 256 <= rows <= 2**15)):
        if rows < order:
            shapes.append((rows, _PADDED_LENGTHS[bisect.bisect_left(_PADDED_LENGTHS, (2 * order - 1) / rows)]))
    # Padding doubles the largest arrays, so it must win clearly.
    return min(shapes, key=lambda shape: _cost(*shape, lines) * (1 if math.prod(shape) == order else 1.15))


def _smooth_numbers(low: int, high: int, primes: tuple[int, ...]) -> Iterator[int]:
    """Yield the numbers in low … high whose odd factors are all among `primes`."""
    if not primes:
        yield from (1 << shift for shift in range((low - 1).bit_length(), high.bit_length()))
        return
    power = 1
    while power <= high:
        yield from (power * rest for rest in _smooth_numbers(-(-low // power), high // power, primes[1:]))
        power *= primes[0]


def cheap_primes(low: int, high: int) -> list[int]:
    """Return the primes in low … high for which (n − 1)/2 has no factor above 13, the cheapest first."""
    orders = _smooth_numbers(max(low // 2, 1), (high - 1) // 2, (13, 11, 7, 5, 3))
    primes = (2 * order + 1 for order in orders if modular.is_prime(2 * order + 1))
    return sorted(primes, key=lambda n: (round(_length_cost(n // 2), 6), n))


def ladder(min_n: int, max_n: int, ratio: float, *, next_prime: bool = False) -> list[int]:
    """Return primes from min_n to max_n, one for each step of `ratio`, and one at the top.

    Each is the cheapest prime in a window of a third of a step, or with `next_prime` simply the first.
    """
    steps = math.log(max_n / min_n) / math.log(ratio)
    if steps > 10**5:
        raise ValueError(f"A ratio of {ratio} makes {steps:,.0f} sizes. Choose a larger ratio.")
    window, sizes = min(ratio, 2.0) ** (1 / 3), set()
    for step in range(math.floor(steps + 1e-9) + 1):
        low = min(math.ceil(min_n * ratio**step * (1 - 1e-12)), max_n)
        cheap = [] if next_prime else cheap_primes(low, min(math.floor(low * window), max_n))
        sizes.add(cheap[0] if cheap else modular.prime_from(low))
    sizes = {n for n in sizes if n <= max_n}
    low = max(min_n, math.ceil(max_n / window))
    if max(sizes, default=0) < low:
        cheap = [] if next_prime else cheap_primes(low, max_n)
        top = cheap[0] if cheap else next(n for n in range(max_n, 1, -1) if modular.is_prime(n))
        if top >= min_n and top * window >= max(sizes, default=0) * window**2:
            sizes.add(top)
    if not sizes:
        raise ValueError(f"There is no prime from {min_n} to {max_n}. Widen the range.")
    return sorted(sizes)
