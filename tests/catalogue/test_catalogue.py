import errno
import os

import h5py
import numpy as np
import pytest

import latticekit as lk
from tests import oracle
from tests.weight_cases import CASES, DIM

SPACE = lk.KorobovSpace(1, "1/j^2")


def catalogue_of(*sizes, space=SPACE, **options):
    return lk.Catalogue([lk.build_vector(n, DIM, space, distinct=True, **options) for n in sizes], space)


@pytest.fixture
def path(tmp_path):
    catalogue_of(211, 101).save(tmp_path / "v.h5")
    return tmp_path / "v.h5"


def test_plain_h5py_reads_the_layout(path):
    weights = [1 / j**2 for j in range(1, DIM + 1)]
    z = [oracle.cbc(n, DIM, 1, weights, distinct=True) for n in (101, 211)]
    with h5py.File(path) as file:
        assert (file["n"].dtype, file["z"].dtype, file.attrs["format_version"]) == (np.uint64, np.uint64, 1)
        assert file["n"][()].tolist() == [101, 211]
        assert file["z"][()].tolist() == [list(row) for row in z]
        errors = [float(oracle.squared_error(211, z[1][: j + 1], 1, weights)) for j in range(DIM)]
        np.testing.assert_allclose(file["squared_error"][1], errors, rtol=1e-13)
        assert file["space/weights/0/product"][()].tolist() == weights
        assert (file["search"][0], file["options"][0]) == (b"cbc", b'{"distinct": true}')
        assert file["version"][0].decode() == lk.__version__


@pytest.mark.parametrize(
    "space",
    [
        *(lk.KorobovSpace(2, weights) for weights, _ in CASES.values()),
        lk.KorobovSpace(1.25, lk.PODWeights("10^(100*l)", 1e-100)),
        lk.SobolevSpace(0.3),
        lk.SobolevSpace(0.3, anchor=0),
        lk.SobolevSpace(lk.OrderWeights(0)),
        lk.KernelSpace("x^2-x+1/6"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:No weight")
def test_a_file_holds_all_that_rebuilds_it(tmp_path, space):
    catalogue_of(101, space=space, search="random-cbc", tries=3, seed=7, start=[2]).save(tmp_path / "v.h5")
    stored = lk.Catalogue.open(tmp_path / "v.h5")
    recipe = stored[101].recipe
    assert stored.space == space.for_dim(DIM)
    assert stored[101] == lk.build_vector(
        101, DIM, stored.space, search=recipe.search, start=recipe.start, **dict(recipe.options)
    )


def test_a_function_as_kernel_is_known_again_but_not_stored(tmp_path):
    def bernoulli(x):
        return x * x - x + 1 / 6

    for n in (101, 211):
        catalogue_of(n, space=lk.KernelSpace(bernoulli)).save(tmp_path / "v.h5")
    stored = lk.Catalogue.open(tmp_path / "v.h5")
    assert (list(stored), repr(stored.space)) == ([101, 211], "KernelSpace(bernoulli, weights=0.2)")
    with pytest.raises(ValueError, match="cannot hold the code"):
        lk.squared_error(stored[101], stored.space)
    with pytest.raises(ValueError, match="holds vectors for"):
        catalogue_of(53, space=lk.KernelSpace(lambda x: 2 * bernoulli(x))).save(tmp_path / "v.h5")


def test_unknown_space_and_sequences(tmp_path):
    lk.Catalogue([lk.LatticeRule(81, [1, 31], min_n=9), lk.LatticeRule(2**62, [1, 2**62 - 1])]).save(tmp_path / "v.h5")
    stored = lk.Catalogue.open(tmp_path / "v.h5")
    assert (stored.space, stored[81].sizes, stored[2**62].z) == (None, (9, 27, 81), (1, 2**62 - 1))
    assert np.isnan(stored.squared_errors(81)).all()
    assert stored.at_least(10) == lk.LatticeRule(27, [1, 4], min_n=9)


def test_at_least(path):
    stored = lk.Catalogue.open(path)
    assert stored.at_least(101) == stored[101]
    assert stored.at_least(102, dim=2) == lk.LatticeRule(211, stored[211].z[:2])
    with pytest.raises(ValueError, match="ends at n = 211"):
        stored.at_least(1e3)
    with pytest.raises(ValueError, match="has 5 dimensions"):
        stored.at_least(1, dim=6)


def test_saving_adds_rows_and_keeps_links_permissions_and_a_users_notes(path):
    with h5py.File(path, "a") as file:
        file.attrs["note"], file["mine"] = "for run 7", [1, 2]
    path.chmod(0o640)
    link = path.with_name("link.h5")
    link.symlink_to(path)
    catalogue_of(151, 211).save(link)
    assert (list(lk.Catalogue.open(path)), link.is_symlink(), path.stat().st_mode & 0o777) == (
        [101, 151, 211],
        True,
        0o640,
    )
    with h5py.File(path) as file:
        assert (file.attrs["note"], file["mine"][()].tolist()) == ("for run 7", [1, 2])


def truncate(path):
    path.write_bytes(path.read_bytes()[:3000])


def make_newer(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 2


def flip_a_bit_of_z(path):
    with h5py.File(path) as file:
        offset = file["z"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset + 8] ^= 2
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated"),
        (make_newer, "newer format version 2"),
        (flip_a_bit_of_z, "damaged"),
        (lambda path: path.write_text("my thesis"), "not a latticekit catalogue"),
        (lambda path: h5py.File(path, "w").close(), "not a latticekit catalogue"),
    ],
)
def test_a_file_that_cannot_be_read_is_not_overwritten_unasked(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    for attempt in (lk.Catalogue.open, catalogue_of(53).save):
        with pytest.raises(ValueError, match=message):
            attempt(path)
    assert path.read_bytes() == before
    catalogue_of(53).save(path, overwrite=True)
    assert list(lk.Catalogue.open(path)) == [53]


def test_another_space_or_vector_is_refused(path):
    with pytest.raises(ValueError, match=r"holds vectors for .*alpha=1.* but these are for .*alpha=2"):
        catalogue_of(53, space=lk.KorobovSpace(2, "1/j^2")).save(path)
    with pytest.raises(ValueError, match="another vector for n = 101"):
        catalogue_of(101, start=[1, 2]).save(path)


def test_a_full_disk_leaves_the_file_as_it_was(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        catalogue_of(53).save(path)
    assert list(lk.Catalogue.open(path)) == [101, 211]
    assert not list(path.parent.glob("*.part"))
