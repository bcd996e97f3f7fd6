"""Each scintillation operation gives the same on every backend as on NumPy."""

import numpy as np

import gpupol
from tests.reference import model, screens

ATTRS = {**screens.ATTRS, "azimuth_spacing": 15.0, "line_rate": 500.0, "azimuth_bandwidth": 400.0}


def here_and_on_numpy(operation):
    found = operation()
    with gpupol.configure(backend="numpy"):
        return found, operation()


def test_screens_and_responses(backend):
    found, expected = here_and_on_numpy(lambda: gpupol.phase_screen((21, 15), 300, ckl=1e33))
    np.testing.assert_allclose(found["one_way_phase"], expected["one_way_phase"], atol=1e-5)
    found, expected = here_and_on_numpy(
        lambda: gpupol.scintillation_irf(ckl=1e33, looks=2, realisations=3)
    )
    np.testing.assert_allclose(found["response"], expected["response"], atol=1e-5)


def test_target(backend):
    pixels = screens.sinc_target((31, 27), (15.2, 12.7), (0.8, 0.8))
    found = gpupol.scintillation_target(gpupol.scene(hh=pixels))
    np.testing.assert_allclose(found.attrs["position"], (15.2, 12.7), atol=0.02)


def test_apply_then_correct(backend):
    rng = np.random.default_rng(0)
    clean = screens.forest(rng, (701, 13), ATTRS)
    clean[300, 4, 0, 0] = np.nan
    scene = gpupol.scene(**model.channels(clean), **ATTRS, field_along_look=screens.FIELD)
    seen, expected = here_and_on_numpy(lambda: gpupol.scintillation_apply(scene, ckl=1e33))
    np.testing.assert_allclose(model.matrix_of(seen), model.matrix_of(expected), atol=1e-4)

    found = model.matrix_of(gpupol.scintillation_correct(seen))
    valid = np.isfinite(clean).all(axis=(2, 3))
    assert np.isnan(found[~valid]).all()
    assert screens.likeness(model.matrix_of(seen)[valid], clean[valid]) < 0.6
    assert screens.likeness(found[valid], clean[valid]) > 0.95
