"""The rotation along every ray, in the form that lets the PMF cost next to nothing.

With slant TEC proportional to a ray's length, the angle at the carrier from antenna x to pixel y
is G · (y - x), where the vector G is the field times a constant. That is a term for the pulse
plus a term for the pixel, so backprojection itself needs no rotation at all. Only dispersion
couples the two, and weakly, so a region of pixels takes it from one reference pixel.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpupol.constants import FARADAY_K, NANOTESLA, SPEED_OF_LIGHT, TECU
from gpupol.focusing.compression import Pulse
from gpupol.focusing.grid import Grid, GridMap
from gpupol.focusing.nodes import Nodes
from gpupol.options.values import Pair

_TOLERANCE = 1.5e-3
"""Radians of neglected phase, at the band's edge and a region's side: -55 dB in its corners."""
_PULSE_TOLERANCE = _TOLERANCE / 4
_LARGEST_GROUP = 1024
_NANOTESLA_TECU = NANOTESLA * TECU


class Sharing(NamedTuple):
    """What shares one dispersion. All are powers of two."""

    region: Pair
    pulses: int


class Reference(NamedTuple):
    """A region's reference pixel."""

    gradient: np.ndarray
    ground: np.ndarray

    def angle_from(self, antenna: np.ndarray) -> np.ndarray:
        return (self.ground - antenna) @ self.gradient

    def group_angles(self, positions: np.ndarray, rows: slice, group: int) -> np.ndarray:
        """For each of these pulses, the radians in the middle of its group of so many."""
        first = np.arange(rows.start, rows.stop) // group * group
        last = np.minimum(first + group, len(positions)) - 1
        return self.angle_from((positions[first] + positions[last]) / 2)


@dataclass(frozen=True)
class Rotation:
    grid: Grid
    field: GridMap
    """nT in the echoes' frame."""
    tec_per_metre: GridMap
    """TECU for each metre of a ray's length."""
    sign: float

    def gradient(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """G, in radians a metre."""
        product = self.field.values * self.tec_per_metre.values[..., None]
        product = self.field._replace(values=product).at(line, sample)
        frequency = SPEED_OF_LIGHT / self.grid.view.wavelength
        return self.sign * FARADAY_K * product * _NANOTESLA_TECU / frequency**2

    def angle(self, line: ArrayLike, sample: ArrayLike, antenna: np.ndarray) -> np.ndarray:
        """Radians at the carrier, on the rays from `antenna` to these pixels."""
        rays = self.grid.ground(line, sample) - antenna
        return (self.gradient(line, sample) * rays).sum(axis=-1)

    def central_angle(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """Radians at the carrier and the Doppler centroid."""
        return self.angle(line, sample, self.grid.beam_centre(line, sample))

    def left_at_pixels(self, nodes: Nodes, reference: Reference | None) -> np.ndarray:
        """What is still to be removed, once each pulse has lost the reference pixel's angle."""
        line, sample = nodes.lines[:, None], nodes.samples
        time = self.grid.time_at(self.grid.band.centroid, nodes.ground, line)
        antenna = self.grid.view.track.position(time)
        angle = (self.gradient(line, sample) * (nodes.ground - antenna)).sum(axis=-1)
        return angle - reference.angle_from(antenna) if reference else angle

    def sharing(self, pulse: Pulse, largest: Pair) -> Sharing:
        """The most pixels and pulses that may share a dispersion."""
        line, sample = self.field.lines[:, None], self.field.samples
        antenna = self.grid.beam_centre(line, sample)
        here = self.angle(line, sample, antenna)
        down = self.angle(line + 1, sample, antenna) - here
        across = self.angle(line, sample + 1, antenna) - here
        onward = self.angle(line, sample, self.grid.beam_centre(line + 1, sample)) - here
        ends = np.array([-0.5, 0.5]) * pulse.length
        phase_per_radian = 2 * np.abs(pulse.dispersion(ends) - 1).max()

        def most(change: np.ndarray, tolerance: float, count: int) -> int:
            phase = np.abs(change).max() * phase_per_radian
            while count > 1 and phase * count / 2 > tolerance:
                count //= 2
            return count

        region = most(down, _TOLERANCE, largest.azimuth), most(across, _TOLERANCE, largest.range)
        return Sharing(Pair(*region), most(onward, _PULSE_TOLERANCE, _LARGEST_GROUP))
