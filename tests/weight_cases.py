"""One example of every kind of weights in dimension 5, each with its γ_u written out for the oracle."""

import math
from fractions import Fraction

import latticekit as lk

from . import oracle

DIM = 5
_PRODUCT = [0.9, 0.5, 0.3, 0.7, 0.1]
_TABLE = [[0.8 / j**2, 0.3 / j**3] for j in range(1, DIM + 1)]
_FACTORIALS = [float(math.factorial(l)) for l in range(1, 2 * DIM + 1)]
_SUBSETS = {(1,): 1.0, (2,): 0.5, (1, 2): 0.7, (1, 3): 0.2, (2, 3, 5): 0.4, (2, 3, 4): 0.1, (1, 2, 3, 5): 0.05}


def _listed(u):
    return Fraction(_SUBSETS.get(u, 0))


CASES = {
    "product": (lk.ProductWeights(_PRODUCT), _PRODUCT),
    "order": (lk.OrderWeights([1, 0.5, 0.25]), oracle.pod([1, 0.5, 0.25], [1] * DIM)),
    "order with a gap": (lk.OrderWeights([0, 1, 0, 2]), oracle.pod([0, 1, 0, 2], [1] * DIM)),
    "first order only": (lk.OrderWeights([1]), oracle.pod([1], [1] * DIM)),
    "pod": (lk.PODWeights(order="factorial(l)", product=_PRODUCT), oracle.pod(_FACTORIALS, _PRODUCT)),
    "spod": (lk.SPODWeights(order=math.factorial, product=_TABLE), oracle.spod(_FACTORIALS, _TABLE)),
    "short spod": (lk.SPODWeights(order=[1, 2, 3], product=_TABLE), oracle.spod([1, 2, 3], _TABLE)),
    "projection": (lk.ProjectionWeights(_SUBSETS), _listed),
    "sum": (
        lk.ProjectionWeights(_SUBSETS) + lk.ProductWeights(_PRODUCT) + lk.OrderWeights([0, 0.5]),
        lambda u: _listed(u) + oracle.pod([1] * DIM, _PRODUCT)(u) + Fraction(len(u) == 2, 2),
    ),
}
