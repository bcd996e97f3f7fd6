"""Zarr stores: gpupol's own, and any other that holds the channel arrays."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpupol.engine import Stored, to_dataset
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError
from gpupol.io.files.locations import Location, is_local
from gpupol.io.rasters.zarr_arrays import zarr_raster
from gpupol.io.store.layout import ALL_CHUNKS_WRITTEN, BOOKKEEPING, FORMAT, FORMAT_VERSION
from gpupol.scenes.channels import (
    CHANNELS,
    ECHO_GRID,
    channel_attrs,
    check_channels,
    group_dims,
    pixel_coords,
)

NAME = "zarr"
_NODE_FILES = ("zarr.json", ".zarray", ".zgroup")
_ECHO_TRACK = {"time": ECHO_GRID[:1], "position": (ECHO_GRID[0], "xyz")}
_ENCODING_ATTRS = ("_ARRAY_DIMENSIONS", "_FillValue", "coordinates")


def recognises(path: Location) -> bool:
    return any((path / name).is_file() for name in _NODE_FILES)


def read(path: Location) -> xr.Dataset:
    try:
        attrs, arrays, groups = _nodes(path)
    except Exception as error:  # zarr raises many kinds for bad metadata
        raise InputError(
            f"{path} is not a readable zarr group ({error}). Give the group that holds "
            f"{', '.join(CHANNELS)}, or copy the store again if it is damaged."
        ) from error
    version = attrs.get(FORMAT)
    attrs = {name: value for name, value in attrs.items() if name not in BOOKKEEPING}
    if version not in (None, FORMAT_VERSION):
        raise InputError(
            f"{path} has store format {version!r}, but this gpupol reads format {FORMAT_VERSION}. "
            "Upgrade gpupol."
        )
    channels = {name.upper(): arrays.pop(name) for name in list(arrays) if name.upper() in CHANNELS}
    is_matrix = not channels and any(f"{letter}11" in arrays for letter in "CTY")
    if channels or (version is None and not is_matrix):
        check_channels(channels, str(path))
    if version is None and not is_matrix:
        arrays = {name: arrays[name] for name in _ECHO_TRACK if _is_echoes(arrays)}
    dataset = _dataset(path, channels, arrays)
    for name, members in groups.items() if version is not None else ():
        group = _dataset(path, {}, members, lazy=False)
        dims = zip(GRID, group_dims(name), strict=True)
        dataset = dataset.merge(group.rename({old: new for old, new in dims if old in group.dims}))
    if channels and GRID[0] in dataset.dims and GRID[0] not in dataset.coords:
        dataset = dataset.assign_coords(pixel_coords([dataset.sizes[dim] for dim in GRID]))
    return dataset.assign_attrs(attrs)


def _nodes(path: Location) -> tuple[dict[str, Any], dict[str, Any], dict[str, dict[str, Any]]]:
    """Attributes, arrays and the arrays of each subgroup, from what is on disk now."""
    # As text, a local path with a # in it would be parsed as a URL.
    store = path if is_local(path) else str(path)
    root = zarr.open_group(store, mode="r", use_consolidated=False)

    def children(group: zarr.Group) -> dict[str, Any]:
        folders = sorted((path / group.path if group.path else path).iterdir())
        return {folder.name: group[folder.name] for folder in folders if recognises(folder)}

    def arrays(nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}

    nodes = children(root)
    groups = {
        n: arrays(children(node)) for n, node in nodes.items() if isinstance(node, zarr.Group)
    }
    return dict(root.attrs), arrays(nodes), groups


def _is_echoes(arrays: dict[str, zarr.Array]) -> bool:
    return set(_ECHO_TRACK) <= set(arrays)


def _dims(array: zarr.Array, default: tuple[str, ...]) -> tuple[str, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return tuple(map(str, names)) if isinstance(names, list | tuple) else default[: array.ndim]


def _attrs(array: zarr.Array) -> dict[str, Any]:
    return {key: value for key, value in array.attrs.items() if key not in _ENCODING_ATTRS}


def _dataset(
    path: Location,
    channels: dict[str, zarr.Array],
    others: dict[str, zarr.Array],
    *,
    lazy: bool = True,
) -> xr.Dataset:
    """Images are lazy. Everything else is small, and is read now."""
    images: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    attrs = {name: channel_attrs(name) | _attrs(array) for name, array in channels.items()}
    attrs |= {name: _attrs(array) for name, array in others.items()}
    grid, small = ECHO_GRID if _is_echoes(others) else GRID, {}
    for name, array in {**channels, **others}.items():
        dims = _dims(array, _ECHO_TRACK.get(name, grid))
        if array.ndim == 2:
            transposed = dims[::-1] in (GRID, ECHO_GRID)
            complete = (path / array.path / ALL_CHUNKS_WRITTEN).is_file()
            raster = zarr_raster(array, path, complete=complete, transposed=transposed)
            is_echo = set(dims) == set(ECHO_GRID)
            if lazy and (name in channels or is_echo or set(dims) == set(GRID)):
                images[ECHO_GRID if is_echo else GRID][name] = raster
                continue
        small[name] = (dims, _values(array, path), attrs[name])
    parts = [
        to_dataset(_stored(rasters, path), attrs, {}, dims=dims, label="read")
        for dims, rasters in images.items()
    ]
    try:
        return xr.merge([*parts, xr.Dataset(small)], join="exact", compat="no_conflicts")
    except ValueError as error:
        raise InputError(f"The arrays in {path} do not fit together ({error}).") from error


def _stored(rasters: dict[str, Any], path: Location) -> Stored:
    if len({raster.shape for raster in rasters.values()}) > 1:
        listed = ", ".join(f"{name} {raster.shape}" for name, raster in rasters.items())
        raise InputError(f"{path} has arrays of unequal shape: {listed}. Crop them to one grid.")
    return Stored(rasters)


def _values(array: zarr.Array, path: Location) -> np.ndarray:
    folder = path / array.path
    only_chunk = folder / array.metadata.encode_chunk_key((0,) * array.ndim)
    if array.size and not only_chunk.exists() and (folder / ALL_CHUNKS_WRITTEN).exists():
        raise InputError(f"{only_chunk} is missing, so the store is incomplete. Copy it again.")
    try:
        return np.asarray(array[...])
    except Exception as error:  # every codec has errors of its own
        raise InputError(
            f"{path} has a damaged or truncated {array.path} ({error}). Copy the store again."
        ) from error
