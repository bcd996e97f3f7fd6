"""The ionosphere's part in `process`: a prediction before the map, and TEC after it."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpupol.errors import InputError, UsageError
from gpupol.faraday.dispersion.policy import Plan
from gpupol.ionosphere.field import UNCONFIRMED_SIGN
from gpupol.ionosphere.predict import prediction
from gpupol.ionosphere.retrieval import Retrieval, retrieve
from gpupol.ionosphere.tec_sources import TecSource
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata

RESIDUAL = (
    "Faraday rotation was already removed from this product, so the angle is a residual, not the "
    "ionosphere's. By default it is predicted to be 0°."
)


def expected_angle(metadata: Metadata, given: float | None) -> tuple[float | None, list[str]]:
    """`given`, or else zero for a product that is already corrected; and the warning of that."""
    if "faraday" not in metadata.removed:
        return given, []
    whole = (
        "--predicted-angle was taken as that of the residual. If it is of the whole rotation, "
        "leave it out."
    )
    return given or 0.0, [RESIDUAL, *[whole] * (abs(given or 0) > 45)]


@dataclass(frozen=True)
class Ionosphere:
    metadata: Metadata
    shape: Pair
    height: float
    predicted: float | None
    """Degrees, for the multiple of 90°."""
    results: dict[str, Any]
    """Those of a prediction from TEC."""
    warnings: list[str]

    @classmethod
    def of(
        cls,
        metadata: Metadata,
        shape: Pair,
        source: TecSource | None,
        predicted: float | None,
        shell_height: float,
    ) -> "Ionosphere":
        height, sign = shell_height, metadata.radar.faraday_sign
        if source and predicted is not None:
            raise UsageError("Give --predicted-angle or one of --tec, --ionex and --iri, not both.")
        predicted, residual = expected_angle(metadata, predicted)
        if source is None:
            return cls(metadata, shape, height, predicted, {}, residual)
        if residual:
            unused = "The TEC that was given says nothing of a residual, and was not used."
            return cls(metadata, shape, height, predicted, {}, [*residual, unused])
        found = prediction(metadata, shape, source, height, sign or 1)
        results = {f"predicted_{name}": found[name] for name in ("angle_deg", "vertical_tec")}
        return cls(metadata, shape, height, found["angle_deg"], results, found["warnings"])

    def tec(self, angles: xr.Dataset, plan: Plan) -> Retrieval:
        """All that it adds to the result, given the map on its multiple of 90°."""
        found = self._retrieved(angles, plan)
        warnings = self.warnings + found.warnings
        if self._rests_on_a_guessed_sign(
            float(angles["angle"].where(angles["count"] > 0).mean()), plan
        ):
            warnings.append(
                f"The other sign would give another multiple of 90°. {UNCONFIRMED_SIGN}"
            )
        return Retrieval(found.layers, self.results | found.results, warnings)

    def _rests_on_a_guessed_sign(self, angle: float, plan: Plan) -> bool:
        if (
            not self.results
            or self.metadata.radar.faraday_sign
            or plan.branch.source != "prediction"
        ):
            return False
        return abs(angle + self.results["predicted_angle_deg"]) > 45

    def _retrieved(self, angles: xr.Dataset, plan: Plan) -> Retrieval:
        if RESIDUAL in self.warnings:
            return Retrieval.none(RESIDUAL)
        try:
            frequency = plan.results.get("angle_frequency") or self.metadata.needed(
                "center_frequency", "TEC"
            )
            sign = self.metadata.radar.faraday_sign
            found = retrieve(angles, self.metadata, self.shape, frequency, self.height, sign)
        except InputError as reason:
            return Retrieval.none(reason.message)
        if not plan.branch.sure:
            return Retrieval.none("The angle's multiple of 90° is in doubt, and TEC depends on it.")
        return found
