"""The screen's height, from how its pattern slides between looks at different Doppler.

What belongs to the ground, such as the bias that cross-talk gives each kind of cover, stays put.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from gpupol.backend.cpu_fft import fast_length
from gpupol.geometry.surface import Surface
from gpupol.scintillation.screens.geometry import ScreenGeometry


class _Scale(NamedTuple):
    smoothing: float
    """Metres."""
    longest: float
    """The longest wave that counts as evidence, in metres."""
    merged: int
    """Cells added together across the track."""
    paired: bool
    """Whether to compare differences of two looks, and not each look less the mean of all."""


# The mean of all looks holds some of the screen, which biases the height. Pairs are free of that,
# and alone give the height. The others are less noisy, and show whether there is a screen.
_SCALES = (
    _Scale(300.0, 4000.0, 1, paired=True),
    _Scale(250.0, 4000.0, 1, paired=False),
    _Scale(500.0, 12000.0, 4, paired=False),
)
_NEAR_PEAK = 0.5
_CHANCE_PEAK, _STD_PER_WIDTH, _LEAST_STD = 1.5, 0.5, 2e3
"""The height's error is the peak's width over its deviations, less those that a search finds by
chance. These were tuned on 48 simulated screens of 1 to 10 rad, stretched by 1 to 50."""
_UPSAMPLING = 8


class Parallax(NamedTuple):
    """Sums over all pairs of looks, shifted as a screen would need, on (scale, height)."""

    agreement: np.ndarray
    chance: np.ndarray
    """The variance of the agreement from noise alone."""
    mismatch: np.ndarray
    """Σ weight × difference², about the mean difference."""
    overlap: np.ndarray
    """Σ weight."""

    def deviations(self) -> np.ndarray:
        """How far the agreement is beyond chance."""
        return self.agreement / np.sqrt(np.where(self.chance > 0, self.chance, np.inf))

    def height(self, heights: np.ndarray) -> tuple[float, float]:
        """The screen's height and its standard deviation, which is infinite with no evidence."""
        deviations, overlap = self.deviations()[0], self.overlap[0]
        peak = deviations.max()
        if peak <= _CHANCE_PEAK:
            return math.nan, math.inf
        # The agreement grows with the overlap, so on a short scene its own peak lies too low.
        near = (deviations >= _NEAR_PEAK * peak) & (overlap > 0)
        best = np.where(near, self.mismatch[0] / np.maximum(overlap, 1e-30), np.inf).argmin()
        # Noise splits a faint peak, so it is never taken as narrower than a clear one.
        width = max(near.mean() * np.ptp(heights), heights[best] / 2, np.ptp(heights) / 3)
        std = _STD_PER_WIDTH * width / (peak - _CHANCE_PEAK)
        return float(heights[best]), math.hypot(std, _LEAST_STD)


def misplacement(phase: Surface, geometry: ScreenGeometry, height_std: float) -> float:
    """The rad² left because, at the wrong height, each ray is put on the wrong part of a screen."""
    track, nodes = geometry.track, phase.azimuth
    reach = track.reach(track.shape.range / 2, geometry.height) * height_std / geometry.height
    lead = track.lead(track.centroid + track.band / math.sqrt(12)) - track.lead(track.centroid)
    middle = track.reach(track.shape.range / 2, geometry.height) * track.lead(track.centroid)
    rows = nodes[(nodes >= middle) & (nodes <= middle + track.shape.azimuth)]
    if not rows.size:
        return 0.0
    here, there = (phase.at(rows + lines, phase.range) for lines in (0, reach * lead))
    return float(np.mean(np.deg2rad(here - there) ** 2))


def compare_looks(
    angle: np.ndarray, null: np.ndarray, weight: np.ndarray, shifts: np.ndarray, metres: float
) -> np.ndarray:
    """The fields of `Parallax`, from readings on (look, cell row, cell column).

    `shifts` is in cell rows from one look to the next, for each height. A row is `metres` long.
    """
    # A steep rotation within a cell adds noise that the null reading does not show.
    rough, expected = ((np.diff(weight * values, axis=1) ** 2).sum() for values in (angle, null))
    null = null * np.sqrt(max(rough / expected, 1)) if expected else null
    found = [_compare(angle, null, weight, shifts, metres, scale) for scale in _SCALES]
    return np.stack(found, axis=1, dtype=np.float32)


def _compare(
    angle: np.ndarray,
    null: np.ndarray,
    weight: np.ndarray,
    shifts: np.ndarray,
    metres: float,
    scale: _Scale,
) -> list[np.ndarray]:
    if scale.paired:
        apart = len(angle) // 4
        angle, null = (values[apart:] - values[:-apart] for values in (angle, null))
        weight = np.minimum(weight[apart:], weight[:-apart])
    terms = np.array([weight * angle, weight * null, weight, weight**2], np.float32)
    terms = np.add.reduceat(terms, np.arange(0, angle.shape[2], scale.merged), axis=3)
    terms = ndimage.gaussian_filter1d(terms, scale.smoothing / metres, axis=2, mode="constant")
    pairs = _Pairs(angle.shape[0], angle.shape[1], shifts)
    signal, noise, total, variance = map(pairs.spectrum, terms)
    squares = pairs.spectrum(terms[0] ** 2 / np.maximum(terms[2], 1e-9))

    short_waves = 1 - 1 / (1 + (fft.rfftfreq(pairs.length, metres) * scale.longest) ** 2)
    # Each vecdot is a cross-spectrum, summed across the track.
    own = np.vecdot(signal, signal)
    agreement = pairs.shifted(own, short_waves)
    exposure = np.maximum(pairs.shifted(np.vecdot(variance, variance)), 0)
    luck = (pairs.shifted(np.vecdot(noise, noise), short_waves) ** 2).sum() / (
        exposure.sum() + 1e-30
    )

    overlap = pairs.shifted(np.vecdot(total, total))
    mismatch = pairs.shifted(2 * (np.vecdot(squares, total) - own).real)
    # Taking out the background left a constant difference between any two looks.
    difference = pairs.shifted(2j * np.vecdot(signal, total).imag)
    mismatch -= difference**2 / np.maximum(overlap, overlap.max() / 1000 + 1e-30)
    return [pairs.along_shifts(each) for each in (agreement, luck * exposure, mismatch, overlap)]


class _Pairs:
    """Sums over every pair of looks, by FFT."""

    def __init__(self, looks: int, rows: int, shifts: np.ndarray) -> None:
        self.looks, self.rows, self.shifts = looks, rows, shifts
        self.length = fast_length(2 * rows)

    def shifted(self, cross: np.ndarray, gain: np.ndarray | float = 1) -> np.ndarray:
        """A cross-spectrum's correlation, on (looks apart, from 1; shift, finely sampled)."""
        apart = fft.ifft(cross, axis=0)[1 : self.looks]
        return fft.irfft(apart * gain, self.length * _UPSAMPLING) * _UPSAMPLING

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        return fft.fft(fft.rfft(values, self.length, axis=1), 2 * self.looks, axis=0)

    def along_shifts(self, correlation: np.ndarray) -> np.ndarray:
        known = np.arange(self.rows * _UPSAMPLING) / _UPSAMPLING
        rows = enumerate(correlation[:, : known.size], 1)
        return np.sum([np.interp(n * self.shifts, known, row, right=0) for n, row in rows], axis=0)
