"""The Bickel-Bates estimator on cell sums.

With A = HH + VV and D = VH - HV, rotation turns P = A + jD and Q = A - jD by opposite phases, so
the angle is arg<P Q*> / 4.
"""

import operator
from typing import Any, NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.engine import Block, Source, Stored, Window, each_block
from gpupol.engine.foreign import FromDask
from gpupol.engine.sources import Fetched
from gpupol.engine.tiling import chunks_under
from gpupol.ops.bickel_bates import TERMS, cell_sums
from gpupol.options.values import Pair
from gpupol.polarimetry.bases import CROSS, EVEN, ODD, SKEW, angle_of

_FEWEST_LOOKS_TO_MERGE = 64


class Sums(NamedTuple):
    """The kernel's terms, for one cell or a grid of them, on the host or the device."""

    odd: Array
    skew: Array
    mixed_real: Array
    mixed_imag: Array
    even: Array
    cross: Array
    count: Array
    unequal: Array

    @classmethod
    def of_pauli(cls, sums: np.ndarray, count: np.ndarray) -> "Sums":
        """From sums of the Pauli components' products, on (..., 4, 4)."""
        odd, even, cross, skew = (sums[..., k, k].real for k in (ODD, EVEN, CROSS, SKEW))
        mixed = sums[..., SKEW, ODD]
        return cls(odd, skew, mixed.real, mixed.imag, even, cross, count, count * (skew > 0))

    def put_into(self, sums: np.ndarray) -> np.ndarray:
        """Those sums again, with the terms that are held here."""
        sums = sums.copy()
        for k, power in (ODD, self.odd), (EVEN, self.even), (CROSS, self.cross), (SKEW, self.skew):
            sums[..., k, k] = power
        sums[..., SKEW, ODD] = self.mixed_real + 1j * self.mixed_imag
        sums[..., ODD, SKEW] = sums[..., SKEW, ODD].conj()
        return sums

    @property
    def product(self) -> Array:
        """The sum of P Q*."""
        return (self.odd - self.skew) + 2j * self.mixed_real

    @property
    def angle(self) -> Array:
        """Degrees in (-45, 45]. NaN where the cell cannot tell: it is empty or symmetrised."""
        product = self.product
        return np.where((self.unequal > 0) & (product != 0), angle_of(product), np.nan)

    @property
    def coherence(self) -> Array:
        """Between P and Q."""
        powers = (self.odd + self.skew) ** 2 - 4 * self.mixed_imag**2
        magnitude = np.hypot(self.odd - self.skew, 2 * self.mixed_real)
        return np.minimum(magnitude / np.sqrt(np.where(powers > 0, powers, np.nan)), 1)

    @property
    def residual(self) -> Array:
        """What is left of |VH - HV|² once the cell's own angle is removed."""
        return np.maximum(self.odd + self.skew - np.abs(self.product), 0) / 2

    def total(self) -> "Sums":
        return Sums(*(term.sum() for term in self))


class CellSums(Source):
    """The sums of every whole cell, as one array `terms` on (term, cell row, cell column).

    The channels are read in the blocks in which they are stored, and not cell by cell, so they
    need no copying and few chunks are decoded twice. A cell that straddles blocks is added up from
    its parts.
    """

    def __init__(self, channels: Source, looks: Pair, inverses: np.ndarray | None) -> None:
        self.inputs, self._looks, self._inverses = [channels], looks, inverses
        self.lazy, self.on_device = channels.lazy, channels.on_device
        self.dtypes = {"terms": np.dtype(np.float64)}
        self.shape = Pair(*map(operator.floordiv, channels.shape, looks))
        blocks = _blocks_a_side(channels, looks)
        sides = (max(blocks * n // look, 1) for n, look in zip(channels.tile, looks, strict=True))
        self.tile = Pair(*map(min, sides, self.shape))

    def blocks(self, window: Window) -> list[Window]:
        """The pixels under a window of cells, cut as they are stored."""
        channels = self.inputs[0]
        pixels = window.scaled_to_edge(self._looks, channels.shape.range)
        stored = (
            Window(i, i + 1, j, j + 1) for (i, j), _, _ in chunks_under(pixels, channels.tile)
        )
        return [block.scaled(channels.tile).overlap(pixels) for block in stored]

    def of_block(self, pixels: Window, block: Block) -> Array:
        offset = pixels.top % self._looks.azimuth, pixels.left % self._looks.range
        return cell_sums(block, self._looks, self._inverses, offset)

    def add(self, sums: Array, window: Window, pixels: Window, part: Array) -> None:
        """Add one block's sums to those of `window`, leaving out any partial last cell."""
        top, left = pixels.top // self._looks.azimuth, pixels.left // self._looks.range
        cells = Window(top, top + part.shape[1], left, left + part.shape[2])
        kept = cells.overlap(window)
        sums[:, *kept.within(window)] += part[:, *kept.within(cells)]

    def read(self, window: Window, fetched: Fetched) -> Block:
        sums = current().xp.zeros((len(TERMS), *window.shape))
        for pixels in self.blocks(window):
            self.add(
                sums, window, pixels, self.of_block(pixels, self.inputs[0].load(pixels, fetched))
            )
        return {"terms": sums}

    def dask_keys(self, window: Window) -> list[Any]:
        return [key for pixels in self.blocks(window) for key in self.inputs[0].dask_keys(pixels)]

    def bytes_held(self, window: Window) -> int:
        one_block = max(map(self.inputs[0].bytes_held, self.blocks(window)))
        return one_block + len(TERMS) * super().bytes_held(window)


def _blocks_a_side(channels: Source, looks: Pair) -> int:
    """How many blocks a task takes each way. It shares the outer ones with its neighbours."""
    parts = list(channels.walk())
    # Small cells make large sums, and dask would hold all of a task's chunks at once.
    if looks.area < _FEWEST_LOOKS_TO_MERGE or any(isinstance(part, FromDask) for part in parts):
        return 1
    rasters = [r for part in parts if isinstance(part, Stored) for r in part.rasters.values()]
    return 2 if all(raster.divisible for raster in rasters) else 4


def scene_sums(channels: Source, looks: Pair, inverses: np.ndarray | None) -> Sums:
    """All the cells now, on the host. Each block is a task, so each is read exactly once."""
    cells = CellSums(channels, looks, inverses)
    whole = Window.whole(cells.shape)
    windows = cells.blocks(whole)

    def block_sums(pixels: Window, block: Block) -> np.ndarray:
        return np.array(current().download(cells.of_block(pixels, block)))

    parts = each_block(channels, block_sums, "estimate", windows=windows)
    sums = np.zeros((len(TERMS), *cells.shape))
    for pixels, part in zip(windows, parts, strict=True):
        cells.add(sums, whole, pixels, part)
    return Sums(*sums)
