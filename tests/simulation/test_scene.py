"""The simulator against the published covers and the float64 model."""

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from tests.reference import model

PUBLISHED = {
    "bare-soil": (-16.5, -26.9, -14.7, -23.7, 0.75),
    "conifers": (-6.2, -13.1, -8.9, 36.9, 0.21),
}


def decibels(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


@pytest.mark.parametrize("cover", PUBLISHED)
def test_undoing_the_model_leaves_the_cover(cover):
    shape = (401, 523)
    scene = gpupol.simulate_scene(
        shape=shape, cover=cover, snr=np.inf, angle=(70, 9, -5), distortion=model.LOPSIDED_SYSTEM
    )
    x, y = model.unit_grid(shape)
    s = model.restore(model.matrix_of(scene), 70 + 9 * x - 5 * y, model.LOPSIDED_SYSTEM)
    hh, hv, vh, vv = model.channels(s, complex).values()
    np.testing.assert_allclose(hv, vh, atol=1e-5)
    *powers, phase, correlation = PUBLISHED[cover]
    assert [decibels(hh), decibels(hv), decibels(vv)] == pytest.approx(powers, abs=0.05)
    copolar = np.vdot(vv, hh) / np.linalg.norm(hh) / np.linalg.norm(vv)
    assert copolar == pytest.approx(model.polar(correlation, phase), abs=0.01)


def test_the_noise_has_the_stated_ratio():
    clean, noisy = (
        model.matrix_of(gpupol.simulate_scene(shape=300, cover="pasture", snr=snr))
        for snr in (np.inf, 7)
    )
    assert decibels(clean) - decibels(noisy - clean) == pytest.approx(7, abs=0.05)


def test_pixels_depend_on_the_seed_and_not_on_the_blocks():
    whole = gpupol.simulate_scene(shape=(301, 270)).load()
    with runtime.override(block_pixels=20_000):
        xr.testing.assert_equal(gpupol.simulate_scene(shape=(301, 270)), whole)
    assert (gpupol.simulate_scene(shape=(301, 270), seed=1)["HH"] != whole["HH"]).all()


FLAWS = {
    "cover": "landscape",
    "arc": 5,
    "interference": (-10, 2e6, 1e6),
    "range_ambiguity": -15,
    "distortion": {
        "range": {"sample": [0, 269]},
        "receive": {"imbalance": {"db": [0, 2]}, "delay_ns": 9},
    },
}


def test_flaws_do_not_depend_on_the_blocks():
    whole = gpupol.simulate_scene(shape=(201, 270), **FLAWS)
    wanted = model.matrix_of(whole)
    with runtime.override(block_pixels=20_000):
        found = model.matrix_of(gpupol.simulate_scene(shape=(201, 270), **FLAWS))
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def _with_and_without(shape, common, **flaw):
    return (
        model.matrix_of(gpupol.simulate_scene(shape=shape, **common, **more)) for more in (flaw, {})
    )


def test_the_delay_is_a_phase_slope_across_the_band():
    table = {"receive": {"delay_ns": 15}, "transmit": {"delay_ns": -4}}
    late, prompt = _with_and_without((60, 1024), {"range_bandwidth": 10e6}, distortion=table)
    cross = np.sum(np.fft.fft(late, axis=1) * np.fft.fft(prompt, axis=1).conj(), axis=0)
    hertz = np.fft.fftfreq(1024, 1 / 12e6)
    inside = abs(hertz) < 4.5e6
    slopes = np.polyfit(hertz[inside], np.angle(cross[inside]).reshape(-1, 4), 1)[0]
    assert -slopes / (2 * np.pi) * 1e9 == pytest.approx([0, -4, 15, 11], abs=0.05)


def test_the_distortion_follows_its_range_nodes_and_sets_the_noise():
    table = {"range": {"slant_range_m": [725e3, 726e3]}, "transmit": {"imbalance": {"db": [0, 4]}}}
    common = {"range_spacing": 10, "snr": np.inf}
    tilted, level = _with_and_without((3, 201), common, distortion=table)
    gains = 20 * np.log10(abs(tilted / level)[0, [0, 50, 100, 200], 1, 1])
    assert gains == pytest.approx([0, 2, 4, 4], abs=1e-4)

    table = {"noise_db": {"HH": -30, "HV": -27, "VH": -29, "VV": -30}}
    noise = model.matrix_of(gpupol.simulate_scene(shape=256, snr=-60, distortion=table))
    levels = [decibels(channel) for channel in model.channels(noise).values()]
    assert np.subtract(levels, levels[0]) == pytest.approx([0, 3, 1, 0], abs=0.1)


@pytest.mark.parametrize(("given", "low", "high"), [((-7, -3e6, 2e6), -4.1, -1.9), (-7, 3.3, 3.7)])
def test_interference_has_its_power_and_its_band(given, low, high):
    spoilt, clean = _with_and_without(
        (200, 512), {"cover": "pasture", "snr": 99}, interference=given
    )
    assert decibels(spoilt - clean) - decibels(clean) == pytest.approx(-7, abs=0.5)
    tapered = (spoilt - clean)[..., 0, 0] * np.hanning(512)
    spectrum, megahertz = np.mean(abs(np.fft.fft(tapered)) ** 2, 0), np.fft.fftfreq(512, 1 / 14)
    assert spectrum[(low < megahertz) & (megahertz < high)].sum() > 0.98 * spectrum.sum()


def test_a_range_ambiguity_is_local_and_not_reciprocal():
    haunted, clean = _with_and_without(200, {"angle": 0}, range_ambiguity=-20)
    ghost = haunted - clean
    inside = abs(ghost).any(axis=(2, 3))
    assert inside.mean() == pytest.approx(0.1, abs=0.01)
    hh, hv, vh, vv = model.channels(ghost[inside]).values()
    np.testing.assert_allclose(hh, vv, atol=1e-6)
    assert decibels(vh) == pytest.approx(-21.6, abs=0.5)
    assert decibels(vh) > decibels(hv) + 3


def test_an_arc_is_narrow_and_in_the_pixels():
    scene = gpupol.simulate_scene(shape=(257, 40), angle=12, arc=-6, snr=np.inf)
    truth = scene["angle"].values
    assert truth.min() == pytest.approx(6, abs=0.01)
    assert 0.05 < np.mean(truth < 11) < 0.15
    s = model.restore(model.matrix_of(scene), truth)
    np.testing.assert_allclose(s[..., 0, 1], s[..., 1, 0], atol=1e-5)


def test_the_landscape_has_dark_sea_bright_forest_and_the_stated_snr():
    clean, noisy = _with_and_without(256, {"cover": "landscape", "angle": 0}, snr=np.inf)
    assert decibels(clean[:, :20, 1, 0]) > decibels(clean[:, -20:, 1, 0]) + 20
    assert decibels(clean) - decibels(noisy - clean) == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"interference": (0, 9e6)}, "offset"),
        ({"interference": (0, 0, -1)}, "width"),
        ({"interference": (0, 0, 0, 0)}, "one to three"),
        ({"distortion": {"receive": {"delay_ns": 5000}}}, "nanoseconds"),
        ({"cover": "moon"}, "landscape"),
    ],
)
def test_an_impossible_flaw_is_refused(flaw, words):
    with pytest.raises(gpupol.UsageError, match=words):
        gpupol.simulate_scene(**flaw)


def test_a_distortion_of_another_swath_is_refused():
    table = {"range": {"slant_range_m": [800e3, 860e3]}, "receive": {"imbalance": {"db": [0, 1]}}}
    with pytest.raises(gpupol.InputError, match="scene spans 725000"):
        gpupol.simulate_scene(shape=32, distortion=table)
