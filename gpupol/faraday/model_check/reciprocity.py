"""Cells whose residual holds more than noise: range ambiguities, and local interference."""

import math
from typing import NamedTuple

import numpy as np

from gpupol.faraday.estimators.bickel_bates import Sums
from gpupol.faraday.estimators.significance import sum_around
from gpupol.faraday.fitting.robust_fit import fit_map
from gpupol.faraday.model_check import thresholds
from gpupol.polarimetry.bases import fold


class Reciprocity(NamedTuple):
    failing: np.ndarray
    noise: float
    """The usual power of a Pauli component's noise, in a pixel."""
    bias: float
    """Degrees by which what is left over the noise may move the cells that pass."""


def block_side(count: np.ndarray) -> int:
    """Cells a side, in a block."""
    return math.ceil(math.sqrt(thresholds.BLOCK_PIXELS / max(count.max(), 1)))


def pooled(sums: Sums, side: int) -> Sums:
    rows, cols = (np.arange(0, max(length - side // 2, 1), side) for length in sums.count.shape)
    return Sums(*(np.add.reduceat(np.add.reduceat(term, rows, 0), cols, 1) for term in sums))


def check_reciprocity(sums: Sums, leakage: float) -> Reciprocity:
    """`leakage` is the amplitude with which distortion is known to reach the residual."""
    side, present = block_side(sums.count), sums.unequal > 0
    pixels = np.where(present, sums.count, np.inf)
    signal, residual = np.abs(sums.product) / pixels, sums.residual / pixels
    span = (sums.odd + sums.skew + sums.even + sums.cross) / pixels
    if not (present := present & (span > 0)).any():
        return Reciprocity(present, 0.0, 0.0)
    floor = _noise_floor(sums, side)
    over = np.maximum(residual - floor, 0) / np.where(present, signal + residual, 1)
    # Dispersion, and an angle that varies inside the cells, leak the same share of every cell.
    common = np.quantile(over[present & (signal >= np.quantile(signal[present], 0.75))], 0.25)
    allowed = (
        thresholds.FLOOR_MARGIN * floor
        + 2 * common * (signal + residual)
        + (thresholds.MULTIPLICATIVE_NOISE + leakage**2) * span
    )
    failing = _failing(residual, allowed, present, side)
    if failing.sum() > thresholds.FAILING_WORTH_A_WARNING * present.sum():
        # An ambiguity that outshines the ground passes for ground with an angle of its own.
        bright = present & ~failing & (signal >= np.median(signal[present & ~failing]))
        stray = present & ~bright & _off_bright_ground(sums, bright, side)
        failing = _failing(residual + stray * signal, allowed, present, side) | stray
    passing = present & ~failing
    bias = np.average(over[passing], weights=signal[passing] + residual[passing]) / 4
    return Reciprocity(failing, float(np.median(floor[present])), math.degrees(bias))


def hidden_bias(sums: Sums) -> np.ndarray:
    """Degrees by which an ambiguity that is too faint to fail the test could turn each cell.

    It is zero except on ground that is much darker than the rest.
    """
    reach = block_side(sums.count) // 2
    signal, residual, pixels = (
        sum_around(term, reach) for term in (np.abs(sums.product), sums.residual, sums.count)
    )
    present = sum_around(sums.unequal > 0, reach) > 0
    level = signal / np.where(present, pixels, np.inf)
    shaded = present & (level < thresholds.SHADED * np.quantile(level[present], 0.9))
    share = residual / np.where(shaded, signal + residual, np.inf)
    return np.rad2deg((thresholds.FLOOR_MARGIN - 1) * share / 2)


def _failing(
    residual: np.ndarray, allowed: np.ndarray, present: np.ndarray, side: int
) -> np.ndarray:
    # Capped, so that one bad cell does not condemn those around it.
    ratio, reach = np.minimum(residual / np.where(present, allowed, 1), 3), side // 2
    score = sum_around(ratio, reach) / np.maximum(sum_around(present, reach), 1)
    return present & (score > max(1, np.quantile(score[present], 1 - thresholds.MOST_DROPPED)))


def _off_bright_ground(sums: Sums, bright: np.ndarray, side: int) -> np.ndarray:
    """The cells that lie further from the bright ones' plane than the ionosphere would put them."""
    blocks = pooled(Sums(*(term * bright for term in sums)), side)
    known = np.isfinite(blocks.angle)
    plane = fit_map(blocks.angle, np.where(known, 1.0, np.inf), "plane", 3)
    at = np.ix_(*(_block_of(n, side, m) for n, m in zip(bright.shape, known.shape, strict=True)))
    apart = np.abs(fold(np.nan_to_num(sums.angle - plane.angle[at])))
    return apart > thresholds.STRUCTURE_DEG


def _block_of(cells: int, side: int, blocks: int) -> np.ndarray:
    return np.minimum(np.arange(cells) // side, blocks - 1)


def _noise_floor(sums: Sums, side: int) -> np.ndarray:
    """The most noise that each cell's residual can have, from the darkest blocks at its range.

    HH - VV has the same noise as HH + VV, and HV + VH the same as VH - HV.
    """
    blocks = pooled(sums, side)
    full = (blocks.unequal > 0.5 * blocks.count) & (blocks.count > 0.25 * blocks.count.max())
    powers = np.array([blocks.residual, blocks.even, blocks.cross]) / np.maximum(blocks.count, 1)
    ranked = np.sort(np.where(full, powers, np.inf), axis=1)
    lowest = ranked[
        :, (thresholds.FLOOR_QUANTILE * full.sum(axis=0)).astype(int), np.arange(full.shape[1])
    ]
    # Where no block is full, nothing is known of the noise, and so nothing fails.
    lowest = np.minimum(lowest, powers.max())
    residual, even, cross = lowest[:, _block_of(sums.count.shape[1], side, full.shape[1])]
    product = sums.product
    turned = (1 - product.real / np.where(product != 0, np.abs(product), 1)) / 2  # sin² 2Ω
    return np.minimum(residual, turned * even + (1 - turned) * cross)
