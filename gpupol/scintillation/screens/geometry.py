"""How a scene looks through a screen: which point of it each pixel's rays cross."""

import math
from dataclasses import dataclass

import numpy as np

from gpupol.errors import InputError
from gpupol.geometry.thin_shell import Stripmap, SwathCrossing

_MOST_APERTURE_LINES = 1 << 18
_GUARD = 4
"""Fresnel lengths added at each end of the aperture, for the defocusing filter's tails."""


@dataclass(frozen=True)
class ScreenGeometry:
    """A screen's place in a scene.

    Its grid is the scene's own: line n lies where the rays of line n cross at zero Doppler, and
    column n where those of column n do. Line n's rays cross from line n + `low` to n + `high`.
    """

    track: Stripmap
    height: float
    low: int
    high: int

    @classmethod
    def at(cls, track: Stripmap, height: float) -> "ScreenGeometry":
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
