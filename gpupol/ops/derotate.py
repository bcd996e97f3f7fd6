"""Removal of distortion and Faraday rotation, in one read and one write."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Reads, Scalar, Size, Writes
from gpupol.ops import common


class Patch(NamedTuple):
    """A bilinear surface over one block, in degrees.

    Row r lies `row_weight[r]` of the way from node row `row_node[r]` to the next; columns likewise.
    """

    nodes: np.ndarray
    row_node: np.ndarray
    row_weight: np.ndarray
    col_node: np.ndarray
    col_weight: np.ndarray

    def values(self) -> np.ndarray:
        left, right = self.nodes[:, self.col_node], self.nodes[:, self.col_node + 1]
        across = left + (right - left) * self.col_weight
        above, below = across[self.row_node], across[self.row_node + 1]
        return above + (below - above) * self.row_weight[:, None]


PATCH = (
    Reads("nodes", np.float32, ("node_rows", "node_cols")),
    Reads("row_node", np.int32, ("rows",)),
    Reads("row_weight", np.float32, ("rows",)),
    Reads("col_node", np.int32, ("cols",)),
    Reads("col_weight", np.float32, ("cols",)),
)


def derotate(
    block: Mapping[str, Array], angle: Patch, inverses: np.ndarray | None = None
) -> dict[str, Array]:
    """F(-angle) inv(R) M inv(T) F(-angle). A pixel with any channel missing becomes NaN."""
    backend = current()
    corrected = {name: backend.empty(block["HH"].shape, np.complex64) for name in common.QUAD}
    backend.launch(
        DEROTATE,
        **common.quad_arguments(block, inverses),
        **{p.name: backend.upload(getattr(angle, p.name), p.dtype) for p in PATCH},
        **{f"out_{name}": channel for name, channel in corrected.items()},
    )
    return {name.upper(): channel for name, channel in corrected.items()}


def _numpy(
    *,
    hh: np.ndarray,
    hv: np.ndarray,
    vh: np.ndarray,
    vv: np.ndarray,
    inverses: np.ndarray,
    out_hh: np.ndarray,
    out_hv: np.ndarray,
    out_vh: np.ndarray,
    out_vv: np.ndarray,
    calibrate: int,
    **patch: np.ndarray,
) -> None:
    if calibrate:
        hh, hv, vh, vv = common.remove_distortion(hh, hv, vh, vv, inverses)
    odd, even, cross, skew = hh + vv, hh - vv, hv + vh, vh - hv
    twice = np.where(np.isfinite(odd + cross), 2 * np.deg2rad(Patch(**patch).values()), np.nan)
    cos, sin = np.cos(twice), np.sin(twice)
    odd, skew = odd * cos + skew * sin, skew * cos - odd * sin
    out_hh[...], out_vv[...] = (odd + even) / 2, (odd - even) / 2
    out_hv[...], out_vh[...] = (cross - skew) / 2, (cross + skew) / 2


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    row_node, row_rest = np.divmod(np.arange(rows, dtype=np.int32), 29)
    col_node, col_rest = np.divmod(np.arange(cols, dtype=np.int32), 23)
    nodes = rng.uniform(-320, 320, (row_node[-1] + 2, col_node[-1] + 2)).astype(np.float32)
    weights = (row_rest / 29).astype(np.float32), (col_rest / 23).astype(np.float32)
    return {
        **common.example_quad(rng, rows, cols),
        **Patch(nodes, row_node, weights[0], col_node, weights[1])._asdict(),
        **{f"out_{name}": np.empty((rows, cols), np.complex64) for name in common.QUAD},
    }


DEROTATE = Kernel(
    name="derotate",
    file="derotate",
    parameters=(
        *common.QUAD_CHANNELS,
        common.INVERSES,
        *PATCH,
        *(Writes(f"out_{name}", np.complex64, ("rows", "cols")) for name in common.QUAD),
        *map(Size, ("rows", "cols", "node_cols")),
        Scalar("calibrate", np.int32),
    ),
    numpy=_numpy,
    geometry=common.thread_per_pixel,
    example=_example,
)
