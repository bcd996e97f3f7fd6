"""An image's spectrum: which radio frequency and which look direction each part of it holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from gpupol.errors import InputError, UsageError
from gpupol.options.values import as_number
from gpupol.scenes import metadata
from gpupol.scenes.channels import pixel_sampling

_PURPOSE = "Working in the image's spectrum"
_FIELD = ("field_along_look", "field_along_track")
_STEEPEST_SQUINT_DEG = 30
_STRAIGHT, _HIGHEST_SPEED_RATIO = 1.001, 1.2


@dataclass(frozen=True)
class Axis:
    """The band along one axis of the image, in cycles per pixel."""

    scale: float
    """Hz of radio frequency, resolved along this axis, for one cycle per pixel."""
    centre: float
    """Not wrapped: the axis runs half a cycle to either side of it."""
    width: float
    power: np.ndarray | None = field(default=None, compare=False)
    """As measured, in equal bins over the whole axis. By default flat over `width`."""

    def unwrapped(self, cycles: np.ndarray) -> np.ndarray:
        return self.centre + (cycles - self.centre + 0.5) % 1 - 0.5

    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Cycles across the band, and their shares of its power."""
        power, span = (np.ones(128), self.width) if self.power is None else (self.power, 1)
        cycles = self.centre + span * ((np.arange(power.size) + 0.5) / power.size - 0.5)
        return cycles, power / power.sum()


@dataclass(frozen=True)
class Band:
    """The range band. With squint it lies below zero, as only the wave's part along range shows."""

    frequency: float
    range: Axis
    squint: float
    """Radians, at the Doppler centroid."""
    speed_ratio: float = 1.0
    """The effective speed over the speed on the ground. It exceeds 1 on an orbit."""
    azimuth: Axis | None = None
    """Only under squint, which makes the range band slide with Doppler."""

    @property
    def tangent(self) -> float:
        """At the centroid: the antenna's distance from closest approach, over the range there."""
        return math.tan(self.squint) * self.speed_ratio

    def slide(self, down: np.ndarray) -> np.ndarray:
        """Cycles per sample by which the band moves, at these unwrapped cycles per line."""
        if self.azimuth is None:
            return np.zeros_like(down)
        along = self.azimuth.scale * (down - self.azimuth.centre) / self.speed_ratio
        return -math.tan(self.squint) * along / self.range.scale

    def squared_frequency(self, cycles: np.ndarray, along: np.ndarray | None = None) -> np.ndarray:
        """Of the wave that has `along` Hz along the track, by default as at the centroid."""
        track = self.frequency * math.sin(self.squint) if along is None else along
        return self.across(cycles) ** 2 + track**2

    def across(self, cycles: np.ndarray) -> np.ndarray:
        """The wave's frequency resolved along range."""
        return self.frequency + self.range.scale * cycles

    def mean_frequency(self) -> float:
        """Where the rotation equals its mean over the band, which is what the estimators give."""
        cycles, shares = self.range.samples()
        return float(shares @ (1 / self.squared_frequency(cycles))) ** -0.5


def range_band(scene: xr.Dataset, attrs: Mapping[str, Any]) -> Band:
    """Raises `InputError` if the attributes do not give it."""
    frequency = metadata.needed(attrs, "center_frequency", purpose=_PURPOSE, option="--frequency")
    bandwidth = metadata.number(attrs, "range_bandwidth")
    options = "--range-spacing" + (", and the band with --range-bandwidth" if not bandwidth else "")
    spacing = metadata.needed(attrs, "range_spacing", purpose=_PURPOSE, option=options)
    rate = SPEED_OF_LIGHT / (2 * spacing)
    if rate > frequency:
        raise InputError(
            f"A range spacing of {spacing:g} m samples more than the radar frequency, "
            f"{frequency:g} Hz. Correct them with --range-spacing and --frequency."
        )
    width = _width(scene, "range", bandwidth, rate)
    ratio = _speed_ratio(attrs)
    squint = math.asin(math.sin(_squint(attrs, frequency)) / ratio)
    across = Axis(rate, frequency * (math.cos(squint) - 1) / rate, width)
    return Band(frequency, across, squint, ratio, _sheared_axis(scene, attrs) if squint else None)


def _sheared_axis(scene: xr.Dataset, attrs: Mapping[str, Any]) -> Axis | None:
    try:
        return azimuth_band(scene, attrs)
    except InputError:  # thinned, so that a line of the spectrum holds several Dopplers
        return None


def _speed_ratio(attrs: Mapping[str, Any]) -> float:
    """From what `focus` recorded, or else from the height of an orbit. A straight track has 1."""
    record, rate, spacing = attrs.get("focusing"), *_known(attrs, "line_rate", "azimuth_spacing")
    effective = record.get("effective_velocity") if isinstance(record, Mapping) else None
    height, near = (value or 0 for value in _known(attrs, "platform_height", "near_range"))
    if isinstance(effective, float) and rate and spacing:
        ratio = effective / (rate * spacing)
    else:
        ratio = math.sqrt(1 + height / EARTH_RADIUS) if attrs.get("orbit") is not None else 1
    if not _STRAIGHT < ratio < _HIGHEST_SPEED_RATIO:
        return 1.0
    # The effective speed falls with range, which lowers the band a little more.
    return ratio / math.hypot(1, ratio * near / (EARTH_RADIUS + height))


def _known(attrs: Mapping[str, Any], *names: str) -> list[float | None]:
    return [metadata.number(attrs, name) for name in names]


def azimuth_band(scene: xr.Dataset, attrs: Mapping[str, Any]) -> Axis:
    """Raises `InputError` if the attributes do not give it."""

    def needed(name: str) -> float:
        return metadata.needed(attrs, name, purpose="The look-angle term", option=option_for(name))

    spacing, centroid = needed("azimuth_spacing"), needed("doppler_centroid")
    rate = needed("line_rate") if centroid else metadata.number(attrs, "line_rate")
    bandwidth = metadata.number(attrs, "azimuth_bandwidth") if rate else None
    width = _width(scene, "azimuth", bandwidth, rate or 1)
    return Axis(SPEED_OF_LIGHT / (2 * spacing), centroid / (rate or 1), width)


def _width(scene: xr.Dataset, dim: str, bandwidth: float | None, rate: float) -> float:
    """A band that is unknown, or a placeholder above the sample rate, fills the axis."""
    if bandwidth is not None and bandwidth <= rate:
        return bandwidth / rate
    if pixel_sampling(scene, dim)[1] != 1:
        raise InputError(
            f"The scene was thinned in {dim}, which folds its spectrum over. Use every pixel."
        )
    return 1.0


def _squint(attrs: Mapping[str, Any], frequency: float) -> float:
    centroid, rate, spacing = _known(attrs, "doppler_centroid", "line_rate", "azimuth_spacing")
    if not (centroid and rate and spacing):
        return 0.0
    sine = SPEED_OF_LIGHT * centroid / (2 * rate * spacing * frequency)
    if abs(sine) > math.sin(math.radians(_STEEPEST_SQUINT_DEG)):
        raise InputError(
            f"A Doppler centroid of {centroid:g} Hz is a squint of over {_STEEPEST_SQUINT_DEG}°. "
            "Check --doppler-centroid, --line-rate and --azimuth-spacing."
        )
    return math.asin(sine)


def with_radar(attrs: Mapping[str, Any], **given: float | None) -> dict[str, Any]:
    """The attributes, with the options of the same names in place of the scene's own."""
    attrs = dict(attrs)
    for name, value in given.items():
        if value is not None:
            unit, low, high = metadata.NUMERIC[name]
            attrs[name] = as_number(value, f"{option_for(name)} ({unit})", low=low, high=high)
    if any(given.get(name) is not None for name in _FIELD):
        _check_field(*_known(attrs, *_FIELD))
    return attrs


def _check_field(look: float | None, track: float | None) -> None:
    if 0 < math.hypot(look or 0, track or 0) < 1:
        raise UsageError(
            "--field-along-look and --field-along-track are in nT. The Earth's field is 20000 to "
            "60000."
        )
    if look is None:
        raise UsageError("--field-along-track needs --field-along-look too.")


def option_for(attribute: str) -> str:
    return "--" + attribute.removeprefix("center_").replace("_", "-")
