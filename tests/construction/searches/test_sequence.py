import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import latticekit as lk
from tests import oracle
from tests.weight_cases import CASES, DIM

pytestmark = pytest.mark.usefixtures("repeats_allowed")


@settings(max_examples=15)
@pytest.mark.filterwarnings("ignore:No weight")
@given(
    st.sampled_from([(2, 1, 5), (2, 3, 8), (2, 7, 9), (2, 6, 6), (3, 1, 5), (3, 5, 6), (5, 2, 4), (7, 1, 3)]),
    st.lists(st.sampled_from([0.0, 1e-40, 1e-20, 1e-7, 0.01, 0.3, 1.0, 5.0]), min_size=1, max_size=5),
    st.sampled_from([1, 2, 6]),
    st.booleans(),
)
def test_brute_force_agrees(levels, later_weights, alpha, distinct):
    (base, low, high), weights = levels, [0.5, *later_weights]
    sizes = tuple(base**m for m in range(low, high + 1))
    rule = lk.build_sequence(sizes[0], sizes[-1], len(weights), lk.KorobovSpace(alpha, weights), distinct=distinct)
    assert rule.z == oracle.sequence(sizes, len(weights), alpha, weights, distinct=distinct)
    assert (rule.sizes, rule.base) == (sizes, base)


@pytest.mark.parametrize("kind", ["pod", "projection", "sum"])
def test_other_weights_and_a_start(kind):
    weights, by_subset = CASES[kind]
    rule = lk.build_sequence(16, 128, DIM, lk.SobolevSpace(weights), start=[1, 77])
    assert rule.z == oracle.sequence([16, 32, 64, 128], DIM, "sobolev", by_subset, start=[1, 77])


def test_quickly_decaying_weights_in_many_dimensions():
    weights = [8.0**-j for j in range(40)]
    assert lk.build_sequence(8, 64, 40, lk.SobolevSpace(weights)).z == oracle.sequence(
        [8, 16, 32, 64], 40, "sobolev", weights
    )


def test_the_start_of_kuos_sequence():
    assert lk.build_sequence(2**10, 2**20, 5, lk.SobolevSpace("1/j")).z == (1, 182667, 279195, 223491, 205755)


def test_the_order_two_case_of_cools_kuo_and_nuyens():
    space = lk.SobolevSpace(lk.OrderWeights([1, 1]))
    rule = lk.build_sequence(2**10, 2**20, 20, space)
    ratios = [
        lk.squared_error(lk.LatticeRule(n, rule.z), space) / lk.squared_error(lk.build_vector(n, 20, space), space)
        for n in rule.sizes
    ]
    assert 1 < math.sqrt(max(ratios)) <= 1.40


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ((1000, 2**12), {}, "powers of 2, but min_n is 1000. The next is 1024"),
        ((16, 81), {}, "powers of 3"),
        ((16, 64), {"base": 3}, "powers of 3"),
        ((16, 64), {"base": 4}, "must be a prime"),
        ((64, 16), {}, "max_n must be at least 64"),
        ((16, 64), {"start": [1, 6]}, "shares the factor 2"),
    ],
)
def test_bad_input(sizes, options, message):
    with pytest.raises(ValueError, match=message):
        lk.build_sequence(*sizes, 3, **options)
