"""`estimate`: the angle in each cell or window, with no map fitted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gpupol.backend import Array, current
from gpupol.coordinates.operations import on_scenes
from gpupol.engine import TOTALS, Block, Derived, Source, Summary, Window, to_dataset
from gpupol.faraday.ambiguity.anchor import Anchor, Anchored
from gpupol.faraday.ambiguity.subbands import SubbandFinding, SubBands, wanted_by_default
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.bickel_bates import CellSums, Sums
from gpupol.faraday.estimators.cells import default_looks, fused_reading, is_fused
from gpupol.faraday.estimators.inputs import (
    SUM_CANCELS_BELOW,
    EstimatorInput,
    reading_results,
    readings,
    variable_name,
)
from gpupol.faraday.estimators.sliding import sliding_estimates
from gpupol.faraday.layers import CELL_ATTRS
from gpupol.faraday.model_check.check import check_model
from gpupol.faraday.tec import expected_angle
from gpupol.ops.estimators import ESTIMATE_ANGLES
from gpupol.options.declaration import takes
from gpupol.options.faraday import ESTIMATE
from gpupol.options.values import PairLike
from gpupol.polarimetry.averaging import Averaging, Means
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import Calibration, DistortionLike
from gpupol.polarimetry.survey.sample import Fetch
from gpupol.scenes import attributes
from gpupol.scenes.metadata import Metadata

_CLEAR_SIGNAL = 0.25
"""A mean squared coherence that noise alone does not reach. A judgement."""


@takes(ESTIMATE)
@on_scenes
def estimate(
    scene: xr.Dataset,
    *,
    looks: PairLike | None = None,
    window: PairLike | None = None,
    estimator: str | Sequence[str] = definitions.DEFAULT,
    distortion: DistortionLike | None = None,
    crosstalk: float = -35.0,
    predicted_angle: float | None = None,
    subbands: bool | None = None,
    frequency: float | None = None,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
) -> xr.Dataset:
    """Measure the one-way Faraday angle in cells, or in a sliding window.

    Parameters
    ----------
    scene : xarray.Dataset
        Four channels, or a C4, Y4 or T4 matrix.

    Returns
    -------
    xarray.Dataset
        `estimate` (degrees), `strength`, `coherence`, `count` and the scalar `angle_deg`, and with
        several estimators `estimate_<name>` and `strength_<name>`. It is lazy if the scene is.
        Once it is computed, its attributes hold the `warnings` of the model check, and the error
        that no averaging reduces as `angle_systematic_deg`.

    Raises
    ------
    InputError
        If the scene cannot hold an angle: it is symmetrised, has a dead channel, or has no data.
    UsageError
        If an option is out of range, or two options conflict.

    Notes
    -----
    - `estimate`, `strength`: the first estimator's angle, and its correlation from 0 to 1. The
      angle is within 45° of the predicted or sub-band angle, or else of 0.
    - `coherence`, `count`: the coherence between the circular cross-polar channels, and the number
      of valid pixels.
    - `angle_deg`: the first estimator on the terms summed over all cells or windows.

    Several estimators share one pass. A written result also has the scene-wide attributes
    `estimator`, `strength`, and `estimators` if there are several.

    Examples
    --------
    >>> import gpupol
    >>> scene = gpupol.simulate_scene(shape=(100, 100), angle=12).compute()
    >>> cells = gpupol.estimate(scene, looks=20)
    >>> cells["estimate"].shape, round(float(cells["angle_deg"]))
    ((5, 5), 12)
    """
    names = definitions.as_names(estimator)
    subject, metadata = EstimatorInput.of(scene, "Estimating Faraday rotation")
    subject.require_channels(subbands=subbands)
    metadata = metadata.overridden(locals())
    if looks is None and window is None:
        looks = default_looks(subject.source.shape, metadata)
    averaging = Averaging.of(looks, window, subject.source.shape)
    subject, system = subject.calibrated(distortion, scene, metadata)
    fused = is_fused(subject, names) and not averaging.slides
    basis = subject.to_pauli(system.matrices)

    sample, required = None, bool(subbands)
    if required or (subbands is None and wanted_by_default(metadata) and subject.has_spectrum):
        sample = SubBands.of(scene, metadata, system.inverses, required=required)
    predicted, residual = expected_angle(metadata, predicted_angle)
    measure = partial(_anchor, subject, system, metadata, crosstalk, sample, predicted)
    anchored = Anchored(subject.source, measure)
    subject = replace(subject, source=anchored)

    def cells(part: Window, block: Block) -> Block:
        centre = anchored.anchor().centre()
        if averaging.slides and subject.matrix is None:
            found, count, totals = sliding_estimates(part, block, averaging, basis, names, centre)
        else:
            if fused:
                terms = block["terms"]
                sums, totals = Sums(*terms), terms.sum(axis=(1, 2))
                found, count = {names[0]: (sums.angle, sums.coherence)}, sums.count
            else:
                means = subject.means(part, block, averaging, basis)
                found, count, totals = _estimates(means, names), means.count, means.total()
            agreement = _agreement(found[definitions.DEFAULT][1], count)
            totals = current().xp.concatenate([totals, agreement])
            found = {n: (centre + fold(angle - centre), s) for n, (angle, s) in found.items()}
        arrays = {"coherence": found[definitions.DEFAULT][1], "count": count, TOTALS: totals}
        for name, (angle, strength) in found.items():
            arrays[variable_name("estimate", name)] = angle
            arrays[variable_name("strength", name)] = strength
        return arrays | {
            kind: arrays[variable_name(kind, names[0])] for kind in ("estimate", "strength")
        }

    def finish(totals: np.ndarray) -> dict[str, Any]:
        totals, (agreeing, pixels) = totals[:-2], totals[-2:]
        if fused:
            found = whole = fused_reading(Sums(*totals))
        else:
            overlap = subject.overlap * (averaging.size.area if averaging.slides else 1)
            found = readings(totals, names, overlap)
            whole = readings(totals, [definitions.DEFAULT], overlap)
        placed = anchored.anchor().results(found[names[0]].angle)
        weak = [warning for one in found.values() for warning in one.warnings]
        weak += _cancelled(whole[definitions.DEFAULT].strength, agreeing / pixels)
        results = reading_results(found, placed["angle_deg"])
        return attributes.plain({**results, **placed, "warnings": weak + placed["warnings"]})

    described = dict(CELL_ATTRS)
    for name in names if len(names) > 1 else ():
        described |= {variable_name(k, name): CELL_ATTRS[k] for k in ("estimate", "strength")}
    dtypes = {name: np.int32 if name == "count" else np.float32 for name in described}
    summary = Summary(finish, {"angle_deg": {"units": "degree"}})
    source: Source
    if fused:
        summed = CellSums(subject.source, averaging.size, system.inverses)
        source = Derived([summed], cells, dtypes, summary=summary)
    else:
        source = averaging.source([subject.source], cells, dtypes, summary)
    options = {
        **averaging.option,
        "estimator": names,
        "distortion": system.record,
        "crosstalk": crosstalk,
        "predicted_angle": predicted_angle,
        "subbands": subbands,
    }
    attrs = attributes.result_attrs(
        metadata.attrs,
        "estimate",
        options,
        results=averaging.option | subject.notes,
        warnings=system.warnings + residual,
    )
    attrs.pop("matrix", None)
    result = to_dataset(source, described, attrs, label="estimate")
    return result.assign_coords(averaging.coords(source.shape))


def _anchor(
    subject: EstimatorInput,
    system: Calibration,
    metadata: Metadata,
    crosstalk: float,
    subbands: SubBands | None,
    predicted: float | None,
    fetch: Fetch | None,
) -> Anchor:
    survey = subject.survey(system, fetch)
    check, finding = check_model(survey, system, crosstalk, metadata), SubbandFinding(None)
    if subbands is not None:
        finding = subbands.measure(survey.cleaned(subject.source), check, None, fetch)
    return Anchor(check, finding, predicted, metadata.radar.center_frequency)


def _agreement(coherence: Array, count: Array) -> Array:
    """Summed over the cells: squared coherence, less what noise gives, by pixels; and pixels."""
    xp = current().xp
    excess = xp.where(coherence > 0, coherence * coherence * count - 1, 0)
    return xp.stack([excess.sum(dtype=np.float64), count.sum(dtype=np.float64)])


def _cancelled(scene_coherence: float, cell_squared_coherence: float) -> list[str]:
    lost = scene_coherence**2 < SUM_CANCELS_BELOW**2 * cell_squared_coherence
    warning = (
        "The angle varies so much over the scene that the terms behind angle_deg cancel, and it "
        "means little. The cells are not affected: use them, or the map from `process`."
    )
    return [warning] if lost and cell_squared_coherence > _CLEAR_SIGNAL else []


def _estimates(means: Means, names: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    """Angle and strength for each, and always for Bickel-Bates, whose strength is the coherence."""
    backend, names = current(), list(dict.fromkeys([*names, definitions.DEFAULT]))
    angle, strength = (
        backend.empty((len(names), *means.count.shape), np.float32) for _ in range(2)
    )
    backend.launch(
        ESTIMATE_ANGLES,
        diagonal=means.diagonal,
        upper=means.upper,
        which=backend.upload(np.array([definitions.NAMES.index(name) for name in names], np.int32)),
        angle=angle,
        strength=strength,
    )
    return {name: (angle[k], strength[k]) for k, name in enumerate(names)}
