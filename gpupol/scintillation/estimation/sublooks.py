"""A first look at the rotation, through narrow parts of the Doppler band.

Each of these looks sees the screen along its own ray. Compared with one another they show whether
there is a screen, and at what height; added up they show the background.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupol.backend import current
from gpupol.backend.cpu_fft import fast_length
from gpupol.engine import Block, Source, Window, each_block, tiles
from gpupol.geometry.thin_shell import Stripmap
from gpupol.ops.planes import gather
from gpupol.options.scintillation import LOWEST_SCREEN
from gpupol.options.values import Pair
from gpupol.scintillation.estimation.cells import CircularSums, circular_sums
from gpupol.scintillation.estimation.height import Parallax, compare_looks
from gpupol.scintillation.screens.geometry import ScreenGeometry
from gpupol.scintillation.screens.refocus import slabs

_HIGHEST_SCREEN = 1000e3
_HEIGHT_STEP = 1e3
_CELL_METRES = 400.0
_CELL_SAMPLES = 2
_TILE_PIXELS = 1 << 20
_SHORTEST_TILE = 1 << 13
_BLOCKS = Pair(8, 4)
"""Coarse cells in a tile, for the background."""


class SublookSurvey(NamedTuple):
    """Angles are the phase of P Q*, which is four times the rotation."""

    heights: np.ndarray
    parallax: Parallax
    doppler_slope: float
    """Of the angle, for a cycle per line."""
    scatter: float
    """Standard deviation of the angle from look to look, without the slope or the noise."""
    blocks: np.ndarray
    """Row, column, weight and mean phasor of each coarse cell on the ground."""

    def significance(self, height: float) -> float:
        """Of a screen at this height, in standard deviations."""
        return float(np.interp(height, self.heights, self.parallax.deviations().max(axis=0)))


class _TileSums(NamedTuple):
    parallax: np.ndarray
    doppler: np.ndarray
    """Σ weight × Doppler × angle, and Σ weight × Doppler²."""
    scatter: np.ndarray
    """Σ weight × angle², less the noise's share; and Σ weight."""
    blocks: np.ndarray


def survey(channels: Source, nominal: ScreenGeometry) -> SublookSurvey | None:
    """None if there is no data. The geometry alone fixes the tiles, so chunking changes nothing."""
    track = nominal.track
    lines = track.shape.azimuth
    rows = math.ceil(lines / max(lines // max(2 * nominal.aperture, _SHORTEST_TILE), 1))
    widest = max(_TILE_PIXELS // rows, 1)
    largest = min(widest, track.shape.range // _BLOCKS.range)
    cell = max(min(round(_CELL_METRES / nominal.column_spacing), largest), 1)
    # As many as make a look's resolution match the stretch of screen that it blurs together.
    looks = int(np.clip(math.sqrt(nominal.aperture) * track.band / 2, 4, 32))
    top = min(track.platform_height, _HIGHEST_SCREEN)
    plan = _Sublooks(track, looks, cell, np.arange(LOWEST_SCREEN, top + 1, _HEIGHT_STEP))
    windows = tiles(track.shape, (rows, widest - widest % cell))
    parts = [part for part in each_block(channels, plan.tile, "survey", windows=windows) if part]
    if not parts:
        return None
    *sums, blocks = zip(*parts, strict=True)
    parallax, doppler, scatter = (functools.reduce(np.add, each) for each in sums)
    return SublookSurvey(
        plan.heights,
        Parallax(*parallax),
        doppler[0] / doppler[1],
        math.sqrt(max(scatter[0] / scatter[1], 0)),
        np.hstack(blocks),
    )


@dataclass(frozen=True)
class _Sublooks:
    track: Stripmap
    looks: int
    cell_cols: int
    heights: np.ndarray

    def tile(self, window: Window, block: Block) -> _TileSums | None:
        length = fast_length(window.shape.azimuth)
        cells = int(self.track.band * length / (self.looks * _CELL_SAMPLES))
        if not cells:
            return None
        readings = self._readings(window, block, length, cells * _CELL_SAMPLES)
        weight = readings.trust()
        if not weight.any():
            return None
        phasors = weight * np.exp(1j * np.angle(readings.product))
        ground, total = phasors.sum(axis=0), np.maximum(weight.sum(axis=0), 1e-9)
        angle, null = np.angle(phasors * ground.conj()), readings.null_angle()
        null -= (weight * null).sum(axis=0) / total

        # The field's component along the ray, and with it the background, changes with squint.
        step = cells * _CELL_SAMPLES / length
        doppler = (np.arange(self.looks)[:, None, None] - (self.looks - 1) / 2) * step
        moments = np.array([(weight * doppler * angle).sum(), (weight * doppler**2).sum()])
        angle -= doppler * moments[0] / moments[1]

        cell_lines = length / cells
        leads = self.track.lead(self.track.centroid + np.array([step, -step]) / 2)
        reach = self.track.reach((window.left + window.right - 1) / 2, self.heights)
        shifts = np.diff(leads) * reach / cell_lines
        return _TileSums(
            compare_looks(angle, null, weight, shifts, cell_lines * self.track.azimuth_spacing),
            moments,
            np.array([(weight * (angle**2 - null**2)).sum(), weight.sum()]),
            self._blocks(window, ground, total, cell_lines),
        )

    def _readings(self, window: Window, block: Block, length: int, samples: int) -> CircularSums:
        """On (look, cell row, cell column)."""
        backend, count = current(), self.looks * samples
        first = round(self.track.centroid * length) - count // 2
        bins = backend.upload((first + np.arange(count)) % length)

        def looks_of(columns: range) -> np.ndarray:
            spectra = backend.fft(gather(block, columns, 2, length), 1, overwrite=True)
            parts = spectra.take(bins, axis=1).reshape(2 * self.looks, samples, len(columns))
            looks = backend.fft(parts, 1, inverse=True, overwrite=True, scaled=False)
            return looks.reshape(2, count, -1)

        parts = ((columns, looks_of(columns)) for columns in slabs(window.shape.range, length))
        cell = Pair(_CELL_SAMPLES, self.cell_cols)
        sums = circular_sums(parts, Pair(count, window.shape.range), cell)
        return CircularSums(*sums.reshape(len(sums), self.looks, samples // _CELL_SAMPLES, -1))

    def _blocks(
        self, window: Window, ground: np.ndarray, weight: np.ndarray, cell_lines: float
    ) -> np.ndarray:
        # A cell's two samples lie at its start and half way through it.
        rows = window.top + (np.arange(len(ground))[:, None] + 0.25) * cell_lines
        left = np.arange(window.left, window.right, self.cell_cols)
        cols = (left + np.minimum(left + self.cell_cols, window.right) - 1) / 2
        sums = np.array([weight * rows, weight * cols, weight, ground])
        for axis, (size, count) in enumerate(zip(ground.shape, _BLOCKS, strict=True), 1):
            sums = np.add.reduceat(sums, np.arange(0, size, math.ceil(size / count)), axis)
        rows, cols, total, phasor = sums.reshape(4, -1)
        return np.array([rows / total, cols / total, total, phasor / total])
