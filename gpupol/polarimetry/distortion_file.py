"""The distortion file: R and T, which may vary in range, the H-V delays and the channels' noise."""

import os
import textwrap
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from gpupol.errors import InputError
from gpupol.polarimetry.operators import Distortion, matrix_2x2
from gpupol.scenes.channels import CHANNELS
from gpupol.text import read_text

DistortionLike = str | os.PathLike[str] | Mapping[str, Any] | Sequence[Any] | np.ndarray

SLANT_RANGE, SAMPLE = "slant_range_m", "sample"
_ENTRIES = {"crosstalk_12": (0, 1), "crosstalk_21": (1, 0), "imbalance": (1, 1)}
# Bounds that catch a slip of units, and that no working radar comes near.
_WORST_CONDITION, _LONGEST_DELAY_NS, _MOST_DB = 1e3, 1e4, 300
_DECIMALS = 6


@dataclass(frozen=True)
class DistortionTable:
    matrices: Distortion
    """On (node, 2, 2) if there are `nodes`."""
    nodes: np.ndarray | None = None
    axis: str = SAMPLE
    """What the nodes measure."""
    delays: tuple[float, float] = (0.0, 0.0)
    """Seconds by which the V path is longer than the H path, on receive and on transmit."""
    noise: np.ndarray | None = None
    """The power in each channel, as measured."""
    angle_std: float = 0.0
    """Degrees rms of rotation that the calibration could not tell from cross-talk."""

    @property
    def is_constant(self) -> bool:
        """Whether two matrices describe it, at every range and over the whole band."""
        return self.nodes is None and not any(self.delays)

    @property
    def record(self) -> Any:
        """All of it, for a result's provenance."""
        plain = self.is_constant and self.noise is None and not self.angle_std
        return self.matrices if plain else self.as_mapping()

    def at(self, positions: np.ndarray | float) -> Distortion:
        """Linear between nodes, an imbalance in decibels and phase; and level beyond them."""
        if (nodes := self.nodes) is None:
            return self.matrices

        def side(m: np.ndarray) -> np.ndarray:
            logarithm = np.log(abs(m[:, 1, 1])) + 1j * np.unwrap(np.angle(m[:, 1, 1]))
            upper, lower, imbalance = (
                np.interp(positions, nodes, values)
                for values in (m[:, 0, 1], m[:, 1, 0], logarithm)
            )
            return matrix_2x2(1, upper, lower, np.exp(imbalance))

        return Distortion(*map(side, self.matrices))

    def as_mapping(self) -> dict[str, dict[str, Any]]:
        """Laid out as the file is."""

        def rounded(values: Any) -> Any:
            return (np.round(values, _DECIMALS) + 0.0).tolist()

        def entry(values: np.ndarray) -> dict[str, Any]:
            decibels = 20 * np.log10(np.maximum(abs(values), 10 ** (-_MOST_DB / 20)))
            return {"db": rounded(decibels), "phase_deg": rounded(np.angle(values, deg=True))}

        tables = {} if self.nodes is None else {"range": {self.axis: rounded(self.nodes)}}
        for side, m, delay in zip(Distortion._fields, self.matrices, self.delays, strict=True):
            tables[side] = {
                name: entry(m[..., *at] / m[..., 0, 0]) for name, at in _ENTRIES.items()
            }
            tables[side] |= {"delay_ns": rounded(delay * 1e9)} if delay else {}
        if self.noise is not None:
            tables["noise_db"] = dict(
                zip(CHANNELS, rounded(10 * np.log10(self.noise)), strict=True)
            )
        if self.angle_std:
            tables["error"] = {"angle_systematic_deg": rounded(self.angle_std)}
        return tables


def as_toml(tables: Mapping[str, Mapping[str, Any]], notes: Sequence[str] = ()) -> str:
    """The text of a file that holds `DistortionTable.as_mapping`, under comments."""
    printable = ("".join(c if c.isprintable() else " " for c in note) for note in notes)
    lines = [f"# {line}" for note in printable for line in textwrap.wrap(note, 98)]
    for name, table in tables.items():
        lines.append(f"\n[{name}]")
        for key, value in table.items():
            parts = value if isinstance(value, Mapping) else {"": value}
            lines += [f"{key}{'.' * bool(part)}{part} = {one}" for part, one in parts.items()]
    return "\n".join(lines) + "\n"


def distortion_table(value: DistortionLike) -> DistortionTable:
    """From a TOML file, a mapping laid out as that file is, or the two 2x2 matrices R and T."""
    where = "The distortion"
    if isinstance(value, str | os.PathLike):
        where, value = f"The distortion file {value}", _read_toml(Path(value))
    try:
        table = _from_tables(value) if isinstance(value, Mapping) else _from_matrices(value)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{where} is not valid: {error}.") from error
    for side, matrix in table.matrices._asdict().items():
        if not np.all(np.linalg.cond(matrix) < _WORST_CONDITION):
            raise InputError(
                f"{where} has a {side} matrix that cannot be inverted. "
                "Check that amplitudes are linear, and that decibels are given as db."
            )
    return table


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, "distortion file"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"The distortion file {path} is not valid TOML: {error}. It needs [receive] and "
            "[transmit] tables with lines like: imbalance = { amplitude = 0.9, phase_deg = 3.5 }"
        ) from error


def _from_matrices(value: Any) -> DistortionTable:
    matrices = np.array(value, complex)
    if matrices.shape != (2, 2, 2) or not np.isfinite(matrices).all():
        raise ValueError("it must be two finite 2x2 matrices, receive then transmit")
    return DistortionTable(Distortion(*matrices))


def _from_tables(tables: Mapping[str, Any]) -> DistortionTable:
    _check_keys(tables, (*Distortion._fields, "range", "noise_db", "error"), "the top level")
    if not any(tables.get(name) for name in (*Distortion._fields, "noise_db")):
        raise ValueError("it has no [receive] or [transmit] entry")
    axis, nodes = _range_nodes(tables["range"]) if "range" in tables else (SAMPLE, None)
    count = 0 if nodes is None else nodes.size
    matrices, delays = [], []
    for side in Distortion._fields:
        entries = tables.get(side, {})
        _check_keys(entries, (*_ENTRIES, "delay_ns"), f"[{side}]")
        matrix = np.tile(np.eye(2, dtype=complex), (count, 1, 1) if count else 1)
        for name in filter(entries.__contains__, _ENTRIES):
            matrix[..., *_ENTRIES[name]] = value = _complex(entries[name], f"{side}.{name}", count)
            if name != "imbalance" and np.any(abs(value) >= 1):
                raise ValueError(f"{side}.{name} must be below 0 dB, like db = -25")
        matrices.append(matrix)
        delays.append(_bounded(entries.get("delay_ns", 0), f"{side}.delay_ns", _LONGEST_DELAY_NS))
    noise = _noise(tables["noise_db"]) if "noise_db" in tables else None
    seconds = delays[0] * 1e-9, delays[1] * 1e-9
    _check_keys(error := tables.get("error", {}), ["angle_systematic_deg"], "[error]")
    angle_std = _bounded(error.get("angle_systematic_deg", 0), "error.angle_systematic_deg", 90)
    return DistortionTable(Distortion(*matrices), nodes, axis, seconds, noise, abs(angle_std))


def _range_nodes(table: Any) -> tuple[str, np.ndarray]:
    _check_keys(table, (SLANT_RANGE, SAMPLE), "[range]")
    if len(table) != 1:
        raise ValueError(f"[range] needs either {SLANT_RANGE} or {SAMPLE}")
    ((axis, given),) = table.items()
    nodes = _numbers(given, f"range.{axis}", len(given) if _is_list(given) else 0)
    if nodes.size < 2 or not (np.diff(nodes) > 0).all():
        raise ValueError(f"range.{axis} must be a list of two or more rising numbers")
    return axis, nodes


def _noise(table: Any) -> np.ndarray:
    _check_keys(table, CHANNELS, "[noise_db]")
    if len(table) != len(CHANNELS):
        raise ValueError(f"[noise_db] needs all of {', '.join(CHANNELS)}")
    decibels = [_bounded(table[name], f"noise_db.{name}", _MOST_DB) for name in CHANNELS]
    return 10 ** (np.array(decibels) / 10)


def _check_keys(table: object, known: Collection[str], where: str) -> None:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of {', '.join(known)}")
    for key in table:
        if key not in known:
            raise ValueError(f"{where} has the unknown key {key!r}; it takes {', '.join(known)}")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _numbers(value: Any, where: str, count: int = 0) -> np.ndarray:
    """One number, or if `count` is not zero, one for each of that many nodes."""
    if _is_list(value) and not 0 < count == len(value):
        wanted = f"one number, or {count} as [range] has" if count else "one number"
        raise ValueError(f"{where} is a list of {len(value)}, but must be {wanted}")
    for one in value if _is_list(value) else [value]:
        if isinstance(one, bool) or not isinstance(one, Real):
            raise ValueError(f"{where} must be a number, not {one!r}")
    return _finite(np.array(value, float), where)


def _finite(values: np.ndarray, where: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError(f"{where} must be finite")
    return values


def _bounded(value: Any, where: str, most: float) -> float:
    number = float(_numbers(value, where))
    if abs(number) > most:
        raise ValueError(f"{where} must be from {-most:g} to {most:g}")
    return number


def _complex(entry: Any, where: str, count: int) -> np.ndarray:
    if isinstance(entry, complex):
        return _finite(np.array(entry), where)
    _check_keys(entry, ("amplitude", "db", "phase_deg", "real", "imag"), where)
    # -inf dB is a way to write no cross-talk.
    if isinstance(entry.get("db"), float) and entry["db"] == -np.inf:
        entry = {**entry, "db": -1e9}
    parts = {key: _numbers(value, f"{where}.{key}", count) for key, value in entry.items()}
    if set(parts) == {"real", "imag"}:
        return parts["real"] + 1j * parts["imag"]
    if set(parts) - {"phase_deg"} not in ({"amplitude"}, {"db"}):
        raise ValueError(f"{where} needs amplitude or db, with phase_deg; or else real and imag")
    if "db" in parts:
        parts["amplitude"] = 10 ** (np.minimum(parts["db"], _MOST_DB) / 20)
    if np.any(parts["amplitude"] < 0):
        raise ValueError(f"{where} has a negative amplitude; give decibels as db")
    return parts["amplitude"] * np.exp(1j * np.deg2rad(parts.get("phase_deg", 0)))
