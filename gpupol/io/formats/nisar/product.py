"""What NISAR's HDF5 products share: their root, identification, orbit and record."""

import math
from datetime import datetime
from typing import Any

import h5py
import numpy as np
import xarray as xr

from gpupol.errors import InputError
from gpupol.geometry.wgs84 import orbit_attribute
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location
from gpupol.io.formats import known_issues, side_layers
from gpupol.io.formats.common import read_record
from gpupol.scenes import attributes

_ROOTS = ("science/LSAR", "science/SSAR")
BANDS = ("A", "B")
PARAMETERS = "metadata/processingInformation/parameters"
_RECORDED = (
    "corrections",
    "removed_dispersion",
    "removed_angle_spread",
    "measured_angle",
    "removed_by_provider",
    "provider_sign",
    "screen_removed_by",
    "faraday_sign",
    "known_issues",
)
"""What gpupol keeps in a file that it writes, since the specification has no place for them."""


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
    """`frequencyA` or `B`, of the swaths or the map grids. By default the first that is there."""
    stem = f"{'grids' if 'grids' in product else 'swaths'}/frequency"
    present = [letter for letter in BANDS if stem + letter in product]
    if not present or band not in (None, *present):
        way_out = f"Use --nisar-band {present[0]}." if present else "Download it again."
        raise InputError(f"{hdf5.path_of(product)} has no frequency{band or 'A'}. {way_out}")
    return product[stem + (band or present[0])]


def band_name(band: h5py.Group) -> str:
    return band.name.rpartition("/")[2]


def rotation_path(band: h5py.Group) -> str:
    """Under the product group: the rotation already removed, in radians."""
    return f"metadata/calibrationInformation/{band_name(band)}/faradayRotation"


def results_path(band: h5py.Group) -> str:
    """Under the product group: what gpupol adds to a file that it writes."""
    return f"metadata/gpupol/{band_name(band)}"


def described(band: h5py.Group) -> tuple[dict[str, Any], list[str]]:
    """The attributes and warnings of any focused product: its release, and what was removed."""
    product = band.parent.parent
    attrs, warnings = identification(product), []
    record = hdf5.text(product, f"{results_path(band)}/attributes")
    written = read_record(record, hdf5.path_of(band))
    if product.name.startswith(f"/{_ROOTS[0]}") and attrs["mission"] in (None, "NISAR"):
        name = hdf5.text(product.parent, "identification/compositeReleaseId")
        processed = stated_time(product, "processingDateTime")
        issues, notices = known_issues.issues_of(
            known_issues.Release(known_issues.NISAR, name, processed)
        )
        # In a file that gpupol wrote, its own record and warnings say which are left.
        attrs |= {"release": name} if "release" in written else issues
        warnings += [] if "release" in written else notices
    removed = hdf5.numbers(product, rotation_path(band))
    if removed is not None and np.isfinite(removed).all() and removed.any():
        attrs |= {"corrections": ["faraday"], "removed_angle": math.degrees(removed.mean())}
    elif (hdf5.text(product, f"{PARAMETERS}/faradayRotationApplied") or "").lower() == "true":
        attrs["corrections"] = ["faraday"]
    if written.get("removed_angle") == 0:  # which the product's own field cannot tell from unknown
        attrs.setdefault("removed_angle", 0.0)
    attrs |= {name: written[name] for name in _RECORDED if name in written}
    return attrs, [*written.get("warnings", []), *warnings]


def with_layers(dataset: xr.Dataset, band: h5py.Group) -> xr.Dataset:
    """With the map of the angle that was removed, if gpupol wrote the file."""
    return side_layers.added_to(dataset, band.parent.parent.get(results_path(band)))


def stated_time(product: h5py.Group, name: str) -> datetime | None:
    """A time in the identification, or None if it is absent or a placeholder."""
    try:
        return attributes.as_utc(hdf5.text(product.parent, f"identification/{name}") or "")
    except ValueError:
        return None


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
                f"{hdf5.path_of(group)} has {lines} lines, but its {name}, of shape {table.shape}, "
                "is not two numbers for each. If the file was cropped, crop that table too."
            )
        tables.append(table)
    return np.stack(tables, axis=1) if tables else None
