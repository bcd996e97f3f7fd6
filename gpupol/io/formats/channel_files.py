"""One complex GeoTIFF or ENVI file for each channel, with the channel in its name."""

import re
from collections import defaultdict
from pathlib import Path

import xarray as xr

from gpupol.errors import InputError
from gpupol.io.formats.common import files_in, product_scene
from gpupol.io.rasters import envi, tiff

NAME = "GeoTIFF or ENVI files named by channel"
_CHANNEL = re.compile(r"(?i)(.*)(?<![a-z])([hv]{2})(?![a-z])(.*)")
_BINARY_SUFFIXES = ("", ".bin", ".img", ".dat", ".raw", ".slc", ".cpx", ".bsq", ".bil", ".bip")
_ASSUMPTION = (
    "The file names are taken as transmit, then receive. If they are the other way round, "
    "the angle has the opposite sign."
)


def recognises(path: Path) -> bool:
    return bool(_sets(path))


def read(path: Path) -> xr.Dataset:
    first, *others = _sets(path)
    if others:
        raise InputError(
            f"{path} holds more than one set of channels, such as {first[0][1].name} and "
            f"{others[0][0][1].name}. Give one file of the set that you want."
        )
    rasters, headers = {}, []
    for channel, image in first:
        if channel in rasters:
            raise InputError(f"{image.parent} holds two files for {channel}. Move one away.")
        if image.suffix.lower() in tiff.SUFFIXES:
            rasters[channel] = tiff.single_band(image)
        elif header := envi.header_of(image):
            rasters[channel] = envi.envi_raster(image, header)
            headers.append(header)
        else:
            raise InputError(f"{image} has no ENVI header. Put {image.name}.hdr beside it.")
    warnings = [_ASSUMPTION] if {"HV", "VH"} & rasters.keys() else []
    return product_scene(rasters, str(path), {}, warnings, headers)


def _sets(path: Path) -> list[list[tuple[str, Path]]]:
    """Images whose names differ only in the channel: all such sets, or the one `path` is in."""
    if not path.is_dir() and not _CHANNEL.fullmatch(path.name):
        return []
    sets = defaultdict(list)
    for file in files_in(path if path.is_dir() else path.parent):
        if named := _CHANNEL.fullmatch(file.name):
            before, channel, after = named.groups()
            sets[before, after.lower()].append((channel.upper(), file))
    return [
        members
        for members in sets.values()
        if any(_is_image(file) and _is_meant(path, file) for _, file in members)
    ]


def _is_image(file: Path) -> bool:
    suffix, header = file.suffix.lower(), envi.header_of(file)
    if suffix in tiff.SUFFIXES or header is None:
        return suffix in tiff.SUFFIXES
    # `name.hdr` is not the header of `name.png`.
    return header.stem == file.name or suffix in _BINARY_SUFFIXES


def _is_meant(path: Path, image: Path) -> bool:
    return path in (image.parent, image, envi.header_of(image))
