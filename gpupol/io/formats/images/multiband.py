"""One GeoTIFF or ENVI file that holds every channel."""

from pathlib import Path

import xarray as xr

from gpupol.errors import InputError
from gpupol.io.formats.common import product_scene
from gpupol.io.formats.images import bands
from gpupol.io.rasters import envi
from gpupol.scenes.channels import CHANNELS

NAME = "GeoTIFF or ENVI file with a band for each channel"
_ELEMENTS = {"s11": "HH", "s12": "VH", "s21": "HV", "s22": "VV"}
"""Of the scattering matrix, whose rows are receive, as in PolSARpro's imports of PALSAR."""
_ELEMENTS |= {f"s{channel.lower()}": channel for channel in CHANNELS}


def _bands(path: Path) -> list[bands.ImageBand]:
    found = bands.bands_of(path)
    return [band._replace(name=_ELEMENTS.get(band.name.lower(), band.name)) for band in found]


def recognises(path: Path) -> bool:
    if not path.is_file() or not bands.is_image(path):
        return False
    found = _bands(path)
    named = {name for each in bands.sets_of(band.name for band in found) for name in each}
    return len(named) > 1 or [band.raster.dtype.kind for band in found] == ["c"] * len(CHANNELS)


def read(path: Path) -> xr.Dataset:
    found, warnings = _bands(path), []
    by_name = {band.name: band for band in found}
    sets = bands.sets_of(by_name)
    # SNAP adds intensities, and other programs other layers, beside the complex channels.
    with_phase = [
        each
        for each in sets
        if all(len(n) == 2 or by_name[n[0]].raster.dtype.kind == "c" for n in each.values())
    ]
    if sets and (len(with_phase) > 1 or len(by_name) < len(found)):
        raise InputError(
            f"{path} has the bands {', '.join(band.name or '(no name)' for band in found)}, which "
            "are not one set of channels. Name each band once, or save one set alone."
        )
    if sets:
        members = {c: [by_name[n] for n in names] for c, names in (with_phase or sets)[0].items()}
    else:
        order = bands.names_all_channels(path) or CHANNELS
        members = {channel: [band] for channel, band in zip(order, found, strict=True)}
        warnings.append(
            f"The bands have no channel names, so they are taken as {', '.join(order)}. With "
            "another order the angle is wrong: name the bands, or put the order in the file's name."
        )
    rasters = {
        channel: bands.channel_raster(parts, f"{path}'s band {parts[0].name or channel}")
        for channel, parts in members.items()
    }
    header = envi.header_of(path)
    warnings += bands.naming_warnings(rasters)
    return product_scene(rasters, str(path), {}, warnings, [header] if header else [])
