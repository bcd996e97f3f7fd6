"""The distortion that one matrix cannot hold: its change with range, and the channels' delays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Reads, Scalar, Size, Writes
from gpupol.ops import common


def mix_columns(channels: Sequence[Array], weights: Array) -> list[Array]:
    """Four channels times a 4x4 matrix for each column. A gap in any channel is one in all."""
    backend = current()
    mixed = {f"out_{name}": backend.empty(channels[0].shape, np.complex64) for name in common.QUAD}
    given = dict(zip(common.QUAD, channels, strict=True))
    backend.launch(MIX_COLUMNS, **given, weights=weights, **mixed)
    return list(mixed.values())


def filter_range(samples: Array, taps: np.ndarray, kept: slice) -> Array:
    """The columns `kept`, each the sum of its neighbours times the centred `taps`.

    No-data counts as zero, and stays no-data. So does a zero, which is how products fill edges.
    """
    backend = current()
    out = backend.empty((len(samples), kept.stop - kept.start), np.complex64)
    on_backend = backend.upload(taps, np.complex64)
    backend.launch(FILTER_RANGE, samples=samples, taps=on_backend, out=out, first=kept.start)
    return out


def _mix_numpy(*, weights: np.ndarray, **arrays: np.ndarray) -> None:
    channels = np.array([arrays[name] for name in common.QUAD])
    valid = np.isfinite(channels).all(axis=0)
    for name, row in zip(common.QUAD, weights, strict=True):
        mixed = np.einsum("kc,krc->rc", row, channels)
        arrays[f"out_{name}"][...] = np.where(valid, mixed, complex(np.nan, np.nan))


def _filter_numpy(*, samples: np.ndarray, taps: np.ndarray, out: np.ndarray, first: int) -> None:
    cols, valid = out.shape[1], np.isfinite(samples)
    padded = np.pad(np.where(valid, samples, 0), ((0, 0), (taps.size // 2,) * 2))
    total = sum(tap * padded[:, first + k : first + k + cols] for k, tap in enumerate(taps))
    own = np.s_[:, first : first + cols]
    out[...] = np.where(valid[own] & (samples[own] != 0), total, samples[own])


def _mix_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    quad = common.example_quad(rng, rows, cols)
    return {
        **{name: quad[name] for name in common.QUAD},
        "weights": common.speckle(rng, 4, 4, cols),
        **{f"out_{name}": np.empty((rows, cols), np.complex64) for name in common.QUAD},
    }


def _filter_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    samples = common.speckle(rng, rows, cols + 9)
    for missing in np.nan, 0:
        samples.flat[rng.integers(samples.size, size=samples.size // 97)] = missing
    out = np.empty((rows, cols), np.complex64)
    return {"samples": samples, "taps": common.speckle(rng, 25), "out": out, "first": 4}


MIX_COLUMNS = Kernel(
    name="mix_columns",
    file="distortion",
    parameters=(
        *common.QUAD_CHANNELS,
        Reads("weights", np.complex64, (4, 4, "cols")),
        *(Writes(f"out_{name}", np.complex64, ("rows", "cols")) for name in common.QUAD),
        *map(Size, ("rows", "cols")),
    ),
    numpy=_mix_numpy,
    geometry=common.thread_per_pixel,
    example=_mix_example,
)
FILTER_RANGE = Kernel(
    name="filter_range",
    file="distortion",
    parameters=(
        Reads("samples", np.complex64, ("rows", "held")),
        Reads("taps", np.complex64, ("length",)),
        Writes("out", np.complex64, ("rows", "cols")),
        *map(Size, ("rows", "cols", "held", "length")),
        Scalar("first", np.int64),
    ),
    numpy=_filter_numpy,
    geometry=common.thread_per_pixel,
    example=_filter_example,
)
