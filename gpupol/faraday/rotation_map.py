"""The measuring stage of `process`: multilooked cells, and the map fitted to them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.calibration import Blocks, SelfCalibration, self_calibrate
from gpupol.calibration import thresholds as calibration_thresholds
from gpupol.engine import Source, budget
from gpupol.errors import UsageError
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.cells import (
    FEWEST_LOOKS,
    Cells,
    cell_matrices,
    cells_of_matrices,
    default_looks,
    is_fused,
    measure_cells,
)
from gpupol.faraday.estimators.inputs import SUM_CANCELS_BELOW, EstimatorInput, reading_results
from gpupol.faraday.fitting.robust_fit import AngleMap, fit_map
from gpupol.faraday.layers import map_layers
from gpupol.faraday.model_check.check import ModelCheck, check_model
from gpupol.faraday.model_check.reciprocity import hidden_bias
from gpupol.faraday.model_check.thresholds import PIXELS_PER_LOOK
from gpupol.geometry.surface import Surface
from gpupol.options.faraday import CROSSTALK
from gpupol.options.values import Pair, PairLike
from gpupol.polarimetry.averaging import Averaging
from gpupol.polarimetry.bases import PAULI, angle_of, fold
from gpupol.polarimetry.distortion import Calibration, DistortionLike
from gpupol.polarimetry.operators import transformed
from gpupol.scenes.channels import cell_coords, check_looks
from gpupol.scenes.metadata import Metadata

MOST_CELLS = 1 << 22
_BYTES_PER_CELL, _BYTES_PER_MATRIX = 500, 800
_APART_DEG, _BIASED_DEG = 3.0, 1.0
"""Between `angle_deg` and the map's cells, and between two estimators. Judgements."""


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
    subject: EstimatorInput
    """What is to be corrected: the input, less the distortion that `system` does not hold."""
    system: Calibration
    cleaned: Source
    """The same without interference and channel delay, for measuring."""
    check: ModelCheck
    solved: SelfCalibration | None
    cells: Cells
    fitted: AngleMap

    @property
    def warnings(self) -> list[str]:
        return [
            *self.system.warnings,
            *(self.solved.warnings if self.solved else ()),
            *self.check.warnings,
            *self.fitted.warnings,
            *_scene_angle(self.cells, self.fitted)[1],
            *self.fitted.extrapolation_warnings(self.seen),
            *(warning for reading in self.cells.readings.values() for warning in reading.warnings),
        ]

    def less(self, degrees: np.ndarray) -> "RotationMap":
        """Fitted again, to the cells' angles less these."""
        return replace(self, fitted=_fitted(self.cells, self.check, self.options, degrees))

    @property
    def seen(self) -> np.ndarray:
        """The cells that have data."""
        return self.cells.sums.count > 0

    @property
    def mean_angle(self) -> float:
        return self.fitted.mean_angle(self.seen)

    @property
    def surface(self) -> Surface:
        coords = cell_coords(self.fitted.angle.shape, self.looks)
        return Surface(self.fitted.angle, *(centres for _, centres, _ in coords.values()))

    def layers(self, shift: float) -> xr.Dataset:
        """The stored arrays, once `shift` has resolved the 90° ambiguity."""
        layers = map_layers(self.cells, self.fitted, shift, self.looks)
        layers["angle"].attrs["systematic_deg"] = self.check.systematic(self.mean_angle + shift)
        return layers.merge(self.check.band.layers())

    def _calibration(self, solved: SelfCalibration) -> dict[str, Any]:
        """The solver's results, with the whole delays that were removed: given, and then found."""
        results, delays = dict(solved.results), self.check.band.delays()
        for side, seconds in zip(("receive", "transmit"), self.system.delays, strict=True):
            if seconds:
                delays[f"{side}_delay_ns"] = delays.get(f"{side}_delay_ns", 0) + 1e9 * seconds
        for name, delay in delays.items():
            side, key = name.split("_", 1)
            results[side] = {**results[side], key: delay}
        return results

    def recorded_options(self) -> dict[str, Any]:
        return {
            "looks": self.looks,
            "estimator": definitions.as_names(self.options.estimator),
            "fit": self.options.fit,
            "reject": self.options.reject,
            "distortion": self.system.record,
            "crosstalk": self.options.crosstalk,
            "calibrate": self.options.calibrate,
        }

    def results(self, layers: xr.Dataset, shift: float) -> dict[str, Any]:
        return {
            **reading_results(
                self.cells.readings, _scene_angle(self.cells, self.fitted)[0] + shift
            ),
            **_map_results(layers["angle"].data[self.seen], self.fitted, self.seen),
            **self.check.results(self.mean_angle + shift),
            **({"calibration": self._calibration(self.solved)} if self.solved else {}),
            "fit": self.fitted.fit,
            "looks": self.looks,
        }


def measure_rotation(
    subject: EstimatorInput, metadata: Metadata, options: MapOptions, scene: xr.Dataset
) -> RotationMap:
    """Read a sample of the scene, and then all of it once."""
    names, looks = definitions.as_names(options.estimator), _map_looks(options, subject, metadata)
    subject, system = subject.calibrated(options.distortion, scene, metadata)
    survey, solved = subject.survey(system), None
    clean = replace(subject, source=survey.cleaned(subject.source, for_cells=not options.calibrate))
    cleaned = survey.cleaned(subject.source)
    if options.calibrate:
        cells, solved = _self_calibrated(clean, looks, system, names, options.crosstalk)
        cleaned = solved.applied(cleaned, system, scene)[0]
        source, system = solved.applied(survey.aligned(subject.source), system, scene)
        subject = replace(subject, source=source)
    else:
        cells = measure_cells(clean, looks, system, names)

    check = check_model(survey, system, options.crosstalk, metadata, cells.sums, solved)
    fitted = _fitted(cells, check, options)
    return RotationMap(options, looks, subject, system, cleaned, check, solved, cells, fitted)


def _fitted(
    cells: Cells, check: ModelCheck, options: MapOptions, less: np.ndarray | float = 0.0
) -> AngleMap:
    angle, variance = cells.for_fitting(check.sums)
    fitted = fit_map(angle - less, variance, options.fit, options.reject)
    if fitted.fit != "smooth":
        return fitted
    hidden = hidden_bias(check.sums, check.failing, fitted.angle)
    return replace(fitted, angle_std=np.hypot(fitted.angle_std, hidden))


def _self_calibrated(
    subject: EstimatorInput,
    looks: Pair,
    system: Calibration,
    names: Sequence[str],
    crosstalk: float,
) -> tuple[Cells, SelfCalibration]:
    """The cells keep their whole covariance, so they are calibrated with no further read."""
    c4, count = cell_matrices(subject, looks, np.linalg.inv(PAULI) @ subject.to_pauli(None))
    blocks = Blocks.of(c4, count / subject.overlap / PIXELS_PER_LOOK)
    # A prior that is too narrow misleads, and one that is too wide costs little.
    prior = max(crosstalk, calibration_thresholds.CROSSTALK_DB)
    solved = self_calibrate([blocks], prior=system.matrices, crosstalk_db=prior)
    pauli = transformed(PAULI, solved.calibrated(c4))
    return cells_of_matrices(pauli, count, names, subject.overlap), solved


def _map_looks(options: MapOptions, subject: EstimatorInput, metadata: Metadata) -> Pair:
    looks, window = options.looks, options.window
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
    fused = is_fused(subject, definitions.as_names(options.estimator)) and not options.calibrate
    each = _BYTES_PER_CELL + (0 if fused else _BYTES_PER_MATRIX)
    budget.require_bytes(each * cells, f"A map of {cells} cells", "use larger --looks")
    return cell


def _scene_angle(cells: Cells, fitted: AngleMap) -> tuple[float, list[str]]:
    """The estimator over all cells, with the map's multiple of 90°, and any reason to doubt it."""
    product = cells.sums.product
    strength = np.abs(product)
    mean = float(np.average(fitted.angle, weights=strength))
    agreement = abs(np.average(np.exp(4j * np.deg2rad(fitted.angle)), weights=strength))
    cautions: list[str] = []
    unbiased = float(cells.sums.total().angle)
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
