"""ALOS, ALOS-2 and ALOS-4 level 1.1 products, in the CEOS format."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.errors import InputError
from gpupol.geometry.wgs84 import orbit_attribute
from gpupol.io.formats.alos.records import (
    PLATFORM,
    RADIOMETRIC,
    SUMMARY,
    Image,
    Record,
    read_records,
)
from gpupol.io.formats.common import files_in, orbit_left_out, product_scene
from gpupol.scenes.channels import check_channels

NAME = "ALOS CEOS"
_FILE = re.compile(r"(?i)(?:(LED|VOL|TRL)|IMG-([HV]{2}))-(.+\d\.\d[A-Z_-]{0,4})(-[FB]\d)?")
_SUMMARY_FILE = re.compile(r"summary(-.+)?\.txt")
# ESA's processor sets these to 1, in bytes that JAXA's leaves blank.
_FARADAY_FLAG, _CROSS_TALK_FLAG, _IMBALANCE_FLAG, _SYMMETRISED_FLAG = 1876, 1878, 1880, 1882
_SYMMETRISED = "The provider averaged HV with VH, so the angle is gone from this product."
_TIMING_SLACK = 2e-3
# PALSAR-3's summary is longer, and its last fields lie further on (JAXA FTR-240031A, table 4.6-5).
_PALSAR_3_SUMMARY, _PALSAR_3_SHIFT = 4680, 596


def recognises(path: Path) -> bool:
    return bool(_products(path))


def _products(path: Path) -> dict[str, dict[str, Path]]:
    """For each product that `path` can mean, its files by channel or by kind."""
    given = _FILE.fullmatch(path.name) if path.is_file() else None
    if not (given or path.is_dir() or _SUMMARY_FILE.fullmatch(path.name)):
        return {}
    products: dict[str, dict[str, Path]] = {}
    for file in files_in(path if path.is_dir() else path.parent):
        named = _FILE.fullmatch(file.name)
        if named and (given is None or named[3] == given[3]):
            role = (named[1] or named[2]) + (named[4] or "")
            products.setdefault(named[3], {})[role.upper()] = file
    return products


def read(path: Path) -> xr.Dataset:
    (name, files), *others = _products(path).items()
    if others:
        raise InputError(
            f"{path} holds more than one product, such as {name} and {others[0][0]}. "
            "Give the LED file of the one that you want."
        )
    if "LED" not in files:
        raise InputError(f"The leader file LED-{name} is missing from {path}. Copy it there too.")
    leader = read_records(files["LED"], SUMMARY, PLATFORM, RADIOMETRIC)
    if SUMMARY not in leader:
        raise InputError(f"{files['LED']} has no data set summary. Copy or download it again.")
    summary = leader[SUMMARY]
    _check_level(summary.text(1094, 16), path)
    if any("-" in role for role in files):
        raise InputError(f"{path} is ScanSAR, with files for each beam. gpupol reads stripmap.")
    images = {role: Image(file, role) for role, file in files.items() if len(role) == 2}
    check_channels(images, str(path))

    attrs = _radar(summary) | _grid(summary, next(iter(images.values())))
    attrs["orbit"] = _orbit(leader[PLATFORM]) if PLATFORM in leader else None
    warnings = [orbit_left_out()] if PLATFORM in leader and not attrs["orbit"] else []
    # PALSAR-3 has Doppler rates where the flags were, and another radiometric record.
    if not _is_palsar_3(summary):
        attrs["corrections"] = _corrections(leader, len(images))
        warnings += [_SYMMETRISED] * (summary.text(_SYMMETRISED_FLAG, 2) == "1")
    summaries = [f for f in files_in(files["LED"].parent) if _SUMMARY_FILE.fullmatch(f.name)]
    return product_scene(images, str(path), attrs, warnings, [*files.values(), *summaries])


def _is_palsar_3(summary: Record) -> bool:
    return len(summary.content) == _PALSAR_3_SUMMARY


def _check_level(level: str, path: Path) -> None:
    if level == "1.0":
        raise InputError(f"{path} is level 1.0, which is not focused. Use the level 1.1 product.")
    if re.fullmatch(r"\d\.\d", level) and level != "1.1":
        raise InputError(
            f"{path} is level {level}, which holds amplitude and has no phase. "
            "Use the level 1.1 product."
        )


def _radar(summary: Record) -> dict[str, Any]:
    wavelength, range_bandwidth = summary.number(500, 16), summary.number(1254, 16)
    clock_angle = summary.number(476, 8)
    return {
        "mission": summary.text(396, 16) or None,
        "center_frequency": SPEED_OF_LIGHT / wavelength if wavelength else None,
        "range_bandwidth": range_bandwidth * 1e3 if range_bandwidth else None,
        "azimuth_bandwidth": summary.number(1238, 16) or None,
        "look_side": ("right" if clock_angle > 0 else "left") if clock_angle else None,
    }


def _grid(summary: Record, image: Image) -> dict[str, Any]:
    first, sampling_mhz = image.line(0), summary.number(710, 16)
    spacing = SPEED_OF_LIGHT / (2e6 * sampling_mhz) if sampling_mhz else None
    shift = _PALSAR_3_SHIFT * _is_palsar_3(summary)
    attrs: dict[str, Any] = {
        "start_time": first.time,
        "line_rate": _line_rate(image),
        "near_range": first.slant_range or None,
        "range_spacing": spacing,
        "azimuth_spacing": summary.number(1686 + shift, 16) or None,
    }
    constant, per_km = summary.number(1734 + shift, 16), summary.number(1750 + shift, 16)
    if constant is not None and per_km is not None and spacing and first.slant_range:
        middle = first.slant_range + spacing * (image.shape.range - 1) / 2
        attrs["doppler_centroid"] = constant + per_km * middle / 1e3
    return attrs


def _line_rate(image: Image) -> float | None:
    """The pulse rate is the precise figure, but may count the H and V pulses together."""
    steps = image.shape.azimuth - 1
    first, last = image.line(0), image.line(steps)
    span = (last.time - first.time).total_seconds() if first.time and last.time else 0
    if span <= _TIMING_SLACK:
        return first.prf or None
    for rate in (first.prf, first.prf / 2):
        if rate and abs(steps / rate - span) <= _TIMING_SLACK:
            return rate
    return steps / span


def _orbit(platform: Record) -> dict[str, Any] | None:
    count = platform.number(140, 4)
    if not count or not platform.text(204, 64).upper().startswith(("ECR", "EARTH")):
        return None
    year, month, day = (platform.count(offset, 4, "orbit's date") for offset in (144, 148, 152))
    try:
        epoch = datetime(year, month, day, tzinfo=UTC)
    except (ValueError, OverflowError):
        raise platform.damaged(f"its orbit's date is {year}-{month}-{day}") from None
    count = platform.count(140, 4, "number of state vectors")
    if 386 + count * 6 * 22 > len(platform.content):
        raise platform.damaged(f"its orbit record is too short for {count} state vectors")
    numbers = [platform.number(386 + 22 * n, 22) for n in range(6 * count)]
    vectors = np.array(numbers, float).reshape(count, 2, 3)
    first, step = np.array([platform.number(160, 22), platform.number(182, 22)], float)
    with np.errstate(over="ignore"):
        time = first + step * np.arange(count)
    return orbit_attribute(epoch, time, vectors[:, 0], vectors[:, 1])


def _corrections(leader: dict[int, Record], channels: int) -> list[str]:
    """JAXA calibrates quad-pol products with the matrices that it lists. ESA sets flags."""
    summary = leader[SUMMARY]
    flags = {summary.text(flag, 2) for flag in (_CROSS_TALK_FLAG, _IMBALANCE_FLAG)}
    calibrated = "1" in flags
    if flags == {""} and channels == 4 and RADIOMETRIC in leader:
        numbers = [leader[RADIOMETRIC].number(36 + 16 * n, 16) or 0 for n in range(16)]
        calibrated = any(numbers) and numbers != [1, 0, 0, 0, 0, 0, 1, 0] * 2
    return ["faraday"] * (summary.text(_FARADAY_FLAG, 2) == "1") + ["distortion"] * calibrated
