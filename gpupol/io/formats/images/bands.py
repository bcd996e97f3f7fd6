"""The bands of a GeoTIFF or ENVI file, and how their names say which channel each is."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.io.files.xml import Node
from gpupol.io.rasters import envi, tiff
from gpupol.io.rasters.combined import Cartesian
from gpupol.io.rasters.no_data import marked_by

CHANNEL = re.compile(r"(?i)(?<![a-z])[hv]{2}(?![a-z])")
_PART = re.compile(r"(?i)(?<![a-z])(?:(i|re|real)|q|im|imag|imaginary)(?![a-z])")
_BINARY_SUFFIXES = ("", ".bin", ".img", ".dat", ".raw", ".slc", ".cpx", ".bsq", ".bil", ".bip")
_ASSUMPTION = (
    "The channels' names are taken as transmit, then receive. If they are the other way round, "
    "the angle has the opposite sign."
)


class ImageBand(NamedTuple):
    raster: Raster
    """With no-data still in it, because a zero in I alone is data."""
    no_data: float | None
    name: str


def is_image(file: Path) -> bool:
    suffix, header = file.suffix.lower(), envi.header_of(file)
    if suffix in tiff.SUFFIXES or header is None:
        return suffix in tiff.SUFFIXES
    # `name.hdr` is not the header of `name.png`.
    return header.stem == file.name or suffix in _BINARY_SUFFIXES


def bands_of(image: Path) -> list[ImageBand]:
    """A band that has no name of its own has an empty one."""
    if image.suffix.lower() in tiff.SUFFIXES:
        opened = tiff.open_tiff(image)
        rasters, no_data = opened.unmasked, opened.no_data
        described = Node.parse(opened.gdal_metadata or "<none/>", image)
        item = "Item[@role='description'][@sample='{}']"
        names = [described.text(item.format(n)) or "" for n in range(len(rasters))]
    elif header := envi.header_of(image):
        rasters, no_data, names = envi.envi_bands(image, header)
    else:
        raise InputError(f"{image} has no ENVI header. Put {image.name}.hdr beside it.")
    return [ImageBand(raster, no_data, name) for raster, name in zip(rasters, names, strict=True)]


def sets_of(names: Iterable[str]) -> list[dict[str, list[str]]]:
    """Names that differ only in the channel. Each channel has one name, or those of I and Q."""
    names = [name for name in names if CHANNEL.search(name)]
    # Names that are the same but for one word, which marks the real part or the imaginary.
    twins: dict[str, dict[bool, str]] = defaultdict(dict)
    for name in names:
        for word in _PART.finditer(name):
            twins[f"{name[: word.start()]}*{name[word.end() :]}"][bool(word[1])] = name
    units = {key: [twin[True], twin[False]] for key, twin in twins.items() if len(twin) == 2}
    paired = {name for pair in units.values() for name in pair}
    units |= {name: [name] for name in names if name not in paired}

    sets: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for key, members in units.items():
        *_, word = CHANNEL.finditer(key)
        sets[key[: word.start()], key[word.end() :].lower()][word[0].upper()] += members
    return [dict(channels) for channels in sets.values()]


def channel_raster(bands: Sequence[ImageBand], what: str) -> Raster:
    """From one complex band, or from two real ones. `what` names them in errors."""
    kinds = "".join("c" if band.raster.dtype.kind == "c" else "r" for band in bands)
    if kinds == "c":
        return marked_by(bands[0].raster, bands[0].no_data)
    if kinds == "r" and _PART.search(Path(what).name):
        raise InputError(
            f"{what} is only one part, I or Q, of a complex image. Put the other beside it, with "
            "a name that differs only in i and q, or in real and imag."
        )
    if kinds == "r":
        raise InputError(
            f"{what} is real-valued, like an amplitude or a power, so its phase is gone. "
            "Use the single-look complex (SLC) product."
        )
    if kinds != "rr":
        raise InputError(
            f"{what} has {len(bands)} bands for one channel, but a channel is one complex band, or "
            "two real ones, I and Q. Keep one file for each channel."
        )
    real, imaginary = bands
    if re.search(r"(?i)(?<![a-z])(amp|mag|abs|phase|intens)", f"{real.name} {imaginary.name}"):
        raise InputError(
            f"{what} has the bands {real.name} and {imaginary.name}, not I and Q. "
            "Save the channel as complex pixels, or as its real and imaginary parts."
        )
    if real.raster.shape != imaginary.raster.shape:
        raise InputError(f"{what} has I and Q of unequal shape. Crop them to one grid.")
    if _real_words(real.name) < _real_words(imaginary.name):
        real, imaginary = imaginary, real
    return marked_by(Cartesian(real.raster, imaginary.raster), real.no_data)


def _real_words(name: str) -> int:
    """How many more of its words mark the real part than the imaginary."""
    return sum(1 if word[1] else -1 for word in _PART.finditer(name))


def naming_warnings(channels: Iterable[str]) -> list[str]:
    return [_ASSUMPTION] if {"HV", "VH"} & set(channels) else []


def names_all_channels(file: Path) -> list[str]:
    """The channels in order, if the file is named like `scene_HH_HV_VH_VV.tif`."""
    words = [word.upper() for word in CHANNEL.findall(file.name)]
    return words if len(set(words)) == len(words) == 4 else []
