import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import latticekit as lk
from tests import oracle
from tests.weight_cases import CASES, DIM

RULE = lk.LatticeRule(101, [1, 39, 18, 41, 27])
SUBSETS = [u for size in range(1, DIM + 1) for u in itertools.combinations(range(1, DIM + 1), size)]


def term(rule, u, alpha):
    return float(oracle.squared_error(rule.n, [rule.z[j - 1] for j in u], alpha, lambda v: len(v) == len(u)))


def gamma_of(kind):
    weights = CASES[kind][1]
    return {u: float(weights(u) if callable(weights) else math.prod(weights[j - 1] for j in u)) for u in SUBSETS}


@pytest.mark.parametrize("kind", CASES)
def test_the_splits_are_sums_over_subsets(kind):
    found = lk.diagnose(RULE, lk.KorobovSpace(2, CASES[kind][0]))
    terms = {u: gamma * term(RULE, u, 2) for u, gamma in gamma_of(kind).items()}
    for split, key in ((found.by_order(), len), (found.by_coordinate, max)):
        wanted = [sum(value for u, value in terms.items() if key(u) == i) for i in range(1, DIM + 1)]
        assert split == pytest.approx(wanted, rel=1e-9, abs=0)
    for i, j in itertools.combinations(range(DIM), 2):
        assert found.pairs()[j, i] == pytest.approx(terms[i + 1, j + 1], rel=1e-6, abs=0)
    for size in (2, 3):
        wanted = sorted((value for u, value in terms.items() if len(u) == size and value), reverse=True)[:3]
        worst = found.worst_projections(size, 3)
        assert [terms[u] for u, _ in worst] == pytest.approx(wanted) == [value for _, value in worst]


@pytest.mark.parametrize(("n", "alpha"), [(8191, 2), (4096, 8), (30, 8), (3000, 3), (5000011, "sobolev")])
def test_pairs_keep_their_digits_where_doubles_cancel(n, alpha):
    rule = lk.LatticeRule(n, [1, 2431, 3799, 451, 182667])
    make = lk.SobolevSpace if alpha == "sobolev" else lambda weights: lk.KorobovSpace(alpha, weights)
    table = lk.diagnose(rule, make(1)).pairs()
    for i, j in itertools.combinations(range(5), 2):
        wanted = lk.squared_error(lk.LatticeRule(n, [rule.z[i], rule.z[j]]), make(lk.OrderWeights([0, 1])))
        assert table[i, j] == pytest.approx(wanted, rel=2e-4, abs=0)


@pytest.mark.parametrize("kind", CASES)
def test_yardsticks_follow_their_definitions(kind):
    marks, gamma = lk.diagnose(RULE, lk.KorobovSpace(2, CASES[kind][0])).yardsticks, gamma_of(kind)

    def bound(power):
        c = float(2 * mpmath.zeta(4 * power))
        return (sum(value**power * c ** len(u) for u, value in gamma.items()) / 100) ** (1 / power)

    assert (marks.initial[-1], marks.random[-1]) == (1, pytest.approx(bound(1) * 100 / 101))
    least = min(map(bound, np.linspace(0.26, 1, 300)))
    assert least * (1 - 1e-4) <= marks.bound[-1] <= (bound(1) if "spod" in kind or kind == "sum" else least) * 1.000001


def test_the_anchored_space():
    weights, beta = np.array([1, 0.5, 2, 0.1, 0.3]), 1 / 3
    found = lk.diagnose(RULE, lk.SobolevSpace(weights.tolist(), anchor=1))
    initial = np.prod(1 + weights * beta)
    assert found.yardsticks.initial[-1] == pytest.approx(initial)
    assert found.yardsticks.random[-1] == pytest.approx((np.prod(1 + weights / 2) - initial) / 101)
    assert found.by_order().sum() == pytest.approx(found.squared_errors[-1]) == found.by_coordinate.sum()


@pytest.mark.usefixtures("repeats_allowed")
@given(st.integers(2, 3000), st.sampled_from(list(CASES)), st.sampled_from([1, 2, 3, None]))
def test_every_plain_cbc_vector_is_under_its_bound(n, kind, alpha):
    space = lk.KorobovSpace(alpha, CASES[kind][0]) if alpha else lk.SobolevSpace(CASES[kind][0])
    found = lk.diagnose(lk.build_vector(n, DIM, space), space)
    assert (found.squared_errors <= found.yardsticks.bound).all()


def test_published_values():
    # LatNet Builder's tutorial.
    found = lk.diagnose(lk.LatticeRule(256, [1, 75, 23], min_n=64), lk.KorobovSpace(1, 0.7))
    assert found.squared_errors[1:] == pytest.approx([0.00123717, 0.0239383], rel=3e-6)
    assert found.levels == {
        n: pytest.approx(oracle.squared_error(n, [1, 75, 23], 1, [0.7] * 3)) for n in (64, 128, 256)
    }


@given(st.integers(2, 24), st.lists(st.integers(0, 23), min_size=1, max_size=3))
def test_the_dual_lattice_by_brute_force(n, z):
    gamma, box = [0.9, 0.2, 0.5], np.array(list(itertools.product(range(-n, n + 1), repeat=len(z))))
    h = box[(box @ z % n == 0) & box.any(axis=1)]
    dual, sizes = lk.diagnose(lk.LatticeRule(n, z), lk.KorobovSpace(1, gamma)).dual(), np.abs(h)
    assert dual.zaremba_index == np.maximum(sizes, 1).prod(axis=1).min()
    assert dual.trigonometric_degree == sizes.sum(axis=1).min() - 1
    assert dual.spectral_test == pytest.approx(1 / np.linalg.norm(h, axis=1).min())
    terms = 2 * np.where(sizes, gamma[: len(z)] / np.maximum(sizes, 1) ** 2, 1).prod(axis=1)
    beyond, found = 2 * 0.9 / (n + 1) ** 2, dual.frequencies(4)
    wanted = [value for value in np.sort(terms)[::-2][:4] if value > beyond]
    assert [value for _, value in found][: len(wanted)] == pytest.approx(wanted)
    assert all(np.dot(vector, z) % n == 0 for vector, _ in found)


@pytest.mark.parametrize("m", [10, 17, 30, 45])
def test_fibonacci_lattices(m):
    f = [int(mpmath.fib(i)) for i in range(m + 1)]
    dual = lk.diagnose(lk.LatticeRule(f[m], [1, 7, f[m - 1]])).dual([1, 3])
    assert dual.zaremba_index == f[m - 2]
    assert dual.trigonometric_degree + 1 == (f[m // 2 + 2] if m % 2 else 2 * f[m // 2])
    assert sum(v * v for v in dual.shortest) == (f[m] if m % 2 else 2 * f[m // 2] ** 2)


def test_limits_and_warnings():
    rule = lk.LatticeRule(3000, [1, 182667, 7, 2993, *range(11, 17)])
    found = lk.diagnose(rule, lk.KorobovSpace(1, 5))
    assert [text[:26] for text in found.warnings] == [
        "Component 2 of the vector,",
        "Component 4 repeats compon",
        "The weights are so large t",
    ]
    with pytest.raises(ValueError, match="up to 8 dimensions"):
        found.dual()
    with pytest.raises(ValueError, match="from 1 to 10"):
        found.dual([0, 1])
    assert lk.diagnose(RULE).warnings == []
    for n in (16, 1024):
        assert "built for n = 64 … 256" in lk.diagnose(lk.LatticeRule(256, [1, 75], min_n=64), n=n).warnings[0]
