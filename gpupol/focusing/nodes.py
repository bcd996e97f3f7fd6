"""A coarse grid of pixels over part of the image: where each is, and when the beam saw it."""

from dataclasses import dataclass

import numpy as np

from gpupol.engine import Window
from gpupol.focusing.acquisition import Train
from gpupol.focusing.grid import Grid
from gpupol.geometry.surface import Surface
from gpupol.ops.echoes.pack_echoes import CELL_PULSES
from gpupol.options.values import Pair


@dataclass(frozen=True)
class Nodes:
    grid: Grid
    cover: Window
    lines: np.ndarray
    samples: np.ndarray
    ground: np.ndarray
    start: np.ndarray
    """When each node enters the beam, in seconds."""
    end: np.ndarray

    @classmethod
    def over(cls, grid: Grid, cover: Window, step: Pair) -> "Nodes":
        """Evenly, at most `step` apart, from the window's first pixel to the one after its last."""
        lines = np.linspace(cover.top, cover.bottom, -(-cover.shape.azimuth // step.azimuth) + 1)
        samples = np.linspace(cover.left, cover.right, -(-cover.shape.range // step.range) + 1)
        ground = grid.ground(lines[:, None], samples)
        start, end = (grid.time_at(edge, ground, lines[:, None]) for edge in grid.band.edges[::-1])
        return cls(grid, cover, lines, samples, ground, start, end)

    def surface(self, values: np.ndarray) -> Surface:
        return Surface(values, self.lines, self.samples)

    def pulses(self, train: Train) -> range:
        """Those that any pixel uses, in whole cells of pulses."""
        beam = self.start.min() - self.grid.interval, self.end.max() + self.grid.interval
        first, last = np.searchsorted(train.time, beam).tolist()
        if first == last:
            return range(0)
        return range(first - first % CELL_PULSES, min(last + -last % CELL_PULSES, train.time.size))

    def columns(self, train: Train) -> range:
        """For each column of the image, the sample that holds its echo at the beam's centre."""
        shift = round((self.grid.echo_near_range - train.near_range) / self.grid.spacing)
        return range(self.cover.left + shift, self.cover.right + shift)

    def unheard(self, train: Train, counts: np.ndarray) -> np.ndarray | None:
        """The pixels with no valid echo anywhere in their aperture, or None if there are none.

        `counts` are of valid samples, on (cell of `pulses`, column of the image).
        """
        ends = np.searchsorted(train.time, [self.start, self.end])
        doubtful = np.arange(counts.shape[1])
        if counts.size and ends[1].min() > 0 and ends[0].max() < train.time.size:
            doubtful = np.flatnonzero(~counts.all(axis=0))
        if not doubtful.size:
            return None
        lines = np.arange(self.cover.top, self.cover.bottom)
        first, last = (
            np.searchsorted(train.time, self.surface(times).at(lines, self.cover.left + doubtful))
            for times in (self.start, self.end)
        )
        before = np.cumsum(np.pad(counts[:, doubtful], ((1, 0), (0, 0))), axis=0)

        def count_before(cell: np.ndarray) -> np.ndarray:
            return np.take_along_axis(before, np.clip(cell, 0, len(counts)), axis=0)

        origin = self.pulses(train).start
        heard = count_before(-((origin - last) // CELL_PULSES)) > count_before(
            (first - origin) // CELL_PULSES
        )
        gaps = np.zeros(self.cover.shape, bool)
        gaps[:, doubtful] = ~heard | (last == 0) | (first == train.time.size)
        return gaps
