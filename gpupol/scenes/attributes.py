"""A Dataset's `attrs`: their names, their checks, and how results inherit them."""

import math
import numbers
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from os import PathLike, fspath
from typing import Any

import numpy as np
import xarray as xr

import gpupol
from gpupol import backend
from gpupol.engine.findings import announce
from gpupol.errors import InputError
from gpupol.options.declaration import Number, as_utc
from gpupol.options.scene import OVERRIDES

NUMERIC = {
    **{name: option.kind for name, option in OVERRIDES.items() if isinstance(option.kind, Number)},
    "shell_height": Number("m", 5e4, 2e6),
    "removed_angle_spread": Number("degrees", 0, 1e5),
    "measured_angle": Number("degrees", -1e5, 1e5),
    "removed_by_provider": Number("degrees", -1e5, 1e5),
    "provider_sign": Number("(+1 or -1)", -1.0, 1.0),
    "removed_angle": Number("degrees", -1e5, 1e5),
    "removed_dispersion": Number("degrees", -1e5, 1e5),
    "faraday_sign": Number("(+1 or -1)", -1.0, 1.0),
}
"""Unit and plausible range. docs/conventions.md says what each means."""

OTHER = (
    "start_time",
    "orbit",
    "map_grid",
    "radar_grid",
    "known_issues",
    "release",
    "missing_channels",
    "screen_removed_by",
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
    kind = NUMERIC[name]
    unit, low, high = kind.unit, kind.low, kind.high
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(
            f"The scene's {name} is {value!r}, but it must be a number from {low:g} to {high:g} "
            f"{unit}. Correct that attribute, or remove it."
        )
    return float(value)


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


def with_warnings_of(attrs: Mapping[str, Any], other: xr.Dataset | None) -> dict[str, Any]:
    """What was assumed in reading a second input bears on the result too."""
    theirs = [] if other is None else texts(other.attrs, "warnings")
    return {**attrs, "warnings": list(dict.fromkeys([*texts(attrs, "warnings"), *theirs]))}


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
    for name, added in (("warnings", announce(warnings)), ("corrections", corrections)):
        attrs[name] = list(dict.fromkeys([*texts(attrs, name), *added]))
    attrs["provenance"] = {
        "version": gpupol.__version__,
        "operation": operation,
        "options": plain(options),
        "backend": backend.forced() or backend.suited_to(0).name,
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
