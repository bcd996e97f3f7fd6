"""What a Dataset says of where its pixels are survives a store."""

import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from gpupol.engine import source_of
from gpupol.engine.foreign import FromDask
from tests.builders.stores import on_a_map, plain_zarr, rotated


@pytest.fixture
def scene(tmp_path):
    return gpupol.open(plain_zarr(tmp_path / "in"))


def test_the_users_coordinates_come_back(scene, tmp_path):
    seconds = np.arange(67).astype("timedelta64[s]").astype("timedelta64[ns]")
    labelled = scene.assign_coords(
        range=("range", 8e5 + 10.0 * np.arange(45), {"units": "m"}),
        time=("azimuth", np.datetime64("2026-01-05T09:30:00.000000001") + seconds),
        elapsed=("azimuth", seconds),
        height=(("azimuth", "range"), np.arange(67 * 45.0).reshape(67, 45)),
        site="Río Branco",
    ).isel(azimuth=slice(7, 60, 2), range=slice(3, None))
    gpupol.write(labelled, tmp_path / "out")
    for opened in (gpupol.open(tmp_path / "out"), xr.open_zarr(tmp_path / "out")):
        assert sorted(opened.data_vars) == ["HH", "HV", "VH", "VV"]
        for name, coord in labelled.coords.items():
            np.testing.assert_array_equal(opened.coords[name], coord, err_msg=name)
    np.testing.assert_array_equal(np.diff(gpupol.open(tmp_path / "out")["line_number"]), 2)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_result_saved_by_xarray_keeps_its_map(scene, tmp_path, zarr_format):
    result = gpupol.process(scene)
    result.to_zarr(tmp_path / "out", consolidated=False, zarr_format=zarr_format)
    opened = gpupol.open(tmp_path / "out")
    xr.testing.assert_equal(opened, result)
    assert opened["used"].dtype == bool
    xr.testing.assert_allclose(gpupol.correct(scene, map=tmp_path / "out")["HV"], result["HV"])


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # in rioxarray
def test_a_geocoded_result_is_placed_by_rioxarray(tmp_path):
    scene = on_a_map(rotated((60, 45))).isel(azimuth=slice(10, None))
    result = gpupol.process(scene.assign_coords(frequency="L"), looks=5)
    gpupol.write(result, tmp_path / "out")
    for group, name, size in ((None, "HH", 10), ("faraday", "angle", 50)):
        layer = xr.open_zarr(tmp_path / "out", group=group, decode_coords="all")[name]
        assert layer.dims == ("y", "x")
        assert pyproj.CRS(layer.rio.crs).to_epsg() == 32633
        assert tuple(layer.rio.transform())[:6] == (size, 0, 500_000, 0, -size, 4_999_900)
        assert layer.rio.bounds() == (500_000, 4_999_400, 500_450, 4_999_900)
    xr.testing.assert_equal(gpupol.open(tmp_path / "out"), result)


indexers = st.slices(30) | st.permutations(range(6)).map(
    lambda order: [5 * chunk + k for chunk in order for k in range(5)]
)


@given(st.lists(st.fixed_dictionaries({}, optional={"azimuth": indexers}), max_size=1), st.data())
def test_any_selection_of_a_lazy_scene_gives_the_pixels_selected(tmp_path_factory, first, data):
    channels = {"HH": rotated((30, 30))["HH"]}
    store = plain_zarr(tmp_path_factory.mktemp("cut") / "in", channels, chunks=(5, 5))
    with runtime.override(block_pixels=25):
        lazy, loaded = (
            gpupol.open(store),
            xr.Dataset({"HH": (("azimuth", "range"), channels["HH"])}),
        )
    edges = sorted(data.draw(st.lists(st.integers(0, 30), min_size=2, max_size=2, unique=True)))
    for selection in (*first, {"range": slice(*edges)}):
        lazy, loaded = lazy.isel(selection), loaded.isel(selection)
    if loaded["HH"].size:
        source = source_of(lazy, ["HH"])
        assert first or not isinstance(source, FromDask)
        again = gpupol.engine.to_dataset(source, {"HH": {}}, {})
        np.testing.assert_array_equal(again["HH"], loaded["HH"])


@pytest.mark.filterwarnings("ignore:Use `@` matmul")
def test_a_geocoded_store_is_reprojected_or_cut_by_rioxarray_and_comes_back(tmp_path):
    scene = on_a_map(rotated((60, 45))).isel(azimuth=slice(10, None))
    gpupol.write(scene, tmp_path / "out")
    stored = xr.open_zarr(tmp_path / "out", decode_coords="all").load()
    cut = gpupol.correct(stored.isel(y=slice(5, 9), x=slice(3, None, 2)), angle=0)
    np.testing.assert_array_equal(cut["line_number"], [15, 16, 17, 18])
    np.testing.assert_array_equal(cut["range"], np.arange(3, 45, 2))

    warped = stored.rio.reproject(32634, shape=(40, 30), nodata=np.nan)
    gpupol.write(gpupol.estimate(warped, looks=5), tmp_path / "map.tif", format="geotiff")
    with rioxarray.open_rasterio(tmp_path / "map.tif") as cells:
        assert cells.rio.crs.to_epsg() == 32634
        assert cells.rio.bounds() == pytest.approx(warped.rio.bounds(), abs=1e-3)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")
def test_a_geocoded_store_of_one_row_is_placed(tmp_path):
    result = gpupol.process(on_a_map(rotated((60, 45))), looks=(60, 5))
    gpupol.write(result.isel(azimuth=slice(7, 8)), tmp_path / "out")
    for group, south, north in ((None, 4_999_920, 4_999_930), ("faraday", 4_999_400, 5_000_000)):
        stored = xr.open_zarr(tmp_path / "out", group=group, decode_coords="all")
        assert stored.rio.bounds() == (500_000, south, 500_450, north)


def test_channels_that_could_not_be_opened_are_not_written(scene, tmp_path):
    for odd in scene.isel(azimuth=3), scene.expand_dims(time=2), scene.isel(range=slice(0)):
        with pytest.raises(gpupol.UsageError, match="must be 2-D"):
            gpupol.write(odd, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_text_and_times_do_not_stop_an_export(scene, tmp_path):
    labelled = scene.assign_coords(site="Río Branco", time=np.datetime64("2026-01-05", "ns"))
    result = gpupol.process(labelled)
    gpupol.write(result, tmp_path / "out", format="polsarpro")
    np.testing.assert_array_equal(gpupol.open(tmp_path / "out")["angle"], result["angle"])
