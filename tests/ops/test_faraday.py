"""The estimate and correction kernels against the float64 model, through the public API."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from tests.reference import model


def measured(shape, degrees=17.0, system=None, seed=0, holes=True):
    rng = np.random.default_rng(seed)
    m = model.measure(model.ground(rng, shape), degrees, system, 15, rng).astype(np.complex64)
    if holes:
        m[:11, :13] = np.nan
        m[rng.random(m.shape) < 0.01] = np.nan
    return m.astype(complex)


@pytest.mark.parametrize("system", [None, model.LOPSIDED_SYSTEM], ids=["ideal", "distorted"])
@pytest.mark.parametrize("looks", [(7, 5), (1, 33), (30, 270)])
def test_estimate_matches_the_model(backend, system, looks):
    m = measured((61, 283), system=system)
    result = gpupol.estimate(gpupol.scene(**model.channels(m)), looks=looks, distortion=system)

    calibrated = model.restore(m, 0, system)
    count = model.cell_sum(np.isfinite(m).all(axis=(2, 3)), looks)
    expected = np.where(count, model.bickel_bates(calibrated, looks), np.nan)
    np.testing.assert_array_equal(result["count"], count)
    np.testing.assert_allclose(result["estimate"], expected, atol=2e-4)
    whole_cells = calibrated[: 61 // looks[0] * looks[0], : 283 // looks[1] * looks[1]]
    assert result.attrs["angle_deg"] == pytest.approx(model.bickel_bates(whole_cells), abs=1e-5)


@pytest.mark.parametrize("system", [None, model.LOPSIDED_SYSTEM], ids=["ideal", "distorted"])
def test_correction_matches_the_model(backend, system):
    shape = (53, 271)

    def surface(x, y):
        return 200 + 90 * x - 40 * y + 20 * x * y

    rows, cols = np.array([4.5, 20, 49]), np.arange(10.5, 271, 25)
    nodes = surface(*model.unit_grid(shape, rows, cols))
    angle = xr.DataArray(nodes, {"azimuth": rows, "range": cols})
    m = measured(shape, system=system)
    result = gpupol.correct(gpupol.scene(**model.channels(m)), map=angle, distortion=system)
    expected = model.restore(m, surface(*model.unit_grid(shape)), system)
    np.testing.assert_allclose(model.matrix_of(result), expected, atol=2e-5)


@pytest.mark.parametrize("missing", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("channel", ["hh", "hv", "vh", "vv"])
def test_one_missing_channel_voids_just_that_pixel(backend, channel, missing):
    arrays = model.channels(measured((5, 9), holes=False))
    arrays[channel][2, 3] = missing
    scene = gpupol.scene(**arrays)
    corrected = model.matrix_of(gpupol.correct(scene, angle=0))
    assert np.isnan(corrected[2, 3]).all()
    assert np.isfinite(corrected).sum() == 4 * 44
    assert gpupol.estimate(scene, looks=(5, 9))["count"].item() == 44


@pytest.mark.parametrize("amplitude", [1e-6, 1e9])
def test_any_amplitude_gives_the_same_angle(backend, amplitude):
    m = measured((40, 50), holes=False)
    unit, scaled = (
        gpupol.process(gpupol.scene(**model.channels(m * gain))) for gain in (1, amplitude)
    )
    assert scaled.attrs["angle_deg"] == pytest.approx(model.bickel_bates(m), abs=1e-5)
    for name in ("estimate", "coherence", "angle", "angle_std"):
        np.testing.assert_allclose(scaled[name], unit[name], atol=1e-4)
    np.testing.assert_allclose(scaled["HV"] / amplitude, unit["HV"], atol=1e-5)


@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
def test_lines_longer_than_the_cpu_kernels_strip(backend):
    m = measured((15, 17_001), holes=False)
    result = gpupol.estimate(gpupol.scene(**model.channels(m)), looks=(5, 37))
    np.testing.assert_allclose(result["estimate"], model.bickel_bates(m, (5, 37)), atol=2e-4)


def test_faint_pixels_still_count_beside_a_bright_one(backend):
    """Each faint pixel is 1e-8 of the running sum, which a float32 sum would drop."""
    s = np.broadcast_to(np.eye(2), (20_000, 3, 2, 2))
    m = model.measure(s, 20).astype(np.complex64)
    m[0] = 1e4 * model.measure(np.eye(2), 0)
    result = gpupol.estimate(gpupol.scene(**model.channels(m)), looks=(20_000, 3))
    assert result.attrs["angle_deg"] == pytest.approx(model.bickel_bates(m.astype(complex)), 1e-5)


@pytest.mark.parametrize("chunks", [(13, 17), (64, 1000), (1, 150)])
def test_results_do_not_depend_on_chunking(backend, chunks):
    arrays = model.channels(measured((83, 149), system=model.LOPSIDED_SYSTEM))
    options = {"looks": (6, 7), "distortion": model.LOPSIDED_SYSTEM}
    whole = gpupol.process(gpupol.scene(**arrays), **options)
    with runtime.override(block_pixels=1500):
        lazy = gpupol.scene(**{name: da.from_array(a, chunks) for name, a in arrays.items()})
        pieces, cells = gpupol.process(lazy, **options), gpupol.estimate(lazy, **options)
    assert len(pieces["HH"].chunks[0]) > 1
    for name in (*model.CHANNELS, "estimate", "used", "angle", "angle_std"):
        np.testing.assert_allclose(pieces[name], whole[name], rtol=1e-6, atol=1e-6, err_msg=name)
    np.testing.assert_allclose(cells["estimate"], whole["estimate"], atol=1e-5)
    assert float(cells["angle_deg"]) == pytest.approx(whole.attrs["angle_deg"], abs=1e-7)


@given(
    degrees=st.floats(-360, 360),
    rows=st.integers(1, 9),
    cols=st.integers(1, 19),
    seed=st.integers(0, 999),
)
def test_correction_undoes_any_rotation(backend, degrees, rows, cols, seed):
    general = model.noise(np.random.default_rng(seed), (rows, cols, 2, 2))
    scene = gpupol.scene(**model.channels(model.measure(general, degrees)))
    restored = model.matrix_of(gpupol.correct(scene, angle=degrees))
    np.testing.assert_allclose(restored, general, atol=1e-5)


@given(degrees=st.floats(-44.9, 44.9).filter(lambda d: abs(d) > 0.01), seed=st.integers(0, 999))
def test_the_estimate_has_the_sign_of_the_rotation(backend, degrees, seed):
    m = model.measure(model.ground(np.random.default_rng(seed), (7, 11)), degrees)
    result = gpupol.estimate(gpupol.scene(**model.channels(m)))
    assert result.attrs["angle_deg"] == pytest.approx(degrees, abs=1e-4)
