"""The attributes of a scene: their names, their checks, and how results inherit them."""

import logging
import math
import numbers
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

import gpupol
from gpupol import backend
from gpupol.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger(__name__)

NUMERIC = {
    "center_frequency": ("Hz", 1e7, 1e11),
    "range_bandwidth": ("Hz", 1e4, 1e11),
    "range_spacing": ("m", 1e-3, 1e5),
    "azimuth_spacing": ("m", 1e-3, 1e5),
    "near_range": ("m", 1.0, 1e8),
    "azimuth_bandwidth": ("Hz", 1e-3, 1e6),
    "doppler_centroid": ("Hz", -1e6, 1e6),
    "line_rate": ("Hz", 1e-3, 1e6),
    "platform_height": ("m", 1.0, 1e8),
    "latitude": ("degrees", -90.0, 90.0),
    "longitude": ("degrees", -360.0, 360.0),
    "incidence": ("degrees", 0.0, 90.0),
    "look_azimuth": ("degrees", -360.0, 360.0),
    "removed_angle": ("degrees", -1e5, 1e5),
    "removed_dispersion": ("degrees", -1e5, 1e5),
    "field_along_look": ("nT", -1e6, 1e6),
    "field_along_track": ("nT", -1e6, 1e6),
    "slant_tec": ("TECU", 0.0, 1e5),
    "faraday_sign": ("(+1 or -1)", -1.0, 1.0),
}
"""Unit and plausible range. docs/conventions.md says what each means."""

OTHER = (
    "start_time",
    "orbit",
    "look_side",
    "mission",
    "focusing",
    "corrections",
    "warnings",
    "provenance",
)


def number(attrs: Mapping[str, Any], name: str) -> float | None:
    """A numeric attribute, or None if it is absent. A value in the wrong unit is refused."""
    value = attrs.get(name)
    if value is None:
        return None
    unit, low, high = NUMERIC[name]
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(
            f"The scene's {name} is {value!r}, but it must be a number from {low:g} to {high:g} "
            f"{unit}. Correct that attribute, or remove it."
        )
    return float(value)


def needed(attrs: Mapping[str, Any], name: str, *, purpose: str, option: str) -> float:
    """A numeric attribute that a step cannot do without."""
    value = number(attrs, name)
    if value is None:
        raise InputError(f"{purpose} needs {name}, which the scene lacks. Give it with {option}.")
    return value


def as_utc(value: str | datetime) -> datetime:
    """Read an ISO 8601 time. One with no zone is UTC. Raises ValueError."""
    time = value if isinstance(value, datetime) else datetime.fromisoformat(str(value).strip())
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def iso(time: datetime) -> str:
    return as_utc(time).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date):
        return iso(value) if isinstance(value, datetime) else value.isoformat()
    if isinstance(value, PathLike):
        return fspath(value)
    return value if value is None or isinstance(value, int | str) else str(value)


def with_warnings_of(attrs: Mapping[str, Any], other: "xr.Dataset | None") -> dict[str, Any]:
    """What was assumed in reading a second input bears on the result too."""
    theirs = [] if other is None else texts(other.attrs, "warnings")
    return {**attrs, "warnings": list(dict.fromkeys([*texts(attrs, "warnings"), *theirs]))}


def logged(warnings: Iterable[str]) -> list[str]:
    """Log each warning, and return them for the result's `warnings` attribute."""
    warnings = list(warnings)
    for warning in warnings:
        _log.warning("%s", warning)
    return warnings


def result_attrs(
    input_attrs: Mapping[str, Any],
    operation: str,
    options: Mapping[str, Any],
    *,
    results: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
    corrections: Iterable[str] = (),
) -> dict[str, Any]:
    """The attributes of an operation's result.

    The input's metadata and warnings carry over. Its `results` do not: they describe the input.
    """
    results = plain(results or {})
    earlier = input_attrs.get("provenance")
    earlier = earlier if isinstance(earlier, Mapping) else {}
    attrs = {k: v for k, v in input_attrs.items() if k not in earlier.get("results", ())}
    for name, added in (("warnings", logged(warnings)), ("corrections", corrections)):
        attrs[name] = list(dict.fromkeys([*texts(attrs, name), *added]))
    attrs["provenance"] = {
        "version": gpupol.__version__,
        "operation": operation,
        "options": plain(options),
        "backend": backend.forced() or backend.current().name,
        "input": earlier.get("path") or earlier.get("input"),
        "results": sorted(results),
        "previous": {k: v for k, v in earlier.items() if k not in ("path", "results")} or None,
    }
    return {**attrs, **results}


def texts(attrs: Mapping[str, Any], name: str) -> list[str]:
    """A list attribute, which another writer may have left as one string."""
    value = attrs.get(name)
    if value is None:
        return []
    return [str(item) for item in np.atleast_1d(value)]


def original_of(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """The `format`, `input` and reader `options` of the outside product that a result came from."""
    step = attrs.get("provenance")
    while isinstance(step, Mapping) and step.get("operation") != "open":
        step = step.get("previous")
    return step if isinstance(step, Mapping) else {}


def pending_angle(attrs: Mapping[str, Any]) -> float | None:
    """The rotation already removed whose dispersion is still there. None if that is not known."""
    done, removed = texts(attrs, "corrections"), number(attrs, "removed_angle")
    if removed is None:
        return None if "faraday" in done and "dispersion" not in done else 0.0
    return removed - removed_dispersion(attrs)


def removed_dispersion(attrs: Mapping[str, Any]) -> float:
    """The part of `removed_angle` whose dispersion was removed with it."""
    if "dispersion" not in texts(attrs, "corrections"):
        return 0.0
    recorded = number(attrs, "removed_dispersion")
    return (number(attrs, "removed_angle") or 0.0) if recorded is None else recorded


UNKNOWN_EARLIER = "A rotation was already removed, and the scene has no removed_angle to say which."
