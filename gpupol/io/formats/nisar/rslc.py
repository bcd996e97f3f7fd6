"""NISAR's range-Doppler single-look complex product (RSLC), read in place."""

from datetime import datetime, timedelta
from typing import Any

import h5py
import numpy as np
import xarray as xr

from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location
from gpupol.io.formats.common import orbit_left_out, product_scene
from gpupol.io.formats.nisar import images
from gpupol.io.formats.nisar import product as nisar
from gpupol.io.rasters.no_data import ValidSpans
from gpupol.options.values import Pair
from gpupol.scenes import attributes

NAME = "NISAR RSLC"
OPTIONS = ("nisar_band",)
GROUPS = ("RSLC", "SLC")

_NUMBERS = {
    "center_frequency": "processedCenterFrequency",
    "range_bandwidth": "processedRangeBandwidth",
    "azimuth_bandwidth": "processedAzimuthBandwidth",
    "range_spacing": "slantRangeSpacing",
    "near_range": "slantRange",
    "azimuth_spacing": "sceneCenterAlongTrackSpacing",
}


def recognises(path: Location) -> bool:
    return nisar.holds(path, *GROUPS)


def read(path: Location, nisar_band: str | None = None) -> xr.Dataset:
    with hdf5.opened(path) as file:
        band = nisar.band_group(nisar.product_group(file, *GROUPS), nisar_band)
        product = band.parent.parent
        rasters, missing, notes = images.channels(band)
        shape = next(iter(rasters.values())).shape
        spans, ignored = usable_spans(band, shape)
        if spans is not None:
            rasters = {name: ValidSpans(raster, spans) for name, raster in rasters.items()}
        attrs, warnings = nisar.described(band)
        attrs |= _radar_grid(product, band, shape) | missing
        if "metadata/orbit" in product and not attrs["orbit"]:
            notes.append(orbit_left_out())
        scene = product_scene(rasters, str(path), attrs, warnings + notes + ignored)
        return nisar.with_layers(scene, band)


def usable_spans(band: h5py.Group, shape: Pair) -> tuple[np.ndarray | None, list[str]]:
    """The valid samples, if the product really gives them, and any warning."""
    spans = nisar.valid_spans(band, shape.azimuth)
    if spans is None or (spans[..., 0] < np.minimum(spans[..., 1], shape.range)).any():
        return spans, []
    return None, [
        "The product's valid-sample ranges leave no pixel at all, so they are taken for "
        "placeholders and ignored."
    ]


def _radar_grid(product: h5py.Group, band: h5py.Group, shape: Pair) -> dict[str, Any]:
    attrs: dict[str, Any] = {name: hdf5.number(band, key) for name, key in _NUMBERS.items()}
    attrs["orbit"] = nisar.orbit(product, "metadata/orbit")
    # Lines are resampled, so the nominal pulse rate is not theirs.
    interval = hdf5.number(product, "swaths/zeroDopplerTimeSpacing")
    attrs["line_rate"] = 1 / interval if interval else None

    lines, ranges = hdf5.times(product, "swaths/zeroDopplerTime"), hdf5.numbers(band, "slantRange")
    for axis, length, name in (
        (lines and lines[1], shape.azimuth, "zeroDopplerTime"),
        (ranges, shape.range, "slantRange"),
    ):
        if axis is not None and axis.size != length:
            raise InputError(
                f"{hdf5.path_of(band)} has images of {shape}, but {axis.size} values of {name}. "
                "If the file was cropped, crop that axis too."
            )
    if lines is not None:
        epoch, seconds = lines
        attrs["start_time"] = attributes.iso(epoch + timedelta(seconds=seconds[0]))
        if ranges is not None:
            middle = epoch + timedelta(seconds=seconds.mean())
            attrs["doppler_centroid"] = _doppler_centroid(product, band, middle, ranges.mean())
    return attrs


def _doppler_centroid(
    product: h5py.Group, band: h5py.Group, time: datetime, slant_range: float
) -> float | None:
    """The table's value at one place. Its axes are beside it, or in older files one group up."""
    own = f"{nisar.PARAMETERS}/{nisar.band_name(band)}"
    table = hdf5.numbers(product, f"{own}/dopplerCentroid")
    for axes in (own, nisar.PARAMETERS):
        times = hdf5.times(product, f"{axes}/zeroDopplerTime")
        ranges = hdf5.numbers(product, f"{axes}/slantRange")
        if table is None or times is None or ranges is None:
            continue
        epoch, seconds = times
        if table.shape == (seconds.size, ranges.size):
            along_track = [np.interp(slant_range, ranges, row) for row in table]
            return float(np.interp((time - epoch).total_seconds(), seconds, along_track))
    return None
