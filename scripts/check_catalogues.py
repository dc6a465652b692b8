"""Check the largest row of a catalogue with α = 1 and product weights, by an integral whose lattice error is known.

The integral of Π_j (1 + 2π² γ_j B₂(x_j)) is 1, and the unshifted rule misses it by exactly e². The sum here is in plain
doubles and shares no code with latticekit, so it is good to about 10⁻¹⁵.
"""

import argparse
import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numba
import numpy as np
from build_catalogues import read_recipe

import latticekit as lk

BLOCK = 256
POINTS_IN_A_TASK = 2**20


@numba.njit(nogil=True, fastmath={"contract"})
def excess(starts, steps, count, n, gamma):
    """Return the sum of the integrand less 1 over `count` points. steps[j, i] is i z_j mod n, for i up to BLOCK."""
    sums, values = np.zeros(BLOCK), np.empty(BLOCK)
    for first in range(0, count, BLOCK):
        values[:] = 1.0
        for j in range(len(starts)):
            start = starts[j]
            for i in range(BLOCK):
                place = start + steps[j, i]
                centred = (place - (1.5 * n if place >= n else 0.5 * n)) * (1 / n)
                values[i] *= 1 + 2 * math.pi**2 * gamma * (centred * centred - 1 / 12)
            start += steps[j, BLOCK]
            starts[j] = start - n if start >= n else start
        for i in range(min(BLOCK, count - first)):
            sums[i] += values[i] - 1
    return sums.sum()


def lattice_error(rule, gamma):
    """The points k and n − k have the same value, and n is odd."""
    n, steps = rule.n, np.array([[i * z % rule.n for i in range(BLOCK + 1)] for z in rule.z], float)

    def from_point(first, count=POINTS_IN_A_TASK):
        starts = np.array([first * z % n for z in rule.z], float)
        return excess(starts, steps, min(count, n // 2 + 1 - first), float(n), gamma)

    with ThreadPoolExecutor(2) as pool:
        half = math.fsum(pool.map(from_point, range(1, n // 2 + 1, POINTS_IN_A_TASK)))
    return (from_point(0, 1) + 2 * half) / n


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=["baker", "general", "large"])
    name = parser.parse_args().name
    gamma = read_recipe(name)["weights"]
    catalogue = lk.Catalogue.shipped(name)
    n = max(catalogue)
    found, stored = lattice_error(catalogue[n], float(Fraction(gamma))), catalogue.squared_errors(n)[-1]
    print(f"n = {n:,}: the rule misses the integral by {found:.6e}, and the stored e² is {stored:.6e}")
    if abs(found - stored) > 5e-15:
        raise SystemExit("They differ by more than rounding explains.")


if __name__ == "__main__":
    main()
