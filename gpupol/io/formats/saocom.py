"""SAOCOM level 1A stripmap products: an image and an XML annotation for each channel."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.geometry.wgs84 import orbit_attribute
from gpupol.io.files.xml import Node
from gpupol.io.formats.common import files_in, orbit_left_out, product_scene
from gpupol.io.rasters import tiff
from gpupol.io.rasters.no_data import marked_by
from gpupol.io.rasters.raw import RawRaster, check_size
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS, check_channels, group_dims

NAME = "SAOCOM L1A"
_FILE = re.compile(r"(?i)(\w+)-+acqId\d+-.*-[hv]{2}(\.xml)?")
_SETTINGS = re.compile(r"(L1PROCConf|ConfFile_.*)\.xml")
_LEVELS = {"slc": "L1A", "di": "L1B", "gec": "L1C", "gtc": "L1D"}
_ORDERS = {"LITTLEENDIAN": "<c8", "BIGENDIAN": ">c8"}
_SIZES = ("RasterInfo/Lines", "RasterInfo/Samples")
_MOST_SHIFT = 0.05
"""Pixels between channels. A judgement: a smaller shift costs under 1% of their coherence."""


def recognises(path: Path) -> bool:
    return bool(_annotations(path))


def _annotations(path: Path) -> list[Path]:
    """From the product's folder, its Data folder, a file in that, or the .xemt beside it."""
    if not (path.is_dir() or _FILE.fullmatch(path.name) or path.suffix.lower() == ".xemt"):
        return []
    folder = path if path.is_dir() else path.parent
    named = (
        (file, _FILE.fullmatch(file.name)) for file in files_in(folder / "Data") or files_in(folder)
    )
    return [file for file, name in named if name and name[2] and name[1].lower() in _LEVELS]


def read(path: Path) -> xr.Dataset:
    files = _annotations(path)
    annotations: dict[str, Node] = {}
    for file in files:
        channel = _channel(file)
        name = (channel.text("SwathInfo/Polarization") or "").replace("/", "").upper()
        if name != file.stem[-2:].upper() or name not in CHANNELS:
            raise channel.wrong("SwathInfo/Polarization", "the channel in the file's name")
        if annotations.setdefault(name, channel) is not channel:
            raise InputError(f"{file.parent} holds {name} of two products. Give each a folder.")
    rasters = {name: _raster(channel) for name, channel in annotations.items()}
    shape = check_channels(rasters, str(path))
    first = next(iter(annotations.values()))
    attrs = _attributes(first, shape)
    warnings = [] if attrs["orbit"] else [orbit_left_out()]
    warnings += _misregistered(annotations, attrs)

    quad = len(rasters) == len(CHANNELS)
    compensated = quad and _setting(first, "EnableFaradayRotationCompensation") is not False
    angle = compensated and first.number("IonosphericParameters/FaradayRotation", "deg")
    calibrated = quad and bool(_setting(first, "ApplyPolarimetricCorrections"))
    attrs["corrections"] = ["faraday"] * bool(angle) + ["distortion"] * calibrated
    if angle:
        warnings.append(
            f"The provider gives a Faraday rotation of {angle:.2f}°, which is taken to have been "
            "removed, since its processor is set to do so. The annotation does not confirm it."
        )
    scene = product_scene(rasters, str(path), attrs, warnings, files)
    return scene.assign(provider_angle=_everywhere(angle, shape)) if angle else scene


def _channel(file: Path) -> Node:
    level = _LEVELS[file.name.partition("-")[0].lower()]
    if level != "L1A":
        raise InputError(f"{file} is SAOCOM {level}, which has no phase. Use the L1A product.")
    root = Node.read(file)
    root.require(*(f"Channel/{name}" for name in (*_SIZES, "SwathInfo/Polarization")))
    channel = root.all("Channel")[0]
    mode = (channel.text("DataSetInfo/AcquisitionMode") or "STRIPMAP").upper()
    if mode != "STRIPMAP":
        raise InputError(
            f"{file} is a SAOCOM {mode} product, made of bursts. gpupol reads stripmap: deburst "
            "and merge this in SNAP, and give its .dim file."
        )
    return channel


def _raster(channel: Node) -> Raster:
    """The annotation says where the pixels lie in the TIFF, so it is seldom parsed."""
    image = channel.path.with_suffix("")
    if (channel.text("RasterInfo/CellType") or "").upper() != "FLOAT_COMPLEX":
        raise channel.wrong("RasterInfo/CellType", "FLOAT_COMPLEX")
    if not (stored := _ORDERS.get((channel.text("RasterInfo/ByteOrder") or "").upper())):
        raise channel.wrong("RasterInfo/ByteOrder", " or ".join(_ORDERS))
    shape = Pair(*(channel.count(name, low=1) for name in _SIZES))
    check_size(shape, str(channel.path))
    header, prefix = (channel.count(f"RasterInfo/{n}Bytes") for n in ("HeaderOffset", "RowPrefix"))
    row_bytes = prefix + 8 * shape.range
    expected, size = header + shape.azimuth * row_bytes, image.is_file() and image.stat().st_size
    raster: Raster | None = None
    if size == expected:
        raster = RawRaster(str(image), shape, np.dtype(stored), header + prefix, row_bytes)
    elif size:
        raster = tiff.single_band(image)
    if raster is None or raster.shape != shape:
        raise InputError(
            f"{image} has {size:d} bytes, but its annotation describes {shape} pixels, which take "
            f"{expected}. Copy or download the product again."
        )
    return marked_by(raster, 0)


def _sampling(channel: Node) -> dict[str, Any]:
    # Range times are two-way.
    first, step, interval = (
        channel.number(f"RasterInfo/{name}", "s")
        for name in ("SamplesStart", "SamplesStep", "LinesStep")
    )
    return {
        "near_range": first and first * SPEED_OF_LIGHT / 2,
        "range_spacing": step and step * SPEED_OF_LIGHT / 2,
        "line_rate": interval and 1 / interval,
        "start_time": channel.time("RasterInfo/LinesStart"),
    }


def _attributes(channel: Node, shape: Pair) -> dict[str, Any]:
    side, attrs = (channel.text("DataSetInfo/SideLooking") or "").lower(), _sampling(channel)
    if all(attrs.values()):
        middle = attrs["near_range"] + attrs["range_spacing"] * (shape.range - 1) / 2
        seconds = (shape.azimuth - 1) / 2 / attrs["line_rate"]
        attrs["doppler_centroid"] = _doppler_centroid(channel, attrs["start_time"], seconds, middle)
    return attrs | {
        "mission": channel.text("DataSetInfo/SensorName"),
        "center_frequency": channel.number("DataSetInfo/fc_hz"),
        "range_bandwidth": channel.number("SamplingConstants/Brg_hz", "Hz"),
        "azimuth_bandwidth": channel.number("SamplingConstants/Baz_hz", "Hz"),
        "azimuth_spacing": channel.number("SamplingConstants/PSaz_m", "m"),
        "look_side": side if side in ("left", "right") else None,
        "orbit": _orbit(channel),
    }


def _values(node: Node, name: str) -> np.ndarray:
    return np.array([value.number(".") for value in node.all(f"{name}/val")], float)


def _orbit(channel: Node) -> dict[str, Any] | None:
    position, velocity = (_values(channel, f"StateVectorData/{n}") for n in ("pSV_m", "vSV_mOs"))
    epoch, step = (
        channel.time("StateVectorData/t_ref_Utc"),
        channel.number("StateVectorData/dtSV_s"),
    )
    if not epoch or not step or position.size % 3 or velocity.size % 3:
        return None
    time = step * np.arange(position.size // 3)
    return orbit_attribute(epoch, time, position.reshape(-1, 3), velocity.reshape(-1, 3))


def _doppler_centroid(
    channel: Node, start: datetime, seconds: float, slant_range: float
) -> float | None:
    """From the estimate nearest in time. Its terms are 1, r, t, rt, r², r³ and r⁴."""

    def since(estimate: Node) -> float:
        return seconds - ((estimate.time("taz0_Utc") or start) - start).total_seconds()

    nearest = min(channel.all("DopplerCentroid"), key=lambda one: abs(since(one)), default=None)
    if nearest is None or (origin := nearest.number("trg0_s")) is None:
        return None
    r, t = 2 * slant_range / SPEED_OF_LIGHT - origin, since(nearest)
    terms = zip(
        _values(nearest, "pol"), (1, r, t, r * t, r * r, r * r * r, r * r * r * r), strict=False
    )
    return float(sum(weight * term for weight, term in terms))


def _misregistered(annotations: dict[str, Node], attrs: dict[str, Any]) -> list[str]:
    shifts = [0.0]
    for own in map(_sampling, annotations.values()):
        if all(own.values()) and all(attrs[name] for name in own):
            late = (own["start_time"] - attrs["start_time"]).total_seconds()
            shifts += [late * own["line_rate"]]
            shifts += [(own["near_range"] - attrs["near_range"]) / own["range_spacing"]]
    worst = max(map(abs, shifts))
    warning = (
        f"The annotations put the channels up to {worst:.2f} pixels apart. They are read as they "
        "are stored, so co-register them if the angle is noisy."
    )
    return [warning] if worst > _MOST_SHIFT else []


def _setting(channel: Node, name: str) -> bool | None:
    """One of the processor's switches, if the product has the file that holds it."""
    files = files_in(channel.path.parent.parent / "Config")
    flags = (Node.read(file).flag(f".//{name}") for file in files if _SETTINGS.fullmatch(file.name))
    return next((flag for flag in flags if flag is not None), None)


def _everywhere(degrees: float, shape: Pair) -> xr.DataArray:
    dims, unit = group_dims("provider"), {"units": "pixel"}
    coords = {dim: (dim, [0.0, size], unit) for dim, size in zip(dims, shape, strict=True)}
    described = {"units": "degree", "long_name": "the provider's Faraday rotation, in its own sign"}
    return xr.DataArray(np.full((2, 2), degrees, np.float32), coords, dims, attrs=described)
