"""Echoes made ready for range compression: interleaved, padded, and in the P, Q basis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Launch, Reads, Scalar, Size, Writes
from gpupol.ops import common

CELL_PULSES = 32
"""Pulses over which valid samples are counted."""


def pack_echoes(
    block: Mapping[str, Array], turns: np.ndarray, offset: int, length: int
) -> tuple[Array, Array]:
    """Lanes (pulse, `length`, 4), with the block's first sample at `offset`; and valid samples.

    The lanes are P × turn, Q × conj(turn), HH - VV and HV + VH. They are zero outside the block
    and where any channel is missing, and an absent channel counts as zero. Valid samples are
    counted on (cell of pulses, `length`).
    """
    backend = current()
    shape = next(iter(block.values())).shape
    absent = backend.xp.zeros(shape, np.complex64) if len(block) < 4 else None
    lanes = backend.empty((shape[0], length, 4), np.complex64)
    counts = backend.empty((common.ceil_div(shape[0], CELL_PULSES), length), np.int32)
    backend.launch(
        PACK_ECHOES,
        **{name: block.get(name.upper(), absent) for name in common.QUAD},
        turns=backend.upload(turns, np.complex64),
        lanes=lanes,
        counts=counts,
        offset=offset,
    )
    return lanes, counts


def unpack(p: Array, q: Array, even: Array, cross: Array) -> dict[str, Array]:
    """The channels that the four lanes hold."""
    odd, skew = (p + q) * 0.5, (p - q) * -0.5j
    halves = {"HH": odd + even, "HV": cross - skew, "VH": cross + skew, "VV": odd - even}
    return {name: twice * 0.5 for name, twice in halves.items()}


def _numpy(
    *,
    hh: np.ndarray,
    hv: np.ndarray,
    vh: np.ndarray,
    vv: np.ndarray,
    turns: np.ndarray,
    lanes: np.ndarray,
    counts: np.ndarray,
    offset: int,
) -> None:
    odd, skew, turn = hh + vv, vh - hv, turns[:, None]
    packed = [(odd + 1j * skew) * turn, (odd - 1j * skew) * turn.conj(), hh - vv, hv + vh]
    valid = np.isfinite(odd + skew)
    inside = slice(offset, offset + hh.shape[1])
    lanes[...], counts[...] = 0, 0
    lanes[:, inside] = np.where(valid[..., None], np.stack(packed, axis=-1), 0)
    counts[:, inside] = np.add.reduceat(valid, np.arange(0, len(valid), CELL_PULSES), dtype=int)


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    channels, length = common.example_quad(rng, rows, cols), cols + 9
    return {
        **{name: channels[name] for name in common.QUAD},
        "turns": np.exp(2j * np.pi * rng.random(rows)).astype(np.complex64),
        "lanes": np.empty((rows, length, 4), np.complex64),
        "counts": np.empty((common.ceil_div(rows, CELL_PULSES), length), np.int32),
        "offset": int(rng.integers(10)),
    }


def _thread_per_count(arguments: Mapping[str, Any]) -> Launch:
    grid = common.ceil_div(arguments["length"], common.THREADS), int(arguments["cells"])
    return Launch(grid, (common.THREADS,))


PACK_ECHOES = Kernel(
    name="pack_echoes",
    file="pack_echoes",
    parameters=(
        *common.QUAD_CHANNELS,
        Reads("turns", np.complex64, ("rows",)),
        Writes("lanes", np.complex64, ("rows", "length", 4)),
        Writes("counts", np.int32, ("cells", "length")),
        *map(Size, ("rows", "cols", "length", "cells")),
        Scalar("offset", np.int64),
    ),
    numpy=_numpy,
    geometry=_thread_per_count,
    example=_example,
)
