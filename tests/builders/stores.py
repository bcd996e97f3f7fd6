"""Small scenes, and zarr stores of them as other programs write them."""

import hashlib
import os

import numpy as np
import xarray as xr
import zarr

import gpupol
from tests.reference import model


def rotated(shape=(67, 45), degrees=12.0, seed=0):
    """Channels by stored name."""
    rng = np.random.default_rng(seed)
    m = model.measure(model.ground(rng, shape), degrees, None, 20, rng)
    return {name.upper(): channel for name, channel in model.channels(m).items()}


def plain_zarr(path, channels=None, zarr_format=3, **options):
    group = zarr.create_group(str(path), zarr_format=zarr_format)
    group.attrs["center_frequency"] = 1.27e9
    for name, channel in (rotated() if channels is None else channels).items():
        group.create_array(name, data=channel, **{"chunks": (16, 19), **options})
    return path


def on_a_map(channels):
    """A scene of 10 m pixels in UTM zone 33 N, whose corner is at (500000, 5000000)."""
    import pyproj

    grid = {"epsg": 32633, "origin": [4_999_995.0, 500_005.0], "step": [-10.0, 10.0]}
    scene = gpupol.scene(**{name.lower(): c for name, c in channels.items()}, map_grid=grid)
    y, x = (
        (dim, origin + step * np.arange(scene.sizes[dim]), {"units": "m"})
        for dim, origin, step in zip(scene["HH"].dims, grid["origin"], grid["step"], strict=True)
    )
    crs = {**pyproj.CRS(32633).to_cf(), "GeoTransform": "500000 10 0 5000000 0 -10"}
    return scene.assign_coords(y=y, x=x, spatial_ref=((), 0, crs))


def flip_a_bit(file, byte):
    """As decay would, leaving the file's size and time as they were."""
    before, content = file.stat(), bytearray(file.read_bytes())
    content[byte] ^= 1
    file.write_bytes(content)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def digest(folder):
    """The content of every file under `folder`."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {str(f.relative_to(folder)): hashlib.sha1(f.read_bytes()).hexdigest() for f in files}


def assert_same_values(first, second):
    """Two outputs of `process`, as xarray sees them."""
    for group in (None, "faraday"):
        one, other = (xr.open_zarr(str(path), group=group).load() for path in (first, second))
        assert len(one.data_vars) >= 4
        xr.testing.assert_equal(one, other)
