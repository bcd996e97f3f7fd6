"""The records of PALSAR, PALSAR-2 and PALSAR-3 CEOS files. Offsets count from 0."""

import math
import struct
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpupol.engine import Window
from gpupol.errors import InputError
from gpupol.io.files import archives
from gpupol.io.rasters.no_data import SpansByLine, marked_by
from gpupol.io.rasters.raw import RawRaster, mapped_rows
from gpupol.options.values import Pair

DESCRIPTOR, SUMMARY, PLATFORM, RADIOMETRIC = 192, 10, 30, 50
_SIGNAL_LINE = 10
_HEADER = struct.Struct(">5xB2xI")
"""A record's type and length."""
_MOST_RECORDS = 1000
_LONGEST_READ = 1 << 16
_PIXEL = np.dtype(">c8")
_PREFIX_FIELDS: Any = {
    "type": ("u1", 5),
    "left_fill": (">u4", 20),
    "right_fill": (">u4", 28),
    "year": (">u4", 36),
    "day": (">u4", 40),
    "millisecond": (">u4", 44),
    "transmit": (">u2", 52),
    "receive": (">u2", 54),
    "prf_millihertz": (">u4", 56),
    "microsecond": (">u8", 84),
    "invalid": (">u4", 96),
    "slant_range": (">u4", 116),
}
_PREFIX = np.dtype(_PREFIX_FIELDS)
# The length of a line's prefix tells the instruments apart, whatever the files are called.
_PALSAR_2_PREFIX, _PALSAR_3_PREFIX = 544, 800


@dataclass(frozen=True)
class Record:
    """Its numbers are ASCII, and may be blank."""

    path: Path
    content: bytes

    def text(self, offset: int, size: int) -> str:
        return self.content[offset : offset + size].decode("latin-1").strip(" \0")

    def number(self, offset: int, size: int) -> float | None:
        text = self.text(offset, size)
        try:
            number = float(text.upper().replace("D", "E")) if text else None
        except ValueError:
            number = math.nan
        if number is not None and not math.isfinite(number):
            raise self.damaged(f"{text!r} at byte {offset} of a record is not a number")
        return number

    def count(self, offset: int, size: int, name: str, low: int = 0) -> int:
        number = self.number(offset, size)
        if number is None or number < low or number % 1:
            raise self.damaged(f"its {name} is {self.text(offset, size)!r}")
        return int(number)

    def damaged(self, problem: str) -> InputError:
        return InputError(f"{self.path} is damaged: {problem}. Copy or download the product again.")


def read_records(path: Path, *wanted: int) -> dict[int, Record]:
    """The first record of each wanted type that the file has."""
    found: dict[int, Record] = {}
    size, offset = path.stat().st_size, 0
    with path.open("rb") as file:
        for _ in range(_MOST_RECORDS):
            if len(found) == len(wanted) or offset == size > 0:
                break
            file.seek(offset)
            kind, length = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\xff"))
            if not _HEADER.size <= length <= size - offset or (not offset and kind != DESCRIPTOR):
                raise InputError(
                    f"{path} is truncated, or is not a CEOS file: it has no whole record at byte "
                    f"{offset}. Copy or download the product again."
                )
            if kind in wanted and kind not in found:
                file.seek(offset)
                found[kind] = Record(path, file.read(min(length, _LONGEST_READ)))
            offset += length
    return found


class Line(NamedTuple):
    """What the prefix of an image line says."""

    time: datetime | None
    prf: float
    slant_range: float


class Image(SpansByLine):
    """An IMG file: a descriptor, then a record for each line, which is checked as it is read."""

    def __init__(self, path: Path, channel: str) -> None:
        descriptor = read_records(path, DESCRIPTOR)[DESCRIPTOR]
        if (code := descriptor.text(428, 4)) != "C*8":
            raise InputError(
                f"{path} has samples of type {code!r}, not complex ones, so it has no phase. "
                "Use the level 1.1 product."
            )
        shape = Pair(
            descriptor.count(236, 8, "number of lines", 1), descriptor.count(248, 8, "width", 1)
        )
        self._channel, self._start = channel, len(descriptor.content)
        self._length = descriptor.count(186, 6, "record length")
        self._prefix = descriptor.count(276, 4, "prefix length", _PREFIX.itemsize)
        parts = self._prefix + shape.range * _PIXEL.itemsize + (descriptor.number(288, 4) or 0)
        if parts != self._length:
            raise descriptor.damaged(
                f"lines of {shape.range} pixels take {parts:.0f} bytes, not its {self._length}"
            )
        expected, size = self._start + shape.azimuth * self._length, path.stat().st_size
        if size != expected:
            raise InputError(
                f"{path} is {'truncated' if size < expected else 'too long'}: it has {size} bytes, "
                f"but {shape} pixels take {expected}. Copy or download the product again."
            )
        pixels = RawRaster(str(path), shape, _PIXEL, self._start + self._prefix, self._length)
        # The margins are zeros that the fill counts do not always cover.
        super().__init__(marked_by(pixels, 0))
        self._prefix_of(0)

    def _prefix_of(self, line: int) -> np.void:
        """Read as a header, so that opening a zipped product does not check all its pixels."""
        with archives.within(Path(self.path)).open("rb") as file:
            file.seek(self._start + line * self._length)
            return self._checked(np.frombuffer(file.read(_PREFIX.itemsize), _PREFIX), line)[0]

    def _prefixes(self, top: int, bottom: int) -> np.ndarray:
        lines = Window(top, bottom, 0, 1)
        stored = mapped_rows(self.path, self._start, self._length, _PREFIX, lines)
        return self._checked(np.array(stored[:, 0]), top)

    def _checked(self, prefixes: np.ndarray, top: int) -> np.ndarray:
        transmit, receive = map("HV".index, self._channel)
        if (prefixes["type"] != _SIGNAL_LINE).any():
            line = top + np.argmax(prefixes["type"] != _SIGNAL_LINE)
            raise InputError(
                f"{self.path} is damaged at line {line}. Copy or download the product again."
            )
        other = (prefixes["transmit"] != transmit) | (prefixes["receive"] != receive)
        if (other & (prefixes["invalid"] != 1)).any():
            raise InputError(
                f"{self.path} is named {self._channel}, but its lines say that they are another "
                "channel. If the files were renamed, give them their original names."
            )
        return prefixes

    def spans(self, top: int, bottom: int) -> np.ndarray:
        prefixes, width = self._prefixes(top, bottom), self.shape.range
        ends = np.where(prefixes["invalid"] == 1, 0, width - prefixes["right_fill"].astype(int))
        return np.stack([prefixes["left_fill"], ends], axis=-1)[:, None]

    def line(self, number: int) -> Line:
        prefix = self._prefix_of(number)
        seconds = int(prefix["millisecond"]) / 1e3
        precise = int(prefix["microsecond"]) / 1e6
        if self._prefix >= _PALSAR_2_PREFIX and abs(precise - seconds) < 2e-3:
            seconds = precise
        time = None
        if 1990 < prefix["year"] < 2200 and 1 <= prefix["day"] <= 366:
            new_year = datetime(int(prefix["year"]), 1, 1, tzinfo=UTC)
            time = new_year + timedelta(days=int(prefix["day"]) - 1, seconds=seconds)
        # PALSAR-3 counts centimetres (JAXA FTR-240031A, table 4.6-15).
        metres = int(prefix["slant_range"]) / (100 if self._prefix == _PALSAR_3_PREFIX else 1)
        return Line(time, int(prefix["prf_millihertz"]) / 1e3, metres)
