"""The maps that go with a scene, in an HDF5 group of an outside format that has no place for them.

They are kept so that the record of what was removed has its pattern as well as its mean.
"""

from typing import Any

import h5py
import xarray as xr

from gpupol.engine.datasets import GRID
from gpupol.io.files import hdf5
from gpupol.io.store.groups import split_groups, with_group
from gpupol.scenes.channels import pixel_sampling
from gpupol.scenes.pixels import MAP_AXES

_READ_BACK = {"faraday": ("angle", "total_angle"), "provider": ("provider_",)}
"""By group, the starts of the names of those that say what was removed."""


def of(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """By group, on coordinates that count from the first pixel held, as the written file does."""
    samplings = {dim: pixel_sampling(dataset, dim) for dim in GRID}
    if not all(step for _, step in samplings.values()):
        return {}
    # HDF5 has no type for times or NumPy's text, and no layer needs them.
    labels = [name for name, v in dataset.variables.items() if v.dtype.kind not in "biufc"]
    groups = split_groups(dataset.drop_vars(labels))
    del groups[""]
    for name, members in groups.items():
        for dim in members.coords.keys() & samplings:
            nodes, (first, step) = members[dim].variable, samplings[str(dim)]
            members = members.assign_coords({dim: (dim, (nodes.data - first) / step, nodes.attrs)})
            groups[name] = members = members.sortby(dim)
    return groups


def write(into: h5py.Group, groups: dict[str, xr.Dataset]) -> None:
    for group, members in groups.items():
        for name, variable in members.variables.items():
            stored = into.create_dataset(f"{group}/{name}", data=variable.to_numpy())
            stored.attrs.update({key: str(value) for key, value in variable.attrs.items()})


def added_to(dataset: xr.Dataset, stored: h5py.Group | None) -> xr.Dataset:
    for group, starts in _READ_BACK.items():
        members = stored.get(group) if isinstance(stored, h5py.Group) else None
        if not isinstance(members, h5py.Group):
            continue
        axes = zip((*GRID, *MAP_AXES), GRID * 2, strict=True)
        coords = {n: _variable(members, n, (dim,)) for n, dim in axes if n in members}
        layers = {
            name: _variable(members, name, GRID)
            for name, node in members.items()
            # One beyond the limit would keep the pixels from being read.
            if name.startswith(starts) and node.nbytes <= hdf5.MOST_METADATA_BYTES
        }
        attrs, encoding = dataset.attrs, dataset.encoding
        dataset = with_group(dataset, group, xr.Dataset(layers, coords))
        dataset.attrs, dataset.encoding = attrs, encoding
    return dataset


def _variable(members: h5py.Group, name: str, dims: tuple[str, ...]) -> tuple[Any, ...]:
    """Numbers among the attributes became text, so a layer keeps only its labels."""
    attrs = {key: hdf5.as_text(value) for key, value in members[name].attrs.items()}
    labels = {key: attrs[key] for key in ("units", "long_name", "grid_mapping") if key in attrs}
    return dims, hdf5.values(members, name), labels if dims == GRID else attrs
