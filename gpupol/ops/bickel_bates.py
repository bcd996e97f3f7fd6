"""Channels to the cell sums of the Bickel-Bates estimator, in one read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Launch, Scalar, Size, Writes
from gpupol.ops import common
from gpupol.ops.common import ceil_div
from gpupol.options.values import Pair

TERMS = ("odd", "skew", "mixed_real", "mixed_imag", "even", "cross", "count", "unequal")
"""With A = HH + VV and D = VH - HV: |A|², |D|², D A*, |HH - VV|², |HV + VH|², the valid pixels,
and those among them whose HV differs from their VH as measured."""
_COLUMNS = 64
"""Of a CUDA block: kColumns in bickel_bates.cu."""


def cell_sums(
    block: Mapping[str, Array],
    looks: Pair,
    inverses: np.ndarray | None = None,
    offset: tuple[int, int] = (0, 0),
) -> Array:
    """float64 sums on (term, cell row, cell column), partial cells included.

    `offset` is the position of the block's first pixel inside its cell.
    """
    backend = current()
    rows, cols = block["HH"].shape
    cells = ceil_div(rows + offset[0], looks.azimuth), ceil_div(cols + offset[1], looks.range)
    sums = backend.empty((len(TERMS), *cells), np.float64)
    backend.launch(
        BICKEL_BATES_SUMS,
        **common.quad_arguments(block, inverses),
        sums=sums,
        look_rows=looks.azimuth,
        look_cols=looks.range,
        row_offset=offset[0],
        col_offset=offset[1],
    )
    return sums


def _numpy(
    *,
    hh: np.ndarray,
    hv: np.ndarray,
    vh: np.ndarray,
    vv: np.ndarray,
    inverses: np.ndarray,
    sums: np.ndarray,
    look_rows: int,
    look_cols: int,
    row_offset: int,
    col_offset: int,
    calibrate: int,
) -> None:
    unequal = hv != vh
    if calibrate:
        hh, hv, vh, vv = common.remove_distortion(hh, hv, vh, vv, inverses)
    odd, skew, even, cross = (z.real**2 + z.imag**2 for z in (hh + vv, vh - hv, hh - vv, hv + vh))
    mixed = (vh - hv) * np.conj(hh + vv)
    valid = np.isfinite(odd + skew + even + cross)
    row_starts = np.maximum(np.arange(sums.shape[1]) * look_rows - row_offset, 0)
    col_starts = np.maximum(np.arange(sums.shape[2]) * look_cols - col_offset, 0)
    terms = odd, skew, mixed.real, mixed.imag, even, cross, valid, unequal
    for total, term in zip(sums, terms, strict=True):
        across = np.add.reduceat(np.where(valid, term, 0), col_starts, axis=1, dtype=np.float64)
        total[...] = np.add.reduceat(across, row_starts, axis=0)


def _geometry(arguments: Mapping[str, Any]) -> Launch:
    blocks_per_row = ceil_div(arguments["cell_cols"], max(_COLUMNS // arguments["look_cols"], 1))
    return Launch((int(arguments["cell_rows"]) * blocks_per_row,), (common.THREADS,))


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    look_rows, look_cols = int(rng.integers(5, 31)), int(rng.choice([7, 10, 30, 300]))
    row_offset, col_offset = int(rng.integers(look_rows)), int(rng.integers(look_cols))
    cells = ceil_div(rows + row_offset, look_rows), ceil_div(cols + col_offset, look_cols)
    return {
        **common.example_quad(rng, rows, cols),
        "sums": np.empty((len(TERMS), *cells)),
        "look_rows": look_rows,
        "look_cols": look_cols,
        "row_offset": row_offset,
        "col_offset": col_offset,
    }


BICKEL_BATES_SUMS = Kernel(
    name="bickel_bates_sums",
    file="bickel_bates",
    parameters=(
        *common.QUAD_CHANNELS,
        common.INVERSES,
        Writes("sums", np.float64, (len(TERMS), "cell_rows", "cell_cols")),
        *map(Size, ("rows", "cols", "cell_rows", "cell_cols")),
        *(Scalar(n, np.int64) for n in ("look_rows", "look_cols", "row_offset", "col_offset")),
        Scalar("calibrate", np.int32),
    ),
    numpy=_numpy,
    geometry=_geometry,
    example=_example,
)
