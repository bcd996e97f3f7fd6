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
