"""NISAR GSLC and GCOV files, laid out as the specification says. It imports nothing of gpupol's."""

from itertools import combinations_with_replacement

import h5py
import numpy as np
from pyproj import Transformer

EPSG, ORIGIN = 32633, (6_650_000.0, 420_000.0)
RADIUS, RATE = 7.125e6, 1.05e-3
START = "2026-07-24T05:00:00"


def sight(y, x, height=0.0, epsg=EPSG):
    """From a polar orbit along 9° E, flying south and looking left: east, north, range and time."""
    lon, lat = Transformer.from_crs(epsg, 4326, always_xy=True).transform(x, y)
    ground = np.array(Transformer.from_crs(4979, 4978).transform(lat, lon, height + 0 * lat))
    plane = np.deg2rad(9)
    turn = np.arctan2(ground[2], ground[0] * np.cos(plane) + ground[1] * np.sin(plane))
    antenna = np.array([np.cos(turn) * np.cos(plane), np.cos(turn) * np.sin(plane), np.sin(turn)])
    u, v, w = RADIUS * antenna - ground
    lat, lon, distance = np.deg2rad(lat), np.deg2rad(lon), np.sqrt(u**2 + v**2 + w**2)
    east = v * np.cos(lon) - u * np.sin(lon)
    north = w * np.cos(lat) - (u * np.cos(lon) + v * np.sin(lon)) * np.sin(lat)
    return east / distance, north / distance, distance, (np.deg2rad(61) - turn) / RATE


def covariance_terms(channels, looks=4):
    terms = {}
    for a, b in combinations_with_replacement(channels, 2):
        product = channels[a] * channels[b].conj()
        rows, cols = (size // looks for size in product.shape)
        cells = product[: rows * looks, : cols * looks].reshape(rows, looks, cols, looks)
        mean = cells.mean(axis=(1, 3))
        terms[a + b] = mean.real.astype("f4") if a == b else mean.astype("c8")
    return terms | {"numberOfLooks": np.full((rows, cols), looks**2 - 0.3, "f4")}


def write(path, images, *, step=(-500.0, 400.0), release="P05036", epsg=EPSG, origin=ORIGIN):
    """A GCOV if `images` has covariance terms, and otherwise a GSLC."""
    kind = "GSLC" if len(next(iter(images))) == 2 else "GCOV"
    shape = next(iter(images.values())).shape
    y, x = (first + d * np.arange(n) for first, d, n in zip(origin, step, shape, strict=True))
    with h5py.File(path, "w") as file:
        named = {"missionId": "NISAR", "lookDirection": "Left", "productType": kind}
        named |= {"compositeReleaseId": release, "zeroDopplerStartTime": START}
        for name, text in named.items():
            file[f"science/LSAR/identification/{name}"] = np.bytes_(text)
        product = file.create_group(f"science/LSAR/{kind}")
        product["metadata/sourceData/swaths/frequencyA/centerFrequency"] = 1229e6
        product["metadata/calibrationInformation/frequencyA/faradayRotation"] = 0.0
        flags = product.create_group("metadata/processingInformation/parameters")
        flags["faradayRotationApplied"] = np.bytes_("False")
        flags["polarimetricSymmetrizationApplied"] = np.bytes_("False")
        band = _gridded(product.create_group("grids/frequencyA"), y, x, epsg)
        for name, values in images.items():
            chunks = tuple(map(min, (16, 12), shape))
            image = band.create_dataset(name, data=values, chunks=chunks, compression="gzip")
            image.attrs["grid_mapping"] = np.bytes_("projection")
            image.attrs["mean_value" if values.dtype.kind != "c" else "mean_real_value"] = 0.0
            for dim, axis in zip(image.dims, ("yCoordinates", "xCoordinates"), strict=True):
                dim.attach_scale(band[axis])

        y, x = (
            np.linspace(*(at[[0, -1]] + [-9 * d, 9 * d]), 23)
            for at, d in zip((y, x), step, strict=True)
        )
        cubes = _gridded(product.create_group("metadata/radarGrid"), y, x, epsg)
        cubes["heightAboveEllipsoid"] = heights = [-500.0, 500.0, 1500.0]
        layers = np.stack([sight(*np.meshgrid(y, x, indexing="ij"), h, epsg) for h in heights], 1)
        layers[:, :, :5, :4] = np.nan
        cubes["losUnitVectorX"], cubes["losUnitVectorY"] = layers[:2].astype("f4")
        cubes["slantRange"], cubes["zeroDopplerAzimuthTime"] = layers[2:]
        cubes["zeroDopplerAzimuthTime"].attrs["units"] = np.bytes_(f"seconds since {START}")
    return path


def _gridded(group, y, x, epsg):
    group["yCoordinates"], group["xCoordinates"], group["projection"] = y, x, np.uint32(epsg)
    group["projection"].attrs["epsg_code"] = epsg
    for axis in ("yCoordinates", "xCoordinates"):
        group[axis].make_scale()
    return group
