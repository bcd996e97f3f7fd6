"""Time-domain backprojection. A tile streams its aperture through, a few pulses at a time."""

import math
from collections.abc import Iterator

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.cpu_fft import fast_length
from gpupol.engine import Window, block_pixels, budget
from gpupol.engine.sources import Fetched
from gpupol.engine.tiling import chunks_under
from gpupol.focusing.acquisition import Train
from gpupol.focusing.compression import MatchedFilter
from gpupol.focusing.exact.compression import Compressor
from gpupol.focusing.exact.tile_geometry import nodes_of_patches, patches_of, spans_of
from gpupol.focusing.grid import middle_of
from gpupol.focusing.image import MOST_READ, Image, Summed, power_of_two
from gpupol.focusing.nodes import Nodes
from gpupol.focusing.plan import Plan
from gpupol.focusing.rotation import Reference
from gpupol.ops.echoes.backproject import BACKPROJECT, PATCH, UPSAMPLING, Patches
from gpupol.ops.echoes.pack_echoes import CELL_PULSES, UNPACK_IMAGE, pack_echoes
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS

# Sizes, tuned for speed on P-band scenes. None changes a pixel by more than rounding.
LARGEST_REGION = Pair(1024, 512)
"""Range compression is shared by a region's lines, and a pulse's length by its samples."""
_SMALLEST_SHARED = Pair(256, 128)
"""Below this, a tile costs more in repeated range compression than another thread repays."""
_LONGEST_BATCH = MOST_READ // 2
"""Pulses summed in one launch."""
_FEWEST_BINS, _FEWEST_ON_A_GPU = 1 << 17, 1 << 21
"""Of a batch's profiles. With fewer, a piece spends its time starting batches."""
_QUAD_BYTES = 32
_PIXEL_PULSE_NS, _BIN_NS = 3.0, 20.0
"""Measured on one AVX2 core: backprojection, and range compression of four lanes."""


def nanoseconds(plan: Plan) -> float:
    """About how long one core takes."""
    shape, train = plan.part.shape, plan.acquisition.trains[0]
    rows, cols = (n + -n % patch for n, patch in zip(shape, PATCH, strict=True))
    region = Pair(*map(min, LARGEST_REGION, (rows, cols)))
    pulses = min(plan.aperture + region.azimuth, train.time.size)
    bins = pulses * UPSAMPLING * (region.range + train.pulse.samples) / region.area
    each = min(plan.aperture, train.time.size) * _PIXEL_PULSE_NS + bins * _BIN_NS
    return len(plan.acquisition.trains) * rows * cols * each


class Backprojected(Image):
    """The full grid is divided into regions, each with its own reference pixel for the ionosphere.

    They depend on the radar and the ionosphere alone, so a pixel is the same, to rounding, in any
    tile or part.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._region, self._group = LARGEST_REGION, 1
        if plan.pmf and (rotation := plan.ionosphere.rotation):
            self._region, self._group = rotation.sharing(
                plan.acquisition.widest_pulse, LARGEST_REGION
            )
        tile = _tile(self.shape, self._region, block_pixels(on_device=self.on_device))
        self.tile = Pair(*map(min, tile, self.shape))
        self.cost = nanoseconds(plan) / self.shape.area / 10
        self._pulse_samples = math.ceil(max(train.pulse.samples for train in self._trains))

    def _batch(self, shape: Pair) -> int:
        """Pulses whose profiles are about as large as the piece, which was sized to the budget."""
        bins = UPSAMPLING * (shape.range + self._pulse_samples)
        fewest = _FEWEST_ON_A_GPU if _on_a_gpu() else _FEWEST_BINS
        return min(max(power_of_two(max(shape.area, fewest) / bins), CELL_PULSES), _LONGEST_BATCH)

    def bytes_held(self, window: Window) -> int:
        batch, width = self._batch(window.shape), window.shape.range + self._pulse_samples
        span = Window(0, max(self._read_step, batch), 0, width)
        read = max(s.bytes_held(span.overlap(Window.whole(s.shape))) for s in self.inputs)
        profiles = 0 if _on_a_gpu() else batch * UPSAMPLING * width * _QUAD_BYTES
        return max(read, profiles) + 2 * window.shape.area * _QUAD_BYTES

    def _regions(self, window: Window) -> list[Window]:
        cells = (Window(i, i + 1, j, j + 1) for (i, j), *_ in chunks_under(window, self._region))
        return [cell.scaled(self._region) for cell in cells]

    def _pieces(self, window: Window) -> list[Window]:
        has_reference = self._plan.pmf or self._plan.ionosphere.refraction
        if not has_reference and window.shape.area <= LARGEST_REGION.area:
            return [window]
        return [region.overlap(window) for region in self._regions(window)]

    def _spans(self, piece: Window) -> Iterator[tuple[Train, Window]]:
        nodes = nodes_of_patches(self._grid, piece)
        return ((t, span) for t in self._trains for span in spans_of(self._plan, t, nodes))

    def _sum(self, piece: Window, fetched: Fetched) -> Summed:
        backend, nodes = current(), nodes_of_patches(self._grid, piece)
        patches = Patches(*map(backend.upload, patches_of(self._plan, nodes)))
        pixel = middle_of(self._regions(piece)[0].overlap(self._grid.beyond_nadir))
        reference = self._plan.reference(*pixel)
        sums = backend.xp.zeros((len(patches.centres), *PATCH[::-1], 4), np.complex64)
        batch, delay = self._batch(piece.shape), self._plan.delay(*pixel)
        counts = [
            self._add_train(train, nodes, batch, reference, delay, patches, sums, fetched)
            for train in self._trains
        ]

        rows, cols = nodes.cover.shape
        lanes = sums.reshape(rows // PATCH.azimuth, -1, *sums.shape[1:]).transpose(0, 3, 4, 1, 2)
        image = backend.empty((4, rows, cols), np.complex64)
        backend.launch(
            UNPACK_IMAGE,
            lanes=backend.xp.ascontiguousarray(lanes).reshape(rows, 4, cols),
            weights=backend.upload(np.ones(rows, np.complex64)),
            image=image,
            circular=True,
            add=False,
        )
        return Summed(dict(zip(CHANNELS, image, strict=True)), nodes, reference, counts)

    def _add_train(
        self,
        train: Train,
        nodes: Nodes,
        batch: int,
        reference: Reference | None,
        delay: float,
        patches: Patches,
        sums: Array,
        fetched: Fetched,
    ) -> np.ndarray:
        """Add its pulses to `sums`, and count valid samples on (cell of pulses, column)."""
        backend, spans, columns = (
            current(),
            spans_of(self._plan, train, nodes),
            nodes.columns(train),
        )
        if not spans:
            return np.zeros((0, len(columns)), int)
        length = fast_length(max(span.shape.range for span in spans))
        compressor = Compressor(MatchedFilter(train.pulse, length, self._plan.taper, delay))
        counted = []
        for span in spans:
            for rows, block, offset in self._batches(train, span, batch, fetched):
                lanes = backend.empty((rows.stop - rows.start, 4, length), np.complex64)
                turns = self._turns(train, rows, 4, reference)
                counts = pack_echoes(block, turns, offset, lanes, circular=True)
                counted.append((counts, columns.start - span.left))
                angles = np.zeros(len(turns))
                if reference:
                    angles = reference.group_angles(train.position, rows, self._group)
                backend.launch(
                    BACKPROJECT,
                    profiles=compressor.compress(lanes, angles),
                    positions=backend.upload(train.position[rows]),
                    times=backend.upload(self._grid.in_intervals(train.time[rows])),
                    **patches._asdict(),
                    sums=sums,
                    first_range=train.near_range + span.left * train.pulse.spacing,
                    spacing=train.pulse.spacing,
                    wavelength=train.pulse.wavelength,
                    taper=self._plan.taper,
                )
        return np.concatenate([backend.download(c)[:, at : at + len(columns)] for c, at in counted])


def _on_a_gpu() -> bool:
    return math.isfinite(current().task_bytes())


def _tile(shape: Pair, region: Pair, pixels: int) -> Pair:
    """A region, halved until it fits the memory budget and gives every CPU thread a tile."""
    rows, cols = map(max, region, PATCH)
    wanted = 1 if _on_a_gpu() else budget.fewest_blocks()

    def too_few() -> bool:
        count = math.ceil(shape.azimuth / rows) * math.ceil(shape.range / cols)
        return count < wanted and rows * cols > _SMALLEST_SHARED.area

    while rows * cols > max(pixels, PATCH.area) or too_few():
        rows, cols = (rows // 2, cols) if rows > 2 * cols else (rows, cols // 2)
    return Pair(rows, cols)
