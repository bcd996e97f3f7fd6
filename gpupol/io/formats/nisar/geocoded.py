"""What NISAR's geocoded products share: the map grid, and the geometry in `radarGrid`."""

from typing import Any

import h5py
import numpy as np

from gpupol.errors import InputError
from gpupol.geometry import map_grid, wgs84
from gpupol.io.files import hdf5
from gpupol.io.formats.nisar import product as nisar
from gpupol.options.values import Pair
from gpupol.scenes import attributes

_AXES = ("yCoordinates", "xCoordinates")
_CUBES = ("losUnitVectorX", "losUnitVectorY", "slantRange", "zeroDopplerAzimuthTime")
_MOST_SAMPLES_A_SIDE = 64


def described(band: h5py.Group, shape: Pair) -> tuple[dict[str, Any], list[str]]:
    """The attributes of a geocoded band, and any warnings."""
    product, name = band.parent.parent, nisar.band_name(band)
    attrs, warnings = nisar.described(band)
    source = f"metadata/sourceData/swaths/{name}/centerFrequency"
    attrs["center_frequency"] = hdf5.number(band, "centerFrequency") or hdf5.number(product, source)
    attrs["start_time"] = nisar.stated_time(product, "zeroDopplerStartTime")
    attrs["map_grid"] = grid = _map_grid(band, shape)
    centroids = hdf5.numbers(product, f"{nisar.PARAMETERS}/{name}/dopplerCentroid")
    if centroids is not None and np.isfinite(centroids).any():
        attrs["doppler_centroid"] = float(centroids[np.isfinite(centroids)].mean())
    if isinstance(cubes := product.get("metadata/radarGrid"), h5py.Group):
        attrs["radar_grid"] = _radar_grid(cubes, grid["epsg"])
        if attrs["radar_grid"] is None:
            warnings.append("The product's radarGrid is left out: it has no usable line of sight.")
    return attrs, warnings


def _epsg(group: h5py.Group) -> int | None:
    """The attribute is the specification's, and the value repeats it."""
    node = group.get("projection")
    if not isinstance(node, h5py.Dataset):
        return None
    return int(hdf5.as_text(node.attrs.get("epsg_code", node[()])))


def _map_grid(band: h5py.Group, shape: Pair) -> dict[str, Any]:
    path, origin, steps = hdf5.path_of(band), [], []
    for name, length in zip(_AXES, shape, strict=True):
        axis = hdf5.numbers(band, name)
        if axis is None or axis.shape != (length,):
            raise InputError(
                f"{path} has images of {shape}, but not {length} values of {name}. "
                "If the file was cropped, crop that axis too."
            )
        stated = hdf5.number(band, f"{name[0]}CoordinateSpacing") or 0
        step = (axis[-1] - axis[0]) / (length - 1) if length > 1 else stated
        if not step or not np.allclose(np.diff(axis), step, rtol=1e-3, atol=0):
            raise InputError(f"{path} has unevenly spaced {name}. Download the product again.")
        origin.append(axis[0])
        steps.append(step)
    if not (epsg := _epsg(band)):
        raise InputError(f"{path} does not give its projection. Download the product again.")
    return attributes.plain({"epsg": epsg, "origin": origin, "step": steps})


def _radar_grid(cubes: h5py.Group, epsg: int) -> dict[str, Any] | None:
    """The antenna is a slant range from each node, along the line of sight.

    The level nearest the ellipsoid serves: a pixel's height moves its ray by a few kilometres.
    """
    heights, y, x = (hdf5.numbers(cubes, name) for name in ("heightAboveEllipsoid", *_AXES))
    if heights is None or y is None or x is None:
        return None
    shape = heights.size, y.size, x.size
    if any(getattr(cubes.get(name), "shape", None) != shape for name in _CUBES):
        return None
    level = int(np.abs(heights).argmin())
    rows, cols = (slice(None, None, -(-n // _MOST_SAMPLES_A_SIDE)) for n in shape[1:])
    layers = [cubes[name][level, rows, cols].astype(float) for name in _CUBES]
    samples = np.stack([*np.meshgrid(y[rows], x[cols], indexing="ij"), *layers]).reshape(6, -1)
    usable = np.isfinite(samples).all(axis=0) & (np.hypot(*samples[2:4]) < 1) & (samples[4] > 0)
    y, x, east, north, distance, seconds = samples[:, usable]
    if min(len(np.unique(y)), len(np.unique(x))) < 2:
        return None
    own = _epsg(cubes) or epsg
    lat, lon = np.deg2rad(map_grid.reprojected(y, x, own, map_grid.GEOGRAPHIC))
    parts = east, north, np.sqrt(1 - east**2 - north**2)
    sight = np.einsum("an,and->nd", parts, wgs84.local_axes(lat, lon))
    antenna = wgs84.from_geodetic(lat, lon, heights[level]) + distance[:, None] * sight
    y, x = map_grid.reprojected(y, x, own, epsg)
    return map_grid.radar_grid_attribute(y, x, antenna, hdf5.epoch(cubes[_CUBES[3]]), seconds)
