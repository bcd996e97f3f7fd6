"""What the spectrum adds to a map: the multiple of 90°, and whether to remove dispersion."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.engine import Source
from gpupol.faraday.ambiguity.resolve import Branch, choose_branch
from gpupol.faraday.ambiguity.subbands import (
    Finding,
    SubBands,
    branch_results,
    wanted_by_default,
)
from gpupol.faraday.correct import dispersed_angle
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.dispersion.model import Dispersion, look_term
from gpupol.geometry.spectrum import Band
from gpupol.geometry.surface import Surface
from gpupol.scenes import metadata
from gpupol.scenes.metadata import UNKNOWN_EARLIER

TOLERABLE_LEAKAGE_DB = -40.0


class Plan(NamedTuple):
    branch: Branch
    filter: Filter | None
    results: dict[str, Any]
    warnings: list[str]
    """Those of the branch included."""


def plan_correction(
    scene: xr.Dataset,
    channels: Source,
    attrs: Mapping[str, Any],
    inverses: np.ndarray | None,
    surface: Surface,
    *,
    typical: float,
    predicted: float | None,
    subbands: bool | None,
    dispersive: bool | None,
    field_given: bool,
    tec_given: bool,
) -> Plan:
    """For a map, and its `typical` angle, whose multiple of 90° is still open."""
    frequency = metadata.number(attrs, "center_frequency")
    sample = SubBands.of(scene, channels, attrs, inverses, required=bool(subbands or dispersive))

    def modelled(band: Band, shift: float) -> tuple[Dispersion, Surface, float, list[str]]:
        angle = dispersed_angle(scene, attrs, surface.shifted(shift), channels.shape)
        look, warnings = look_term(
            scene, attrs, band, angle.mean(), required=field_given, tec_given=tec_given
        )
        dispersion = Dispersion.about_the_mean(band, look)
        return dispersion, angle, dispersion.leakage_db(angle), warnings

    if subbands is None:
        subbands = wanted_by_default(attrs) or bool(dispersive)
        if not subbands and dispersive is None and sample.band is not None:
            # Dispersion is not removed unasked before the data have been checked for it.
            shift = choose_branch(typical, predicted, frequency).shift
            subbands = modelled(sample.band, shift)[2] > TOLERABLE_LEAKAGE_DB
    finding = sample.measure(surface) if subbands else Finding(None)
    slope, branch = finding.slope, finding.branch(typical, predicted, frequency)
    results = {**branch_results(branch, typical, slope), "dispersive": False}
    if sample.band is None or (sample.pending is None and not dispersive):
        return Plan(branch, None, results, branch.warnings)

    dispersion, angle, leakage, warnings = modelled(
        slope.band if slope else sample.band, branch.shift
    )
    results |= {"leakage_db": leakage, "angle_frequency": dispersion.reference}
    needed = dispersive is None and leakage > TOLERABLE_LEAKAGE_DB
    if dispersive or (needed and branch.sure):
        if sample.pending is None:
            warnings.append(f"{UNKNOWN_EARLIER} Its dispersion was left.")
        if not branch.sure:
            warnings.append("Dispersion was removed as asked, but for an angle that is in doubt.")
        results |= {"dispersive": True, "look_angle_term": dispersion.look is not None}
        return Plan(branch, Filter.design(dispersion, angle), results, branch.warnings + warnings)
    left = (
        f"Dispersion was not removed, because the angle behind it is in doubt. If the angle is "
        f"right, {leakage:.0f} dB leaks between the channels, and --dispersive removes that."
    )
    return Plan(branch, None, results, branch.warnings + [left] * needed)
