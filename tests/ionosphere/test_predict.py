"""Geometry, the field and `predict`."""

import logging
from datetime import datetime

import numpy as np
import pytest
from scipy import constants

import gpupol
from gpupol.geometry import wgs84
from gpupol.ionosphere.field import central_field, rotation_per_phase
from gpupol.ionosphere.ionex import read_ionex
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata
from tests.reference import orbits

JI = {"time": "2014-11-15", "lat": 20.104, "lon": 105.8266, "incidence": 34.38, "frequency": 1.27e9}
POINT = {**JI, "look_azimuth": 90}


def blank(attrs, shape=(101, 81)):
    ones = np.ones(shape, np.complex64)
    return gpupol.scene(hh=ones, hv=ones, vh=ones, vv=ones).assign_attrs(attrs)


@pytest.mark.parametrize("look_azimuth", [90, 270])
def test_the_rate_is_that_of_ji(look_azimuth):
    found = gpupol.predict(**JI, look_azimuth=look_azimuth, tec=1)
    assert found["degrees_per_slant_tecu"] == pytest.approx(0.1234, rel=0.07)


def test_delay_and_phase_follow_the_textbook(cli):
    place = ["--time", "2020-01-01", "--lat", 0, "--lon", 0, "--incidence", 0, "--look-azimuth", 0]
    found = cli("predict", *place, "--frequency", 435e6, "--tec", 10, "--json").json
    assert found["slant_tec"] == pytest.approx(10)
    assert found["range_delay_m"] == pytest.approx(40.31e17 / 435e6**2, rel=1e-4)
    assert found["phase_advance_rad"] == pytest.approx(8.448e-7 * 1e17 / 435e6, rel=1e-3)


def test_the_orbit_is_interpolated_to_a_metre():
    seconds, attrs = np.linspace(-60, 120, 37), orbits.attrs()
    found = wgs84.orbit_state(attrs["orbit"], Metadata(attrs).geometry.start_time, seconds)
    np.testing.assert_allclose(found, orbits.state(seconds, 50, 10), atol=0.1, rtol=0)


@pytest.mark.parametrize(("lat", "lon"), [(50, 10), (-35, 178.5), (89.4, -60)])
def test_a_scene_matches_plain_geometry(lat, lon):
    attrs = orbits.attrs(lat, lon, faraday_sign=-1)
    found = gpupol.predict(blank(attrs), tec=20)
    *place, look, track, secant = orbits.ray(50, 40, lat, lon)
    assert [found["pierce_latitude"], found["pierce_longitude"]] == pytest.approx(place, abs=1e-3)
    assert found["slant_tec"] == pytest.approx(20 * secant, rel=1e-4)
    angle = -np.rad2deg(23648 * look * 1e-9 * 20e16 * secant / 1.27e9**2)
    assert found["angle_deg"] == pytest.approx(angle, rel=1e-3)
    assert found["warnings"] == []
    assert central_field(Metadata(attrs), Pair(101, 81))[:2] == pytest.approx((look, track), abs=20)


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_centre_attributes_stand_in_for_the_orbit(side):
    attrs = orbits.attrs(look_side=side)
    seen = wgs84.sight(Metadata(attrs), [0], [0])
    centre = {**attrs, **wgs84.place_attrs(seen.ground[0, 0], seen.antenna[0, 0]), "orbit": None}
    field, other = (central_field(Metadata(each), Pair(1, 1)) for each in (attrs, centre))
    assert other[:2] == pytest.approx(field[:2], abs=200)
    assert other[2:] == pytest.approx(field[2:], abs=0.5)
    # In central Europe the field dips steeply, and points north, along this track.
    assert field.dip == pytest.approx(65, abs=3)
    assert abs(field.azimuth) < 6


@pytest.mark.parametrize("side", [1, -1])
def test_the_fields_azimuth_runs_from_the_track_towards_the_look(side):
    """Over central Europe the field points north. Flying east, that is to the left."""
    place = {"start_time": "2024-06-01", "latitude": 50, "longitude": 10, "incidence": 25}
    look = {"look_azimuth": 90 + 90 * side, "look_side": "right" if side > 0 else "left"}
    field = central_field(Metadata(place | look), Pair(1, 1))
    assert field.azimuth == pytest.approx(-90 * side, abs=6)


def test_phase_and_rotation_are_linked_by_the_electrons_charge_and_mass():
    expected = constants.e * 5e-5 / (4 * np.pi * constants.m_e * 435e6)
    assert rotation_per_phase(Metadata({}), 50000, 435e6) == pytest.approx(expected, rel=1e-7)


def test_the_pole_itself_has_a_field():
    found = gpupol.predict(**POINT | {"lat": 90, "incidence": 0}, tec=1)
    assert found["field_along_look_nt"] == pytest.approx(49000, rel=0.03)


def test_a_real_product_is_placed_by_its_orbit(palsar_chip):
    scene = gpupol.open(palsar_chip)
    assert scene.attrs["latitude"] == pytest.approx(-9.713, abs=0.01)
    assert scene.attrs["platform_height"] == pytest.approx(700e3, abs=10e3)
    assert gpupol.predict(scene, tec=1)["field_along_look_nt"] == pytest.approx(2070, rel=0.03)


def test_an_assumed_sign_is_reported():
    scene = blank(orbits.attrs())
    assumed, given = gpupol.predict(scene, tec=9), gpupol.predict(scene, tec=9, faraday_sign=-1)
    assert "--faraday-sign" in assumed["warnings"][0]
    assert (assumed["sign_assumed"], given["sign_assumed"]) == (True, False)
    assert given["angle_deg"] == -assumed["angle_deg"]


def test_the_climatology_follows_the_sun():
    def tec(hour, flux):
        return gpupol.predict(**POINT | {"time": f"2014-11-15T{hour}:00"}, iri=flux)["vertical_tec"]

    noon = tec("06", 160)
    assert 40 < noon < 120
    assert tec("21", 160) < noon / 3
    assert tec("06", 70) < noon / 1.5
    assert logging.raiseExceptions


def test_the_climatology_is_the_sum_of_iris_profile():
    library = pytest.importorskip("PyIRI.main_library")
    import PyIRI

    # Before 0.1.7 a sign in this index differed from that in IRI's Fortran, and it gave 24.7.
    assert library.F107_2_IG12(70) < 5
    overhead = POINT | {"time": "2014-11-15T06:00", "incidence": 0}
    kilometres = np.arange(62.5, 700, 5)
    place = (np.array([value]) for value in (6.0, JI["lon"], JI["lat"]))
    density = library.IRI_density_1day(2014, 11, 15, *place, kilometres, 160, PyIRI.coeff_dir)[-1]
    found = gpupol.predict(**overhead, iri=160)["vertical_tec"]
    assert found == pytest.approx(density.sum() * 5e3 / 1e16, rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tec": None}, "needs the TEC"),
        ({"iri": 100}, "only one"),
        ({"tec": -1}, "`tec`"),
        ({"lat": 91}, "`lat`"),
        ({"lon": None}, "or else `lon`"),
        ({"time": "noon"}, "ISO 8601"),
        ({"time": "2031-01-01"}, "IGRF-14"),
        ({"shell_height": 350}, "`shell_height`"),
        ({"faraday_sign": 0}, "`faraday_sign`"),
        ({"scene": blank(orbits.attrs())}, "no orbit"),
    ],
)
def test_bad_options_are_refused(changes, message):
    with pytest.raises(gpupol.GpupolError, match=message):
        gpupol.predict(**{**POINT, "tec": 10, **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start_time": "2024-12-14T08:00"}, "does not cover"),
        ({"near_range": 1e5}, "do not reach"),
        ({"orbit": {"epoch": "2024-12-14"}}, "cannot be used"),
        ({"orbit": None}, "Give `lat`"),
    ],
)
def test_a_bad_orbit_is_refused(changes, message):
    with pytest.raises(gpupol.InputError, match=message):
        gpupol.predict(blank(orbits.attrs(**changes)), tec=1)


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("spinifex/codg0080.20i.Z", "2020-01-08"),
        ("spinifex/casg0010.99i.Z", "1999-01-01"),
        ("spinifex/IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz", "2024-12-14"),
    ],
)
def test_real_maps_are_read_at_their_own_pierce_point(cli, data, name, day):
    place = ["--lat", 0, "--lon", 179, "--incidence", 30, "--look-azimuth", 270, "--json"]
    options = ["--ionex", data / name, "--frequency", 435e6, *place]
    found = cli("predict", "--time", f"{day}T05:10", *options).json

    maps, radius = read_ionex([data / name]), 6378137.0
    zenith = np.arcsin(0.5 * radius / (radius + maps.shell_height))
    beyond_dateline = 179 + 30 - np.rad2deg(zenith) - 360
    expected = maps.vertical_tec(datetime.fromisoformat(f"{day}T05:10Z"), 0.0, beyond_dateline)
    assert found["vertical_tec"] == pytest.approx(float(expected), rel=1e-4)
    assert found["slant_tec"] == pytest.approx(float(expected) / np.cos(zenith), rel=1e-4)
    with pytest.raises(gpupol.InputError):
        gpupol.predict(**POINT, ionex=data / name)


def test_process_takes_its_prediction_from_maps(data, tmp_path):
    path = data / "spinifex/IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz"
    scene = gpupol.simulate_scene(shape=(64, 64)).assign_attrs(orbits.attrs())
    gpupol.write(gpupol.process(scene, ionex=path), tmp_path / "out.zarr")
    stored = gpupol.open(tmp_path / "out.zarr")
    assert stored.attrs["predicted_angle_deg"] == gpupol.predict(scene, ionex=path)["angle_deg"]
    assert stored["vertical_tec"].attrs["units"] == "TECU"


@pytest.mark.parametrize("start", ["2024-12-14T08:00", "2024-12-14T06:32:20"])
def test_options_replace_an_orbit_that_misses_all_or_part_of_the_scene(start):
    scene = blank(orbits.attrs(start_time=start))
    with pytest.raises(gpupol.InputError, match=r"does not cover.*`lat`"):
        gpupol.predict(scene, tec=10)
    expected = gpupol.predict(**POINT, tec=10)["angle_deg"]
    found = gpupol.predict(scene, **POINT, tec=10)
    assert found["angle_deg"] == pytest.approx(expected)
    assert "replaces the orbit" in found["warnings"][0]
