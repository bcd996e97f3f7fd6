"""A window as it came from its file, and what a backend must do to make pixels of it."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from gpupol.backend import Array, Backend
from gpupol.ops.unpack import KINDS, PAIR_PLANES, UNPACK, Layout, stored_numbers
from gpupol.options.values import Pair


def number_type(stored: np.dtype) -> np.dtype | None:
    """The type of a real pixel, or of each part of a complex one. None if no kernel reads it."""
    if stored.names:
        number = stored[0]
        if stored != np.dtype([("r", number), ("i", number)]):
            return None
    else:
        halved = f"{stored.byteorder}f{stored.itemsize // 2}"
        number = np.dtype({"c": halved, "b": "u1"}.get(stored.kind, stored))
    return number if number.kind in KINDS and number.itemsize <= 8 else None


@dataclass(frozen=True, eq=False)
class Packed:
    content: Array
    """Bytes. Several bands may share them."""
    layout: Layout
    number: np.dtype
    shape: tuple[int, int, int]
    """Rows, columns, and 1 for real pixels or 2 for complex ones."""
    table: np.ndarray | None = None
    """The float32 value for which each stored number stands."""

    @classmethod
    def of(
        cls,
        content: Array,
        stored: np.dtype,
        shape: Pair,
        *,
        chunk: Pair | None = None,
        corner: tuple[int, int] = (0, 0),
        shuffled: bool = False,
        first: int = 0,
        pixel_bytes: int = 0,
        row_bytes: int = 0,
    ) -> "Packed":
        """A window of `shape`, which begins at `corner` of the first of some chunks.

        By default the window is the one chunk, and its values follow each other with no gap.
        """
        number, chunk = number_type(stored), chunk or shape
        assert number is not None
        width, pixel = number.itemsize, pixel_bytes or stored.itemsize
        chunk_step, byte = chunk.area * pixel, chunk.area if shuffled else 1
        pixel, part = 1 if shuffled else pixel, width * byte
        if number.str[0] == ">":
            first, byte = first + (width - 1) * byte, -byte
        across = -(-(corner[1] + shape.range) // chunk.range)
        row = row_bytes or chunk.range * pixel
        layout = Layout(first, *corner, *chunk, across, chunk_step, row, pixel, part, byte)
        return cls(content, layout, number, (*shape, stored.itemsize // width))

    def numbers(self) -> np.ndarray:
        """On the host, as they are stored, on (row, column, part)."""
        return stored_numbers(self.content, self.layout, self.number, self.shape)

    @property
    def is_pixels(self) -> bool:
        """Whether the content is the window's float32 or complex64 pixels, and nothing else."""
        (rows, cols, parts), at = self.shape, self.layout
        dense = (at.first, at.top, at.left, at.across, at.pixel_step) == (0, 0, 0, 1, 4 * parts)
        whole = at.row_step == 4 * cols * parts and self.content.size == rows * at.row_step
        return dense and whole and self.number == np.float32 and self.table is None


@dataclass(frozen=True, eq=False)
class Paired:
    """Complex pixels from amplitude and phase, or from real and imaginary parts with signs."""

    first: "Encoded"
    second: "Encoded"
    polar: bool
    signs: tuple[float, ...] = (1, 1)


@dataclass(frozen=True, eq=False)
class WithNoData:
    values: "Encoded"
    mark: float | None = None
    """The value that stands for no data."""
    gaps: np.ndarray | None = None
    """On (row, gap, 2): the first column that has no data, and one past the last."""
    valid: "Encoded | None" = None
    """Above zero where there is data."""


Encoded: TypeAlias = Packed | Paired | WithNoData | np.ndarray


def with_no_data(values: Encoded, **mask: Any) -> WithNoData:
    """Masks of different kinds are applied in one launch."""
    if isinstance(values, WithNoData) and all(getattr(values, kind) is None for kind in mask):
        return replace(values, **mask)
    return WithNoData(values, **mask)


class Decoder:
    """Makes the pixels of one block. What its rasters share is uploaded and decoded once."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        # Each key's object is kept, so that its id is not given to another.
        self._uploads: dict[int, tuple[Array, Array]] = {}
        self._masks: dict[int, tuple[Encoded, Array | None]] = {}

    def __call__(self, encoded: Encoded, dtype: np.dtype) -> Array:
        """Values that float32 may not hold, such as counts and times, stay on the host."""
        if isinstance(encoded, np.ndarray):
            return encoded
        if isinstance(encoded, Packed) and dtype not in (np.float32, np.complex64):
            return encoded.numbers()[..., 0].astype(dtype, order="C")
        return self.pixels(encoded)

    def pixels(self, encoded: Encoded) -> Array:
        """float32 or complex64, on the backend."""
        if isinstance(encoded, Paired):
            return self._paired(encoded)
        masks = encoded if isinstance(encoded, WithNoData) else WithNoData(encoded)
        packed, valid = self._packed(masks.values), self._valid(masks.valid)
        rows, cols, parts = packed.shape
        if packed.is_pixels and masks.mark is None and masks.gaps is None and valid is None:
            out = self._uploaded(packed.content).view(np.float32)
        else:
            out = self._backend.empty(packed.shape, np.float32)
            self._backend.launch(
                UNPACK,
                content=self._uploaded(packed.content),
                table=self._optional(packed.table, (0,), np.float32),
                gaps=self._optional(masks.gaps, (rows, 0, 2), np.int32),
                valid=self._optional(valid, (0, cols), np.float32),
                out=out,
                **packed.layout._asdict(),
                kind=KINDS.index(packed.number.kind),
                width=packed.number.itemsize,
                mark=np.nan if masks.mark is None else masks.mark,
            )
        return self._backend.upload(out.reshape(rows, -1).view("c8" if parts == 2 else "f4"))

    def _packed(self, encoded: Encoded) -> Packed:
        if isinstance(encoded, Packed):
            return encoded
        array = encoded if isinstance(encoded, np.ndarray) else self.pixels(encoded)
        return Packed.of(array.ravel().view(np.uint8), array.dtype, Pair(*array.shape))

    def _paired(self, pair: Paired) -> Array:
        first, second = self.pixels(pair.first), self.pixels(pair.second)
        out = self._backend.empty(first.shape, np.complex64)
        signs = dict(zip(("first_sign", "second_sign"), pair.signs, strict=True))
        self._backend.launch(
            PAIR_PLANES, first=first, second=second, out=out, polar=pair.polar, **signs
        )
        return out

    def _valid(self, mask: Encoded | None) -> Array | None:
        if mask is None:
            return None
        if id(mask) not in self._masks:
            valid = self.pixels(mask)
            # On the host it pays to look: a block that is all valid may need no pass at all.
            needless = isinstance(valid, np.ndarray) and valid.min() > 0
            self._masks[id(mask)] = mask, None if needless else valid
        return self._masks[id(mask)][1]

    def _uploaded(self, array: Array) -> Array:
        if id(array) not in self._uploads:
            self._uploads[id(array)] = array, self._backend.upload(array)
        return self._uploads[id(array)][1]

    def _optional(self, array: Array | None, no_shape: tuple[int, ...], dtype: type) -> Array:
        return self._backend.empty(no_shape, dtype) if array is None else self._uploaded(array)
