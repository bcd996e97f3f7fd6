"""Zarr stores: gpupol's own, and any other that holds the channel arrays."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpupol.engine import Stored, to_dataset
from gpupol.engine.datasets import GRID
from gpupol.engine.stamps import Stamp, listing
from gpupol.errors import InputError
from gpupol.geometry.map_grid import GRID_MAPPING
from gpupol.io.files.locations import Location, is_local
from gpupol.io.rasters.raw import check_chunk_size, check_size
from gpupol.io.rasters.zarr_arrays import zarr_raster
from gpupol.io.store import groups
from gpupol.io.store.absent import absent_arrays, absent_chunks
from gpupol.io.store.layout import ALL_CHUNKS_WRITTEN, BOOKKEEPING, FORMAT, FORMAT_VERSION
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, ECHO_GRID, channel_attrs, check_channels, pixel_coords
from gpupol.scenes.pixels import MAP_AXES, NUMBERS, unfolded

NAME = "zarr"
Arrays = dict[str, zarr.Array]

_NODE_FILES = ("zarr.json", ".zarray", ".zgroup")
_ECHO_TRACK = {"time": ECHO_GRID[:1], "position": (ECHO_GRID[0], "xyz")}
_ENCODING_ATTRS = ("_ARRAY_DIMENSIONS", "_FillValue", groups.COORDINATES)


def recognises(path: Location) -> bool:
    """Also one of ours that has lost its root, which `read` then says."""
    return _is_node(path) or (path / CHANNELS[0] / ALL_CHUNKS_WRITTEN).is_file()


def _is_node(path: Location) -> bool:
    return any((path / name).is_file() for name in _NODE_FILES)


def read(path: Location) -> xr.Dataset:
    try:
        attrs, arrays, subgroups = _nodes(path)
    except Exception as error:  # zarr raises many kinds for bad metadata
        raise InputError(
            f"{path} is not a readable zarr group ({error}). Give the group that holds "
            f"{', '.join(CHANNELS)}, or copy the store again if it is damaged."
        ) from error
    version = attrs.get(FORMAT)
    if version not in (None, FORMAT_VERSION):
        raise InputError(
            f"{path} has store format {version!r}, but this gpupol reads format {FORMAT_VERSION}. "
            "Upgrade gpupol."
        )
    # A result that xarray saved has no format, but has its provenance.
    provenance = attrs.get("provenance")
    is_result = version is not None or (isinstance(provenance, dict) and "operation" in provenance)
    held = {array.path for group in (arrays, *subgroups.values()) for array in group.values()}
    channels = {name.upper(): arrays.pop(name) for name in list(arrays) if name.upper() in CHANNELS}
    is_matrix = not channels and any(f"{letter}11" in arrays for letter in "CTY")
    stacked = any(array.ndim == 3 and array.dtype.kind == "c" for array in arrays.values())
    if stacked and not (channels or is_matrix or is_result):
        raise InputError(
            f"{path} has its channels in one 3-D array. Open it with xarray.open_zarr, and pass "
            "that to gpupol.process or any other operation."
        )
    if channels or not (is_result or is_matrix):
        check_channels(channels, str(path))
    if not (is_result or is_matrix):
        arrays = _belonging_to(channels, arrays)

    dataset = _dataset(path, channels | arrays, attrs)
    warnings = dataset.attrs.pop("warnings")
    warnings += absent_arrays(path, held) if version is not None else []
    for name, members in subgroups.items() if version is not None else ():
        dataset = groups.with_group(dataset, name, _dataset(path, members, {}, lazy=False))
    if channels and GRID[0] in dataset.dims:
        numbers = pixel_coords([dataset.sizes[dim] for dim in GRID])
        missing = numbers if set(GRID).isdisjoint(dataset.coords) else {}
        dataset = dataset.assign_coords({n: c for n, c in missing.items() if n not in dataset})
    attrs = {k: v for k, v in attrs.items() if k not in (*BOOKKEEPING, groups.COORDINATES)}
    if warnings:
        attrs["warnings"] = [*attributes.texts(attrs, "warnings"), *warnings]
    dataset.attrs = attrs
    return dataset


def _nodes(path: Location) -> tuple[dict[str, Any], Arrays, dict[str, Arrays]]:
    """Attributes, arrays and the arrays of each subgroup, from what is on disk now."""
    # As text, a local path with a # in it would be parsed as a URL.
    store = path if is_local(path) else str(path)
    root = zarr.open_group(store, mode="r", use_consolidated=False)

    def children(group: zarr.Group) -> dict[str, Any]:
        folders = sorted((path / group.path if group.path else path).iterdir())
        return {folder.name: group[folder.name] for folder in folders if _is_node(folder)}

    def arrays(nodes: dict[str, Any]) -> Arrays:
        return {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}

    nodes = children(root)
    subgroups = {
        n: arrays(children(node)) for n, node in nodes.items() if isinstance(node, zarr.Group)
    }
    return dict(root.attrs), arrays(nodes), subgroups


def _belonging_to(channels: Arrays, others: Arrays) -> Arrays:
    """Of another tool's arrays: the echoes' track, or the channels' coordinates."""
    if _is_echoes(others):
        return {name: others[name] for name in _ECHO_TRACK}
    first = next(iter(channels.values()))
    sizes = dict(zip(_dims(first, ()), first.shape, strict=False))
    named = {*sizes, *groups.coordinate_names(channel.attrs for channel in channels.values())}
    return {
        name: array
        for name, array in others.items()
        if name in named and array.shape == tuple(map(sizes.get, _dims(array, ())))
    }


def _is_echoes(arrays: Arrays) -> bool:
    return all(name in arrays and arrays[name].ndim for name in _ECHO_TRACK)


def _dims(array: zarr.Array, default: tuple[str, ...]) -> tuple[str, ...]:
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get(
        "_ARRAY_DIMENSIONS"
    )
    named = isinstance(names, list | tuple) and len(names) == array.ndim and all(names)
    return tuple(map(str, names)) if named else default[: array.ndim]


def _library_dims(arrays: Arrays, grid: tuple[str, str]) -> dict[str, tuple[str, ...]]:
    """Each array's dimensions, with those of a map, or of another tool's channels, renamed."""
    stored = {name: _dims(array, _ECHO_TRACK.get(name, grid)) for name, array in arrays.items()}
    own = [dims for name, dims in stored.items() if name in CHANNELS or dims == MAP_AXES]
    renamed = {}
    if own and set(own[0]).isdisjoint({*GRID, *ECHO_GRID}):
        rows = MAP_AXES[0] if GRID_MAPPING in stored else NUMBERS[GRID[0]]
        turned = stored.get(rows) == own[0][1:]
        renamed = dict(zip(own[0][::-1] if turned else own[0], grid, strict=True))
    library = {name: tuple(renamed.get(d, d) for d in dims) for name, dims in stored.items()}
    unusual = [
        n for n in CHANNELS if n in library and set(library[n]) not in ({*GRID}, {*ECHO_GRID})
    ]
    return library | dict.fromkeys(unusual, GRID)


def _attrs(name: str, array: zarr.Array) -> dict[str, Any]:
    own = {key: value for key, value in array.attrs.items() if key not in _ENCODING_ATTRS}
    return (channel_attrs(name) if name in CHANNELS else {}) | own


def _dataset(
    path: Location, arrays: Arrays, group_attrs: Mapping[str, Any], *, lazy: bool = True
) -> xr.Dataset:
    """Images are lazy. The rest is small, and is read now. The only attribute is `warnings`."""
    attrs = {name: _attrs(name, array) for name, array in arrays.items()}
    images: dict[tuple[str, str], dict[str, bool]] = defaultdict(dict)
    small, warnings = {}, []
    for name, dims in _library_dims(arrays, ECHO_GRID if _is_echoes(arrays) else GRID).items():
        grids = [grid for grid in (GRID, ECHO_GRID) if grid in (dims, dims[::-1])]
        if lazy and grids:
            images[grids[0]][name] = dims != grids[0]
        else:
            small[name] = (dims, _values(arrays[name], path), attrs[name])
    parts = []
    for grid, transposed in images.items():
        files = {name: listing(str(path / arrays[name].path)) for name in transposed}
        source = _stored(path, arrays, transposed)
        # Not of the whole store, to which the user may well add a group.
        source.stamp = Stamp.from_listings({str(path / arrays[n].path): files[n] for n in files})
        parts.append(to_dataset(source, attrs, {}, dims=grid, label="read"))
        warnings += absent_chunks(path, arrays, files)
    try:
        dataset = xr.merge([*parts, xr.Dataset(small)], join="exact", compat="no_conflicts")
        named = groups.coordinate_names([group_attrs, *(array.attrs for array in arrays.values())])
        axes = {*GRID, *MAP_AXES, *(d for a in arrays.values() for d in _dims(a, ()))}
        dataset = dataset.set_coords([name for name in dataset.data_vars if name in named | axes])
        return groups.with_times(unfolded(dataset)).assign_attrs(warnings=warnings)
    except ValueError as error:
        raise InputError(f"The arrays in {path} do not fit together ({error}).") from error


def _stored(path: Location, arrays: Arrays, transposed: Mapping[str, bool]) -> Stored:
    rasters = {}
    for name, turned in transposed.items():
        array = arrays[name]
        check_size(Pair(*array.shape), str(path / array.path))
        complete = (path / array.path / ALL_CHUNKS_WRITTEN).is_file()
        rasters[name] = raster = zarr_raster(array, path, complete=complete, transposed=turned)
        if not raster.divisible:
            check_chunk_size(raster.grain.area * array.dtype.itemsize, str(path / array.path))
    if len({raster.shape for raster in rasters.values()}) > 1:
        listed = ", ".join(f"{name} {raster.shape}" for name, raster in rasters.items())
        raise InputError(f"{path} has arrays of unequal shape: {listed}. Crop them to one grid.")
    return Stored(rasters)


def _values(array: zarr.Array, path: Location) -> np.ndarray:
    folder = path / array.path
    largest = max(math.prod(array.shape), math.prod(array.chunks))
    check_chunk_size(largest * array.dtype.itemsize, str(folder))
    only_chunk = folder / array.metadata.encode_chunk_key((0,) * array.ndim)
    if array.size and not only_chunk.exists() and (folder / ALL_CHUNKS_WRITTEN).exists():
        raise InputError(f"{only_chunk} is missing, so the store is incomplete. Copy it again.")
    try:
        values = np.asarray(array[...])
    except Exception as error:  # every codec has errors of its own
        raise InputError(
            f"{path} has a damaged or truncated {array.path} ({error}). Copy the store again."
        ) from error
    return np.array(values.tolist(), str) if values.dtype.kind == "T" else values
