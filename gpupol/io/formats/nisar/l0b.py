"""NISAR's raw echoes (L0B, the RRSD group), read in place as an echo store."""

from datetime import datetime
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr
from scipy.interpolate import KroghInterpolator

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Raster, Stored, Window
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location
from gpupol.io.formats.common import checked_attrs
from gpupol.io.formats.nisar import product as nisar
from gpupol.io.rasters.hdf5_datasets import Hdf5Raster, value_type
from gpupol.io.rasters.no_data import ValidSpans
from gpupol.io.rasters.raw import check_size
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.channels import check_channels
from gpupol.scenes.echoes import V_SUFFIX, echoes_from

NAME = "NISAR L0B"
OPTIONS = ("nisar_band",)
_GROUP = "RRSD"
_LEVELS = 1 << 16
_NEAREST_VECTORS = 4


class _Decoded(Hdf5Raster):
    """Samples whose two parts are indices into a table, unless they are floats already."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        super().__init__(dataset)
        self._table = None
        if dataset.dtype.names and dataset.dtype["r"].kind == "u":
            table = hdf5.numbers(dataset.parent, "BFPQLUT")
            if table is None or dataset.dtype["r"].itemsize > 2:
                raise InputError(
                    f"{self.path} has no BFPQLUT that decodes {self.name}. Download it again."
                )
            # An index beyond a short table is no data.
            self._table = np.full(_LEVELS, np.nan, np.float32)
            self._table[: table.size] = table.ravel()[:_LEVELS]

    def convert(self, stored: np.ndarray, out: np.ndarray) -> None:
        if self._table is None:
            super().convert(stored, out)
        else:
            out.real, out.imag = self._table[stored["r"]], self._table[stored["i"]]


class _Cropped(Raster):
    def __init__(self, raster: Raster, shape: Pair) -> None:
        self._raster, self.shape = raster, shape
        self.path, self.dtype = raster.path, raster.dtype
        self.grain, self.divisible = raster.grain, raster.divisible

    def read_into(self, window: Window, out: np.ndarray) -> None:
        self._raster.read_into(window, out)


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
        sent = [_transmitter(band[f"tx{t}"], t, epoch) for t in "HV" if f"tx{t}" in band]
        attrs = {"frame": "ecef", "epoch": epoch, **nisar.identification(product)}
    if not sent:
        raise InputError(f"{path} transmits neither H nor V. gpupol needs linear channels.")

    # One transmitter may have a pulse or a few samples more than the other.
    rasters = {name: raster for each in sent for name, raster in each.rasters.items()}
    shape = Pair(*map(min, zip(*(raster.shape for raster in rasters.values()), strict=True)))
    check_size(shape, str(path))
    rasters = {name: _Cropped(raster, shape) for name, raster in rasters.items()}
    tracks = {}
    for suffix, each in zip(("", V_SUFFIX), sent, strict=False):
        time = each.time[: shape.azimuth]
        tracks[suffix] = time, _positions(vectors, time, path)
        attrs |= {k + suffix: v for k, v in each.attrs.items() if attrs.get(k) != v}
    return echoes_from(Stored(rasters), tracks, checked_attrs(attrs), "read")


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


def _transmitter(group: h5py.Group, transmit: str, epoch: datetime) -> _Transmitter:
    where = f"{hdf5.path_of(group)} ({group.name})"
    nodes = {transmit + r: group.get(f"rx{r}/{transmit}{r}") for r in "HV"}
    images = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
    described = {
        name: np.broadcast_to(np.zeros((), value_type(image)), image.shape or ())
        for name, image in images.items()
    }
    shape = check_channels(described, where)
    rasters: dict[str, Raster] = {name: _Decoded(image) for name, image in images.items()}
    if (spans := nisar.valid_spans(group, shape.azimuth)) is not None:
        rasters = {name: ValidSpans(raster, spans) for name, raster in rasters.items()}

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
