"""Estimators in a sliding window, from the channels to the angles in one launch.

Only the terms that the chosen estimators need are summed over the window. The scene's totals ride
along, one set for each band of rows of each strip of columns: all 17 terms summed over its
windows, which needs only a weight for each pixel, and last their agreement (`SlidingEstimates`).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpupol.backend.kernel import Kernel, Launch, Reads, Scalar, Size, Writes
from gpupol.ops import common, covariance
from gpupol.ops.estimators import NAMES, TERMS_OF, angle_and_strength, hermitian

BAND_ROWS, TOTALS = 16, 18
_COUNT = 16
PAULI = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1, 1, 0]])
"""The basis that the kernel takes without `mix`."""


def plan(names: Sequence[str], window: tuple[int, int], shape: tuple[int, int]) -> dict[str, Any]:
    """The scalars that follow from the estimators and the window, and the shape of the totals."""
    # A narrow window leaves a column for each thread, halo included.
    strip = common.THREADS - (window[1] - 1 if window[1] <= common.THREADS // 4 else 0)
    return {
        "window_rows": window[0],
        "window_cols": window[1],
        "strip_cols": strip,
        "needed": sum(1 << term for term in {_COUNT}.union(*(TERMS_OF[name] for name in names))),
        "totals": (common.ceil_div(shape[0], BAND_ROWS), common.ceil_div(shape[1], strip), TOTALS),
    }


def _numpy(
    *,
    mixing: np.ndarray,
    which: np.ndarray,
    angle: np.ndarray,
    strength: np.ndarray,
    count: np.ndarray,
    totals: np.ndarray,
    mix: int,
    centre: float,
    **given: Any,
) -> None:
    (rows, cols), window = count.shape, (given["window_rows"], given["window_cols"])
    first = given["first_row"], given["first_col"]
    terms = covariance.outer_terms(given, mixing if mix else PAULI.astype(np.complex64), True, 4)
    sums = np.zeros((len(terms), rows, cols), np.float32)
    needed = [term for term in range(len(terms)) if given["needed"] >> term & 1]
    down = covariance.window_sums(terms[needed], 1, window[0], first[0], rows)
    sums[needed] = covariance.window_sums(down, 2, window[1], first[1], cols)
    count[...] = sums[_COUNT]
    for row in range(rows):  # a line at a time, since whole matrices are large
        pauli = hermitian(sums[:4, row], sums[4:16:2, row] + 1j * sums[5:16:2, row])
        for k, index in enumerate(which):
            degrees, strength[k, row] = angle_and_strength(NAMES[index], pauli)
            angle[k, row] = centre + 45 - (centre + 45 - degrees) % 90

    coherence = strength[which.tolist().index(0)]
    agreement = np.where(coherence > 0, coherence**2 * count - 1, 0)
    down = _windows_over(terms.shape[1], window[0], first[0], rows, BAND_ROWS)
    across = _windows_over(terms.shape[2], window[1], first[1], cols, given["strip_cols"])
    for k, plane in enumerate(terms):
        totals[..., k] = down @ plane @ across.T
    bands = np.add.reduceat(agreement, range(0, rows, BAND_ROWS))
    totals[..., -1] = np.add.reduceat(bands, range(0, cols, given["strip_cols"]), 1)


def _windows_over(pixels: int, window: int, first: int, outputs: int, group: int) -> np.ndarray:
    """On (group of windows, pixel): how many of the group hold the pixel."""
    at, begin = np.arange(pixels) - first, np.arange(0, outputs, group)[:, None]
    end = np.minimum(begin + group, outputs)
    return np.maximum(np.minimum(at + 1, end) - np.maximum(at - window + 1, begin), 0.0)


def _geometry(arguments: Mapping[str, Any]) -> Launch:
    bands = common.ceil_div(arguments["out_rows"], BAND_ROWS)
    return Launch((bands * int(arguments["strips"]),), (common.THREADS,))


def example(
    rng: np.random.Generator, shape: tuple[int, int], names: Sequence[str], window: tuple[int, int]
) -> dict[str, Any]:
    """Nearly one rotated scatterer, which every estimator sees well, and some no-data."""
    given = covariance.example_channels(rng, *shape)
    scatterer = np.linalg.solve(PAULI, [0.9, 1 + 0.6j, 0.5 + 0.2j, 0.3]).astype(np.complex64)
    with np.errstate(invalid="ignore"):
        given |= {n: value + given[n] / 50 for n, value in zip(common.QUAD, scatterer, strict=True)}
    planned = plan(names, window, shape)
    return {
        **given,
        **planned,
        "mixing": (PAULI + given["mixing"] / 50).astype(np.complex64),
        "which": np.array([NAMES.index(name) for name in names], np.int32),
        **{name: np.empty((len(names), *shape), np.float32) for name in ("angle", "strength")},
        "count": np.empty(shape, np.int32),
        "totals": np.empty(planned["totals"]),
        **{"first_row": -(window[0] // 2), "first_col": -(window[1] // 2)},
        **{"phase": int(rng.integers(window[0])), "centre": 80.0},
    }


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    names = rng.permutation(NAMES).tolist() if rows < 32 else NAMES[:1]
    return example(rng, (rows, cols), names, (2, 70) if cols < 32 else (5, 4))


_PLANES = ("estimators", "out_rows", "out_cols")

SLIDING_ANGLES = Kernel(
    name="sliding_angles",
    file="sliding",
    parameters=(
        *common.QUAD_CHANNELS,
        covariance.MIXING,
        Reads("which", np.int32, ("estimators",)),  # Bickel-Bates must be among them
        *(Writes(name, np.float32, _PLANES) for name in ("angle", "strength")),
        Writes("count", np.int32, _PLANES[1:]),
        Writes("totals", np.float64, ("bands", "strips", TOTALS)),
        *map(Size, ("rows", "cols", *_PLANES, "strips")),
        *(Scalar(name, np.int64) for name in ("window_rows", "window_cols")),
        *(Scalar(name, np.int64) for name in ("first_row", "first_col", "phase", "strip_cols")),
        *(Scalar(name, np.int32) for name in ("needed", "mix")),
        Scalar("centre", np.float32),
    ),
    numpy=_numpy,
    geometry=_geometry,
    example=_example,
)
