"""Results lie on their input's coordinates, however it was cut, labelled or laid out."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from tests.coordinates.conftest import SHAPE, true_angle
from tests.reference import model

PART = {"azimuth": slice(40, 101), "range": slice(13, 64)}


@pytest.mark.parametrize("lazy", [False, True])
def test_a_crop_and_its_result_subtract_line_for_line(scene, lazy):
    crop = (scene.chunk(37) if lazy else scene).isel(PART)
    difference = gpupol.correct(crop, angle=0).HH - crop.HH
    assert difference.shape == (61, 51)
    np.testing.assert_allclose(difference, 0, atol=1e-6)


def test_the_users_coordinates_are_kept_and_averaged_with_the_cells(scene):
    times = np.datetime64("2024-12-14T06:30", "ns") + np.arange(121) * np.timedelta64(200, "ms")
    height = np.add.outer(np.arange(121.0), np.zeros(83))
    labelled = scene.assign_coords(
        clock=("azimuth", times), height=(("azimuth", "range"), height), frame=7
    ).isel(PART)
    same = gpupol.correct(labelled, angle=3)
    xr.testing.assert_equal(same.coords.to_dataset(), labelled.coords.to_dataset())
    cells = gpupol.covariance(labelled, looks=(5, 4))
    np.testing.assert_array_equal(cells["azimuth"], np.arange(42, 100, 5))
    np.testing.assert_array_equal(cells["range"], np.arange(14.5, 60, 4))
    np.testing.assert_array_equal(cells["clock"], times[42:100:5])
    np.testing.assert_array_equal(cells["height"][:, 0], np.arange(42, 100, 5))
    assert cells["frame"] == 7


@pytest.mark.parametrize("first", [0, 13])
def test_an_axis_in_metres_is_not_thinned(scene, first):
    crop = scene.isel(range=slice(first, None))
    metres = crop.assign_coords(range=780_000 + crop["range"] * 1000)
    result = gpupol.correct(metres, angle=0)
    assert result.attrs["near_range"] == 780e3 + 1000 * first
    assert result.attrs["range_spacing"] == 1000
    np.testing.assert_array_equal(result["range"], metres["range"])


@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(1, 2), st.booleans()), min_size=1, max_size=3)
)
def test_attributes_follow_any_chain_of_cuts_and_operations(scene, cuts):
    for start, step, operate in cuts:
        scene = scene.isel(range=slice(start, None, step))
        scene = gpupol.correct(scene, angle=1) if operate else scene
    attrs, samples = gpupol.correct(scene, angle=0).attrs, scene["range"].values
    assert attrs["near_range"] == 780e3 + 1000 * samples[0]
    assert attrs["range_spacing"] == 1000 * (samples[1] - samples[0])


def test_dropping_the_numbers_does_not_move_the_attributes_twice(scene):
    result = gpupol.correct(scene.isel(PART), angle=0).reset_coords(drop=True)
    assert gpupol.info(result.isel(range=slice(2, None)))["near_range"] == 795e3


def test_a_thinned_scene_knows_it_after_writing(scene, tmp_path):
    radar = {"range_spacing": 10.0, "range_bandwidth": 14e6}
    gpupol.write(scene.assign_attrs(radar).isel(range=slice(4, None, 2)), tmp_path / "thin")
    stored = gpupol.open(tmp_path / "thin")
    assert (stored.attrs["near_range"], stored.attrs["range_spacing"]) == (780_040, 20)
    assert gpupol.correct(stored, angle=0).attrs["range_spacing"] == 20
    with pytest.raises(gpupol.InputError, match="thinned"):
        gpupol.correct(stored, angle=10, dispersive=True)


def test_the_map_of_a_crop_is_in_the_pixels_of_the_whole_scene(scene):
    result = gpupol.process(scene.isel(PART), looks=5)
    assert result["faraday_azimuth"][0] == 42
    truth = true_angle(result["faraday_azimuth"], result["faraday_range"].values)
    np.testing.assert_allclose(result["angle"], truth, atol=0.05)
    inner = scene.isel(azimuth=slice(50, 90), range=slice(20, 60))
    restored = gpupol.correct(inner, map=result)
    np.testing.assert_allclose(restored.HV, restored.VH, atol=0.02)


def test_a_crop_has_its_own_time_centre_and_removed_angle(scene):
    crop = gpupol.process(scene, looks=5).isel(azimuth=slice(100, 121), range=slice(0, 11))
    attrs = gpupol.covariance(crop).attrs
    assert attrs["start_time"].startswith("2024-12-14T06:30:20")
    assert attrs["removed_angle"] == pytest.approx(true_angle([110], [5]).item(), abs=0.05)
    # 22 s along an orbit that turns 1.06 mrad a second, from a geocentric latitude of 50°.
    assert attrs["latitude"] == pytest.approx(50.19 + np.rad2deg(22 * 1.06e-3), abs=0.15)
    assert attrs["removed_angle_spread"] == pytest.approx(0.1 * 20 + 0.05 * 10, abs=0.05)
    again = gpupol.covariance(gpupol.correct(crop, angle=0)).attrs
    assert again["removed_angle"] == pytest.approx(attrs["removed_angle"])


LAYOUTS = {
    "other dimensions": lambda s: s.rename(azimuth="y", range="x"),
    "transposed": lambda s: s.rename(azimuth="y", range="x").transpose(),
    "bare dimensions": lambda s: s.drop_vars(s.coords).rename_dims(azimuth="row", range="col"),
    "lower case": lambda s: s.rename({name: name.lower() for name in model.CHANNELS}),
    "pol array": lambda s: s.to_dataarray("pol"),
    "pol variable": lambda s: s.to_dataarray("pol").to_dataset(name="slc", promote_attrs=True),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts_give_the_same_result(scene, layout):
    expected, found = (gpupol.process(s, looks=5) for s in (scene, LAYOUTS[layout](scene)))
    for name in "HV", "angle", "vertical_tec":
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize("layout", ["transposed", "lower case"])
def test_other_layouts_are_described_and_written(scene, layout, tmp_path):
    crop = LAYOUTS[layout](scene.isel(PART))
    assert gpupol.info(crop)["near_range"] == 793e3
    for format in "polsarpro", "zarr":
        gpupol.write(crop, tmp_path / format, format=format)
        np.testing.assert_array_equal(gpupol.open(tmp_path / format).HV, scene.HV.isel(PART))
    assert gpupol.info(gpupol.open(tmp_path / "zarr"))["near_range"] == 793e3


def test_a_pol_dimension_with_no_labels_is_refused(scene):
    with pytest.raises(gpupol.InputError, match="assign_coords"):
        gpupol.estimate(scene.to_dataarray("pol").drop_vars("pol"))


@pytest.mark.parametrize("dim", ["azimuth", "range"])
def test_a_flipped_scene_gives_the_flipped_result(scene, dim):
    flip = {dim: slice(None, None, -1)}
    expected, found = gpupol.process(scene, looks=5), gpupol.process(scene.isel(flip), looks=5)
    xr.testing.assert_equal(found, expected.isel(flip))
    assert found.attrs["vertical_tec_mean"] == expected.attrs["vertical_tec_mean"]


def test_padding_is_no_data_and_moves_the_near_range(scene):
    result = gpupol.process(scene.pad(azimuth=(0, 4), range=(5, 0)), looks=5)
    assert result.attrs["near_range"] == 775e3
    assert result["HH"][:, :5].isnull().all()
    truth = true_angle(result["faraday_azimuth"], result["faraday_range"].values)
    np.testing.assert_allclose(result["angle"][:24, 1:], truth[:24, 1:], atol=0.05)


@pytest.mark.parametrize("wrap", [np.array, xr.DataArray, lambda a: xr.DataArray(a).chunk()])
def test_an_angle_may_be_a_0d_array(scene, wrap):
    found = gpupol.correct(scene, angle=wrap(7.0))
    expected = model.restore(model.matrix_of(scene), 7)
    np.testing.assert_allclose(model.matrix_of(found), expected, atol=1e-5)


class Tensor:
    """Offers nothing but DLPack, and a dtype that is not NumPy's."""

    dtype = "tensor.complex64"

    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


def test_dlpack_arrays_are_shared(scene):
    wrapped = gpupol.scene(hh=Tensor(scene.HH.values))
    assert np.shares_memory(wrapped.HH.values, scene.HH.values)


def test_warnings_reach_a_python_caller_at_their_own_line():
    noise = model.noise(np.random.default_rng(1), (64, 64, 2, 2))
    with pytest.warns(gpupol.GpupolWarning, match="no signal") as caught:
        gpupol.estimate(gpupol.scene(**model.channels(noise)))
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("chunks", [None, {}])
def test_xarray_opens_products_through_gpupol(scene, tmp_path, chunks):
    gpupol.write(scene, tmp_path / "in")
    opened = xr.open_dataset(tmp_path / "in", engine="gpupol", chunks=chunks, lines="3:50")
    np.testing.assert_array_equal(opened.HV[2:9, ::3], scene.HV[5:12, ::3])
    result = gpupol.correct(opened, angle=2)
    expected = model.restore(model.matrix_of(scene)[3:50], 2)
    np.testing.assert_allclose(model.matrix_of(result), expected, atol=1e-5)


def test_a_map_of_four_corners_is_placed_with_no_warning(scene):
    corners = {"azimuth": [0, SHAPE[0] - 1], "range": [0, SHAPE[1] - 1]}
    result = gpupol.correct(scene, map=xr.DataArray(true_angle(*corners.values()), corners))
    assert result.attrs["warnings"] == []
    np.testing.assert_allclose(result["HV"], result["VH"], atol=1e-4)


def test_an_attribute_that_is_none_survives_a_crop(scene):
    crop = scene.assign_attrs(azimuth_spacing=None).isel(azimuth=slice(10, None, 2))
    assert gpupol.correct(crop, angle=0).attrs.get("azimuth_spacing") is None
