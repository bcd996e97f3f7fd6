"""A short filter along one axis of an image, with taps of its own in each cell of a grid."""

from typing import Any, NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Reads, Scalar, Size, Writes
from gpupol.ops import common


class CellTaps(NamedTuple):
    """A pixel becomes Σ taps[n] × the pixel `starts` + n further along `axis`."""

    axis: int
    cell: tuple[int, int]
    taps: np.ndarray
    """On (cell row, cell column, tap). The first cell starts at the scene's first pixel."""
    starts: np.ndarray

    def reach(self) -> tuple[int, int]:
        """The most pixels that are read before a pixel, and after it."""
        last = int(self.starts.max()) + self.taps.shape[2] - 1
        return max(-int(self.starts.min()), 0), max(last, 0)


def resample(
    channels: list[Array], filter: CellTaps, held: tuple[int, int], part: tuple[slice, slice]
) -> Array:
    """A `part` of each channel, filtered, on (channel, row, column).

    The channels' first pixel is at `held` in the scene. No-data, and all that lies beyond the
    channels, counts as zero. No-data and runs of zeros stay where they are.
    """
    backend = current()
    out = backend.empty((len(channels), *channels[0][part].shape), np.complex64)
    first, phases = zip(
        *(divmod(at + span.start, n) for at, span, n in zip(held, part, filter.cell, strict=True)),
        strict=True,
    )
    counts = map(common.ceil_div, np.add(phases, out.shape[1:]), filter.cell)
    cells = tuple(slice(at, at + count) for at, count in zip(first, counts, strict=True))
    arguments = {
        "taps": backend.upload(filter.taps[cells], np.complex64),
        "starts": backend.upload(filter.starts[cells], np.int32),
        **dict(zip(_PLACES, (part[0].start, part[1].start, *filter.cell, *phases), strict=True)),
    }
    for channel, result in zip(channels, out, strict=True):
        backend.launch(RESAMPLE, values=channel, out=result, axis=filter.axis, **arguments)
    return out


_PLACES = ("top", "left", "cell_height", "cell_width", "row_in_cell", "col_in_cell")


def _numpy(
    *, values: np.ndarray, taps: np.ndarray, starts: np.ndarray, out: np.ndarray, **at: int
) -> None:
    rows, cols = np.ogrid[: out.shape[0], : out.shape[1]]
    cell = (
        (rows + at["row_in_cell"]) // at["cell_height"],
        (cols + at["col_in_cell"]) // at["cell_width"],
    )
    # A border of zeros stands for all that lies beyond.
    clean = np.pad(np.where(abs(values) < _LARGEST, values, 0), 1)
    own = [rows + at["top"] + 1, cols + at["left"] + 1]
    source, axis = list(own), at["axis"]
    out[...] = 0
    for tap in range(taps.shape[2]):
        source[axis] = np.clip(own[axis] + starts[cell] + tap, 0, clean.shape[axis] - 1)
        out += taps[..., tap][cell] * clean[*source]
    zero = np.pad(values == 0, 1, constant_values=True)
    out[zero[*own] & (zero[own[0], own[1] - 1] | zero[own[0], own[1] + 1])] = 0
    out[~(abs(values[own[0] - 1, own[1] - 1]) < _LARGEST)] = complex(np.nan, np.nan)


_LARGEST = np.finfo(np.float32).max ** 0.5


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    values = common.speckle(rng, rows + 5, cols + 9)
    values.flat[5::41], values.flat[6::82], values.flat[7::53] = 0, 0, np.nan
    cells = rows // 32 + 2, cols // 64 + 2
    return {
        "values": values,
        "taps": common.speckle(rng, *cells, 14),
        "starts": rng.integers(-15, 4, cells).astype(np.int32),
        "out": np.empty((rows, cols), np.complex64),
        **dict(zip(_PLACES, (2, 4, 32, 64, 7, 29), strict=True)),
        "axis": int(rng.integers(2)),
    }


RESAMPLE = Kernel(
    name="resample",
    file="resample",
    parameters=(
        Reads("values", np.complex64, ("held_rows", "held_cols")),
        Reads("taps", np.complex64, ("cell_rows", "cell_cols", "count")),
        Reads("starts", np.int32, ("cell_rows", "cell_cols")),
        Writes("out", np.complex64, ("rows", "cols")),
        *map(Size, ("held_rows", "held_cols", "cell_cols", "count", "rows", "cols")),
        *(Scalar(name, np.int64) for name in _PLACES),
        Scalar("axis", np.int32),
    ),
    numpy=_numpy,
    geometry=common.thread_per_pixel,
    example=_example,
)
