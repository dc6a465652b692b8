import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import latticekit as lk
from latticekit.worst_case import products
from latticekit.worst_case.error import Problem, squared_errors
from tests import oracle
from tests.weight_cases import CASES


def close(value, digits=13):
    return pytest.approx(float(value), rel=10.0**-digits, abs=0)


def test_no_cancellation_in_one_dimension():
    assert lk.squared_error(lk.LatticeRule(65537, [1]), lk.KorobovSpace(2, 1)) == close(math.pi**4 / (45 * 65537**4))


def test_values_of_the_latnet_builder_tutorial():
    errors = squared_errors(lk.LatticeRule(256, [1, 75, 23]), lk.KorobovSpace(1, 0.7))
    assert errors[1:].tolist() == [close(0.00123717, 5), close(0.0239383, 5)]


@pytest.mark.filterwarnings("ignore:No weight")
@given(
    st.integers(2, 700),
    st.lists(
        st.tuples(st.integers(0, 700), st.sampled_from([0.0, 1e-30, 1e-3, 0.3, 1.0, 40.0])), min_size=1, max_size=6
    ),
    st.integers(1, 8),
)
def test_any_rule_agrees_with_exact_arithmetic(n, pairs, alpha):
    z, weights = map(list, zip(*pairs, strict=True))
    found = squared_errors(lk.LatticeRule(n, z), lk.KorobovSpace(alpha, weights))
    assert found.tolist() == [close(oracle.squared_error(n, z[: j + 1], alpha, weights)) for j in range(len(z))]


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("alpha", [1, 4])
def test_each_kind_of_weights_agrees_with_the_sum_over_subsets(kind, alpha):
    (weights, by_subset), z = CASES[kind], [1, 182, 90, 33, 250]
    found = lk.squared_error(lk.LatticeRule(500, z), lk.KorobovSpace(alpha, weights))
    assert found == close(oracle.squared_error(500, z, alpha, by_subset))


@pytest.mark.parametrize("anchor", [0.0, 0.3, 0.5, 1.0])
def test_anchored_space_from_its_definition(anchor):
    n, z, weights = 31, [1, 12, 7], [Fraction(3), Fraction(1, 2), Fraction(1, 8)]
    beta = Fraction(anchor) ** 2 - Fraction(anchor) + Fraction(1, 3)
    omega = [Fraction(k, n) ** 2 - Fraction(k, n) + Fraction(1, 6) + beta for k in range(n)]
    wanted = sum(
        math.prod(weights[j] for j in u)
        * (sum(math.prod(omega[k * z[j] % n] for j in u) for k in range(n)) / n - beta**size)
        for size in (1, 2, 3)
        for u in itertools.combinations(range(3), size)
    )
    assert lk.squared_error(lk.LatticeRule(n, z), lk.SobolevSpace(weights, anchor)) == close(wanted)


@pytest.mark.parametrize("alpha", [0.51, 0.75, 1.5, 1.5 + 1e-9, 2.3, 5.5])
def test_real_smoothness(alpha):
    found = lk.squared_error(lk.LatticeRule(55, [1, 34, 20]), lk.KorobovSpace(alpha, 0.5))
    assert found == close(oracle.squared_error(55, [1, 34, 20], alpha, [0.5] * 3))


def test_many_tiles_and_any_thread_count():
    n, z = 200_002, [1, 76_811]
    k = np.arange(n).astype(object)
    b2 = [6 * r * r - 6 * r * n + n * n for r in (k, k * z[1] % n)]
    wanted = Fraction(b2[0].dot(b2[1]), 36 * n**5) + Fraction(2, 6 * n * n)
    found = {lk.squared_error(lk.LatticeRule(n, z), lk.SobolevSpace(1), threads=threads) for threads in (1, 2, 5)}
    assert list(found) == [close(wanted)]


def test_factorial_order_weights_at_dimension_1000():
    # With z = (1, …, 1) and equal γ, the sum over subsets of size l is C(d, l) γ^l mean(ω^l).
    n, dim, gamma = 7, 1000, 2.0**-13
    omega = [Fraction(k, n) ** 2 - Fraction(k, n) + Fraction(1, 6) for k in range(n)]
    terms = (
        math.factorial(l) * math.comb(dim, l) * Fraction(gamma) ** l * sum(w**l for w in omega) for l in range(1, 40)
    )
    space = lk.SobolevSpace(lk.PODWeights(order="factorial(l)", product=gamma))
    assert lk.squared_error(lk.LatticeRule(n, [1] * dim), space) == close(sum(terms) / n)


def test_the_ends_of_the_float_range():
    rule, space = lk.LatticeRule(3, [1] * 487), lk.KorobovSpace(1, 1)
    assert lk.squared_error(rule, space) == close(Fraction(1 + math.pi**2 / 3) ** 487 / 3, 12)
    with pytest.raises(ValueError, match="overflows"):
        lk.squared_error(lk.LatticeRule(1021, [0] * 490), space)
    with pytest.warns(lk.LatticeWarning, match="below the range"):
        lk.squared_error(lk.LatticeRule(1021, [1]), lk.KorobovSpace(8, 1e-300))


@pytest.mark.parametrize(
    "kernel", ["x^2 - x + 1/6", lambda x: x * x - x + 1 / 6, lambda x: math.pow(x - 0.5, 2) - 1 / 12]
)
def test_a_kernel_of_ones_own(kernel):
    found = lk.squared_error(lk.LatticeRule(90, [1, 37, 15]), lk.KernelSpace(kernel, 0.5))
    assert found == close(oracle.squared_error(90, [1, 37, 15], "sobolev", [0.5] * 3), 11)


def test_a_kernel_of_ones_own_says_when_its_digits_run_out():
    space = lk.KernelSpace("1/30 - x^2*(1-x)^2", 1)
    with pytest.warns(lk.LatticeWarning, match="only about"):
        lk.squared_error(lk.LatticeRule(987, [1, 610]), space)
    with pytest.raises(lk.PrecisionError, match="rounding alone"):
        lk.squared_error(lk.LatticeRule(832040, [1, 514229]), space)


@pytest.mark.parametrize("alpha", [1, 2])
def test_two_dimensions_take_no_time_at_any_size(alpha):
    """The terms of a Fibonacci lattice's e² n^2α grow by one amount from each size to the next."""
    fibonacci = [0, 1]
    while len(fibonacci) < 73:
        fibonacci.append(sum(fibonacci[-2:]))
    space = lk.KorobovSpace(alpha, 1)
    scaled = {
        k: lk.squared_error(lk.LatticeRule(fibonacci[k], [1, fibonacci[k - 1]]), space) * fibonacci[k] ** (2 * alpha)
        for k in (20, 22, 70, 72)
    }
    assert scaled[72] - scaled[70] == pytest.approx(scaled[22] - scaled[20], rel=1e-5)


@pytest.mark.parametrize("n", [4099, 6000])
@pytest.mark.parametrize(
    "space",
    [
        lk.KorobovSpace(1, 0.01),
        lk.KorobovSpace(1, [3, 0, 1e-30, 1e5, 1e-300]),
        lk.KorobovSpace(2, [3, 0, 0.5, 1e-9, 0.1]),
        lk.KorobovSpace(5, 0.02),
        lk.KorobovSpace(3, 1e-60),
        lk.SobolevSpace("1/j^2", anchor=0.25),
    ],
)
def test_fixed_point_gives_the_errors_of_the_recurrence(n, space, monkeypatch):
    z = [1, 1571, 1099, 1830, 737]
    expected = Problem(space, n, 5, 1).errors(z, 200)
    monkeypatch.setattr(products, "SIZES", range(2**48))
    monkeypatch.setattr(products, "_POINTS_IN_A_PIECE", 700)
    for bits in (45, 110):
        for found, right in zip(Problem(space, n, 5, 2).errors(z, bits), expected, strict=True):
            assert abs(found.value - right.value) <= found.error + right.error
            assert found.error * 2**bits <= found.value


@given(st.lists(st.floats(1e-20, 10), min_size=3, max_size=30))
def test_parabolas_stay_within_their_bound(gamma):
    n, space = 1009, lk.KorobovSpace(1, gamma)
    z = [pow(76, j, n) for j in range(len(gamma))]
    problem = Problem(space, n, len(z), 1)
    sums = products.ProductSums(problem.kernel, gamma, n, 2)
    assert sums.fits
    for (value, error), right in zip(sums.errors(z, problem.adder), problem.errors(z, 150), strict=True):
        assert abs(value - right.value) <= error + right.error
