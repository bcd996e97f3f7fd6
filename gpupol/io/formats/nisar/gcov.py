"""NISAR's geocoded covariance product (GCOV), read in place as a C4 matrix."""

from itertools import combinations_with_replacement

import h5py
import numpy as np
import xarray as xr

from gpupol.engine import Raster, Window
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location
from gpupol.io.formats.common import product_matrix
from gpupol.io.formats.nisar import geocoded, images
from gpupol.io.formats.nisar import product as nisar
from gpupol.io.rasters.hdf5_datasets import Hdf5Raster
from gpupol.scenes.channels import CHANNELS

NAME = "NISAR GCOV"
OPTIONS = ("nisar_band",)
GROUPS = ("GCOV",)
TERMS = {
    f"C{i + 1}{k + 1}": CHANNELS[i] + CHANNELS[k]
    for i, k in combinations_with_replacement(range(4), 2)
}
"""The product's name for each term. HHHV is <HH HV*>, as C12 is."""


def recognises(path: Location) -> bool:
    return nisar.holds(path, *GROUPS)


def read(path: Location, nisar_band: str | None = None) -> xr.Dataset:
    with hdf5.opened(path) as file:
        band = nisar.band_group(nisar.product_group(file, *GROUPS), nisar_band)
        stored = _terms(band)
        shape = images.shape_of({"HHHV": stored["HHHV"]}, str(path))
        if (looks := band.get("numberOfLooks")) is not None:
            stored["numberOfLooks"] = looks
        for name, image in stored.items():
            is_complex = name in TERMS.values() and name[:2] != name[2:]
            if image.shape != shape or (image.dtype.kind == "f") == is_complex:
                raise InputError(
                    f"{path} has {name} as {image.dtype} of shape {image.shape}, but it must be "
                    f"{'complex' if is_complex else 'real'} and {shape}. Download it again."
                )
        masks = images.Masks(band, shape)
        masked = {n: masks.applied(Hdf5Raster(image), CHANNELS) for n, image in stored.items()}
        attrs, warnings = geocoded.described(band, shape)
        rasters = {term: masked[name] for term, name in TERMS.items()}
        if looks is not None:
            rasters["count"] = _Count(masked["numberOfLooks"])
        matrix = product_matrix(rasters, "C4", attrs, warnings + masks.warnings)
        return nisar.with_layers(matrix, band)


def _terms(band: h5py.Group) -> dict[str, h5py.Dataset]:
    """All ten, or else the reason why this product cannot give the angle."""
    found = images.datasets(band, TERMS.values())
    flag = f"{nisar.PARAMETERS}/polarimetricSymmetrizationApplied"
    symmetrised = (hdf5.text(band.parent.parent, flag) or "").lower() == "true"
    if len(found) == len(TERMS) and not symmetrised:
        return found
    reasons = images.why_incomplete(band, TERMS.values())
    if symmetrised and {"HHHH", "HVHV", "VVVV"} <= found.keys():
        cause = "in which HV was averaged with VH, so the angle is gone"
    else:
        cause = f"with only {', '.join(found) or 'none'} of the ten terms that hold the angle"
    way_out = " ".join(reasons) or "Use the GSLC or RSLC product of a quad-pol acquisition."
    raise InputError(f"{hdf5.path_of(band)} is a NISAR GCOV {cause}. {way_out}")


class _Count(Raster):
    """The number of looks, which area weighting makes fractional, as a whole number."""

    def __init__(self, looks: Raster) -> None:
        self._looks, self.dtype = looks, np.dtype(np.int32)
        self.path, self.shape = looks.path, looks.shape
        self.grain, self.divisible = looks.grain, looks.divisible

    def read_into(self, window: Window, out: np.ndarray) -> None:
        looks = np.empty(window.shape, self._looks.dtype)
        self._looks.read_into(window, looks)
        out[...] = np.where(looks > 0, np.clip(np.rint(looks), 1, 2**30), 0)
