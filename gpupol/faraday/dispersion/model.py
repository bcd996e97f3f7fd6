"""How the rotation varies over an image's spectrum, and the leakage that this causes.

A wave of frequency f, at a squint θ from the zero-Doppler look, is turned by

    Ω(f, θ) = (reference / f)² · (Ω + rate · (tan θ - tan θ_centroid))

where Ω is the angle that a single rotation removes. The field along the track sets `rate`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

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
"""Field along the track over B·k, which multiplies the angle's error. Judgements: above the first
a given TEC is better than the angle, and above the second a predicted one is too."""
_LEAST_ANGLE = 2.0
"""Errors by which the angle must exceed zero to give TEC. Removal then gains 6 dB or more."""
_HIGH_TEC = 100.0
"""Slant TECU of an equatorial afternoon, for judging whether an unknown TEC could matter."""
_MOST_TEC = 300.0
"""Slant TECU. An angle that implies more near the equator is taken for the radar's own bias."""
TOLERABLE_LEAKAGE_DB = -40.0
"""A judgement: 5 dB under the cross-talk that is allowed for by default."""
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


class KnownTec(NamedTuple):
    """What tells the slant TEC where the field is nearly across the line of sight."""

    given: float | None = None
    predicted: float | None = None
    angle_error: float | None = None
    """Degrees, if the angle was measured. With it the angle itself may serve."""


class LookTerm(NamedTuple):
    look: Look | None
    warnings: list[str]
    matters: bool = False
    """Whether the term is missing, and could leak more than is tolerable."""


class _NoTec(InputError):
    def __init__(self, matters: bool) -> None:
        super().__init__(
            "The field is nearly across the line of sight, so the angle does not tell how the "
            "rotation changes along the aperture, and leakage_db leaves that out. Give the TEC, "
            "with --slant-tec, --tec, --ionex or --iri."
        )
        self.matters = matters


def look_term(
    scene: xr.Dataset,
    metadata: Metadata,
    band: Band,
    angle: float,
    tec: KnownTec,
    *,
    required: bool,
) -> LookTerm:
    """There is none if the field is not known. Any other lack is an error if `required`."""
    steep = band.speed_ratio != 1 and abs(angle) * band.squint**2 > _STEEPEST_ON_AN_ORBIT
    warnings = [_TOO_STEEP.format(abs(math.degrees(band.squint)))] * steep
    try:
        look, track, *_ = central_field(metadata, Pair(*(scene.sizes[dim] for dim in GRID)))
        if look is None:
            return LookTerm(None, warnings)
        if track is None:
            raise InputError("It needs the field along the track too. Give --field-along-track.")
        azimuth = azimuth_band(scene, metadata)
        rate = _rate(Metadata(scene.attrs), metadata, band, angle, look, track, tec)
        if rate is None:
            high = Look(azimuth, _HIGH_TEC * degrees_per_tecu(track, band.frequency, 1))
            leakage = Dispersion(band, band.frequency, high).leakage_db(Surface.constant(angle))
            raise _NoTec(leakage > TOLERABLE_LEAKAGE_DB)
        return LookTerm(Look(azimuth, rate), warnings)
    except InputError as lack:
        if required:
            raise InputError(lack.message) from None
        left = f"The rotation's change along the aperture was not removed. {lack.message}"
        return LookTerm(None, [*warnings, left], isinstance(lack, _NoTec) and lack.matters)


def _rate(
    stored: Metadata,
    metadata: Metadata,
    band: Band,
    angle: float,
    look: float,
    track: float,
    known: KnownTec,
) -> float | None:
    """The angle gives it through the field's direction, unless B·k is small. Then it takes TEC.

    A TEC that is only `stored` may be the guess that `focus` was given, so it is the last resort.
    """
    if not track:
        return 0.0
    at_centroid = look + track * band.tangent
    ratio = track / at_centroid if at_centroid else math.inf
    if abs(ratio) <= (_RATIO_USABLE if known.given is None else _RATIO_PREFERRED):
        return angle * ratio
    per_tecu = float(degrees_per_tecu(track, band.frequency, metadata.radar.faraday_sign or 1))
    tec = known.predicted if known.given is None else known.given
    earlier, done_before = stored.geometry.slant_tec, "dispersion" in metadata.removed
    if tec is not None and abs(ratio) <= _RATIO_USABLE:
        return tec * per_tecu - metadata.removed.dispersion * ratio
    if known.given is not None or (tec is not None and not done_before):
        return ((tec or 0) - (earlier or 0) * done_before) * per_tecu
    measured = known.angle_error is not None and abs(angle) > _LEAST_ANGLE * known.angle_error
    if measured and abs(angle * ratio) < abs(_MOST_TEC * per_tecu):
        return angle * ratio
    return None if earlier is None or done_before else earlier * per_tecu
