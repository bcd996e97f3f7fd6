"""The ionosphere's phase advance and group delay along every ray.

With slant TEC proportional to a ray's length R, the group path at the carrier is R (1 + m) and
the phase path R (1 - m), for a small refractivity m that belongs to the pixel. Both algorithms
focus along those paths. What is left is a change of the chirp's rate, and a phase for each pixel.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpupol.backend import Array, current
from gpupol.constants import ELECTRON_RADIUS, SPEED_OF_LIGHT, TECU
from gpupol.engine import Window
from gpupol.focusing.grid import Grid, GridMap


def group_delay(slant_tec: ArrayLike, frequency: float) -> np.ndarray:
    """Metres of one-way path, for so many TECU."""
    wavelength = SPEED_OF_LIGHT / frequency
    return ELECTRON_RADIUS * wavelength**2 * TECU / (2 * math.pi) * np.asarray(slant_tec)


@dataclass(frozen=True)
class Refraction:
    grid: Grid
    refractivity: GridMap
    doppler: float
    """Hz that the TEC's mean gradient along the track adds to every echo."""

    @classmethod
    def of(cls, grid: Grid, tec_per_metre: GridMap, antenna_share: float) -> "Refraction":
        """`antenna_share` of the change from line to line also happens within an aperture."""
        lines, samples, tec = tec_per_metre
        refractivity = group_delay(tec, SPEED_OF_LIGHT / grid.view.wavelength)
        delays = (refractivity * grid.range_of(samples)).mean(axis=1)
        rate = np.polyfit(lines * grid.interval, delays - delays[0], 1)[0]
        doppler = float(2 * antenna_share * rate / grid.view.wavelength)
        return cls(grid, GridMap(lines, samples, refractivity), doppler)

    def at_pulses(self, time: np.ndarray) -> np.ndarray:
        """The factor that removes the gradient's Doppler."""
        return np.exp(-2j * np.pi * self.doppler * (time - self.grid.first_pulse))

    def at_pixels(self, window: Window) -> Array:
        """The factor that removes the phase advance at closest approach, on the backend."""
        grid, backend = self.grid, current()
        lines, samples = np.arange(window.top, window.bottom), np.arange(window.left, window.right)
        nodes = self.refractivity.lines
        turns = self.refractivity.at(nodes[:, None], samples) * grid.range_of(samples)
        turns *= -2 / grid.view.wavelength
        turns += self.doppler * (grid.time_of(nodes[:, None]) - grid.first_pulse)
        before = np.clip(np.searchsorted(nodes, lines, "right") - 1, 0, nodes.size - 2)
        share = ((lines - nodes[before]) / np.diff(nodes)[before])[:, None]
        # Whole turns are dropped in float64: there are thousands.
        first, step, rows = map(backend.upload, (turns, np.diff(turns, axis=0), before))
        total = first[rows] + step[rows] * backend.upload(share)
        radians = (total - backend.xp.rint(total)).astype(np.float32) * np.float32(2 * np.pi)
        return backend.xp.cos(radians) + backend.xp.sin(radians) * np.complex64(1j)
