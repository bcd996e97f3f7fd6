"""The radar's own polarimetric distortion: M = R F S F T."""

import cmath
import math
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpupol.errors import InputError
from gpupol.scenes.metadata import Metadata
from gpupol.text import read_text

DistortionLike = str | os.PathLike[str] | Mapping[str, Any] | Sequence[Any] | np.ndarray

_SIDES = ("receive", "transmit")
_ENTRIES = {"crosstalk_12": (0, 1), "crosstalk_21": (1, 0), "imbalance": (1, 1)}
_WORST_CONDITION = 1e3


class Distortion(NamedTuple):
    receive: np.ndarray
    transmit: np.ndarray

    @property
    def inverses(self) -> np.ndarray:
        return np.linalg.inv(np.array(self))

    @property
    def operator(self) -> np.ndarray:
        """The 4x4 matrix that distorts (HH, HV, VH, VV)."""
        return np.kron(self.transmit.T, self.receive)


def as_distortion(value: DistortionLike) -> Distortion:
    """From a TOML file, a mapping laid out as that file is, or the two 2x2 matrices R and T."""
    where = "The distortion"
    if isinstance(value, str | os.PathLike):
        where, value = f"The distortion file {value}", _read_toml(Path(value))
    try:
        matrices = _from_tables(value) if isinstance(value, Mapping) else np.array(value, complex)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{where} is not valid: {error}.") from error
    if matrices.shape != (2, 2, 2) or not np.isfinite(matrices).all():
        raise InputError(f"{where} must be two finite 2x2 matrices, receive then transmit.")
    for side, matrix in zip(_SIDES, matrices, strict=True):
        if not np.linalg.cond(matrix) < _WORST_CONDITION:
            raise InputError(
                f"{where} has a {side} matrix that cannot be inverted. "
                "Check that amplitudes are linear, and that decibels are given as db."
            )
    return Distortion(*matrices)


class Calibration(NamedTuple):
    """What an operation needs of its `distortion` option, given or not."""

    matrices: Distortion | None
    inverses: np.ndarray | None
    warnings: list[str]


def calibration(value: DistortionLike | None, metadata: Metadata) -> Calibration:
    if value is None:
        return Calibration(None, None, [])
    matrices, warnings = as_distortion(value), []
    if "distortion" in metadata.removed:
        warnings.append(
            "A distortion was already removed from this scene. The one given is removed as "
            "well, which is right only if it is a residual."
        )
    return Calibration(matrices, matrices.inverses, warnings)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, "distortion file"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"The distortion file {path} is not valid TOML: {error}. It needs [receive] and "
            "[transmit] tables with lines like: imbalance = { amplitude = 0.9, phase_deg = 3.5 }"
        ) from error


def _from_tables(tables: Mapping[str, Any]) -> np.ndarray:
    _check_keys(tables, _SIDES, "the top level")
    if not any(tables.values()):
        raise ValueError("it has no [receive] or [transmit] entry")
    matrices = np.array([np.eye(2), np.eye(2)], complex)
    for side, matrix in zip(_SIDES, matrices, strict=True):
        entries = tables.get(side, {})
        _check_keys(entries, _ENTRIES, f"[{side}]")
        for name, entry in entries.items():
            matrix[_ENTRIES[name]] = value = _as_complex(entry, f"{side}.{name}")
            if name != "imbalance" and abs(value) >= 1:
                raise ValueError(f"{side}.{name} must be below 0 dB, like db = -25")
    return matrices


def _check_keys(table: object, known: Sequence[str] | Mapping[str, Any], where: str) -> None:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of {', '.join(known)}")
    for key in table:
        if key not in known:
            raise ValueError(f"{where} has the unknown key {key!r}; it takes {', '.join(known)}")


def _as_complex(entry: Any, where: str) -> complex:
    if isinstance(entry, complex):
        return entry
    _check_keys(entry, ("amplitude", "db", "phase_deg", "real", "imag"), where)
    for key, value in entry.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError(f"{where}.{key} must be a number, not {value!r}")
    if set(entry) == {"real", "imag"}:
        return complex(entry["real"], entry["imag"])
    if set(entry) - {"phase_deg"} not in ({"amplitude"}, {"db"}):
        raise ValueError(f"{where} needs amplitude or db, with phase_deg; or else real and imag")
    amplitude = entry["amplitude"] if "amplitude" in entry else 10 ** (entry["db"] / 20)
    if amplitude < 0:
        raise ValueError(f"{where} has a negative amplitude; give decibels as db")
    return cmath.rect(amplitude, math.radians(entry.get("phase_deg", 0)))
