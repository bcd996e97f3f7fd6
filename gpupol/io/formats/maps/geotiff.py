"""A map as a GeoTIFF on its map grid, or in radar geometry with ground control points."""

import json
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from gpupol import backend, extras
from gpupol.engine import Block, Window, each_block
from gpupol.engine.datasets import totals_of
from gpupol.geometry.map_grid import GEOGRAPHIC, MapGrid, crs_of
from gpupol.io.files.staging import input_paths, staged_file
from gpupol.io.formats.common import final_attrs
from gpupol.io.formats.maps.layers import PIERCE_POINTS, TEC_LAYERS, Map
from gpupol.io.rasters.raw import write_rows
from gpupol.options.values import Pair, PathLike
from gpupol.scenes import attributes

_PIXEL = np.dtype("<f4")
_POINTS_A_SIDE = 11
_STRIP_PIXELS = 1 << 18
_TIE_POINTS, _GEO_KEYS, _GDAL_METADATA, _GDAL_NO_DATA = 33922, 34735, 42112, 42113
_PIXEL_SCALE, _TRANSFORMATION = 33550, 34264


def export(dataset: xr.Dataset, path: PathLike, overwrite: bool) -> dict[str, Any]:
    tifffile = extras.require("tifffile", extra="formats", purpose="--format geotiff")
    layers = Map.of(dataset, "geotiff")
    source, bands = layers.source, len(layers.layer_attrs)
    with staged_file(path, overwrite=overwrite, inputs=input_paths(dataset)) as file:
        offset, _ = tifffile.imwrite(
            file,
            shape=(bands, *source.shape) if bands > 1 else source.shape,
            dtype=_PIXEL,
            byteorder="<",
            bigtiff=bands * source.shape.area * _PIXEL.itemsize > 2**31,
            photometric="minisblack",
            planarconfig="separate" if bands > 1 else None,
            rowsperstrip=max(_STRIP_PIXELS // source.shape.range, 1),
            metadata=None,
            extratags=[
                (_GDAL_NO_DATA, "s", 0, "nan"),
                (_GDAL_METADATA, "s", 0, _described(layers, layers.attrs)),
                *_location_tags(layers),
            ],
            returnoffset=True,
        )
        writer = _BandWriter(str(file), offset, source.shape, list(layers.layer_attrs))
        attrs = final_attrs(
            layers.attrs, source, each_block(source, writer, "write", on_backend=False)
        )
        with tifffile.TiffFile(file, mode="r+") as written:
            written.pages[0].tags[_GDAL_METADATA].overwrite(_described(layers, attrs))
    return attrs


def _described(layers: Map, attrs: dict[str, Any]) -> str:
    root = ElementTree.Element("GDALMetadata")
    # GDAL unescapes an item twice, so the JSON keeps clear of XML's own characters.
    text = json.dumps(attributes.plain(attrs))
    for special in "&<>":
        text = text.replace(special, f"\\u{ord(special):04x}")
    ElementTree.SubElement(root, "Item", name="gpupol").text = text
    for band, (name, described) in enumerate(layers.layer_attrs.items()):
        for role, value in (("description", name), ("unittype", str(described["units"]))):
            item = {"name": role.upper(), "sample": str(band), "role": role}
            ElementTree.SubElement(root, "Item", item).text = value
        if name in TEC_LAYERS and layers.has_pierce_points:
            for tag, value in _pierce_tags(list(layers.layer_attrs)).items():
                ElementTree.SubElement(root, "Item", name=tag, sample=str(band)).text = value
    return ElementTree.tostring(root).decode("ascii")


def _pierce_tags(names: list[str]) -> dict[str, str]:
    """The bands that locate TEC, by name and by GDAL's numbers, which start at 1."""
    numbers = {f"{axis}_band": str(names.index(name) + 1) for axis, name in PIERCE_POINTS.items()}
    return {"coordinates": " ".join(PIERCE_POINTS.values()), **numbers}


def _keys_tag(epsg: int) -> tuple[Any, ...]:
    """A header for three keys: the kind of coordinates, pixels as areas, and the EPSG code."""
    projected = epsg != GEOGRAPHIC and crs_of(epsg).is_projected
    kind, key = (1, 3072) if projected else (2, 2048)
    keys = (1, 1, 0, 3, 1024, 0, 1, kind, 1025, 0, 1, 1, key, 0, 1, epsg)
    return _GEO_KEYS, "H", len(keys), keys


def _grid_tags(grid: MapGrid) -> list[tuple[Any, ...]]:
    (y, x), (dy, dx) = grid.corner, grid.step
    if dy < 0 < dx:  # north is up, for which every program knows this form
        return [(_PIXEL_SCALE, "d", 3, (dx, -dy, 0)), (_TIE_POINTS, "d", 6, (0, 0, 0, x, y, 0))]
    return [(_TRANSFORMATION, "d", 16, (dx, 0, 0, x, 0, dy, 0, y, *[0] * 7, 1))]


def _location_tags(layers: Map) -> list[tuple[Any, ...]]:
    if grid := layers.grid:
        return [*_grid_tags(grid), _keys_tag(grid.epsg)]
    points = layers.control_points(_POINTS_A_SIDE, for_warping=True)
    if points is None or not (seen := np.isfinite(points.latitude)).any():
        return []
    # A TIFF counts from the corner of the first pixel, and these from its centre.
    x, y = np.meshgrid(points.cols + 0.5, points.rows + 0.5)
    # Continuous across the dateline, so that a warp does not go round the world.
    first = points.longitude[seen][0]
    longitude = first + (points.longitude - first + 180) % 360 - 180
    ties = np.stack([x, y, 0 * x, longitude, points.latitude, 0 * x], axis=-1)[seen].ravel()
    return [(_TIE_POINTS, "d", ties.size, ties), _keys_tag(GEOGRAPHIC)]


@dataclass(frozen=True)
class _BandWriter:
    path: str
    offset: int
    shape: Pair
    names: list[str]

    def __call__(self, window: Window, block: Block) -> np.ndarray | None:
        row_bytes = self.shape.range * _PIXEL.itemsize
        for band, name in enumerate(self.names):
            start = self.offset + band * self.shape.azimuth * row_bytes
            values = backend.current().download(block[name]).astype(_PIXEL, copy=False)
            write_rows(self.path, row_bytes, window, values, start)
        return totals_of(block)
