"""The ionosphere's part in `process`: a prediction before the map, and TEC after it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from gpupol.errors import InputError
from gpupol.faraday.dispersion.policy import DispersionPlan
from gpupol.faraday.earlier import EarlierRotation
from gpupol.geometry.surface import Surface
from gpupol.ionosphere.field import UNCONFIRMED_SIGN
from gpupol.ionosphere.predict import prediction
from gpupol.ionosphere.retrieval import Retrieval, retrieve
from gpupol.ionosphere.tec_sources import TecSource
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata

RESIDUAL = (
    "Faraday rotation was already removed from this product, so the angle is a residual, not the "
    "ionosphere's."
)


def expected_angle(metadata: Metadata, given: float | None) -> tuple[float | None, list[str]]:
    """`given`, or else what the scene's record says is left; and the warning of a residual."""
    expected = metadata.removed.expected_residual
    if "faraday" not in metadata.removed or expected is None:
        return expected if given is None else given, []
    if given is None:
        return expected, [f"{RESIDUAL} It is predicted to be {expected:z.0f}°."]
    whole = (
        "--predicted-angle was taken as that of the residual. If it is of the whole rotation, "
        "leave it out."
    )
    return given, [RESIDUAL, *[whole] * (abs(given - expected) > 45)]


def systematic_of(layers: xr.Dataset) -> float:
    """The error, in degrees, that all of a map's cells share."""
    return layers["angle"].attrs["systematic_deg"]


@dataclass(frozen=True)
class Ionosphere:
    earlier: EarlierRotation
    shape: Pair
    height: float
    predicted: float | None
    """Degrees that the scene should have left, which resolve the 90° ambiguity."""
    warnings: list[str]
    prediction: Mapping[str, Any] = field(default_factory=dict)
    """What a source of TEC gives."""
    from_tec: bool = False
    """Whether `predicted` is that source's."""

    @classmethod
    def of(
        cls,
        metadata: Metadata,
        shape: Pair,
        source: TecSource | None,
        predicted: float | None,
        shell_height: float | None,
        earlier: EarlierRotation,
    ) -> "Ionosphere":
        height, removed = metadata.geometry.layer_height(shell_height), metadata.removed
        predicted, warnings = expected_angle(metadata, predicted)
        warnings += earlier.warnings
        if source is None:
            return cls(earlier, shape, height, predicted, warnings)
        if "faraday" in removed and removed.angle is None:
            unused = "The TEC that was given says nothing of a residual, and was not used."
            return cls(earlier, shape, height, predicted, [*warnings, unused])
        found = prediction(metadata, shape, source, height, metadata.radar.faraday_sign or 1)
        # A measurement of the whole angle is better than any model of it.
        if from_tec := removed.measured_angle is None:
            predicted = found["angle_deg"] - (removed.angle or 0)
            warnings = [RESIDUAL] * ("faraday" in removed)
        return cls(earlier, shape, height, predicted, warnings + found["warnings"], found, from_tec)

    @property
    def metadata(self) -> Metadata:
        return self.earlier.metadata

    @property
    def slant_tec(self) -> float | None:
        """As predicted."""
        return self.prediction.get("slant_tec")

    def tec(self, layers: xr.Dataset, plan: DispersionPlan) -> Retrieval:
        """All that it adds to the result, given the map on its multiple of 90°."""
        added, results = {}, dict(self.earlier.results)
        for name in ("angle_deg", "vertical_tec") if self.prediction else ():
            results[f"predicted_{name}"] = self.prediction[name]
        angle, seen = layers["angle"], layers["count"].to_numpy() > 0
        total = self.earlier.plus(Surface(angle.data, *(layers[dim].data for dim in angle.dims)))
        mean = float(total.degrees[seen].mean(dtype=float))
        if self.earlier.surface:
            results["total_angle_deg"] = mean
            layers = layers.assign(angle=angle.copy(data=total.degrees.astype(angle.dtype)))
        if self.earlier.surface and self.earlier.exact:
            described = {"units": "degree", "long_name": "angle, and all that was removed earlier"}
            added["total_angle"] = angle.dims, layers["angle"].data, described
        found = self._retrieved(layers, plan)
        warnings = self.warnings + found.warnings
        guessed = self.from_tec and not self.metadata.radar.faraday_sign
        decided = guessed and plan.branch.source == "prediction"
        if decided and abs(mean + self.prediction["angle_deg"]) > 45:
            warnings.append(
                f"The other sign would give another multiple of 90°. {UNCONFIRMED_SIGN}"
            )
        return Retrieval(added | found.layers, results | found.results, warnings)

    def _retrieved(self, layers: xr.Dataset, plan: DispersionPlan) -> Retrieval:
        metadata = self.metadata
        if not self.earlier.exact:
            return Retrieval.none(f"{RESIDUAL} The scene lacks the map of what was removed.")
        try:
            frequency = plan.results.get("angle_frequency")
            frequency = frequency or metadata.needed("center_frequency", "TEC")
            systematic = systematic_of(layers)
            found = retrieve(layers, metadata, self.shape, frequency, self.height, systematic)
        except InputError as reason:
            return Retrieval.none(reason.message)
        if not plan.branch.sure:
            return Retrieval.none("The angle's multiple of 90° is in doubt, and TEC depends on it.")
        return found
