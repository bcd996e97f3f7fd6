"""`correct(map=...)` puts a map on the right pixels, or says that it cannot."""

import numpy as np
import pytest
import xarray as xr

import gpupol
from tests.coordinates.conftest import true_angle
from tests.reference import model

PART = {"azimuth": slice(40, 101), "range": slice(13, 64)}


def bare(scene, **attrs):
    """As if it had been through another program, which numbers the pixels from 0."""
    return gpupol.scene(**{name.lower(): scene[name].values for name in model.CHANNELS}, **attrs)


def true_attrs(crop):
    attrs = gpupol.info(crop)
    return {
        name: attrs[name] for name in ("start_time", "line_rate", "near_range", "range_spacing")
    }


def assert_clean(result):
    assert abs(model.bickel_bates(model.matrix_of(result), (5, 5))).max() < 0.1
    assert result.attrs["warnings"] == []


@pytest.mark.parametrize("pick", [lambda m: m, lambda m: m["angle"]], ids=["result", "array"])
def test_a_scene_that_lost_its_place_is_doubted_and_one_of_the_maps_size_is_not(scene, pick):
    crop = scene.isel(PART)
    whole, own, of_bare = (pick(gpupol.process(s, looks=5)) for s in (scene, crop, bare(crop)))
    for lost in bare(crop), bare(crop, **true_attrs(scene)), bare(crop).isel(range=slice(9, None)):
        assert "same pixel" in gpupol.correct(lost, map=whole).attrs["warnings"][0]
    assert_clean(gpupol.correct(bare(crop), map=own))
    assert_clean(gpupol.correct(crop, map=of_bare))
    assert_clean(gpupol.correct(scene.isel(azimuth=slice(50)), map=whole))
    with pytest.raises(gpupol.InputError, match="cover"):
        gpupol.correct(scene.isel(PART | {"azimuth": slice(61)}), map=own)


@pytest.mark.parametrize("step", [1, 2])
def test_time_and_range_place_a_scene_that_another_program_cut(scene, step):
    crop = scene.isel(azimuth=slice(40, 101, step), range=slice(13, 64, step))
    whole, cut = gpupol.process(scene, looks=5), bare(crop, **true_attrs(crop))
    assert_clean(gpupol.correct(cut, map=whole))
    assert_clean(gpupol.correct(cut, map=whole.isel(azimuth=slice(None, None, -1))))
    inner = scene.isel(azimuth=slice(60, 90), range=slice(20, 50))
    assert_clean(gpupol.correct(inner, map=gpupol.process(cut, looks=5)))


def test_the_record_is_of_the_part_of_the_map_that_was_removed(scene):
    crop = scene.isel(azimuth=slice(100, 121), range=slice(0, 11))
    attrs = gpupol.correct(crop, map=gpupol.process(scene, looks=5)).attrs
    truth = true_angle(crop["azimuth"], crop["range"].values)
    assert attrs["removed_angle"] == pytest.approx(truth.mean(), abs=0.05)
    assert attrs["removed_angle_spread"] == pytest.approx(np.ptp(truth), abs=0.05)


def test_what_cannot_be_placed_is_refused(scene, tmp_path):
    result = gpupol.process(scene, looks=5)
    (tmp_path / "map.nc").write_bytes(b"CDF")
    each_pixel = xr.DataArray(true_angle(scene["azimuth"], scene["range"].values))
    for part, given, words in (
        (scene.isel(azimuth=[0, 1, 5, 9]), result, "unevenly spaced in azimuth"),
        (scene, tmp_path / "map.nc", "zarr result"),
        (scene.isel(azimuth=slice(None, None, -1)), each_pixel[::-1], "flipped"),
    ):
        with pytest.raises(gpupol.InputError, match=words):
            gpupol.correct(part, map=given)


def test_a_map_of_what_another_removal_left_is_doubted(scene):
    turned = gpupol.correct(scene, angle=-20)
    of_scene, of_turned = (gpupol.process(s, looks=5) for s in (scene, turned))
    assert_clean(gpupol.correct(turned.isel(PART), map=of_turned))
    assert_clean(gpupol.correct(turned, map=of_turned.drop_vars("total_angle")))
    for subject, given, left in ((turned, of_scene, 20), (scene.isel(PART), of_turned, -20)):
        result = gpupol.correct(subject, map=given)
        assert model.bickel_bates(model.matrix_of(result)) == pytest.approx(left, abs=0.1)
        assert f"about {left:.1f}° is left" in result.attrs["warnings"][0]
    unknown = scene.assign_attrs(corrections=["faraday"])
    assert "unknown rotation" in gpupol.correct(unknown, map=of_scene).attrs["warnings"][0]
