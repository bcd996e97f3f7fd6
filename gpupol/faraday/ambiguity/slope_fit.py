"""The whole angle, with no ambiguity, from the slope of arg<P Q*> across the range band.

That phase is 4Ω (f0/f)². Every strip keeps a phase of its own, so the angle may vary over the
scene, and the slope is fitted to each sub-band's own frequency, so the spectrum may have any shape.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gpupol.engine import Source
from gpupol.faraday.ambiguity.subband_sample import NARROWEST, Strips, sampled_strips
from gpupol.geometry.spectrum import Axis, Band
from gpupol.geometry.surface import Surface
from gpupol.polarimetry.bases import angle_of, fold
from gpupol.polarimetry.survey.sample import Fetch

_ENOUGH_STD_DEG, _ENOUGH_STRIPS = 4.0, 16
"""To stop reading. A judgement: the wrong multiple is then over ten deviations away."""
_FEWEST_STRIPS, _FEWEST_BINS = 3, 8
"""A judgement: fewer show no scatter, and no slope."""
_LEAST_SIGNAL = 30
"""Of a strip, where noise alone has 1. Tuned on simulation, as the next four are."""
_FLATTENING = 5
"""Over a strip's signal: the share of the slope that may be lost by favouring coherent strips."""
_INCOHERENCE_FLOOR = 0.02
"""Keeps the cleanest strips and sub-bands from taking all the weight."""
_IN_BAND, _INTERFERENCE = 0.03, 3.0
"""A sub-band is fitted if it has this share of the top power, and under this times that nearby.
The second catches a tone in lines that the survey did not read."""
_EDGE_BINS, _SMOOTHING_BINS, _STEPS = 2, 7, 4
_TRIAL_PHASES = np.arange(-12, 12.1, 0.5)
"""Radians across the band."""


@dataclass(frozen=True)
class Slope:
    angle: float
    """Degrees that the dispersion shows, over the sample."""
    mapped: float
    """The map, over the same sample."""
    shift: float
    """What must be added to the map, then: a multiple of 90°, and an error."""
    std: float
    """Of the error that noise causes."""
    strips: float
    """Their effective number."""
    band: Band
    """With the spectrum as measured."""
    leakage: float = 0.0
    """The amplitude of the distortion that the model check saw."""
    trusted: bool = True
    """Whether the data passed that check."""


def measure_slope(
    channels: Source,
    band: Band,
    inverses: np.ndarray | None,
    surface: Surface | None,
    pending: float,
    fetch: Fetch | None = None,
) -> Slope | None:
    """Reads more of the scene only while the answer is loose. None if the scene cannot give one.

    `surface` is the map, with any multiple of 90°. With none, the sample's own angle is taken.
    `pending` is the rotation that was removed without its dispersion.
    """
    slope = None
    if channels.shape.range >= NARROWEST:
        for strips in sampled_strips(channels, band, inverses, fetch):
            slope = _fit(strips, band, surface, pending)
            if slope and slope.std <= _ENOUGH_STD_DEG and slope.strips >= _ENOUGH_STRIPS:
                break
    return slope


def _fit(strips: Strips, band: Band, surface: Surface | None, pending: float) -> Slope | None:
    strips = strips.only(strips.signal > _LEAST_SIGNAL)
    if strips.pixels.size < _FEWEST_STRIPS:
        return None
    # As the inverse of the noise, so a bright strip counts for more only if it is cleaner.
    noise = strips.power * (1 - strips.coherence**2 + _INCOHERENCE_FLOOR) / strips.pixels
    weight = strips.coherence / noise
    # A corner reflector would be left alone with all the weight, and no scatter to check it by.
    worth = weight * np.abs(strips.product)
    weight *= np.minimum(np.sort(worth)[-_FEWEST_STRIPS - 1 :][0] / worth, 1)
    pooled = (weight * np.exp(-1j * np.angle(strips.product))) @ strips.cross

    axis = _placed(band.range, _spectrum(pooled, band.range))
    pooled = _spectrum(pooled, axis)
    band = replace(band, range=replace(axis, power=np.abs(pooled)))
    cross, own = _spectrum(strips.cross, axis), _spectrum(strips.own, axis).real
    bins, bin_weight, cycles = _sub_bands(band.range, weight @ own)
    if bins.size < _FEWEST_BINS:
        return None
    per_degree = np.deg2rad(4) * (band.mean_frequency() ** 2 / band.squared_frequency(cycles) - 1)
    cross, own = (np.outer(weight, bin_weight) * spectra[:, bins] for spectra in (cross, own))

    mapped = _strip_angles(strips, weight, surface)
    trials = _TRIAL_PHASES / np.ptp(per_degree)
    match = np.abs(np.exp(-1j * np.outer(trials, per_degree)) @ (bin_weight * pooled[bins]))
    shift = trials[np.argmax(match)] - pending - mapped.mean()
    for _ in range(_STEPS):
        left, lever = _misfit(cross, per_degree, mapped + pending + shift)
        pull, information = (left.imag * lever).sum(axis=1), (left.real * lever**2).sum(axis=1)
        if not information.sum() > 0:
            return None
        shift += pull.sum() / information.sum()

    shares = information / information.sum()
    count = float(1 / np.sum(shares**2))
    if count < _FEWEST_STRIPS:
        return None
    # Scatter counts whatever disturbs the strips, but a few of them may agree by luck.
    scatter = np.sum(pull**2) * count / (count - 1)
    speckle = (lever**2 * (own**2 - np.abs(cross) ** 2)).sum(axis=1) @ (pooled.size / strips.pixels)
    std = math.sqrt(max(scatter, speckle / 2)) / float(information.sum())
    mean, shift = float(shares @ mapped), float(shift)
    angle = mean + pending + shift
    lost = angle * _FLATTENING * float(shares @ (1 / strips.signal))
    return Slope(angle, mean, shift, math.hypot(std, lost), count, band)


def _misfit(
    spectra: np.ndarray, per_degree: np.ndarray, angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra less these angles' slopes and each strip's own phase; and each bin's lever."""
    left = spectra * np.exp(-1j * np.outer(angles, per_degree))
    total = left.sum(axis=1, keepdims=True)
    left *= np.exp(-1j * np.angle(total))
    lever = per_degree - (left.real * per_degree).sum(axis=1, keepdims=True) / np.abs(total)
    return left, lever


def _strip_angles(strips: Strips, weight: np.ndarray, surface: Surface | None) -> np.ndarray:
    if surface is None:
        near = angle_of(weight @ strips.product)
    else:
        (rows, row), (cols, col) = (np.unique(at, return_inverse=True) for at in strips.centres.T)
        near = surface.at(rows, cols)[row, col]
    return near + fold(angle_of(strips.product) - near)


def _spectrum(correlation: np.ndarray, axis: Axis) -> np.ndarray:
    """In as many equal bins over the axis as there are lags, through a Hann window."""
    size = correlation.shape[-1]
    lags = np.arange(size) - size // 2
    first = axis.centre - 0.5 + 0.5 / size
    tapered = correlation * np.cos(np.pi * lags / size) ** 2 * np.exp(-2j * np.pi * first * lags)
    return np.fft.fft(np.fft.ifftshift(tapered, axes=-1))


def _placed(axis: Axis, cross: np.ndarray) -> Axis:
    """Moved, if the band runs across its ends and the gap between the band's edges is elsewhere."""
    gap = max(round((1 - axis.width) * cross.size / 2), 2)
    around = sum(np.roll(np.abs(cross), step) for step in range(1 - gap, gap + 1))
    emptiest = int(np.argmin(around))
    if around[0] < 10 * around[emptiest] or around[0] < _IN_BAND * around.max():
        return axis
    # The phase runs straight on across a mere notch, but jumps between the band's edges.
    here, there = (
        np.abs(np.fft.fft(np.roll(cross, -start), 16 * cross.size)).max() for start in (0, emptiest)
    )
    if there <= here:
        return axis
    return replace(axis, centre=axis.centre + (emptiest / cross.size + 0.5) % 1 - 0.5)


def _sub_bands(axis: Axis, power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which bins to fit; and for those, their weights and the cycles that they stand for."""
    signal = axis.power
    assert signal is not None
    typical = np.median(_neighbours(power, _SMOOTHING_BINS, "edge"), axis=1)
    top = np.median(_neighbours(signal, _SMOOTHING_BINS, "edge"), axis=1).max()
    good = (signal > _IN_BAND * top) & (power < _INTERFERENCE * typical)
    # Outside the declared width lies only what has spilled from within it.
    width = math.ceil(axis.width * signal.size)
    first = int(np.argmax(np.convolve(signal, np.ones(width), "valid")))
    good[:first] = good[first + width :] = False
    bins = np.flatnonzero(_neighbours(good, _EDGE_BINS, "constant").all(axis=1))
    # Weights that followed each bin's own noise would flatten the slope.
    near_signal, near_power, near_good = (
        _neighbours(part * good, _SMOOTHING_BINS, "constant").sum(axis=1)[bins]
        for part in (signal, power, 1)
    )
    near_signal, near_power = near_signal / near_good, near_power / near_good
    variance = np.maximum(near_power**2 - near_signal**2, 0) + _INCOHERENCE_FLOOR * top * near_power
    # The Hann window draws each bin toward its stronger neighbour.
    drawn = np.gradient(signal)[bins] / (2 * signal[bins] * signal.size)
    return bins, near_signal / variance, axis.samples()[0][bins] + drawn


def _neighbours(values: np.ndarray, reach: int, ends: Literal["edge", "constant"]) -> np.ndarray:
    """On (bin, the bins within `reach` of it)."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, ends), 2 * reach + 1)
