"""The images of one NISAR band: which hold echoes, and where each is valid."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import h5py
import numpy as np

from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.formats.nisar import product as nisar
from gpupol.io.rasters.hdf5_datasets import Hdf5Raster, value_type
from gpupol.io.rasters.no_data import ValidWhere
from gpupol.io.rasters.raw import check_size
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS, check_channels

_EXCEPTIONS = "inputDataExceptionMask"
# ISCE3's AnomalyCode has a bit for each of L-band's six receive processors, then S-band's slip.
_SAMPLE_SLIP, _CODES, _OUTSIDE = 0b111111, 0xFF, 255
_FOCUSED = {"HH": 1 << 8, "HV": 1 << 9, "VH": 1 << 10, "VV": 1 << 11}
_RECEIVE_ONLY = ("isReceiveOnly", "isReceiveOnlyChannel1", "isReceiveOnlyChannel2")


def is_noise(image: h5py.Dataset) -> bool:
    """Whether it was recorded with the transmitter off."""
    flags = (hdf5.as_text(image.attrs.get(name, "")).lower() for name in _RECEIVE_ONLY)
    return any(flag in ("true", "1") for flag in flags)


def datasets(band: h5py.Group, names: Iterable[str] = CHANNELS) -> dict[str, h5py.Dataset]:
    """Those that are there and hold echoes, whatever `listOfPolarizations` says."""
    found = {name: band.get(name) for name in names}
    return {n: d for n, d in found.items() if isinstance(d, h5py.Dataset) and not is_noise(d)}


def shape_of(images: Mapping[str, h5py.Dataset], where: str) -> Pair:
    described = {
        name: np.broadcast_to(np.zeros((), value_type(image)), image.shape or ())
        for name, image in images.items()
    }
    shape = check_channels(described, where)
    check_size(shape, where)
    return shape


def channels(band: h5py.Group) -> tuple[dict[str, Raster], dict[str, Any], list[str]]:
    """The masked channels, the attribute `missing_channels`, and any warnings."""
    images, path = datasets(band), hdf5.path_of(band)
    reasons = why_incomplete(band, CHANNELS)
    if not images and ("RH" in band or "LH" in band):
        reasons.insert(0, "It is compact-pol, with a circular transmission.")
    if not images and reasons:
        raise InputError(f"{path} has no linear channel with echoes. {' '.join(reasons)}")
    shape = shape_of(images, path)
    warnings = [*_absent(band), *reasons]
    masks = Masks(band, shape)
    rasters = {name: masks.applied(Hdf5Raster(image), [name]) for name, image in images.items()}
    return rasters, {"missing_channels": " ".join(reasons) or None}, warnings + masks.warnings


def why_incomplete(band: h5py.Group, names: Collection[str]) -> list[str]:
    """Sentences on images that are only noise, and on another band that has all of `names`."""
    present, reasons = datasets(band, names), []
    if noise := [n for n in names if isinstance(band.get(n), h5py.Dataset) and n not in present]:
        reasons.append(
            f"The product recorded {', '.join(noise)} with the transmitter off (isReceiveOnly), "
            "which gives only noise, so gpupol leaves that out."
        )
    for letter in nisar.BANDS if len(present) < len(names) else ():
        other = band.parent.get(f"frequency{letter}")
        if isinstance(other, h5py.Group) and len(datasets(other, names)) == len(names):
            reasons.append(f"Only frequency{letter} is quad-pol: use --nisar-band {letter}.")
    return reasons


def _absent(band: h5py.Group) -> list[str]:
    listed, present = hdf5.texts(band, "listOfPolarizations"), [n for n in CHANNELS if n in band]
    absent = [name for name in CHANNELS if name in listed and name not in present]
    if not absent:
        return []
    kind = "single-pol" if len(present) == 1 else "what it holds"
    return [
        f"The product lists {', '.join(absent)} but holds only {', '.join(present)}, "
        f"so it is read as {kind}."
    ]


class Masks:
    """A band's `mask` of sub-swaths, which geocoded products have, and its mask of exceptions."""

    def __init__(self, band: h5py.Group, shape: Pair) -> None:
        self._swaths = _mask(band, "mask", shape)
        self._exceptions = _mask(band, _EXCEPTIONS, shape)
        self._rasters: dict[Any, Raster] = {}
        self.warnings = [] if self._exceptions is None else _other_codes(self._exceptions)

    def applied(self, raster: Raster, made_from: Iterable[str]) -> Raster:
        """With no data wherever one of the channels that it is made from has none."""
        if self._swaths is not None:
            valid = self._valid(self._swaths, 0, lambda code: (code != 0) & (code != _OUTSIDE))
            raster = ValidWhere(raster, valid)
        if self._exceptions is not None:
            # The 8-bit form has the anomaly codes alone.
            wide = self._exceptions.dtype.itemsize > 1
            bits = sum(_FOCUSED[name] for name in made_from) if wide else 0
            valid = self._valid(
                self._exceptions, bits, lambda code: code & (bits | _SAMPLE_SLIP) == bits
            )
            raster = ValidWhere(raster, valid)
        return raster

    def _valid(self, mask: h5py.Dataset, bits: int, rule: Callable[[np.ndarray], Any]) -> Raster:
        """One raster for each rule, so that the images which share it read it once."""
        if (mask.name, bits) not in self._rasters:
            table = rule(np.arange(256**mask.dtype.itemsize)).astype(np.float32)
            self._rasters[mask.name, bits] = Hdf5Raster(mask, table)
        return self._rasters[mask.name, bits]


def _mask(band: h5py.Group, name: str, shape: Pair) -> h5py.Dataset | None:
    mask = band.get(name)
    if not isinstance(mask, h5py.Dataset):
        return None
    if mask.shape != shape or mask.dtype.kind != "u" or mask.dtype.itemsize > 2:
        raise InputError(
            f"{hdf5.path_of(band)} has images of {shape}, but its {name} is {mask.dtype} of shape "
            f"{mask.shape}, not uint8 or uint16 of the same. If the file was cropped, crop that "
            "mask too."
        )
    return mask


def _other_codes(mask: h5py.Dataset) -> list[str]:
    """From nine small windows, since opening must not read a whole image."""
    starts = [{max(length * k // 4 - 32, 0) for k in (1, 2, 3)} for length in mask.shape]
    windows = [mask[y : y + 64, x : x + 64].ravel() for y, x in itertools.product(*starts)]
    codes = np.unique(np.concatenate(windows) & _CODES).tolist()
    unknown = ", ".join(str(code) for code in codes if not code & _SAMPLE_SLIP and code)
    warning = (
        f"The product's {_EXCEPTIONS} has anomaly codes ({unknown}) other than L-band's sample "
        "slips. Those pixels are kept, and may be faulty."
    )
    return [warning] if unknown else []
