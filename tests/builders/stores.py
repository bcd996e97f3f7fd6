"""Small scenes, and zarr stores of them as other programs write them."""

import hashlib

import numpy as np
import xarray as xr
import zarr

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
