"""NISAR's geocoded single-look complex product (GSLC), read in place."""

import xarray as xr

from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location
from gpupol.io.formats.common import product_scene
from gpupol.io.formats.nisar import geocoded, images
from gpupol.io.formats.nisar import product as nisar

NAME = "NISAR GSLC"
OPTIONS = ("nisar_band",)
GROUPS = ("GSLC",)


def recognises(path: Location) -> bool:
    return nisar.holds(path, *GROUPS)


def read(path: Location, nisar_band: str | None = None) -> xr.Dataset:
    with hdf5.opened(path) as file:
        band = nisar.band_group(nisar.product_group(file, *GROUPS), nisar_band)
        rasters, missing, notes = images.channels(band)
        attrs, warnings = geocoded.described(band, next(iter(rasters.values())).shape)
        scene = product_scene(rasters, str(path), attrs | missing, warnings + notes)
        return nisar.with_layers(scene, band)
