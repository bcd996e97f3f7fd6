"""Cells whose residual holds more than noise: range ambiguities, and local interference."""

import math
from typing import NamedTuple

import numpy as np

from gpupol.faraday.estimators.bickel_bates import Sums
from gpupol.faraday.fitting.neighbours import window_sums
from gpupol.faraday.fitting.polynomial import Polynomial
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
    return Sums(*(np.add.reduceat(np.add.reduceat(term, cols, 1), rows, 0) for term in sums))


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


def hidden_bias(sums: Sums, failing: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Degrees by which ambiguities too faint to fail the test may have turned a smooth map."""
    side = block_side(sums.count)
    terms = np.abs(sums.product), sums.residual, sums.count * _noise_floor(sums, side), sums.count
    signal, residual, floor, pixels = window_sums(np.array(terms) * (sums.unequal > 0), side // 2)
    present = signal > 0
    level = signal / np.where(present, pixels, np.inf)
    bright = level > thresholds.SHADED * np.quantile(level[present], 0.9)
    margin = thresholds.FLOOR_MARGIN - 1
    # On bright ground one shows above the noise floor. On dark ground it may be in that floor.
    power = np.where(bright, np.maximum(residual - (1 + margin / 2) * floor, 0), margin * residual)
    turn = np.rad2deg(power / np.where(present, signal + residual, np.inf) / 2)
    # There it can also outshine the ground, so what bright ground does not bear out is in doubt.
    doubt = np.abs(angle - Polynomial(1, angle, 1.0 * bright).surface) / 2
    return np.maximum(turn, doubt * (~bright & (present | failing)))


def _failing(
    residual: np.ndarray, allowed: np.ndarray, present: np.ndarray, side: int
) -> np.ndarray:
    # Capped, so that one bad cell does not condemn those around it.
    ratio, reach = np.minimum(residual / np.where(present, allowed, 1), 3), side // 2
    score = window_sums(ratio, reach) / np.maximum(window_sums(present, reach), 1)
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
