"""How the rotation varies over an image's spectrum, and the leakage that this causes.

A wave of frequency f, at a squint θ from the zero-Doppler look, is turned by

    Ω(f, θ) = (reference / f)² · (Ω + rate · (tan θ - tan θ_centroid))

where Ω is the angle that a single rotation removes. The field along the track sets `rate`.
"""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpupol.errors import InputError
from gpupol.geometry.spectrum import Axis, Band, azimuth_band
from gpupol.geometry.surface import Surface
from gpupol.ionosphere.field import central_field, degrees_per_tecu
from gpupol.options.values import Pair
from gpupol.scenes.channels import GRID
from gpupol.scenes.metadata import Metadata

_RATIO_PREFERRED, _RATIO_USABLE = 2, 10
"""Field along the track over field along the look. The larger, the less the angle tells of it."""
_STEEPEST_ON_AN_ORBIT = 10.0
"""Degrees of rotation times squared radians of squint. Here the orbit's bend leaves -40 dB."""
_TOO_STEEP = (
    "At {:.0f}° of squint the orbit bends too much for the image's spectrum to give each ray, so "
    "over -40 dB may still leak. `focus --method pmf` on the echoes has no such limit."
)


@dataclass(frozen=True)
class Look:
    azimuth: Axis
    rate: float
    """Degrees of rotation for a unit of tan θ."""


@dataclass(frozen=True)
class Dispersion:
    band: Band
    reference: float
    """Hz at which the angle is Ω."""
    look: Look | None = None

    @classmethod
    def about_the_mean(cls, band: Band, look: Look | None) -> "Dispersion":
        """For an Ω that was measured, and is therefore the mean over the spectrum."""
        width = look.azimuth.scale * look.azimuth.width / band.speed_ratio if look else 0
        spread = width**2 / 12
        return cls(band, math.sqrt(band.mean_frequency() ** 2 + spread), look)

    def residual(self, angle: float, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Ω(f, θ) - Ω in degrees, at unwrapped cycles per line and per sample."""
        band, across = self.band, np.atleast_2d(across)
        if self.look is None:
            return angle * (self.reference**2 / band.squared_frequency(across) - 1)
        along = self.look.azimuth.scale * down[:, None]
        turned = self.look.rate * (along / band.across(across) - band.tangent)
        scale = self.reference**2 / band.squared_frequency(across, along / band.speed_ratio)
        return scale * (angle + turned) - angle

    def leakage_db(self, angle: Surface) -> float:
        """A trihedral's VH energy over its HH energy after a single rotation, where it is worst."""
        down, down_shares = self.look.azimuth.samples() if self.look else (np.zeros(1), np.ones(1))
        across, across_shares = self.band.range.samples()
        across = across + (self.band.slide(down)[:, None] if self.look else 0)
        ends = angle.degrees.min(), angle.degrees.max()
        leaked = np.sin(2 * np.deg2rad([self.residual(end, down, across) for end in ends])) ** 2
        share = float(np.clip((down_shares @ leaked @ across_shares).max(), 1e-20, 1 - 1e-15))
        return 10 * math.log10(share / (1 - share))


def look_term(
    scene: xr.Dataset,
    metadata: Metadata,
    band: Band,
    angle: float,
    *,
    required: bool,
    tec_given: bool,
) -> tuple[Look | None, list[str]]:
    """None if the field is not known. Any other lack is an error if `required`, or a warning."""
    steep = band.speed_ratio != 1 and abs(angle) * band.squint**2 > _STEEPEST_ON_AN_ORBIT
    warnings = [_TOO_STEEP.format(abs(math.degrees(band.squint)))] * steep
    try:
        look, track, *_ = central_field(metadata, Pair(*(scene.sizes[dim] for dim in GRID)))
        if look is None:
            return None, warnings
        if track is None:
            raise InputError("It needs the field along the track too. Give --field-along-track.")
        azimuth = azimuth_band(scene, metadata)
        return Look(
            azimuth, _rate(Metadata(scene.attrs), metadata, band, angle, look, track, tec_given)
        ), warnings
    except InputError as lack:
        if required:
            raise
        return None, [
            *warnings,
            f"The rotation's change with the look angle was not removed. {lack.message}",
        ]


def _rate(
    stored: Metadata,
    metadata: Metadata,
    band: Band,
    angle: float,
    look: float,
    track: float,
    tec_given: bool,
) -> float:
    """The angle gives it through the field's direction, unless the field is across the look.

    A TEC that is only `stored` may be the guess that `focus` was given, so it is the last resort.
    """
    if not track:
        return 0.0
    at_centroid = look + track * band.tangent
    ratio = track / at_centroid if at_centroid else math.inf
    tec, earlier = metadata.geometry.slant_tec, stored.geometry.slant_tec
    if abs(ratio) <= (_RATIO_PREFERRED if tec_given else _RATIO_USABLE):
        return angle * ratio
    done_before = "dispersion" in metadata.removed
    if tec is None or (done_before and not tec_given):
        raise InputError(
            "The field is nearly across the look, so the angle does not tell how the rotation "
            "changes along the aperture. Give --slant-tec."
        )
    per_tecu = float(degrees_per_tecu(track, band.frequency, metadata.radar.faraday_sign or 1))
    if abs(ratio) <= _RATIO_USABLE:
        return tec * per_tecu - metadata.removed.dispersion * ratio
    return (tec - (earlier or 0) * done_before) * per_tecu
