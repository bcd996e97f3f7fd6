"""What a fit leaves that neighbouring cells agree on, and so is neither noise nor an outlier."""

import math
from dataclasses import dataclass

import numpy as np

from gpupol.faraday.fitting import thresholds
from gpupol.faraday.fitting.neighbours import block_sums, pairs, window_sums


@dataclass(frozen=True)
class Structure:
    patches: np.ndarray
    """Outlying cells that are contiguous and agree: an arc, a bubble, or the edge of one."""
    misfit: np.ndarray
    """Degrees by which the map is off at each cell, as far as the cells can show."""
    size: float
    """Degrees, of the largest structure that is clearly there, and 0 if none is."""


def find_structure(
    residual: np.ndarray, noise: np.ndarray, weight: np.ndarray, earlier: np.ndarray | None = None
) -> Structure:
    """`noise` is each cell's variance, and `weight` is 0 for cells that the fit left out.

    `earlier` are the patches of a simpler fit. Their edges are where this one may fall short.
    """
    patches = find_patches(residual, noise)
    local = _local_means(residual, np.where((weight > 0) & ~patches, 1 / noise, 0))
    wide = _shared_across_gap(residual, noise)
    size = max(wide, local.max(), np.median(np.abs(residual[patches])) if patches.any() else 0)

    suspect = patches if earlier is None else patches | earlier
    if suspect.any():
        local = np.maximum(local, _roughness(residual, noise, suspect))
    if local.any():
        # Where nothing was measured there may be as much.
        measured = np.isfinite(noise)
        local = np.where(measured, local, np.maximum(local, np.mean(local[measured] ** 2) ** 0.5))
    size = float(size) if size > thresholds.LEAST_STRUCTURE_DEG else 0.0
    return Structure(patches, np.maximum(local, _shared_by_neighbours(residual, weight)), size)


def find_patches(residual: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Large connected groups of outlying cells, many of which agree with two neighbours."""
    tolerance = thresholds.OUTLYING_DEVIATIONS**2 * noise
    outlying = residual**2 > np.maximum(tolerance, thresholds.LEAST_STRUCTURE_DEG**2)
    rows, cols = np.nonzero(outlying)
    here, allowed = residual[rows, cols], tolerance[rows, cols]
    around = np.pad(np.where(outlying, residual, np.nan), 1, constant_values=np.nan)
    beside = np.array([around[rows + i, cols + j] for i in range(3) for j in range(3)])
    # The cell itself is among the nine.
    agreeing = ((beside * here > 0) & ((beside - here) ** 2 < 2 * allowed)).sum(axis=0) > 2
    patches = np.zeros_like(outlying)
    if agreeing.sum() < thresholds.FEWEST_PATCH_CELLS:
        return patches

    from scipy import ndimage  # slow to import, and a quiet scene does without

    for sign in (1, -1):
        groups = ndimage.label(outlying & (sign * residual > 0), np.ones((3, 3)))[0][rows, cols]
        sizes, votes = np.bincount(groups), np.bincount(groups, agreeing)
        enough = np.maximum(thresholds.FEWEST_PATCH_CELLS, thresholds.AGREEING_SHARE * sizes)
        patches[rows, cols] |= (groups > 0) & (votes >= enough)[groups]
    return patches


def _local_means(residual: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """At each cell, the largest significant mean residual in a square about it, of any size."""
    limit = thresholds.OUTLYING_DEVIATIONS * np.sqrt(weight)
    sums = np.array([np.clip(weight * residual, -limit, limit), weight * residual, weight])
    # Halving the grid again and again gives a third as many squares as there are cells.
    needed = 2 * math.log(1 + residual.size / 3 / thresholds.FALSE_STRUCTURE)
    needed *= thresholds.CORRELATION_ALLOWANCE**2
    largest, step = np.zeros(residual.shape), 1
    while max(sums.shape[1:]) > 3:
        sums, step = block_sums(sums, (2, 2)), 2 * step
        clipped, total, weights = window_sums(sums, 1)
        clear = clipped**2 > needed * weights
        clear &= np.abs(total) > thresholds.LEAST_STRUCTURE_DEG * weights
        if clear.any():
            means = np.divide(np.abs(total), weights, out=np.zeros_like(total), where=clear)
            cells = np.ix_(*(np.arange(n) // step for n in residual.shape))
            largest = np.maximum(largest, means[cells])
    return largest


def _shared_by_neighbours(residual: np.ndarray, weight: np.ndarray) -> float:
    """The rms of the part of the residual that adjacent cells share, if it is clearly there."""
    products = np.multiply(*pairs(residual * weight))
    shared = float(products.sum())
    if shared <= thresholds.SHARED_DEVIATIONS * math.sqrt(np.sum(products**2)):
        return 0.0
    return math.sqrt(shared / np.multiply(*pairs(weight)).sum())


def _shared_across_gap(residual: np.ndarray, noise: np.ndarray) -> float:
    """The same for cells two apart, which share no speckle even in an oversampled image.

    Rejected cells count too, within a bound.
    """

    def over_pairs(values: np.ndarray) -> float:
        return float(np.vdot(values, window_sums(values, 2) - window_sums(values, 1))) / 2

    scale, bound = 1 / np.sqrt(noise), thresholds.OUTLYING_DEVIATIONS
    # Unwrapping gives a field of junk a pattern of multiples of 90°.
    scores = np.clip((residual - 90 * np.round(residual / 90)) * scale, -bound, bound)
    shared, variance = over_pairs(scores), over_pairs(scores**2)
    if variance <= 0 or shared <= thresholds.SHARED_DEVIATIONS * math.sqrt(variance):
        return 0.0
    return math.sqrt(shared / over_pairs(scale))


def _roughness(residual: np.ndarray, noise: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """In and beside the patches, the rms of the residual beyond its noise, over 3x3 cells."""
    measured, squared = np.isfinite(noise), residual**2 / noise
    bounded = window_sums(np.minimum(squared, thresholds.OUTLYING_DEVIATIONS**2), 2)
    rough = bounded > thresholds.ROUGH_VARIANCE_RATIO * window_sums(measured, 2)
    beyond, weights = window_sums(np.array([squared - measured, 1 / noise]), 1)
    rough &= (window_sums(patches, 2) > 0) & (beyond > 0)
    return np.sqrt(np.divide(beyond, weights, out=np.zeros_like(beyond), where=rough))
