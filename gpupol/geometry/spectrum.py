"""An image's spectrum: which radio frequency and which look direction each part of it holds."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from gpupol.errors import InputError
from gpupol.geometry.squint import squint_sine
from gpupol.options.values import Pair
from gpupol.scenes.channels import pixel_sampling
from gpupol.scenes.metadata import Metadata

_PURPOSE = "Working in the image's spectrum"
_STRAIGHT, _HIGHEST_SPEED_RATIO = 1.001, 1.2
"""Effective over ground speed is about 1.05 in low orbit. Outside these it is taken as 1."""
_HALOS_IN_A_TILE = 8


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

    @property
    def shear(self) -> float:
        """Cycles per sample by which the band slides over the whole aperture."""
        return 0.0 if self.azimuth is None else float(np.ptp(self.slide(self.azimuth.samples()[0])))

    def squared_frequency(self, cycles: np.ndarray, along: np.ndarray | None = None) -> np.ndarray:
        """Of the wave that has `along` Hz along the track, by default as at the centroid."""
        track = self.frequency * math.sin(self.squint) if along is None else along
        return self.across(cycles) ** 2 + track**2

    def across(self, cycles: np.ndarray | float) -> Any:
        """The wave's frequency resolved along range."""
        return self.frequency + self.range.scale * cycles

    def mean_frequency(self) -> float:
        """Where the rotation equals its mean over the band, which is what the estimators give."""
        cycles, shares = self.range.samples()
        return float(shares @ (1 / self.squared_frequency(cycles))) ** -0.5


def range_band(scene: xr.Dataset, metadata: Metadata) -> Band:
    """Raises `InputError` if the attributes do not give it."""
    metadata.require_radar_grid(_PURPOSE)
    frequency = metadata.needed("center_frequency", _PURPOSE)
    bandwidth = metadata.radar.range_bandwidth
    options = "--range-spacing" + (", and the band with --range-bandwidth" if not bandwidth else "")
    spacing = metadata.needed("range_spacing", _PURPOSE, options)
    rate = SPEED_OF_LIGHT / (2 * spacing)
    if rate > frequency:
        raise InputError(
            f"A range spacing of {spacing:g} m samples more than the radar frequency, "
            f"{frequency:g} Hz. Correct them with --range-spacing and --frequency."
        )
    width = _width(scene, "range", bandwidth, rate)
    ratio = _speed_ratio(metadata)
    squint = math.asin(math.sin(_squint(metadata, frequency)) / ratio)
    across = Axis(rate, frequency * (math.cos(squint) - 1) / rate, width)
    return Band(
        frequency, across, squint, ratio, _sheared_axis(scene, metadata) if squint else None
    )


def known_band(scene: xr.Dataset, metadata: Metadata) -> Band | None:
    try:
        return range_band(scene, metadata)
    except InputError:
        return None


def is_folded(scene: xr.Dataset, metadata: Metadata) -> bool:
    """Whether the scene was thinned in range, unless its band is known to fit all the same."""
    bandwidth, spacing = metadata.radar.range_bandwidth, metadata.radar.range_spacing
    fits = bandwidth and spacing and 2 * bandwidth * spacing <= SPEED_OF_LIGHT
    return abs(pixel_sampling(scene, "range")[1]) != 1 and not fits


def _sheared_axis(scene: xr.Dataset, metadata: Metadata) -> Axis | None:
    try:
        return azimuth_band(scene, metadata)
    except InputError:  # thinned, so that a line of the spectrum holds several Dopplers
        return None


def _speed_ratio(metadata: Metadata) -> float:
    """From what `focus` recorded, or else from the height of an orbit. A straight track has 1."""
    radar = metadata.radar
    effective, rate, spacing = radar.effective_velocity, radar.line_rate, radar.azimuth_spacing
    height, near = metadata.geometry.platform_height or 0, radar.near_range or 0
    if effective is not None and rate and spacing:
        ratio = effective / (rate * spacing)
    else:
        ratio = math.sqrt(1 + height / EARTH_RADIUS) if metadata.geometry.orbit is not None else 1
    if not _STRAIGHT < ratio < _HIGHEST_SPEED_RATIO:
        return 1.0
    # The effective speed falls with range, which lowers the band a little more.
    return ratio / math.hypot(1, ratio * near / (EARTH_RADIUS + height))


def azimuth_band(scene: xr.Dataset, metadata: Metadata) -> Axis:
    """Raises `InputError` if the attributes do not give it."""
    metadata.require_radar_grid(_PURPOSE)
    needed = partial(metadata.needed, purpose="The look-angle term")

    spacing, centroid = needed("azimuth_spacing"), needed("doppler_centroid")
    rate = needed("line_rate") if centroid else metadata.radar.line_rate
    bandwidth = metadata.radar.azimuth_bandwidth if rate else None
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


def _squint(metadata: Metadata, frequency: float) -> float:
    radar = metadata.radar
    centroid, rate, spacing = radar.doppler_centroid, radar.line_rate, radar.azimuth_spacing
    if not (centroid and rate and spacing):
        return 0.0
    return math.asin(squint_sine(centroid, rate * spacing, SPEED_OF_LIGHT / frequency))


def tile_with_halo(halo: Pair, stored: Pair, shape: Pair) -> Pair:
    """For a filter: about as large as the `stored` tile, but not so thin that it is mostly halo."""
    rows, cols = (max(_HALOS_IN_A_TILE * reach, 1) for reach in halo)
    if stored.azimuth < rows:
        return Pair(rows, max(stored.area // rows, cols))
    if stored.azimuth > 2 * _HALOS_IN_A_TILE * cols:
        return stored  # tall for refocusing, whose halo is a whole aperture
    cols = min(stored.range * math.ceil(cols / stored.range), shape.range)
    return Pair(max(stored.area // cols, rows), cols)
