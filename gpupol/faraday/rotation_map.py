"""The measuring stage of `process`: multilooked cells, and the map fitted to them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.engine import budget
from gpupol.errors import UsageError
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.cells import FEWEST_LOOKS, Cells, default_looks, measure_cells
from gpupol.faraday.estimators.inputs import SUM_CANCELS_BELOW, EstimatorInput, reading_results
from gpupol.faraday.fitting.robust_fit import AngleMap, fit_map
from gpupol.faraday.layers import map_layers
from gpupol.geometry.surface import Surface
from gpupol.options.faraday import CROSSTALK
from gpupol.options.values import Pair, PairLike
from gpupol.polarimetry.averaging import Averaging
from gpupol.polarimetry.bases import angle_of, fold
from gpupol.polarimetry.distortion import Calibration, DistortionLike, calibration
from gpupol.scenes.channels import cell_coords, check_looks
from gpupol.scenes.metadata import Metadata

MOST_CELLS = 1 << 22
_BYTES_PER_CELL = 500
_APART_DEG, _BIASED_DEG = 3.0, 1.0


class MapOptions(NamedTuple):
    """The keywords of `process` that decide the map."""

    looks: PairLike | None
    window: PairLike | None
    estimator: str | Sequence[str]
    fit: str
    reject: float
    distortion: DistortionLike | None
    crosstalk: float = CROSSTALK.default
    calibrate: bool = False

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "MapOptions":
        return cls(**{name: keywords[name] for name in cls._fields if name in keywords})


@dataclass(frozen=True)
class RotationMap:
    """A scene's rotation, known up to one multiple of 90°."""

    options: MapOptions
    looks: Pair
    system: Calibration
    cells: Cells
    fitted: AngleMap
    scene_angle: float
    warnings: list[str]

    @property
    def seen(self) -> np.ndarray:
        """The cells that have data."""
        return self.cells.sums.count > 0

    @property
    def mean_angle(self) -> float:
        return self.fitted.typical(self.seen)

    @property
    def surface(self) -> Surface:
        coords = cell_coords(self.fitted.angle.shape, self.looks)
        return Surface(self.fitted.angle, *(centres for _, centres, _ in coords.values()))

    def layers(self, shift: float) -> xr.Dataset:
        """The stored arrays, once `shift` has resolved the 90° ambiguity."""
        return map_layers(self.cells, self.fitted, shift, self.looks)

    def recorded_options(self) -> dict[str, Any]:
        return {
            "looks": self.looks,
            "estimator": definitions.as_names(self.options.estimator),
            "fit": self.options.fit,
            "reject": self.options.reject,
            "distortion": self.system.matrices,
        }

    def results(self, layers: xr.Dataset, shift: float) -> dict[str, Any]:
        return {
            **reading_results(self.cells.readings, self.scene_angle + shift),
            **_map_results(layers["angle"].data[self.seen], self.fitted, self.seen),
            "fit": self.options.fit,
            "looks": self.looks,
        }


def measure_rotation(
    subject: EstimatorInput, metadata: Metadata, options: MapOptions
) -> RotationMap:
    """Read the scene once."""
    names = definitions.as_names(options.estimator)
    looks = _map_looks(options.looks, options.window, subject, metadata)
    system = calibration(options.distortion, metadata)
    cells = measure_cells(subject, looks, system, names)
    fitted = fit_map(cells.angle, cells.variance, options.fit, options.reject)
    scene_angle, warnings = _scene_angle(cells, fitted)
    warnings += fitted.extrapolation_warnings(cells.sums.count > 0)
    warnings += [warning for reading in cells.readings.values() for warning in reading.warnings]
    warnings = [*system.warnings, *fitted.warnings, *warnings]
    return RotationMap(options, looks, system, cells, fitted, scene_angle, warnings)


def _map_looks(
    looks: PairLike | None, window: PairLike | None, subject: EstimatorInput, metadata: Metadata
) -> Pair:
    shape, option = subject.source.shape, "--looks" if window is None else "--window"
    if looks is None and window is None:
        looks = default_looks(shape, metadata)
    cell = Averaging.of(looks, window, shape).size
    check_looks(cell, shape, option)
    if cell.area < FEWEST_LOOKS and not subject.matrix:
        raise UsageError(
            f"{option} {cell} is too small: weighting a cell takes at least {FEWEST_LOOKS} pixels."
        )
    cells = shape.area // cell.area
    if cells > MOST_CELLS:
        side = math.ceil(math.sqrt(shape.area / MOST_CELLS))
        raise UsageError(
            f"{option} {cell} makes over {MOST_CELLS} cells, the most that a map is fitted to. "
            f"Use {side}x{side} or more."
        )
    budget.require_bytes(_BYTES_PER_CELL * cells, f"A map of {cells} cells", "use larger --looks")
    return cell


def _scene_angle(cells: Cells, fitted: AngleMap) -> tuple[float, list[str]]:
    """The estimator over all cells, on the map's branch, and any reason to doubt it."""
    product = cells.sums.product
    strength = np.abs(product)
    mean = float(np.average(fitted.angle, weights=strength))
    agreement = abs(np.average(np.exp(4j * np.deg2rad(fitted.angle)), weights=strength))
    cautions, unbiased = list(cells.reading.warnings), float(cells.sums.total().angle)
    kept = angle_of(product[fitted.used].sum())
    spread = np.ptp(fitted.angle[fitted.used])
    if agreement < SUM_CANCELS_BELOW or spread > 90:
        cautions.append(
            f"The angle varies by {spread:.0f}° over the scene, so the terms behind "
            "angle_deg cancel and it means little. The map is not affected: use map_mean_deg."
        )
    elif abs(fold(unbiased - kept)) > _APART_DEG:
        cautions.append(
            "Bright cells that were rejected dominate angle_deg. The map is not affected: use "
            "map_mean_deg."
        )
    elif abs(bias := fold(cells.reading.angle - unbiased)) > _BIASED_DEG:
        cautions.append(
            f"This estimator is {bias:+.1f}° from {definitions.DEFAULT}, which noise does not "
            "bias. angle_std does not count that difference."
        )
    return mean + fold(cells.reading.angle - mean), cautions


def _map_results(degrees: np.ndarray, fitted: AngleMap, seen: np.ndarray) -> dict[str, Any]:
    return {
        "map_mean_deg": degrees.mean(dtype=float),
        "map_min_deg": degrees.min(),
        "map_max_deg": degrees.max(),
        "map_std_deg": math.sqrt(np.mean(fitted.angle_std[seen] ** 2)),
        "residual_rms_deg": fitted.residual_rms,
        "cells": fitted.used.size,
        "cells_used": fitted.used.sum(),
    }
