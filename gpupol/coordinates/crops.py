"""Cutting a part out of a scene, and making a part's attributes its own."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine.datasets import GRID
from gpupol.errors import InputError, UsageError
from gpupol.geometry import wgs84
from gpupol.geometry.map_grid import GRID_MAPPING, MapGrid, epsg_of
from gpupol.geometry.surface import Surface
from gpupol.options.values import SpanLike, as_span
from gpupol.scenes import pixels
from gpupol.scenes.channels import group_dims, host_values, metadata_of
from gpupol.scenes.metadata import Metadata
from gpupol.scenes.pixels import Sampling

_NODES = 129
"""A side of the grid on which a map is averaged, or a box is looked for."""
_SAME_PIXEL = 0.01
"""Pixels: far above the rounding of map coordinates, and far below what a GIS would show."""
_NARROWINGS = 3
"""Each search for a box is 40 times finer than the last, so three reach a pixel in any scene."""


def with_own_attrs(scene: xr.Dataset) -> xr.Dataset:
    """The same scene and coordinates, with attributes that describe the pixels that it holds."""
    if not set(GRID) <= set(scene.dims):
        return scene
    if flips := flipped_axes(scene):
        return with_own_attrs(scene.isel(flips)).isel(flips)
    now = [pixels.held(scene, dim) for dim in GRID]
    before = [pixels.described(scene, dim) for dim in GRID]
    metadata = _with_own_map_grid(metadata_of(scene), scene)
    if any(
        a[:2] != b[:2] or b.size not in (None, a.size) for a, b in zip(now, before, strict=True)
    ):
        metadata = _with_own_angle(_with_own_centre(metadata, now), scene, before, now)
    result = _with_numbers(scene, now)
    result.attrs = dict(metadata.attrs)
    return result


def flipped_axes(scene: xr.Dataset) -> dict[str, slice]:
    """What `isel` needs to put the pixels back in the radar's order."""
    backwards = [dim for dim in GRID if dim in scene.dims and pixels.held(scene, dim).step < 0]
    return dict.fromkeys(backwards, slice(None, None, -1))


def _with_numbers(scene: xr.Dataset, described: Sequence[Sampling]) -> xr.Dataset:
    coords: dict[str, Any] = {}
    for dim, pixels_described in zip(GRID, described, strict=True):
        own, given = pixels.held(scene, dim), pixels.pixel_numbers(scene, dim)
        if given is not None and (not own.step or np.isfinite(given.values).all()):
            numbers = given.values
        else:
            numbers = own.first + own.step * np.arange(scene.sizes[dim])
        product = pixels.product_size(scene, dim)
        coords |= pixels.number_coord(dim, numbers, pixels_described, product)
        # The labels stand in for the numbers if those are dropped, as `reset_coords` does.
        if dim in scene.coords and scene[dim].attrs.get("units") == "pixel":
            labels, record = scene[dim].values, coords[pixels.NUMBERS[dim]][2]
            if np.array_equal(labels, numbers):
                coords[dim] = dim, labels, scene[dim].attrs | record
    return scene.assign_coords(coords)


def _with_own_map_grid(metadata: Metadata, scene: xr.Dataset) -> Metadata:
    """After a GIS tool has reprojected the scene, its coordinates are true and this is not."""
    names = (*pixels.MAP_AXES, GRID_MAPPING)
    if metadata.lacking("map_grid") or not all(name in scene.coords for name in names):
        return metadata
    grid = MapGrid.of(metadata.attrs["map_grid"])
    axes = [scene[name].values for name in pixels.MAP_AXES]
    if not all(
        at.ndim == 1 and at.size > 1 and np.allclose(np.diff(at), at[1] - at[0]) for at in axes
    ):
        return metadata
    ends = grid.axes(*([0, at.size - 1] for at in axes))
    if np.abs((ends - np.array([at[[0, -1]] for at in axes])).T / grid.step).max() < _SAME_PIXEL:
        return metadata
    if (epsg := epsg_of(scene[GRID_MAPPING].attrs)) is None:
        raise InputError(
            "The scene was put on a map projection that has no EPSG code. Reproject it to one that "
            "has, or reproject the result instead."
        )
    origin, step = zip(*((float(at[0]), float(np.diff(at).mean())) for at in axes), strict=True)
    # The lines of sight are on nodes in the first projection.
    metadata = metadata if epsg == grid.epsg else metadata.without("radar_grid")
    return metadata.replace(map_grid={"epsg": epsg, "origin": [*origin], "step": [*step]})


def _with_own_centre(metadata: Metadata, held: Sequence[Sampling]) -> Metadata:
    rows, cols = ([((own.size or 1) - 1) / 2] for own in held)
    with suppress(InputError, OverflowError), np.errstate(all="ignore"):
        if sight := wgs84.sight(metadata, rows, cols):
            ground, antenna = sight.ground[0, 0], sight.antenna[0, 0]
            height = float(wgs84.geodetic(antenna)[2])
            return metadata.replace(**wgs84.place_attrs(ground, antenna), platform_height=height)
    return metadata


def _with_own_angle(
    metadata: Metadata, scene: xr.Dataset, before: Sequence[Sampling], now: Sequence[Sampling]
) -> Metadata:
    """The mean angle removed from these pixels, where the scene has the map of it."""
    removed = metadata.removed
    layers = [scene[name] for name in ("total_angle", "angle") if name in scene]
    if removed.angle is None or not layers or layers[0].dims != group_dims("faraday"):
        return metadata
    degrees = _sampled(layers[0], now)
    change = float(degrees.mean() - _sampled(layers[0], before).mean())
    if not np.isfinite(change):
        return metadata
    if removed.removed_angle_spread:
        metadata = metadata.replace(removed_angle_spread=float(np.ptp(degrees)))
    names = [
        "removed_angle",
        "measured_angle",
        *["removed_dispersion"] * (not removed.pending_angle),
    ]
    known = [name for name in names if not metadata.lacking(name)]
    return metadata.replace(**{name: metadata.attrs[name] + change for name in known})


def _sampled(layer: xr.DataArray, over: Sequence[Sampling]) -> np.ndarray:
    nodes = [layer[dim].to_numpy() for dim in layer.dims]
    at = [
        np.linspace(own.first, own.first + own.step * (own.size - 1), _NODES) if own.size else ends
        for own, ends in zip(over, nodes, strict=True)
    ]
    return Surface(host_values(layer), *nodes).at(*at).astype(float)


def cropped(
    scene: xr.Dataset,
    lines: SpanLike | None = None,
    samples: SpanLike | None = None,
    bbox: Sequence[float] | None = None,
) -> xr.Dataset:
    """The part that these options choose, or all of it, with its pixels numbered."""
    check_crop(lines, samples, bbox)
    if lines is None and samples is None and bbox is None:
        return _numbered(scene)
    if not set(GRID) <= set(scene.dims):
        raise UsageError(
            "--lines, --samples and --bbox cut an image, and this product has none. For raw "
            "echoes, give --lines and --samples to `gpupol focus`."
        )
    if bbox is None:
        spans = [
            as_span(span, scene.sizes[dim], option)
            for span, dim, option in zip(
                (lines, samples), GRID, ("--lines", "--samples"), strict=True
            )
        ]
    else:
        spans = _spans_of(bbox, scene)
    part = _numbered(scene).isel({d: slice(*span) for d, span in zip(GRID, spans, strict=True)})
    return part if "matrix" in part.attrs else with_own_attrs(part)


def check_crop(lines: SpanLike | None, samples: SpanLike | None, bbox: Any) -> None:
    """What is wrong whatever the scene."""
    if bbox is None:
        return
    if lines is not None or samples is not None:
        raise UsageError("Give either --bbox, or --lines and --samples.")
    box = np.asarray(bbox, float)
    if box.shape != (4,) or not -90 <= box[1] < box[3] <= 90 or box[0] == box[2]:
        raise UsageError(
            f"--bbox is west, south, east, north in degrees, like 10.2,45.1,10.6,45.4; got {bbox}."
        )


def _numbered(scene: xr.Dataset) -> xr.Dataset:
    """A store may hold only the coordinates `azimuth` and `range`, or none."""
    if not set(GRID) <= set(scene.dims) or set(pixels.NUMBERS.values()) <= set(scene.coords):
        return scene
    return _with_numbers(scene, [Sampling(0, 1, pixels.product_size(scene, d)) for d in GRID])


def _spans_of(bbox: Any, scene: xr.Dataset) -> list[tuple[int, int]]:
    """The smallest window that holds all of the scene that is in the box."""
    box = np.asarray(bbox, float)
    flips, shape = flipped_axes(scene), [scene.sizes[dim] for dim in GRID]
    metadata = metadata_of(scene.isel(flips))
    width = (box[2] - box[0]) % 360 or 360
    spans = [(0, size) for size in shape]
    for _ in range(_NARROWINGS):
        rows, cols = (np.linspace(start, stop - 1, _NODES) for start, stop in spans)
        ground = wgs84.ground_points(metadata, rows, cols)
        if ground is None:
            raise InputError(
                "--bbox needs an orbit or a map grid, and this scene has neither. Use --lines and "
                "--samples."
            )
        # Eastwards from the box's middle, so that one across the date line is in one piece.
        east = (ground[1] - box[0] - width / 2 + 180) % 360 - 180
        touched = _overlaps(ground[0], box[1], box[3]) & _overlaps(east, -width / 2, width / 2)
        if not touched.any():
            lat, lon = (np.median(values) for values in ground)
            raise InputError(
                f"--bbox does not meet the scene, which is near latitude {lat:.2f} and longitude "
                f"{lon:.2f}. Give it as west, south, east, north."
            )
        spans = [
            (int(nodes[found.min()]), min(int(np.ceil(nodes[found.max() + 1])) + 1, size))
            for nodes, found, size in zip((rows, cols), np.nonzero(touched), shape, strict=True)
        ]
    return [
        (size - stop, size - start) if dim in flips else (start, stop)
        for dim, size, (start, stop) in zip(GRID, shape, spans, strict=True)
    ]


def _overlaps(nodes: np.ndarray, low: float, high: float) -> np.ndarray:
    """For each cell between four nodes. One that spans half the globe has wrapped round it."""
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]])
    least, most = corners.min(axis=0), corners.max(axis=0)
    return (most >= low) & (least <= high) & ((most - least < 180) | (high - low >= 360))
