"""Mean products of channels, in cells or in a sliding window.

A Hermitian matrix is summed as real terms: the diagonal, the upper triangle by rows as (real,
imaginary), and last the count of valid pixels.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol.backend.kernel import Kernel, Launch, Reads, Scalar, Size, Writes
from gpupol.ops import common
from gpupol.ops.common import ceil_div

LARGEST_WINDOW = 255

MIXING = Reads("mixing", np.complex64, (4, 4))
_MEANS = (
    Writes("diagonal", np.float32, ("size", "out_rows", "out_cols")),
    Writes("upper", np.complex64, ("pairs", "out_rows", "out_cols")),
    Writes("count", np.int32, ("out_rows", "out_cols")),
)
_COLUMN_SUMS = ("terms", "out_rows", "cols")
_SLIDE = (
    *map(Size, ("rows", "cols", "terms", "out_rows")),
    *(Scalar(name, np.int64) for name in ("window", "first", "phase")),
)


def outer_terms(
    channels: Mapping[str, np.ndarray], mixing: np.ndarray, mix: int, size: int
) -> np.ndarray:
    measured = np.array([channels[name] for name in common.QUAD])
    valid = np.isfinite(np.sum(measured.real**2 + measured.imag**2, axis=0))
    k = np.where(valid, np.tensordot(mixing[:size], measured, 1) if mix else measured[:size], 0)
    upper = (k[i] * k[j].conj() for i, j in zip(*np.triu_indices(size, 1), strict=True))
    parts = (part for product in upper for part in (product.real, product.imag))
    return np.array([*(k.real**2 + k.imag**2), *parts, valid], np.float32)


def _put(sums: np.ndarray, diagonal: np.ndarray, upper: np.ndarray, count: np.ndarray) -> None:
    size = len(diagonal)
    count[...], means = sums[-1], sums[:-1] / sums[-1]
    diagonal[...], upper.real, upper.imag = means[:size], means[size::2], means[size + 1 :: 2]


def window_sums(values: np.ndarray, axis: int, window: int, first: int, outputs: int) -> np.ndarray:
    """From runs of 1, 2, 4... With no subtraction, a bright target leaves no residue."""
    values = np.moveaxis(values, axis, 0)
    runs = np.zeros((outputs + window - 1, *values.shape[1:]), values.dtype)
    inside = values[max(first, 0) : first + len(runs)]
    runs[max(-first, 0) :][: len(inside)] = inside
    sums, taken = np.zeros_like(runs[:outputs]), 0
    for run in (1 << bit for bit in range(window.bit_length())):
        if window & run:
            sums, taken = sums + runs[taken : taken + outputs], taken + run
        runs = runs[:-run] + runs[run:]
    return np.moveaxis(sums, 0, axis)


def _cells(
    *,
    mixing: np.ndarray,
    diagonal: np.ndarray,
    upper: np.ndarray,
    count: np.ndarray,
    look_rows: int,
    look_cols: int,
    mix: int,
    **channels: np.ndarray,
) -> None:
    rows, cols = count.shape
    terms = outer_terms(channels, mixing, mix, len(diagonal))[
        :, : rows * look_rows, : cols * look_cols
    ]
    cells = terms.reshape(-1, rows, look_rows, cols, look_cols)
    _put(cells.sum(axis=2, dtype=np.float64).sum(axis=3), diagonal, upper, count)


def _terms_down(
    *, planes: np.ndarray, sums: np.ndarray, window: int, first: int, phase: int
) -> None:
    sums[...] = window_sums(planes, 1, window, first, sums.shape[1])


def _down(*, mixing: np.ndarray, sums: np.ndarray, mix: int, **arguments: Any) -> None:
    planes = outer_terms(arguments, mixing, mix, math.isqrt(len(sums) - 1))
    sums[...] = window_sums(planes, 1, arguments["window"], arguments["first"], sums.shape[1])


def _across(*, sums: np.ndarray, window: int, first: int, **means: np.ndarray) -> None:
    _put(window_sums(sums, 2, window, first, means["count"].shape[1]), **means)


def _cells_geometry(arguments: Mapping[str, Any]) -> Launch:
    return common.block_per_run_of_cells(
        *(arguments[n] for n in ("out_rows", "out_cols", "look_cols"))
    )


def _down_geometry(arguments: Mapping[str, Any]) -> Launch:
    segments = ceil_div(arguments["out_rows"] + arguments["phase"], arguments["window"])
    return common.thread_per_pixel({"rows": segments, "cols": arguments["cols"]})


def _across_geometry(arguments: Mapping[str, Any]) -> Launch:
    return common.thread_per_pixel({"rows": arguments["out_rows"], "cols": arguments["out_cols"]})


def example_channels(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    example = common.example_quad(rng, rows, cols)
    channels = {name: example[name] for name in common.QUAD}
    return {**channels, "mixing": common.speckle(rng, 4, 4), "mix": example["calibrate"]}


def _example_means(size: int, rows: int, cols: int) -> dict[str, Any]:
    return {
        "diagonal": np.empty((size, rows, cols), np.float32),
        "upper": np.empty((size * (size - 1) // 2, rows, cols), np.complex64),
        "count": np.empty((rows, cols), np.int32),
    }


def _example_slide(
    rng: np.random.Generator, rows: int, cols: int, size: int, window: int
) -> dict[str, Any]:
    size, window = size or int(rng.integers(2, 5)), window or int(rng.integers(1, 12))
    return {
        "sums": np.empty((size * size + 1, rows, cols), np.float32),
        "window": window,
        "first": -(window // 2),
        "phase": int(rng.integers(window)),
    }


# In these examples, a matrix size, looks or window that is not given is drawn at random.


def cells_example(
    rng: np.random.Generator, rows: int, cols: int, size: int = 0, looks: tuple[int, ...] = ()
) -> dict[str, Any]:
    looks = looks or (int(rng.integers(5, 16)), int(rng.choice([7, 10, 300])))
    look_rows, look_cols = map(min, looks, (rows, cols))
    return {
        **example_channels(rng, rows, cols),
        **_example_means(size or int(rng.integers(2, 5)), rows // look_rows, cols // look_cols),
        "look_rows": look_rows,
        "look_cols": look_cols,
    }


def down_example(
    rng: np.random.Generator, rows: int, cols: int, size: int = 0, window: int = 0
) -> dict[str, Any]:
    return {**example_channels(rng, rows, cols), **_example_slide(rng, rows, cols, size, window)}


def terms_down_example(
    rng: np.random.Generator, rows: int, cols: int, size: int = 0, window: int = 0
) -> dict[str, Any]:
    slide = _example_slide(rng, rows, cols, size, window)
    return {**slide, "planes": rng.random(slide["sums"].shape, np.float32)}


def across_example(
    rng: np.random.Generator, rows: int, cols: int, size: int = 0, window: int = 0
) -> dict[str, Any]:
    size = size or int(rng.integers(2, 5))
    window = window or int(rng.choice([1, 6, 7, LARGEST_WINDOW]))
    sums = rng.integers(1, 8, (size * size + 1, rows, cols), np.uint8).astype(np.float32)
    return {
        **_example_means(size, rows, cols),
        "sums": sums,
        "window": window,
        "first": -(window // 2),
    }


COVARIANCE_CELLS = Kernel(
    name="covariance_cells",
    file="covariance",
    parameters=(
        *common.QUAD_CHANNELS,
        MIXING,
        *_MEANS,
        *map(Size, ("cols", "size", "out_rows", "out_cols")),
        *(Scalar(name, np.int64) for name in ("look_rows", "look_cols")),
        Scalar("mix", np.int32),
    ),
    numpy=_cells,
    geometry=_cells_geometry,
    example=cells_example,
)

COVARIANCE_DOWN = Kernel(
    name="covariance_down",
    file="covariance",
    parameters=(
        *common.QUAD_CHANNELS,
        MIXING,
        Writes("sums", np.float32, _COLUMN_SUMS),
        *_SLIDE,
        Scalar("mix", np.int32),
    ),
    numpy=_down,
    geometry=_down_geometry,
    example=down_example,
)

TERMS_DOWN = Kernel(
    name="terms_down",
    file="covariance",
    parameters=(
        Reads("planes", np.float32, ("terms", "rows", "cols")),
        Writes("sums", np.float32, _COLUMN_SUMS),
        *_SLIDE,
    ),
    numpy=_terms_down,
    geometry=_down_geometry,
    example=terms_down_example,
)

COVARIANCE_ACROSS = Kernel(
    name="covariance_across",
    file="covariance",
    parameters=(
        Reads("sums", np.float32, _COLUMN_SUMS),
        *_MEANS,
        *map(Size, ("cols", "size", "out_rows", "out_cols")),
        *(Scalar(name, np.int64) for name in ("window", "first")),
    ),
    numpy=_across,
    geometry=_across_geometry,
    example=across_example,
)
