"""Where a radar's rays cross a thin shell. Vectors are Earth-fixed, on the last axis."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpupol.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from gpupol.errors import InputError, UsageError
from gpupol.geometry import wgs84
from gpupol.geometry.squint import squint_sine
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata

_NEWTON_STEPS = 3
"""The start is exact on a sphere, and each step gains at least two digits."""


class Crossing(NamedTuple):
    """For rays whose place on Earth is known."""

    points: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    """Degrees, like the latitude."""
    secant: np.ndarray
    """Of the zenith angle: slant TEC over vertical TEC."""

    @classmethod
    def on_ellipsoid(cls, ground: np.ndarray, look: np.ndarray, height: float) -> "Crossing":
        lat, lon, base = wgs84.geodetic(ground)
        rise = -EARTH_RADIUS * np.vecdot(look, wgs84.vertical(lat, lon))
        distance = np.sqrt(rise**2 + (height - base) * (2 * EARTH_RADIUS + height)) - rise
        for _ in range(_NEWTON_STEPS):
            points = ground - distance[..., None] * look
            lat, lon, found = wgs84.geodetic(points)
            secant = -1 / np.vecdot(look, wgs84.vertical(lat, lon))
            distance = distance + (height - found) * secant
        return cls(points, np.rad2deg(lat), np.rad2deg(lon), secant)


class SwathCrossing(NamedTuple):
    """For rays known only by their slant range, over a round Earth."""

    distance: np.ndarray
    """Metres along the ray from the ground to the shell."""
    zenith: np.ndarray
    """Degrees between the ray and the vertical there."""
    across: np.ndarray
    """Metres along the shell from beneath the satellite."""

    @classmethod
    def on_sphere(
        cls, ranges: np.ndarray | float, platform_height: float, height: np.ndarray | float
    ) -> "SwathCrossing":
        orbit, shell = EARTH_RADIUS + platform_height, EARTH_RADIUS + height
        cos_look = (ranges**2 + horizon_range(platform_height) ** 2) / (2 * orbit * ranges)
        look = np.arccos(np.minimum(cos_look, 1))
        zenith = np.arcsin(orbit * np.sin(look) / shell)
        from_satellite = orbit * np.cos(look) - shell * np.cos(zenith)
        return cls(ranges - from_satellite, np.rad2deg(zenith), shell * (zenith - look))


class Stripmap(NamedTuple):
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


def track_of(metadata: Metadata, shape: Pair) -> tuple[Stripmap, list[str]]:
    """The geometry that the attributes describe, and warnings about what had to be assumed."""
    purpose = "Following the rays to the ionosphere's height"
    metadata.require_radar_grid(purpose)
    needed = partial(metadata.needed, purpose=purpose)
    centroid, bandwidth = metadata.radar.doppler_centroid, metadata.radar.azimuth_bandwidth
    track = Stripmap(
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


def as_screen_height(height: float, platform_height: float) -> float:
    if height > platform_height:
        raise UsageError(
            f"--screen-height is in metres, and must not exceed the platform's "
            f"{platform_height:g}; got {height:g}."
        )
    return height


def horizon_range(platform_height: float) -> float:
    return math.sqrt(platform_height * (platform_height + 2 * EARTH_RADIUS))


def slant_range(look_angle: float, platform_height: float) -> float:
    """For a look of so many degrees from nadir."""
    orbit, look = EARTH_RADIUS + platform_height, math.radians(look_angle)
    nearest = orbit * math.sin(look)
    if nearest >= EARTH_RADIUS:
        raise UsageError(f"--look-angle {look_angle:g} passes above the horizon. Make it smaller.")
    return orbit * math.cos(look) - math.sqrt(EARTH_RADIUS**2 - nearest**2)
