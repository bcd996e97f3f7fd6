"""IONEX files: global maps of vertical TEC."""

import bisect
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpupol.errors import InputError, UsageError
from gpupol.scenes import attributes
from gpupol.text import decode, read_bytes

MOST_BYTES = 64 << 20
_MISSING = 9999
_LABEL = 60
_WIDTH, _PER_LINE = 5, 16
_LONGEST_GAP = timedelta(hours=3)
_SUN_DEG_PER_HOUR = 15


class MapAxis(NamedTuple):
    first: float
    last: float
    step: float

    @property
    def size(self) -> int:
        return round((self.last - self.first) / self.step) + 1


@dataclass(frozen=True)
class TecMap:
    epoch: datetime
    latitude: MapAxis
    longitude: MapAxis
    tecu: np.ndarray

    @property
    def is_global(self) -> bool:
        return self.longitude.size * abs(self.longitude.step) >= 360

    def at(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Bilinear. NaN off the map, or next to a missing value."""
        rows, cols = self.tecu.shape
        row = (latitude - self.latitude.first) / self.latitude.step
        turn = round(360 / abs(self.longitude.step))
        col = (longitude - self.longitude.first) / self.longitude.step % turn
        # A global map stops one step short of each pole.
        spare = 1 if self.is_global else 0
        inside = (row >= -spare) & (row <= rows - 1 + spare) & (self.is_global | (col <= cols - 1))
        row = np.clip(row, 0, rows - 1)
        total = np.zeros(row.shape)
        for i, down in ((np.floor(row), 1 - row % 1), (np.ceil(row), row % 1)):
            for j, across in ((np.floor(col), 1 - col % 1), (np.ceil(col), col % 1)):
                value = self.tecu[i.astype(int), np.minimum(j.astype(int) % turn, cols - 1)]
                total += down * across * value
        return np.where(inside, total, np.nan)


@dataclass(frozen=True)
class TecMaps:
    maps: list[TecMap]
    """In order of time."""
    shell_height: float
    """Metres."""
    warnings: list[str]

    def vertical_tec(self, time: datetime, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
        """TECU. Between epochs each global map turns with the Sun, as the ionosphere does."""
        time = attributes.as_utc(time)
        lat, lon = np.broadcast_arrays(np.asarray(latitude, float), np.asarray(longitude, float))
        tecu = np.zeros(lat.shape)
        for one, weight in self._either_side(time):
            hours = (time - one.epoch) / timedelta(hours=1)
            tecu += weight * one.at(lat, lon + _SUN_DEG_PER_HOUR * hours * one.is_global)
        if np.isnan(tecu).any():
            where = np.argmax(np.isnan(tecu))
            raise InputError(
                f"The IONEX maps have no value at latitude {lat.flat[where]:.1f}°, longitude "
                f"{lon.flat[where]:.1f}° at {time:%Y-%m-%d %H:%M} UTC. Use another centre's file."
            )
        return tecu

    def _either_side(self, time: datetime) -> list[tuple[TecMap, float]]:
        epochs = [one.epoch for one in self.maps]
        if time in epochs:
            return [(self.maps[epochs.index(time)], 1.0)]
        later = bisect.bisect(epochs, time)
        if later in (0, len(epochs)) or epochs[later] - epochs[later - 1] > _LONGEST_GAP:
            raise InputError(
                f"The IONEX maps run from {epochs[0]:%F %R} to {epochs[-1]:%F %R} UTC, and have "
                f"none either side of {time:%F %T}. Give that day's file with --ionex, and near "
                "midnight its neighbour's as well."
            )
        share = (time - epochs[later - 1]) / (epochs[later] - epochs[later - 1])
        return [(self.maps[later - 1], 1 - share), (self.maps[later], share)]


def read_ionex(paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> TecMaps:
    """One file or several. Where two have a map at one epoch, the later file's is used."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise UsageError("--ionex needs at least one file.")
    files = sorted((_read(Path(path)) for path in given), key=lambda file: file.maps[0].epoch)
    warnings = [warning for file in files for warning in file.warnings]
    if len({file.shell_height for file in files}) > 1:
        raise InputError("The IONEX files have different shell heights. Use one centre's files.")
    by_epoch = {one.epoch: one for file in files for one in file.maps}
    return TecMaps([by_epoch[epoch] for epoch in sorted(by_epoch)], files[0].shell_height, warnings)


class _Lines:
    """The file's lines, less blanks and comments, and the number of the last one given.

    An EXPONENT record, wherever it stands, holds until the next one.
    """

    def __init__(self, text: str) -> None:
        self.number, self.exponent = 0, -1
        self._lines = enumerate(text.split("\n"), 1)

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        while True:
            self.number, line = next(self._lines)
            if _label(line) == "EXPONENT":
                self.exponent = _exponent(line)
            elif line.strip() and _label(line) != "COMMENT":
                return line.rstrip()

    def needed(self) -> str:
        line = next(self, None)
        if line is None:
            raise ValueError("the file ends inside a map, so it is truncated")
        return line


def _label(line: str) -> str:
    return line[_LABEL:].strip()


def _read(path: Path) -> TecMaps:
    text = decode(read_bytes(path, "IONEX file", MOST_BYTES))
    lines = _Lines(text)
    try:
        header = _header(lines)
        height, top, _ = _fixed(header["HGT1 / HGT2 / DHGT"], 3)
        if height != top or not 50 <= height <= 2000:
            raise ValueError("its maps are not on one shell between 50 and 2000 km")
        latitude = _axis(header["LAT1 / LAT2 / DLAT"], 90)
        longitude = _axis(header["LON1 / LON2 / DLON"], 360)
        if latitude.size * longitude.size * _WIDTH > len(text) and "START OF TEC MAP" in text:
            raise ValueError("its header declares a grid that is larger than the file")
        starts = (line for line in lines if _label(line) == "START OF TEC MAP")
        maps = [_map(lines, latitude, longitude) for _ in starts]
        declared = int(header["# OF MAPS IN FILE"][:6])
        if not maps or len(maps) != declared:
            raise ValueError(f"it holds {len(maps)} TEC maps, but its header declares {declared}")
    except KeyError as label:
        raise InputError(f"{path} has no {label} line in its header. Download it again.") from None
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is not a whole IONEX file: at line {lines.number}, {error}. Use it as it was "
            "published, since its columns matter."
        ) from None
    warnings = []
    if path.name.upper().startswith("CKMG") or "KLOBUCHAR" in text[:4000].upper():
        warnings.append(f"{path.name} is a Klobuchar-style model, not a measured map of TEC.")
    return TecMaps(sorted(maps, key=lambda one: one.epoch), height * 1e3, warnings)


def _header(lines: _Lines) -> dict[str, str]:
    if not _label(next(lines, "")).startswith("IONEX VERSION"):
        raise ValueError("it does not begin with IONEX VERSION / TYPE in column 61")
    header: dict[str, str] = {}
    for line in lines:
        if _label(line) == "END OF HEADER":
            return header
        header.setdefault(_label(line), line[:_LABEL])
    raise ValueError("the file ends inside its header, so it is truncated")


def _fixed(line: str, count: int) -> list[float]:
    """Cut by column, because the numbers can touch."""
    numbers = [float(line[start : start + 6]) for start in range(2, 2 + 6 * count, 6)]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a number is not finite")
    return numbers


def _axis(line: str, limit: float) -> MapAxis:
    axis = MapAxis(*_fixed(line, 3))
    steps = (axis.last - axis.first) / axis.step if abs(axis.step) >= 0.1 else 0
    if steps < 1 or abs(steps - round(steps)) > 1e-6 or max(map(abs, axis)) > limit:
        raise ValueError(
            f"a grid from {axis.first:g} to {axis.last:g} by {axis.step:g} is impossible"
        )
    return axis


def _exponent(line: str) -> int:
    if abs(exponent := int(line[:6])) > 4:
        raise ValueError(f"an exponent of {exponent} is not plausible")
    return exponent


def _map(lines: _Lines, latitude: MapAxis, longitude: MapAxis) -> TecMap:
    line = lines.needed()
    if _label(line) != "EPOCH OF CURRENT MAP":
        raise ValueError("a map has no epoch")
    year, month, day, hour, minute, second = map(float, line[:_LABEL].split())
    epoch = datetime(int(year), int(month), int(day), tzinfo=UTC)
    epoch += timedelta(hours=hour, minutes=minute, seconds=second)
    rows: list[np.ndarray] = []
    while (label := _label(line := lines.needed())) != "END OF TEC MAP":
        expected = [latitude.first + len(rows) * latitude.step, *longitude]
        if label != "LAT/LON1/LON2/DLON/H" or not np.allclose(_fixed(line, 4), expected):
            raise ValueError(f"the row at latitude {expected[0]:g} should begin")
        values = np.array(_row(lines, longitude.size), float)
        rows.append(np.where(values == _MISSING, np.nan, values * 10.0**lines.exponent))
    if len(rows) != latitude.size:
        raise ValueError(f"a map has {len(rows)} rows, not {latitude.size}")
    return TecMap(epoch, latitude, longitude, np.array(rows))


def _row(lines: _Lines, size: int) -> list[int]:
    values: list[int] = []
    while len(values) < size:
        line, count = lines.needed(), min(size - len(values), _PER_LINE)
        if len(line) != count * _WIDTH:
            raise ValueError(f"there should be {count} values, each {_WIDTH} columns wide")
        values += [int(line[start : start + _WIDTH]) for start in range(0, len(line), _WIDTH)]
    return values
