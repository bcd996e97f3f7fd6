"""Zarr in and out."""

import json
import shutil

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, TransposeCodec

import gpupol
from gpupol import runtime
from gpupol.engine import Window, plan_tile, tiles
from gpupol.options.values import Pair
from tests.builders.stores import plain_zarr, rotated
from tests.reference import model

LAYOUTS = {
    "v3 zstd": {},
    "v3 plain": {"compressors": None},
    "v3 checksums": {"compressors": Crc32cCodec()},
    "v3 one chunk": {"compressors": None, "chunks": (500, 500)},
    "v3 blosc": {"compressors": BloscCodec(cname="lz4")},
    "v3 sharded": {"chunks": (8, 10), "shards": (32, 20)},
    "v3 big-endian": {"compressors": None, "serializer": BytesCodec(endian="big")},
    "v3 transposed": {"compressors": None, "filters": [TransposeCodec(order=(1, 0))]},
    "v2 compressed": {"zarr_format": 2},
    "v2 plain": {"zarr_format": 2, "compressors": None},
    "v2 Fortran": {"zarr_format": 2, "compressors": None, "order": "F"},
}


def assert_holds(scene, channels):
    for name, channel in channels.items():
        np.testing.assert_array_equal(scene[name], channel.astype(np.complex64))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("block_pixels", [20, 700, 1 << 19])
def test_any_zarr_layout_is_read(tmp_path, layout, block_pixels):
    channels = rotated((35, 45))
    path = plain_zarr(tmp_path / "in", channels, **LAYOUTS[layout])
    with runtime.override(block_pixels=block_pixels):
        assert_holds(gpupol.open(path), channels)


@pytest.mark.parametrize("dtype", [">c8", "<c16"])
def test_other_complex_types_are_read(tmp_path, dtype):
    channels = {name: channel.astype(dtype) for name, channel in rotated().items()}
    assert_holds(gpupol.open(plain_zarr(tmp_path / "in", channels, 2, compressors=None)), channels)


def test_range_by_azimuth_arrays_are_turned(tmp_path):
    channels = rotated()
    turned = {name.lower(): channel.T for name, channel in channels.items()}
    path = plain_zarr(tmp_path / "in", turned, dimension_names=("range", "azimuth"))
    assert_holds(gpupol.open(path), channels)


@pytest.mark.parametrize("compressors", [None, "auto"])
def test_a_fill_value_marks_no_data(tmp_path, compressors):
    channels = rotated()
    for channel in channels.values():
        channel[:20] = -9999
    path = plain_zarr(tmp_path / "in", channels, fill_value=-9999, compressors=compressors)
    assert np.isnan(gpupol.open(path)["HV"]).sum() == 20 * 45


@pytest.mark.parametrize("compress", [False, True])
def test_plain_xarray_opens_what_process_writes(tmp_path, compress):
    channels = rotated()
    channels["HV"][3, 4] = np.nan
    with runtime.override(block_pixels=700):
        result = gpupol.process(gpupol.open(plain_zarr(tmp_path / "in", channels)))
        gpupol.write(result, tmp_path / "out", compress=compress, report=True)
    for consolidated in (None, False):
        scene = xr.open_zarr(tmp_path / "out", consolidated=consolidated)
        assert sorted(scene.data_vars) == list(model.CHANNELS)
        assert scene["HH"].dims == ("azimuth", "range")
        assert scene.attrs["gpupol_format"] == 1
        assert_holds(scene, {name: result[name].to_numpy() for name in model.CHANNELS})
    faraday = xr.open_zarr(tmp_path / "out", group="faraday")
    np.testing.assert_array_equal(faraday["azimuth"], 4.5 + 10 * np.arange(6))
    assert faraday["used"].dtype == bool
    assert all("units" in v.attrs for d in (scene, faraday) for v in d.variables.values())
    xr.testing.assert_equal(gpupol.open(tmp_path / "out"), result)


@pytest.fixture
def own_store(tmp_path):
    scene = gpupol.simulate_scene(shape=(150, 40))
    gpupol.write(scene, tmp_path / "own")
    return tmp_path / "own"


def test_a_lost_chunk_is_an_error_and_not_a_hole(own_store):
    (own_store / "VH/c/0/0").unlink()
    with pytest.raises(gpupol.InputError, match="missing, so the store is incomplete"):
        gpupol.process(gpupol.open(own_store))


def test_a_lost_map_is_an_error_and_not_a_hole(own_store):
    (own_store / "truth/angle/c/0/0").unlink()
    with pytest.raises(gpupol.InputError, match="incomplete"):
        gpupol.open(own_store)


def test_a_later_format_is_refused(own_store):
    zarr.open_group(own_store, use_consolidated=False).attrs["gpupol_format"] = 2
    with pytest.raises(gpupol.InputError, match="Upgrade gpupol"):
        gpupol.open(own_store)


def test_a_store_opens_after_it_is_moved(own_store, tmp_path):
    before = gpupol.open(own_store).load()
    xr.testing.assert_equal(gpupol.open(shutil.move(own_store, tmp_path / "a b#é%20")), before)


def test_the_users_changes_to_a_lazy_scene_are_honoured(tmp_path):
    channels = rotated()
    with runtime.override(block_pixels=700):
        scene = gpupol.open(plain_zarr(tmp_path / "in", channels))

        def angle(dataset):
            return float(gpupol.estimate(dataset, looks=1)["angle_deg"])

        truth = model.bickel_bates(model.matrix(*channels.values()))
        assert angle(scene) == pytest.approx(truth)
        assert angle(scene.rename(HV="VH", VH="HV")) == pytest.approx(-truth)
        assert angle(
            scene.assign(HV=-scene["HV"], VH=-channels["VH"] + 0 * scene["VH"])
        ) == pytest.approx(-truth)
        assert angle(scene.transpose()) == pytest.approx(truth)
        crop = model.matrix(*(channel[5:40:2, 7:] for channel in channels.values()))
        assert angle(scene.isel(azimuth=slice(5, 40, 2), range=slice(7, None))) == pytest.approx(
            model.bickel_bates(crop)
        )
        scene["HH"][:30] = np.nan
        rest = model.matrix(*(channel[30:] for channel in channels.values()))
        assert angle(scene) == pytest.approx(model.bickel_bates(rest))


def test_cropping_moves_the_metadata(tmp_path):
    scene = gpupol.scene(
        hh=np.ones((50, 40), np.complex64),
        near_range=800e3,
        range_spacing=10.0,
        line_rate=1000.0,
        start_time="2020-01-01T00:00:00Z",
    )
    attrs = gpupol.write(
        scene.isel(azimuth=slice(10, None, 2), range=slice(4, 9)), tmp_path / "out"
    )
    assert (attrs["near_range"], attrs["line_rate"]) == (800040, 500)
    assert attrs["start_time"] == "2020-01-01T00:00:00.010000Z"
    assert gpupol.write(gpupol.open(tmp_path / "out"), tmp_path / "again")["near_range"] == 800040


def test_lazy_stays_lazy_and_settings_are_left_alone():
    def explode(block):
        raise AssertionError("computed")

    before = json.dumps([dask.config.config, zarr.config.config], default=str)
    lazy = da.ones((30, 30), np.complex64).map_blocks(explode, meta=np.empty((0, 0), np.complex64))
    scene = gpupol.scene(hh=lazy, hv=lazy, vh=lazy, vv=lazy)
    assert gpupol.estimate(gpupol.correct(scene, angle=3))["estimate"].chunks
    assert json.dumps([dask.config.config, zarr.config.config], default=str) == before


def test_part_of_a_result_is_refused_as_the_whole_would_be(tmp_path):
    channels = rotated()
    scene = gpupol.open(plain_zarr(tmp_path / "in", {**channels, "VH": channels["HV"]}))
    with pytest.raises(gpupol.InputError, match="symmetrised"):
        gpupol.write(gpupol.estimate(scene)[["estimate"]], tmp_path / "out")


@given(
    shape=st.tuples(st.integers(1, 300), st.integers(1, 300)),
    grain=st.tuples(st.integers(1, 400), st.integers(1, 400)),
    pixels=st.integers(30, 5000),
    divisible=st.booleans(),
)
def test_tiles_cover_once_and_stay_bounded(shape, grain, pixels, divisible):
    with runtime.override(block_pixels=pixels):
        tile = plan_tile(Pair(*shape), Pair(*grain), divisible=divisible)
    assert tile.area <= pixels * (2 if divisible else 32)
    visits = np.zeros(shape)
    for window in tiles(shape, tile):
        visits[window.within(Window.whole(shape))] += 1
    assert (visits == 1).all()
