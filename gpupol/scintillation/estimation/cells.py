"""The rotation in cells of a refocused scene, and a twin reading that holds only noise.

Noise disturbs the phase of P against Q exactly as much as it disturbs their ratio in amplitude,
and a rotation moves only the phase. So the ratio shows the noise, colour and all, with no model.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.engine import Block, Derived, Source, Window, each_block
from gpupol.faraday.estimators.bickel_bates import Sums
from gpupol.ops.bickel_bates import cell_sums
from gpupol.ops.common import ceil_div
from gpupol.ops.planes import gather
from gpupol.options.values import Pair
from gpupol.scintillation.screens.geometry import ScreenGeometry
from gpupol.scintillation.screens.refocus import Defocus, slabs, source_lines, tall_tile

_CELL_METRES = 100.0
_FEWEST_CELL_PIXELS = 16
_MOST_CELLS = 1 << 21


class CircularSums(NamedTuple):
    """Sums in cells, on the host."""

    p_power: np.ndarray
    q_power: np.ndarray
    real: np.ndarray
    imag: np.ndarray

    @property
    def product(self) -> np.ndarray:
        """P Q*, whose phase is four times the rotation."""
        return self.real + 1j * self.imag

    def null_angle(self) -> np.ndarray:
        return np.arctan2((self.p_power - self.q_power) / 2, np.hypot(self.real, self.imag))

    def information(self) -> np.ndarray:
        """In proportion to 1 / the angle's variance, and 1 where the signal's power is typical."""
        signal = np.hypot(self.real, self.imag)
        power = (self.p_power + self.q_power) / 2
        information = signal * (signal / np.where(power > 0, power, np.inf))
        if not information.any():
            return information
        # Weighted by the root, so that neither empty cells nor a few bright ones set the level.
        ordered = np.sort(information, axis=None)
        share = np.cumsum(np.sqrt(ordered), dtype=float)
        return information / ordered[np.searchsorted(share, share[-1] / 2)]

    def trust(self) -> np.ndarray:
        """1 for any cell with a fair signal, falling to 0 with the signal below that."""
        return np.minimum(2 * self.information(), 1)


def circular_sums(parts: Iterable[tuple[range, Array]], shape: Pair, cell: Pair) -> np.ndarray:
    """The terms of `CircularSums` on (term, cell row, cell column), from P and Q in slabs."""
    backend = current()
    sums = np.zeros((4, *map(ceil_div, shape, cell)))
    for columns, planes in parts:
        p, q = planes[0, : shape.azimuth], planes[1, : shape.azimuth]
        # Where HV and VV are zero, the kernel's A and D are simply HH and VH.
        silence = backend.xp.zeros(p.shape, np.complex64)
        first, offset = divmod(columns.start, cell.range)
        pair = {"HH": q, "HV": silence, "VH": p, "VV": silence}
        part = Sums(*backend.download(cell_sums(pair, cell, None, (0, offset))))
        terms = part.skew, part.odd, part.mixed_real, part.mixed_imag
        sums[:, :, first : first + part.odd.shape[1]] += terms
    return sums


def cell_size(layer: ScreenGeometry) -> Pair:
    """About 100 m square on the screen, or larger if the cells would be too many or too small."""
    pixel = layer.line_spacing * layer.column_spacing
    lines, cols = len(layer.lines), layer.track.shape.range
    pixels = max(_CELL_METRES**2 / pixel, _FEWEST_CELL_PIXELS, lines * cols / _MOST_CELLS)
    across = min(max(round(math.sqrt(pixels * pixel) / layer.column_spacing), 1), cols)
    along = min(pixels / across, max(_CELL_METRES / layer.line_spacing, _FEWEST_CELL_PIXELS))
    return Pair(max(round(along), ceil_div(lines * ceil_div(cols, across), _MOST_CELLS)), across)


def read_screen(
    channels: Source, layer: ScreenGeometry, cell: Pair, doppler_slope: float
) -> CircularSums:
    """Refocus to the screen and sum in cells, which start at the layer's first line."""
    whole = Window(layer.lines.start, layer.lines.stop, 0, layer.track.shape.range)
    shape = Pair(*map(ceil_div, whole.shape, cell))

    def under(cells: Window) -> Window:
        top, bottom, left, right = cells.scaled(cell)
        return Window(top + whole.top, bottom + whole.top, left, right).overlap(whole)

    def compute(cells: Window, block: Block) -> Block:
        seen = under(cells)
        defocus = Defocus(layer, seen, doppler_slope)
        parts = (
            (columns, defocus(gather(block, columns, 2, defocus.length), columns))
            for columns in slabs(seen.shape.range, defocus.length)
        )
        return {"sums": circular_sums(parts, seen.shape, cell).astype(np.float32)}

    rows, cols = tall_tile(layer)
    tile = Pair(
        ceil_div(shape.azimuth, ceil_div(layer.track.shape.azimuth, rows)),
        max(cols // cell.range, 1),
    )
    source = Derived(
        [channels],
        compute,
        {"sums": np.float32},
        needs=lambda cells: source_lines(layer, under(cells)),
        shape=shape,
        tile=tile,
        cost=3 * cell.area,
    )
    sums = np.empty((4, *shape), np.float32)
    for cells, block in each_block(source, lambda *found: found, "estimate", on_backend=False):
        sums[:, *cells.slices] = block["sums"]
    return CircularSums(*sums)
