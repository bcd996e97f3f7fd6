"""The real-valued layers of a result, as the map formats take them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.engine import Source, source_of
from gpupol.engine.datasets import GRID
from gpupol.engine.findings import announce
from gpupol.errors import InputError, UsageError
from gpupol.geometry import wgs84
from gpupol.geometry.map_grid import MapGrid
from gpupol.scenes import attributes
from gpupol.scenes.channels import group_dims
from gpupol.scenes.metadata import Metadata
from gpupol.scenes.pixels import described, pixel_numbers

_LEADING = ("angle", "estimate", "coherence")
PIERCE_POINTS = {"latitude": "pierce_latitude", "longitude": "pierce_longitude"}
TEC_LAYERS = ("slant_tec", "slant_tec_std", "vertical_tec", "vertical_tec_std")
"""These belong at the pierce points, over 100 km from the ground that their cells show."""
_FEWEST_A_SIDE = 3
"""GDAL fits a quadratic to control points, and fails if they lie on one line or two."""


class ControlPoints(NamedTuple):
    """A grid in the map's own rows and columns, and where it lies on the ellipsoid."""

    rows: np.ndarray
    cols: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray


@dataclass(frozen=True)
class Map:
    source: Source
    layer_attrs: dict[str, dict[str, Any]]
    numbers: list[np.ndarray]
    """The product's line at each row, and its sample at each column."""
    pixels: list[np.ndarray]
    """The same, counted in the pixels that the attributes describe, which may be a crop's."""
    attrs: dict[str, Any]
    located: bool

    @classmethod
    def of(cls, dataset: xr.Dataset, format: str) -> "Map":
        dims = group_dims("faraday") if group_dims("faraday")[0] in dataset.dims else GRID
        variables = {str(name): variable for name, variable in dataset.data_vars.items()}
        names = [n for n, v in variables.items() if v.dims == dims and v.dtype.kind in "fiub"]
        has_pixels = any(variable.dtype.kind == "c" for variable in variables.values())
        if not names or (has_pixels and dims == GRID):
            raise UsageError(
                f"--format {format} takes a map: a result of process, estimate or coherence. "
                "Write scenes and matrices as zarr or polsarpro."
            )
        names.sort(key=lambda name: (*_LEADING, name).index(name))
        warnings = []
        if has_pixels:
            warnings.append(f"The {format} file holds the map only, not the corrected pixels.")
        numbers, pixels = [], []
        for dim, axis in zip(dims, GRID, strict=True):
            own, (first, step, _) = pixel_numbers(dataset, dim), described(dataset, axis)
            numbers.append(np.asarray(dataset[dim] if own is None else own, float))
            pixels.append((numbers[-1] - first) / step)
        if fault := _why_unlocated(dataset.attrs, pixels):
            warnings.append(f"The map is not located on the ground. {fault}")
        elif format == "geotiff" and set(names) & set(TEC_LAYERS):
            placed_by = "coordinates" if "map_grid" in dataset.attrs else "control points"
            warnings.append(
                f"The GeoTIFF's {placed_by} are on the ground, and do not locate its TEC bands. "
                f"Those belong at {' and '.join(PIERCE_POINTS.values())}."
            )
        warnings = [*attributes.texts(dataset.attrs, "warnings"), *announce(warnings)]
        return cls(
            source_of(dataset, names),
            {name: attributes.plain({"units": "1", **variables[name].attrs}) for name in names},
            numbers,
            pixels,
            {**dataset.attrs, "warnings": warnings},
            located=not fault,
        )

    @property
    def has_pierce_points(self) -> bool:
        return set(PIERCE_POINTS.values()) <= self.layer_attrs.keys()

    @property
    def grid(self) -> MapGrid | None:
        """The grid of the map's own cells, if its scene is geocoded."""
        if "map_grid" not in self.attrs:
            return None
        scene = MapGrid.of(self.attrs["map_grid"])
        sizes = [_cell_size(self.attrs, at, axis) for axis, at in enumerate(self.pixels)]
        if not all(
            np.allclose(np.diff(at), size) for at, size in zip(self.pixels, sizes, strict=True)
        ):
            raise UsageError("The map's cells are unevenly spaced. Write it as zarr.")
        y, x = scene.axes(self.pixels[0][0], self.pixels[1][0])
        dy, dx = np.multiply(scene.step, sizes)
        return MapGrid(scene.epsg, (float(y), float(x)), (dy, dx))

    def control_points(
        self, most_a_side: int, *, for_warping: bool = False
    ) -> ControlPoints | None:
        """On cell centres. `for_warping` gives a thin map points on its edges instead."""
        if not self.located:
            return None
        cells, pixels = [], []
        for axis, centres in enumerate(self.pixels):
            count = len(centres)
            if for_warping and count < _FEWEST_A_SIDE:
                cells.append(np.linspace(-0.5, count - 0.5, _FEWEST_A_SIDE))
                pixels.append(_spanned(self.attrs, centres, axis))
            else:
                cells.append(np.linspace(0, count - 1, min(count, most_a_side)).round().astype(int))
                pixels.append(centres[cells[-1]])
        ground = wgs84.ground_points(Metadata(self.attrs), pixels[0], pixels[1])
        return None if ground is None else ControlPoints(cells[0], cells[1], *ground)


def _cell_size(attrs: Mapping[str, Any], centres: np.ndarray, axis: int) -> float:
    return centres[1] - centres[0] if len(centres) > 1 else attrs.get("looks", (1, 1))[axis]


def _spanned(attrs: Mapping[str, Any], centres: np.ndarray, axis: int) -> np.ndarray:
    """Evenly spaced pixels from the outer edge of the first cell to that of the last."""
    size = _cell_size(attrs, centres, axis)
    return np.linspace(centres[0] - size / 2, centres[-1] + size / 2, _FEWEST_A_SIDE)


def _why_unlocated(attrs: Mapping[str, Any], pixels: list[np.ndarray]) -> str | None:
    """The corners stand for all that lies between them."""
    rows, cols = (
        _spanned(attrs, centres, axis) if len(centres) < _FEWEST_A_SIDE else centres[[0, -1]]
        for axis, centres in enumerate(pixels)
    )
    try:
        located = wgs84.ground_points(Metadata(attrs), rows, cols)
        return None if located else "Its scene has no orbit."
    except InputError as fault:
        return fault.message
