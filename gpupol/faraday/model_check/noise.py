"""Unequal noise. Bickel-Bates is unbiased only if HH + VV has as much noise as VH - HV.

Otherwise the difference δ adds to the real part of <P Q*>, which turns dark cells most.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupol.faraday.estimators.bickel_bates import Sums
from gpupol.faraday.fitting.neighbours import pairs
from gpupol.faraday.model_check import thresholds
from gpupol.faraday.model_check.reciprocity import block_side, pooled
from gpupol.polarimetry.bases import CROSS, EVEN, ODD, PAULI, SKEW, angle_of
from gpupol.polarimetry.distortion import Calibration
from gpupol.polarimetry.operators import transformed

_CONTRAST, _CLEAR = 2, 5
"""A block is compared with one so many times brighter, whose sin 4Ω is so many errors from 0."""


class Inequality(NamedTuple):
    difference: float
    """δ in a pixel, or zero if it is not significant."""
    error: float
    """Degrees rms that the uncertainty of δ leaves in the cells."""


def known_noise(system: Calibration) -> np.ndarray | None:
    """The noise's C4 once the distortion is removed, with a mean power of 1, if there is one."""
    if system.matrices is None:
        return None
    powers = np.ones(4) if system.noise is None else system.noise
    shape = transformed(np.linalg.inv(system.matrices.operator), np.diag(powers))
    return shape / np.trace(shape).real * 4


def equalised_cells(cells: np.ndarray, shape: np.ndarray | None) -> np.ndarray:
    """C4 on (..., 4, 4), as if noise of that `shape` were equal in the channels."""
    if shape is None:
        return cells
    whitened = transformed(np.linalg.inv(np.linalg.cholesky(shape)), cells)
    return cells - np.linalg.eigvalsh(whitened)[..., :1, None] * (shape - np.eye(4))


def equalised(sums: Sums, shape: np.ndarray | None) -> Sums:
    """The same for the cells' sums. Each cell's own residual gives the noise's level."""
    if shape is None:
        return sums
    pauli = transformed(PAULI, shape).real
    odd, even, cross, skew = np.diagonal(pauli)[[ODD, EVEN, CROSS, SKEW]]
    mixed = pauli[ODD, SKEW]
    # The smaller root of det(sums - level × noise) = 0, over HH + VV and VH - HV.
    half = (sums.odd * skew + sums.skew * odd) / 2 - sums.mixed_real * mixed
    of_noise, of_sums = odd * skew - mixed**2, sums.odd * sums.skew - sums.mixed_real**2
    level = np.maximum(half - np.sqrt(np.maximum(half**2 - of_noise * of_sums, 0)), 0) / of_noise
    return sums._replace(
        odd=sums.odd - level * (odd - 2),
        skew=sums.skew - level * (skew - 2),
        mixed_real=sums.mixed_real - level * mixed,
        even=sums.even - level * (even - 2),
        cross=sums.cross - level * (cross - 2),
    )


def without_difference(sums: Sums, difference: float) -> Sums:
    half = sums.count * difference / 2
    return sums._replace(odd=sums.odd - half, skew=sums.skew + half) if difference else sums


def measure_inequality(sums: Sums, noise: float, ground_bias: float) -> Inequality:
    """From dark blocks beside bright ones, which have nearly the same angle.

    `ground_bias` is the degrees by which distortion may make them differ all the same.
    """
    blocks = pooled(sums, block_side(sums.count))
    present = (blocks.unequal > 0) & (blocks.odd + blocks.skew > 0)
    if not (noise > 0 and present.any()):
        return Inequality(0.0, 0.0)
    pixels = np.where(present, blocks.count, np.inf)
    product, residual = blocks.product / pixels, blocks.residual / pixels
    variance = 2 * (np.abs(product) + residual) * residual * thresholds.PIXELS_PER_LOOK / pixels
    found, std = _difference(product, np.where(present, variance, np.nan), noise, ground_bias)

    if thresholds.NOISE_DEVIATIONS * std < abs(found) < noise:
        difference, left = found, std
    else:
        prior = thresholds.NOISE_INEQUALITY * noise
        learnt = prior**2 / (prior**2 + std**2)
        difference, left = (
            0.0,
            math.hypot(learnt * min(abs(found), noise), prior * math.sqrt(1 - learnt)),
        )
    product, variance = product[present] - difference, variance[present]
    # Blocks that hold only noise enter no result.
    weight = np.abs(product) ** 2 > _CLEAR**2 * variance
    turn = left * product.imag / (4 * (np.abs(product) ** 2 + left**2))
    return Inequality(difference, math.degrees(math.sqrt(weight @ turn**2 / max(weight.sum(), 1))))


def _difference(
    product: np.ndarray, variance: np.ndarray, noise: float, ground_bias: float
) -> tuple[float, float]:
    """The δ that makes Im (dark - δ)(bright - δ)* vanish, and its standard deviation."""
    (dark, bright), (dark_variance, bright_variance) = (
        (np.r_[one, other], np.r_[other, one]) for one, other in map(pairs, (product, variance))
    )
    # The ionosphere may step at a coast as much as it does between two bright blocks.
    clear = np.minimum(np.abs(dark), np.abs(bright)) > thresholds.DARK * noise
    steps = np.sum(angle_of(dark[clear] * bright[clear].conj()) ** 2) / max(clear.sum(), 1)
    shared = math.hypot(thresholds.GROUND_BIAS_DEG, ground_bias, math.sqrt(steps))
    kept = np.abs(dark) < np.minimum(thresholds.DARK * noise, np.abs(bright) / _CONTRAST)
    kept &= np.isfinite(dark_variance) & (bright.imag**2 > _CLEAR**2 * bright_variance)
    if np.count_nonzero(kept) < thresholds.FEWEST_CELLS:
        return 0.0, math.inf
    dark, bright, size = dark[kept], bright[kept], np.abs(bright[kept])
    apart = 4 * math.radians(shared) * np.abs(dark)
    across, lever = (dark * bright.conj()).imag / size, (dark.imag - bright.imag) / size
    # The bright block sets the weight, since the dark one's noise is in `across` as well.
    scatter = dark_variance[kept] + bright_variance[kept] * np.abs(dark / bright) ** 2 + apart**2
    weight = -bright.imag / size / (scatter + (0.01 * noise) ** 2)
    found = weight @ across / (weight @ lever)
    # A dark block is in two pairs, as a rule.
    chance = 2 * np.sum(weight**2 * np.maximum((across - found * lever) ** 2, scatter))
    return float(found), math.sqrt(chance + (np.abs(weight) @ apart) ** 2) / abs(weight @ lever)
