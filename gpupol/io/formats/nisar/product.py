"""What NISAR's HDF5 products share: their root, identification and orbit."""

from typing import Any

import h5py
import numpy as np

from gpupol.errors import InputError
from gpupol.geometry.wgs84 import orbit_attribute
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location

_ROOTS = ("science/LSAR", "science/SSAR")
_BANDS = ("A", "B")


def product_group(file: h5py.File, *names: str) -> h5py.Group | None:
    """The first of the named products that the file holds, at L or S band."""
    groups = (file.get(f"{root}/{name}") for root in _ROOTS for name in names)
    return next((group for group in groups if isinstance(group, h5py.Group)), None)


def holds(path: Location, *names: str) -> bool:
    """Whether `path` is a NISAR file with one of the named products."""
    if not hdf5.is_hdf5(path):
        return False
    with hdf5.opened(path) as file:
        return product_group(file, *names) is not None


def band_group(product: h5py.Group, band: str | None) -> h5py.Group:
    """`swaths/frequencyA` or `B`. With no choice made, the first that is there."""
    present = [letter for letter in _BANDS if f"swaths/frequency{letter}" in product]
    if not present or band not in (None, *present):
        way_out = f"Use --nisar-band {present[0]}." if present else "Download it again."
        raise InputError(f"{product.file.filename} has no frequency{band or 'A'}. {way_out}")
    return product[f"swaths/frequency{band or present[0]}"]


def identification(product: h5py.Group) -> dict[str, Any]:
    """The attributes `mission` and `look_side`, each None if the product does not say."""
    side = (hdf5.text(product.parent, "identification/lookDirection") or "").lower()
    return {
        "mission": hdf5.text(product.parent, "identification/missionId"),
        "look_side": side if side in ("left", "right") else None,
    }


def orbit(group: h5py.Group, name: str) -> dict[str, Any] | None:
    """The `orbit` attribute, from the subgroup that holds `time`, `position` and `velocity`."""
    time = hdf5.times(group, f"{name}/time")
    position, velocity = (hdf5.numbers(group, f"{name}/{v}") for v in ("position", "velocity"))
    if time is None or position is None or velocity is None:
        return None
    return orbit_attribute(*time, position, velocity)


def valid_spans(group: h5py.Group, lines: int) -> np.ndarray | None:
    """For `ValidSpans`: each sub-swath's valid samples, or None if the group gives none."""
    tables: list[np.ndarray] = []
    count = hdf5.number(group, "numberOfSubSwaths") or np.inf
    while len(tables) < count:
        name = f"validSamplesSubSwath{len(tables) + 1}"
        table = hdf5.numbers(group, name)
        if table is None:
            break
        if table.shape != (lines, 2) or not np.isfinite(table).all():
            raise InputError(
                f"{group.file.filename} has {lines} lines, but its {name}, of shape {table.shape}, "
                "is not two numbers for each. If the file was cropped, crop that table too."
            )
        tables.append(table)
    return np.stack(tables, axis=1) if tables else None
