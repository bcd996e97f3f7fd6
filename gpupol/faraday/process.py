"""`process`: estimate, map and correct."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import budget
from gpupol.errors import UsageError
from gpupol.faraday.ambiguity.resolve import choose_branch
from gpupol.faraday.correct import LARGEST_ANGLE, corrected_attrs, derotated
from gpupol.faraday.dispersion.policy import Plan, plan_correction
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.cells import FEWEST_LOOKS, Cells, default_looks, measure_cells
from gpupol.faraday.estimators.inputs import SUM_CANCELS_BELOW, Subject, reading_results
from gpupol.faraday.fitting.robust_fit import FITS, AngleMap, fit_map
from gpupol.faraday.layers import MAP_DIMS, map_layers
from gpupol.faraday.tec import Ionosphere
from gpupol.geometry.rays import SHELL_HEIGHT, with_place
from gpupol.geometry.spectrum import with_radar
from gpupol.geometry.surface import Surface
from gpupol.ionosphere.field import sensor_sign
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.options.values import Pair, PairLike, as_choice, as_number
from gpupol.polarimetry.averaging import Averaging
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import DistortionLike, calibration
from gpupol.polarimetry.matrices import matrix_from
from gpupol.scenes import metadata
from gpupol.scenes.channels import (
    cell_coords,
    check_looks,
    pixel_coords,
    scene_from,
    with_frequency,
)

MOST_CELLS = 1 << 22
_BYTES_PER_CELL = 500
_APART_DEG, _BIASED_DEG = 3.0, 1.0


def process(
    scene: xr.Dataset,
    *,
    looks: PairLike | None = None,
    window: PairLike | None = None,
    estimator: str | Sequence[str] = definitions.DEFAULT,
    fit: str = "quadratic",
    reject: float = 3.0,
    predicted_angle: float | None = None,
    distortion: DistortionLike | None = None,
    subbands: bool | None = None,
    dispersive: bool | None = None,
    frequency: float | None = None,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
    azimuth_spacing: float | None = None,
    line_rate: float | None = None,
    doppler_centroid: float | None = None,
    field_along_look: float | None = None,
    field_along_track: float | None = None,
    slant_tec: float | None = None,
    tec: float | None = None,
    ionex: IonexLike | None = None,
    iri: float | None = None,
    time: str | datetime | None = None,
    lat: float | None = None,
    lon: float | None = None,
    incidence: float | None = None,
    look_azimuth: float | None = None,
    shell_height: float = SHELL_HEIGHT,
    faraday_sign: int | None = None,
) -> xr.Dataset:
    """Measure the Faraday rotation of a quad-pol scene, fit a map to it, and remove it.

    The scene is read once now, to make the map. If it is lazy, so are the corrected channels.

    Parameters
    ----------
    scene
        Four channels, or a C4, Y4 or T4 matrix.
    looks, window
        Pixels in a cell, azimuth by range. By default 10x10, and more on a large scene. A map is
        fitted to windows that do not overlap, so here the two mean the same.
    estimator
        One name, several, or "all". The first makes the map.
    fit
        "constant", "plane", "quadratic", or "smooth" for medium-scale structure.
    reject
        Cells this many standard deviations from the map are left out.
    predicted_angle
        Degrees, for the scene as a whole, good to 45°. It fixes the multiple of 90°.
    distortion
        The system's R and T: a TOML file, a mapping laid out like it, or two 2x2 matrices.
    subbands
        Take the multiple of 90° from the range band. By default, below 1 GHz.
    dispersive
        As for `correct`. By default, when a single rotation would leak over -40 dB.
    frequency, range_bandwidth, range_spacing, azimuth_spacing, line_rate, doppler_centroid
        In place of the scene's own attributes, in Hz and metres.
    field_along_look, field_along_track, slant_tec
        As for `correct`.
    tec, ionex, iri
        As for `predict`. The prediction takes the place of `predicted_angle`.
    time, lat, lon, incidence, look_azimuth, shell_height, faraday_sign
        As for `predict`. They also serve the TEC layers, which docs/ionosphere.md describes.

    Returns
    -------
    The corrected scene, with the map on (`faraday_azimuth`, `faraday_range`) and the scene-wide
    results in its attributes. docs/stores.md and docs/processing.md list them.
    """
    names = definitions.as_names(estimator)
    as_choice(fit, FITS, "--fit")
    reject = as_number(reject, "--reject", low=1)
    if predicted_angle is not None:
        as_number(predicted_angle, "--predicted-angle", low=-LARGEST_ANGLE, high=LARGEST_ANGLE)
    subject, attrs = Subject.of(scene, "Removing Faraday rotation")
    subject.require_channels(subbands=subbands, dispersive=dispersive)
    attrs = with_radar(
        with_frequency(attrs, frequency),
        range_bandwidth=range_bandwidth,
        range_spacing=range_spacing,
        azimuth_spacing=azimuth_spacing,
        line_rate=line_rate,
        doppler_centroid=doppler_centroid,
        field_along_look=field_along_look,
        field_along_track=field_along_track,
        slant_tec=slant_tec,
    )
    attrs = with_place(attrs, time, lat, lon, incidence, look_azimuth, subject.source.shape)
    if sign := sensor_sign(attrs, faraday_sign):
        attrs["faraday_sign"] = sign
    ionosphere = Ionosphere.of(
        attrs, subject.source.shape, TecSource.of(tec, ionex, iri), predicted_angle, shell_height
    )
    predicted = ionosphere.predicted
    cell, system = _map_looks(looks, window, subject, attrs), calibration(distortion, attrs)

    cells = measure_cells(subject, cell, system, names)
    fitted = fit_map(cells.angle, cells.variance, fit, reject)
    scene_angle, doubts = _scene_angle(cells, fitted)
    seen = cells.sums.count > 0
    typical = fitted.typical(seen)
    doubts += fitted.extrapolation_warnings(seen)
    if subject.matrix:
        branch = choose_branch(typical, predicted, metadata.number(attrs, "center_frequency"))
        plan = Plan(branch, None, {"multiple_from": branch.source}, branch.warnings)
    else:
        centres = (centres for _, centres, _ in cell_coords(fitted.angle.shape, cell).values())
        plan = plan_correction(
            scene,
            subject.source,
            attrs,
            system.inverses,
            Surface(fitted.angle, *centres),
            typical=typical,
            predicted=predicted,
            subbands=subbands,
            dispersive=dispersive,
            field_given=field_along_track is not None,
            tec_given=slant_tec is not None,
        )

    layers = map_layers(cells, fitted, plan.branch.shift, cell)
    electrons = ionosphere.tec(layers, plan)
    layers = layers.assign(electrons.layers)
    surface = Surface(layers["angle"].data, *(layers[dim].data for dim in MAP_DIMS))
    options = {
        "looks": cell,
        "estimator": names,
        "fit": fit,
        "reject": reject,
        "predicted_angle": predicted_angle,
        "distortion": system.matrices,
        "subbands": subbands,
        "dispersive": dispersive,
        "tec": tec,
        "ionex": ionex or None,
        "iri": iri,
        "shell_height": shell_height,
    }
    results = {
        **reading_results(cells.readings, scene_angle + plan.branch.shift),
        **_map_results(surface.degrees[seen], fitted, seen),
        "fit": fit,
        "looks": cell,
        **plan.results,
        **electrons.results,
    }
    weak = [warning for reading in cells.readings.values() for warning in reading.warnings]
    warnings = [*system.warnings, *fitted.warnings, *doubts, *weak, *plan.warnings]
    warnings += electrons.warnings
    attrs = metadata.result_attrs(attrs, "process", options, results=results, warnings=warnings)
    attrs = corrected_attrs(attrs, surface, distortion is not None, plan.filter is not None)
    if subject.matrix:
        source = subject.corrected_matrix(surface, system.matrices)
        corrected = matrix_from(source, subject.matrix, attrs, "correct")
        # The matrix has a count of its own.
        layers = layers.drop_vars("count").assign_coords(pixel_coords(source.shape))
    else:
        source = derotated(subject.source, surface, system.inverses, plan.filter)
        corrected = scene_from(source, attrs, "correct")
    # The angle that the provider removed, beside which this one is a residual.
    if "provider_angle" in scene:
        layers = layers.assign(provider_angle=scene["provider_angle"])
    return corrected.assign_coords(layers.coords).assign(layers.data_vars)


def _map_looks(
    looks: PairLike | None, window: PairLike | None, subject: Subject, attrs: Mapping[str, Any]
) -> Pair:
    shape, option = subject.source.shape, "--looks" if window is None else "--window"
    if looks is None and window is None:
        looks = default_looks(shape, attrs)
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
    doubts, unbiased = list(cells.reading.warnings), float(cells.sums.total().angle)
    kept = np.angle(product[fitted.used].sum(), deg=True) / 4
    spread = np.ptp(fitted.angle[fitted.used])
    if agreement < SUM_CANCELS_BELOW or spread > 90:
        doubts.append(
            f"The angle varies by {spread:.0f}° over the scene, so the terms behind "
            "angle_deg cancel and it means little. The map is not affected: use map_mean_deg."
        )
    elif abs(fold(unbiased - kept)) > _APART_DEG:
        doubts.append(
            "Bright cells that were rejected dominate angle_deg. The map is not affected: use "
            "map_mean_deg."
        )
    elif abs(bias := fold(cells.reading.angle - unbiased)) > _BIASED_DEG:
        doubts.append(
            f"This estimator is {bias:+.1f}° from {definitions.DEFAULT}, which noise does not "
            "bias. angle_std does not count that difference."
        )
    return mean + fold(cells.reading.angle - mean), doubts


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
