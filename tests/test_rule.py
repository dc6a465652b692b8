import dataclasses
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from latticekit import LatticeRule


def test_a_range_starts_anywhere():
    assert (8 * LatticeRule(8, [1, 3, 5]).points(2, 5)).tolist() == [[2, 6, 2], [3, 1, 7], [4, 4, 4]]


def test_points_are_unshifted_by_default():
    assert LatticeRule(5, [1, 2]).points().tolist() == [[0, 0], [0.2, 0.4], [0.4, 0.8], [0.6, 0.2], [0.8, 0.6]]


def test_last_point_of_a_large_rule():
    n = 68719476767
    assert LatticeRule(n, [26244027730]).points(n - 1).tolist() == [[42475449037 / n]]


@given(st.integers(5, 2**62), st.integers(1, 2**62), st.floats(-3, 3))
def test_points_stay_in_the_half_open_cube(n, component, shift):
    rule = LatticeRule(n, [1, component])
    exact = [[float(Fraction(k * c % n, n)) for c in rule.z] for k in range(n - 4, n)]
    np.testing.assert_allclose(rule.points(n - 4), exact, rtol=4e-16)
    for x in (rule.points(n - 4), rule.points(n - 4, shift=shift), rule.points(0, 2, shift=-1e-20)):
        assert ((x >= 0) & (x < 1)).all()


def test_shift_wraps():
    assert LatticeRule(4, [1, 3]).points(2, shift=[0.5, 0.125]).tolist() == [[0, 0.625], [0.25, 0.375]]


def test_orders_in_base_two():
    rule = LatticeRule(8, [1])
    assert (8 * rule.points(order="radical-inverse")).ravel().tolist() == [0, 4, 2, 6, 1, 5, 3, 7]
    assert (8 * rule.points(order="gray")).ravel().tolist() == [0, 4, 6, 2, 3, 7, 5, 1]


@pytest.mark.parametrize("order", ["radical-inverse", "gray"])
@pytest.mark.parametrize("base", [2, 3, 5])
def test_each_prefix_is_a_lattice(base, order):
    rule = LatticeRule(base**4, [1, 7])
    for n in (base, base**2, base**4):
        assert sorted(rule.points(stop=n, order=order).tolist()) == sorted(LatticeRule(n, rule.z).points().tolist())
    assert np.array_equal(rule.points(5, 11, order=order), rule.points(order=order)[5:11])


def test_many_points_cross_batches():
    rule = LatticeRule(100003, [1, 38763, 777])
    assert np.array_equal(rule.points(), np.outer(np.arange(rule.n), rule.z) % rule.n / rule.n)


def test_a_rule_is_an_immutable_value():
    rule = LatticeRule(55.0, np.array([56, -21]))
    assert (rule.n, rule.z, rule.dim, rule.sizes, rule.base) == (55, (1, 34), 2, (55,), None)
    assert {rule, pickle.loads(pickle.dumps(rule))} == {LatticeRule(55, [1, 34])}
    with pytest.raises(dataclasses.FrozenInstanceError):
        rule.n = 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LatticeRule(1, [1]), "n must be at least 2"),
        (lambda: LatticeRule(2**62 + 1, [1]), "n must be at most"),
        (lambda: LatticeRule(1e18, [1]), "too large to hold every digit"),
        (lambda: LatticeRule(5, []), "z is empty"),
        (lambda: LatticeRule(5, [1.5]), "whole number"),
        (lambda: LatticeRule(5, "12"), "sequence of whole numbers"),
        (lambda: LatticeRule(12, [1], min_n=4), "powers of one prime"),
        (lambda: LatticeRule(5, [1]).points(0, 6), "stop must be at most 5"),
        (lambda: LatticeRule(5, [1]).points(-1), "start must be at least 0"),
        (lambda: LatticeRule(5, [1, 2]).points(shift=[0.1, 0.2, 0.3]), "shift must be"),
        (lambda: LatticeRule(5, [1]).points(shift=np.nan), "shift must be"),
        (lambda: LatticeRule(55, [1]).points(order="gray"), r"needs n = b\^m"),
        (lambda: LatticeRule(1021, [1]).points(order="radical-inverse"), r"needs n = b\^m"),
        (lambda: LatticeRule(8, [1]).points(order="natural"), "order must be one of"),
        (lambda: LatticeRule(2**50, [1]).points(), "GB of memory"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
