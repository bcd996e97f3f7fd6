"""Block arithmetic."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gpupol.engine.budget import block_pixels
from gpupol.options.values import Pair

# Judgements, in blocks. Within the first, cutting costs more in copies than it saves in memory.
# A grain that is decoded whole is cut only beyond the second, and then into pieces of the third.
_SLACK, _LARGEST_WHOLE_GRAIN, _PIECE_OF_GRAIN = 2, 32, 16


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, int]) -> "Window":
        return cls(0, shape[0], 0, shape[1])

    @property
    def shape(self) -> Pair:
        return Pair(self.bottom - self.top, self.right - self.left)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Where this window lies in an array that holds `outer`."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )

    def grown(self, rows: int, cols: int) -> "Window":
        return Window(self.top - rows, self.bottom + rows, self.left - cols, self.right + cols)

    def scaled(self, looks: Pair) -> "Window":
        """The pixels under a window of cells."""
        rows, cols = looks
        return Window(self.top * rows, self.bottom * rows, self.left * cols, self.right * cols)

    def scaled_to_edge(self, looks: Pair, width: int) -> "Window":
        """The same, but past a line's last cell to its end, since whole lines need no copy."""
        pixels = self.scaled(looks)
        return pixels._replace(right=width) if pixels.right + looks.range > width else pixels

    def overlap(self, other: "Window") -> "Window":
        """The common part, which has no area if there is none."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Window(top, max(bottom, top), left, max(right, left))


def tiles(shape: tuple[int, int], tile: tuple[int, int]) -> list[Window]:
    """Windows that cover `shape`, row by row."""
    return [
        Window(top, min(top + tile[0], shape[0]), left, min(left + tile[1], shape[1]))
        for top in range(0, shape[0], tile[0])
        for left in range(0, shape[1], tile[1])
    ]


def plan_tile(shape: Pair, grain: Pair, *, divisible: bool = True, on_device: bool = False) -> Pair:
    """A tile of about `block_pixels`, made of whole grains where that is possible.

    A grain is the unit of storage. One that must be decoded whole is not `divisible`, and is
    cut only when it is far too large, since each piece then pays for all of it.
    """
    pixels = block_pixels(on_device=on_device, work=shape.area)
    grain = Pair(min(grain.azimuth, shape.azimuth), min(grain.range, shape.range))
    if grain.area > pixels * (_SLACK if divisible else _LARGEST_WHOLE_GRAIN):
        pixels *= 1 if divisible else _PIECE_OF_GRAIN
        cols = _even_step(grain.range, 1, pixels)
        return Pair(_even_step(grain.azimuth, 1, pixels // cols), cols)
    if _SLACK * grain.area >= pixels:  # a lone chunk can be used where it lies, with no copy
        return grain
    cols = _even_step(shape.range, grain.range, pixels // grain.azimuth)
    if grain.azimuth * shape.range <= _SLACK * pixels:  # whole lines leave no padding in a chunk
        cols = shape.range
    return Pair(_even_step(shape.azimuth, grain.azimuth, pixels // cols), cols)


def _even_step(length: int, unit: int, limit: int) -> int:
    """A multiple of `unit`, at most `limit`, that leaves the last piece as full as it can."""
    units = math.ceil(length / unit)
    pieces = math.ceil(units / max(limit // unit, 1))
    return min(math.ceil(units / pieces) * unit, length)


def chunks_under(window: Window, chunk: Pair) -> Iterator[tuple[Pair, Window, tuple[slice, slice]]]:
    """For each chunk that `window` meets: its index, the part of it, and where that goes."""
    for i in range(window.top // chunk.azimuth, -(-window.bottom // chunk.azimuth)):
        for j in range(window.left // chunk.range, -(-window.right // chunk.range)):
            whole = Window(i, i + 1, j, j + 1).scaled(chunk)
            part = whole.overlap(window)
            rows, cols = part.within(whole)
            yield (
                Pair(i, j),
                Window(rows.start, rows.stop, cols.start, cols.stop),
                part.within(window),
            )
