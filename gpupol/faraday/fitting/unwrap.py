"""Making cell angles continuous across the wrap at ±45°."""

import heapq
import math

import numpy as np

from gpupol.faraday.fitting.neighbours import block_sums, pairs
from gpupol.faraday.fitting.thresholds import UNWRAP_FLOOR_DEG, UNWRAP_NOISE_DEG
from gpupol.geometry.surface import Surface

_COARSE_SIDE = 96
_TO_PHASE = math.pi / 45


def unwrap(angle: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Move each cell by a multiple of 90° to lie nearest a continuous, smoothed surface.

    The surface is a quadratic trend, found from slopes so that it carries across gaps in the
    data, plus the remainder unwrapped on a coarse grid.
    """
    weight = 1 / (variance + UNWRAP_FLOOR_DEG**2)
    phasors = weight * _phasors(_TO_PHASE * np.nan_to_num(angle))
    for_noise = math.ceil(1 / (UNWRAP_NOISE_DEG * math.sqrt(weight[weight > 0].mean())))
    steps = [min(max(for_noise, math.ceil(n / _COARSE_SIDE)), n) for n in angle.shape]
    cells = [np.arange(n) for n in angle.shape]
    centres = [np.arange(0, n, s) + (s - 1) / 2 for n, s in zip(angle.shape, steps, strict=True)]
    trend = _trend(block_sums(phasors, steps), centres, cells)
    remainder = _grow(_filled(block_sums(phasors * _phasors(-trend), steps)))
    reference = (trend + Surface(remainder, *centres).at(*cells)) / _TO_PHASE
    return angle + 90 * np.round((reference - angle) / 90)


def _phasors(phase: np.ndarray) -> np.ndarray:
    """In single precision, which is far faster and ample for choosing a multiple."""
    phase = phase.astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def _trend(coarse: np.ndarray, centres: list[np.ndarray], cells: list[np.ndarray]) -> np.ndarray:
    """The quadratic phase whose slopes best match those between neighbouring coarse cells."""
    scale = max(map(len, cells))

    def terms(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        y, x = np.meshgrid(rows / scale, cols / scale, indexing="ij")
        return np.stack([y, x, y * y, x * x, x * y], axis=-1)

    basis = terms(*centres)
    design = np.concatenate([np.diff(basis, axis=axis).reshape(-1, 5) for axis in (0, 1)])
    later, earlier = pairs(coarse)
    products = later * earlier.conj()
    misfit, coefficients = np.zeros(products.size), np.zeros(5)
    for _ in range(4 if products.any() else 0):
        # The edge of a patch of outliers is a large step, which must not tilt the trend.
        spread = 3 * np.median(np.abs(misfit[products != 0])) + 1e-3
        weight = np.sqrt(np.sqrt(np.abs(products)) / (1 + (misfit / spread) ** 2))
        step = np.angle(products * _phasors(-design @ coefficients))
        coefficients += np.linalg.lstsq(design * weight[:, None], step * weight, rcond=1e-4)[0]
        misfit = np.angle(products * _phasors(-design @ coefficients))
    y, x = cells[0][:, None] / scale, cells[1] / scale
    a, b, c, d, e = coefficients
    return (a + c * y) * y + (b + d * x) * x + e * y * x


def _filled(phasors: np.ndarray) -> np.ndarray:
    """Lightly smoothed, with gaps filled from their edges at ever lower weight."""
    while True:
        padded = np.pad(phasors, 1)
        spread = phasors + 0.1 * (
            padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
        )
        if np.count_nonzero(spread) in (spread.size, np.count_nonzero(phasors)):
            return spread
        phasors = np.where(phasors == 0, spread, phasors)


def _grow(phasors: np.ndarray) -> np.ndarray:
    """Unwrap outward from the strongest node, taking the most reliable link first."""
    if np.ptp(np.angle(phasors)) < math.pi:  # no link wraps, as in nearly every scene
        return np.angle(phasors)
    rows, cols = phasors.shape
    phase, strength = np.angle(phasors).tolist(), np.abs(phasors).tolist()
    unwrapped: dict[tuple[int, int], float] = {}
    row, col = divmod(int(np.argmax(np.abs(phasors))), cols)
    frontier = [(0.0, row, col, phase[row][col])]
    while frontier:
        _, row, col, value = heapq.heappop(frontier)
        if (row, col) in unwrapped:
            continue
        unwrapped[row, col] = value
        for i, j in ((row - 1, col), (row + 1, col), (row, col - 1), (row, col + 1)):
            if 0 <= i < rows and 0 <= j < cols and (i, j) not in unwrapped:
                step = math.remainder(phase[i][j] - value, math.tau)
                trust = min(strength[row][col], strength[i][j]) * (1 + math.cos(step)) ** 2
                heapq.heappush(frontier, (-trust, i, j, value + step))
    return np.array([[unwrapped[i, j] for j in range(cols)] for i in range(rows)])
