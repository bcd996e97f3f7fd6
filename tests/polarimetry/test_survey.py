"""Interference, channel delay and unusable channels, as a sample shows them."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gpupol
from gpupol.polarimetry.health import is_symmetrised
from gpupol.polarimetry.operators import Distortion
from gpupol.polarimetry.survey import survey
from gpupol.scenes.channels import channels_of
from tests.reference import dispersive, flaws, model


def surveyed(m, system=None):
    known = None if system is None else Distortion(*system)
    return survey(channels_of(gpupol.scene(**model.channels(m)), "")[0], known=known)


def observed(angle, seed=0, snr_db=20, **options):
    rng = np.random.default_rng(seed)
    options = {"attrs": dispersive.radar(), "snr_db": snr_db, **options}
    return dispersive.observe(rng, (259, 301), angle, **options)[1]


@pytest.mark.parametrize("system", [None, model.LOPSIDED_SYSTEM], ids=["ideal", "distorted"])
@pytest.mark.parametrize("delays", [(0.1, 0.1), (0.02, -0.05), (0, 0.4), (2.6, -4.2)])
def test_each_delay_is_measured_apart_from_dispersion(delays, system):
    m = flaws.delayed(observed(200, system=system), *delays)
    assert surveyed(m).delay[:2] == pytest.approx(delays, abs=0.015)
    found = surveyed(m, system)
    assert found.delay[:2] == pytest.approx(delays, abs=0.005)
    assert not found.interference


@pytest.mark.parametrize("angle", [135, 270, 315])
def test_strong_dispersion_is_not_taken_for_a_long_delay(angle):
    found = surveyed(observed(angle, attrs=dispersive.radar(bandwidth=30e6), snr_db=40))
    assert found.delay[:2] == pytest.approx((0, 0), abs=0.02)


def test_with_no_rotation_only_the_difference_of_the_delays_shows():
    delay = surveyed(flaws.delayed(observed(0), 0.15, 0.05)).delay
    assert delay[:2] == pytest.approx((0.05, -0.05), abs=0.005)
    assert delay.std[1] > 0.1 > 20 * delay.std[0]


@pytest.mark.parametrize("weighting", [dispersive.flat, dispersive.hamming])
@pytest.mark.parametrize(("low", "high"), [(0.2, 0.2), (-0.3, -0.08), (0.3, 0.41)])
def test_interference_is_found_with_its_band_and_share(low, high, weighting):
    m = flaws.interfered(
        np.random.default_rng(1), observed(20, weighting=weighting), 0.1, low, high
    )
    found = surveyed(m)
    np.testing.assert_allclose(found.interference.bands, [[low, high]], atol=0.03)
    assert found.interference.share == pytest.approx(0.1, abs=0.03)
    assert not found.delay


def test_under_squint_interference_is_still_placed_from_the_carrier():
    options = {"shape": (64, 256), "angle": 12, "interference": (-5, 4e6, 1e6)}
    found = gpupol.process(gpupol.simulate_scene(doppler_centroid=3000, **options).load()).attrs
    np.testing.assert_allclose(found["interference_bands_hz"], [[3.5e6, 4.5e6]], atol=0.3e6)


def test_a_folded_spectrum_shows_no_delay():
    """It would show one of the wrong sign."""
    radar = {"receive": {"delay_ns": 15}}
    scene = gpupol.simulate_scene(shape=(64, 256), angle=12, distortion=radar).load()
    found = gpupol.process(scene.isel(range=slice(0, None, 2))).attrs
    assert "thinned" in found["spectrum_note"] and "receive_delay_ns" not in found["model_check"]


def test_no_shape_of_spectrum_is_taken_for_a_flaw():
    rng = np.random.default_rng(0)
    weightings = dispersive.flat, dispersive.hamming, dispersive.tilted
    for case in itertools.product([-5, 0, 15, 60], [1, 1.2, 2, 5], weightings):
        snr_db, oversampling, weighting = case
        attrs, angle = dispersive.radar(oversampling=oversampling), rng.uniform(-320, 320)
        m = dispersive.observe(rng, (97, 256), angle, attrs, weighting=weighting, snr_db=snr_db)[1]
        found = surveyed(m)
        assert (found.interference.share, found.delay[:2]) == (0, (0, 0)), case


@given(db=st.floats(-10, 10), degrees=st.floats(-180, 180), half=st.booleans())
def test_any_gain_leaves_symmetrised_data_symmetrised(db, degrees, half):
    gain = model.polar(10 ** (db / 20), degrees)
    assume(gain == 1 or abs(gain - 1) > 0.01)  # a smaller one is lost in the rounding
    assume(abs(gain + 1) > 0.01)  # which is a rotated surface
    rng = np.random.default_rng(0)
    m = model.measure(model.ground(rng, (30, 40)), 12, None, 20, rng)

    def covariance(m):
        vectors = np.array(list(model.channels(m).values())).reshape(4, -1)
        parts = vectors.view(np.float32).astype(np.float16 if half else np.float32)
        vectors = parts.astype(float).view(complex)
        return vectors @ vectors.conj().T

    m[..., 0, 1] *= gain
    assert not is_symmetrised(covariance(m))
    m[..., 0, 1] = gain * m[..., 1, 0]
    assert is_symmetrised(covariance(m))


@pytest.mark.parametrize(("angle", "snr_db"), [(0, 100), (1e-4, None)])
def test_a_nearly_perfect_correction_is_not_taken_for_symmetrisation(angle, snr_db):
    rng = np.random.default_rng(0)
    m = model.measure(model.ground(rng, (41, 53)), angle, None, snr_db, rng)
    found = gpupol.estimate(gpupol.scene(**model.channels(m), center_frequency=1.257e9)).attrs
    assert found["angle_deg"] == pytest.approx(angle, abs=2e-5) and not found["warnings"]


def test_a_surface_with_no_noise_is_not_taken_for_symmetrisation():
    """Rotation makes its VH exactly -HV."""
    s = model.ground(np.random.default_rng(0), (40, 60)) * np.eye(2)
    angle = np.repeat([-10.0, 5, 20], 20) * np.ones((40, 1))
    cells = gpupol.estimate(gpupol.scene(**model.channels(model.measure(s, angle))), looks=20)
    np.testing.assert_allclose(cells["estimate"], angle[::20, ::20], atol=1e-3)
    level = gpupol.estimate(gpupol.scene(**model.channels(model.measure(s, 12))))
    assert not any("symmetrised" in warning for warning in level.attrs["warnings"])


def test_symmetrised_data_with_one_channel_negated_get_a_warning():
    m = observed(12)[:60, :60]
    m[..., 1, 0] = (m[..., 1, 0] + m[..., 0, 1]) / 2
    m[..., 0, 1] = -m[..., 1, 0]
    found = gpupol.process(gpupol.scene(**model.channels(m), center_frequency=1.257e9)).attrs
    assert any("symmetrised" in warning for warning in found["warnings"])


def test_data_that_the_sample_misses_are_not_refused():
    m = np.full((2100, 40, 2, 2), np.nan, complex)
    m[-15:] = observed(10)[:15, :40]
    assert not surveyed(m).sample.pixels.any()
    m[..., 0, 1] = m[..., 1, 0]
    with pytest.raises(gpupol.InputError, match="symmetrised"):
        surveyed(m)
