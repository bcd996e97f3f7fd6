"""NISAR's range-Doppler single-look complex product (RSLC), read in place."""

import math
from datetime import datetime, timedelta
from typing import Any

import h5py
import numpy as np
import xarray as xr

from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location
from gpupol.io.formats.common import orbit_left_out, product_scene, read_record
from gpupol.io.formats.nisar import product as nisar
from gpupol.io.rasters.hdf5_datasets import Hdf5Raster, value_type
from gpupol.io.rasters.no_data import ValidSpans
from gpupol.io.rasters.raw import check_size
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, check_channels

NAME = "NISAR RSLC"
OPTIONS = ("nisar_band",)
GROUPS = ("RSLC", "SLC")
_RECORDED = ("corrections", "removed_dispersion", "faraday_sign")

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
        product = nisar.product_group(file, *GROUPS)
        band = nisar.band_group(product, nisar_band)
        images = channel_datasets(band)
        described = {
            name: np.broadcast_to(np.zeros((), value_type(image)), image.shape or ())
            for name, image in images.items()
        }
        shape = check_channels(described, str(path))
        check_size(shape, str(path))
        rasters: dict[str, Raster] = {name: Hdf5Raster(image) for name, image in images.items()}
        warnings = _absent_channels(band, list(images))

        spans, ignored = usable_spans(band, shape)
        if spans is not None:
            rasters = {name: ValidSpans(raster, spans) for name, raster in rasters.items()}
        attrs = _attributes(product, band, shape)
        warnings += _lost_orbit(product, attrs)
        record = read_record(hdf5.text(product, f"{results_path(band)}/attributes"), str(path))
    attrs |= {name: record[name] for name in _RECORDED if name in record}
    warnings = [*record.get("warnings", []), *warnings, *ignored]
    return product_scene(rasters, str(path), attrs, warnings)


def usable_spans(band: h5py.Group, shape: Pair) -> tuple[np.ndarray | None, list[str]]:
    """The valid samples, if the product really gives them, and any warning."""
    spans = nisar.valid_spans(band, shape.azimuth)
    if spans is None or (spans[..., 0] < np.minimum(spans[..., 1], shape.range)).any():
        return spans, []
    return None, [
        "The product's valid-sample ranges leave no pixel at all, so they are taken for "
        "placeholders and ignored."
    ]


def channel_datasets(band: h5py.Group) -> dict[str, h5py.Dataset]:
    """The channels that are really there, whatever `listOfPolarizations` says."""
    images = {name: band[name] for name in CHANNELS if isinstance(band.get(name), h5py.Dataset)}
    if not images and ("RH" in band or "LH" in band):
        raise InputError(
            f"{band.file.filename} is compact-pol, with a circular transmission. "
            f"gpupol needs linear channels: {', '.join(CHANNELS)}."
        )
    return images


def rotation_path(band: h5py.Group) -> str:
    """Under the product group: the rotation already removed, in radians."""
    return f"metadata/calibrationInformation/{_band_name(band)}/faradayRotation"


def results_path(band: h5py.Group) -> str:
    """Under the product group: what gpupol adds to a file that it writes."""
    return f"metadata/gpupol/{_band_name(band)}"


def _band_name(band: h5py.Group) -> str:
    return band.name.rpartition("/")[2]


def _absent_channels(band: h5py.Group, present: list[str]) -> list[str]:
    listed = hdf5.texts(band, "listOfPolarizations")
    absent = [name for name in CHANNELS if name in listed and name not in present]
    if not absent:
        return []
    kind = "single-pol" if len(present) == 1 else "what it holds"
    return [
        f"The product lists {', '.join(absent)} but holds only {', '.join(present)}, "
        f"so it is read as {kind}."
    ]


def _lost_orbit(product: h5py.Group, attrs: dict[str, Any]) -> list[str]:
    return [orbit_left_out()] if "metadata/orbit" in product and not attrs["orbit"] else []


def _attributes(product: h5py.Group, band: h5py.Group, shape: Pair) -> dict[str, Any]:
    attrs: dict[str, Any] = {name: hdf5.number(band, key) for name, key in _NUMBERS.items()}
    attrs |= nisar.identification(product)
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
                f"{product.file.filename} has images of {shape}, but {axis.size} values of {name}. "
                "If the file was cropped, crop that axis too."
            )
    if lines is not None:
        epoch, seconds = lines
        attrs["start_time"] = attributes.iso(epoch + timedelta(seconds=seconds[0]))
        if ranges is not None:
            middle = epoch + timedelta(seconds=seconds.mean())
            attrs["doppler_centroid"] = _doppler_centroid(product, band, middle, ranges.mean())

    removed = hdf5.numbers(product, rotation_path(band))
    if removed is not None and np.isfinite(removed).all() and removed.any():
        attrs |= {"corrections": ["faraday"], "removed_angle": math.degrees(removed.mean())}
    return attrs


def _doppler_centroid(
    product: h5py.Group, band: h5py.Group, time: datetime, slant_range: float
) -> float | None:
    """The table's value at one place. Its axes are beside it, or in older files one group up."""
    parameters = "metadata/processingInformation/parameters"
    own = f"{parameters}/{_band_name(band)}"
    table = hdf5.numbers(product, f"{own}/dopplerCentroid")
    for axes in (own, parameters):
        times = hdf5.times(product, f"{axes}/zeroDopplerTime")
        ranges = hdf5.numbers(product, f"{axes}/slantRange")
        if table is None or times is None or ranges is None:
            continue
        epoch, seconds = times
        if table.shape == (seconds.size, ranges.size):
            along_track = [np.interp(slant_range, ranges, row) for row in table]
            return float(np.interp((time - epoch).total_seconds(), seconds, along_track))
    return None
