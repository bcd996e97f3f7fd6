"""NISAR's raw echoes (L0B, the RRSD group), read in place as an echo store.

Samples outside the valid sub-swaths are no data. The file's ranges count from the start of the
pulse, so `near_range` is c·`pulse_length`/4 less than its first. `time` is the transmit time plus
the one-way delay at mid-swath, which allows for the antenna's motion during a pulse's flight.
"""

from datetime import datetime
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr
from scipy.interpolate import KroghInterpolator

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location
from gpupol.io.formats.common import ProductFiles, checked_attrs
from gpupol.io.formats.nisar import images
from gpupol.io.formats.nisar import product as nisar
from gpupol.io.rasters.combined import Cropped
from gpupol.io.rasters.hdf5_datasets import Hdf5Raster
from gpupol.io.rasters.no_data import ValidSpans
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.echoes import V_SUFFIX, echoes_from

NAME = "NISAR L0B"
OPTIONS = ("nisar_band",)
_GROUP = "RRSD"
_NEAREST_VECTORS = 4


class _Transmitter(NamedTuple):
    rasters: dict[str, Raster]
    time: np.ndarray
    attrs: dict[str, float]


def recognises(path: Location) -> bool:
    return nisar.holds(path, _GROUP)


def read(path: Location, nisar_band: str | None = None) -> xr.Dataset:
    with hdf5.opened(path) as file:
        product = nisar.product_group(file, _GROUP)
        band = nisar.band_group(product, nisar_band)
        vectors = nisar.orbit(product, "lowRateTelemetry/orbit")
        if vectors is None:
            raise InputError(f"{path} has no usable orbit, which echoes need. Download it again.")
        epoch = attributes.as_utc(vectors["epoch"])
        groups = {t: band[f"tx{t}"] for t in "HV" if f"tx{t}" in band}
        # A band that only listens during one polarisation's pulses gives them no carrier.
        silent = [t for t, group in groups.items() if hdf5.number(group, "centerFrequency") == 0]
        sent = [_transmitter(group, t, epoch) for t, group in groups.items() if t not in silent]
        attrs = {"frame": "ecef", "epoch": epoch, **nisar.identification(product)}
    if not sent:
        raise InputError(f"{path} transmits neither H nor V. gpupol needs linear channels.")
    warnings = [
        f"{t} is not transmitted in this band, so {t}H and {t}V are left out." for t in silent
    ]

    # One transmitter may have a pulse or a few samples more than the other.
    rasters = {name: raster for each in sent for name, raster in each.rasters.items()}
    shape = Pair(*map(min, zip(*(raster.shape for raster in rasters.values()), strict=True)))
    rasters = {name: Cropped(raster, shape) for name, raster in rasters.items()}
    tracks = {}
    for suffix, each in zip(("", V_SUFFIX), sent, strict=False):
        time = each.time[: shape.azimuth]
        tracks[suffix] = time, _positions(vectors, time, path)
        attrs |= {k + suffix: v for k, v in each.attrs.items() if attrs.get(k) != v}
    return echoes_from(ProductFiles(rasters, ()), tracks, checked_attrs(attrs, warnings), "read")


def _positions(orbit: dict[str, Any], time: np.ndarray, path: Location) -> np.ndarray:
    """Hermite's polynomial through the nearest state vectors, which may be a minute apart."""
    nodes, states = np.array(orbit["time"]), np.stack([orbit["position"], orbit["velocity"]], 1)
    if time.min() < nodes[0] or time.max() > nodes[-1]:
        raise InputError(f"The orbit in {path} does not cover its pulses. Download it again.")
    firsts = np.searchsorted(nodes, time) - _NEAREST_VECTORS // 2
    firsts = np.clip(firsts, 0, max(nodes.size - _NEAREST_VECTORS, 0))
    positions = np.empty((time.size, 3))
    for first in np.unique(firsts):
        near, served = slice(first, first + _NEAREST_VECTORS), firsts == first
        curve = KroghInterpolator(np.repeat(nodes[near], 2), states[near].reshape(-1, 3))
        positions[served] = curve(time[served])
    return positions


def _echoes(image: h5py.Dataset, spans: np.ndarray | None) -> Raster:
    """Both parts of a sample are indices into a table, unless they are floats already."""
    table = None
    if image.dtype.names and image.dtype["r"].kind == "u":
        table = hdf5.numbers(image.parent, "BFPQLUT")
        if table is None or image.dtype["r"].itemsize > 2:
            raise InputError(
                f"{hdf5.path_of(image)} has no BFPQLUT that decodes {image.name}. "
                "Download it again."
            )
    raster = Hdf5Raster(image, table if table is None else table.ravel())
    # Pulses that one receiver lost in the downlink.
    received = hdf5.values(image.parent, "pulseHasValidSamples")
    if received is not None and received.shape == image.shape[:1]:
        spans = np.array([[[0, image.shape[1]]]]) if spans is None else spans
        spans = spans * received.astype(bool)[:, None, None]
    return raster if spans is None else ValidSpans(raster, spans)


def _transmitter(group: h5py.Group, transmit: str, epoch: datetime) -> _Transmitter:
    where = f"{hdf5.path_of(group)} ({group.name})"
    nodes = {transmit + r: group.get(f"rx{r}/{transmit}{r}") for r in "HV"}
    found = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
    shape = images.shape_of(found, where)
    spans = nisar.valid_spans(group, shape.azimuth)
    rasters = {name: _echoes(image, spans) for name, image in found.items()}

    def needed(name: str) -> float:
        value = hdf5.number(group, name)
        if not value or not np.isfinite(value):
            raise InputError(f"{where} has no usable {name}. Download the product again.")
        return value

    times = hdf5.times(group, "UTCtime")
    if times is None or times[1].size != shape.azimuth or not np.isfinite(times[1]).all():
        raise InputError(
            f"{where} has {shape.azimuth} pulses, but no UTCtime for each. If the file was "
            "cropped, crop that axis too."
        )
    first_range, spacing, length = map(needed, ("slantRange", "slantRangeSpacing", "chirpDuration"))
    attrs = {
        "center_frequency": needed("centerFrequency"),
        "chirp_rate": needed("chirpSlope"),
        "pulse_length": length,
        "sample_rate": SPEED_OF_LIGHT / (2 * spacing),
        # The file counts range from the pulse's start, and gpupol from its middle.
        "near_range": first_range - SPEED_OF_LIGHT * length / 4,
    }
    # The antenna moves while the pulse travels, so it counts as being halfway.
    flight = (first_range + spacing * shape.range / 2) / SPEED_OF_LIGHT
    return _Transmitter(rasters, times[1] + ((times[0] - epoch).total_seconds() + flight), attrs)
