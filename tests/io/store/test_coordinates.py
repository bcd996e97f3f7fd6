"""What a Dataset says of where its pixels are survives a store."""

import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401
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
