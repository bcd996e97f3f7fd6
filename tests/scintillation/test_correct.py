"""`scintillation correct`, mostly on scenes that a plain model disturbed."""

import functools

import numpy as np
import pytest
import xarray as xr
from scipy import fft

import gpupol
from gpupol import runtime
from tests.reference import model, screens
from tests.reference.screens import ATTRS, FIELD, likeness

SHAPE = (6000, 101)
FIELDS = np.where(np.arange(SHAPE[0])[:, None] % 100 < 30, 0.1, 1)


@functools.cache
def draws():
    """White forest, a screen of CkL 1, and white noise, which every case shares."""
    rng = np.random.default_rng(1)
    forest = screens.forest(rng, SHAPE, {**ATTRS, "azimuth_bandwidth": np.inf})
    return forest, screens.two_way_screen(rng, SHAPE, 1), model.noise(rng, forest.shape)


@functools.lru_cache(1)
def in_band(centroid):
    forest, _, noise = draws()
    return [screens.in_band(m, {**ATTRS, "doppler_centroid": centroid}) for m in (forest, noise)]


def case(ckl=1e33, *, snr_db=20, height=350e3, attrs=ATTRS, angle=None, sign=1, brightness=None):
    """The clean matrix, the screen, and the noisy disturbed matrix."""
    (forest, phase, _), (clean, noise) = draws(), in_band(attrs["doppler_centroid"])
    if brightness is not None:
        clean = screens.in_band(forest * np.sqrt(brightness)[..., None, None], attrs)
    clean, phase = clean if angle is None else screens.rotated(clean, angle), phase * ckl**0.5
    seen = screens.disturbed(clean, phase, height, attrs, sign) if ckl else clean
    gain = np.linalg.norm(seen) / np.linalg.norm(noise) / 10 ** (snr_db / 20)
    return clean, phase, seen + noise * gain


@functools.cache
def usual_case(ckl):
    return case(ckl)


@pytest.fixture(scope="module", autouse=True)
def _freed():
    yield
    for cached in draws, in_band, usual_case:
        cached.cache_clear()


def scene_of(m, attrs=ATTRS):
    return gpupol.scene(**model.channels(m), **attrs)


def correct(m, attrs=ATTRS, **options):
    return gpupol.scintillation_correct(
        scene_of(m, attrs), **{"field_along_look": FIELD, **options}
    )


def assert_unchanged(result, m, reason):
    assert result.attrs["corrected"] is False and reason in result.attrs["reason"]
    assert result.attrs["reason"] in result.attrs["warnings"][-1]
    assert "phase_screen" not in result.attrs["corrections"] and "two_way_phase" not in result
    np.testing.assert_array_equal(model.matrix_of(result), m.astype(np.complex64))


def test_the_command_restores_coherence_and_writes_the_screen(cli, tmp_path):
    clean, phase, seen = usual_case(1e33)
    scene_of(seen).drop_vars(["azimuth", "range"]).to_zarr(tmp_path / "in", consolidated=False)
    options = "--field-along-look", FIELD, "--json"
    fields = cli("scintillation", "correct", tmp_path / "in", tmp_path / "out", *options).json
    result = xr.open_zarr(tmp_path / "out")
    assert likeness(seen, clean) < 0.5 and likeness(model.matrix_of(result), clean) > 0.9
    assert fields["corrected"] and result.attrs["corrections"] == ["phase_screen"]
    assert "taken as +1" in result.attrs["warnings"][0]  # speckle cannot confirm the sign

    found = xr.open_zarr(tmp_path / "out", group="screen")["two_way_phase"].compute()
    found = found.interp(azimuth=np.arange(SHAPE[0]), range=np.arange(3, 98))
    error = (found.values - phase[:, 3:98]).std()
    assert np.exp(-(error**2) / 2) > 0.9
    assert fields["residual_phase_std"] == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(("height", "centroid"), [(220e3, 0), (300e3, 900), (480e3, -2100)])
def test_the_height_is_found_at_any_doppler(height, centroid):
    attrs = {**ATTRS, "doppler_centroid": centroid}
    clean, _, seen = case(height=height, attrs=attrs)
    result = correct(seen, attrs)
    assert result.attrs["screen_height_m"] == pytest.approx(height, abs=10e3)
    assert likeness(model.matrix_of(result), clean) > 0.88


def test_a_given_height_is_used_and_a_wrong_one_is_pointed_out():
    _, _, seen = usual_case(1e33)
    assert correct(seen, screen_height=350e3, faraday_sign=1).attrs["warnings"] == []
    wrong = correct(seen, screen_height=250e3).attrs
    assert (
        wrong["screen_height_m"] == 250e3 and "The data put the screen at 3" in wrong["warnings"][0]
    )


@pytest.mark.parametrize(
    "options", [{}, {"a": 30, "dip": 10, "field_azimuth": 60}, {"ckl": 1e32, "nu": 1.1}]
)
def test_it_undoes_apply(options):
    scene = gpupol.simulate_scene(shape=(8192, 96), frequency=435e6, angle=44.9).compute()
    seen = gpupol.scintillation_apply(scene, **{"ckl": 1e33, **options}, field_along_look=-FIELD)
    result = gpupol.scintillation_correct(seen)
    before, after = (1 - likeness(each["HH"], scene["HH"]) for each in (seen, result))
    assert after < min(0.1, before / 2)


def test_the_screens_rotation_goes_and_the_background_stays():
    _, _, seen = case(snr_db=50, angle=30)
    errors = [
        (model.bickel_bates(m, (50, 10)) - 30).std() for m in (seen, model.matrix_of(correct(seen)))
    ]
    assert errors[1] < errors[0] / 2


def test_a_background_that_changes_over_the_ground_and_with_squint_is_not_taken_for_a_screen():
    x, y = model.unit_grid(SHAPE)
    patchy = np.where(np.arange(SHAPE[0])[:, None] % 1700 < 600, 4, 1)
    clean, _, seen = case(angle=130 + 0.7 * x + 2 * y, brightness=patchy)
    with_squint = 3 * screens.doppler(SHAPE[0], ATTRS)[:, None] / 625

    def squinted(m):
        return fft.ifft(screens.rotated(fft.fft(m, axis=0), with_squint), axis=0)

    assert likeness(model.matrix_of(correct(squinted(seen))), squinted(clean)) > 0.8


@pytest.mark.parametrize(("ckl", "angle", "least"), [(1e32, 200, 0.95), (1e33, -320, 0.9)])
def test_the_backgrounds_dispersion_is_not_taken_for_a_screen(ckl, angle, least):
    clean, _, seen = usual_case(ckl)
    offsets = np.fft.fftfreq(SHAPE[1]) * 299792458 / (2 * ATTRS["range_spacing"])
    degrees = angle * (435e6 / (435e6 + offsets)) ** 2

    def dispersed(m):
        return fft.ifft(screens.rotated(fft.fft(m, axis=1), degrees), axis=1)

    assert likeness(model.matrix_of(correct(dispersed(seen))), dispersed(clean)) > least


def test_distortion_is_removed_first():
    clean, _, seen = usual_case(1e33)
    receive, transmit = model.LOPSIDED_SYSTEM
    result = correct(receive @ seen @ transmit, distortion=model.LOPSIDED_SYSTEM)
    assert likeness(model.matrix_of(result), clean) > 0.9
    assert "distortion" in result.attrs["corrections"]


def test_no_data_neither_spreads_nor_is_filled_and_chunking_changes_nothing():
    clean, _, seen = usual_case(1e33)
    seen = seen.copy()
    seen[:, :11] = seen[2000:2400, 40:70, 0, 1] = np.nan
    valid = np.isfinite(seen).all(axis=(2, 3))
    found = model.matrix_of(correct(seen))
    assert np.isnan(found[~valid]).all() and likeness(found[valid], clean[valid]) > 0.88
    with runtime.override(block_pixels=60000):
        chunked = scene_of(seen).chunk(azimuth=999, range=23)
        lazy = gpupol.scintillation_correct(chunked, field_along_look=FIELD)
        assert lazy["HH"].chunks
        np.testing.assert_allclose(model.matrix_of(lazy), found, atol=0.01)


@pytest.mark.parametrize("height", [None, 350e3])
def test_an_undisturbed_scene_is_left_alone(height):
    _, _, seen = usual_case(0)
    assert_unchanged(correct(seen, screen_height=height), seen, "mostly noise")


@pytest.mark.parametrize(
    "options",
    [
        {"angle": (40, 8, 5, 2, 1, 1)},
        {"ripple": 1.0},
        {"ripple": 1.0, "snr": np.inf},
        {"distortion": model.TYPICAL_SYSTEM, "angle": 45.8},
        {"snr": 0},
    ],
)
def test_nothing_on_the_ground_passes_for_a_screen(options):
    m = model.matrix_of(gpupol.simulate_scene(shape=(5000, 140), frequency=435e6, **options))
    assert_unchanged(correct(m), m, "mostly noise")


def test_a_screen_lost_in_noise_is_left_alone():
    _, _, seen = case(snr_db=-3)
    assert_unchanged(correct(seen), seen, "mostly noise")


def test_a_weak_field_is_declined():
    _, _, seen = usual_case(1e33)
    assert_unchanged(correct(seen, field_along_look=-2000), seen, "too weak")


def test_symmetrised_data_is_declined():
    seen = usual_case(1e33)[2]
    symmetrised = (seen + seen.swapaxes(2, 3)) / 2
    assert_unchanged(correct(symmetrised), symmetrised, "symmetrised")


def test_texture_shows_a_wrong_sign_even_beside_zero_fill_which_stays():
    clean, _, seen = case(sign=-1, brightness=FIELDS)
    seen[:1200] = 0
    assert_unchanged(correct(seen), seen, "--faraday-sign")
    found = model.matrix_of(correct(seen, faraday_sign=-1))
    assert not found[:1200].any() and likeness(found[1200:], clean[1200:]) > 0.88


def test_a_correction_that_would_blur_is_declined():
    _, _, seen = case(3e32, brightness=FIELDS)
    assert_unchanged(correct(seen, field_along_look=FIELD / 4), seen, "would blur")


def test_an_estimate_that_does_not_move_with_the_look_is_doubted():
    across = 1.5 * np.sin(np.arange(SHAPE[1]) / 5) * np.ones((SHAPE[0], 1))
    _, _, seen = case(1e32, angle=across)
    assert "seen to move" in correct(seen, faraday_sign=1).attrs["warnings"][0]


@pytest.mark.parametrize("shape", [(70, 1), (100, 50), (300, 3), (129, 700)])
def test_a_scene_too_small_to_tell_is_left_alone(shape):
    rng = np.random.default_rng(0)
    m = screens.noisy(rng, screens.forest(rng, shape), 20)
    assert_unchanged(correct(m, azimuth_bandwidth=1500), m, "")


def test_refusals():
    seen = usual_case(1e33)[2][:500]
    with pytest.raises(gpupol.InputError, match="all no-data"):
        correct(seen * np.nan)
    with pytest.raises(gpupol.InputError, match="`field_along_look`"):
        correct(seen, field_along_look=None)
    with pytest.raises(gpupol.InputError, match="VH, VV are missing"):
        gpupol.scintillation_correct(scene_of(seen)[["HH", "HV"]])


@pytest.mark.parametrize("done", ["phase_screen", "autofocus"])
def test_a_screen_is_not_removed_twice_nor_the_providers_again(done):
    seen = usual_case(1e33)[2][:500]
    result = correct(seen, {**ATTRS, "corrections": [done]})
    assert "already" in result.attrs["reason"]
    np.testing.assert_array_equal(model.matrix_of(result), seen.astype(np.complex64))
