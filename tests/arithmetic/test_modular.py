import itertools
import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from latticekit.arithmetic import modular


def test_product_that_overflows_64_bits():
    n = 68719476767
    assert modular.outer([n - 1], [26244027730], n)[0, 0] == 42475449037


@given(st.integers(2, 2**62) | st.integers(2**62 - 99, 2**62), st.randoms(use_true_random=False))
def test_products_are_exact(n, random):
    k, z = ([n - 1, *(random.randrange(n) for _ in range(12))] for _ in range(2))
    assert modular.outer(np.array(k, np.uint64), z, n).tolist() == [[a * b % n for b in z] for a in k]


def test_unit_group_lists_each_pair_of_units_once():
    for n in [*range(2, 700), 2**12, 10**4, 3 * 5 * 7 * 11 * 13, 5 * 13 * 17, 4 * 5 * 13 * 17]:
        cycles = modular.unit_group(n)
        assert all(pow(g, order, n) in (1, n - 1) for g, order in cycles)
        elements = itertools.product(*([pow(g, i, n) for i in range(order)] for g, order in cycles))
        found = sorted(modular.fold(math.prod(element), n) for element in elements)
        assert found == [c for c in range(1, n // 2 + 1) if math.gcd(c, n) == 1]


def test_primes_and_factors_agree_with_trial_division():
    for n in range(2, 2000):
        assert modular.is_prime(n) == all(n % p for p in range(2, math.isqrt(n) + 1))
        assert math.prod(p**e for p, e in modular.factors(n)) == n
        assert modular.prime_power(n) == (modular.factors(n)[0] if len(modular.factors(n)) == 1 else None)
