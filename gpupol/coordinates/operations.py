"""The edge of an operation on scenes: any layout in, and the user's coordinates out.

Inside, an operation counts pixels from the corner of what it was given.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from gpupol.coordinates.crops import flipped_axes, with_own_attrs
from gpupol.coordinates.layouts import as_scene
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError
from gpupol.scenes import pixels

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SCENE_KEYWORDS = ("scene", "a", "b", "reference")


def on_scenes(operation: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function whose first argument is a scene."""

    @functools.wraps(operation)
    def with_coordinates(*arguments: Any, **keywords: Any) -> Any:
        places = [*range(len(arguments)), *(name for name in _SCENE_KEYWORDS if name in keywords)]
        given: dict[Any, Any] = {**dict(enumerate(arguments)), **keywords}
        given |= {place: as_scene(given[place]) for place in places}
        scenes = [place for place in places if _has_grid(given[place])]
        first = given[scenes[0]] if scenes else None
        flips = {} if first is None else flipped_axes(first)
        if flips and any(map(_is_unlabelled_image, keywords.values())):
            raise InputError(
                "The scene is flipped and the map has no coordinates, so which way up the map is "
                "cannot be told. Give it increasing coordinates, in the scene's pixels."
            )
        given |= {place: _prepared(given[place], flips) for place in scenes}
        result = operation(
            *(given[k] for k in range(len(arguments))), **{k: given[k] for k in keywords}
        )
        if first is None or not isinstance(result, xr.Dataset) or not _has_grid(result):
            return result
        labelled = _labelled(result, given[scenes[0]])
        return labelled.isel(flips) if flips else labelled

    return with_coordinates


def _has_grid(value: Any) -> bool:
    return isinstance(value, xr.Dataset) and all(value.sizes.get(dim) for dim in GRID)


def _is_unlabelled_image(value: Any) -> bool:
    return isinstance(value, xr.DataArray) and not set(value.dims) <= set(value.coords)


def _group_dims(dataset: xr.Dataset, dim: str) -> list[str]:
    names = [str(name) for name in dataset.dims if name in dataset.coords]
    return [name for name in names if name.endswith(f"_{dim}")]


def _prepared(scene: xr.Dataset, flips: dict[str, slice]) -> xr.Dataset:
    """In the radar's order. Its maps say whose numbers they are in, so none is moved twice."""
    scene = with_own_attrs(scene.isel(flips) if flips else scene)
    marked = {
        name: (name, scene[name].values, scene[pixels.NUMBERS[dim]].attrs | scene[name].attrs)
        for dim in GRID
        for name in _group_dims(scene, dim)
    }
    return scene.assign_coords(marked)


def _labelled(result: xr.Dataset, scene: xr.Dataset) -> xr.Dataset:
    positions = {
        dim: result[dim].values if dim in result.coords else np.arange(result.sizes[dim])
        for dim in GRID
    }
    own = {
        str(name): coord.variable
        for name, coord in scene.coords.items()
        if set(coord.dims) <= set(GRID) and name not in result.data_vars
    }
    coords: dict[str, Any] = {name: _at(coord, positions) for name, coord in own.items()}
    for dim, map_name in zip(GRID, pixels.MAP_AXES, strict=True):
        numbers = own[pixels.NUMBERS[dim]]
        coords.setdefault(dim, (dim, coords[pixels.NUMBERS[dim]].values, numbers.attrs))
        for name in _group_dims(result, dim):
            nodes, attrs = result[name].values, result[name].attrs
            if pixels.PRODUCT_SIZE in attrs:
                continue
            coords[name] = name, _interpolated(numbers.values, nodes), numbers.attrs | attrs
            if map_name in own and own[map_name].dims == (dim,):
                values = _interpolated(own[map_name].values, nodes)
                coords[name.removesuffix(dim) + map_name] = (name, values, own[map_name].attrs)
    result = result.assign_coords(coords)
    for array in result.data_vars.values() if "spatial_ref" in own else ():
        if array.ndim == 2:
            array.attrs["grid_mapping"] = "spatial_ref"
    return result


def _at(coord: xr.Variable, positions: dict[str, np.ndarray]) -> xr.Variable:
    """A coordinate of the scene, at the result's pixels or the centres of its cells."""
    moved = {
        dim: positions[str(dim)]
        for dim in coord.dims
        if not np.array_equal(positions[str(dim)], np.arange(coord.sizes[dim]))
    }
    if not moved:
        return coord
    if coord.ndim == 1 and coord.dtype.kind in "iufM":
        return xr.Variable(coord.dims, _interpolated(coord.values, *moved.values()), coord.attrs)
    return coord.to_base_variable().isel({dim: at.astype(int) for dim, at in moved.items()})


def _interpolated(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Linear, and continued beyond the ends, where a screen's nodes lie."""
    if values.size == 1:
        return values[0] + positions if values.dtype.kind != "M" else values.repeat(positions.size)
    values = values.astype(float) if values.dtype.kind in "iu" else values
    before = np.clip(np.floor(positions).astype(int), 0, values.size - 2)
    return values[before] + (values[before + 1] - values[before]) * (positions - before)
