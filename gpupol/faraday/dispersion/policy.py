"""Whether `process` removes dispersion, and the filter that does it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from gpupol.faraday.ambiguity.resolve import AmbiguityChoice
from gpupol.faraday.ambiguity.stage import Ambiguity, SubbandUse
from gpupol.faraday.ambiguity.subbands import wanted_by_default
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.dispersion.model import (
    TOLERABLE_LEAKAGE_DB,
    Dispersion,
    KnownTec,
    LookTerm,
    look_term,
)
from gpupol.faraday.earlier import dispersed_angle
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.geometry.spectrum import Band
from gpupol.geometry.surface import Surface
from gpupol.scenes.metadata import UNKNOWN_EARLIER, Metadata


class DispersionPlan(NamedTuple):
    branch: AmbiguityChoice
    filter: Filter | None
    results: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class DispersionPolicy:
    scene: xr.Dataset
    subject: EstimatorInput
    metadata: Metadata
    surface: Surface
    """The map, before its 90° ambiguity is resolved."""
    keywords: Mapping[str, Any]
    """Those of `process`."""
    predicted_tec: float | None
    """Slant TECU."""
    systematic: float
    """The map's error in degrees that no averaging lowers."""

    def subband_use(self) -> SubbandUse:
        subbands, dispersive = self.keywords["subbands"], self.keywords["dispersive"]

        def wanted(band: Band | None, shift: float) -> bool:
            if subbands is not None:
                return subbands
            if wanted_by_default(self.metadata) or dispersive:
                return True
            # Dispersion is not removed unasked before the data have been checked for it.
            may_remove = dispersive is None
            return bool(may_remove and band and self._model(band, shift)[2] > TOLERABLE_LEAKAGE_DB)

        return SubbandUse(bool(subbands or dispersive), wanted)

    def plan(self, ambiguity: Ambiguity) -> DispersionPlan:
        branch, dispersive = ambiguity.branch, self.keywords["dispersive"]
        unknown_earlier = self.metadata.removed.pending_angle is None
        results: dict[str, Any] = {"dispersive": False} if self.subject.has_spectrum else {}
        if ambiguity.band is None or (unknown_earlier and not dispersive):
            return DispersionPlan(branch, None, results, [])

        dispersion, angle, leakage, term = self._model(ambiguity.band, branch.shift)
        warnings = list(term.warnings)
        results |= {"leakage_db": leakage, "angle_frequency": dispersion.reference}
        needed = dispersive is None and leakage > TOLERABLE_LEAKAGE_DB
        if dispersive or (needed and branch.sure):
            if unknown_earlier:
                warnings.append(f"{UNKNOWN_EARLIER} Its dispersion was left.")
            if not branch.sure:
                warnings.append(
                    "Dispersion was removed as asked, but for an angle that is in doubt."
                )
            results |= {"dispersive": True, "look_angle_term": dispersion.look is not None}
            return DispersionPlan(branch, Filter.design(dispersion, angle), results, warnings)
        left = (
            f"Dispersion was not removed, because the angle behind it is in doubt. If the angle is "
            f"right, {leakage:.0f} dB leaks between the channels, and --dispersive removes that."
        )
        unknown = warnings if term.matters and dispersive is None else []
        return DispersionPlan(branch, None, results, [left] * needed + unknown)

    def _model(self, band: Band, shift: float) -> tuple[Dispersion, Surface, float, LookTerm]:
        """The dispersion, the angle that has it, its leakage in dB, and its look-angle term."""
        scene, metadata, shape = self.scene, self.metadata, self.subject.source.shape
        angle = dispersed_angle(scene, metadata, self.surface.shifted(shift), shape)
        tec = KnownTec(self.keywords["slant_tec"], self.predicted_tec, self.systematic)
        required = self.keywords["field_along_track"] is not None
        term = look_term(scene, metadata, band, angle.mean(), tec, required=required)
        dispersion = Dispersion.about_the_mean(band, term.look)
        return dispersion, angle, dispersion.leakage_db(angle), term
