"""Products whose rotation was already removed, and the record of that through a chain."""

import functools

import numpy as np
import pytest
import xarray as xr

import gpupol
from tests.reference import layer
from tests.reference.layer import ATTRS, CUT

SHAPE, FIELD = (512, 192), 40000
PER_TECU = np.rad2deg(layer.FARADAY * FIELD * 1e7 / 435e6**2)
PLACE = {"start_time": "2024-06-01T12:00", "latitude": 59, "longitude": 14, "incidence": 25}
PLACED = {**ATTRS, **PLACE, "look_azimuth": 80, "field_along_look": FIELD, "field_along_track": 0}
TILT = np.linspace(-1, 1, SHAPE[0])[:, None]


@functools.cache
def rotated(degrees, field=(FIELD, 0), snr_db=30):
    """The image with and without its rotation. Both have the phase advance."""
    rng, shape = np.random.default_rng(0), (SHAPE[0] + 2 * CUT, SHAPE[1])
    ground, tec = layer.ground(rng, shape), degrees / PER_TECU * FIELD / field[0]
    seen = layer.observe(ground, tec, None, field, noise=layer.noise(rng, shape, snr_db))
    return seen, layer.observe(ground, tec)


def delivered(degrees=60.0, sign=1):
    """The provider removed half a degree too little, and a tilt that is not there."""
    theirs = degrees - 0.5 + TILT
    image = layer.rotated(rotated(degrees)[0], -np.deg2rad(theirs))
    nodes = {"provider_azimuth": [0, SHAPE[0] - 1], "provider_range": [0, SHAPE[1] - 1]}
    angle = xr.DataArray(sign * theirs[[0, -1]] * np.ones(2), nodes)
    scene = gpupol.scene(**layer.channels(image), **PLACED, corrections=["faraday"])
    return scene.assign(provider_angle=angle)


def error_db(result, clean):
    part = np.s_[:, 40:-40, 20:-20]
    found = np.array([result[name] for name in ("HH", "HV", "VH", "VV")])
    return 10 * np.log10(np.sum(abs(found - clean)[part] ** 2) / np.sum(abs(clean[part]) ** 2))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_corrected_product_gives_the_total_angle_and_tec_and_loses_its_dispersion(sign):
    result = gpupol.process(delivered(200.0, sign).assign_attrs(shell_height=300e3))
    attrs = result.attrs
    assert attrs["provider_sign_confirmed"] and attrs["provider_sign"] == sign
    assert attrs["angle_deg"] == pytest.approx(0.5, abs=0.1)
    assert [attrs["total_angle_deg"], attrs["removed_angle"]] == pytest.approx([200, 200], abs=0.1)
    np.testing.assert_allclose(result["total_angle"], 200, atol=0.15)
    np.testing.assert_allclose(result["slant_tec"], 200 / PER_TECU, rtol=2e-3)
    assert attrs["shell_height_m"] == 300e3 and attrs["dispersive"]
    single = gpupol.process(delivered(200.0, sign), dispersive=False)
    assert error_db(result, rotated(200.0)[1]) < error_db(single, rotated(200.0)[1]) - 2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_multiple_of_90_degrees_that_the_provider_missed_is_removed(sign):
    scene = gpupol.correct(delivered(200.0), angle=-180).drop_attrs(deep=False)
    scene["provider_angle"] = sign * (scene["provider_angle"] - 180)
    result = gpupol.process(scene.assign_attrs(PLACED, corrections=["faraday"]))
    assert [result.angle_deg, result.total_angle_deg] == pytest.approx([180.5, 200], abs=0.1)
    assert result.provider_sign == sign
    assert any("left 180° in the product" in warning for warning in result.warnings)


def test_a_matrix_cannot_confirm_the_sign():
    result = gpupol.process(gpupol.covariance(delivered(), matrix="C4", looks=8))
    assert any("cannot confirm the sign" in warning for warning in result.warnings)


@pytest.mark.parametrize("format", ["zarr", "polsarpro"])
@pytest.mark.parametrize("step", [None, "correct", "process"])
def test_the_total_angle_survives_crops_and_formats(step, format, tmp_path):
    scene = delivered().assign_attrs(provider_sign=1).isel(azimuth=slice(200, None))
    if step == "correct":
        scene = gpupol.correct(scene, angle=-59.5)
    elif step:
        scene = gpupol.process(scene, subbands=False, dispersive=False)
    gpupol.write(scene, tmp_path / "out", format=format)
    crop = gpupol.open(tmp_path / "out", lines="212:")
    result = gpupol.process(crop, subbands=False, dispersive=False)
    np.testing.assert_allclose(result["total_angle"], 60, atol=0.15)
    assert result.provider_angle_deg == pytest.approx(59.5 + TILT[412:].mean(), abs=0.01)
    assert result.slant_tec_mean == pytest.approx(60 / PER_TECU, rel=3e-3)


def test_correct_removes_the_dispersion_that_the_provider_left():
    result = gpupol.correct(delivered(200.0, -1), dispersive=True)
    assert result.attrs["removed_dispersion"] == pytest.approx(199.5)


def test_a_sign_that_the_sub_bands_cannot_confirm_is_said_to_be_so():
    scene = delivered(2.0)
    result = gpupol.process(scene, phase=True)
    assert result.attrs["provider_sign_confirmed"] is False and not result.attrs["phase_corrected"]
    assert any("cannot confirm the sign" in warning for warning in result.attrs["warnings"])
    assert result.attrs["total_angle_deg"] == pytest.approx(2, abs=0.1)
    assert gpupol.process(scene.assign_attrs(provider_sign=1), phase=True).attrs["phase_corrected"]


@pytest.mark.parametrize(
    ("steps", "subbands"),
    [([-59.5], None), ([-20, -39.5], False), ([-80, 30], None), ([12], False)],
)
def test_the_record_stays_true_through_any_chain(steps, subbands, tmp_path):
    scene = delivered()
    for angle in steps:
        scene = gpupol.correct(scene, angle=angle)
    gpupol.write(scene, tmp_path / "out")
    attrs = gpupol.process(gpupol.open(tmp_path / "out"), subbands=subbands).attrs
    assert attrs["map_mean_deg"] == pytest.approx(0.5 - sum(steps), abs=0.1)
    assert attrs["removed_angle"] == pytest.approx(60, abs=0.1)
    assert attrs["slant_tec_mean"] == pytest.approx(60 / PER_TECU, rel=3e-3)


def test_our_own_removal_can_be_undone_and_a_lost_pattern_gives_no_tec():
    scene = gpupol.scene(**layer.channels(rotated(60.0)[0]), **PLACED)
    undone = gpupol.correct(gpupol.correct(scene, angle=70), angle=-70)
    assert undone.attrs["corrections"] == []
    first = gpupol.process(scene, dispersive=False)
    again = gpupol.process(gpupol.correct(first, angle=-60), subbands=False).attrs
    assert again["angle_deg"] == pytest.approx(60, abs=0.1)
    assert "lacks the map" in again["tec_note"]
    np.testing.assert_allclose(gpupol.process(first)["slant_tec"], first["slant_tec"], rtol=1e-3)


def test_a_map_of_another_acquisition_is_doubted_and_one_of_the_whole_serves_a_crop():
    scene = gpupol.simulate_scene(shape=(200, 120), angle=(10, 3, 2)).assign_attrs(PLACE)
    result = gpupol.process(scene)
    part = {"azimuth": slice(90, 180), "range": slice(30, 100)}
    crop = gpupol.correct(scene.isel(part), map=result)
    np.testing.assert_allclose(crop["HV"], result["HV"].isel(part), atol=1e-4)
    own = gpupol.process(scene.isel(part))
    again = gpupol.correct(scene.isel(part), map=own)
    np.testing.assert_allclose(again["HV"], own["HV"], atol=1e-4)
    assert crop.attrs["warnings"] == again.attrs["warnings"] == []
    for change in {"start_time": "2024-06-01T12:00:20"}, {"near_range": 9e5}:
        other = gpupol.correct(scene.assign_attrs(change), map=result)
        assert "another acquisition" in other.attrs["warnings"][0]
    calibrated = result.assign_attrs(corrections=["faraday", "distortion"])
    assert "still has it" in gpupol.correct(scene, map=calibrated).attrs["warnings"][0]

    grid = {"epsg": 32643, "origin": [5e5, 3e5], "step": [-10.0, 10.0]}
    geocoded, mapped = (each.assign_attrs(map_grid=grid) for each in (scene, result))
    assert gpupol.correct(geocoded.isel(part), map=mapped).attrs["warnings"] == []
    shifted = scene.assign_attrs(map_grid={**grid, "origin": [5e5, 301500]})
    assert "map grid" in gpupol.correct(shifted, map=mapped).attrs["warnings"][0]


@pytest.mark.parametrize(
    ("look", "options", "removed"),
    [(1760, {}, True), (1760, {"tec": 60}, True), (20, {"tec": 60}, True), (20, {}, False)],
)
def test_at_the_equator_the_term_along_the_track_takes_any_tec(look, options, removed):
    seen, clean = rotated(67 * PER_TECU * look / FIELD, (look, 21000), 60)
    attrs = {**PLACED, "field_along_look": look, "field_along_track": 21000}
    result = gpupol.process(gpupol.scene(**layer.channels(seen), **attrs), **options)
    assert result.attrs["dispersive"] == removed
    assert (error_db(result, clean) < -45) == removed
    assert any("Give the TEC" in warning for warning in result.attrs["warnings"]) != removed
