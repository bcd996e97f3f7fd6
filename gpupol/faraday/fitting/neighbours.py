"""Sums and pairs of neighbouring cells, over an array's last two axes.

They are in NumPy because importing scipy.ndimage takes longer than fitting a quiet scene.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np


def pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both members of every pair of cells that share a side."""
    return (
        np.concatenate([values[1:].ravel(), values[:, 1:].ravel()]),
        np.concatenate([values[:-1].ravel(), values[:, :-1].ravel()]),
    )


def block_sums(values: np.ndarray, steps: Sequence[int]) -> np.ndarray:
    """Over blocks that do not overlap. The last in each direction may be smaller."""
    for axis, step in zip((-1, -2), steps[::-1], strict=True):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], step), axis)
    return values


def window_sums(values: np.ndarray, reach: int) -> np.ndarray:
    """Over the square of side 2 `reach` + 1 about each cell."""
    rows, cols = values.shape[-2:]
    padded = np.pad(values * 1.0, [(0, 0)] * (values.ndim - 2) + [(reach, reach)] * 2)
    down = reduce(np.add, (padded[..., i : i + rows, :] for i in range(2 * reach + 1)))
    return reduce(np.add, (down[..., j : j + cols] for j in range(2 * reach + 1)))
