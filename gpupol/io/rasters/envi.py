"""Flat binary images with ENVI headers."""

import re
from pathlib import Path

import numpy as np

from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.io.rasters.no_data import marked_by
from gpupol.io.rasters.raw import RawRaster
from gpupol.options.values import Pair
from gpupol.text import read_text, whole_number

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4"}
_INTERLEAVES, _MOST_BANDS = ("bsq", "bil", "bip"), 64
_LAYOUT_KEYS = (
    "interleave",
    "samples",
    "lines",
    "bands",
    "header offset",
    "data type",
    "byte order",
)


def header_of(image: Path) -> Path | None:
    """`name.bin.hdr`, or else `name.hdr`."""
    names = [f"{stem}.{suffix}" for stem in (image.name, image.stem) for suffix in ("hdr", "HDR")]
    return next((path for path in map(image.with_name, names) if path.is_file()), None)


def envi_raster(image: Path, header: Path) -> Raster:
    (raster, *others), no_data, _ = envi_bands(image, header)
    if others:
        raise InputError(
            f"{header} must have bands = 1: this format has one file for each channel."
        )
    return marked_by(raster, no_data)


def envi_bands(image: Path, header: Path) -> tuple[list[Raster], float, list[str]]:
    """The bands as stored, the value that marks no data, and each band's name or ""."""
    fields = read_header(header)

    def count(name: str, default: str | None = None, low: int = 0) -> int:
        return whole_number(fields.get(name, default), name, header, low)

    code, order = count("data type"), count("byte order")
    bands, interleave = count("bands", "1", 1), fields.get("interleave", "bsq").strip("\"'").lower()
    for wrong, problem in (
        (bands > _MOST_BANDS, f"has {bands} bands, and gpupol reads at most {_MOST_BANDS}"),
        (
            bands > 1 and interleave not in _INTERLEAVES,
            "must have an interleave of bsq, bil or bip",
        ),
        (code not in _TYPES, f"has data type {code}, which gpupol does not read; complex64 is 6"),
        (order > 1, "must have a byte order of 0 (little-endian) or 1 (big-endian)"),
        (count("file compression", "0"), "describes a compressed file. Decompress it first"),
    ):
        if wrong:
            raise InputError(f"{header} {problem}.")
    shape = Pair(count("lines", low=1), count("samples", low=1))
    stored = np.dtype("<>"[order] + _TYPES[code])
    offset, item, row = count("header offset", "0"), stored.itemsize, shape.range * stored.itemsize
    _check_length(image, shape, stored, offset, header, bands)
    # The bytes from one band, one row and one pixel to the next.
    band_bytes, *steps = {
        "bil": (row, bands * row, item),
        "bip": (item, bands * row, bands * item),
    }.get(interleave, (shape.azimuth * row, row, item))
    rasters: list[Raster] = [
        RawRaster(str(image), shape, stored, offset + n * band_bytes, *steps) for n in range(bands)
    ]
    names = [name.strip() for name in fields.get("band names", "").split(",")]
    ignored = fields.get("data ignore value") or "nan"
    try:
        return rasters, float(ignored), names if len(names) == bands else [""] * bands
    except ValueError:
        raise InputError(
            f"{header} gives data ignore value as {ignored[:40]!r}. Write it like -9999.0."
        ) from None


def flat_raster(image: Path, shape: Pair, stored: np.dtype, offset: int, header: Path) -> Raster:
    _check_length(image, shape, stored, offset, header, 1)
    return RawRaster(str(image), shape, stored, offset)


def _check_length(
    image: Path, shape: Pair, stored: np.dtype, offset: int, header: Path, bands: int
) -> None:
    """A file that is too long is refused too: with the wrong width it would still read."""
    expected, size = offset + bands * shape.area * stored.itemsize, image.stat().st_size
    if size != expected:
        raise InputError(
            f"{image} has {size} bytes, but {header.name} describes {shape} {stored.name} values, "
            f"{f'in {bands} bands, ' * (bands > 1)}which take {expected}. "
            + ("The file is truncated, or the" if size < expected else "The")
            + " header is wrong: correct it, or copy the product again."
        )


def read_header(path: Path) -> dict[str, str]:
    """Values by lower-case key. Those in braces are left out, but for the bands' names."""
    text = re.sub(r"(?m)^[ \t]*[;#].*", "", read_text(path, "ENVI header"))
    named = re.search(r"(?im)^\s*band[ _]+names\s*=\s*\{([^{}]*)\}", text)
    text = re.sub(r"\{[^{}]*\}", "", text)
    if not text.lstrip().upper().startswith("ENVI"):
        raise InputError(f"{path} is not an ENVI header: its first line must be ENVI.")
    fields: dict[str, str] = {}
    for line in text.split("\n"):
        name, equals, value = line.partition(";")[0].partition("=")
        key, value = " ".join(name.lower().replace("_", " ").split()), value.strip()
        if equals and fields.setdefault(key, value) != value and key in _LAYOUT_KEYS:
            raise InputError(f"{path} gives {key} twice, as {fields[key]} and {value}. Keep one.")
    return fields | {"band names": named[1] if named else ""}


def header_text(name: str, shape: Pair, dtype: np.dtype) -> str:
    """The header of a little-endian file with one band."""
    code = next(code for code, kind in _TYPES.items() if np.dtype(kind) == dtype)
    fields = {
        "description": "{Written by gpupol}",
        "samples": shape.range,
        "lines": shape.azimuth,
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": code,
        "interleave": "bsq",
        "byte order": 0,
        "band names": f"{{{name}}}",
    }
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())
