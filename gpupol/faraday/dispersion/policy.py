"""Whether `process` removes dispersion, and the filter that does it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from gpupol.faraday.ambiguity.resolve import Branch
from gpupol.faraday.ambiguity.stage import Ambiguity, SubbandUse
from gpupol.faraday.ambiguity.subbands import wanted_by_default
from gpupol.faraday.correct import dispersed_angle
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.dispersion.model import Dispersion, look_term
from gpupol.faraday.estimators.inputs import Subject
from gpupol.geometry.spectrum import Band
from gpupol.geometry.surface import Surface
from gpupol.scenes.metadata import UNKNOWN_EARLIER, Metadata

TOLERABLE_LEAKAGE_DB = -40.0


class Plan(NamedTuple):
    branch: Branch
    filter: Filter | None
    results: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class DispersionPolicy:
    scene: xr.Dataset
    subject: Subject
    metadata: Metadata
    surface: Surface
    """The map, before its 90° ambiguity is resolved."""
    keywords: Mapping[str, Any]
    """Those of `process`."""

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

    def plan(self, ambiguity: Ambiguity) -> Plan:
        branch, dispersive = ambiguity.branch, self.keywords["dispersive"]
        unknown_earlier = self.metadata.removed.pending_angle is None
        results: dict[str, Any] = {"dispersive": False} if self.subject.has_spectrum else {}
        if ambiguity.band is None or (unknown_earlier and not dispersive):
            return Plan(branch, None, results, [])

        dispersion, angle, leakage, warnings = self._model(ambiguity.band, branch.shift)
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
            return Plan(branch, Filter.design(dispersion, angle), results, warnings)
        left = (
            f"Dispersion was not removed, because the angle behind it is in doubt. If the angle is "
            f"right, {leakage:.0f} dB leaks between the channels, and --dispersive removes that."
        )
        return Plan(branch, None, results, [left] * needed)

    def _model(self, band: Band, shift: float) -> tuple[Dispersion, Surface, float, list[str]]:
        """The dispersion, the angle that has it, its leakage in dB, and warnings."""
        scene, metadata, shape = self.scene, self.metadata, self.subject.source.shape
        angle = dispersed_angle(scene, metadata, self.surface.shifted(shift), shape)
        look, warnings = look_term(
            scene,
            metadata,
            band,
            angle.mean(),
            required=self.keywords["field_along_track"] is not None,
            tec_given=self.keywords["slant_tec"] is not None,
        )
        dispersion = Dispersion.about_the_mean(band, look)
        return dispersion, angle, dispersion.leakage_db(angle), warnings
