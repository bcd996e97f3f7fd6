"""TIFFs as GDAL writes them, where tifffile alone would misread or refuse them."""

import numpy as np
import pytest
import rasterio

from gpupol.engine import Window
from gpupol.io.rasters.tiff import open_tiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
STRIPS = {"blockysize": 4}


def assert_read_back(path, bands, **options):
    count, height, width = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, **options) as tiff:
        tiff.write(bands)
    for raster, expected in zip(open_tiff(path).bands, bands, strict=True):
        found = np.empty_like(expected)
        raster.read_into(Window(0, height, 0, width), found)
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("missing", [slice(None), 1], ids=["all bands", "one band"])
@pytest.mark.parametrize(("layout", "width"), [(TILES, 29), (STRIPS, 29), (STRIPS, 4)])
def test_nan_survives_lerc(tmp_path, layout, width, missing, interleave):
    bands = np.random.default_rng(0).random((4, 37, width), np.float32)
    bands[missing, :5, :3] = bands[missing, -1, -1] = bands[missing, 16:32, :16] = np.nan
    options = {"compress": "lerc_zstd", "interleave": interleave, **layout}
    assert_read_back(tmp_path / "a.tif", bands, dtype="float32", **options)


@pytest.mark.parametrize("endianness", ["little", "big"])
@pytest.mark.parametrize("dtype", ["complex64", "complex_int16", "float32"])
@pytest.mark.parametrize(("layout", "compress"), [(TILES, "deflate"), (STRIPS, "lzw")])
def test_predictor_2(tmp_path, layout, compress, dtype, endianness):
    bands = np.random.default_rng(0).integers(-30000, 30000, (1, 37, 58)).astype(np.float32)
    bands = bands if dtype == "float32" else bands.view(np.complex64)
    options = {"compress": compress, "predictor": 2, "endianness": endianness, **layout}
    assert_read_back(tmp_path / "a.tif", bands, dtype=dtype, **options)


@pytest.mark.parametrize("compress", ["lerc", "packbits", "zstd", "none"])
@pytest.mark.parametrize("layout", [TILES, STRIPS], ids=["tiles", "strips"])
def test_interleaved_integers(tmp_path, layout, compress):
    bands = np.random.default_rng(0).integers(-30000, 30000, (2, 37, 29)).astype(np.float32)
    assert_read_back(tmp_path / "a.tif", bands, dtype="int16", compress=compress, **layout)


@pytest.mark.parametrize("compress", ["deflate", "none"])
def test_complex_integers(tmp_path, compress):
    bands = np.random.default_rng(0).integers(-30000, 30000, (2, 37, 58)).astype("f4").view("c8")
    options = {"dtype": "complex_int16", "compress": compress, "endianness": "big", **TILES}
    assert_read_back(tmp_path / "a.tif", bands, **options)
