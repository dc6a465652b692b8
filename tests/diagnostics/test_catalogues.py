import json

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import latticekit as lk
from latticekit.catalogue import catalogue
from latticekit.cli import main
from latticekit.diagnostics import curves, diagnosis
from tests import integrands

SPACE = lk.KorobovSpace(1, 0.3)
FIBONACCI = {
    n: [1, z] for z, n in zip([34, 55, 89, 144, 233, 377, 610], [55, 89, 144, 233, 377, 610, 987], strict=True)
}


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


@pytest.fixture
def path(tmp_path):
    rules = [lk.build_vector(101, 5, SPACE), lk.build_vector(211, 5, SPACE, start=[1, 130], search="beam")]
    rules += [lk.build_sequence(32, 256, 5, SPACE), lk.build_vector(303, 5, SPACE, start=rules[0], search="extend")]
    lk.Catalogue([*rules, lk.build_vector(307, 5, SPACE, search="korobov", tries=9)], SPACE).save(tmp_path / "v.h5")
    return tmp_path / "v.h5"


def test_a_sound_catalogue_passes(path):
    done = run("verify", path, "--choices")
    assert (done.exit_code, "5 vectors checked" in done.stdout) == (0, True)


@pytest.mark.parametrize("j", range(5))
@pytest.mark.parametrize("change", [lambda z: z + 1, lambda z: 211 - z])
def test_one_changed_component_is_caught(path, j, change):
    with h5py.File(path, "r+") as file:
        file["z"][1, j] = change(file["z"][1, j])
    done = run("verify", path)
    assert (done.exit_code, done.stdout.startswith("Row 2, n = 211: ")) == (1, True)


def test_a_false_claim_of_cbc_is_caught():
    recipe = lk.build_vector(1021, 3, SPACE).recipe
    terrible, middling = (
        lk.Catalogue([lk.LatticeRule(1021, z, recipe=recipe)], SPACE) for z in ([1, 1, 1], [1, 374, 99])
    )
    assert "above the CBC bound" in lk.verify(terrible)[0]
    assert lk.verify(middling) == []
    assert "component 3 is 99, but the search chooses" in lk.verify(middling, choices=True)[0]


def test_another_programs_vector_may_break_ties_either_way():
    # Borowka et al., arXiv:1811.11720: the table cbcpt_dn2_6, whose header implies the other weights.
    rule = lk.LatticeRule(65521, [1, 18303, 27193, 16899, 31463, 13841])
    assert lk.verify(rule, lk.KorobovSpace(1, "1/6"), choices=True) == []
    assert "CBC chooses" in lk.verify(rule, lk.KorobovSpace(1, 0.01), choices=True)[0]
    twin = lk.build_vector(1021, 4, SPACE, start=[1, pow(374, -1, 1021)])
    assert lk.verify(lk.LatticeRule(1021, twin.z), SPACE, choices=True) == []


def test_the_rate_and_an_unlucky_size():
    good, spoilt = lk.compare(FIBONACCI, FIBONACCI | {233: [1, 5]}, space=lk.KorobovSpace(2, 1))
    assert 1.85 < good.rate < 2  # e is about n^−α √log n
    assert (good.off_trend, list(spoilt.off_trend)) == ({}, [233])
    assert np.flatnonzero(~np.isclose(spoilt.ratios_to(good), 1)).tolist() == [3]


def test_the_command(path, tmp_path):
    rule = lk.Catalogue.open(path)[256]
    data = json.loads(run("diagnose", path, "--n", 256, "--json", "--coordinates", "2,4").stdout)
    assert data["squared_error"] == lk.squared_error(rule, SPACE) == pytest.approx(sum(data["by_order"]))
    assert data["dual"]["zaremba_index"] == lk.diagnose(rule).dual([2, 4]).zaremba_index
    assert "At each level" in run("diagnose", path, "--n", 256).stdout
    assert "frequencies" not in run("diagnose", path, "--n", 101, "--kernel", "x^2-x+1/6").stdout
    assert "e falls like" in run("diagnose", path).stdout
    lk.export_vectors(path, tmp_path / "v.csv", "csv", dim=3)
    assert "e is 1.000 times" in run("diagnose", path, tmp_path / "v.csv").stdout
    assert "must end in" in run("diagnose", path, "--plot", "v.bmp").stderr


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_command_draws(path, tmp_path, name, start):
    pytest.importorskip("matplotlib")
    options = ["--n", 101] if name == "a.png" else []
    assert run("diagnose", path, *options, "--plot", tmp_path / name).exit_code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_plots_show_their_data():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    rule, case = lk.build_vector(101, 4, SPACE), integrands.genz(2, 2, 0)
    found, compared = lk.diagnose(rule, SPACE), lk.compare(FIBONACCI)
    result = lk.integrate(case.f, 2, args=case.args, transform="baker", fit="polysingular", rng=0)
    axes = figure.subplots(6)
    assert lk.plots.error_against_n(compared, axes[0]).lines[0].get_ydata() ** 2 == pytest.approx(
        compared[0].squared_errors
    )
    assert lk.plots.error_against_dim(found, axes[1]).lines[0].get_ydata() ** 2 == pytest.approx(found.squared_errors)
    assert np.array_equal(lk.plots.pairs(found, axes[2]).images[0].get_array().filled(0), found.pairs())
    drawn = lk.plots.projection(rule, (2, 4), axes[3]).lines[0].get_xydata()
    assert sorted(drawn.tolist()) == sorted(rule.points()[:, [1, 3]].tolist())
    assert result.n in lk.plots.convergence(result, axes[4]).lines[0].get_xdata()
    assert lk.plots.fit(result.fit, 2, axes[5]) is axes[5]
    assert np.array_equal(axes[5].lines[0].get_xdata(), result.fit.data[1, ::4])


@pytest.fixture
def computed(monkeypatch):
    """The n of each rule whose errors are computed for a catalogue, a curve or a diagnosis."""
    sizes = []
    original = diagnosis.squared_errors

    def counting(rule, space, **options):
        sizes.append(rule.n)
        return original(rule, space, **options)

    for module in (catalogue, curves, diagnosis):
        monkeypatch.setattr(module, "squared_errors", counting)
    return sizes


def test_the_errors_of_a_lower_level_are_computed_once(computed):
    assert len(lk.diagnose("sequence", n=1024, dim=3).squared_errors) == 3
    assert computed == [1024]


def test_a_plot_against_the_dimension_takes_the_errors_of_the_comparison(computed, tmp_path):
    pytest.importorskip("matplotlib")
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, z in zip(paths, ([1, 39], [1, 2]), strict=True):
        lk.export_vectors({101: z}, path, "csv")
    assert run("diagnose", *paths, "--plot", tmp_path / "both.svg").exit_code == 0
    assert computed == [101, 101]


def test_a_comparison_without_weights_is_remarked_on():
    with pytest.warns(lk.LatticeWarning, match="No weight"):
        lk.compare({55: [1, 34]}, space=lk.KorobovSpace(1, 0))
