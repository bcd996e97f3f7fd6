"""The chunks under a window, decompressed side by side for a kernel to read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpupol.engine import Window
from gpupol.engine.stored import Staging
from gpupol.engine.tiling import chunks_under
from gpupol.ops.packed import Packed
from gpupol.options.values import Pair

_MOST_OVERHANG = 2
"""Whole chunks may take this many times the window's memory, which the budget has room for."""


@dataclass(frozen=True)
class Chunked:
    """How an array is cut up. A pixel may hold several bands."""

    chunk: Pair
    stored: np.dtype
    bands: int = 1
    shuffled: bool = False
    """Whether a chunk holds the first byte of every pixel, then every second byte, and so on."""

    @property
    def pixel_bytes(self) -> int:
        return self.stored.itemsize * self.bands

    def gather(
        self, window: Window, staging: Staging, read: Callable[[Pair, np.ndarray], None]
    ) -> list[Packed]:
        """One for each band. `read(index, out)` gives a chunk's bytes, and is called row by row."""
        chunks, size = list(chunks_under(window, self.chunk)), self.chunk.area * self.pixel_bytes
        if len(chunks) * self.chunk.area <= _MOST_OVERHANG * window.shape.area:
            content = staging.empty((len(chunks) * size,))
            for (index, _, _), slot in zip(chunks, content.reshape(-1, size), strict=True):
                read(index, slot)
            chunk, corner = self.chunk, (chunks[0][1].top, chunks[0][1].left)
        else:
            content = staging.empty((window.shape.area * self.pixel_bytes,))
            slot, kept = staging.empty((size,)), self._pixels(content, window.shape)
            for index, part, place in chunks:
                read(index, slot)
                kept[place] = self._pixels(slot, self.chunk)[part.slices]
            chunk, corner = window.shape, (0, 0)
        return [
            Packed.of(
                content,
                self.stored,
                window.shape,
                chunk=chunk,
                corner=corner,
                shuffled=self.shuffled,
                first=band * self.stored.itemsize,
                pixel_bytes=self.pixel_bytes,
            )
            for band in range(self.bands)
        ]

    def put(self, plain: np.ndarray, out: np.ndarray) -> None:
        """Fill a chunk from the unshuffled bytes of all its pixels, or of one that is repeated."""
        pixels = plain.ravel().view(np.uint8).reshape(-1, self.pixel_bytes)
        shape = (1, 1) if len(pixels) == 1 else self.chunk
        self._pixels(out, self.chunk)[...] = pixels.reshape(*shape, -1)

    def _pixels(self, content: np.ndarray, shape: Pair) -> np.ndarray:
        """A view on (row, column, byte)."""
        if self.shuffled:
            return np.moveaxis(content.reshape(-1, *shape), 0, -1)
        return content.reshape(*shape, -1)
