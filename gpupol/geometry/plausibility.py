"""One check of every product's geometry, which catches a number read in the wrong unit."""

from collections.abc import Iterator

import numpy as np

from gpupol.errors import InputError
from gpupol.geometry import wgs84
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata

# Judgements, all loose: a wrong unit is out by a factor of 2 (one-way for two-way time) or more.
_HEIGHTS = (0.0, 4e7)
"""Metres: from the ground to beyond a geostationary orbit."""
_STEEPEST_INCIDENCE = 80.0
"""Degrees. Spaceborne radars stop near 60°, and airborne ones near 70°."""
_SLACK = 1.5
"""The most by which two speeds that should be equal may differ."""
_FASTEST = 8000.0
"""m/s: the speed of the lowest orbit."""


def doubts(metadata: Metadata, shape: Pair) -> list[str]:
    """A warning for each part of the geometry that contradicts the rest."""
    with np.errstate(all="ignore"):
        try:
            faults = list(_faults(metadata, shape))
        except InputError as fault:
            faults = [fault.message.removeprefix("The scene's ").rstrip(".")]
        except OverflowError:
            faults = ["times are out of range"]
    return [
        f"The product's geometry is not plausible: its {fault}. A value may be in the wrong unit, "
        "so do not trust TEC, dispersion or locations until that attribute is corrected."
        for fault in faults
    ]


def _faults(metadata: Metadata, shape: Pair) -> Iterator[str]:
    radar, ground_speed = metadata.radar, None
    if metadata.geometry.orbit is not None and (fault := _orbit_fault(metadata)):
        yield fault
    elif seen := wgs84.sight(metadata, [0, shape.azimuth], [0, shape.range - 1]):
        up = wgs84.vertical(*wgs84.geodetic(seen.ground)[:2])
        cosine = np.vecdot(wgs84.unit(seen.antenna - seen.ground), up).min()
        if not (incidence := np.rad2deg(np.arccos(cosine))) < _STEEPEST_INCIDENCE:
            yield f"ranges give an incidence angle of {incidence:.0f}°"
        if radar.line_rate:
            length = np.linalg.norm(np.diff(seen.ground, axis=0), axis=-1).mean()
            ground_speed = length / shape.azimuth * radar.line_rate
    if radar.azimuth_spacing and radar.line_rate:
        speed = radar.azimuth_spacing * radar.line_rate
        if not (_agree(speed, ground_speed) if ground_speed else speed < _SLACK * _FASTEST):
            yield f"azimuth_spacing and line_rate give a speed over the ground of {speed:.3g} m/s"


def _orbit_fault(metadata: Metadata) -> str | None:
    orbit = metadata.geometry.orbit or {}
    try:
        time, position, velocity = (
            np.array(orbit[name], float) for name in ("time", "position", "velocity")
        )
        height = np.median(wgs84.geodetic(position)[2])
        moved = np.median(np.linalg.norm(np.diff(position, axis=0), axis=-1) / np.diff(time))
        stated = np.median(np.linalg.norm(velocity, axis=-1))
    except (KeyError, TypeError, ValueError):
        return "orbit is not a table of state vectors"
    if not _HEIGHTS[0] < height < _HEIGHTS[1]:
        return f"orbit is at a height of {height / 1e3:.0f} km"
    if not _agree(moved, stated):
        return f"orbit's positions move at {moved:.3g} m/s, but its velocities are {stated:.3g} m/s"
    return None


def _agree(one: float, other: float) -> bool:
    return bool(one / _SLACK < other < one * _SLACK)
