"""A geocoded scene's map grid, and the lines of sight that the product gives on it.

`map_grid` is {"epsg", "origin", "step"}: the first pixel's centre and the spacing, as (y, x).
`radar_grid` has, on nodes at `y` by `x`, the Earth-fixed `antenna` and the `time` after `epoch`
at which it saw each. Nodes are in map coordinates, so they stay true of any crop.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpupol import extras
from gpupol.errors import InputError
from gpupol.scenes import attributes

GEOGRAPHIC = 4326
GRID_MAPPING = "spatial_ref"
_NODES = 9
"""A side. Over NISAR's 350 km, a chord between nodes leaves the orbit by under 40 m, or 0.003°."""


def _pyproj() -> Any:
    return extras.require("pyproj", extra="formats", purpose="A geocoded product")


@cache
def crs_of(epsg: int) -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.CRS.from_epsg(epsg)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"The map projection EPSG:{epsg} is unknown. Correct the product's projection."
        ) from None


def epsg_of(grid_mapping: Mapping[str, Any]) -> int | None:
    pyproj = _pyproj()
    try:
        return pyproj.CRS.from_cf(dict(grid_mapping)).to_epsg()
    except pyproj.exceptions.CRSError:
        return None


def reprojected(y: ArrayLike, x: ArrayLike, epsg: int, to: int) -> tuple[np.ndarray, np.ndarray]:
    """In geographic coordinates, y is the latitude in degrees."""
    x, y = _pyproj().Transformer.from_crs(crs_of(epsg), crs_of(to), always_xy=True).transform(x, y)
    return np.asarray(y), np.asarray(x)


@dataclass(frozen=True)
class MapGrid:
    epsg: int
    origin: tuple[float, float]
    step: tuple[float, float]

    @classmethod
    def of(cls, attribute: Mapping[str, Any]) -> Self:
        try:
            (y, x), (dy, dx) = (map(float, attribute[name]) for name in ("origin", "step"))
            return cls(int(attribute["epsg"]), (y, x), (dy, dx))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"The scene's map_grid is {attribute!r}, but it needs an epsg code, and an origin "
                "and a step as (y, x). Correct that attribute, or remove it."
            ) from None

    def axes(self, rows: ArrayLike, cols: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The y of these rows, and the x of these columns."""
        y, x = (
            first + step * np.asarray(pixels, float)
            for first, step, pixels in zip(self.origin, self.step, (rows, cols), strict=True)
        )
        return y, x

    @property
    def corner(self) -> tuple[float, float]:
        """The outer corner of the first pixel, as (y, x), from which GDAL counts."""
        y, x = self.axes(-0.5, -0.5)
        return float(y), float(x)

    def geographic(self, rows: ArrayLike, cols: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude in degrees, on the grid of `rows` by `cols`."""
        y, x = np.meshgrid(*self.axes(rows, cols), indexing="ij")
        return reprojected(y, x, self.epsg, GEOGRAPHIC)

    def coords(self, rows: ArrayLike, cols: ArrayLike, dims: tuple[str, str]) -> dict[str, Any]:
        """`y`, `x` and `spatial_ref`, as the CF conventions and GDAL expect them."""
        crs = crs_of(self.epsg)
        described = {axis.get("axis", "").lower(): axis for axis in crs.cs_to_cf()}
        axes = zip("yx", dims, self.axes(rows, cols), strict=True)
        coords = {name: (dim, values, described.get(name, {})) for name, dim, values in axes}
        mapping = attributes.plain(crs.to_cf())
        return coords | {GRID_MAPPING: ((), 0, mapping | {GRID_MAPPING: mapping["crs_wkt"]})}


def radar_grid_attribute(
    y: np.ndarray, x: np.ndarray, antenna: np.ndarray, epoch: datetime, seconds: np.ndarray
) -> dict[str, Any]:
    """From scattered samples. Both are nearly linear on the map, so a cubic fills the gaps."""
    nodes = [np.linspace(axis.min(), axis.max(), _NODES) for axis in (y, x)]
    degree = min(3, len(np.unique(y)) - 1, len(np.unique(x)) - 1)

    def terms(*axes: np.ndarray) -> np.ndarray:
        v, u = ((a - n[_NODES // 2]) / np.ptp(n) for a, n in zip(axes, nodes, strict=True))
        powers = [(i, k) for i in range(degree + 1) for k in range(degree + 1 - i)]
        return np.stack([v**i * u**k for i, k in powers], axis=-1)

    weights = np.linalg.lstsq(terms(y, x), np.column_stack([antenna, seconds]))[0]
    fitted = terms(*np.meshgrid(*nodes, indexing="ij")) @ weights
    values = {"antenna": fitted[..., :3].round(1), "time": fitted[..., 3].round(4)}
    return attributes.plain({"epoch": epoch, "y": nodes[0], "x": nodes[1], **values})


def antenna_at(
    radar_grid: Mapping[str, Any], y: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, datetime, np.ndarray]:
    """On the grid of `y` by `x`: where the antenna was, and when, as an epoch and seconds."""
    try:
        down, across = _weights(y, radar_grid["y"]), _weights(x, radar_grid["x"])
        antenna, seconds = (
            np.einsum("ai,ik...,bk->ab...", down, np.array(radar_grid[name], float), across)
            for name in ("antenna", "time")
        )
        return antenna, attributes.as_utc(radar_grid["epoch"]), seconds
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"The scene's radar_grid cannot be used: {error}.") from error


def _weights(at: np.ndarray, nodes: ArrayLike) -> np.ndarray:
    """Of linear interpolation on (point, node), continued straight beyond the outer nodes."""
    nodes = np.asarray(nodes, float)
    before = np.clip(np.searchsorted(nodes, at) - 1, 0, nodes.size - 2)
    share = ((at - nodes[before]) / np.diff(nodes)[before])[:, None]
    picks = np.eye(nodes.size)
    return picks[before] * (1 - share) + picks[before + 1] * share
