"""The rotation map that `correct --map` is given: its checks, and its place on the scene."""

import os

import numpy as np
import xarray as xr

from gpupol.coordinates.operations import NUMBERED
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError
from gpupol.geometry.surface import Surface
from gpupol.options.faraday import LARGEST_ANGLE
from gpupol.options.values import Pair
from gpupol.scenes.channels import metadata_of, pixel_sampling
from gpupol.scenes.metadata import Metadata

MapLike = xr.Dataset | xr.DataArray | str | os.PathLike[str]
_SAME_PIXEL = 10.0
"""Pixels: one default cell, across which a map hardly changes."""
_SAME_PASS = 600.0
"""Seconds, for a map that does not say which lines it is of. An orbit takes ten times as long."""


def map_surface(
    given: xr.Dataset | xr.DataArray, scene: xr.Dataset, metadata: Metadata, shape: Pair
) -> tuple[Surface, list[str]]:
    """The map in the scene's pixels, and any reason to doubt that it belongs there."""
    angle = _angle_array(given)
    numbered = all(NUMBERED in angle[dim].attrs for dim in angle.dims)
    grid, warnings = (scene, []) if numbered else _map_grid(given, scene)
    surface = _surface_of(angle, grid, shape)
    if isinstance(given, xr.Dataset) and (differences := _differences(given, grid, metadata)):
        warnings.append(
            f"The map seems to be of another acquisition: {', and '.join(differences)}. The "
            "ionosphere changes within minutes, so use a map that was made from this scene."
        )
    return surface, warnings


def _differences(given: xr.Dataset, grid: xr.Dataset, ours: Metadata) -> list[str]:
    """Where the map's attributes, at the scene's first pixel, are not the scene's."""
    theirs, found = metadata_of(given), []
    placed = all(dim in given.coords for dim in GRID)
    lines, samples = (
        (pixel_sampling(grid, dim)[0] - pixel_sampling(given, dim)[0])
        / (pixel_sampling(given, dim)[1] or 1)
        for dim in GRID
    )
    if not (theirs.lacking("start_time") or ours.lacking("start_time")):
        rate = theirs.radar.line_rate if placed else None
        late = (ours.geometry.start_time - theirs.geometry.start_time).total_seconds()
        if abs(late * rate - lines) > _SAME_PIXEL if rate else abs(late) > _SAME_PASS:
            found.append(
                f"it starts at {theirs.attrs['start_time']} and the scene at "
                f"{ours.attrs['start_time']}"
            )
    near, spacing, own = theirs.radar.near_range, theirs.radar.range_spacing, ours.radar.near_range
    if placed and near and spacing and own and abs((own - near) / spacing - samples) > _SAME_PIXEL:
        found.append(f"its near range is {near:.0f} m and the scene's {own:.0f} m")
    if placed and (made := theirs.geometry.map_grid) and (held := ours.geometry.map_grid):
        apart = np.subtract(held["origin"], made["origin"]) / made["step"] - (lines, samples)
        steps = np.divide(held["step"], made["step"])
        thinning = [pixel_sampling(grid, d)[1] / (pixel_sampling(given, d)[1] or 1) for d in GRID]
        same = held["epsg"] == made["epsg"] and np.allclose(steps, thinning, rtol=1e-3)
        if not same or abs(apart).max() > _SAME_PIXEL:
            found.append("its map grid is not the scene's")
    frequency, own = theirs.radar.center_frequency, ours.radar.center_frequency
    if frequency and own and not np.isclose(frequency, own, rtol=1e-3):
        found.append(f"its frequency is {frequency / 1e6:g} MHz and the scene's {own / 1e6:g} MHz")
    return found


def _angle_array(given: xr.Dataset | xr.DataArray) -> xr.DataArray:
    if isinstance(given, xr.Dataset) and "angle" in given:
        given = given["angle"]
    if not isinstance(given, xr.DataArray) or given.ndim != 2:
        raise InputError(
            "--map needs a fitted 2-D `angle`, as `gpupol process` writes. The cells that "
            "`gpupol estimate` writes are too noisy to remove, and wrap at ±45°."
        )
    if not str(given.attrs.get("units", "deg")).lower().startswith("deg"):
        raise InputError(f"The map is in {given.attrs['units']}. Convert it to degrees.")
    return given.T if str(given.dims[0]).endswith(GRID[1]) else given


def _map_grid(given: xr.Dataset | xr.DataArray, scene: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The scene's pixels as a map that does not say numbers them, and any reason to doubt that.

    A result of the scene's own size is taken to be of these very pixels, however either is
    numbered. A larger one is of the scene that this was cut from.
    """
    coords, warnings = {}, []
    for dim in (dim for dim in GRID if dim in scene.dims):
        first, step = pixel_sampling(scene, dim)
        mapped = given.sizes.get(dim) if isinstance(given, xr.Dataset) else None
        owner = given if mapped == scene.sizes[dim] and step > 0 else scene
        if dim in owner.coords:
            coords[dim] = owner[dim].variable
        if mapped and mapped > scene.sizes[dim] and (first, step) == (0, 1):
            warnings.append(
                f"The map is of a scene with {mapped} pixels in {dim}, and this one has "
                f"{scene.sizes[dim]}. They were taken to start at the same pixel. If they do not, "
                "the wrong angles were removed: correct the whole scene, and crop afterwards."
            )
    return xr.Dataset(coords=coords), warnings


def _surface_of(angle: xr.DataArray, scene: xr.Dataset, shape: Pair) -> Surface:
    degrees = angle.data.get() if hasattr(angle.data, "get") else angle.to_numpy()
    if degrees.dtype.kind not in "fiu" or not (np.abs(degrees) <= LARGEST_ANGLE).all():
        raise InputError("The map has gaps, or values that are not angles. Fill or refit them.")
    positions = []
    for axis, (dim, length) in enumerate(zip(GRID, shape, strict=True)):
        if angle.dims[axis] not in angle.coords and angle.shape[axis] != length:
            raise InputError(f"The map needs a {dim} coordinate, in the scene's pixels.")
        nodes = angle[angle.dims[axis]].to_numpy().astype(float)
        first, step = pixel_sampling(scene, dim)
        nodes = (nodes - first) / step if step > 0 else np.full_like(nodes, np.nan)
        gaps = np.diff(nodes)
        # Whole cells leave at most one and a half cells beyond the outer centres.
        reach = 1.5 * gaps.max() if gaps.size else np.inf
        if not ((gaps > 0).all() and nodes[0] <= reach and nodes[-1] >= length - 1 - reach):
            raise InputError(
                f"The map spans {dim} {nodes[0]:g} to {nodes[-1]:g}, but must increase and cover "
                f"the scene's 0 to {length - 1}. Use a map made from this scene."
            )
        positions.append(nodes)
    return Surface(degrees, *positions)
