"""Where a side-looking radar's rays cross the screen, over a round Earth."""

import math
from typing import NamedTuple

import numpy as np

from gpupol.constants import EARTH_RADIUS
from gpupol.errors import UsageError
from gpupol.options.values import as_number

LOWEST_SCREEN = 50e3


class Crossing(NamedTuple):
    distance: np.ndarray
    """Metres along the ray from the ground to the screen."""
    zenith: np.ndarray
    """Degrees between the ray and the vertical there."""
    across: np.ndarray
    """Metres along the screen from beneath the satellite."""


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


def crossing(
    ranges: np.ndarray | float, platform_height: float, height: np.ndarray | float
) -> Crossing:
    """Of rays that meet the ground at these slant ranges."""
    orbit, shell = EARTH_RADIUS + platform_height, EARTH_RADIUS + height
    cos_look = (ranges**2 + horizon_range(platform_height) ** 2) / (2 * orbit * ranges)
    look = np.arccos(np.minimum(cos_look, 1))
    zenith = np.arcsin(orbit * np.sin(look) / shell)
    from_satellite = orbit * np.cos(look) - shell * np.cos(zenith)
    return Crossing(ranges - from_satellite, np.rad2deg(zenith), shell * (zenith - look))
