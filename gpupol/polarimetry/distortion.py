"""Removal of the radar's own polarimetric distortion: M = R F S F T.

Kernels fuse one constant R and T into their own work. What varies with range or frequency is taken
out of the source beforehand, so that no operation can overlook it.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.backend import current
from gpupol.engine import Block, Derived, Source, Window
from gpupol.errors import InputError
from gpupol.ops.distortion import mix_columns
from gpupol.polarimetry.bases import BASES
from gpupol.polarimetry.channel_delay import without_delay
from gpupol.polarimetry.distortion_file import (
    SAMPLE,
    DistortionLike,
    DistortionTable,
    distortion_table,
)
from gpupol.polarimetry.matrices import matrix_kind
from gpupol.polarimetry.operators import Distortion
from gpupol.scenes.channels import CHANNELS, pixel_sampling
from gpupol.scenes.metadata import Metadata

__all__ = ["Calibration", "Distortion", "DistortionLike", "calibrated", "levelled"]

_BEYOND_THE_NODES = 0.05
"""Of the table's span. A judgement: so little beyond it, the last node's value is near enough."""


class Calibration(NamedTuple):
    """What an operation needs of its `distortion` option, given or not."""

    matrices: Distortion | None
    """The constant part, which the operation has still to remove."""
    inverses: np.ndarray | None
    warnings: list[str]
    noise: np.ndarray | None = None
    """The power in each channel before `matrices` are removed, if it is known."""
    record: Any = None
    """All that was given, for the result's provenance."""
    delays: tuple[float, float] = (0.0, 0.0)
    """The seconds that were taken out of the source, on receive and on transmit."""
    angle_std: float = 0.0
    """Degrees of rotation that its calibration left undetermined."""


def calibrated(
    source: Source, value: DistortionLike | None, scene: xr.Dataset, metadata: Metadata
) -> tuple[Source, Calibration]:
    """A scene's channels or 4x4 matrix, as if the radar had one R and T; and those.

    They are the table's at its middle, so that a crop gives the same pixels as the whole scene.
    """
    if value is None:
        return source, Calibration(None, None, [])
    table, warnings = distortion_table(value), []
    if "distortion" in metadata.removed:
        warnings.append(
            "A distortion was already removed from this scene. The one given is removed as "
            "well, which is right only if it is a residual."
        )
    source, middle = without_delay(source, table.delays, scene, metadata), table.matrices
    if table.nodes is not None:
        positions = range_positions(table.axis, scene, metadata)
        warnings += coverage_warnings(table, positions)
        middle = table.at(table.nodes[[0, -1]].mean())
        source = levelled(source, table.at(positions), middle, scene)
    return source, Calibration(
        middle, middle.inverses, warnings, table.noise, table.record, table.delays, table.angle_std
    )


def as_distortion(value: DistortionLike) -> Distortion:
    """For a use that has neither a range nor a band."""
    table = distortion_table(value)
    if not table.is_constant:
        raise InputError(
            "This takes one constant R and T, but the distortion varies in range or has a delay. "
            "Give one with no [range] and no delay_ns."
        )
    return table.matrices


def range_positions(axis: str, scene: xr.Dataset, metadata: Metadata) -> np.ndarray:
    """Each column's place on a table's axis. A crop keeps the places that it had in the whole."""
    (first, step), columns = pixel_sampling(scene, "range"), np.arange(scene.sizes["range"])
    if metadata.geometry.map_grid is not None or step <= 0:
        raise InputError(
            "The distortion varies in range, but this scene's columns are not even steps of range: "
            "it is geocoded, or its columns were picked or reversed. Give a constant distortion."
        )
    if axis == SAMPLE:
        return first + step * columns
    near, spacing = metadata.radar.near_range, metadata.radar.range_spacing
    if near is None or spacing is None:
        raise InputError(
            "The distortion is tabulated in slant range, but the scene lacks near_range or "
            f"range_spacing. Set those attributes, or tabulate it by {SAMPLE}."
        )
    return near + spacing * columns


def coverage_warnings(table: DistortionTable, positions: np.ndarray) -> list[str]:
    """Raises `InputError` if the table's nodes miss these positions altogether."""
    if table.nodes is None:
        return []
    (low, high), (near, far) = table.nodes[[0, -1]], positions[[0, -1]]
    margin = _BEYOND_THE_NODES * (high - low)
    spans = (
        f"The distortion is tabulated for {table.axis} {low:.0f} to {high:.0f}, and the scene "
        f"spans {near:.0f} to {far:.0f}."
    )
    if far < low or near > high:
        raise InputError(f"{spans} Use a distortion that was measured on this swath.")
    if near < low - margin or far > high + margin:
        return [f"{spans} Beyond the table, its nearest values were used."]
    if table.axis == SAMPLE and near == 0 and far < high - margin:
        return [
            f"{spans} They were taken to start at the same sample. If this is a crop that lost its "
            "sample numbers, remove the distortion before cropping."
        ]
    return []


def levelled(source: Source, columns: Distortion, level: Distortion, scene: xr.Dataset) -> Source:
    """A source that has the distortion `columns`, one for each, as if it had `level` in all."""
    kind = matrix_kind(scene)
    basis = BASES[kind or "C4"]
    operators = basis @ level.operator @ np.linalg.inv(basis @ columns.operator)
    weights = np.moveaxis(operators, 0, -1).astype(np.complex64)

    def compute(window: Window, block: Block) -> Block:
        mine = current().upload(weights[..., window.left : window.right], np.complex64)
        if kind:
            return {**block, **_mixed_matrix(block, kind[0], mine)}
        return dict(zip(CHANNELS, mix_columns([block[n] for n in CHANNELS], mine), strict=True))

    return Derived([source], compute, source.dtypes)


def _mixed_matrix(block: Block, letter: str, weights: np.ndarray) -> Block:
    """U C Uᴴ, as U (U C)ᴴ: the kernel mixes one column of the matrix at a time."""
    xp, upload, sides = current().xp, current().upload, range(4)

    def term(i: int, k: int) -> Any:
        stored = upload(block[f"{letter}{min(i, k) + 1}{max(i, k) + 1}"], np.complex64)
        return stored if i <= k else xp.conj(stored)

    half = [mix_columns([term(i, k) for i in sides], weights) for k in sides]
    whole = [mix_columns([xp.conj(half[i][k]) for i in sides], weights) for k in sides]
    return {
        f"{letter}{i + 1}{k + 1}": whole[k][i].real if i == k else whole[k][i]
        for k in sides
        for i in range(k + 1)
    }
