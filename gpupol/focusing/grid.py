"""The image's zero-Doppler grid: where each pixel lies, and when the beam saw it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from gpupol.engine import Window
from gpupol.errors import InputError
from gpupol.focusing.track import Track
from gpupol.geometry.wgs84 import geodetic, unit, zero_doppler_ground
from gpupol.ops.echoes.backproject import PATCH
from gpupol.options.values import Pair

STEEPEST_LOOK = 45.0
"""Degrees from broadside that the Doppler band may reach. A judgement: no more was tested."""
_NEWTON_STEPS, _SETTLED_SECONDS = 20, 1e-6
_NADIR_MARGIN = 1.0002
"""Over the altitude. A judgement, since ground range changes without bound at the nadir."""
_MAP_NODES = Pair(17, 9)


class Band(NamedTuple):
    """Hz at the carrier. Doppler is positive ahead of the antenna, and is not wrapped."""

    centroid: float
    width: float

    @property
    def edges(self) -> tuple[float, float]:
        return self.centroid - self.width / 2, self.centroid + self.width / 2


@dataclass(frozen=True)
class View:
    """A side-looking radar over level ground, `height` above the ellipsoid or above z = 0."""

    track: Track
    frame: str
    side: str
    height: float
    wavelength: float

    def altitude(self, time: ArrayLike) -> np.ndarray:
        """Of the antenna, above the ellipsoid or z = 0."""
        antenna = self.track.position(time)
        return antenna[..., 2] if self.frame == "local" else geodetic(antenna)[2]

    def ground(self, time: ArrayLike, closest_range: ArrayLike) -> np.ndarray:
        """The points at zero Doppler at these times and ranges. NaN where there is none."""
        antenna, velocity, _ = self.track.state(time)
        if self.frame == "ecef":
            return zero_doppler_ground(antenna, velocity, closest_range, self.side, self.height)
        across = unit(np.cross(velocity, [0, 0, 1]))
        down = np.cross(unit(velocity), across)
        drop = (self.height - antenna[..., 2]) / down[..., 2]
        with np.errstate(invalid="ignore"):
            reach = np.sqrt(np.square(closest_range) - drop**2) * (-1 if self.side == "left" else 1)
        return antenna + drop[..., None] * down + reach[..., None] * across

    def range_history(self, time: ArrayLike, ground: np.ndarray) -> tuple[np.ndarray, ...]:
        """The range to these points, the speed at which it shrinks, and its second derivative."""
        antenna, velocity, acceleration = self.track.state(time)
        ray = ground - antenna
        distance = np.sqrt(np.vecdot(ray, ray))
        closing = np.vecdot(velocity, ray) / distance
        square = np.abs(np.vecdot(velocity, velocity) - np.vecdot(acceleration, ray))
        return distance, closing, (square - closing**2) / distance

    def doppler(self, time: ArrayLike, ground: np.ndarray) -> np.ndarray:
        return 2 * self.range_history(time, ground)[1] / self.wavelength

    def time_at(self, doppler: ArrayLike, ground: np.ndarray, closest: ArrayLike) -> np.ndarray:
        """When these points have that Doppler, given the times of their closest approach."""
        time = np.broadcast_to(closest, ground.shape[:-1]).astype(float)
        for _ in range(_NEWTON_STEPS):
            _, closing, curvature = self.range_history(time, ground)
            step = (closing - np.asarray(doppler) * self.wavelength / 2) / curvature
            time = time + step
            if np.abs(step).max() < _SETTLED_SECONDS:
                return time
        raise InputError(
            f"The ground never has a Doppler of {np.abs(doppler).max():g} Hz from this track. "
            "Check the positions, the Doppler centroid and the azimuth bandwidth."
        )

    def effective_speed(self, time: ArrayLike, ground: np.ndarray) -> np.ndarray:
        """That of the straight track from which the range to `ground` would curve as it does."""
        distance, closing, curvature = self.range_history(time, ground)
        return np.sqrt(distance * curvature + closing**2)


@dataclass(frozen=True)
class Grid:
    """One line for each pulse and one pixel for each sample, moved by whole lines and samples."""

    view: View
    band: Band
    shape: Pair
    first_pulse: float
    """Its time."""
    interval: float
    echo_near_range: float
    spacing: float
    shift: Pair
    """Line n is at the time of pulse n + shift, and pixel n at the range of sample n + shift."""
    beyond_nadir: Window
    """The part that reaches the ground."""

    @classmethod
    def under_beam(
        cls, view: View, band: Band, time: np.ndarray, near_range: float, spacing: float, width: int
    ) -> "Grid":
        """For pulses at `time` of `width` samples: the ground that the beam's centre swept."""
        shape, middle = Pair(time.size, width), (time[0] + time[-1]) / 2
        interval = float(time[-1] - time[0]) / (time.size - 1)
        check_band(view, band, middle)
        lead, shortfall = _squint(
            view, band.centroid, middle, near_range + spacing * (width - 1) / 2
        )
        shift = Pair(round(lead / interval), -round(shortfall / spacing))

        # Whole patches are worked on, so they too must be on the ground.
        margin = PATCH.azimuth * interval
        times = np.linspace(time[0], time[-1] + margin, 17) + lead
        nadir = _NADIR_MARGIN * (view.altitude(times).max() - view.height)
        first = max(math.ceil(((nadir - near_range) / spacing - shift.range) / PATCH.range), 0)
        seen = Window(0, shape.azimuth, min(first * PATCH.range, width), width)
        grid = cls(view, band, shape, float(time[0]), interval, near_range, spacing, shift, seen)
        ends = grid.range_of(np.array([seen.left, width + PATCH.range]))
        if seen.left >= width - 1 or not np.isfinite(view.ground(times[:, None], ends)).all():
            raise _no_ground(view, middle, float(grid.range_of(width - 1)))
        return grid

    def time_of(self, line: ArrayLike) -> np.ndarray:
        return self.first_pulse + (np.asarray(line) + self.shift.azimuth) * self.interval

    def range_of(self, sample: ArrayLike) -> np.ndarray:
        return self.echo_near_range + (np.asarray(sample) + self.shift.range) * self.spacing

    @property
    def mid_swath(self) -> float:
        """The range of closest approach halfway across the grid."""
        return float(self.range_of((self.shape.range - 1) / 2))

    def in_intervals(self, time: np.ndarray) -> np.ndarray:
        return (time - self.first_pulse) / self.interval

    def ground(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        return self.view.ground(self.time_of(line), self.range_of(sample))

    def time_at(self, doppler: ArrayLike, ground: np.ndarray, line: ArrayLike) -> np.ndarray:
        return self.view.time_at(doppler, ground, self.time_of(line))

    def beam_centre(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """Where the antenna is when these pixels have the Doppler centroid."""
        time = self.time_at(self.band.centroid, self.ground(line, sample), line)
        return self.view.track.position(time)


class GridMap(NamedTuple):
    """Values on nodes that span the full grid, bilinear between them."""

    lines: np.ndarray
    samples: np.ndarray
    values: np.ndarray

    @classmethod
    def uniform(cls, grid: Grid, value: ArrayLike) -> "GridMap":
        seen = grid.beyond_nadir
        lines = np.linspace(0, seen.bottom - 1, _MAP_NODES.azimuth)
        samples = np.linspace(seen.left, seen.right - 1, _MAP_NODES.range)
        return cls(lines, samples, np.full((*_MAP_NODES, *np.shape(value)), value, float))

    def at(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        linear = RegularGridInterpolator(self[:2], self.values, bounds_error=False, fill_value=None)
        return linear((line, sample))


def middle_of(window: Window) -> tuple[float, float]:
    return (window.top + window.bottom - 1) / 2, (window.left + window.right - 1) / 2


def check_band(view: View, band: Band, time: float) -> None:
    speed = np.linalg.norm(view.track.velocity(time))
    limit = 2 * speed * math.sin(math.radians(STEEPEST_LOOK)) / view.wavelength
    if max(map(abs, band.edges)) > limit:
        raise InputError(
            f"The Doppler band, {band.edges[0]:g} to {band.edges[1]:g} Hz, goes beyond the limit "
            f"of ±{limit:g} Hz, which is {STEEPEST_LOOK:g}° from broadside at {speed:g} m/s. "
            "Check the Doppler centroid, the azimuth bandwidth and the units of `position`."
        )


def _squint(view: View, centroid: float, time: float, distance: float) -> tuple[float, float]:
    """For the beam's centre at `distance`: seconds to closest approach, and metres nearer then."""
    lead = shortfall = 0.0
    for _ in range(_NEWTON_STEPS if centroid else 0):
        ground = view.ground(time + lead, distance - shortfall)
        if not np.isfinite(ground).all():
            raise _no_ground(view, time, distance - shortfall)
        seen = view.time_at(centroid, ground, time + lead)
        lead += time - float(seen)
        shortfall += float(np.linalg.norm(ground - view.track.position(seen))) - distance
    return lead, shortfall


def _no_ground(view: View, time: float, distance: float) -> InputError:
    return InputError(
        f"There is no ground at a range of {distance:.0f} m from an antenna "
        f"{view.altitude(time) - view.height:.0f} m above it, in the {view.frame} frame. "
        "Check near_range, `position`, `frame` and --ground-height."
    )
