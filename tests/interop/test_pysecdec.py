import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import latticekit as lk

pytestmark = pytest.mark.filterwarnings("ignore")
needs_compiler = pytest.mark.skipif(not (shutil.which("g++") and shutil.which("make")), reason="needs g++ and make")

PROGRAM = """
#include <cmath>
#include <cstdio>
#include "qmc.hpp"
#include "my-table.hpp"

struct Integrand {
    const unsigned long long number_of_integration_variables = 2;
    double operator()(double* x) const { return std::exp(x[0] * x[1]); }
};

int main() {
    integrators::Qmc<double, double, 2, integrators::transforms::Korobov<3>::type> integrator;
    integrator.generatingvectors = latticekit::vectors_my_table();
    integrator.randomgenerator.seed(1);
    Integrand f;
    const auto result = integrator.integrate(f);
    std::printf("%llu %.17g", result.n, result.integral);
}
"""


@pytest.fixture
def disteval():
    return pytest.importorskip("pySecDec.disteval")


def test_the_hook_serves_our_vectors_and_then_theirs(disteval):
    theirs = disteval.generating_vector
    with lk.use_in_pysecdec():
        for name, dim, n in (("smooth", 5, 1e5), ("general", 40, 1e5), ("large", 5, 1.2e10), ("general", 13, 5e8)):
            rule = lk.Catalogue.shipped(name).at_least(n, dim)
            assert disteval.generating_vector(dim, n) == (rule.n, list(rule.z))
    with lk.use_in_pysecdec("baker"):
        assert disteval.generating_vector(5, 3e9) == theirs(5, 3e9)
        assert disteval.generating_vector(5, disteval.max_lattice_size(5))[0] > 10**10
        with lk.use_in_pysecdec({1021: range(1, 121)}):
            assert (disteval.generating_vector(110, 7)[0], disteval.max_lattice_size(110)) == (1021, 1021)
    assert disteval.generating_vector is theirs


def test_a_missing_hook_is_an_error(disteval, monkeypatch):
    monkeypatch.delattr(disteval, "generating_vector")
    with pytest.raises(RuntimeError, match=r"does not take its lattices from disteval\.generating_vector"):
        lk.use_in_pysecdec()


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pySecDec.disteval", None)
    with pytest.raises(ImportError, match=r"extra \[pysecdec\]"):
        lk.use_in_pysecdec()


@needs_compiler
@pytest.mark.usefixtures("disteval")
@pytest.mark.skipif(sys.version_info >= (3, 14), reason="pySecDec 1.6.6 cannot run its own evaluator there")
def test_the_example_with_a_pole():
    script = Path(__file__).parents[2] / "scripts" / "pysecdec_pole.py"
    assert "eps^0: 0.306852819" in subprocess.check_output([sys.executable, script], text=True)


def test_the_tables_in_qmcs_own_header_are_read(disteval):
    header = Path(pytest.importorskip("pySecDecContrib").dirname, "include", "qmc.hpp")
    with pytest.raises(ValueError, match="holds the tables cbcpt_dn1_100, cbcpt_dn2_6"):
        lk.import_vectors(header)
    rule = lk.import_vectors(header, table="cbcpt_dn1_100").at_least(10**6)
    assert (rule.n, list(rule.z)) == disteval.generating_vector(100, 10**6)


@needs_compiler
def test_the_qmc_library_integrates_with_an_exported_header(tmp_path):
    root = Path(pytest.importorskip("pySecDecContrib").dirname)
    lk.export_vectors("smooth", tmp_path / "my-table.hpp", "qmc", comment="*/ and a backslash \\")
    (tmp_path / "main.cpp").write_text(PROGRAM)
    flags = ["-std=c++17", "-pthread", f"-I{root / 'include'}", f"-L{root / 'lib'}", "-lgsl", "-lgslcblas"]
    subprocess.run(["g++", "main.cpp", *flags], cwd=tmp_path, check=True)
    n, integral = subprocess.check_output([tmp_path / "a.out"]).split()
    assert int(n) == lk.Catalogue.shipped("smooth").at_least(8191).n
    assert float(integral) == pytest.approx(1.3179021514544038, rel=1e-11)
