"""Integrands with known values. Each works on a block with NumPy, and on one point under numba."""

import functools
import math
from typing import Any, NamedTuple

import mpmath
import numba
import numpy as np


class Case(NamedTuple):
    f: Any
    dim: int
    exact: Any
    args: tuple = ()

    @property
    def compiled(self):
        return _compiled(self.f)


_compiled = functools.cache(numba.njit)


def oscillatory(x, c, w):
    phase = 2 * np.pi * w[0]
    for j in range(len(x)):
        phase = phase + c[j] * x[j]
    return np.cos(phase)


def product_peak(x, c, w):
    denominator = 1.0
    for j in range(len(x)):
        denominator = denominator * (1 / c[j] ** 2 + (x[j] - w[j]) ** 2)
    return 1 / denominator


PEAK_IN_CUDA = """
__device__ double integrand(const double* x, const double* args) {
    const double *c = args, *w = args + LK_DIM;
    double numerator = 1, denominator = 1;
    for (int j = 0; j < LK_DIM; j++) {
        const double t = c[j] * (x[j] - w[j]);
        numerator *= c[j] * c[j], denominator *= 1 + t * t;
    }
    return numerator / denominator;
}
"""


def corner_peak(x, c, w):
    base = 1.0
    for j in range(len(x)):
        base = base + c[j] * x[j]
    return np.exp(-(len(x) + 1) * np.log(base))


def gaussian(x, c, w):
    exponent = 0.0
    for j in range(len(x)):
        exponent = exponent + (c[j] * (x[j] - w[j])) ** 2
    return np.exp(-exponent)


def continuous(x, c, w):
    exponent = 0.0
    for j in range(len(x)):
        exponent = exponent + c[j] * np.abs(x[j] - w[j])
    return np.exp(-exponent)


def discontinuous(x, c, w):
    exponent = 0.0
    for j in range(len(x)):
        exponent = exponent + c[j] * x[j]
    return np.exp(exponent) * ((x[0] <= w[0]) & (x[1] <= w[1]))


# Genz's families, with the ‖c‖₁ of Borowka et al., arXiv:1811.11720.
GENZ = {
    1: (oscillatory, 6.0),
    2: (product_peak, 18.0),
    3: (corner_peak, 2.2),
    4: (gaussian, 15.2),
    5: (continuous, 16.1),
    6: (discontinuous, 16.4),
}


def genz(family, dim, seed):
    draw = np.random.default_rng([family, dim, seed])
    f, norm = GENZ[family]
    c, w = draw.random((2, dim))
    c *= norm / c.sum()
    with mpmath.workdps(25):
        pairs = [(mpmath.mpf(a), mpmath.mpf(b)) for a, b in zip(c, w, strict=True)]
        return Case(f, dim, float(_genz_value(family, pairs)), (c, w))


def _genz_value(family, pairs):
    mp, dim = mpmath, len(pairs)
    if family == 1:
        return (mp.expjpi(2 * pairs[0][1]) * mp.fprod((mp.expj(c) - 1) / (1j * c) for c, _ in pairs)).real
    if family == 3:  # from s^−(d+1) = ∫ t^d e^(−st) dt / d!
        value = mp.quad(lambda t: mp.exp(-t) * mp.fprod(-mp.expm1(-c * t) / c for c, _ in pairs), [0, 10, 40, 150])
        return value / math.factorial(dim)
    factor = {
        2: lambda j, c, w: c * (mp.atan(c * w) + mp.atan(c * (1 - w))),
        4: lambda j, c, w: mp.sqrt(mp.pi) / (2 * c) * (mp.erf(c * w) + mp.erf(c * (1 - w))),
        5: lambda j, c, w: (2 - mp.exp(-c * w) - mp.exp(-c * (1 - w))) / c,
        6: lambda j, c, w: mp.expm1(c * (w if j < 2 else 1)) / c,
    }[family]
    return mp.fprod(factor(j, c, w) for j, (c, w) in enumerate(pairs))


def _powers(x, a):
    exponent = 0.0
    for j in range(len(x)):
        exponent = exponent + a * np.log(x[j])
    return np.exp(exponent)


def powers(dim, a):
    """Π x^a, which is infinite at the lower faces."""
    return Case(_powers, dim, (1 + a) ** -dim, (a,))


def _logarithms(x):
    total = 0.0
    for j in range(len(x)):
        total = total + np.log(x[j])
    return total * total


def logarithms(dim):
    """(log Π x)², as in the finite part of a dimensionally regulated integral."""
    return Case(_logarithms, dim, dim * (dim + 1))


def _feynman(x, masses):
    weighted = masses[-1]
    for j in range(len(x)):
        weighted = weighted + masses[j] * x[j]
    # The sector in which the last parameter is the largest; the sectors of the others have their masses swapped in.
    value = weighted ** -len(masses)
    for j in range(len(x)):
        value = value + (weighted + (masses[j] - masses[-1]) * (1 - x[j])) ** -len(masses)
    return value


def feynman(dim):
    """Feynman's formula for 1 / Π A_i, summed over its primary sectors."""
    masses = 1 + np.arange(dim + 1) / 2
    return Case(_feynman, dim, 1 / (math.factorial(dim) * masses.prod()), (masses,))


def _periodic(x):
    total = 0.0
    for j in range(len(x)):
        total = total + np.sin(2 * np.pi * x[j] + j)
    return np.exp(total)


def periodic(dim):
    return Case(_periodic, dim, float(mpmath.besseli(0, 1) ** dim))


def _kinked(x):
    total = 0.0
    for j in range(len(x)):
        total = total + x[j]
    return np.maximum(total - len(x) / 2, 0.0)


def kinked(dim):
    """max(Σ x − d/2, 0), whose kink follows no axis."""
    terms = ((-1) ** k * math.comb(dim, k) * (dim - 2 * k) ** (dim + 1) for k in range(dim // 2 + 1))
    return Case(_kinked, dim, sum(terms) / (2 ** (dim + 1) * math.factorial(dim + 1)))


def _exponential(x, c):
    total = 0.0
    for j in range(len(x)):
        total = total + c[j] * x[j]
    return np.exp(total)


def exponential(c):
    """exp(c·x), in which c sets the importance of each coordinate."""
    c = np.asarray(c, float)
    return Case(_exponential, len(c), float(np.prod(np.expm1(c) / c)), (c,))


def asian_option(dates, spot=100.0, strike=100.0, rate=0.05, volatility=0.2):
    """A call on the geometric mean over one year, whose logarithm is normal. It takes blocks only."""
    from scipy.special import ndtr, ndtri

    times = np.arange(1, dates + 1) / dates
    mean = math.log(spot) + (rate - volatility**2 / 2) * times.mean()
    variance = volatility**2 * np.minimum.outer(times, times).mean()
    d = (mean - math.log(strike)) / math.sqrt(variance)
    price = math.exp(mean + variance / 2) * ndtr(d + math.sqrt(variance)) - strike * ndtr(d)

    def payoff(x):
        path = np.cumsum(ndtri(x), axis=0) / math.sqrt(dates)
        return math.exp(-rate) * np.maximum(np.exp(mean + volatility * path.mean(axis=0)) - strike, 0)

    return Case(payoff, dates, math.exp(-rate) * price)
