"""Scenes as users hold them, put in the library's layout: HH, HV, VH, VV on (azimuth, range)."""

from typing import Any

import xarray as xr

from gpupol.engine.datasets import GRID
from gpupol.errors import InputError
from gpupol.scenes.channels import CHANNELS, ECHO_GRID, present_channels
from gpupol.scenes.pixels import NUMBERS, unfolded

_POLARISATION_DIMS = ("pol", "polarization", "polarisation")
_SECOND_AXES = ("x", "range", "slant_range", "sample", "pixel", "column", "col", "lon", "longitude")


def as_scene(given: Any) -> Any:
    """Anything that is not recognised is returned as it is, for the operation to refuse."""
    if isinstance(given, xr.DataArray) and set(given.dims) & set(_POLARISATION_DIMS):
        given = given.to_dataset(name="channels", promote_attrs=True)
    if not isinstance(given, xr.Dataset):
        return given
    return _on_grid(_upper_case(_unstacked(unfolded(given))))


def _unstacked(dataset: xr.Dataset) -> xr.Dataset:
    dim = next((dim for dim in _POLARISATION_DIMS if dim in dataset.dims), None)
    if dim is None or present_channels(dataset):
        return dataset
    stacks = [name for name, array in dataset.data_vars.items() if dim in array.dims]
    labels = [str(label).upper() for label in dataset[dim].values.astype(str)]
    if len(stacks) != 1 or not set(labels) <= set(CHANNELS) or len(set(labels)) < len(labels):
        raise InputError(
            f"A scene with a {dim!r} dimension needs one variable on it, labelled with "
            f"{', '.join(CHANNELS)}. This has {len(stacks)}, labelled {', '.join(labels)}. Select "
            f"one, and label it with assign_coords({dim}=[...]), transmit then receive."
        )
    stack = dataset[stacks[0]]
    channels = {label: stack.isel({dim: k}, drop=True) for k, label in enumerate(labels)}
    return dataset.drop_dims(dim).assign(channels)


def _upper_case(dataset: xr.Dataset) -> xr.Dataset:
    names = {str(name).upper(): name for name in dataset.data_vars}
    wanted = {names[n]: n for n in CHANNELS if n in names and n not in dataset.variables}
    return dataset.rename_vars(wanted) if wanted else dataset


def _on_grid(dataset: xr.Dataset) -> xr.Dataset:
    """The user's own dimensions stay, as coordinates along the library's."""
    names = present_channels(dataset) or [n for n in ("C11", "T11", "Y11") if n in dataset]
    dims = dataset[names[0]].dims if names else GRID
    if len(dims) != 2 or set(dims) in (set(GRID), set(ECHO_GRID)):
        return dataset
    if _is_range(dataset, dims[0]) and not _is_range(dataset, dims[1]):
        dims = dims[::-1]
    swaps = {old: new for old, new in zip(dims, GRID, strict=True) if old != new}
    if taken := [new for new in swaps.values() if new in dataset.dims]:
        raise InputError(
            f"The channels are on {dims}, and something else is on {taken[0]!r}. Rename the "
            "dimensions so that the channels are on ('azimuth', 'range')."
        )
    return dataset.swap_dims(swaps).transpose(*GRID, ...)


def _is_range(dataset: xr.Dataset, dim: Any) -> bool:
    if NUMBERS[GRID[1]] in dataset.coords:
        return dim in dataset[NUMBERS[GRID[1]]].dims
    return str(dim).lower() in _SECOND_AXES
