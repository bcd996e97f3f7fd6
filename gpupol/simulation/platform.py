"""Where a simulated antenna flies, and where its beam points."""

import math
from dataclasses import dataclass

import numpy as np

from gpupol.constants import EARTH_RADIUS
from gpupol.errors import UsageError
from gpupol.focusing.compression import Pulse
from gpupol.focusing.grid import Band, Grid, View, check_band
from gpupol.focusing.track import Track
from gpupol.geometry.wgs84 import from_geodetic
from gpupol.options.values import Pair, as_number

_GRAVITY = 3.986004418e14
"""GM of the Earth, m³/s² (WGS 84)."""
_SPIN = 7.292115e-5
"""Radians a second (WGS 84)."""


@dataclass(frozen=True)
class Straight:
    """Along x over the ground z = 0, at the speed of an orbit of that height."""

    height: float
    frame = "local"

    def state(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        velocity = np.array([math.sqrt(_GRAVITY / (EARTH_RADIUS + self.height)), 0, 0])
        position = np.outer(time, velocity) + np.array([0, 0, self.height])
        return position, np.broadcast_to(velocity, position.shape).copy()

    def slant_range(self, look_angle: float) -> float:
        return self.height / math.cos(math.radians(look_angle))


@dataclass(frozen=True)
class Circular:
    """A circular orbit over the turning Earth, above `lat` and `lon` at time 0."""

    height: float
    lat: float
    lon: float
    heading: float
    frame = "ecef"

    def _start(self) -> np.ndarray:
        return from_geodetic(math.radians(self.lat), math.radians(self.lon), self.height)

    def state(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, heading, lon = self._start(), math.radians(self.heading), math.radians(self.lon)
        radius = np.linalg.norm(start)
        east = np.array([-math.sin(lon), math.cos(lon), 0])
        north = np.cross(start / radius, east)
        ahead = radius * (math.cos(heading) * north + math.sin(heading) * east)
        rate = math.sqrt(_GRAVITY / radius**3)
        cos, sin = np.cos(rate * time)[:, None], np.sin(rate * time)[:, None]
        position = cos * start + sin * ahead
        velocity = rate * (cos * ahead - sin * start) - np.cross([0, 0, _SPIN], position)
        return _turned(position, -_SPIN * time), _turned(velocity, -_SPIN * time)

    def slant_range(self, look_angle: float) -> float:
        """To the sphere through the ground below. NaN beyond the horizon."""
        radius, angle = float(np.linalg.norm(self._start())), math.radians(look_angle)
        square = (radius - self.height) ** 2 - (radius * math.sin(angle)) ** 2
        return radius * math.cos(angle) - math.sqrt(square) if square > 0 else math.nan


def _turned(vectors: np.ndarray, radians: np.ndarray) -> np.ndarray:
    level = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * radians)
    return np.column_stack([level.real, level.imag, vectors[:, 2]])


_FITTED_SECONDS = 150
_MARGIN = 32
"""Pulses and samples beyond the outermost echo."""


@dataclass(frozen=True)
class Beam:
    """It passes closest to `centre` at time 0."""

    view: View
    pulse: Pulse
    band: Band
    closest_range: float
    centre: np.ndarray

    @classmethod
    def aimed(
        cls,
        flight: Straight | Circular,
        pulse: Pulse,
        side: str,
        look_angle: float,
        aperture: float,
        centroid: float,
    ) -> "Beam":
        times = np.linspace(-_FITTED_SECONDS, _FITTED_SECONDS, 101)
        track = Track.fitted(times, flight.state(times)[0], flight.frame)
        view = View(track, flight.frame, side, 0.0, pulse.wavelength)
        closest = flight.slant_range(look_angle)
        centre = view.ground(0.0, closest)
        if not np.isfinite(centre).all():
            raise UsageError(f"--look-angle {look_angle:g} is beyond the horizon. Lower it.")

        check_band(view, Band(centroid, 0), 0.0)
        aperture = as_number(aperture, "--aperture", low=1, high=closest)
        seconds = aperture / np.linalg.norm(track.velocity(0.0))
        ends = view.time_at(centroid, centre, 0.0) + seconds * np.array([-0.5, 0.5])
        band = Band(centroid, float(np.ptp(view.doppler(ends, centre))))
        check_band(view, band, 0.0)
        return cls(view, pulse, band, closest, centre)

    def _lit(self) -> np.ndarray:
        """When the centre enters the beam, is in its middle, and leaves."""
        low, high = self.band.edges
        dopplers = high, self.band.centroid, low
        return np.array([self.view.time_at(doppler, self.centre, 0.0) for doppler in dopplers])

    def _migration(self) -> np.ndarray:
        """The centre's range at those three times, in samples past its closest."""
        ranges = np.linalg.norm(self.centre - self.view.track.position(self._lit()), axis=1)
        return (ranges - self.closest_range) / self.pulse.spacing

    def pulses(self, interval: float) -> float:
        """In one aperture."""
        return float(np.ptp(self._lit())) / interval

    def shape_for(self, offsets: np.ndarray, interval: float, delay: float) -> Pair:
        """Enough for the whole echoes of scatterers so many pixels from the centre.

        The ionosphere delays them by `delay` metres.
        """
        lines, samples = np.abs(offsets).max(axis=0)
        lit, migration = self._lit() / interval, self._migration()
        # Farther scatterers are lit for longer, and under squint earlier or later.
        stretch = samples * self.pulse.spacing / self.closest_range
        pulses = lines + np.abs(lit - lit[1]).max() + stretch * np.abs(lit).max()
        walk = np.abs(migration - migration[1]).max() + stretch * migration.max()
        halves = pulses, samples + walk + delay / self.pulse.spacing + self.pulse.samples / 2
        return Pair(*(2 * (math.ceil(half) + _MARGIN) for half in halves))

    def grid(self, shape: Pair, interval: float) -> tuple[Grid, np.ndarray]:
        """The grid that `focus` will use, and the centre's whole line and sample on it."""
        spacing = self.pulse.spacing
        first_pulse = round(self._lit()[1] / interval) - shape.azimuth // 2
        first_sample = round(self._migration()[1]) - shape.range // 2
        near_range = self.closest_range + first_sample * spacing
        if near_range < 1:
            raise UsageError(f"{shape.range} samples would begin behind the antenna. Use fewer.")
        times = (first_pulse + np.arange(shape.azimuth)) * interval
        grid = Grid.under_beam(self.view, self.band, times, near_range, spacing, shape.range)
        return grid, -np.array([first_pulse, first_sample]) - grid.shift
