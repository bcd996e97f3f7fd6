"""`estimate`: the angle in each cell or window, with no map fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpupol.backend import Array, current
from gpupol.engine import TOTALS, Block, Derived, Source, Summary, Window, to_dataset
from gpupol.faraday.ambiguity.anchor import AmbiguityAnchor
from gpupol.faraday.ambiguity.subbands import SubBands, wanted_by_default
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
from gpupol.faraday.layers import CELL_ATTRS
from gpupol.faraday.tec import expected_angle
from gpupol.ops.estimators import ESTIMATE_ANGLES
from gpupol.options.declaration import takes
from gpupol.options.faraday import ESTIMATE
from gpupol.options.values import PairLike
from gpupol.polarimetry.averaging import Averaging, Means
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import DistortionLike, calibration
from gpupol.scenes import attributes

_CLEAR_SIGNAL = 0.25
"""A mean squared coherence that noise alone does not reach."""


@takes(ESTIMATE)
def estimate(
    scene: xr.Dataset,
    *,
    looks: PairLike | None = None,
    window: PairLike | None = None,
    estimator: str | Sequence[str] = definitions.DEFAULT,
    distortion: DistortionLike | None = None,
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
    `estimate` (degrees), `strength`, `coherence`, `count` and the scalar `angle_deg`, and with
    several estimators `estimate_<name>` and `strength_<name>`. docs/estimators.md has more.
    """
    names = definitions.as_names(estimator)
    subject, metadata = EstimatorInput.of(scene, "Estimating Faraday rotation")
    subject.require_channels(subbands=subbands)
    metadata = metadata.overridden(locals())
    if looks is None and window is None:
        looks = default_looks(subject.source.shape, metadata)
    averaging = Averaging.of(looks, window, subject.source.shape)
    system = calibration(distortion, metadata)
    fused = is_fused(subject, names) and not averaging.slides
    basis = subject.to_pauli(system.matrices)

    sample, required = None, bool(subbands)
    if required or (subbands is None and wanted_by_default(metadata) and subject.has_spectrum):
        sample = SubBands.of(scene, subject.source, metadata, system.inverses, required=required)
    predicted, residual = expected_angle(metadata, predicted_angle)
    anchor = AmbiguityAnchor(sample, predicted, metadata.radar.center_frequency, required=required)

    def cells(part: Window, block: Block) -> Block:
        if fused:
            terms = block["terms"]
            sums, totals = Sums(*terms), terms.sum(axis=(1, 2))
            found, count = {names[0]: (sums.angle, sums.coherence)}, sums.count
        else:
            means = subject.means(part, block, averaging, basis)
            found, count, totals = _estimates(means, names), means.count, means.total()
        centre = anchor.centre()
        coherence = found[definitions.DEFAULT][1]
        totals = current().xp.concatenate([totals, _agreement(coherence, count)])
        arrays = {"coherence": coherence, "count": count, TOTALS: totals}
        for name, (angle, strength) in found.items():
            arrays[variable_name("estimate", name)] = centre + fold(angle - centre)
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
            found = readings(totals, names, system.matrices, overlap)
            whole = readings(totals, [definitions.DEFAULT], system.matrices, overlap)
        placed = anchor.results(found[names[0]].angle)
        weak = [warning for one in found.values() for warning in one.warnings]
        weak += _cancelled(whole[definitions.DEFAULT].strength, agreeing / pixels)
        results = reading_results(found, placed["angle_deg"])
        return {**results, **placed, "warnings": attributes.logged(weak) + placed["warnings"]}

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
        "distortion": system.matrices,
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
