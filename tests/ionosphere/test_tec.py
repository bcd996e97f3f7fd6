"""TEC from `process`, and the IGRF field in the other steps."""

import functools

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

import gpupol
from gpupol.faraday.tec import systematic_of
from tests.reference import model, orbits

SHAPE = (121, 93)
PLACE = {"time": "2024-06-01T12:00", "lat": 59, "lon": 14, "incidence": 25, "look_azimuth": 80}


def true_tec(rows, cols):
    x, y = model.unit_grid(SHAPE, rows, cols)
    return 30 + 5 * x - 3 * y


@functools.cache
def rotated(lon=10.0, frequency=1.27e9, sign=1):
    rows, cols = (np.linspace(0, length - 1, 4) for length in SHAPE)
    rays = np.array([[orbits.ray(row, col, lon=lon) for col in cols] for row in rows])
    rate = RectBivariateSpline(rows, cols, rays[..., 2] * rays[..., 4])(*map(np.arange, SHAPE))
    angle = sign * np.rad2deg(23648 * rate * 1e7 * true_tec(None, None) / frequency**2)
    rng = np.random.default_rng(0)
    measured = model.measure(model.ground(rng, SHAPE), angle, snr_db=35, rng=rng)
    attrs = orbits.attrs(lon=lon, center_frequency=frequency)
    return gpupol.scene(**model.channels(measured)).assign_attrs(attrs)


@pytest.mark.parametrize("lon", [10.0, 176.8])
def test_a_tec_field_comes_back(lon):
    result = gpupol.process(rotated(lon), looks=5, faraday_sign=1, slant_tec=7)
    rows, cols = result["faraday_azimuth"].values, result["faraday_range"].values
    np.testing.assert_allclose(result["vertical_tec"], true_tec(rows, cols), atol=0.3)
    for row, col in ((0, 0), (11, 7), (-1, -1)):
        cell = result.isel(faraday_azimuth=row, faraday_range=col)
        *place, look, _, secant = orbits.ray(rows[row], cols[col], lon=lon)
        assert [cell.pierce_latitude, cell.pierce_longitude] == pytest.approx(place, abs=2e-3)
        assert cell["slant_tec"] / cell["vertical_tec"] == pytest.approx(secant, rel=1e-3)
        floor = np.deg2rad(systematic_of(result)) * 1.27e9**2 / (23648 * look * 1e7)
        assert floor < cell["slant_tec_std"] < 1.5 * floor
    assert (np.ptp(result["pierce_longitude"].values) > 350) == (lon > 170)
    assert (result.attrs["slant_tec"], result.attrs["warnings"]) == (7, [])


def test_the_maps_own_error_is_part_of_tecs():
    rng, shape = np.random.default_rng(3), (40, 40)
    measured = model.measure(model.ground(rng, shape), 10, snr_db=0, rng=rng)
    scene = gpupol.scene(**model.channels(measured), center_frequency=1.27e9)
    result = gpupol.process(scene, looks=5, fit="quadratic", **PLACE)
    degrees = result["slant_tec_std"] * result["angle"] / result["slant_tec"]
    assert result["angle_std"].max() > 2 * systematic_of(result)
    expected = np.hypot(result["angle_std"], systematic_of(result))
    np.testing.assert_allclose(degrees, expected, rtol=0.12)


def test_a_rough_tec_fixes_the_multiple_and_without_it_there_is_none():
    scene, options = rotated(frequency=435e6), {"looks": 3, "subbands": False, "dispersive": False}
    result = gpupol.process(scene, tec=25, faraday_sign=1, **options)
    assert result.attrs["vertical_tec_mean"] == pytest.approx(30, abs=0.5)
    assert "other sign" in gpupol.process(scene, tec=25, **options).attrs["warnings"][-1]
    unaided = gpupol.process(scene, **options)
    assert "vertical_tec" not in unaided
    assert "multiple of 90°" in unaided.attrs["tec_note"]


def test_negative_tec_points_to_the_sign():
    wrong = gpupol.process(rotated(sign=-1))
    assert "HV and VH" in wrong.attrs["warnings"][0]
    right = gpupol.process(rotated(sign=-1), faraday_sign=-1)
    assert right.attrs["vertical_tec_mean"] == pytest.approx(30, abs=0.5)


def test_rio_branco_gives_none(cli, palsar_chip, tmp_path):
    assert "too small" in cli("process", palsar_chip, tmp_path / "out", "--json").json["tec_note"]
    assert "vertical_tec" not in gpupol.open(tmp_path / "out")


def test_options_give_the_geometry_that_a_scene_lacks():
    scene = gpupol.simulate_scene(shape=(64, 64), angle=8.0)
    bare = gpupol.process(scene)
    assert "--look-azimuth" in bare.attrs["tec_note"]
    assert bare.attrs["warnings"] == []
    rate = gpupol.predict(**PLACE, frequency=1.27e9, tec=1)["angle_deg"]
    placed = gpupol.process(scene, **PLACE)
    assert placed.attrs["vertical_tec_mean"] == pytest.approx(8 / rate, rel=0.02)
    with pytest.raises(gpupol.InputError, match="`look_azimuth`"):
        gpupol.process(scene, tec=10)
    with pytest.raises(gpupol.UsageError, match="not both"):
        gpupol.process(scene, tec=10, predicted_angle=3, **PLACE)


@pytest.mark.parametrize("field", [20000, -40000])
def test_a_given_field_serves_the_prediction_and_the_tec(field):
    rate = np.rad2deg(23648 * field * 1e7 / 1.27e9**2)
    scene = gpupol.simulate_scene(shape=(64, 64), angle=30 * rate)
    result = gpupol.process(scene, field_along_look=field, tec=20, faraday_sign=1, **PLACE).attrs
    assert result["slant_tec_mean"] == pytest.approx(30, rel=0.02)
    secant = result["slant_tec_mean"] / result["vertical_tec_mean"]
    assert result["predicted_angle_deg"] == pytest.approx(20 * secant * rate, rel=1e-3)
    assert f"the given {field} nT, not IGRF's" in result["tec_note"]


def test_a_given_field_holds_at_the_centre_and_still_varies_over_the_scene():
    _, _, look, track, _ = orbits.ray(60, 46)
    scene = rotated().assign_attrs(field_along_look=look, field_along_track=track)
    result = gpupol.process(scene, looks=5, faraday_sign=1)
    expected = true_tec(result["faraday_azimuth"].values, result["faraday_range"].values)
    np.testing.assert_allclose(result["vertical_tec"], expected, atol=0.3)
    assert result.attrs["tec_note"] == ""
    given = {"field_along_look": 1e4, "field_along_track": 3e4, "doppler_centroid": 2000.0}
    squint = np.arcsin(299792458 / 1.27e9 * 2000 / (2 * orbits.RADIUS * orbits.RATE))
    found = gpupol.predict(rotated().assign_attrs(given), tec=1)
    assert found["field_along_look_nt"] == pytest.approx(1e4 + 3e4 * np.tan(squint), abs=1)


def test_options_replace_an_orbit_that_cannot_be_used():
    scene = gpupol.simulate_scene(shape=(64, 64), angle=8.0)
    scene = scene.assign_attrs(orbits.attrs(start_time="2024-12-14T08:00"))
    assert "--lat" in gpupol.process(scene).attrs["tec_note"]
    rate = gpupol.predict(**PLACE, frequency=1.27e9, tec=1)["angle_deg"]
    placed = gpupol.process(scene, **PLACE).attrs
    assert placed["vertical_tec_mean"] == pytest.approx(8 / rate, rel=0.02)
    assert "orbit" not in placed and "replaces the orbit" in placed["warnings"][0]


def test_a_corrected_product_gives_a_residual_and_no_tec():
    scene = rotated().assign_attrs(corrections=["faraday"])
    result = gpupol.process(scene, tec=300)
    assert "residual" in result.attrs["tec_note"]
    assert "slant_tec" not in result
    assert abs(result.attrs["angle_deg"]) < 45
    assert "residual" in gpupol.estimate(scene).attrs["warnings"][0]


def test_the_dispersive_look_term_takes_the_igrf_field():
    scene = gpupol.simulate_scene(shape=(64, 64), frequency=435e6, angle=30.0, dispersive=True)
    assert not gpupol.correct(scene, angle=30, dispersive=True).attrs["look_angle_term"]
    place = dict(start_time="2024-06-01", latitude=59, longitude=14, incidence=25, look_azimuth=80)
    placed = scene.assign_attrs(place, look_side="right")
    for given in {}, {"field_along_look": 4e4}:
        assert gpupol.correct(placed, angle=30, dispersive=True, **given).attrs["look_angle_term"]


def test_a_screen_takes_the_igrf_field_at_its_own_height():
    attrs = orbits.attrs(range_spacing=20.0, line_rate=1500.0, platform_height=700e3)
    scene = gpupol.simulate_scene(shape=(64, 32)).assign_attrs(attrs)
    result = gpupol.scintillation_apply(scene, ckl=1e32, screen_height=300e3)
    expected = orbits.ray(0.1, 0.3, height=300e3)[2]
    assert result.attrs["field_along_look_nt"] == pytest.approx(expected, rel=1e-3)


def test_focus_looks_up_the_field_and_takes_a_vertical_tec():
    echoes = gpupol.simulate_echoes(track="orbit", aperture=2e3)
    scene = gpupol.focus(echoes, tec=20)
    expected = gpupol.predict(scene, tec=20)
    assert scene.attrs["slant_tec"] == pytest.approx(expected["slant_tec"], rel=1e-3)
    assert scene.attrs["removed_angle"] == pytest.approx(expected["angle_deg"], rel=2e-3)
    flipped = gpupol.focus(echoes, slant_tec=expected["slant_tec"], faraday_sign=-1)
    assert flipped.attrs["removed_angle"] == pytest.approx(-expected["angle_deg"], rel=2e-3)
    with pytest.raises(gpupol.UsageError, match="where or when"):
        gpupol.focus(gpupol.simulate_echoes(aperture=2e3), tec=20)


def test_cells_without_data_have_no_tec_and_no_say_in_the_multiple():
    rng, shape = np.random.default_rng(1), (600, 300)
    measured = model.measure(model.ground(rng, shape), 100, snr_db=5, rng=rng)
    measured[60:], measured[:, 60:] = np.nan, np.nan
    scene = gpupol.scene(**model.channels(measured))
    result = gpupol.process(scene, predicted_angle=100, frequency=1.27e9, **PLACE)
    assert result.attrs["map_mean_deg"] == pytest.approx(100, abs=2)
    assert result.attrs["map_max_deg"] < 110
    np.testing.assert_array_equal(np.isfinite(result["vertical_tec"]), result["count"] > 0)


@pytest.mark.parametrize("options", [{}, {"estimator": "chen3", "window": 7}])
@pytest.mark.parametrize(
    ("span", "snr", "cancels"), [(102, 20, True), (20, 20, False), (0, -9, False)]
)
def test_estimate_says_when_one_angle_means_little(options, span, snr, cancels):
    rng = np.random.default_rng(2)
    angle = np.linspace(0, span, SHAPE[0])[:, None]
    measured = model.measure(model.ground(rng, SHAPE), angle, snr_db=snr, rng=rng)
    result = gpupol.estimate(gpupol.scene(**model.channels(measured)), **options)
    assert any("cancel" in warning for warning in result.attrs["warnings"]) == cancels
