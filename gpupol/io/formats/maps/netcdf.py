"""A map as NetCDF-4, following the CF conventions."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gpupol import backend, extras
from gpupol.engine import Block, Source, Window, tiles
from gpupol.engine.datasets import GRID, totals_of
from gpupol.geometry.map_grid import GRID_MAPPING, MapGrid
from gpupol.io.files.staging import input_paths, staged_file
from gpupol.io.formats.common import fetched_blocks, final_attrs
from gpupol.io.formats.maps.layers import PIERCE_POINTS, TEC_LAYERS, Map
from gpupol.options.values import Pair, PathLike

_MOST_LOCATED_CELLS = 1 << 19
"""A larger map has its latitude and longitude on a grid of control points."""
_POINTS_A_SIDE = 129
_MAP_DIMS = ("y", "x")
_POINT_DIMS = ("control_azimuth", "control_range")


def export(dataset: xr.Dataset, path: PathLike, overwrite: bool) -> dict[str, Any]:
    h5netcdf = extras.require("h5netcdf", extra="formats", purpose="--format netcdf")
    layers = Map.of(dataset, "netcdf")
    source = layers.source
    with (
        staged_file(path, overwrite=overwrite, inputs=input_paths(dataset)) as staging,
        h5netcdf.File(staging, "w") as file,
    ):
        if grid := layers.grid:
            dims, on_ground = _MAP_DIMS, _add_map_grid(file, grid, source.shape)
        else:
            _add_axes(file, GRID, layers.numbers)
            dims, on_ground = GRID, _add_location(file, layers)
        for name, dtype in source.dtypes.items():
            variable = file.create_variable(
                name,
                dims,
                np.int8 if dtype.kind == "b" else dtype,
                fillvalue=np.nan if dtype.kind == "f" else None,
            )
            variable.attrs.update(
                _flat(layers.layer_attrs[name]) | _placed(name, layers, on_ground)
            )
        totals = []
        windows = tiles(source.shape, source.tile)
        for window, arrays, block_totals in fetched_blocks(
            source, partial(_on_host, source), windows
        ):
            for name, values in arrays.items():
                file[name][window.slices] = values.astype(file[name].dtype, copy=False)
            totals.append(block_totals)
        attrs = final_attrs(layers.attrs, source, totals)
        file.attrs.update({"Conventions": "CF-1.10", **_flat(attrs)})
    return attrs


def _on_host(source: Source, window: Window, block: Block) -> tuple[Window, Block, Any]:
    arrays = {name: np.array(backend.current().download(block[name])) for name in source.dtypes}
    return window, arrays, totals_of(block)


def _add_axes(file: Any, dims: tuple[str, str], pixels: list[np.ndarray]) -> None:
    for dim, positions in zip(dims, pixels, strict=True):
        file.dimensions[dim] = len(positions)
        file.create_variable(dim, (dim,), data=positions).attrs["units"] = "pixel"


def _add_map_grid(file: Any, grid: MapGrid, shape: Pair) -> dict[str, str]:
    """Gives the attribute that ties a layer to the grid."""
    file.dimensions.update(zip(_MAP_DIMS, shape, strict=True))
    rows, cols = map(np.arange, shape)
    for name, (dims, values, attrs) in grid.coords(rows, cols, _MAP_DIMS).items():
        variable = file.create_variable(name, (dims,) if dims else (), data=np.asarray(values))
        variable.attrs.update(attrs)
    # A map of one row or column has no spacing in its coordinates.
    (y, x), (dy, dx) = grid.corner, grid.step
    file[GRID_MAPPING].attrs["GeoTransform"] = f"{x} {dx} 0 {y} 0 {dy}"
    return {"grid_mapping": GRID_MAPPING}


def _add_location(file: Any, layers: Map) -> dict[str, str]:
    """Gives the attribute that ties a layer to its latitude and longitude, if they share a grid."""
    shape = layers.source.shape
    every_cell = shape.area <= _MOST_LOCATED_CELLS
    points = layers.control_points(max(shape) if every_cell else _POINTS_A_SIDE)
    if points is None:
        return {}
    dims = GRID if every_cell else _POINT_DIMS
    if not every_cell:
        _add_axes(file, dims, [layers.numbers[0][points.rows], layers.numbers[1][points.cols]])
    for name, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
        variable = file.create_variable(name, dims, data=getattr(points, name), fillvalue=np.nan)
        variable.attrs.update(units=units, standard_name=name)
    return {"coordinates": "latitude longitude"} if every_cell else {}


def _placed(name: str, layers: Map, on_ground: dict[str, str]) -> dict[str, str]:
    """The attributes that say where a layer belongs, or that it is itself a position."""
    mapping = {key: value for key, value in on_ground.items() if key != "coordinates"}
    if name in TEC_LAYERS:
        pierced = {"coordinates": " ".join(PIERCE_POINTS.values())}
        return mapping | (pierced if layers.has_pierce_points else {})
    axes = {layer: axis for axis, layer in PIERCE_POINTS.items()}
    return mapping | {"standard_name": axes[name]} if name in axes else on_ground


def _flat(attrs: dict[str, Any]) -> dict[str, Any]:
    """NetCDF attributes are numbers or text, so anything else becomes JSON."""
    return {
        name: value if type(value) in (int, float, str) else json.dumps(value)
        for name, value in attrs.items()
        if value is not None
    }
