"""Coherence from the 2x2 mean matrices that the covariance kernels give."""

from typing import Any

import numpy as np

from gpupol.backend.kernel import Kernel, Reads, Size, Writes
from gpupol.ops import common


def _numpy(*, diagonal: np.ndarray, upper: np.ndarray, out: np.ndarray) -> None:
    out[...] = np.minimum(np.abs(upper[0]) / np.sqrt(diagonal).prod(axis=0), 1)


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    diagonal = rng.uniform(0.5, 4, (2, rows, cols)).astype(np.float32)
    upper = common.speckle(rng, 1, rows, cols)
    for missing in (0, np.nan):
        at = rng.integers(upper.size, size=upper.size // 97)
        diagonal.flat[at] = upper.flat[at] = missing
    return {"diagonal": diagonal, "upper": upper, "out": np.empty((rows, cols), np.float32)}


COHERENCE = Kernel(
    name="coherence",
    file="coherence",
    parameters=(
        Reads("diagonal", np.float32, (2, "rows", "cols")),
        Reads("upper", np.complex64, (1, "rows", "cols")),
        Writes("out", np.float32, ("rows", "cols")),
        *map(Size, ("rows", "cols")),
    ),
    numpy=_numpy,
    geometry=common.thread_per_pixel,
    example=_example,
)
