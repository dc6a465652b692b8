import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import latticekit as lk
from latticekit.integration.maps.fits import Marginals, fit_to
from tests import integrands

pytestmark = pytest.mark.usefixtures("misses_allowed")
PEAK = integrands.genz(2, 4, 7)


MASSES = st.lists(st.sampled_from([1e-12, 1e-9, 1.0, 3.0, 1e6]), min_size=2, max_size=40)


def marginals(*rows):
    shares = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1)
    return Marginals(np.tile(np.linspace(0, 1, shares.shape[1]), (len(rows), 1)), shares / shares[:, -1:])


@given(MASSES)
def test_a_rational_fit_is_the_map_of_its_definition(masses):
    fit, y = fit_to("rational", marginals(masses)), np.linspace(0, 1, 100_001)
    (x,), (slope,) = fit(y)
    c, *b = fit.parameters[0]
    q = sum(sum(b[:k]) * math.comb(4, k) * y**k * (1 - y) ** (4 - k) for k in range(5))
    assert (x[0], x[-1], (slope > 0).all(), (np.diff(x) > 0).all()) == (0, 1, True, True)
    assert np.allclose(x, q / (q + c * (1 - q)), 0, 1e-11)
    assert np.allclose(np.diff(x) * 1e5, (slope[1:] + slope[:-1]) / 2, 1e-3, 1e-4)


def test_a_rational_fit_finds_the_map_that_flattens_a_pole():
    found = lk.integrate(lambda x: 1 / (x[0] + 0.02) ** 2, 1, transform="baker", fit="rational", n=10**4, rng=0)
    (x,), (slope,) = found.fit(np.linspace(0, 1, 50))
    assert slope / (x + 0.02) ** 2 == pytest.approx(50 - 1 / 1.02, rel=0.1)


@given(MASSES)
def test_any_data_give_a_monotone_map_of_the_interval(masses):
    fit, y = fit_to("polysingular", marginals(masses)), np.linspace(0, 1, 100_001)
    (x,), (slope,) = fit(y)
    a = fit.parameters[0]
    assert (x[0], x[-1], (slope > 0).all(), (np.diff(x) > 0).all()) == (0, 1, True, True)
    assert (a[0] >= 1.001, a[1] <= -0.001, min(a[2:4]) >= 0) == (True, True, True)
    by_definition = a[2] * y * (a[0] - 1) / (a[0] - y) + a[3] * y * (a[1] - 1) / (a[1] - y)
    assert np.allclose(x, by_definition + a[4] * y + a[5] * y**2 + (1 - a[2:].sum()) * y**3, 0, 1e-11)
    assert np.allclose(np.diff(x) * 1e5, (slope[1:] + slope[:-1]) / 2, 1e-3, 1e-4)


@pytest.mark.parametrize("options", [{"n": 20_000}, {"rtol": 0, "max_evals": 10**6}])
def test_the_fit_cuts_the_error_of_a_peak_and_can_be_used_again(options):
    def run(fit, **more):
        return lk.integrate(PEAK.f, 4, args=PEAK.args, transform="baker", fit=fit, rng=0, **options | more)

    plain, fitted = run(None), run("polysingular")
    assert abs(fitted.integral - PEAK.exact) < 4 * fitted.error < 4 * plain.error / 5
    assert (plain.fit, fitted.fit.parameters.shape) == (None, (4, 6))
    for dtype in (np.float64, np.longdouble):
        again = run(fitted.fit, dtype=dtype)
        assert again.fit is fitted.fit
        assert abs(again.integral - PEAK.exact) < 4 * again.error < 4 * plain.error / 5


@pytest.mark.parametrize("options", [{"n": 20_000}, {"rtol": 1e-12}])
def test_a_fit_that_does_not_help_is_dropped(options):
    case = integrands.periodic(2)
    found = lk.integrate(case.f, 2, transform="none", fit="polysingular", rng=0, **options)
    assert (found.fit, found.integral) == (None, pytest.approx(case.exact, rel=1e-13))


def test_a_family_of_ones_own():
    family = lk.FitFamily(
        lambda y, a: np.log1p(y * np.expm1(a[0])) / a[0],
        lambda y, a: np.expm1(a[0]) / (1 + y * np.expm1(a[0])) / a[0],
        [1.0],
    )
    case = integrands.exponential([4, 2])
    found = lk.integrate(case.compiled, 2, args=case.args, transform="baker", fit=family, rtol=1e-9, rng=0)
    assert found.fit.parameters[:, 0] == pytest.approx([4, 2], rel=1e-2)
    assert abs(found.integral - case.exact) < 4 * found.error
    with pytest.raises(ValueError, match="must rise from p"):
        lk.FitFamily(lambda y, a: a[0] * y, lambda y, a: a[0] + 0 * y, [2.0])


def test_a_fit_that_leaves_its_family_of_maps_keeps_the_identity():
    family = lk.FitFamily(lambda y, a: y + a[0] * y * (1 - y), lambda y, a: 1 + a[0] * (1 - 2 * y), [0.0])
    edges = np.linspace(0, 1, 257)
    fit = fit_to(family, marginals(*np.diff([edges**40, edges**1.2])))
    assert fit.fitted.tolist() == [False, True]
    assert fit([0.25])[0][0] == 0.25
