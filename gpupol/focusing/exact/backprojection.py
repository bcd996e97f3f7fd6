"""The image as a source. A tile streams its aperture through, a few pulses at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.engine import TOTALS, Block, Source, Summary, Window, block_pixels, budget
from gpupol.engine.foreign import FromDask
from gpupol.engine.sources import Fetched
from gpupol.engine.tiling import chunks_under
from gpupol.errors import InputError
from gpupol.focusing.acquisition import Train
from gpupol.focusing.compression import MatchedFilter
from gpupol.focusing.exact.tile_geometry import Nodes, Reading, unheard
from gpupol.focusing.plan import Plan
from gpupol.focusing.rotation import Reference
from gpupol.ops.backproject import BACKPROJECT, PATCH, UPSAMPLING, Patches
from gpupol.ops.derotate import derotate
from gpupol.ops.pack_echoes import CELL_PULSES, pack_echoes, unpack
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS

LARGEST_REGION = Pair(1024, 512)
"""Range compression is shared by a region's lines, and a pulse's length by its samples."""
_SMALLEST_SHARED = Pair(256, 128)
"""Below this, a tile costs more in repeated range compression than another thread repays."""
_LONGEST_BATCH, _SPAN = 1024, 2048
"""Pulses summed in one launch, and pulses that are cut to the same samples."""
_FEWEST_BINS = 1 << 17
"""Of a batch's profiles. With fewer, a small piece spends its time starting batches."""
_QUAD_BYTES = 32
_NO_DATA = complex(np.nan, np.nan)


class Focused(Source):
    """The plan's part of the image.

    The full grid is divided into regions, each with its own reference pixel for the PMF. They
    depend on the radar and the ionosphere alone, so a pixel is the same, to rounding, in any tile
    or part. The rounding follows from the window alone, never from the budget or the storage, so
    that any run can finish another's tiles.
    """

    def __init__(self, plan: Plan) -> None:
        self._trains, self._grid, self._part = plan.acquisition.trains, plan.grid, plan.part
        self._rotation, self._taper = plan.rotation, plan.taper
        self._sharing = None
        if plan.pmf and plan.rotation:
            self._sharing = plan.rotation.sharing(self._trains[0].pulse, LARGEST_REGION)
        self.inputs = [train.channels for train in self._trains]
        self.dtypes = {
            n: np.dtype(np.complex64) for n in CHANNELS if n in plan.acquisition.channels
        }
        self.shape = plan.part.shape
        self.lazy = any(source.lazy for source in self.inputs)
        self.on_device = any(source.on_device for source in self.inputs)
        self.summary = Summary(_check_heard)

        self._region = self._sharing.region if self._sharing else LARGEST_REGION
        tile = _tile(self.shape, self._region, block_pixels(on_device=self.on_device))
        self.tile = Pair(*map(min, tile, self.shape))
        self._pulse_samples = math.ceil(max(train.pulse.samples for train in self._trains))
        stored = 2 * _power_of_two(max(source.tile.azimuth for source in self.inputs) - 1)
        self._read_step = min(stored, _SPAN)

    def _batch(self, shape: Pair) -> int:
        """Pulses whose profiles are about as large as the piece, which was sized to the budget."""
        bins = UPSAMPLING * (shape.range + self._pulse_samples)
        pulses = _power_of_two(max(shape.area, _FEWEST_BINS) / bins)
        return min(max(pulses, CELL_PULSES), _LONGEST_BATCH)

    def _pieces(self, window: Window) -> Iterator[tuple[Window, tuple[slice, slice]]]:
        """The window's parts on the full grid, each within one region, and where they go."""
        top, _, left, _ = self._part
        whole = Window(
            window.top + top, window.bottom + top, window.left + left, window.right + left
        )
        seen = whole.overlap(self._grid.beyond_nadir)
        if self._sharing is None and seen.shape.area <= LARGEST_REGION.area:
            pieces = [seen]
        else:
            region = self._region
            cells = (Window(i, i + 1, j, j + 1) for (i, j), *_ in chunks_under(seen, region))
            pieces = [cell.scaled(region).overlap(seen) for cell in cells]
        return ((piece, piece.within(whole)) for piece in pieces if piece.shape.area)

    def read(self, window: Window, fetched: Fetched) -> Block:
        xp = current().xp
        block = {name: xp.full(window.shape, _NO_DATA, np.complex64) for name in self.dtypes}
        totals = np.zeros(2, int)
        for piece, place in self._pieces(window):
            channels, found = self._focus(piece, fetched)
            totals += found
            for name, array in block.items():
                array[place] = channels[name]
        return {**block, TOTALS: totals}

    def dask_keys(self, window: Window) -> list[Any]:
        if not any(isinstance(source, FromDask) for source in self.walk()):
            return []
        keys = []
        for piece, _ in self._pieces(window):
            nodes = Nodes.covering(self._grid, piece)
            for train in self._trains:
                for span in Reading.planned(train, nodes, _SPAN).spans:
                    inside = span.overlap(Window.whole(train.channels.shape))
                    keys += train.channels.dask_keys(inside) if inside.shape.area else []
        return keys

    def bytes_held(self, window: Window) -> int:
        batch, width = self._batch(window.shape), window.shape.range + self._pulse_samples
        span = Window(0, max(self._read_step, batch), 0, width)
        read = max(s.bytes_held(span.overlap(Window.whole(s.shape))) for s in self.inputs)
        profiles = batch * UPSAMPLING * width * _QUAD_BYTES
        return max(read, profiles) + 2 * window.shape.area * _QUAD_BYTES

    def _focus(self, piece: Window, fetched: Fetched) -> tuple[Block, np.ndarray]:
        """The piece's channels; and whether it met any valid sample, and any missing one."""
        backend = current()
        nodes = Nodes.covering(self._grid, piece)
        patches = Patches(*map(backend.upload, nodes.patches()))
        reference = None
        if self._rotation and self._sharing:
            reference = self._rotation.reference(piece, self._sharing)
        sums = backend.xp.zeros((nodes.count.area, PATCH.range, PATCH.azimuth, 4), np.complex64)
        gaps, found = [], np.zeros(2, bool)
        for train in self._trains:
            reading = Reading.planned(train, nodes, _SPAN)
            batches = self._batches(train, reading, self._batch(piece.shape), fetched)
            counts = self._add_train(train, reading, batches, reference, patches, sums)
            first_pulse = reading.spans[0].top if reading.spans else 0
            gaps.append(unheard(train, nodes, first_pulse, counts))
            found |= _evidence(train, reading, counts)

        lanes = sums.reshape(*nodes.count, *sums.shape[1:]).transpose(4, 0, 3, 1, 2)
        channels = unpack(*backend.xp.ascontiguousarray(lanes).reshape(4, *nodes.cover.shape))
        if self._rotation:
            degrees = np.rad2deg(self._rotation.left_at_pixels(nodes, reference))
            channels = derotate(channels, nodes.surface(degrees).patch(nodes.cover))
        for gap in (backend.upload(gap) for gap in gaps if gap is not None):
            for channel in channels.values():
                backend.xp.copyto(channel, np.complex64(_NO_DATA), where=gap)
        return {name: array[piece.within(nodes.cover)] for name, array in channels.items()}, found

    def _add_train(
        self,
        train: Train,
        reading: Reading,
        batches: Iterator[tuple[Window, slice, Block, int]],
        reference: Reference | None,
        patches: Patches,
        sums: Array,
    ) -> np.ndarray:
        """Add its pulses to `sums`, and count valid samples on (cell of pulses, column)."""
        backend = current()
        if not reading.spans:
            return np.zeros((0, reading.columns.size), int)
        matched = MatchedFilter(train.pulse, reading.length, self._taper)
        counted = []
        for span, rows, block, offset in batches:
            at_carrier = dispersed = np.zeros(rows.stop - rows.start)
            if reference:
                at_carrier, dispersed = reference.angles(train.position, rows)
            lanes, counts = pack_echoes(block, np.exp(-2j * at_carrier), offset, reading.length)
            backend.launch(
                BACKPROJECT,
                profiles=matched.compress(lanes, dispersed),
                positions=backend.upload(train.position[rows]),
                times=backend.upload(self._grid.in_intervals(train.time[rows])),
                **patches._asdict(),
                sums=sums,
                first_range=train.near_range + span.left * train.pulse.spacing,
                spacing=train.pulse.spacing,
                wavelength=train.pulse.wavelength,
                taper=self._taper,
            )
            first = int(reading.columns[0]) - span.left
            counted.append(counts[:, first : first + reading.columns.size].copy())
        return np.concatenate([backend.download(counts) for counts in counted])

    def _batches(
        self, train: Train, reading: Reading, pulses: int, fetched: Fetched
    ) -> Iterator[tuple[Window, slice, Block, int]]:
        """The span, the batch's pulses, their samples, and where those begin in the span."""
        step = max(self._read_step, pulses)  # whole batches, so it has no effect on the sums
        for span in (run for whole in reading.spans for run in _runs(whole, step)):
            inside = span.overlap(Window.whole(train.channels.shape))
            if inside.shape.area:
                block = train.channels.load(inside, fetched)
            else:
                block = {"HH": current().xp.zeros((span.shape.azimuth, 0), np.complex64)}
            offset = min(inside.left - span.left, reading.length)
            for top, bottom, _, _ in _runs(span, pulses):
                batch = {n: a[top - span.top : bottom - span.top] for n, a in block.items()}
                yield span, slice(top, bottom), batch, offset


def _runs(span: Window, step: int) -> Iterator[Window]:
    """The span, cut at each pulse that is a multiple of `step`."""
    for start in range(span.top - span.top % step, span.bottom, step):
        yield span._replace(top=max(start, span.top), bottom=min(start + step, span.bottom))


def _tile(shape: Pair, region: Pair, pixels: int) -> Pair:
    """A region, halved until it fits the memory budget and gives every thread a tile."""
    rows, cols = map(max, region, PATCH)

    def too_few() -> bool:
        count = math.ceil(shape.azimuth / rows) * math.ceil(shape.range / cols)
        return count < budget.fewest_blocks() and rows * cols > _SMALLEST_SHARED.area

    while rows * cols > max(pixels, PATCH.area) or too_few():
        rows, cols = (rows // 2, cols) if rows > 2 * cols else (rows, cols // 2)
    return Pair(rows, cols)


def _power_of_two(limit: float) -> int:
    """The largest that does not exceed `limit`, and at least 1."""
    return 1 << max(int(limit).bit_length() - 1, 0)


def _evidence(train: Train, reading: Reading, counts: np.ndarray) -> tuple[bool, bool]:
    pulses = sum(span.shape.azimuth for span in reading.spans)
    recorded = (reading.columns >= 0) & (reading.columns < train.channels.shape.range)
    return bool(counts.any()), bool(counts.sum() < pulses * recorded.sum())


def _check_heard(totals: np.ndarray) -> dict[str, Any]:
    any_valid, any_missing = totals
    if not any_valid:
        raise InputError(
            "The echoes hold no valid sample for this part of the image. Check them, or choose "
            "other --lines and --samples."
        )
    warning = "Some echo samples are missing. They count as zero, which dims the image near them."
    return {"warnings": [warning]} if any_missing else {}
