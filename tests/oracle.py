"""Slow answers from the definitions, in big-integer fixed point. It shares no code with the package.

Weights are a function from a subset (a tuple of coordinates from 1) to an exact number, or a list of product weights.
"""

import functools
import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np

BITS = 640
ONE = 1 << BITS


@functools.lru_cache(64)
def omega(n, alpha):
    """ω(k/n) for every k. The alpha "sobolev" stands for B₂."""
    if alpha == "sobolev":
        return np.array([ONE * (6 * k * k - 6 * k * n + n * n) // (6 * n * n) for k in range(n)], object)
    if alpha != int(alpha):
        with mpmath.workprec(200):
            s = 2 * mpmath.mpf(alpha)
            half = [2 * (mpmath.clcos(s, 2 * mpmath.pi * k / n) if k else mpmath.zeta(s)) for k in range(n // 2 + 1)]
            return np.array([int(mpmath.ldexp(half[min(k, n - k)], BITS)) for k in range(n)], object)
    with mpmath.workprec(BITS + 30):
        scale = int(ONE * (-1) ** (alpha + 1) * (2 * mpmath.pi) ** (2 * alpha) / math.factorial(2 * alpha))
    terms = [math.comb(2 * alpha, i) * Fraction(*map(int, mpmath.bernfrac(i))) for i in range(2 * alpha + 1)]
    values = [sum(c * Fraction(k, n) ** (2 * alpha - i) for i, c in enumerate(terms)) for k in range(n // 2 + 1)]
    return np.array([int(scale * values[min(k, n - k)]) for k in range(n)], object)


def _column(n, alpha, component):
    return omega(n, alpha)[np.arange(n) * component % n]


def _times(values, weight):
    weight = Fraction(weight)
    return values * weight.numerator // weight.denominator


def state(n, z, alpha, weights):
    """(q, factor) such that the next component adds factor · mean(q ω) to e²."""
    ones = np.full(n, ONE, object)
    if not callable(weights):
        q = ones
        for component, weight in zip(z, weights, strict=False):
            q = q + _times(q * _column(n, alpha, component) >> BITS, weight)
        return q, Fraction(weights[len(z)])
    q = 0 * ones
    for size in range(len(z) + 1):
        for subset in itertools.combinations(range(1, len(z) + 1), size):
            term = ones
            for j in subset:
                term = term * _column(n, alpha, z[j - 1]) >> BITS
            q = q + _times(term, weights((*subset, len(z) + 1)))
    return q, 1


def squared_error(n, z, alpha, weights):
    total = 0
    for j, component in enumerate(z):
        q, factor = state(n, z[:j], alpha, weights)
        total += factor * Fraction(q.dot(_column(n, alpha, component)), n * ONE * ONE)
    return total


def units(n):
    return [c for c in range(1, n // 2 + 1) if math.gcd(c, n) == 1]


def _free(n, z, distinct):
    return [c for c in units(n) if not distinct or (c not in z and n - c not in z)] or units(n)


def best(n, z, alpha, weights, candidates):
    q, _ = state(n, z, alpha, weights)
    sums = {c: q[1:].dot(_column(n, alpha, c)[1:]) for c in candidates}
    least = min(sums.values())
    margin = min(abs(least), abs(least + q[0] * omega(n, alpha)[0]))
    return min(c for c, s in sums.items() if s == least or (s - least) * 10**30 < margin)


def cbc(n, dim, alpha, weights, start=(), distinct=False):
    z = list(start) or [1]
    while len(z) < dim:
        z.append(best(n, z, alpha, weights, _free(n, z, distinct)))
    return tuple(z)


def sequence(sizes, dim, alpha, weights, start=(), distinct=False):
    alone = {n: cbc(n, dim, alpha, weights) for n in sizes}
    z = list(start) or [1]
    while len(z) < dim:
        worst = dict.fromkeys(_free(sizes[-1], z, distinct), 0)
        for n in sizes:
            (q, factor), before = state(n, z, alpha, weights), squared_error(n, z, alpha, weights)
            target = squared_error(n, alone[n][: len(z) + 1], alpha, weights)
            for c in worst:
                error = before + factor * Fraction(q.dot(_column(n, alpha, c)), n * ONE * ONE)
                worst[c] = max(worst[c], error / target)
        least = min(worst.values())
        z.append(min(c for c, ratio in worst.items() if (ratio - least) * 10**30 < least))
    return tuple(z)


def pod(order, product):
    order = [*order, *[0] * len(product)]
    return lambda u: Fraction(order[len(u) - 1]) * math.prod(Fraction(product[j - 1]) for j in u)


def spod(order, table):
    def weight(u):
        choices = itertools.product(range(1, len(table[0]) + 1), repeat=len(u))
        return sum(
            Fraction(order[sum(nu) - 1]) * math.prod(Fraction(table[j - 1][v - 1]) for j, v in zip(u, nu, strict=True))
            for nu in choices
            if sum(nu) <= len(order)
        )

    return weight
