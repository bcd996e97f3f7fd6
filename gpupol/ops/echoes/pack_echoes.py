"""Between channels and the lanes that focusing works on, which lie on (pulse, lane, sample).

The lanes are the channels as they come or, if `circular`, P, Q, HH - VV and HV + VH.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Launch, Reads, Scalar, Size, Updates, Writes
from gpupol.ops import common

CELL_PULSES = 32
"""Pulses over which valid samples are counted."""


def pack_echoes(
    block: Mapping[str, Array], turns: np.ndarray, offset: int, lanes: Array, *, circular: bool
) -> Array:
    """Fill `lanes`, times `turns` on (pulse, lane), with the block's first sample at `offset`.

    They are zero outside the block and where any channel is missing, and an absent channel counts
    as zero. Returns the number of valid samples, on (cell of pulses, sample of the lanes).
    """
    backend, present = current(), list(block.values())
    if circular:
        absent = backend.xp.zeros(present[0].shape, np.complex64) if len(block) < 4 else None
        channels = [block.get(name.upper(), absent) for name in common.QUAD]
    else:
        channels = (present * 4)[:4]
    counts = backend.empty((common.ceil_div(len(lanes), CELL_PULSES), lanes.shape[2]), np.int32)
    backend.launch(
        PACK_ECHOES,
        **dict(zip(common.QUAD, channels, strict=True)),
        turns=backend.upload(turns, np.complex64),
        lanes=lanes,
        counts=counts,
        offset=offset,
        circular=circular,
    )
    return counts


def _pack(
    *,
    hh: np.ndarray,
    hv: np.ndarray,
    vh: np.ndarray,
    vv: np.ndarray,
    turns: np.ndarray,
    lanes: np.ndarray,
    counts: np.ndarray,
    offset: int,
    circular: int,
) -> None:
    odd, skew = hh + vv, vh - hv
    packed = [odd + 1j * skew, odd - 1j * skew, hh - vv, hv + vh] if circular else [hh, hv, vh, vv]
    valid = np.isfinite(odd + skew)
    inside = slice(offset, offset + hh.shape[1])
    lanes[...], counts[...] = 0, 0
    turned = np.stack(packed[: turns.shape[1]], axis=1) * turns[..., None]
    lanes[..., inside] = np.where(valid[:, None], turned, 0)
    counts[:, inside] = np.add.reduceat(valid, np.arange(0, len(valid), CELL_PULSES), dtype=int)


def example_lanes(rng: np.random.Generator) -> int:
    """A number of lanes for an example: most often four."""
    return min(int(rng.integers(1, 7)), 4)


def _pack_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    count, length = example_lanes(rng), cols + 9
    channels = common.example_quad(rng, rows, cols)
    return {
        **{name: channels[name] for name in common.QUAD},
        "turns": np.exp(2j * np.pi * rng.random((rows, count))).astype(np.complex64),
        "lanes": np.empty((rows, count, length), np.complex64),
        "counts": np.empty((common.ceil_div(rows, CELL_PULSES), length), np.int32),
        "offset": int(rng.integers(10)),
        "circular": count == 4,
    }


def _thread_per_count(arguments: Mapping[str, Any]) -> Launch:
    grid = common.ceil_div(arguments["length"], common.THREADS), int(arguments["cells"])
    return Launch(grid, (common.THREADS,))


PACK_ECHOES = Kernel(
    name="pack_echoes",
    file="pack_echoes",
    parameters=(
        *common.QUAD_CHANNELS,
        Reads("turns", np.complex64, ("rows", "count")),
        Writes("lanes", np.complex64, ("rows", "count", "length")),
        Writes("counts", np.int32, ("cells", "length")),
        *map(Size, ("rows", "cols", "count", "length", "cells")),
        Scalar("offset", np.int64),
        Scalar("circular", np.int32),
    ),
    numpy=_pack,
    geometry=_thread_per_count,
    example=_pack_example,
)


def _spread(*, lanes: np.ndarray, first: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> None:
    for tap, weight in enumerate(weights.T):
        used = first + tap < len(lanes)
        grid[used] += weight[used, None] * lanes[first[used] + tap]


def _spread_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    return {
        "lanes": common.speckle(rng, rows // 2 + 1, cols),
        "first": np.arange(rows, dtype=np.int32) // 2,
        "weights": common.speckle(rng, rows, 3),
        "grid": common.speckle(rng, rows, cols),
    }


SPREAD_PULSES = Kernel(
    name="spread_pulses",
    file="pack_echoes",
    parameters=(
        Reads("lanes", np.complex64, ("pulses", "cols")),
        Reads("first", np.int32, ("rows",)),
        Reads("weights", np.complex64, ("rows", "taps")),
        Updates("grid", np.complex64, ("rows", "cols")),
        *map(Size, ("pulses", "rows", "cols", "taps")),
    ),
    numpy=_spread,
    geometry=common.thread_per_pixel,
    example=_spread_example,
)
"""Adds to each row of `grid` a weighted sum of the pulses from its `first` on."""


def _unpack(
    *, lanes: np.ndarray, weights: np.ndarray, image: np.ndarray, circular: int, add: int
) -> None:
    planes = lanes.swapaxes(0, 1) * weights[:, None]
    if circular:
        p, q, even, cross = planes
        odd, skew = (p + q) * 0.5, (p - q) * -0.5j
        planes = np.array([odd + even, cross - skew, cross + skew, odd - even]) * 0.5
    image[...] = image + planes if add else planes


def _unpack_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    count = example_lanes(rng)
    return {
        "lanes": common.speckle(rng, rows, count, cols),
        "weights": common.speckle(rng, rows),
        "image": common.speckle(rng, count, rows, cols),
        "circular": count == 4,
        "add": bool(rng.integers(2)),
    }


UNPACK_IMAGE = Kernel(
    name="unpack_image",
    file="pack_echoes",
    parameters=(
        Reads("lanes", np.complex64, ("rows", "count", "cols")),
        Reads("weights", np.complex64, ("rows",)),
        Updates("image", np.complex64, ("count", "rows", "cols")),
        *map(Size, ("rows", "count", "cols")),
        *(Scalar(name, np.int32) for name in ("circular", "add")),
    ),
    numpy=_unpack,
    geometry=common.thread_per_pixel,
    example=_unpack_example,
)
"""Writes to `image`, or adds to it, the channels that the lanes hold, times each row's weight."""
