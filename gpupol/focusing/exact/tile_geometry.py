"""The geometry of a tile of the image, and the pulses and samples that it is made from."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gpupol.engine import Window
from gpupol.focusing.acquisition import Train
from gpupol.focusing.grid import Grid
from gpupol.geometry.surface import Surface
from gpupol.ops.backproject import PATCH, Patches
from gpupol.ops.pack_echoes import CELL_PULSES
from gpupol.options.values import Pair

_OUTLINE_ROWS = 9


@dataclass(frozen=True)
class Nodes:
    """Pixels every half patch, over whole patches of the full grid."""

    grid: Grid
    cover: Window
    lines: np.ndarray
    samples: np.ndarray
    ground: np.ndarray
    start: np.ndarray
    """When each node enters the beam, in seconds."""
    end: np.ndarray

    @classmethod
    def covering(cls, grid: Grid, window: Window) -> "Nodes":
        rows, cols = PATCH
        cover = Window(
            window.top // rows,
            -(-window.bottom // rows),
            window.left // cols,
            -(-window.right // cols),
        ).scaled(PATCH)
        lines = np.arange(cover.top, cover.bottom + 1, rows // 2)
        samples = np.arange(cover.left, cover.right + 1, cols // 2)
        ground = grid.ground(lines[:, None], samples)
        start, end = (grid.time_at(edge, ground, lines[:, None]) for edge in grid.band.edges[::-1])
        return cls(grid, cover, lines, samples, ground, start, end)

    @property
    def count(self) -> Pair:
        """Of patches."""
        return Pair(self.lines.size // 2, self.samples.size // 2)

    def surface(self, values: np.ndarray) -> Surface:
        return Surface(values, self.lines, self.samples)

    def patches(self) -> Patches:
        grid = self.grid
        start, end = grid.in_intervals(self.start), grid.in_intervals(self.end)
        ground, start, end = map(_by_patch, (np.moveaxis(self.ground, -1, 0), start, end))
        closest = _by_patch(np.broadcast_to(grid.range_of(self.samples), self.start.shape))
        antenna = grid.view.track.position(grid.time_of(self.lines[1::2]))
        antenna = np.repeat(antenna, self.count.range, axis=0).T

        middle = (start + end) / 2
        excess = (((ground - antenna[..., None, None]) ** 2).sum(axis=0) - closest**2) / 2
        # The pulse just outside either end still counts in part.
        span = start.min(axis=(1, 2)) - 1, end.max(axis=(1, 2)) + 1
        centres = [*ground[..., 1, 1], *antenna, closest[:, 1, 1], middle[:, 1, 1], *span]
        nodes = [*_relative(ground), excess, _relative(middle), (end - start) / 2]
        return Patches(np.stack(centres, axis=1), np.stack(nodes, axis=1).astype(np.float32))

    def range_bounds(self, antennas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each antenna position, the least and greatest distance to any pixel."""
        rows = np.unique(np.linspace(0, self.lines.size - 1, _OUTLINE_ROWS).round().astype(int))
        outline = self.ground[rows][:, [0, -1]]
        ranges = np.array([np.linalg.norm(antennas - y, axis=1) for y in outline.reshape(-1, 3)])
        # An antenna may pass closest between two rows of the outline.
        gap = np.linalg.norm(np.diff(outline, axis=0), axis=-1).max()
        return ranges.min(axis=0) - gap**2 / (4 * ranges.min()), ranges.max(axis=0)


def _by_patch(values: np.ndarray) -> np.ndarray:
    """From (..., node row, node column) to (..., patch, 3, 3)."""
    windows = sliding_window_view(values, (3, 3), axis=(-2, -1))[..., ::2, ::2, :, :]
    return windows.reshape(*values.shape[:-2], -1, 3, 3)


def _relative(values: np.ndarray) -> np.ndarray:
    return values - values[..., 1:2, 1:2]


_MARGIN = 5
"""Samples beyond the pulse's ends, for the interpolation and the filter that allows for it."""


@dataclass(frozen=True)
class Reading:
    """A train's part in one window of the image."""

    spans: list[Window]
    """Runs of pulses in order, each with the samples it needs, which may lie beyond the echoes."""
    length: int
    """A fast FFT length that holds any span's samples."""
    columns: np.ndarray
    """For each column of the image, the sample that holds its echo at the beam's centre."""

    @classmethod
    def planned(cls, train: Train, nodes: Nodes, step: int) -> "Reading":
        """Spans end at multiples of `step`, and hold whole cells of pulses."""
        grid = nodes.grid
        columns = np.arange(nodes.cover.left, nodes.cover.right)
        columns += round((grid.echo_near_range - train.near_range) / grid.spacing)
        beam = nodes.start.min() - grid.interval, nodes.end.max() + grid.interval
        first, last = np.searchsorted(train.time, beam).tolist()
        if first == last:
            return cls([], 0, columns)
        first -= first % CELL_PULSES
        last = min(last + -last % CELL_PULSES, train.time.size)

        nearest, farthest = nodes.range_bounds(train.position[first:last])
        reach = train.pulse.samples / 2 + _MARGIN
        spans = []
        for start in range(first - first % step, last, step):
            top, bottom = max(start, first), min(start + step, last)
            rows = slice(top - first, bottom - first)
            left = math.floor((nearest[rows].min() - train.near_range) / grid.spacing - reach)
            right = math.ceil((farthest[rows].max() - train.near_range) / grid.spacing + reach) + 1
            spans.append(
                Window(top, bottom, min(left, int(columns[0])), max(right, int(columns[-1]) + 1))
            )
        return cls(spans, scipy.fft.next_fast_len(max(s.shape.range for s in spans)), columns)


def unheard(train: Train, nodes: Nodes, first_pulse: int, counts: np.ndarray) -> np.ndarray | None:
    """The pixels with no valid echo anywhere in their aperture, or None if there are none.

    `counts` are of valid samples, on (cell of pulses from `first_pulse`, column of the image).
    """
    ends = np.searchsorted(train.time, [nodes.start, nodes.end])
    if counts.size and counts.all() and ends[1].min() > 0 and ends[0].max() < train.time.size:
        return None
    first, last = (
        np.searchsorted(train.time, nodes.surface(times).patch(nodes.cover).values())
        for times in (nodes.start, nodes.end)
    )
    before = np.cumsum(np.pad(counts, ((1, 0), (0, 0))), axis=0)

    def count_before(cell: np.ndarray) -> np.ndarray:
        return np.take_along_axis(before, np.clip(cell, 0, len(counts)), axis=0)

    heard = count_before(-((first_pulse - last) // CELL_PULSES)) > count_before(
        (first - first_pulse) // CELL_PULSES
    )
    return ~heard | (last == 0) | (first == train.time.size)
