"""Between a flat Dataset and a store's groups, with coordinates as the CF conventions keep them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine.datasets import GRID
from gpupol.errors import UsageError
from gpupol.geometry.map_grid import GRID_MAPPING, MapGrid
from gpupol.scenes.channels import CHANNELS, ECHO_GRID, group_dims
from gpupol.scenes.pixels import MAP_AXES, folded

COORDINATES = "coordinates"
_SPECTRUM = ("spectrum", "frequency")
"""The group of the range spectrum, and its dimension. The root is kept for the images."""


def split_groups(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """The root, under "", and each group, in which dimensions lose the group's name."""
    suffix = f"_{GRID[0]}"
    on_grids = [str(dim).removesuffix(suffix) for dim in dataset.dims if str(dim).endswith(suffix)]
    group_axes = {group: set(group_dims(group)) for group in on_grids}
    if "_".join(_SPECTRUM) in dataset.dims:
        group_axes[_SPECTRUM[0]] = {"_".join(_SPECTRUM)}
    groups = {}
    for group, dims in group_axes.items():
        names = [name for name, v in dataset.variables.items() if set(v.dims) & dims]
        # A scalar coordinate comes along, unless the group needs its name.
        taken = [name for name in _prefixed(group) if name not in names]
        members = dataset[names].drop_attrs(deep=False).drop_vars(taken, errors="ignore")
        groups[group] = _renamed(members, {new: old for old, new in _prefixed(group).items()})
        dataset = dataset.drop_vars(names)
    return {"": dataset, **groups}


def with_group(dataset: xr.Dataset, group: str, members: xr.Dataset) -> xr.Dataset:
    """The reverse. Each group has a copy of the scalar coordinates, of which the root's stays."""
    members = _renamed(members, _prefixed(group))
    copies = [name for name in members.coords if name in dataset.coords and not members[name].ndim]
    return dataset.merge(members.drop_vars(copies))


def _prefixed(group: str) -> dict[str, str]:
    names = _SPECTRUM[1:] if group == _SPECTRUM[0] else (*GRID, *MAP_AXES)
    return {name: f"{group}_{name}" for name in names}


def _renamed(dataset: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    present = {*dataset.dims, *dataset.coords}
    return dataset.rename({old: new for old, new in names.items() if old in present})


def stored_variables(members: xr.Dataset, attrs: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """A group's variables as they are stored, given the root's attributes. No pixel is computed."""
    geocoded = GRID_MAPPING in members.coords and all(
        axis in members.coords and members[axis].dims == (dim,)
        for axis, dim in zip(MAP_AXES, GRID, strict=True)
    )
    renamed = dict(zip(GRID, MAP_AXES, strict=True)) if geocoded else {}
    stored = {}
    for name, variable in members.variables.items():
        variable = _as_numbers(variable.to_base_variable())
        dims = [renamed.get(str(dim), dim) for dim in variable.dims]
        stored[str(name)] = xr.Variable(dims, variable.data, dict(variable.attrs))
    stored = folded(stored) if geocoded else stored
    extra = [name for name in stored if name in members.coords and stored[name].dims != (name,)]
    for name in map(str, members.data_vars):
        variable = stored[name]
        if own := [coord for coord in extra if set(stored[coord].dims) <= set(variable.dims)]:
            variable.attrs[COORDINATES] = " ".join(own)
        if geocoded and variable.dims == MAP_AXES:
            variable.attrs["grid_mapping"] = GRID_MAPPING
    if geocoded:
        y, x = (stored[axis].values for axis in MAP_AXES)
        stored[GRID_MAPPING].attrs = _placed(
            stored[GRID_MAPPING].attrs, y, x, _cell(members, attrs)
        )
    return stored


def _cell(members: xr.Dataset, attrs: Mapping[str, Any]) -> np.ndarray:
    """As (y, x), for an axis whose one coordinate cannot tell. NaN if the attributes cannot."""
    if attrs.get("map_grid") is None:
        return np.full(2, np.nan)
    # The looks of `process` are its map's, and not those of the images beside it.
    beside_map = "fit" in attrs and "angle" not in members
    looks = 1 if beside_map else attrs.get("looks") or 1
    return np.multiply(MapGrid.of(attrs["map_grid"]).step, looks)


def _placed(
    crs: Mapping[str, Any], y: np.ndarray, x: np.ndarray, cell: np.ndarray
) -> dict[str, Any]:
    """GDAL's transform wins over the coordinates, so that of another grid must not be left."""
    crs = {name: value for name, value in crs.items() if name != "GeoTransform"}
    steps = [np.diff(at) if at.size != 1 else cell[[k]] for k, at in enumerate((y, x))]
    if all(step.size and np.allclose(step, step[0]) for step in steps):
        dy, dx = (step.mean() for step in steps)
        terms = x[0] - dx / 2, dx, 0, y[0] - dy / 2, 0, dy
        crs["GeoTransform"] = " ".join(repr(float(term)) for term in terms)
    return crs


def check_storable(dataset: xr.Dataset) -> None:
    for name, variable in dataset.variables.items():
        if str(name).upper() in CHANNELS and (variable.ndim != 2 or not variable.size):
            raise UsageError(
                f"The channel {name} has shape {variable.shape}, so its store could not be opened: "
                "a channel must be 2-D and not empty. Cut with slices, like azimuth=slice(5, 6), "
                "and write one scene at a time, or use xarray's to_zarr."
            )
        is_coord = name in dataset.coords
        label = is_coord and not is_image(variable) and _is_label(variable)
        odd_name = "/" in str(name) or str(name).startswith(".") or (is_coord and " " in str(name))
        if odd_name or not (variable.dtype.kind in "biufc" or label):
            raise UsageError(
                f"{name!r} cannot be stored: it must be numeric, or a coordinate of times or text. "
                "A name must not have a / or begin with a dot, and a coordinate's must have no "
                "space. Drop or rename it."
            )


def is_image(variable: xr.Variable) -> bool:
    """Whether it is written block by block."""
    on_grid = variable.dims in (GRID, ECHO_GRID) or variable.chunks is not None
    return variable.ndim == 2 and bool(variable.size) and on_grid


def _is_label(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O":
        return all(isinstance(value, str) for value in variable.values.flat)
    return variable.dtype.kind in "MmUT"


def _as_numbers(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind not in "Mm":
        return variable
    attrs = {"units": "nanoseconds", "dtype": "timedelta64[ns]"}
    if variable.dtype.kind == "M":
        attrs = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    values = variable.values.astype(f"{variable.dtype.kind}8[ns]").view(np.int64)
    return xr.Variable(variable.dims, values, {**variable.attrs, **attrs})


def coordinate_names(attrs: Iterable[Mapping[str, Any]]) -> set[str]:
    return {name for one in attrs for name in str(one.get(COORDINATES, "")).split()}


def with_times(dataset: xr.Dataset) -> xr.Dataset:
    """Its coordinates that the CF conventions mark as times or durations, decoded."""
    marked = {
        name: coord.variable
        for name, coord in dataset.coords.items()
        if "calendar" in coord.attrs or str(coord.attrs.get("dtype")).startswith("timedelta")
    }
    if not marked:
        return dataset
    decoded = xr.decode_cf(xr.Dataset(coords=marked), decode_timedelta=True)
    for coord in decoded.variables.values():
        coord.attrs.pop("dtype", None)
    return dataset.assign_coords(decoded.load().coords)
