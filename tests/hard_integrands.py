"""Integrands of known value on which an error estimate is easily wrong, and smooth ones on which it should be right.

Each takes a NumPy block of shape (dim, count). Tune the integrator on `DEVELOPMENT` only, and report on `HELD_OUT`.
"""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.special import erf, gammainc, i0, ndtr, ndtri, zeta


class Hard(NamedTuple):
    """An integral with two relative tolerances. Bounds of None are the unit cube."""

    name: str
    family: str
    f: Callable[[np.ndarray], np.ndarray]
    dim: int
    exact: float
    bounds: list[tuple[float, float]] | None
    loose: float
    tight: float


EXACT_RTOL = 1e-14
"""How far an `exact` value may be from the truth."""

LINE, HALF_LINE = (-math.inf, math.inf), (0.0, math.inf)
CATALAN = 0.915965594177219015


def _family(family, *rows):
    return [Hard(name, family, *rest) for name, *rest in rows]


def _row(name, f, dim, exact, loose, tight, bounds=None):
    return name, f, dim, float(exact), bounds, loose, tight


def _dot(c, x):
    return sum(cj * xj for cj, xj in zip(c, x, strict=True))


def _squared_distance(x, centre):
    return sum((xj - cj) ** 2 for xj, cj in zip(x, centre, strict=True))


def _exponential_value(*c):
    """∫ exp(c·x) over the unit cube."""
    return math.prod(math.expm1(cj) / cj for cj in c)


def _ball_volume(dim, radius):
    return math.pi ** (dim / 2) * radius**dim / math.gamma(dim / 2 + 1)


def _ramp_value(dim, start):
    """∫ max(Σ x − start, 0) over the unit cube, by inclusion and exclusion. The terms cancel, so they are fractions."""
    depth = dim - Fraction(start)
    terms = ((-1) ** k * math.comb(dim, k) * (depth - k) ** (dim + 1) for k in range(math.ceil(depth)))
    return float(sum(terms) / math.factorial(dim + 1))


def _hat(t, centre, half_width):
    return np.maximum(1 - np.abs(t - centre) / half_width, 0)


def _distance_power(centre, power):
    """Return |x − centre|^−power, the dimension, and the integral over the unit cube."""
    # r^−p = ∫ t^p exp(−t²r²) 2 d(log t) / Γ(p/2), which factorises. The trapezoidal rule converges geometrically.
    step = 1 / 16
    t = np.exp(np.arange(-100, 100, step))
    terms = t**power * math.prod(math.sqrt(math.pi) / (2 * t) * (erf(t * c) + erf(t * (1 - c))) for c in centre)
    exact = 2 * step * terms.sum() / math.gamma(power / 2)
    return lambda x: _squared_distance(x, centre) ** (-power / 2), len(centre), exact


def _normal(x, centre, sigma):
    """The density of independent normal variables."""
    return np.exp(-_squared_distance(x, centre) / (2 * sigma**2)) / (math.sqrt(2 * math.pi) * sigma) ** len(centre)


def _normal_peaks(sigma, *peaks, background=0.0):
    """Return background × (1 + x₀) plus a normal density for each (mass, centre), the dimension, and the integral."""

    def f(x):
        return background * (1 + x[0]) + sum(mass * _normal(x, centre, sigma) for mass, centre in peaks)

    inside = sum(mass * math.prod(ndtr((1 - c) / sigma) - ndtr(-c / sigma) for c in centre) for mass, centre in peaks)
    return f, len(peaks[0][1]), 1.5 * background + inside


def _product_peak(width, centre):
    """Return Genz's product of Lorentzians, the dimension, and the integral."""

    def f(x):
        return math.prod(width / (width**2 + (xj - c) ** 2) for xj, c in zip(x, centre, strict=True))

    return f, len(centre), math.prod(math.atan(c / width) + math.atan((1 - c) / width) for c in centre)


def _exponential(c):
    """Return exp(c·x), the dimension, and the integral."""
    return lambda x: np.exp(_dot(c, x)), len(c), _exponential_value(*c)


STEPS = _family(
    "steps",
    _row(
        "step times exponential",
        lambda x: (x[0] < 0.62) * np.exp(0.2 * x[1] + 0.1 * x[2] - 0.05 * x[3]),
        4,
        0.62 * _exponential_value(0.2, 0.1, -0.05),
        1e-3,
        1e-5,
    ),
    _row(
        "step near a face",
        lambda x: (x[2] > 0.013) * (2 + 0.1 * x[0] * x[1]) + 0.02 * x.sum(0),
        6,
        0.987 * 2.025 + 0.06,
        1e-3,
        5e-6,
    ),
    _row(
        "step on a sine", lambda x: np.sin(x[0]) + 0.5 * (x[0] > 0.7183), 1, 1 - math.cos(1) + 0.5 * 0.2817, 1e-3, 1e-5
    ),
    _row(
        "staircase",
        lambda x: np.floor(3.7 * x[0]) + 0.1 * np.exp(-x[0]),
        1,
        5.1 / 3.7 + 0.1 * _exponential_value(-1),
        1e-3,
        1e-5,
    ),
    _row(
        "step of 1e-4",
        lambda x: np.exp(x[0] - x[1]) + 1e-4 * (x[0] > 0.4142),
        2,
        _exponential_value(1, -1) + 1e-4 * 0.5858,
        1e-6,
        3e-9,
    ),
    _row(
        "step of 1e-6",
        lambda x: (1 + x[1] * x[2]) / (1 + x[0]) - 1e-6 * (x[1] < 0.8317),
        3,
        1.25 * math.log(2) - 1e-6 * 0.8317,
        1e-7,
        5e-11,
    ),
    _row(
        "strip along an axis",
        lambda x: 3 * (np.abs(x[0] - 0.557) < 0.0113) + np.cos(x[1]) * (1 + x[2]),
        3,
        6 * 0.0113 + 1.5 * math.sin(1),
        1e-3,
        1e-5,
    ),
    _row(
        "strip along the diagonal",
        lambda x: (np.abs(x[0] - x[1]) < 0.031) + x[0] * x[1],
        2,
        0.031 * (2 - 0.031) + 0.25,
        3e-3,
        5e-5,
    ),
    _row(
        "oblique step",
        lambda x: (x.sum(0) < 0.9) * np.exp(-x.sum(0)) + 0.1 * x[0] ** 2,
        3,
        gammainc(3, 0.9) + 0.1 / 3,
        3e-3,
        1e-4,
    ),
    _row(
        "ball on a slope",
        lambda x: (_squared_distance(x, (0.45, 0.5, 0.58, 0.41)) < 0.16) * (1 + x[0]) + x[3],
        4,
        1.45 * _ball_volume(4, 0.4) + 0.5,
        1e-2,
        5e-4,
    ),
)

KINKS = _family(
    "kinks",
    _row(
        "absolute value",
        lambda x: np.abs(x[0] - 0.3719) + np.exp(x[0]),
        1,
        (0.3719**2 + 0.6281**2) / 2 + math.expm1(1),
        1e-5,
        1e-10,
    ),
    _row(
        "ramp on a cosine",
        lambda x: 2 * np.maximum(x[0] - 0.8123, 0) + np.cos(x[0]),
        1,
        0.1877**2 + math.sin(1),
        1e-5,
        1e-10,
    ),
    _row(
        "narrow hat",
        lambda x: _hat(x[0], 0.43, 0.0171) + np.exp(0.3 * x[1] - 0.2 * x[2]),
        3,
        0.0171 + _exponential_value(0.3, -0.2),
        1e-4,
        1e-8,
    ),
    _row(
        "product of hats",
        lambda x: 5 * _hat(x[0], 0.27, 0.11) * _hat(x[1], 0.66, 0.07) + 1 / (1 + x[0]),
        2,
        5 * 0.11 * 0.07 + math.log(2),
        1e-3,
        3e-6,
    ),
    _row("largest coordinate", lambda x: x.max(0) + 0.2 * x[0] * x[1], 5, 5 / 6 + 0.05, 1e-3, 5e-6),
    _row(
        "least coordinate", lambda x: x[:3].min(0) * np.exp(x[3]) + x[0] ** 2, 4, math.expm1(1) / 4 + 1 / 3, 1e-4, 1e-6
    ),
    _row(
        "kink of 1e-4",
        lambda x: np.exp(x[0] + 0.5 * x[1]) + 1e-4 * np.abs(x[0] - x[1]),
        2,
        _exponential_value(1, 0.5) + 1e-4 / 3,
        1e-7,
        3e-12,
    ),
    _row(
        "kink of 1e-3",
        lambda x: np.sqrt(1 + x[0]) * (1 + x[1] * x[2]) + 1e-3 * np.maximum(x[1] - 0.291, 0),
        3,
        (2**1.5 - 1) / 1.5 * 1.25 + 1e-3 * 0.709**2 / 2,
        1e-7,
        3e-12,
    ),
    _row(
        "oblique ramp",
        lambda x: np.maximum(x.sum(0) - 3.7, 0) + 0.1 * x[0] ** 2,
        6,
        _ramp_value(6, 3.7) + 0.1 / 3,
        1e-2,
        2e-4,
    ),
    _row(
        "kink in each coordinate",
        lambda x: np.exp(-np.abs(x - 0.35).sum(0)) + 0.1 * x[6],
        7,
        (-math.expm1(-0.35) - math.expm1(-0.65)) ** 7 + 0.05,
        1e-4,
        3e-7,
    ),
)

FACES = _family(
    "faces",
    _row("power -0.9", lambda x: x[0] ** -0.9 * (1 + x[0] * x[1]), 2, 10 + 0.5 / 1.1, 1e-2, 1e-6),
    _row(
        "incomplete gamma function",
        lambda x: x[0] ** -0.85 * np.exp(-x[0]),
        1,
        math.gamma(0.15) * gammainc(0.15, 1),
        1e-2,
        1e-10,
    ),
    _row(
        "power -0.5 at an upper face",
        lambda x: np.exp(x[1] - x[2]) / np.sqrt(1 - x[0]),
        3,
        2 * _exponential_value(1, -1),
        1e-3,
        1e-7,
    ),
    _row(
        "beta functions",
        lambda x: x[0] ** -0.3 * (1 - x[0]) ** -0.6 * x[1] ** -0.7,
        2,
        math.gamma(0.7) * math.gamma(0.4) / math.gamma(1.1) / 0.3,
        1e-2,
        1e-6,
    ),
    _row("power -0.7 at four faces", lambda x: (x**-0.7).prod(0), 4, 0.3**-4, 1e-2, 1e-6),
    _row("power -0.45 at seven faces", lambda x: (x**-0.45).prod(0), 7, 0.55**-7, 1e-2, 3e-5),
    _row("logarithms at both faces", lambda x: (np.log(x) * np.log1p(-x)).prod(0), 4, (2 - zeta(2)) ** 4, 1e-3, 1e-11),
    _row(
        "logarithms times a power",
        lambda x: np.log(x[0]) / np.sqrt(x[0]) * np.log1p(-x[1]) * np.log(x[2]) ** 2,
        3,
        8,
        1e-3,
        1e-9,
    ),
    _row(
        "faint power -0.8",
        lambda x: np.exp(0.3 * x[1:].sum(0)) + 1e-3 * x[0] ** -0.8,
        5,
        _exponential_value(0.3) ** 4 + 5e-3,
        1e-3,
        1e-6,
    ),
    _row(
        "faint power -0.9", lambda x: 1 + x[:7].mean(0) ** 2 + 1e-3 * x[7] ** -0.9, 8, 1.25 + 1 / 84 + 1e-2, 1e-3, 3e-5
    ),
)

CORNERS = _family(
    "corners",
    _row("sum to the power -1.5", lambda x: x.sum(0) ** -1.5, 2, 8 - 4 * math.sqrt(2), 1e-2, 1e-9),
    _row(
        "sum to the power -2.5",
        lambda x: x.sum(0) ** -2.5,
        3,
        8 / 3 * (3 - 3 * math.sqrt(2) + math.sqrt(3)),
        3e-2,
        1e-3,
    ),
    # Beukers, Bull. London Math. Soc. 11 (1979) 268. The denominator is 1 − x₀x₁.
    _row("Beukers's zeta(2)", lambda x: 1 / ((1 - x[0]) + x[0] * (1 - x[1])), 2, zeta(2), 1e-3, 1e-12),
    _row("upper corner", lambda x: (1 - x).max(0) ** -2.2, 3, 3 / 0.8, 2e-2, 1e-3),
    _row(
        "interior point on a line",
        lambda x: np.abs(x[0] - 0.3137) ** -0.4,
        1,
        (0.3137**0.6 + 0.6863**0.6) / 0.6,
        1e-2,
        3e-4,
    ),
    _row(
        "interior logarithm",
        lambda x: -np.log(np.abs(x[0] - 0.7071)),
        1,
        1 - 0.7071 * math.log(0.7071) - 0.2929 * math.log(0.2929),
        1e-3,
        1e-5,
    ),
    _row("interior point in a cube", *_distance_power((0.31, 0.58, 0.44), 1.7), 3e-2, 3e-3),
    _row("interior point in a square", *_distance_power((0.63, 0.27), 1.1), 2e-2, 2e-3),
    _row("distance from the origin", *_distance_power((0, 0, 0, 0, 0), 3.5), 2e-2, 1e-3),
    _row("distance from a mixed corner", *_distance_power((1, 0, 1, 0), 2.5), 1e-2, 5e-5),
)

RARE = _family(
    "rare",
    _row("outside a small simplex", lambda x: 1.0 * (x.sum(0) > 0.2), 4, 1 - 0.2**4 / 24, 1e-4, 3e-6),
    _row("outside a small cube", lambda x: 1.0 * (x.max(0) > 0.2), 6, 1 - 0.2**6, 1e-4, 1e-5),
    _row("normal tail", lambda x: 1.0 * (_dot((0.8, 0.4, 0.4, 0.2), ndtri(x)) > 3.5), 4, ndtr(-3.5), 2e-1, 3e-2),
    # With four degrees of freedom, P(χ² > 2t) = (1 + t) exp(−t).
    _row("chi-squared tail", lambda x: 1.0 * ((ndtri(x) ** 2).sum(0) > 22), 4, 12 * math.exp(-11), 1e-1, 5e-3),
    _row(
        "outside a small ball",
        lambda x: 1.0 * (_squared_distance(x, (0.3, 0.62, 0.47)) > 0.02**2),
        3,
        1 - _ball_volume(3, 0.02),
        1e-4,
        5e-6,
    ),
    _row("short of a gamma tail", lambda x: 1.0 * (-np.log(x).sum(0) < 16), 3, gammainc(3, 16), 1e-4, 2e-6),
    _row(
        "small rectangle",
        lambda x: 1.0 * ((np.abs(x[0] - 0.71) < 0.002) & (np.abs(x[1] - 0.36) < 0.00125)),
        2,
        1e-5,
        3e-1,
        1e-1,
    ),
    _row(
        "small ball",
        lambda x: 1.0 * (_squared_distance(x, (0.4, 0.55, 0.3, 0.7, 0.45)) < 0.09**2),
        5,
        _ball_volume(5, 0.09),
        3e-1,
        1e-1,
    ),
    _row(
        "call far out of the money",
        lambda x: np.maximum(np.exp(_dot((0.6, 0.8), ndtri(x))) - math.exp(3.6), 0),
        2,
        math.exp(0.5) * ndtr(-2.6) - math.exp(3.6) * ndtr(-3.6),
        3e-2,
        1e-4,
    ),
    _row("excess of a sum", lambda x: np.maximum(x.sum(0) - 6.6, 0), 8, _ramp_value(8, 6.6), 2e-1, 5e-2),
)

PEAKS = _family(
    "peaks",
    _row("normal peak in a square", *_normal_peaks(0.003, (1, (0.37, 0.71))), 1e-1, 1e-4),
    _row("normal peak in a cube", *_normal_peaks(0.012, (1, (0.62, 0.23, 0.48))), 1e-1, 1e-3),
    _row("peak on a slope", *_normal_peaks(0.03, (1, (0.3, 0.6, 0.45, 0.72)), background=1), 1e-1, 1e-2),
    _row("spectral line on a slope", *_normal_peaks(1e-4, (0.05, (0.5831,)), background=1), 1e-2, 1e-8),
    _row("three narrow Lorentzians", *_product_peak(0.01, (0.22, 0.57, 0.8)), 1e-1, 5e-4),
    _row("five Lorentzians", *_product_peak(0.05, (0.7, 0.15, 0.42, 0.9, 0.55)), 1e-1, 1e-3),
    _row("two unequal peaks", *_normal_peaks(0.02, (1, (0.25, 0.3, 0.7)), (0.1, (0.8, 0.65, 0.2))), 5e-2, 1e-4),
    _row(
        "peaks on the diagonal", *_normal_peaks(0.04, (1, (0.23,) * 4), (1, (0.39,) * 4), (1, (0.74,) * 4)), 5e-2, 1e-3
    ),
    _row(
        "ridge", lambda x: np.exp(-(((x[0] - x[1]) / 0.002) ** 2)), 2, 0.002 * math.sqrt(math.pi) - 0.002**2, 3e-2, 5e-4
    ),
    _row("peak in eight dimensions", *_normal_peaks(0.09, (1, np.linspace(0.3, 0.7, 8))), 2e-1, 2e-2),
)

RANGES = _family(
    "ranges",
    _row("normal density in a wide box", lambda x: _normal(x, (2, -1), 1.5), 2, 1, 1e-3, 1e-10, [(-3e3, 5e3)] * 2),
    _row("decay in a wide box", lambda x: np.exp(-_dot((1, 2, 0.25), x)), 3, 2, 1e-3, 1e-9, [(0, 1e6)] * 3),
    _row("decay at scale 1e-10", lambda x: x[0] * np.exp(-x.sum(0) / 1e-10), 2, 1e-30, 1e-3, 1e-11, [HALF_LINE] * 2),
    _row("normal density at scale 1e-8", lambda x: _normal(x, (1e-8, 0, -2e-8), 1e-8), 3, 1, 1e-3, 1e-7, [LINE] * 3),
    _row("slow tail at scale 1e20", lambda x: (1 + x[0] / 1e20) ** -1.5, 1, 2e20, 1e-3, 1e-7, [HALF_LINE]),
    _row(
        "slow tail from 1e12",
        lambda x: x[0] ** -1.4 * np.exp(-x[1]),
        2,
        1e12**-0.4 / 0.4,
        1e-2,
        1e-6,
        [(1e12, math.inf), HALF_LINE],
    ),
    _row("peak at 300", lambda x: _normal(x, (300, -40), 10), 2, 1, 1e-3, 1e-10, [LINE] * 2),
    _row("peak at -2000", lambda x: _normal(x, (-2000,), 25), 1, 1, 1e-3, 1e-11, [LINE]),
    # Far out, the next two are ∞ × 0 as written. That is what they test.
    _row(
        "Debye's integral",
        lambda x: np.exp(x[0]) * (x[0] ** 2 / np.expm1(x[0])) ** 2,
        1,
        4 * math.pi**4 / 15,
        1e-4,
        1e-12,
        [HALF_LINE],
    ),
    _row(
        "mean of a hyperbolic cosine",
        lambda x: np.cosh(2 * x[0] + x[1]) * _normal(x, (0, 0), 1),
        2,
        math.exp(2.5),
        1e-3,
        1e-11,
        [LINE] * 2,
    ),
)


def _symanzik(edges):
    """Return the first Symanzik polynomial: the sum over spanning trees of Π a_e for the edges e outside the tree."""
    vertices = sorted(set(itertools.chain(*edges)))
    incidence = np.array([[(v == head) - (v == tail) for v in vertices[1:]] for head, tail in edges])
    subsets = itertools.combinations(range(len(edges)), len(vertices) - 1)
    # By the matrix-tree theorem, the minor is ±1 for a spanning tree and 0 otherwise.
    trees = [subset for subset in subsets if round(np.linalg.det(incidence[list(subset)]))]
    monomials = [[e for e in range(len(edges)) if e not in tree] for tree in trees]
    return lambda a: sum(math.prod(a[e] for e in monomial) for monomial in monomials)


def _on_simplex(integrand):
    """Turn a function of Feynman parameters with Σ a = 1 into one on the cube, by a_j = x_j Π_{i<j} (1 − x_i)."""

    def f(x):
        a, rest, jacobian = [], 1.0, 1.0
        for xj in x:
            a.append(rest * xj)
            jacobian = jacobian * rest
            rest = rest * (1 - xj)
        return jacobian * integrand([*a, rest])

    return f


def _on_orthant(integrand):
    """Set the last Feynman parameter to 1 and leave the others on (0, ∞), as the Cheng–Wu theorem allows."""
    return lambda x: integrand([*x, 1.0])


def _wheel(spokes):
    """Return 1/U² for a wheel, whose hub is the last vertex."""
    u = _symanzik([(k, spokes) for k in range(spokes)] + [(k, (k + 1) % spokes) for k in range(spokes)])
    return lambda a: u(a) ** -2


# The momentum enters at vertex 0 and leaves at vertex 3. For p² = 1, F is the U of the graph with these two joined.
_KITE_U = _symanzik([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)])
_KITE_F = _symanzik([(0, 1), (0, 2), (1, 2), (1, 0), (2, 0)])
_BANANA_U = _symanzik([(0, 1)] * 4)


def _kite(a):
    """The massless two-loop propagator in four dimensions."""
    return 1 / (_KITE_U(a) * _KITE_F(a))


def _vacuum(a):
    """The three-loop vacuum graph of four lines of unit mass in two dimensions. It is 8 ∫ t K₀(t)⁴ dt."""
    return 1 / (_BANANA_U(a) * sum(a))


def _sunrise(a):
    """The sunrise with unit masses in two dimensions, on shell, where F factorises. It is 4 ∫ t I₀(t) K₀(t)³ dt."""
    return 1 / ((a[0] + a[1]) * (a[1] + a[2]) * (a[2] + a[0]))


def _triangle(a):
    """The massless triangle in four dimensions, with Euclidean p² = 1, 1 and 2."""
    return 1 / (sum(a) * (a[0] * a[1] + a[1] * a[2] + 2 * a[2] * a[0]))


def _box(a):
    """The massless on-shell box in six dimensions, with s = −1 and t = −3."""
    return 1 / (sum(a) ** 2 * (a[0] * a[2] + 3 * a[1] * a[3]))


def _bubble(a):
    """The bubble in three dimensions, with masses 0 and 1 and Euclidean p = 10."""
    return 1 / (sum(a) * np.sqrt(a[1] * (sum(a) + 100 * a[0])))


FEYNMAN = _family(
    "feynman",
    # A wheel with n spokes has the period C(2n − 2, n − 1) ζ(2n − 3): Broadhurst, Phys. Lett. B 164 (1985) 356.
    # See also Schnetz's census, arXiv:0801.2856.
    _row("three spokes on the simplex", _on_simplex(_wheel(3)), 5, 6 * zeta(3), 1e-2, 5e-4),
    _row("three spokes on the orthant", _on_orthant(_wheel(3)), 5, 6 * zeta(3), 2e-2, 1e-3, [HALF_LINE] * 5),
    _row("four spokes on the orthant", _on_orthant(_wheel(4)), 7, 20 * zeta(5), 1e-1, 1e-2, [HALF_LINE] * 7),
    _row("four spokes on the simplex", _on_simplex(_wheel(4)), 7, 20 * zeta(5), 1e-1, 2e-2),
    # Chetyrkin, Kataev and Tkachov, Nucl. Phys. B 174 (1980) 345.
    _row("kite", _on_simplex(_kite), 4, 6 * zeta(3), 1e-2, 3e-4),
    # The next two are Bessel moments of Bailey, Borwein, Broadhurst and Glasser, arXiv:0801.0891.
    _row("three-loop vacuum graph", _on_simplex(_vacuum), 3, 7 * zeta(3), 1e-3, 2e-6),
    _row("sunrise", _on_simplex(_sunrise), 2, math.pi**2 / 4, 1e-3, 1e-12),
    # 2 D(z) / Im z at z = i, with the Bloch–Wigner dilogarithm D: Chavez and Duhr, arXiv:1209.2722.
    _row("triangle", _on_simplex(_triangle), 2, 2 * CATALAN, 1e-3, 1e-12),
    # (log²(s/t) + π²) / (2 |s + t|): Bern, Dixon and Kosower, arXiv:hep-ph/9306240.
    _row("box", _on_simplex(_box), 3, (math.log(3) ** 2 + math.pi**2) / 8, 1e-3, 3e-8),
    # 2 arctan(p) / p, by elementary integration.
    _row("bubble", _on_simplex(_bubble), 1, math.atan(10) / 5, 1e-3, 1e-8),
)

SMOOTH = _family(
    "smooth",
    _row(
        "Genz oscillatory",
        lambda x: np.cos(0.7 + 1.2 * x.sum(0)),
        5,
        math.cos(3.7) * (math.sin(0.6) / 0.6) ** 5,
        1e-3,
        1e-7,
    ),
    _row("Genz product peak", *_product_peak(0.4, (0.3, 0.8, 0.55, 0.1, 0.65, 0.4)), 1e-4, 1e-9),
    _row(
        "Genz corner peak",
        lambda x: (1 + 0.3 * x.sum(0)) ** -8,
        7,
        1 / math.prod(1 + 0.3 * k for k in range(1, 8)),
        1e-3,
        1e-6,
    ),
    _row("Genz Gaussian", *_normal_peaks(0.4, (1, np.linspace(0.1, 0.8, 8))), 1e-3, 2e-6),
    _row("exponential in 30 dimensions", *_exponential(1 / np.arange(1, 31)), 1e-4, 3e-7),
    _row("exponential on a line", *_exponential((3,)), 1e-4, 1e-12),
    _row("cubic", lambda x: 1 - 2 * x[0] + 5 * x[0] ** 3, 1, 1.25, 1e-4, 1e-12),
    _row("square of a sum", lambda x: x.sum(0) ** 2, 20, 100 + 20 / 12, 1e-4, 1e-8),
    _row("periodic exponential", lambda x: np.exp(np.cos(2 * np.pi * x).sum(0)), 4, i0(1) ** 4, 1e-4, 1e-12),
    _row("periodic fraction", lambda x: 1 / (2 + np.sin(2 * np.pi * x)).prod(0), 3, 3**-1.5, 1e-4, 1e-12),
    _row("normal density", lambda x: _normal(x, (0.3, 0, -0.5), 1), 3, 1, 1e-3, 1e-7, [LINE] * 3),
    _row(
        "Gaussian times cosine",
        lambda x: np.exp(-(x**2).sum(0)) * np.cos(x[0] + x[1]),
        2,
        math.pi * math.exp(-0.5),
        1e-4,
        1e-12,
        [LINE] * 2,
    ),
)

_FAMILIES = [STEPS, KINKS, FACES, CORNERS, RARE, PEAKS, RANGES, FEYNMAN, SMOOTH]
DEVELOPMENT = [case for family in _FAMILIES for case in family[0::2]]
HELD_OUT = [case for family in _FAMILIES for case in family[1::2]]
