"""Focusing a block in the frequency domain. It stays on the backend from echoes to image.

1. The echoes go to their 2-D spectrum. Uneven pulses are first spread onto an even grid.
2. For each ray and Doppler row, one multiplication compresses in range and applies the PMF.
3. After an inverse range FFT, each pixel takes its own range migration and azimuth phase.
4. An inverse azimuth FFT gives the image. Blocks overlap by an aperture, so they have no seams.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.cpu_fft import fast_length
from gpupol.engine import Block, Window
from gpupol.engine.sources import Fetched
from gpupol.focusing.acquisition import Train
from gpupol.focusing.compression import MatchedFilter
from gpupol.focusing.fast.accuracy import spline_gain
from gpupol.focusing.fast.filters import Filters, Term
from gpupol.focusing.fast.layout import Layout, lane_count
from gpupol.focusing.grid import middle_of
from gpupol.focusing.image import MOST_READ, Image, Summed, runs
from gpupol.focusing.nodes import Nodes
from gpupol.focusing.plan import Plan
from gpupol.ops.echoes.filter_echoes import FILTER_SPECTRA, MIGRATE, signed_bins
from gpupol.ops.echoes.pack_echoes import SPREAD_PULSES, UNPACK_IMAGE, pack_echoes
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS

_NODE_STEP = Pair(512, 16)
"""The angle left at a pixel and its aperture are linear over this, as over a patch's width."""
_SPLINE_REACH = 2
"""Rows of the grid on either side of an uneven pulse."""
_WORKING_FACTOR = 4
"""The budget allows this much for each byte held. A block's own figure is already its peak."""


class _Frame(NamedTuple):
    """One train's echoes for one block, and the size of their FFT."""

    train: Train
    span: Window
    lines: int
    """The period in azimuth."""
    length: int
    spreading: int
    origin: float
    """The time of the first row."""
    filters: Filters
    terms: list[Term]


class _Rows(NamedTuple):
    """A term, for each of the Doppler bins from `first` on. The arrays are on the backend."""

    edge: bool
    first: int
    filters: Array
    migrations: Array
    response: Array
    excess: Array


class RangeDoppler(Image):
    def __init__(self, plan: Plan, layout: Layout) -> None:
        super().__init__(plan)
        self._layout, self.tile = layout, layout.block
        self.cost = layout.nanoseconds(plan) / self.shape.area / 10

    def bytes_held(self, window: Window) -> int:
        in_pieces = any(np.greater(window.shape, self.tile))
        rest = super().bytes_held(window) if in_pieces else 0
        return self._layout.peak_bytes(self._plan) // _WORKING_FACTOR + rest

    def _pieces(self, window: Window) -> list[Window]:
        rows, cols = (
            np.linspace(first, last, math.ceil((last - first) / most) + 1).round().astype(int)
            for (first, last), most in zip((window[:2], window[2:]), self.tile, strict=True)
        )
        return [Window(*r, *c) for r in pairwise(rows.tolist()) for c in pairwise(cols.tolist())]

    def _spans(self, piece: Window) -> Iterator[tuple[Train, Window]]:
        frames = self._frames(Nodes.over(self._grid, piece, _NODE_STEP))
        return ((f.train, run) for f in frames if f for run in runs(f.span, MOST_READ))

    def _frames(self, nodes: Nodes) -> Iterator[_Frame | None]:
        """For each train; None if it has no pulse for the block."""
        plan, block, interval = self._plan, nodes.cover, self._grid.interval
        filters = Filters.of(plan, block, self._layout.reference_lines)
        terms = filters.terms(self._layout.edge_band)
        paths = np.array([term.paths() for term in terms])
        for train, spreading in zip(self._trains, self._layout.spreading, strict=True):
            pulses, columns = nodes.pulses(train), nodes.columns(train)
            if not pulses:
                yield None
                continue
            samples = (paths - train.near_range) / train.pulse.spacing
            reach = train.pulse.reach(plan.delay(*middle_of(block)))
            left = min(math.floor(samples.min() - reach), columns.start)
            right = max(math.ceil(samples.max() + reach) + 1, columns.stop)

            # No pulse may wrap round into an aperture, nor into the ripple just outside one.
            first, last = train.time[pulses.start], train.time[pulses.stop - 1]
            period = max(last - nodes.start.min(), nodes.end.max() - first, last - first)
            period = period / interval + math.sqrt(plan.aperture) + 4 * _SPLINE_REACH
            lines = fast_length(max(math.ceil(period), block.shape.azimuth))
            length = fast_length(right - left)
            origin = first - (spreading > 1) * _SPLINE_REACH * interval / spreading
            span = Window(pulses.start, pulses.stop, left, right)
            yield _Frame(train, span, lines, length, spreading, origin, filters, terms)

    def _sum(self, piece: Window, fetched: Fetched) -> Summed:
        backend, nodes = current(), Nodes.over(self._grid, piece, _NODE_STEP)
        channels: Block = {}
        counted, image = [], None
        for train, frame in zip(self._trains, self._frames(nodes), strict=True):
            names = CHANNELS if self._plan.pmf else list(train.channels.dtypes)
            if frame is None:
                counted.append(np.zeros((0, piece.shape.range), int))
                for name in set(names) - set(channels):
                    channels[name] = backend.xp.zeros(piece.shape, np.complex64)
                continue
            spectrum, counts = self._spectrum(frame, fetched)
            first = nodes.columns(train).start - frame.span.left
            counted.append(counts[:, first : first + piece.shape.range])
            sums = self._filtered(frame, spectrum)
            del spectrum
            image = self._unpacked(frame, sums, image if self._plan.pmf else None)
            del sums
            channels |= zip(names, image, strict=True)
        return Summed(channels, nodes, self._plan.reference(*middle_of(piece)), counted)

    def _spectrum(self, frame: _Frame, fetched: Fetched) -> tuple[Array, np.ndarray]:
        """On (Doppler, lane, range frequency); and valid samples on (cell of pulses, sample)."""
        backend, plan, train = current(), self._plan, frame.train
        row = lane_count(plan, train), frame.length
        grid = backend.xp.zeros((frame.spreading * frame.lines, *row), np.complex64)
        counted = []
        for rows, block, offset in self._batches(train, frame.span, _pulses_at_once(), fetched):
            lanes = grid[rows.start - frame.span.top : rows.stop - frame.span.top]
            if frame.spreading > 1:
                lanes = backend.empty((rows.stop - rows.start, *row), np.complex64)
            turns = self._turns(train, rows, row[0], frame.filters.reference)
            turns *= self._to_track(frame, rows)[:, None]
            counted.append(pack_echoes(block, turns, offset, lanes, circular=plan.pmf))
            spectra = backend.fft(lanes, 2, overwrite=True)
            if frame.spreading > 1:
                self._spread(frame, spectra, train.time[rows], grid)
            elif not backend.xp.may_share_memory(spectra, lanes):
                lanes[...] = spectra
        counts = np.concatenate([backend.download(counts) for counts in counted])
        return backend.fft(grid, 0, overwrite=True), counts

    def _to_track(self, frame: _Frame, rows: slice) -> np.ndarray:
        """First-order motion compensation: the phase that moves each pulse to the smooth track."""
        view, ground = self._grid.view, frame.filters.centre.ground.ravel()
        antennas = frame.train.position[rows], view.track.position(frame.train.time[rows])
        true, smooth = (np.linalg.norm(ground - antenna, axis=1) for antenna in antennas)
        return np.exp(4j * np.pi * (true - smooth) / view.wavelength)

    def _spread(self, frame: _Frame, lanes: Array, time: np.ndarray, grid: Array) -> None:
        """Add these pulses to the even grid, by a B-spline that is tuned to the centroid."""
        backend, step = current(), self._grid.interval / frame.spreading
        place = (time - frame.origin) / step
        rows = np.arange(max(int(place[0]) - 1, 0), int(place[-1]) + _SPLINE_REACH + 1)
        first, last = np.searchsorted(place, [rows - _SPLINE_REACH, rows + _SPLINE_REACH])
        pulses = np.minimum(first[:, None] + np.arange(max((last - first).max(), 1)), time.size - 1)
        lag = rows[:, None] - place[pulses]
        outer, inner = (np.maximum(reach - np.abs(lag), 0) ** 3 for reach in (2, 1))
        weights = (
            (outer - 4 * inner) / 6 * np.exp(2j * np.pi * self._grid.band.centroid * step * lag)
        )
        backend.launch(
            SPREAD_PULSES,
            lanes=lanes.reshape(len(lanes), -1),
            first=backend.upload(first, np.int32),
            weights=backend.upload(weights, np.complex64),
            grid=grid.reshape(len(grid), -1)[rows[0] : rows[-1] + 1],
        )

    def _rows(self, frame: _Frame, term: Term, matched: MatchedFilter) -> _Rows:
        """The term in the kernels' units: bins of this frame, and time from its origin."""
        grid, pulse, backend = self._grid, frame.train.pulse, current()
        period = frame.lines * grid.interval
        first = math.ceil(term.low * period)
        doppler = np.arange(first, math.ceil(term.high * period)) / period
        filters, migrations = term.at(doppler)
        bins = fast_length(math.ceil(self._layout.upsampling[term.edge] * frame.length))
        bins = min(bins, matched.plain.size)

        path, turns, gain = np.moveaxis(migrations, 2, 0)
        path[..., 0] -= frame.train.near_range + frame.span.left * pulse.spacing
        path *= bins / (frame.length * pulse.spacing)
        turns[..., 0] += doppler[:, None] * (grid.time_of(frame.filters.block.top) - frame.origin)
        # Under squint these are too many for float32. Whole turns at every pixel are dropped.
        width = frame.filters.block.shape.range
        turns[..., 0] %= 1
        turns[..., 1] -= width * np.rint(turns[..., 1] / width)
        gain /= frame.lines
        if frame.spreading > 1:
            cycles = (doppler - grid.band.centroid) * grid.interval / frame.spreading
            gain *= spline_gain(cycles)[0][:, None, None]

        frequencies = signed_bins(bins)
        offsets = pulse.in_band(frequencies / frame.length * pulse.sample_rate)
        response = matched.lanes(frame.filters.angle().item())[:, frequencies]
        response = response * spline_gain(frequencies / bins)[0]
        if not term.edge:
            response /= np.sqrt(1 + offsets / pulse.frequency)  # the Doppler rate's change
        return _Rows(
            term.edge,
            first,
            backend.upload(filters, np.float32),
            backend.upload(migrations.swapaxes(0, 1), np.float32),
            backend.upload(response[: lane_count(self._plan, frame.train)], np.complex64),
            backend.upload(pulse.dispersion(offsets / pulse.chirp_rate) - 1, np.float32),
        )

    def _filtered(self, frame: _Frame, spectrum: Array) -> Array:
        """The block on (reference line, Doppler, lane, sample)."""
        backend, plan, block = current(), self._plan, frame.filters.block
        delay, lanes = plan.delay(*middle_of(block)), spectrum.shape[1]
        matched = MatchedFilter(frame.train.pulse, frame.length, plan.taper, delay)
        terms = [self._rows(frame, term, matched) for term in frame.terms]
        shape = self._layout.reference_lines, frame.lines, lanes, block.shape.range
        sums = backend.xp.zeros(shape, np.complex64)
        step = max(backend.block_pixels() // (lanes * frame.length), 1)
        # All rays of a few rows in turn, while those rows are in the cache.
        for top in range(0, frame.lines, step):
            for rows in terms:
                last = rows.first + len(rows.filters)
                for alias in range(rows.first - rows.first % frame.lines, last, frame.lines):
                    start = max(alias + top, rows.first)
                    stop = min(alias + min(top + step, frame.lines), last)
                    if start < stop:
                        source = spectrum[start % len(spectrum) :][: stop - start]
                        target = sums[:, start - alias : stop - alias]
                        self._add_rows(rows, start - rows.first, source, target)
        return sums

    def _add_rows(self, rows: _Rows, first: int, spectra: Array, sums: Array) -> None:
        backend, own = current(), slice(first, first + len(spectra))
        filtered = backend.empty((len(spectra), *rows.response.shape), np.complex64)
        backend.launch(
            FILTER_SPECTRA,
            spectra=spectra,
            filters=rows.filters[own],
            response=rows.response,
            excess=rows.excess,
            filtered=filtered,
            taper=self._plan.taper,
            edge=rows.edge,
        )
        profiles = backend.fft(filtered, 2, inverse=True, overwrite=True, scaled=False)
        for migrations, total in zip(rows.migrations, sums, strict=True):
            backend.launch(MIGRATE, profiles=profiles, migrations=migrations[own], sums=total)

    def _unpacked(self, frame: _Frame, sums: Array, image: Array | None) -> Array:
        """The channels on (channel, line, sample), added to `image` if there is one."""
        backend, block = current(), frame.filters.block
        weights = frame.filters.line_weights(np.arange(block.top, block.bottom))
        for weight, total in zip(weights, sums, strict=True):
            lanes = backend.fft(total, 0, inverse=True, overwrite=True, scaled=False)
            add = image is not None
            image = image if add else backend.empty((lanes.shape[1], *block.shape), np.complex64)
            backend.launch(
                UNPACK_IMAGE,
                lanes=lanes[: block.shape.azimuth],
                weights=backend.upload(weight, np.complex64),
                image=image,
                circular=self._plan.pmf,
                add=add,
            )
        return image


def _pulses_at_once() -> int:
    """On a CPU, few enough to be transformed while they are in the cache."""
    return 128 if current().xp is np else MOST_READ
