"""`process` reads its scene twice, but decodes and uploads it once where memory allows."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from gpupol.engine import Raster, Stored, Window, budget, kept
from gpupol.io.rasters.zarr_arrays import ZarrRaster
from gpupol.options.values import Pair
from tests.builders.stores import plain_zarr, rotated

SHAPE = (120, 90)
PIXELS = SHAPE[0] * SHAPE[1]
SCENE_BYTES = 32 * PIXELS


@pytest.fixture(autouse=True)
def small_blocks():
    with runtime.override(block_pixels=20 * 90, threads=2):
        yield


@pytest.fixture
def source(tmp_path):
    return plain_zarr(tmp_path / "in", rotated(SHAPE), chunks=(20, 45))


@pytest.fixture
def decoded(monkeypatch):
    """The pixels of each read."""
    areas, read = [], ZarrRaster.read_into

    def counted(self, window, out):
        areas.append(window.shape.area / 4)
        read(self, window, out)

    monkeypatch.setattr(ZarrRaster, "read_into", counted)
    return areas


@pytest.mark.parametrize(("room", "passes"), [(1, 1), (0.5, 1.5), (0, 2)])
def test_compressed_input_is_decoded_again_only_where_it_did_not_fit(
    source, tmp_path, decoded, monkeypatch, room, passes
):
    expected = gpupol.process(gpupol.open(source).load())
    decoded.clear()
    monkeypatch.setattr(budget, "cache_bytes", lambda tile: room * SCENE_BYTES)
    result = gpupol.process(gpupol.open(source))
    gpupol.write(result, tmp_path / "out")
    # Where nothing is kept, the sample for the model check is read as well.
    assert passes <= sum(decoded) / PIXELS <= passes + (1 - room) * 1.01
    xr.testing.assert_allclose(gpupol.open(tmp_path / "out")["HV"], expected["HV"], atol=1e-5)

    decoded.clear()
    result.compute()
    assert sum(decoded) == PIXELS, "what was kept is let go once the result is written"


def test_what_is_kept_stays_within_the_budget():
    with gpupol.configure(memory="1GB", threads=2):
        assert 0 < budget.cache_bytes(Pair(512, 1024)) < 1e9 - 320e6 - 2 * 512 * 1024 * 256
        assert budget.cache_bytes(Pair(2048, 1024)) <= 0


@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize(("room", "passes"), [(1, 1), (0.5, 1.5), (0, 2)])
def test_each_pixel_is_uploaded_once_if_it_fits(
    machine, gpu, source, tmp_path, monkeypatch, room, passes, lazy
):
    scene = gpupol.open(source) if lazy else gpupol.open(source).load()
    with gpupol.configure(backend="numpy"):
        expected = gpupol.process(scene, looks=30, fit="constant")["HV"].load()
    monkeypatch.setattr(gpu, "spare_device_bytes", lambda: room * SCENE_BYTES)
    activity = machine.watch()
    with gpupol.configure(backend="cuda"):
        gpupol.write(gpupol.process(scene, looks=30, fit="constant"), tmp_path / "out")
    assert passes <= sum(activity.uploads) / SCENE_BYTES <= passes + (1 - room) + 0.05
    np.testing.assert_allclose(gpupol.open(tmp_path / "out")["HV"], expected, atol=1e-4)


class Numbered(Raster):
    path, shape, grain, divisible = "", Pair(12, 12), Pair(4, 5), False
    dtype, values = np.dtype("f4"), np.arange(144.0).reshape(12, 12)

    def __init__(self):
        self.reads = np.zeros(self.shape)

    def read_into(self, window, out):
        self.reads[window.slices] += 1
        out[...] = self.values[window.slices]


edges = st.lists(st.integers(0, 12), min_size=2, max_size=2, unique=True).map(sorted)


@given(st.lists(st.tuples(edges, edges), min_size=1, max_size=8), st.sampled_from([200, 576]))
def test_any_windows_give_the_right_pixels_and_read_each_once(spans, room):
    raster = Numbered()
    with (
        runtime.override(block_pixels=20),
        mock.patch.object(budget, "cache_bytes", lambda _: room),
    ):
        source = kept(Stored({"a": raster}))
    for rows, cols in spans:
        window = Window(*rows, *cols)
        np.testing.assert_array_equal(source.load(window, {})["a"], raster.values[window.slices])
    assert raster.reads.max() == 1 or room < 576
