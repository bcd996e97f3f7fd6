"""What ESA's processor measured of the ionosphere, and what it removed."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.io.files import hdf5
from gpupol.io.files.xml import Node
from gpupol.scenes import attributes
from gpupol.scenes.channels import group_dims

_DIMS = group_dims("provider")
_GRID_ATTRS = ("start_time", "line_rate", "near_range", "range_spacing")
_GROUP = "ionosphereCorrection"
_QUALITY = "quality/overallProductQualityIndex"
# Bits of that index, from L1QualityIndex in the BIOMASS Processing Suite.
_HEIGHT_FAILED, _HEIGHT_FROM_IRI, _EQUATOR, _NO_AUTOFOCUS = 24, 25, 28, 30


class _Layer(NamedTuple):
    stored: str
    units: str
    meaning: str
    scale: float = 1.0


_LAYERS = {
    "provider_angle": _Layer(
        "faradayRotation", "degree", "Faraday rotation, in its own sign", math.degrees(1)
    ),
    "provider_tec": _Layer("tec", "TECU", "slant TEC, which is its phase screen rescaled"),
    "provider_phase_screen": _Layer("phaseScreen", "radian", "ionospheric phase screen"),
    "provider_range_shift": _Layer("rangeShifts", "m", "ionospheric shift in slant range"),
    "provider_azimuth_shift": _Layer("azimuthShifts", "m", "ionospheric shift in azimuth"),
}


def record(main: Node) -> tuple[dict[str, Any], list[str]]:
    """`corrections` and `shell_height`, and any warnings. Most flags record only a request."""

    def requested(name: str) -> bool:
        return bool(main.flag(f"processingParameters/{name}CorrectionFlag"))

    index = main.number(_QUALITY) or 0
    if index < 0 or index % 1:
        raise main.wrong(_QUALITY, "a whole number")
    bits = {bit for bit in range(32) if int(index) >> bit & 1}
    applied = main.flag(f"{_GROUP}/faradayRotationCorrectionApplied")
    screen, delay = requested("ionosphericPhaseScreen"), requested("groupDelay")
    done = {
        "faraday": applied,
        "distortion": requested("polarimetric"),
        "phase_screen": screen and _EQUATOR not in bits,
        "group_delay": delay and _EQUATOR not in bits,
        "autofocus": main.flag(f"{_GROUP}/autofocusShiftsApplied") and _NO_AUTOFOCUS not in bits,
    }
    warnings = []
    if requested("faradayRotation") and not applied:
        outcome = "does not say that it was" if applied is None else "says that it was not"
        warnings.append(
            f"Faraday correction was requested for this product, but its annotation {outcome} "
            "made, so the rotation is taken to be still there."
        )
    if (screen or delay) and _EQUATOR in bits:
        warnings.append(
            "The provider skipped the phase screen and the group delay, because the scene is near "
            "the geomagnetic equator, so both are still in the product."
        )
    height = main.number(f"{_GROUP}/ionosphereHeightUsed", "m") or -1
    if height > 0 and bits & {_HEIGHT_FAILED, _HEIGHT_FROM_IRI}:
        warnings.append(
            f"The provider could not measure the ionosphere's height, so its {height / 1e3:.0f} km "
            "is a fallback. Give --shell-height if you know it better."
        )
    corrections = [name for name, made in done.items() if made]
    return {"corrections": corrections, "shell_height": height if height > 0 else None}, warnings


def layers(path: Path, attrs: Mapping[str, Any]) -> dict[str, xr.DataArray]:
    """The look-up tables that the product has, on coordinates in the scene's pixels."""
    with hdf5.opened(path) as file:
        tables = {name: _table(file, layer) for name, layer in _LAYERS.items()}
        found = {name: table for name, table in tables.items() if table is not None}
        if not found or not all(name in attrs for name in _GRID_ATTRS):
            return {}
        seconds = hdf5.numbers(file, "relativeAzimuthTimeSLC")
        delays = hdf5.numbers(file, "slantRangeTimeSLC")
        shapes = {table.shape for table in found.values()}
        if seconds is None or delays is None or shapes != {seconds.shape + delays.shape}:
            raise ValueError(f"a table of {_GROUP} does not fit its axes")
        reference = attributes.as_utc(hdf5.as_text(file.attrs["referenceAzimuthTime"]))
    late = (reference - attributes.as_utc(attrs["start_time"])).total_seconds()
    pixels = (
        (seconds + late) * attrs["line_rate"],
        (delays * SPEED_OF_LIGHT / 2 - attrs["near_range"]) / attrs["range_spacing"],
    )
    coords = {dim: (dim, at, {"units": "pixel"}) for dim, at in zip(_DIMS, pixels, strict=True)}
    described = {
        name: {"units": layer.units, "long_name": f"the provider's {layer.meaning}"}
        for name, layer in _LAYERS.items()
    }
    return {n: xr.DataArray(table, coords, _DIMS, attrs=described[n]) for n, table in found.items()}


def _table(file: h5py.File, layer: _Layer) -> np.ndarray | None:
    name = f"{_GROUP}/{layer.stored}"
    values = hdf5.numbers(file, name)
    if values is None:
        return None
    fill = file[name].attrs.get("_FillValue", file.attrs.get("noDataValueFloat", np.nan))
    missing = values == np.float32(np.ravel(fill)[0])
    return np.where(missing, np.nan, values * layer.scale).astype(np.float32)
