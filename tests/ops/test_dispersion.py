"""The dispersive filter and the sub-bands on every backend."""

import numpy as np
import pytest

import gpupol
from tests.reference import dispersive, model

ATTRS = dispersive.radar(300e6, 8e6) | {
    "azimuth_spacing": 8.0,
    "line_rate": 900.0,
    "azimuth_bandwidth": 600.0,
    "doppler_centroid": 700.0,
}


@pytest.mark.parametrize("field", [None, (3e4, 4e4)])
def test_dispersion_is_removed(backend, field):
    rng = np.random.default_rng(0)
    if field:
        attrs, margin = ATTRS, (15, 15)
        truth, measured, angle = dispersive.observe_aperture(rng, (41, 53), attrs, field, 100)
    else:
        attrs, margin, angle = dispersive.radar(), (0, 70), 321
        truth, measured = dispersive.observe(rng, (5, 203), angle, attrs)
    measured[0, 0] = np.nan
    scene = gpupol.scene(**model.channels(measured), **attrs)
    result = model.matrix_of(
        gpupol.correct(scene, angle=angle, dispersive=True, **dispersive.field_options(field))
    )
    assert np.isnan(result).sum() == 4
    assert dispersive.error_db(result, truth, margin) < (-35 if field else -60)


def test_the_multiple_is_found(backend):
    attrs = dispersive.radar()
    measured = dispersive.observe(np.random.default_rng(0), (65, 131), -290, attrs, snr_db=30)[1]
    measured[3:9, 40:50] = np.nan
    result = gpupol.estimate(gpupol.scene(**model.channels(measured), **attrs))
    assert result.attrs["subband_angle_deg"] == pytest.approx(-290, abs=3)
    assert result.attrs["angle_deg"] == pytest.approx(-290, abs=0.2)
