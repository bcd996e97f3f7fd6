"""Pixels from the bytes in which a file stores them.

Byte order, HDF5's shuffle, interleaved bands, line prefixes and chunks all come down to steps
between bytes, so one kernel reads them all. It turns what is masked into NaN on the way.
"""

from typing import Any, NamedTuple

import numpy as np

from gpupol.backend.kernel import Kernel, Reads, Scalar, Size, Writes
from gpupol.ops import common

KINDS = "fiu"
"""NumPy's letters for the kinds of number, in the kernel's order."""


class Layout(NamedTuple):
    """Where a window's bytes lie among chunks that follow each other row by row."""

    first: int
    """The least significant byte of the first number of the first chunk."""
    top: int
    left: int
    """The window's corner in the first chunk."""
    chunk_rows: int
    chunk_cols: int
    across: int
    """Chunks in a row of them."""
    chunk_step: int
    row_step: int
    pixel_step: int
    part_step: int
    """From a real part to its imaginary part."""
    byte_step: int
    """To the next more significant byte: 1, -1 if big-endian, or a plane's size if shuffled."""


def stored_numbers(
    content: np.ndarray, layout: Layout, number: np.dtype, shape: tuple[int, ...]
) -> np.ndarray:
    """The window's numbers on (row, column, part), in their stored type."""
    (rows, cols, parts), at = shape, layout
    down = common.ceil_div(at.top + rows, at.chunk_rows)
    sizes = down, at.chunk_rows, at.across, at.chunk_cols, parts
    steps = at.across * at.chunk_step, at.row_step, at.chunk_step, at.pixel_step, at.part_step
    if at.byte_step == 1:
        chunks = np.ndarray(sizes, number.newbyteorder("<"), content, at.first, steps)
    elif at.byte_step == -1:
        first = at.first + 1 - number.itemsize
        chunks = np.ndarray(sizes, number.newbyteorder(">"), content, first, steps)
    else:
        together = np.empty((*sizes, number.itemsize), np.uint8)
        for k in range(number.itemsize):
            together[..., k] = np.ndarray(
                sizes, np.uint8, content, at.first + k * at.byte_step, steps
            )
        chunks = together.view(number.newbyteorder("<"))
    whole = chunks.reshape(down * at.chunk_rows, -1, parts)
    return whole[at.top : at.top + rows, at.left : at.left + cols]


def _unpack(
    *,
    content: np.ndarray,
    table: np.ndarray,
    gaps: np.ndarray,
    valid: np.ndarray,
    out: np.ndarray,
    kind: int,
    width: int,
    mark: float,
    **layout: int,
) -> None:
    out[...] = stored_numbers(
        content, Layout(**layout), np.dtype(f"{KINDS[kind]}{width}"), out.shape
    )
    if table.size:
        codes = np.where((out >= 0) & (out < table.size), out, table.size).astype(int)
        out[...] = np.append(table, np.float32(np.nan))[codes]
    if not np.isnan(mark):
        real, last = out[..., 0], out[..., -1]
        out[(np.abs(real - mark) <= 1e-6 * abs(mark)) & ((last == 0) | (last == real))] = np.nan
    if valid.size:
        out[~(valid > 0)] = np.nan
    columns = np.arange(out.shape[1], dtype=np.int32)
    for gap in gaps.swapaxes(0, 1):
        out[(columns >= gap[:, :1]) & (columns < gap[:, 1:])] = np.nan


def _pair(
    *,
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
    polar: int,
    first_sign: float,
    second_sign: float,
) -> None:
    if polar:
        out.real, out.imag = first * np.cos(second), first * np.sin(second)
    else:
        out.real, out.imag = first * first_sign, second * second_sign


def example(
    rng: np.random.Generator, rows: int, cols: int, number: str, *, shuffled: bool, masked: bool
) -> dict[str, Any]:
    """Complex numbers in four chunks that overhang the window."""
    width, size = np.dtype(number).itemsize, (rows // 2 + 1, cols // 2 + 3)
    values = (60 * rng.random((2, 2, *size, 2), np.float32)).astype(number)
    values[..., ::17, :] = 7, 0
    content, plane = values.view(np.uint8).reshape(4, -1, 2 * width), size[0] * size[1]
    steps = (
        (size[1], 1, width * plane, plane)
        if shuffled
        else (size[1] * 2 * width, 2 * width, width, 1)
    )
    starts = rng.integers(-3, cols, (rows, 2 * masked, 1))
    return {
        "content": (content.swapaxes(1, 2) if shuffled else content).ravel(),
        "table": rng.random(50 * (number[0] == "u"), np.float32),
        "gaps": (starts + np.array([0, cols // 9])).astype(np.int32),
        "valid": (rng.random((rows * masked, cols)) > 0.02).astype(np.float32),
        "out": np.empty((rows, cols, 2), np.float32),
        **Layout(0, 1, 5, *size, 2, content[0].size, *steps)._asdict(),
        **{"kind": KINDS.index(number[0]), "width": width, "mark": 7 if masked else np.nan},
    }


def _unpack_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    number = str(rng.choice(["u2", "f2", "f4"]))
    return example(rng, rows, cols, number, shuffled=bool(rng.integers(2)), masked=True)


def _pair_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    first, second = (7 * rng.random((2, rows, cols), np.float32) - 3.5).astype(np.float32)
    first.flat[::97], second.flat[50::97] = np.nan, np.nan
    return {
        **{"first": first, "second": second, "out": np.empty((rows, cols), np.complex64)},
        **{"polar": cols > 7, "first_sign": 1.0, "second_sign": -1.0},
    }


UNPACK = Kernel(
    name="unpack",
    file="unpack",
    parameters=(
        Reads("content", np.uint8, ("bytes",)),
        # Each of these three is empty where there is none.
        Reads("table", np.float32, ("levels",)),
        Reads("gaps", np.int32, ("rows", "gap_count", 2)),
        Reads("valid", np.float32, ("valid_rows", "cols")),
        Writes("out", np.float32, ("rows", "cols", "parts")),
        *map(Size, ("rows", "cols", "parts", "levels", "gap_count", "valid_rows")),
        *(Scalar(name, np.int64) for name in Layout._fields),
        *(Scalar(name, np.int32) for name in ("kind", "width")),
        Scalar("mark", np.float32),
    ),
    numpy=_unpack,
    geometry=common.thread_per_pixel,
    example=_unpack_example,
    tolerance=0,
)

PAIR_PLANES = Kernel(
    name="pair_planes",
    file="unpack",
    parameters=(
        *(Reads(name, np.float32, ("rows", "cols")) for name in ("first", "second")),
        Writes("out", np.complex64, ("rows", "cols")),
        *map(Size, ("rows", "cols")),
        Scalar("polar", np.int32),
        *(Scalar(name, np.float32) for name in ("first_sign", "second_sign")),
    ),
    numpy=_pair,
    geometry=common.thread_per_pixel,
    example=_pair_example,
)
