"""The filters of one block: for each of the three rays and each Doppler row, a few polynomials.

The geometry is solved at a few Chebyshev nodes, in Doppler and across the block, and interpolated.
A block's lines share their filters, except that an orbit changes them slowly. The block is then
filtered as at two or more reference lines, and each line is interpolated between those images.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Window
from gpupol.focusing.compression import Pulse
from gpupol.focusing.fast.rays import Pixels, Ray
from gpupol.focusing.grid import middle_of
from gpupol.focusing.plan import Plan
from gpupol.focusing.rotation import Reference
from gpupol.ops.echoes.filter_echoes import NEAR_EDGE

_DOPPLER_NODES = chebyshev.chebpts1(12)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_DOPPLER_NODES, _DOPPLER_NODES.size - 1))
_ACROSS = chebyshev.chebpts1(4)
_TO_CUBIC = np.linalg.inv(polynomial.polyvander(_ACROSS, 3))
_OFFSETS = 0.55 * chebyshev.chebpts1(4)
"""Range frequencies, in cycles a sample."""
_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)
"""The two places in a band whose mean is that of any cubic."""
_RIPPLE_REACH = 2.5 * NEAR_EDGE
"""Fresnel units beyond the band, where the stationary ray keeps a fortieth of the ripple."""


class Term(NamedTuple):
    """One ray's part of the filter, as Chebyshev series over a band of Doppler."""

    edge: bool
    low: float
    high: float
    filters: np.ndarray
    """On (series, 10), as `filter_spectra` takes a row."""
    migrations: np.ndarray
    """On (series, reference line, 3, 4): cubics of the group path, the turns and the gain."""

    def at(self, doppler: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The filters and migrations of these rows."""
        scaled = (2 * doppler - self.low - self.high) / (self.high - self.low)
        basis = chebyshev.chebvander(scaled, len(self.filters) - 1)
        return np.einsum("rs,sk->rk", basis, self.filters), np.einsum(
            "rs,s...->r...", basis, self.migrations
        )

    def paths(self) -> tuple[float, float]:
        """The shortest and longest group path."""
        _, migrations = self.at(np.linspace(self.low, self.high, 33))
        paths = polynomial.polyval([-1, 1], migrations[:, :, 0].T)
        return paths.min(), paths.max()


@dataclass(frozen=True)
class Filters:
    plan: Plan
    block: Window
    pulse: Pulse
    centre: Pixels
    nodes: Pixels
    """On each reference line, a few across the block."""
    reference: Reference | None

    @classmethod
    def of(cls, plan: Plan, block: Window, reference_lines: int) -> "Filters":
        (line, sample), (rows, cols) = middle_of(block), block.shape
        lines = line + rows / 2 * chebyshev.chebpts1(reference_lines)
        nodes = Pixels.at(plan, lines, sample + cols / 2 * _ACROSS)
        pulse, centre = plan.acquisition.widest_pulse, Pixels.at(plan, line, sample)
        return cls(plan, block, pulse, centre, nodes, plan.reference(line, sample))

    def line_weights(self, lines: np.ndarray) -> np.ndarray:
        """On (reference line, line).

        They are Lagrange's, once each image has lost its mean phase. That phase is interpolated
        as an angle, since under squint it changes the most.
        """
        count, (line, sample) = self.nodes.lines.size, middle_of(self.block)
        half, references = self.block.shape.azimuth / 2, chebyshev.chebpts1(count)
        scaled = (lines - line) / half
        known, wanted = (polynomial.polyvander(x, count - 1).T for x in (references, scaled))
        along = Pixels.at(self.plan, line + half * _ACROSS, sample)
        low, high = self.plan.grid.band.edges
        means = along.stationary(low + (high - low) * _GAUSS[:, None]).turns.mean(axis=(1, 2, 3))
        here, there = (polynomial.polyval(x, _TO_CUBIC @ means) for x in (scaled, references))
        return np.linalg.solve(known, wanted) * np.exp(2j * np.pi * (here - there[:, None]))

    def angle(self, time: np.ndarray | None = None) -> np.ndarray:
        """The rotation whose dispersion the PMF removes: by default, in the aperture's middle."""
        time = (self.centre.start + self.centre.end) / 2 if time is None else time
        antenna = self.plan.grid.view.track.position(time)
        return self.reference.angle_from(antenna) if self.reference else np.zeros(time.shape)

    def terms(self, edge_band: float) -> list[Term]:
        return [self.main(), self._edge(0, edge_band), self._edge(1, edge_band)]

    def main(self) -> Term:
        """The stationary ray."""
        centre, rate = self.centre, self.pulse.sample_rate
        # The band slides with range frequency, which the chirp's ends carry beyond its own band.
        widest = (self.pulse.bandwidth + rate) / 2
        edges = np.outer(self.plan.grid.band.edges, centre.scale([-widest, widest]))
        margin = _RIPPLE_REACH * math.sqrt(self.plan.grid.band.width / centre.duration.item())
        low, high = edges.min() - margin, edges.max() + margin
        doppler = _between(low, high)

        carrier, others = centre.stationary(doppler), centre.stationary(doppler, _OFFSETS * rate)
        linear = carrier.turns + 2 * _OFFSETS * rate * carrier.path / SPEED_OF_LIGHT
        powers = _OFFSETS[:, None] ** [2, 3, 4]
        coupling = (others.turns - linear)[0, 0] @ np.linalg.pinv(powers).T
        place = ((others.time - centre.start) / centre.duration - 0.5)[0, 0]
        filters = [
            coupling,
            polynomial.polyfit(_OFFSETS, place.T, 1).T,
            *(self._outside(side, doppler)[0] for side in (0, 1)),
            self._rotation(carrier.time, doppler),
        ]
        return self._term(False, low, high, filters, self.nodes.stationary(doppler), 1.0)

    def _edge(self, side: int, band: float) -> Term:
        """The ray from the aperture's start (0) or end (1), over `band` PRFs about its Doppler."""
        grid, centre = self.plan.grid, self.centre
        middle = grid.band.edges[1 - side] * centre.scale(0.0).item()
        low, high = middle - band / 2 / grid.interval, middle + band / 2 / grid.interval
        doppler = _between(low, high)
        units, hertz = self._outside(side, doppler)
        filters = [
            np.zeros((doppler.size, 3)),
            hertz * grid.interval,
            units,
            np.zeros((doppler.size, 2)),
            self._rotation((centre.start, centre.end)[side], doppler),
        ]
        ray = self.nodes.ray((self.nodes.start, self.nodes.end)[side], doppler)
        return self._term(True, low, high, filters, ray, 1 - self.plan.taper)

    def _outside(self, side: int, doppler: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far these rows are outside that edge of the band, in Fresnel units and in Hz."""
        centre = self.centre
        ray = centre.ray((centre.start, centre.end)[side], 0.0)
        edge = self.plan.grid.band.edges[1 - side] * centre.scale(0.0).item()
        slide = 2 * ray.closing.item() * self.pulse.sample_rate / SPEED_OF_LIGHT
        hertz = np.hstack([doppler - edge, np.full_like(doppler, -slide)]) * (1 - 2 * side)
        return hertz / math.sqrt(ray.doppler_rate.item()), hertz

    def _rotation(self, time: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        return np.broadcast_to((self.angle() - self.angle(time))[0, 0] / np.pi, doppler.shape)

    def _term(
        self, edge: bool, low: float, high: float, filters: list[np.ndarray], ray: Ray, gain: float
    ) -> Term:
        gains = gain / (self.nodes.duration * np.sqrt(ray.doppler_rate))
        # An eighth of a turn is the phase of the Fresnel integral.
        values = np.stack([ray.path, ray.turns + 1 / 8, gains])[..., 0]
        migrations = np.einsum("td,ca,qlad->tlqc", _TO_SERIES, _TO_CUBIC, values)
        return Term(edge, low, high, _TO_SERIES @ np.hstack(filters), migrations)


def _between(low: float, high: float) -> np.ndarray:
    """The Doppler nodes, as a column."""
    return (low + (high - low) * (_DOPPLER_NODES + 1) / 2)[:, None]
