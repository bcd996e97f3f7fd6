"""The rotation map that `correct --map` is given: its checks, and its place on the scene."""

import os
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpupol.coordinates.crops import flipped_axes
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError
from gpupol.geometry.surface import Surface, averaging_nodes
from gpupol.io import products
from gpupol.io.files.locations import Location
from gpupol.options.faraday import LARGEST_ANGLE
from gpupol.options.values import Pair
from gpupol.scenes import pixels
from gpupol.scenes.channels import host_values, metadata_of
from gpupol.scenes.metadata import Metadata
from gpupol.scenes.pixels import Sampling

MapLike = xr.Dataset | xr.DataArray | str | os.PathLike[str]
_SAME_PIXEL = 10.0
"""Pixels: one default cell, across which a map hardly changes."""
_SAME_PASS = 600.0
"""Seconds, for a map that does not say which lines it is of. An orbit takes ten times as long."""
_SAME_ANGLE = 0.1
"""Degrees. An angle that is printed to a tenth, and typed back, is within half of this."""


class _Told(NamedTuple):
    """Where the attributes put the scene on one axis, in the pixels of the map's scene."""

    first: float
    step: float | None
    words: str

    def agrees(self, first: float, step: float) -> bool:
        same_step = self.step is None or abs(self.step / step - 1) < 1e-3
        return same_step and abs(first - self.first) <= _SAME_PIXEL


def open_map(path: Location) -> xr.Dataset:
    if path.is_file():
        raise InputError(
            f"--map needs the zarr result of `gpupol process`, and {path} is a single file. A "
            "NetCDF or GeoTIFF map is for a GIS. Give the store, or correct with `gpupol process`."
        )
    return products.open(path)


def map_surface(
    given: xr.Dataset | xr.DataArray, scene: xr.Dataset, metadata: Metadata
) -> tuple[Surface, list[str]]:
    """The map in the scene's pixels, and any reason to doubt that it belongs there."""
    angle = _angle_array(given)
    degrees = host_values(angle)
    if degrees.dtype.kind not in "fiu" or not (np.abs(degrees) <= LARGEST_ANGLE).all():
        raise InputError("The map has gaps, or values that are not angles. Fill or refit them.")
    source = given if isinstance(given, xr.Dataset) else angle.coords.to_dataset()
    has_scene = set(GRID) <= set(source.dims) - set(angle.dims)
    theirs = Metadata(source.attrs)
    if has_scene:
        source = source.isel(flipped_axes(source))
        theirs = metadata_of(source)
    told = _told(theirs, metadata) if has_scene else {}
    differences, warnings, nodes = _differences(theirs, metadata), [], []
    for dim, own in zip(GRID, map(str, angle.dims), strict=True):
        mapped, product = _mapped(source, dim, own)
        place, guessed = _place(scene, dim, mapped, product, told.get(dim))
        nodes.append(_nodes(angle, own, dim, place))
        if dim in told and not told[dim].agrees(*place.within(mapped)):
            differences.append(told[dim].words)
        if guessed and angle.sizes[own] > 1:
            warnings.append(
                f"The map is of a scene with {product} pixels in {dim}, and this is of one with "
                f"{pixels.product_size(scene, dim)}. They were taken to start at the same pixel. "
                "If they do not, the wrong angles were removed: cut the scene with --lines and "
                "--samples, or with `isel`, which keep its coordinates."
            )
    if reasons := ", and ".join(dict.fromkeys(differences)):
        warnings.append(
            f"The map seems to be of another acquisition: {reasons}. "
            "The ionosphere changes within minutes, so use a map that was made from this scene."
        )
    return Surface(degrees, *nodes), warnings


def earlier_mismatch(
    given: xr.Dataset | xr.DataArray, scene: xr.Dataset, metadata: Metadata, shape: Pair
) -> list[str]:
    """A map holds only the rotation that its own scene had left. Bare angles have no record."""
    if not isinstance(given, xr.Dataset) or "faraday" not in Metadata(given.attrs).removed:
        return []
    theirs, ours = Metadata(given.attrs).removed, metadata.removed
    if theirs.angle is None and ours.angle is None and "faraday" in ours:
        return []
    if theirs.angle is None or (ours.angle is None and "faraday" in ours):
        return [
            "Of this scene and the map's, only one had an unknown rotation removed earlier, so the "
            "map may not be of the rotation that is here. Use `gpupol process` on this scene."
        ]
    angle = _angle_array(given)
    degrees = host_values(angle)
    if "total_angle" in given:
        earlier = angle.copy(data=host_values(_angle_array(given["total_angle"])) - degrees)
        surface = map_surface(given.assign(angle=earlier), scene, metadata)[0]
        before, slack = part_on(surface, shape).mean(), _SAME_ANGLE
    else:
        # A crop's removed_angle has its own part of the map, which lies within the map's spread.
        before, slack = theirs.angle - degrees.mean(), _SAME_ANGLE + np.ptp(degrees)
        before, slack = (before, slack) if abs(before) > slack else (0.0, _SAME_ANGLE)
    # The provider's angle is taken with the sign that the map's record has.
    turned = (theirs.provider_sign or 1) != (ours.provider_sign or 1)
    here = (ours.angle or 0.0) - 2 * turned * (ours.removed_by_provider or 0.0)
    if abs(before - here) <= slack:
        return []
    return [
        f"The map was measured after {before:z.1f}° had been removed, and this scene has had "
        f"{here:z.1f}° removed, so about {before - here:z.1f}° is left in the result. Remove that "
        "with --angle, or give the scene that the map was made from."
    ]


def part_on(surface: Surface, shape: Pair) -> Surface:
    """Without what lies beyond a scene of this shape, so its mean and spread are the scene's."""
    axes = zip((surface.azimuth, surface.range), shape, strict=True)
    if all(nodes[0] >= 0 and nodes[-1] <= length - 1 for nodes, length in axes):
        return surface
    inside = averaging_nodes(shape)
    return Surface(surface.at(*inside), *inside)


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


def _mapped(source: xr.Dataset, dim: str, own: str) -> tuple[Sampling, int]:
    """The pixels of the map's scene, and the size of the product in which they are numbered."""
    marked = own in source.coords and pixels.PRODUCT_SIZE in source[own].attrs
    if marked and (dim == own or dim not in source.dims):
        return pixels.described(source, own), pixels.product_size(source, own)
    held = pixels.held(source, dim)
    if dim == own and own in source.coords and (source[own] != np.arange(held.size or 0)).any():
        return held, 0  # a user's nodes, in the scene's pixels: their number tells nothing
    return held._replace(step=held.step or 1), pixels.product_size(source, own if marked else dim)


def _place(
    scene: xr.Dataset, dim: str, mapped: Sampling, product: int, told: _Told | None
) -> tuple[Sampling, bool]:
    """The scene's pixels as the map numbers them, and whether that is only a guess."""
    own, own_product = pixels.held(scene, dim), pixels.product_size(scene, dim)
    if not own.step:
        raise InputError(
            f"The scene's pixels are unevenly spaced in {dim}, so a map cannot be placed on them. "
            "Correct the scene first, and pick its pixels afterwards."
        )
    if product in (0, own_product):
        return own, False
    if told and told.step and mapped.size:
        last = told.first + told.step * (scene.sizes[dim] - 1)
        first = mapped.first + told.first * mapped.step
        # Arrays that were cut by hand keep the attributes of the whole, which then tell nothing.
        if told.first > -1 and last < mapped.size and abs(first - own.first) > mapped.step / 2:
            return Sampling(first, told.step * mapped.step, own.size), False
    if mapped.size == own.size:
        return mapped, False
    return own, bool(own_product)


def _nodes(angle: xr.DataArray, own: str, dim: str, place: Sampling) -> np.ndarray:
    length = place.size or 0
    if own not in angle.coords and angle.sizes[own] != length:
        raise InputError(f"The map needs a {dim} coordinate, in the scene's pixels.")
    nodes = angle[own].to_numpy().astype(float)
    nodes = (nodes - place.first) / place.step if own in angle.coords else nodes
    gaps = np.diff(nodes)
    # Whole cells leave at most one and a half cells beyond the outer centres.
    reach = 1.5 * gaps.max() if gaps.size else np.inf
    if not ((gaps > 0).all() and nodes[0] <= reach and nodes[-1] >= length - 1 - reach):
        raise InputError(
            f"The map spans {dim} {nodes[0]:g} to {nodes[-1]:g}, but must increase and cover "
            f"the scene's 0 to {length - 1}. Use a map made from this scene."
        )
    return nodes


def _told(theirs: Metadata, ours: Metadata) -> dict[str, _Told]:
    if (made := theirs.geometry.map_grid) and (held := ours.geometry.map_grid):
        firsts = np.subtract(held["origin"], made["origin"]) / made["step"]
        steps = np.divide(held["step"], made["step"])
        firsts = firsts if held["epsg"] == made["epsg"] else np.full(2, np.inf)
        return {
            dim: _Told(first, step, "its map grid is not the scene's")
            for dim, first, step in zip(GRID, firsts, steps, strict=True)
        }
    told, map_radar, radar = {}, theirs.radar, ours.radar
    if (late := _lateness(theirs, ours)) and (rate := map_radar.line_rate):
        step = radar.line_rate and rate / radar.line_rate
        told[GRID[0]] = _Told(late[0] * rate, step, late[1])
    near, spacing, own = map_radar.near_range, map_radar.range_spacing, radar.near_range
    if near and spacing and own:
        words = f"its samples, from {near:.0f} m, are not the scene's, from {own:.0f} m"
        step = radar.range_spacing and radar.range_spacing / spacing
        told[GRID[1]] = _Told((own - near) / spacing, step, words)
    return told


def _lateness(theirs: Metadata, ours: Metadata) -> tuple[float, str] | None:
    """By how many seconds the scene starts after the map's, and that in words."""
    if theirs.lacking("start_time") or ours.lacking("start_time"):
        return None
    words = "its lines, from {}, are not the scene's, from {}".format(
        theirs.attrs["start_time"], ours.attrs["start_time"]
    )
    return (ours.geometry.start_time - theirs.geometry.start_time).total_seconds(), words


def _differences(theirs: Metadata, ours: Metadata) -> list[str]:
    """Those that do not depend on where the scene lies in the map."""
    found = []
    if (late := _lateness(theirs, ours)) and abs(late[0]) > _SAME_PASS:
        found.append(late[1])
    frequency, own = theirs.radar.center_frequency, ours.radar.center_frequency
    if frequency and own and not np.isclose(frequency, own, rtol=1e-3):
        found.append(f"its frequency is {frequency / 1e6:g} MHz and the scene's {own / 1e6:g} MHz")
    return found
