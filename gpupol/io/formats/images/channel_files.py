"""GeoTIFF or ENVI files with the channel in their names: complex, or with I and Q apart."""

from pathlib import Path

import xarray as xr

from gpupol.errors import InputError
from gpupol.io.formats.common import files_in, product_scene
from gpupol.io.formats.images import bands
from gpupol.io.rasters import envi

NAME = "GeoTIFF or ENVI files named by channel"


def recognises(path: Path) -> bool:
    return bool(_sets(path))


def read(path: Path) -> xr.Dataset:
    first, *others = _sets(path)
    if others:
        one, other = (next(iter(each.values()))[0].name for each in (first, others[0]))
        raise InputError(
            f"{path} holds more than one set of channels, such as {one} and {other}. "
            "Give one file of the set that you want."
        )
    rasters, warnings = {}, bands.naming_warnings(first)
    for channel, images in first.items():
        if len({image.name.lower() for image in images}) < len(images):
            raise InputError(f"{images[0].parent} holds two files for {channel}. Move one away.")
        found = [band for image in images for band in bands.bands_of(image)]
        if len(images) == 2:  # the files' names have settled which is which
            found = [band._replace(name="") for band in found]
        rasters[channel] = bands.channel_raster(found, str(images[0]))
        if len(found) > len(images):
            warnings.append("Each file's two bands are taken as I and Q, not amplitude and phase.")
    files = [f for images in first.values() for i in images for f in (i, envi.header_of(i)) if f]
    return product_scene(rasters, str(path), {}, warnings, files)


def _sets(path: Path) -> list[dict[str, list[Path]]]:
    """Images whose names differ only in the channel: all such sets, or the one `path` is in."""
    if not path.is_dir() and not bands.CHANNEL.search(path.name):
        return []
    folder = path if path.is_dir() else path.parent
    names = (file.name for file in files_in(folder) if not bands.names_all_channels(file))
    sets = [
        {channel: [folder / name for name in members] for channel, members in each.items()}
        for each in bands.sets_of(names)
    ]
    return [each for each in sets if any(_is_meant(path, f) for fs in each.values() for f in fs)]


def _is_meant(path: Path, file: Path) -> bool:
    return bands.is_image(file) and path in (file.parent, file, envi.header_of(file))
