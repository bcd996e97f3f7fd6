"""The measurement of the absolute angle from range sub-bands, where a scene allows it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.engine import Source
from gpupol.errors import InputError
from gpupol.faraday.ambiguity.resolve import (
    AMBIGUOUS_BELOW_HZ,
    AmbiguityChoice,
    choose_multiple,
    total_std,
)
from gpupol.faraday.ambiguity.slope_fit import Slope, measure_slope
from gpupol.faraday.model_check.check import ModelCheck
from gpupol.geometry.spectrum import Band, range_band
from gpupol.geometry.surface import Surface
from gpupol.polarimetry.survey.sample import Fetch
from gpupol.scenes.metadata import UNKNOWN_EARLIER, Metadata


class SubbandFinding(NamedTuple):
    slope: Slope | None
    hint: str = ""
    """How to get one. It is shown only if nothing else fixes the multiple."""
    warnings: tuple[str, ...] = ()

    def choice(
        self, angle: float, predicted: float | None, frequency: float | None
    ) -> AmbiguityChoice:
        chosen = choose_multiple(angle, predicted, frequency, self.slope, self.hint)
        return chosen._replace(warnings=[*chosen.warnings, *self.warnings])


@dataclass(frozen=True)
class SubBands:
    """The sub-band measurement that a scene allows. It pickles, so a worker can make it."""

    inverses: np.ndarray | None
    band: Band | None
    pending: float | None
    lack: str
    """Why there is no band."""

    @classmethod
    def of(
        cls,
        scene: xr.Dataset,
        metadata: Metadata,
        inverses: np.ndarray | None,
        *,
        required: bool,
    ) -> "SubBands":
        pending = metadata.removed.pending_angle
        try:
            band = range_band(scene, metadata)
        except InputError as lack:
            if required:
                raise
            return cls(inverses, None, pending, lack.message)
        return cls(inverses, band, pending, "")

    def measure(
        self,
        channels: Source,
        check: ModelCheck,
        surface: Surface | None,
        fetch: Fetch | None = None,
    ) -> SubbandFinding:
        """`channels` have had the interference and the delay that `check` found taken out."""
        if self.band is None:
            return SubbandFinding(None, f"The range sub-bands could not be used. {self.lack}")
        if self.pending is None:
            return SubbandFinding(
                None, "", (f"The range sub-bands were not used. {UNKNOWN_EARLIER}",)
            )
        slope = measure_slope(channels, self.band, self.inverses, surface, self.pending, fetch)
        if slope is None:
            return SubbandFinding(None, "", (_TOO_LITTLE,))
        return SubbandFinding(replace(slope, leakage=check.leakage.size, trusted=check.passed))


def wanted_by_default(metadata: Metadata) -> bool:
    frequency = metadata.radar.center_frequency
    return frequency is not None and frequency < AMBIGUOUS_BELOW_HZ


def ambiguity_results(choice: AmbiguityChoice, angle: float, slope: Slope | None) -> dict[str, Any]:
    """`angle` is the scene's, with the multiple from which `slope` counts its shift."""
    results: dict[str, Any] = {"multiple_from": choice.source}
    if slope is not None:
        results["multiple_confidence"] = choice.confidence
        results["subband_angle_deg"] = angle + slope.shift
        results["subband_std_deg"] = total_std(slope)
    return results


_TOO_LITTLE = (
    "The range sub-bands cannot tell the multiple of 90°: the scene or its band is too narrow, or "
    "it has too little signal."
)
