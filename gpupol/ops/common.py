"""Pieces that several kernel declarations share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Launch, Reads

QUAD = ("hh", "hv", "vh", "vv")
QUAD_CHANNELS = tuple(Reads(name, np.complex64, ("rows", "cols")) for name in QUAD)
INVERSES = Reads("inverses", np.complex64, (2, 2, 2))
THREADS = 256


def ceil_div(count: int, step: int) -> int:
    return -(-int(count) // int(step))


def thread_per_pixel(arguments: Mapping[str, Any]) -> Launch:
    """Threads along range and a block row for each line. The kernel strides over extra lines."""
    grid = ceil_div(arguments["cols"], THREADS), min(int(arguments["rows"]), 65535)
    return Launch(grid, (THREADS,))


def block_per_run_of_cells(cell_rows: int, cell_cols: int, look_cols: int) -> Launch:
    """Each block takes as many cells of one row as fit across its threads."""
    blocks_per_row = ceil_div(cell_cols, max(THREADS // look_cols, 1))
    return Launch((int(cell_rows) * blocks_per_row,), (THREADS,))


def quad_arguments(block: Mapping[str, Array], inverses: np.ndarray | None) -> dict[str, Any]:
    """The channel and calibration arguments of a quad-pol kernel."""
    matrices = np.zeros((2, 2, 2)) if inverses is None else inverses
    return {
        **{name: block[name.upper()] for name in QUAD},
        "inverses": current().upload(matrices, np.complex64),
        "calibrate": inverses is not None,
    }


def remove_distortion(
    hh: np.ndarray, hv: np.ndarray, vh: np.ndarray, vv: np.ndarray, inverses: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """inv(R) M inv(T)."""
    receive, transmit = inverses
    hh, hv, vh, vv = np.tensordot(np.kron(transmit.T, receive), [hh, hv, vh, vv], 1)
    return hh, hv, vh, vv


def speckle(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian complex64 samples of unit power."""
    parts = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def example_quad(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    """Channels with some no-data, and a calibration that is applied in about half the draws."""
    channels = {name: speckle(rng, rows, cols) for name in QUAD}
    for channel, missing in zip(channels.values(), (np.nan, np.inf, np.nan, -np.inf), strict=True):
        channel.flat[rng.integers(channel.size, size=channel.size // 97)] = missing
    inverses = (np.eye(2) + 0.1 * speckle(rng, 2, 2, 2)).astype(np.complex64)
    return {**channels, "inverses": inverses, "calibrate": bool(rng.integers(2))}
