"""Interference and channel delay, as results, layers and warnings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.polarimetry.survey import Survey
from gpupol.scenes.metadata import Metadata

_UNDETERMINED_DELAY = 0.05
"""Samples. Only for the wording."""


@dataclass(frozen=True)
class RangeBand:
    """What the survey found in the range spectrum, in the scene's units where it has them."""

    survey: Survey
    rate: float | None
    """Samples a second."""
    frequency: float | None

    @classmethod
    def of(cls, survey: Survey, metadata: Metadata) -> "RangeBand":
        if survey.interference is None:
            return cls(survey, None, None)
        spacing = metadata.radar.range_spacing
        return cls(
            survey, spacing and SPEED_OF_LIGHT / (2 * spacing), metadata.radar.center_frequency
        )

    def bias(self, angle: float) -> float:
        """Degrees between the angle in the whole band and in what interference left of it."""
        if not (self.survey.interference and self.rate and self.frequency):
            return 0.0
        return abs(2 * angle * self.survey.interference.centroid_shift * self.rate / self.frequency)

    def results(self) -> dict[str, Any]:
        if (found := self.survey.interference) is None:
            return {}
        bands = {"interference_bands_hz": (found.bands * self.rate).tolist()} if self.rate else {}
        return {"interference_share": found.share, **bands}

    def delays(self) -> dict[str, float]:
        if self.survey.interference is None:
            return {}
        unit, scale = ("ns", 1e9 / self.rate) if self.rate else ("samples", 1.0)
        sides = ("receive", self.survey.delay.receive), ("transmit", self.survey.delay.transmit)
        return {f"{side}_delay_{unit}": samples * scale for side, samples in sides}

    def layers(self) -> xr.Dataset:
        if (found := self.survey.interference) is None:
            return xr.Dataset()
        dim, units = "spectrum_frequency", "Hz" if self.rate else "cycles per sample"
        decibels = 10 * np.log10(np.maximum(found.power / found.power.max(), 1e-9)).astype(
            np.float32
        )
        spectrum = {"units": "dB", "long_name": "range spectrum of a sample of the input"}
        flagged = {"units": "1", "long_name": "whether the bin was left out as interference"}
        offset = {"units": units, "long_name": "offset from the carrier"}
        return xr.Dataset(
            {
                "range_spectrum": (dim, decibels, spectrum),
                "interference": (dim, found.flagged, flagged),
            },
            {dim: (dim, found.cycles * (self.rate or 1), offset)},
        )

    def interference_warnings(self) -> list[str]:
        if not (found := self.survey.interference):
            return []
        unit, scale = ("MHz", self.rate / 1e6) if self.rate else ("cycles per sample", 1.0)
        bands = [f"{low:+.2f} to {high:+.2f}" for low, high in found.bands * scale]
        listed = ", ".join(bands[:4]) + f" and {len(bands) - 4} more bands, in" * (len(bands) > 4)
        return [
            f"Interference holds about {100 * found.share:.2g}% of the power, at {listed} {unit} "
            "from the carrier. That part of the range spectrum was left out of the measurement. It "
            "is still in the image."
        ]

    def delay_warnings(self) -> list[str]:
        if not (delay := self.survey.delay):
            return []
        unit, scale = ("ns", 1e9 / self.rate) if self.rate else ("samples", 1.0)
        part = ["difference", "sum"][int(np.argmin(delay.std))]
        partly = f" At this angle only their {part} shows." * (max(delay.std) > _UNDETERMINED_DELAY)
        return [
            f"The radar has a channel delay: V is about {delay.receive * scale:.2g} {unit} behind "
            f"H on receive, and {delay.transmit * scale:.2g} on transmit.{partly} The measurement "
            "allows for it. To remove it from the image, use `gpupol process --calibrate`, or "
            "delay_ns in the --distortion file."
        ]
