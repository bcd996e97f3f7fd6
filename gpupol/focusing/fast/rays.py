"""The rays from the track to some pixels, and the phase that each has in the echoes' 2-D spectrum.

Backprojection sums an aperture that is limited in time. By stationary phase, its transfer function
at one Doppler and range frequency is the sum of three rays: the one from the antenna position that
sees the pixel at that Doppler, and one from each end of the aperture. The last two make the ripple
that an ideal rectangular band lacks. Each ray follows the true track, so an orbit needs no model.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.focusing.plan import Plan


class Ray(NamedTuple):
    time: np.ndarray
    """When it leaves the antenna."""
    turns: np.ndarray
    """Of the matched filter's phase at the carrier."""
    path: np.ndarray
    """Metres of group path."""
    closing: np.ndarray
    """The speed at which the group path shrinks."""
    doppler_rate: np.ndarray
    """Hz a second, positive."""


@dataclass(frozen=True)
class Pixels:
    """Their arrays are on (line, sample, 1, 1), to broadcast over two kinds of frequency."""

    plan: Plan
    lines: np.ndarray
    samples: np.ndarray
    ground: np.ndarray
    refractivity: np.ndarray
    start: np.ndarray
    """When the beam first sees them."""
    end: np.ndarray

    @classmethod
    def at(cls, plan: Plan, lines: ArrayLike, samples: ArrayLike) -> "Pixels":
        grid = plan.grid
        lines, samples = np.reshape(lines, (-1, 1, 1, 1)), np.reshape(samples, (-1, 1, 1))
        ground = grid.ground(lines, samples)
        end, start = np.split(grid.time_at(np.array(grid.band.edges), ground, lines), 2, axis=-1)
        return cls(plan, lines, samples, ground, plan.refractivity(lines, samples), start, end)

    @property
    def duration(self) -> np.ndarray:
        return self.end - self.start

    def ray(self, time: np.ndarray, doppler: ArrayLike) -> Ray:
        """From the antenna at `time`, as it shows at this Doppler frequency."""
        grid, view = self.plan.grid, self.plan.grid.view
        distance, closing, curvature = view.range_history(time, self.ground)
        per_metre, slower = 2 * (1 - self.refractivity) / view.wavelength, 1 + self.refractivity
        turns = per_metre * (distance - grid.range_of(self.samples))
        turns = turns + doppler * (time - grid.time_of(self.lines))
        values = time, turns, slower * distance, slower * closing, per_metre * curvature
        return Ray(*np.broadcast_arrays(*values))

    def scale(self, offset: ArrayLike) -> np.ndarray:
        """The Doppler at `offset` Hz from the carrier, over that in a vacuum at the carrier."""
        fraction = np.asarray(offset) * self.plan.grid.view.wavelength / SPEED_OF_LIGHT
        return 1 - self.refractivity + (1 + self.refractivity) * fraction

    def stationary(self, doppler: np.ndarray, offset: ArrayLike = 0.0) -> Ray:
        """The ray that has this Doppler at `offset` Hz from the carrier, with its phase there."""
        time = self.plan.grid.time_at(doppler / self.scale(offset), self.ground, self.lines)
        ray = self.ray(time, doppler)
        return ray._replace(turns=ray.turns + 2 * np.asarray(offset) * ray.path / SPEED_OF_LIGHT)
