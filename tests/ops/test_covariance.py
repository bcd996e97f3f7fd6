"""Covariance matrices against their definitions, in float64."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from tests.reference import model
from tests.reference.matrices import assert_matrix, mean_products, vectors


def general(shape, seed=0):
    """Not reciprocal, so that any symmetrising shows. With no-data, in one channel or all."""
    rng = np.random.default_rng(seed)
    m = model.noise(rng, (*shape, 2, 2)).astype(np.complex64)
    m[: shape[0] // 3, : shape[1] // 3] = np.nan
    m[rng.random(m.shape) < 0.01] = np.nan
    m[-1, -1] = 1
    return m.astype(complex)


AVERAGING = [{}, {"looks": (4, 3)}, {"window": (5, 3)}, {"window": (2, 6)}]


@pytest.mark.parametrize("averaging", AVERAGING, ids=str)
@pytest.mark.parametrize("kind", ["C4", "Y4", "T4", "C3", "T3"])
def test_each_matrix_is_as_defined(backend, kind, averaging):
    m = general((17, 29))
    result = gpupol.covariance(gpupol.scene(**model.channels(m)), matrix=kind, **averaging)
    assert_matrix(result, kind, *mean_products(vectors(m, kind), **averaging))


@pytest.mark.parametrize("pair", [("hh", "hv"), ("vv", "vh"), ("hh", "vv")])
@pytest.mark.parametrize("averaging", AVERAGING[1:3], ids=str)
def test_dual_pol_gives_c2_with_the_co_polar_channel_first(backend, pair, averaging):
    channels = model.channels(general((13, 21)))
    result = gpupol.covariance(gpupol.scene(**{name: channels[name] for name in pair}), **averaging)
    k = np.stack([channels[name] for name in pair], -1).astype(complex)
    assert_matrix(result, "C2", *mean_products(k, **averaging))


def test_distortion_is_removed_first(backend):
    m = general((12, 15))
    scene = gpupol.scene(**model.channels(m))
    result = gpupol.covariance(scene, matrix="T4", looks=3, distortion=model.LOPSIDED_SYSTEM)
    k = vectors(model.restore(m, 0, model.LOPSIDED_SYSTEM), "T4")
    assert_matrix(result, "T4", *mean_products(k, looks=(3, 3)))


@pytest.mark.parametrize("window", [(7, 7), (3, 16)])
@pytest.mark.parametrize("dark", [1e-6, 1e5])
def test_an_80_db_target_leaves_no_residue(backend, window, dark):
    m = dark * model.noise(np.random.default_rng(0), (25, 60, 2, 2))
    m[4, 5] *= 1e4
    result = gpupol.covariance(gpupol.scene(**model.channels(m)), matrix="T3", window=window)
    assert_matrix(result, "T3", *mean_products(vectors(m, "T3"), window=window))


@pytest.mark.parametrize("averaging", [{"looks": (4, 7)}, {"window": (3, 4)}], ids=str)
def test_results_do_not_depend_on_the_blocks(backend, averaging):
    scene = gpupol.scene(**model.channels(general((27, 41))))
    whole = gpupol.covariance(scene, matrix="C3", **averaging)
    for chunks in ({"azimuth": 5, "range": 13}, {"azimuth": 13}):
        with runtime.override(block_pixels=200):
            pieces = gpupol.covariance(scene.chunk(chunks), matrix="C3", **averaging)
        assert len(pieces["C11"].chunks[0]) > 1
        if backend.name == "numpy":  # BLAS rounds by the shape it is given
            xr.testing.assert_allclose(pieces, whole, atol=1e-6)
        else:
            xr.testing.assert_equal(pieces, whole)


@pytest.mark.parametrize("backend", ["cpu", "numpy"], indirect=True)
@given(
    shape=st.tuples(st.integers(1, 12), st.sampled_from([1, 7, 20, 530])),
    size=st.tuples(st.integers(1, 14), st.integers(1, 40)),
    slides=st.booleans(),
    block_pixels=st.integers(300, 3000),
)
def test_any_size_of_scene_and_window(backend, shape, size, slides, block_pixels):
    averaging = {"window": size} if slides else {"looks": tuple(map(min, size, shape))}
    m = general(shape)
    m[0, 0] = 1
    with runtime.override(block_pixels=block_pixels):
        result = gpupol.covariance(gpupol.scene(**model.channels(m)), matrix="C3", **averaging)
    assert_matrix(result, "C3", *mean_products(vectors(m, "C3"), **averaging))


def test_the_command_stores_the_matrix(cli, tmp_path):
    m = general((31, 23))
    gpupol.write(gpupol.scene(**model.channels(m)), tmp_path / "in")
    assert (
        cli(
            "covariance", tmp_path / "in", tmp_path / "out", "--matrix", "y4", "--looks", "5x2"
        ).code
        == 0
    )
    stored = xr.open_zarr(tmp_path / "out")
    assert_matrix(stored, "Y4", *mean_products(vectors(m, "Y4"), looks=(5, 2)))
    np.testing.assert_array_equal(stored["azimuth"], 2 + 5 * np.arange(6))


@pytest.mark.parametrize(
    ("channels", "options", "words"),
    [
        (4, {"looks": 2, "window": 3}, "not both"),
        (4, {"window": 256}, "limit of 255"),
        (4, {"looks": 10}, "larger than the scene"),
        (4, {"matrix": "C2"}, "two channels"),
        (2, {"matrix": "T3"}, "VH, VV are missing"),
        (4, {}, "all no-data"),
    ],
)
def test_refusals(channels, options, words):
    arrays = dict(list(model.channels(np.full((9, 9, 2, 2), np.nan)).items())[:channels])
    with pytest.raises(gpupol.GpupolError, match=words):
        gpupol.covariance(gpupol.scene(**arrays), **options)
