"""The compiled steps between the FFTs of a correlation. Complex numbers are pairs of doubles throughout.

The column transform takes two neighbouring real columns as one complex column. `gather` separates them again, which
leaves the frequencies 0 … rows/2 of every column, and `scatter` undoes that.
"""

from typing import Any

import numpy as np

from ..support import simd
from ..support.jit import helper, kernel
from ..support.multiword import normalise
from ..support.simd import LANES, absolute, conjugate, fma, larger, load, nearest, splat, store, swap_parts


@helper
def _times(a: Any, b: Any) -> Any:
    """Return the complex products a b."""
    return a * simd.real_parts(b) - conjugate(swap_parts(a)) * simd.imaginary_parts(b)


@helper
def _conjugate_times(a: Any, b: Any) -> Any:
    """Return the complex products conj(a) b."""
    return fma(b, simd.real_parts(a), conjugate(swap_parts(b)) * simd.imaginary_parts(a))


@kernel
def fill_twiddles(out: np.ndarray, coarse: np.ndarray, fine: np.ndarray, first: int, length: int, columns: int) -> None:
    """Set line b of `out` to the twiddle factors of frequency first + b, repeated for every `length` columns."""
    for b in range(min(len(out), len(fine) - first)):
        for start in range(0, 2 * columns, 2 * length):
            for a in range(coarse.shape[1] // 2):
                factor = simd.pair(coarse[first + b, 2 * a], coarse[first + b, 2 * a + 1])
                done = a * fine.shape[1]
                for i in range(0, min(fine.shape[1], 2 * length - done), LANES):
                    store(out, (b, start + done + i), _times(load(fine, (first + b, i)), factor))


@kernel
def gather(work: np.ndarray, first: int, twiddles: np.ndarray, out: np.ndarray) -> None:
    """Collect the frequencies from `first` on out of work[limb, tile, row, :] into out[limb, line, :], times 2."""
    limbs, tiles, rows, width = work.shape
    for limb in range(limbs):
        for tile in range(tiles):
            for b in range(out.shape[1]):
                f = min(first + b, rows // 2)
                mirror = rows - f if f else 0
                for i in range(0, width, LANES):
                    x, y = load(work, (limb, tile, f, i)), conjugate(load(work, (limb, tile, mirror, i)))
                    even, odd = x + y, conjugate(swap_parts(x - y))
                    at = 2 * (tile * width + i)
                    store(out, (limb, b, at), _times(simd.zip_low(even, odd), load(twiddles, (b, at))))
                    at += LANES
                    store(out, (limb, b, at), _times(simd.zip_high(even, odd), load(twiddles, (b, at))))


@kernel
def scatter(lines: np.ndarray, first: int, twiddles: np.ndarray, columns: int, work: np.ndarray) -> None:
    """Put the lines back where `gather` found them."""
    limbs, tiles, rows, width = work.shape
    count = min(lines.shape[1], rows // 2 + 1 - first)
    for limb in range(limbs):
        for b in range(count):
            for i in range(2 * columns, lines.shape[2]):
                lines[limb, b, i] = 0.0
        for tile in range(tiles):
            for b in range(count):
                f = first + b
                mirror = rows - f if f else 0
                for i in range(0, width, LANES):
                    at = 2 * (tile * width + i)
                    low = _conjugate_times(load(twiddles, (b, at)), load(lines, (limb, b, at)))
                    high = _conjugate_times(load(twiddles, (b, at + LANES)), load(lines, (limb, b, at + LANES)))
                    even, odd = simd.unzip_even(low, high), conjugate(swap_parts(simd.unzip_odd(low, high)))
                    store(work, (limb, tile, mirror, i), conjugate(even + odd))
                    store(work, (limb, tile, f, i), even - odd)


@kernel
def multiply(lines: np.ndarray, spectrum: np.ndarray, first: int, columns: int, radix: float) -> None:
    """Turn the transformed limbs Q_i in `lines` into those of the correlation with the kernel's limbs W_l.

    Limb s becomes Σ_i conj(Q_i) W_{s−i}, a transform of whole numbers. The last limb takes all the lower products as
    well: in it W_l stands for W_l + W_{l+1} / radix + ….
    """
    limbs = len(lines)
    for b in range(min(lines.shape[1], spectrum.shape[1] - first)):
        if len(spectrum) == 1:
            for i in range(0, 2 * columns, LANES):
                store(lines, (0, b, i), _conjugate_times(load(lines, (0, b, i)), load(spectrum, (0, first + b, i))))
            continue
        for i in range(0, 2 * columns, LANES):
            tail, total = splat(0.0), splat(0.0)
            for l in range(len(spectrum) - 1, -1, -1):
                tail = fma(tail, 1 / radix, load(spectrum, (l, first + b, i)))
                if l < limbs:
                    total = total + _conjugate_times(load(lines, (limbs - 1 - l, b, i)), tail)
            store(lines, (limbs - 1, b, i), total)
            for s in range(limbs - 2, -1, -1):
                total = splat(0.0)
                for l in range(s + 1):
                    total = total + _conjugate_times(load(lines, (s - l, b, i)), load(spectrum, (l, first + b, i)))
                store(lines, (s, b, i), total)


@kernel
def take_limb(words: np.ndarray, scale: float, last: bool, out: np.ndarray) -> None:
    """Multiply multiword numbers by a power of two and move their whole parts to `out`; the last limb takes it all."""
    count = words.shape[1]
    for w in range(len(words)):
        for i in range(0, count, LANES):
            store(words, (w, i), scale * load(words, (w, i)))
    normalise(words, words, count)
    for i in range(0, count, LANES):
        top = load(words, (0, i))
        limb = top if last else nearest(top)
        store(out, i, limb)
        store(words, (0, i), top - limb)


@kernel
def round_limb(values: np.ndarray, last: bool) -> float:
    """Round a limb of the result to whole numbers and return the largest change; for the last, its largest size."""
    largest = splat(0.0)
    for i in range(0, len(values), LANES):
        value = load(values, i)
        if not last:
            store(values, i, nearest(value))
            value = value - nearest(value)
        largest = larger(largest, absolute(value))
    return simd.lane_max(largest)


@kernel
def join_limbs(limbs: np.ndarray, tile: int, digits: np.ndarray, radix: float, out: np.ndarray) -> None:
    """Set out = Σ_s (limbs[s, tile] − digits[s]) radix^(last − s), which is exact wherever it is small."""
    for i in range(0, len(out), LANES):
        total = splat(0.0)
        for s in range(len(limbs)):
            total = fma(total, radix, load(limbs, (s, tile, i)) - digits[s])
        store(out, i, total)


@kernel
def add_coarse(values: np.ndarray, coarse: np.ndarray, positions: np.ndarray) -> None:
    """Add to each candidate's sum that of the same candidate in a smaller orbit."""
    for i in range(len(positions)):
        values[i] += coarse[positions[i]]


@kernel
def copy_and_minimum(values: np.ndarray, barred: np.ndarray, out: np.ndarray) -> float:
    """Copy the sums to `out`, with infinity at the barred places, and return the least."""
    for place in barred:
        values[place] = np.inf
    least = splat(np.inf)
    for i in range(0, len(values), LANES):
        store(out, i, load(values, i))
        least = simd.smaller(least, load(values, i))
    return simd.lane_min(least)


@kernel
def worst_level(
    sums: np.ndarray, slope: float, offset: float, coarse: np.ndarray, positions: np.ndarray, out: np.ndarray
) -> None:
    """Set out = max(slope · sums + offset, the same candidate's value in `coarse`), or the first if no positions."""
    for i in range(len(out)):
        out[i] = np.inf if sums[i] == np.inf else slope * sums[i] + offset
    for i in range(len(positions)):
        out[i] = max(out[i], coarse[positions[i]])
