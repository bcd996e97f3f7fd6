"""Stored bytes become the right pixels on every backend, however they are laid out and masked."""

import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from gpupol.engine import Stored, Window
from gpupol.io.rasters.combined import Cartesian, Polar
from gpupol.io.rasters.hdf5_datasets import Hdf5Raster
from gpupol.io.rasters.no_data import ValidSpans, ValidWhere, marked_by
from gpupol.io.rasters.raw import RawRaster
from gpupol.io.rasters.tiff import open_tiff
from gpupol.options.values import Pair

SHAPE = Pair(37, 45)
WINDOWS = [
    Window.whole(SHAPE),
    Window(3, 35, 1, 44),
    Window(15, 18, 14, 19),
    Window(36, 37, 44, 45),
]
NUMBERS = ["<f2", ">f2", "<f4", ">f4", "<f8", ">f8", "i1", "u1", "<i2", ">i2", "<u2", ">i4", "<u4"]
GZIP = {"chunks": (16, 16), "compression": "gzip", "shuffle": True}


def pair_of(number):
    return np.dtype([("r", number), ("i", number)])


def numbers(number, parts=2, seed=0):
    low = 0 if np.dtype(number).kind == "u" else -120
    return np.random.default_rng(seed).uniform(low, 120, (*SHAPE, parts)).astype(number)


def as_complex(parts):
    return parts.astype(np.float32).view(np.complex64)[..., 0]


def assert_loads(backend, raster, expected, windows=WINDOWS, rtol=0):
    source = Stored({"a": raster})
    for window in windows:
        with backend.task():
            for block in (source.load(window, {}), source.read(window, {})):
                found = backend.download(block["a"])
                np.testing.assert_allclose(found, expected[window.slices], rtol, strict=True)


def raw(path, values):
    values.tofile(path)
    return RawRaster(str(path), Pair(*values.shape), values.dtype)


def hdf5(path, values, table=None, **layout):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=values, **layout)
    with h5py.File(path) as file:
        return Hdf5Raster(file["a"], table)


@pytest.mark.parametrize("number", NUMBERS)
def test_every_number_type(backend, tmp_path, number):
    parts = numbers(number)
    pairs = parts.view(pair_of(number))[..., 0]
    assert_loads(backend, raw(tmp_path / "pairs", pairs), as_complex(parts))
    assert_loads(backend, raw(tmp_path / "real", parts[..., 0]), parts[..., 0].astype("f4"))
    assert_loads(backend, hdf5(tmp_path / "a.h5", pairs, **GZIP), as_complex(parts))


def test_every_float16_is_widened_exactly(backend, tmp_path):
    halves = np.arange(1 << 16, dtype="<u2").view("<f2").reshape(128, 512)
    with np.errstate(invalid="ignore"):
        expected = halves.astype(np.float32)
    assert_loads(backend, raw(tmp_path / "a", halves), expected, [Window.whole(halves.shape)])


@pytest.mark.parametrize("backend", ["cpu", "numpy"], indirect=True)
@given(data=st.data())
def test_any_window_of_interleaved_lines_with_a_prefix(backend, tmp_path, data):
    number, bands = data.draw(st.sampled_from(NUMBERS)), data.draw(st.integers(1, 3))
    prefix, band = data.draw(st.integers(0, 9)), data.draw(st.integers(0, bands - 1))
    top, left = (data.draw(st.integers(0, length - 1)) for length in SHAPE)
    window = Window(
        top, data.draw(st.integers(top + 1, 37)), left, data.draw(st.integers(left + 1, 45))
    )
    parts, size = numbers(number, 2 * bands), pair_of(number).itemsize
    lines = np.pad(parts.view(np.uint8).reshape(37, -1), ((0, 0), (prefix, 0)))
    lines.tofile(path := tmp_path / "a")
    layout = prefix + band * size, lines.shape[1], bands * size
    raster = RawRaster(str(path), SHAPE, pair_of(number), *layout)
    assert_loads(backend, raster, as_complex(parts[..., 2 * band :][..., :2].copy()), [window])


def test_chunks_that_are_absent_or_skipped_a_filter(backend, tmp_path):
    values = as_complex(numbers("f4"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        image = file.create_dataset("a", SHAPE, "c8", fillvalue=np.complex64(3 - 1j), **GZIP)
        image[16:] = values[16:]
        image.id.write_direct_chunk((0, 0), zlib.compress(values[:16, :16].tobytes()), 0b01)
        image.id.write_direct_chunk((0, 16), values[:16, 16:32].tobytes(), 0b11)
    values[:16, 32:] = 3 - 1j
    with h5py.File(tmp_path / "a.h5") as file:
        assert_loads(backend, Hdf5Raster(file["a"]), values)


def test_other_types_keep_their_precision(backend, tmp_path):
    times = 1e9 + numbers("f8")[..., 0]
    assert_loads(backend, hdf5(tmp_path / "a.h5", times, **GZIP), times)


def test_codes_are_looked_up(backend, tmp_path):
    codes, table = numbers("u2"), np.linspace(-3, 3, 100, dtype="f4")
    raster = hdf5(tmp_path / "a.h5", codes.view(pair_of("u2"))[..., 0], table, **GZIP)
    assert_loads(backend, raster, as_complex(np.append(table, [np.nan] * 20)[codes]))


@pytest.mark.parametrize("polar", [False, True])
def test_masks_nest_around_and_inside_a_pair_of_planes(backend, tmp_path, polar):
    first, second = np.moveaxis(numbers("f4") / 40, -1, 0).copy()
    first[5, 7] = second[30, 2] = -9999
    valid = (numbers("u1", seed=1)[..., 0] > 5).astype("u1")
    spans = np.tile([[30, 42], [2, 20]], (37, 1, 1)) + np.arange(37)[:, None, None] % 3
    planes = [marked_by(raw(tmp_path / n, v), -9999) for n, v in (("a", first), ("b", second))]
    raster = Polar(*planes) if polar else Cartesian(*planes, (1, -1))
    raster = ValidSpans(ValidWhere(raster, hdf5(tmp_path / "m.h5", valid, **GZIP)), spans)
    raster = ValidWhere(raster, raw(tmp_path / "m", valid[::-1]))

    expected = first * np.exp(1j * second.astype(float)) if polar else first - 1j * second
    inside = (spans[..., :1] <= np.arange(45)) & (np.arange(45) < spans[..., 1:])
    kept = inside.any(axis=1) & (valid * valid[::-1] > 0) & (first != -9999) & (second != -9999)
    assert_loads(backend, raster, np.where(kept, expected, np.nan).astype("c8"), rtol=1e-6)


@pytest.mark.parametrize("compression", ["zlib", "zstd", "lzw", None])
def test_interleaved_tiff_bands_with_a_tile_left_out(backend, tmp_path, compression):
    bands = numbers(">f4", 3)
    tiles = [bands[i : i + 16, j : j + 16] for i in (0, 16, 32) for j in (0, 16, 32)]
    options = {"tile": (16, 16), "compression": compression, "byteorder": ">", "photometric": "rgb"}
    tiles[1] = None
    tifffile.imwrite(tmp_path / "a.tif", iter(tiles), shape=bands.shape, dtype="f4", **options)
    bands[:16, 16:32] = np.nan
    for number, raster in enumerate(open_tiff(tmp_path / "a.tif").bands):
        assert_loads(backend, raster, bands[..., number].astype("f4"))


TRUNCATED_UNDER_A_MAP = """
import os, sys, numpy as np, gpupol
from gpupol.engine import Stored, each_block
from gpupol.io.rasters.raw import RawRaster
from gpupol.options.values import Pair

def cut_then_read(window, block):
    os.truncate(sys.argv[1], 8)
    block["a"].sum()
    os.truncate(sys.argv[1], int(sys.argv[2]))

source = Stored({"a": RawRaster(sys.argv[1], Pair(64, 512), np.dtype("c8"))})
try:
    each_block(source, cut_then_read, "read")
except gpupol.InputError as error:
    print(error)
"""


@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
@pytest.mark.parametrize(("size", "cause"), [(8, "truncated while"), (1 << 20, "was rewritten")])
def test_a_file_cut_short_under_its_map_is_an_error_and_no_crash(backend, tmp_path, size, cause):
    np.ones((64, 512), "c8").tofile(tmp_path / "a")
    command = [sys.executable, "-c", TRUNCATED_UNDER_A_MAP, tmp_path / "a", str(size)]
    printed = subprocess.check_output(command, text=True, env={"GPUPOL_BACKEND": "cpu"})
    assert cause in printed
