"""Σ_k B_r({k a / n}) B_r({k b / n}) for an even Bernoulli polynomial, exactly, in O(r³ log n) steps.

The points k (1, h)/n + ℤ² form a lattice. The generating function of its positive quadrant holds these sums as Taylor
coefficients, and Euclid's algorithm on (n, h) cuts the quadrant, with signs, into cones that each have a basis of the
lattice as edges (Barvinok's decomposition). The generating function of such a cone is a product of two known series.
"""

import functools
import math
from collections.abc import Iterator
from typing import TypeAlias

import flint
from gmpy2 import mpq

_Edge: TypeAlias = tuple[int, int]
"""A vector of the lattice, times n."""


@functools.cache
def bernoulli(index: int) -> mpq:
    """Return a Bernoulli number."""
    value = flint.fmpq.bernoulli(index)
    return mpq(int(value.p), int(value.q))


def product_sum(r: int, a: int, b: int, n: int) -> mpq:
    """Return the sum over k = 0 … n − 1, for any a and b."""
    if (common := math.gcd(a, b, n)) > 1:
        return common * product_sum(r, a // common, b // common, n // common)
    # By the multiplication theorem, d values of B_r at a spacing of 1/d add up to one.
    if (common := math.gcd(a, n)) > 1:
        return product_sum(r, a // common, b, n // common) / common ** (r - 1)
    if math.gcd(b, n) > 1:
        return product_sum(r, b, a, n)
    total = sum((-1) ** k * _cone(r, *edges) for k, edges in enumerate(_cones(b * pow(a, -1, n) % n, n)))
    return total * math.factorial(r) ** 2 / mpq(n) ** (2 * r - 2)


def _cones(h: int, n: int) -> Iterator[tuple[_Edge, _Edge]]:
    u, v = (0, n), (1, h)
    yield u, v
    while v[1]:
        quotient = u[1] // v[1]
        u, v = v, (u[0] - quotient * v[0], u[1] - quotient * v[1])
        yield u, v


def _cone(r: int, u: _Edge, v: _Edge) -> mpq:
    """Return the coefficient of (x y)^(r − 1) in 1 / ((1 − e^(u·(x, y))) (1 − e^(v·(x, y)))), expanded in y/x."""
    total = mpq()
    for i in range(0, 2 * r + 1, 2):
        j = 2 * r - i
        weight = bernoulli(i) * bernoulli(j) / (math.factorial(i) * math.factorial(j))
        total += weight * sum(_term(u, i - 1, k) * _term(v, j - 1, r - 1 - k) for k in range(-1, r + 1))
    return total


def _term(edge: _Edge, power: int, k: int) -> mpq:
    """Return the coefficient of y^k in (edge · (1, y))^power, for a power from −1 on."""
    first, second = map(mpq, edge)
    if first == 0:
        return second**power if k == power else mpq()
    if k < 0 or 0 <= power < k:
        return mpq()
    return (math.comb(power, k) if power >= 0 else (-1) ** k) * first ** (power - k) * second**k
