"""An angle, or any smooth quantity, at every pixel, interpolated from a grid of nodes."""

from dataclasses import dataclass

import numpy as np

from gpupol.engine import Window
from gpupol.ops.derotate import Patch
from gpupol.options.values import Pair

_AVERAGING_NODES = 129
"""A side of the grid on which a map is averaged over a scene."""


def averaging_nodes(shape: Pair) -> list[np.ndarray]:
    return [np.linspace(0, length - 1, min(length, _AVERAGING_NODES)) for length in shape]


@dataclass(frozen=True)
class Surface:
    """Bilinear between nodes, and continued in a straight line beyond the outer ones."""

    degrees: np.ndarray
    azimuth: np.ndarray
    """Increasing pixel positions of the node rows."""
    range: np.ndarray

    @classmethod
    def constant(cls, degrees: float) -> "Surface":
        return cls(np.full((1, 1), degrees), np.zeros(1), np.zeros(1))

    def shifted(self, degrees: float) -> "Surface":
        return Surface(self.degrees + degrees, self.azimuth, self.range)

    def scaled(self, factor: float) -> "Surface":
        return Surface(self.degrees * factor, self.azimuth, self.range)

    def mean(self) -> float:
        """Over the nodes."""
        return float(self.degrees.mean(dtype=float))

    def spread(self) -> float:
        return float(np.ptp(self.degrees))

    def patch(self, window: Window) -> Patch:
        """The nodes and weights that one block needs."""
        return self._patch(
            np.arange(window.top, window.bottom), np.arange(window.left, window.right)
        )

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Values on the grid of increasing pixel positions `rows` by `cols`."""
        return self._patch(rows, cols).values()

    def _patch(self, rows: np.ndarray, cols: np.ndarray) -> Patch:
        node_rows, row_node, row_weight = _bracket(self.azimuth, rows)
        node_cols, col_node, col_weight = _bracket(self.range, cols)
        nodes = self.degrees[np.ix_(node_rows, node_cols)]
        return Patch(nodes, row_node, row_weight, col_node, col_weight)


def _bracket(nodes: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes used; and for each pixel, which of those it follows and how far to the next."""
    if nodes.size == 1:
        return np.zeros(2, int), np.zeros(pixels.size, int), np.zeros(pixels.size)
    before = np.clip(np.searchsorted(nodes, pixels, "right") - 1, 0, nodes.size - 2)
    weight = (pixels - nodes[before]) / (nodes[before + 1] - nodes[before])
    return np.arange(before[0], before[-1] + 2), before - before[0], weight
