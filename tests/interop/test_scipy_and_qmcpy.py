import numpy as np
import pytest
from scipy.integrate import qmc_quad
from scipy.stats import qmc

import latticekit as lk


def test_each_power_of_two_of_the_engines_points_is_a_shifted_lattice():
    engine = lk.LatticeEngine(4, rng=1)
    x = np.concatenate([engine.random(512), engine.random(100), engine.random(412)])
    lattice = lk.LatticeRule(1024, lk.Catalogue.shipped("sequence").at_least(1024).z[:4]).points(shift=x[0])
    assert np.array_equal(np.unique(x, axis=0), np.unique(lattice, axis=0))
    assert np.array_equal(engine.reset().fast_forward(700).random(5), x[700:705])
    assert np.array_equal(lk.LatticeEngine(4, seed=1).random(2), x[:2])
    assert not np.array_equal(lk.LatticeEngine(4, rng=2).random(2), x[:2])


def test_the_engine_says_what_it_cannot_do():
    with pytest.warns(lk.LatticeWarning, match="do not form a lattice"):
        lk.LatticeEngine(2).random(1000)
    with pytest.raises(ValueError, match="1000 dimensions, not 1001"):
        lk.LatticeEngine(1001)
    with pytest.raises(ValueError, match="has 55 points, not 56"):
        lk.LatticeEngine(2, vectors=lk.LatticeRule(55, [1, 34])).fast_forward(50).random(6)


def test_qmc_quad():
    found = qmc_quad(lambda x: np.exp(x[0] * x[1]), [0, 0], [1, 1], n_points=2**14, qrng=lk.LatticeEngine(2, rng=0))
    assert abs(found.integral - 1.3179021514544038) < 4 * found.standard_error < 2e-4


def test_multivariate_normal():
    covariance = [[2, 0.5], [0.5, 1]]
    x = qmc.MultivariateNormalQMC([1, -1], covariance, engine=lk.LatticeEngine(2, rng=0)).random(2**14)
    assert np.allclose(x.mean(axis=0), [1, -1], 0, 1e-3)
    assert np.allclose(np.cov(x.T), covariance, 0, 5e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", ["radical-inverse", "gray"])
def test_qmcpy_makes_our_points(order):
    pytest.importorskip("qmcpy")
    lattice, (rule,) = (
        lk.qmcpy_lattice(5, seed=3, order=order.replace("-", " ")),
        lk.Catalogue.shipped("sequence").values(),
    )
    ours = lk.LatticeRule(rule.n, rule.z[:5]).points(0, 2048, lattice.shift[0], order)
    assert np.allclose(lattice(2048), ours, 0, 1e-15)


@pytest.mark.filterwarnings("ignore")
def test_qmcpy_stops_by_its_own_rules():
    qmcpy = pytest.importorskip("qmcpy")
    for rule, options in ((qmcpy.CubQMCLatticeG, {}), (qmcpy.CubQMCRepStudentT, {"replications": 16})):
        integrand = qmcpy.Keister(lk.qmcpy_lattice(3, seed=1, **options))
        assert rule(integrand, abs_tol=1e-3).integrate()[0] == pytest.approx(2.168309102165481, abs=1e-3)
    with pytest.raises(ValueError, match="only make 2"):
        lk.qmcpy_lattice(2, vectors=lk.LatticeRule(1021, [1, 374]))
