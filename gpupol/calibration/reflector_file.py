"""Surveys of corner reflectors, in the CSV formats that ISCE3 reads, and where a scene has them."""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpupol.errors import InputError
from gpupol.geometry import wgs84
from gpupol.options.declaration import as_utc
from gpupol.options.values import Pair, PathLike
from gpupol.scenes.metadata import Metadata
from gpupol.text import read_table

_STANDARD = ("id", "latitude", "longitude", "height", "", "", "", "date", "validity")
"""The columns of a file with no header. Only NISAR's has the last two."""
_UAVSAR_COLUMNS, _NISAR_COLUMNS = 7, 12
_WORDS = {
    "id": "id|name",
    "latitude": "lat|latitude",
    "longitude": "lon|long|longitude",
    "height": "height",
    "date": "date",
    "validity": "validity",
}
_LIMITS = {"latitude": 90, "longitude": 360, "height": 10_000}
_POLARIMETRIC = 2
"""The bit of NISAR's validity that allows radiometric and polarimetric calibration."""
_TRACK_NODES = 65


class Reflector(NamedTuple):
    name: str
    position: np.ndarray
    """Earth-fixed, in metres."""
    surveyed: datetime | None
    usable: bool


def read_reflectors(path: PathLike) -> list[Reflector]:
    """Every survey in the file. A header may put the columns in any order."""
    what = "corner reflector file"
    if rows := read_table(Path(path), what, lambda cells: bool(_columns(cells))):
        header = rows.pop(0)[1]
        columns, width = _columns(header), len(header)
    else:
        rows, width = read_table(Path(path), what, _is_standard_row), _NISAR_COLUMNS
        columns = {name: number for number, name in enumerate(_STANDARD) if name}
    reflectors = []
    for line, cells in (row for row in rows if not row[1][0].startswith("#")):
        where = f"Line {line} of the {what} {path}"
        if len(cells) > width:
            raise InputError(f"{where} has more cells than columns. Write decimals with a point.")
        row = {name: cells[k] for name, k in columns.items() if k < len(cells)}
        reflectors.append(_reflector(row, where, f"on line {line}"))
    if not reflectors:
        raise InputError(
            f"The {what} {path} lists no reflector. It must be CSV, with a header such as: Corner "
            "reflector ID,Latitude (deg),Longitude (deg),Height above ellipsoid (m)"
        )
    return reflectors


def _columns(cells: list[str]) -> dict[str, int]:
    """Where a header has each quantity. Empty if this is no header."""
    words = [re.findall(r"[a-z]+", cell.lower()) for cell in cells]
    found = {
        name: numbers[0]
        for name, spellings in _WORDS.items()
        if (numbers := [k for k, own in enumerate(words) if set(own) & set(spellings.split("|"))])
    }
    return found if len({found[name] for name in _LIMITS if name in found}) == len(_LIMITS) else {}


def _is_standard_row(cells: list[str]) -> bool:
    numeric = all(_number(cell) is not None for cell in cells[1:_UAVSAR_COLUMNS])
    return numeric and len(cells) in (_UAVSAR_COLUMNS, _NISAR_COLUMNS)


def _number(word: str) -> float | None:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return None


def _reflector(row: dict[str, str], where: str, unnamed: str) -> Reflector:
    place = []
    for name, limit in _LIMITS.items():
        word = row.get(name, "")
        # A height of 1,234 is a thousand metres in one country, and one metre in another.
        ambiguous = name == "height" and re.fullmatch(r"-?[1-9],[0-9]{3}", word)
        if (value := _number(word)) is None or not abs(value) <= limit or ambiguous:
            raise InputError(
                f"{where} has {word!r} for the {name}. Give a plain number from {-limit} to "
                f"{limit}, in degrees or metres, with a decimal point."
            )
        place.append(value)
    try:
        surveyed = as_utc(row["date"]) if row.get("date") else None
        validity = int(float(row.get("validity") or _POLARIMETRIC))
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{where} needs an ISO 8601 survey date, like 2024-12-14, and a whole number for its "
            f"validity: {error}."
        ) from error
    position = wgs84.from_geodetic(np.deg2rad(place[0]), np.deg2rad(place[1]), place[2])
    return Reflector(row.get("id") or unnamed, position, surveyed, bool(validity & _POLARIMETRIC))


def pixels_of(reflectors: list[Reflector], metadata: Metadata, shape: Pair) -> dict[str, Pair]:
    """Those that the scene covers, by the last survey before it, at their zero-Doppler pixels."""
    lines = np.linspace(-1, shape.azimuth, _TRACK_NODES)
    sight = wgs84.sight(metadata, lines, [0]) if metadata.geometry.map_grid is None else None
    if sight is None:
        raise InputError(
            "--reflectors needs a slant-range scene with an orbit, and one scene has none. Give "
            "the reflectors' pixels with --trihedral."
        )
    earlier = [one for one in reflectors if (one.surveyed or sight.time) <= sight.time]
    latest = {one.name: one for one in sorted(earlier, key=lambda one: one.surveyed or sight.time)}
    antenna, velocity, near_edge = sight.antenna[:, 0], sight.velocity[:, 0], sight.ground[0, 0]
    near, spacing = (metadata.needed(name, "The orbit") for name in ("near_range", "range_spacing"))
    aside = np.cross(velocity[0], antenna[0])

    found = {}
    for one in latest.values():
        past = np.vecdot(antenna - one.position, velocity)
        on_lit_side = (aside @ one.position) * (aside @ near_edge) > 0
        if one.usable and on_lit_side and past[0] < 0 < past[-1]:
            line = np.interp(0, past, lines)
            then = [np.interp(line, lines, axis) for axis in antenna.T]
            sample = (np.linalg.norm(one.position - then) - near) / spacing
            if 0 <= round(line) < shape.azimuth and 0 <= round(sample) < shape.range:
                found[one.name] = Pair(round(line), round(sample))
    return found
