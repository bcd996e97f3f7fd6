"""How a scene looks through a screen: which point of it each pixel's rays cross."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpupol.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from gpupol.errors import InputError
from gpupol.geometry.squint import squint_sine
from gpupol.geometry.thin_shell import SwathCrossing, horizon_range
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata


class Track(NamedTuple):
    """A stripmap scene's geometry. Doppler is in cycles per line."""

    shape: Pair
    frequency: float
    near_range: float
    range_spacing: float
    azimuth_spacing: float
    platform_height: float
    centroid: float
    band: float
    curved: bool
    """Whether the track bends round the Earth, which it does for a scene that has an orbit."""

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.frequency

    def ranges(self, cols: np.ndarray | float) -> Any:
        return self.near_range + cols * self.range_spacing

    def stretch(self, height: np.ndarray | float) -> Any:
        """Metres along the screen for each metre along the ground."""
        return 1 + height / EARTH_RADIUS * self.curved

    def reach(self, cols: np.ndarray | float, height: np.ndarray | float) -> Any:
        """The distance along the ray to the screen, in lines of the screen."""
        distance = SwathCrossing.on_sphere(self.ranges(cols), self.platform_height, height).distance
        return distance / (self.azimuth_spacing * self.stretch(height))

    def squint(self, doppler: np.ndarray | float) -> Any:
        """Radians ahead of broadside."""
        return np.arcsin(squint_sine(doppler, self.azimuth_spacing, self.wavelength))

    def lead(self, doppler: np.ndarray | float) -> Any:
        """Lines from a pixel to where its ray at this Doppler crosses, for each line of `reach`."""
        return -np.tan(self.squint(doppler))


def track_of(metadata: Metadata, shape: Pair) -> tuple[Track, list[str]]:
    """The geometry that the attributes describe, and warnings about what had to be assumed."""

    needed = partial(metadata.needed, purpose="Refocusing to a screen")
    centroid, bandwidth = metadata.radar.doppler_centroid, metadata.radar.azimuth_bandwidth
    track = Track(
        shape,
        needed("center_frequency"),
        needed("near_range"),
        needed("range_spacing"),
        needed("azimuth_spacing"),
        needed("platform_height"),
        centroid / needed("line_rate") if centroid else 0.0,
        min(bandwidth / needed("line_rate"), 1.0) if bandwidth else 1.0,
        curved=metadata.geometry.orbit is not None,
    )
    far_range, height = track.ranges(shape.range), track.platform_height
    if not height <= track.near_range < far_range <= horizon_range(height):
        raise InputError(
            f"Slant ranges of {track.near_range:g} to {far_range:g} m do not meet the ground from "
            f"a height of {height:g} m. Correct --near-range, --range-spacing or --platform-height."
        )
    track.squint(abs(track.centroid) + 0.5)  # refuses a band that reaches too far from broadside
    assumed = "The scene has no doppler_centroid, so it is taken as 0. --doppler-centroid sets it."
    return track, [assumed] if centroid is None else []


_MOST_APERTURE_LINES = 1 << 18
_GUARD = 4
"""Fresnel lengths added at each end of the aperture, for the defocusing filter's tails."""


@dataclass(frozen=True)
class Layer:
    """A screen's place in a scene.

    Its grid is the scene's own: line n lies where the rays of line n cross at zero Doppler, and
    column n where those of column n do. Line n's rays cross from line n + `low` to n + `high`.
    """

    track: Track
    height: float
    low: int
    high: int

    @classmethod
    def at(cls, track: Track, height: float) -> "Layer":
        reach = track.reach(np.array([0, track.shape.range - 1]), height)
        ends = np.outer(reach, track.lead(track.centroid + np.array([-0.5, 0.5])))
        guard = _GUARD * math.sqrt(np.ptp(ends)) + 1
        layer = cls(track, height, math.floor(ends.min() - guard), math.ceil(ends.max() + guard))
        if layer.aperture > _MOST_APERTURE_LINES:
            raise InputError(
                f"The aperture spans {layer.aperture} lines at the screen, and the limit is "
                f"{_MOST_APERTURE_LINES}. Check --azimuth-spacing and --near-range."
            )
        return layer

    @property
    def aperture(self) -> int:
        return self.high - self.low

    @property
    def lines(self) -> range:
        """All that the scene sees."""
        return range(self.low, self.track.shape.azimuth + self.high)

    @property
    def line_spacing(self) -> float:
        return self.track.azimuth_spacing * self.track.stretch(self.height)

    @property
    def column_spacing(self) -> float:
        """Metres across the screen between columns, on average."""
        columns = self.track.shape.range
        return float(np.ptp(self.across(np.array([0, columns]))) / columns)

    @property
    def zenith(self) -> float:
        """At mid-swath, in degrees."""
        middle = self.track.ranges((self.track.shape.range - 1) / 2)
        return float(
            SwathCrossing.on_sphere(middle, self.track.platform_height, self.height).zenith
        )

    def across(self, cols: np.ndarray) -> np.ndarray:
        return SwathCrossing.on_sphere(
            self.track.ranges(cols), self.track.platform_height, self.height
        ).across
