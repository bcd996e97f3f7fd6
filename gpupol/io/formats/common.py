"""What the readers and writers of outside formats share."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from gpupol import runtime
from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import (
    Block,
    Raster,
    Source,
    Stored,
    Window,
    budget,
    concluded,
    each_block,
    to_dataset,
)
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError
from gpupol.geometry import wgs84
from gpupol.geometry.map_grid import GRID_MAPPING, MapGrid
from gpupol.geometry.plausibility import doubts
from gpupol.io.files import archives
from gpupol.io.rasters.raw import check_size
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, check_channels, pixel_coords, scene_from
from gpupol.scenes.metadata import Metadata

RECORDED_OPTIONS = "recorded_options"
"""The key in a dataset's encoding for reader options that the product itself supplied."""
# ISCE3's calibration test expects a negative angle from PALSAR at 59° N, where B·k is positive.
_FARADAY_SIGNS = {"ALOS": -1}


class ProductFiles(Stored):
    """Rasters, and the other files of their product, which no output may replace either."""

    def __init__(self, rasters: Mapping[str, Raster], files: Iterable[Path | str]) -> None:
        super().__init__(rasters)
        self._files = set(map(str, files))

    def select(self, names: Mapping[str, str]) -> Source:
        return ProductFiles({new: self.rasters[old] for new, old in names.items()}, self.paths())

    def paths(self) -> set[str]:
        return {archives.on_disk(path) for path in super().paths() | self._files}


def files_in(folder: Path) -> list[Path]:
    """In order, without the hidden ones that some systems leave beside every file."""
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(entry for entry in entries if entry.is_file() and not entry.name.startswith("."))


def orbit_left_out(reason: str = "its state vectors cannot be used") -> str:
    """The warning for a product that has an orbit of which `orbit_attribute` made nothing."""
    return f"The product's orbit is left out: {reason}."


def read_record(text: str | None, where: str) -> dict[str, Any]:
    """The attributes that gpupol left, as JSON, in an outside format that has no place for them."""
    try:
        record = json.loads(text or "{}")
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise InputError(f"The attributes that gpupol wrote in {where} are damaged. Copy it again.")
    lists = [name for name in ("warnings", "corrections") if name in record]
    return record | {name: attributes.texts(record, name) for name in lists}


def checked_attrs(found: Mapping[str, Any], warnings: Iterable[str] = ()) -> dict[str, Any]:
    """The attributes that a product gave, less those that are absent or cannot be true."""
    attrs, warnings = {}, list(warnings)
    for name, value in found.items():
        try:
            if name in attributes.NUMERIC:
                attributes.number(found, name)
        except InputError:
            warnings.append(f"The product's {name}, {value}, cannot be true and is left out.")
            continue
        if value is not None and not (isinstance(value, list) and not value):
            attrs[name] = value
    bandwidth, spacing = attrs.get("range_bandwidth"), attrs.get("range_spacing")
    if bandwidth and spacing and bandwidth > 1.001 * (rate := SPEED_OF_LIGHT / (2 * spacing)):
        del attrs["range_bandwidth"]
        warnings.append(
            f"The product's range bandwidth, {bandwidth / 1e6:.4g} MHz, is more than its sampling "
            f"rate of {rate / 1e6:.4g} MHz, so it is a placeholder and is left out."
        )
    if sign := _FARADAY_SIGNS.get(str(attrs.get("mission"))):
        attrs.setdefault("faraday_sign", sign)
    return attributes.plain({**attrs, "warnings": list(dict.fromkeys(warnings))})


def product_scene(
    rasters: Mapping[str, Raster],
    what: str,
    found: Mapping[str, Any],
    warnings: Iterable[str] = (),
    files: Iterable[Path] = (),
) -> xr.Dataset:
    """The lazy scene of a product's channels and metadata. `what` names it in errors."""
    shape = check_channels(rasters, what)
    check_size(shape, what)
    ordered = {name: rasters[name] for name in CHANNELS if name in rasters}
    attrs = _with_geometry(checked_attrs(found, warnings), shape)
    return _on_map(scene_from(ProductFiles(ordered, files), attrs))


def product_matrix(
    rasters: Mapping[str, Raster],
    kind: str,
    found: Mapping[str, Any],
    warnings: Iterable[str] = (),
    files: Iterable[Path] = (),
) -> xr.Dataset:
    """The same for the terms of a covariance or coherency matrix."""
    source = ProductFiles(rasters, files)
    attrs = _with_geometry(checked_attrs({**found, "matrix": kind}, warnings), source.shape)
    matrix = to_dataset(source, {name: {"units": "1"} for name in rasters}, attrs, label="read")
    return _on_map(matrix.assign_coords(pixel_coords(source.shape)))


def _on_map(dataset: xr.Dataset) -> xr.Dataset:
    if "map_grid" not in dataset.attrs:
        return dataset
    for variable in dataset.data_vars.values():
        variable.attrs["grid_mapping"] = GRID_MAPPING
    rows, cols = (dataset[dim].to_numpy() for dim in GRID)
    return dataset.assign_coords(MapGrid.of(dataset.attrs["map_grid"]).coords(rows, cols, GRID))


def _with_geometry(attrs: dict[str, Any], shape: Pair) -> dict[str, Any]:
    """With the scene's centre, and with a warning of any geometry that cannot be true."""
    warnings = dict.fromkeys([*attrs["warnings"], *doubts(Metadata(attrs), shape)])
    return _centre_attrs(attrs, shape) | attrs | {"warnings": list(warnings)}


def _centre_attrs(attrs: Mapping[str, Any], shape: Pair) -> dict[str, float]:
    """What the orbit says of the scene's centre. The steps that need an orbit report a bad one."""
    try:
        with np.errstate(all="ignore"):
            seen = wgs84.sight(Metadata(attrs), [(shape.azimuth - 1) / 2], [(shape.range - 1) / 2])
    except (InputError, OverflowError):
        return {}
    if seen is None:
        return {}
    ground, antenna = seen.ground[0, 0], seen.antenna[0, 0]
    height = float(wgs84.geodetic(antenna)[2])
    return {**wgs84.place_attrs(ground, antenna), "platform_height": height}


Result = TypeVar("Result")


def final_attrs(attrs: Mapping[str, Any], source: Source, totals: Sequence[Any]) -> dict[str, Any]:
    """With what the source's checks found in the blocks' totals. They may refuse them."""
    return attributes.plain(concluded(attrs, source, totals))


def fetched_blocks(
    source: Source, action: Callable[[Window, Block], Result], windows: Sequence[Window]
) -> Iterator[Result]:
    """`each_block` for results that are large, and that only this process can store.

    They come a batch at a time, so that memory stays bounded.
    """
    report = runtime.settings().progress or (lambda label, done, total: None)
    block_bytes = max(map(source.bytes_held, windows))
    batch = max(min(4 * budget.thread_count(), int(budget.spare_bytes() // (4 * block_bytes))), 1)
    report("write", 0, len(windows))
    for first in range(0, len(windows), batch):
        some = windows[first : first + batch]
        with runtime.override(progress=None):
            results = each_block(source, action, "write", windows=some, on_backend=False)
        while results:
            yield results.pop(0)
        report("write", first + len(some), len(windows))
