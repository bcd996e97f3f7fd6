"""Traditional focusing followed by `--dispersive`, on echoes of Gilman and Tsynkov's system."""

import numpy as np
import pytest

import gpupol
from tests.reference.radar import REFERENCE, leakage_db

NEAR_PEAK = {"azimuth": slice(30, 35), "range": slice(30, 35)}


@pytest.mark.parametrize(
    "options",
    [
        {"field": "look"},
        {"field": "track"},
        {"field": "look", "doppler_centroid": -1000, "down_chirp": True},
        {"field": "track", "doppler_centroid": 900, "track": "orbit", "look_side": "left"},
    ],
    ids=["look", "track", "squinted", "squinted orbit"],
)
def test_a_trihedral_stops_leaking(options):
    echoes = gpupol.simulate_echoes(**REFERENCE, **options)
    known = {"slant_tec": 100, "field": echoes.truth["field"]}
    image = focused_about_the_centre(echoes, 32, method="traditional", **known)
    result = gpupol.correct(image, dispersive=True)
    assert leakage_db(image) > -10
    assert result.attrs["leakage_db"] == pytest.approx(leakage_db(image), abs=0.3)
    assert leakage_db(result) < -40
    assert leakage_db(result.isel(NEAR_PEAK)) < -55
    assert not result.attrs["warnings"]


def focused_about_the_centre(echoes, reach, **options):
    lines, samples = ((centre - reach, centre + reach) for centre in echoes.truth["centre"])
    return gpupol.focus(echoes, lines=lines, samples=samples, **options).compute()


@pytest.mark.parametrize(
    ("track", "centroid", "most_db"), [("straight", 4000, -55), ("orbit", 2000, -50)]
)
def test_a_range_band_that_slides_with_doppler(track, centroid, most_db):
    options = {"track": track, "doppler_centroid": centroid, "aperture": 30e3, "slant_tec": 60}
    echoes = gpupol.simulate_echoes(field="look", **options)
    known = {"slant_tec": 60, "field": echoes.truth["field"]}
    image = focused_about_the_centre(echoes, 32, method="traditional", **known)
    result = gpupol.correct(image, dispersive=True)
    assert leakage_db(image.isel(NEAR_PEAK)) > -26
    assert leakage_db(result.isel(NEAR_PEAK)) < most_db and not result.attrs["warnings"]
    steep = gpupol.correct(image, dispersive=True, doppler_centroid=6000).attrs["warnings"]
    assert ["squint" in warning for warning in steep] == [True] * (track == "orbit")


def low_latitude_clutter(**options):
    """The field is mostly along the track, so the angle changes fast along the aperture."""
    return gpupol.simulate_echoes(
        clutter=(80, 96), pulse_length=3e-6, aperture=24e3, slant_tec=84, snr=25, **options
    ).compute()


def test_the_change_along_a_squinted_aperture_does_not_pass_for_dispersion():
    echoes = low_latitude_clutter(doppler_centroid=1500, field=(40000, 0, -10000))
    found = gpupol.process(focused_about_the_centre(echoes, 48), fit="constant").attrs
    truth = echoes.truth["angle_deg"]
    assert found["angle_deg"] == pytest.approx(truth, abs=0.5) and truth > 45
    assert found["subband_angle_deg"] == pytest.approx(truth, abs=20)


def test_the_tec_that_focus_guessed_gives_way_to_the_measured_angle():
    field = (33000, 0, -16000)
    echoes = low_latitude_clutter(field=field)
    exact = focused_about_the_centre(echoes, 40, slant_tec=84, field=field)
    inner = {"azimuth": slice(20, -20), "range": slice(20, -20)}
    for method, options in ("traditional", {}), ("pmf", {}), ("pmf", {"slant_tec": 84}):
        guessed = focused_about_the_centre(echoes, 40, method=method, slant_tec=40, field=field)
        result = gpupol.process(guessed, fit="constant", **options)
        error, power = (abs(x.isel(inner)) ** 2 for x in (result.VH - exact.VH, exact.HH))
        assert 10 * np.log10(float(error.sum() / power.sum())) < -42
