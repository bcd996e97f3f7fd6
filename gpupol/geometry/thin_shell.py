"""Where a radar's rays cross a thin shell. Vectors are Earth-fixed, on the last axis."""

import math
from typing import NamedTuple

import numpy as np

from gpupol.constants import EARTH_RADIUS
from gpupol.errors import UsageError
from gpupol.geometry import wgs84
from gpupol.options.values import as_number

LOWEST_SCREEN = 50e3
"""Metres: the bottom of the D region, below which there are no free electrons."""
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


def as_screen_height(height: object, platform_height: float) -> float:
    metres = as_number(height, "--screen-height")
    if not LOWEST_SCREEN <= metres <= platform_height:
        raise UsageError(
            f"--screen-height is in metres, from {LOWEST_SCREEN:g} up to the platform's "
            f"{platform_height:g}, like 350e3; got {metres:g}."
        )
    return metres


def horizon_range(platform_height: float) -> float:
    return math.sqrt(platform_height * (platform_height + 2 * EARTH_RADIUS))


def slant_range(look_angle: float, platform_height: float) -> float:
    """For a look of so many degrees from nadir."""
    orbit, look = EARTH_RADIUS + platform_height, math.radians(look_angle)
    nearest = orbit * math.sin(look)
    if nearest >= EARTH_RADIUS:
        raise UsageError(f"--look-angle {look_angle:g} passes above the horizon. Make it smaller.")
    return orbit * math.cos(look) - math.sqrt(EARTH_RADIUS**2 - nearest**2)
