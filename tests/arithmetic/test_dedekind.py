import math
from fractions import Fraction

import mpmath
from hypothesis import given, settings
from hypothesis import strategies as st

from latticekit.arithmetic import dedekind


def bernoulli_polynomial(r, x):
    return sum(math.comb(r, k) * Fraction(*map(int, mpmath.bernfrac(k))) * x ** (r - k) for k in range(r + 1))


@settings(max_examples=150)
@given(st.sampled_from([2, 4, 6, 12]), st.integers(0, 200), st.integers(0, 200), st.integers(1, 90))
def test_the_closed_form_is_the_sum_over_all_points(r, a, b, n):
    values = [bernoulli_polynomial(r, Fraction(k, n)) for k in range(n)]
    assert dedekind.product_sum(r, a, b, n) == sum(values[k * a % n] * values[k * b % n] for k in range(n))
