"""A scene of any size, reduced in one pass to a bounded number of covariance matrices."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gpupol.backend import current
from gpupol.engine import Block, Source, Window, each_block, tiles
from gpupol.options.values import Pair
from gpupol.polarimetry.averaging import Averaging, cell_means
from gpupol.polarimetry.bases import BASES, PAULI, SKEW
from gpupol.polarimetry.health import TERM_ROUNDING
from gpupol.polarimetry.matrices import as_means
from gpupol.polarimetry.operators import transformed

Result = TypeVar("Result")

_TILES = 1024
_SMALLEST_TILE_SIDE = 10
_LARGEST_CELL_SIDE = 32


def tile_sums(
    channels: Source, label: str, matrix: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Sums of products on (tile row, tile column, n, n), and the pixels in each.

    A tile is made of whole cells, so that no block has to be as large as a tile. A stored
    4x4 `matrix` gives sums of C4.
    """
    shape, size = channels.shape, 4 if matrix else len(channels.dtypes)
    side = max(math.sqrt(shape.area / _TILES), _SMALLEST_TILE_SIDE)
    step = math.ceil(side / _LARGEST_CELL_SIDE)
    looks = Pair(*(min(round(side / step), length) for length in shape))
    cells = shape.azimuth // looks.azimuth, shape.range // looks.range
    grid = [max(round(length / step), 1) for length in cells]

    def by_tile(window: Window, sums: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, ...]:
        rows, cols = (
            np.r_[part] * n // total
            for part, n, total in zip(window.slices, grid, cells, strict=True)
        )
        for axis, numbers in enumerate((rows, cols)):
            starts = np.unique(numbers, return_index=True)[1]
            sums, count = (np.add.reduceat(values, starts, axis) for values in (sums, count))
        return np.unique(rows), np.unique(cols), sums, count

    terms, pixels = np.zeros((*grid, size, size), complex), np.zeros(grid)
    for rows, cols, sums, count in _each_block_of_cells(channels, looks, by_tile, label, matrix):
        terms[np.ix_(rows, cols)] += sums
        pixels[np.ix_(rows, cols)] += count
    return terms, pixels


def sampled_cells(channels: Source, looks: Pair, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Sums of products on (cell, n, n), and the pixels in each, for about `most` cells.

    They are spread evenly, and do not depend on the blocks.
    """
    down, across = channels.shape.azimuth // looks.azimuth, channels.shape.range // looks.range
    stride = max(down * across // most, 1)
    # Otherwise the cells would line up in a few columns.
    while math.gcd(stride, across) > 1:
        stride += 1

    def thinned(window: Window, sums: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, ...]:
        rows, cols = np.ogrid[window.slices]
        number = rows * across + cols
        kept = number % stride == 0
        return number[kept], sums[kept], count[kept]

    parts = _each_block_of_cells(channels, looks, thinned, "sample")
    number, sums, count = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(number)
    return sums[order], count[order]


def cell_sums(block: Block, looks: Pair, matrix: str | None) -> tuple[np.ndarray, np.ndarray]:
    """On the host, for a block's whole cells: sums of the channels' products, and their pixels.

    A cell that is all zero has no pixels.
    """
    if matrix is None:
        # As Pauli components, since float32 terms of C4 would lose a faint VH - HV.
        basis = PAULI if len(block) == len(PAULI) else None
        means = cell_means(list(block.values()), looks, basis)
        matrices = means.full() if basis is None else transformed(PAULI.T / 2, means.full())
    else:
        rows, cols = next(iter(block.values())).shape
        stored = as_means({n: v[: rows - rows % looks.azimuth] for n, v in block.items()}, matrix)
        cells = Window.whole((rows // looks.azimuth, cols // looks.range))
        means = Averaging(looks, slides=False).of_means(cells, stored)
        pauli = transformed(PAULI @ np.linalg.inv(BASES[matrix]), means.full())
        rounding = pauli[..., SKEW, SKEW].real < TERM_ROUNDING * np.einsum("...ii", pauli).real
        pauli[rounding, SKEW] = pauli[rounding, :, SKEW] = 0
        matrices = transformed(PAULI.T / 2, pauli)
    usable = np.isfinite(matrices).all(axis=(2, 3)) & matrices.any(axis=(2, 3))
    count = np.where(usable, current().download(means.count), 0)
    return np.where(usable[..., None, None], matrices, 0) * count[..., None, None], count


def _each_block_of_cells(
    channels: Source,
    looks: Pair,
    action: Callable[[Window, np.ndarray, np.ndarray], Result],
    label: str,
    matrix: str | None = None,
) -> list[Result]:
    """Run `action(window, sums, count)` on the host."""

    def in_cells(window: Window, block: Block) -> Result:
        return action(cells_of[window], *cell_sums(block, looks, matrix))

    # Blocks of whole cells, as near as may be to those in which the scene is best read.
    grid = Pair(*(length // size for length, size in zip(channels.shape, looks, strict=True)))
    step = Pair(
        *(max(length // size, 1) for length, size in zip(channels.tile, looks, strict=True))
    )
    cells_of = {cells.scaled(looks): cells for cells in tiles(grid, step)}
    return each_block(channels, in_cells, label, windows=list(cells_of))
