"""The stage of `process` that resolves a map's 90° ambiguity."""

from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr

from gpupol.faraday.ambiguity.resolve import AmbiguityChoice, choose_multiple
from gpupol.faraday.ambiguity.subbands import SubbandFinding, SubBands, ambiguity_results
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.faraday.rotation_map import RotationMap
from gpupol.geometry.spectrum import Band
from gpupol.scenes.metadata import Metadata


class SubbandUse(NamedTuple):
    required: bool
    """Whether a scene that has no usable range band is an error."""
    wanted: Callable[[Band | None, float], bool]
    """Whether to measure them, given the band and the shift that would be taken without them."""


class Ambiguity(NamedTuple):
    branch: AmbiguityChoice
    band: Band | None
    """The range band: as measured if it was, and None if the scene has none."""
    results: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return self.branch.warnings


def resolve_ambiguity(
    scene: xr.Dataset,
    subject: EstimatorInput,
    metadata: Metadata,
    rotation: RotationMap,
    predicted: float | None,
    use: SubbandUse,
) -> Ambiguity:
    angle, frequency = rotation.mean_angle, metadata.radar.center_frequency
    finding, band = SubbandFinding(None), None
    if subject.has_spectrum:
        inverses = rotation.system.inverses
        sample = SubBands.of(scene, metadata, inverses, required=use.required)
        if use.wanted(sample.band, choose_multiple(angle, predicted, frequency).shift):
            finding = sample.measure(rotation.cleaned, rotation.check, rotation.surface)
        band = finding.slope.band if finding.slope else sample.band
    branch = finding.choice(angle, predicted, frequency)
    return Ambiguity(branch, band, ambiguity_results(branch, angle, finding.slope) | subject.notes)
