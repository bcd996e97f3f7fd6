"""The focused image as a source: all that the two algorithms share, before and after their sums."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpupol.backend import current
from gpupol.engine import TOTALS, Block, Source, Summary, Window
from gpupol.engine.foreign import FromDask
from gpupol.engine.sources import Fetched
from gpupol.errors import InputError
from gpupol.focusing.acquisition import Train
from gpupol.focusing.nodes import Nodes
from gpupol.focusing.plan import Plan
from gpupol.focusing.rotation import Reference
from gpupol.ops.derotate import derotate
from gpupol.scenes.channels import CHANNELS

MOST_READ = 2048
"""Pulses that are read at once, unless one batch is longer."""
_NO_DATA = complex(np.nan, np.nan)


class Summed(NamedTuple):
    """What an algorithm makes of one piece of the image."""

    channels: Block
    """On the cover of `nodes`, which holds the piece."""
    nodes: Nodes
    reference: Reference | None
    """Whose angle each pulse has lost."""
    counts: list[np.ndarray]
    """For each train, its valid samples as `Nodes.unheard` takes them."""


class Image(Source):
    """The plan's part of the image.

    A pixel's rounding follows from the window alone, never from the budget or the storage, so that
    any run can finish another's tiles.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._trains, self._grid = plan, plan.acquisition.trains, plan.grid
        self.inputs = [train.channels for train in self._trains]
        self.dtypes = {
            n: np.dtype(np.complex64) for n in CHANNELS if n in plan.acquisition.channels
        }
        self.shape = plan.part.shape
        self.lazy = any(source.lazy for source in self.inputs)
        self.on_device = any(source.on_device for source in self.inputs)
        self.summary = Summary(_check_heard)
        stored = 2 * power_of_two(max(source.tile.azimuth for source in self.inputs) - 1)
        self._read_step = min(stored, MOST_READ)

    @abstractmethod
    def _pieces(self, window: Window) -> list[Window]:
        """The parts in which a window of the full grid is focused."""

    @abstractmethod
    def _spans(self, piece: Window) -> Iterator[tuple[Train, Window]]:
        """The echoes that a piece is made from. They may reach beyond what was recorded."""

    @abstractmethod
    def _sum(self, piece: Window, fetched: Fetched) -> Summed: ...

    def _placed(self, window: Window) -> tuple[Window, list[Window]]:
        """The window on the full grid, and the pieces of it that are on the ground."""
        top, _, left, _ = self._plan.part
        whole = Window(
            window.top + top, window.bottom + top, window.left + left, window.right + left
        )
        seen = whole.overlap(self._grid.beyond_nadir)
        return whole, self._pieces(seen) if seen.shape.area else []

    def read(self, window: Window, fetched: Fetched) -> Block:
        whole, pieces = self._placed(window)
        if pieces == [whole]:
            channels, found = self._focus(whole, fetched)
            return {**{n: current().upload(channels[n]) for n in self.dtypes}, TOTALS: found}
        xp = current().xp
        block = {name: xp.full(window.shape, _NO_DATA, np.complex64) for name in self.dtypes}
        totals = np.zeros(2, int)
        for piece in pieces:
            channels, found = self._focus(piece, fetched)
            totals += found
            for name, array in block.items():
                array[piece.within(whole)] = channels[name]
        return {**block, TOTALS: totals}

    def dask_keys(self, window: Window) -> list[Any]:
        if not any(isinstance(source, FromDask) for source in self.walk()):
            return []
        keys = []
        for piece in self._placed(window)[1]:
            for train, span in self._spans(piece):
                inside = span.overlap(Window.whole(train.channels.shape))
                keys += train.channels.dask_keys(inside) if inside.shape.area else []
        return keys

    def _focus(self, piece: Window, fetched: Fetched) -> tuple[Block, np.ndarray]:
        """The piece's channels; and whether it met any valid sample, and any missing one."""
        backend, (_, rotation, refraction) = current(), self._plan.ionosphere
        channels, nodes, reference, counted = self._sum(piece, fetched)
        if rotation:
            degrees = np.rad2deg(rotation.left_at_pixels(nodes, reference))
            channels = derotate(channels, nodes.surface(degrees).patch(nodes.cover))
        if refraction:  # a few lines at a time, as its float64 phases are larger than a channel
            for run in runs(nodes.cover, max(backend.block_pixels() // piece.shape.range, 1)):
                factor = refraction.at_pixels(run)
                for channel in channels.values():
                    channel[run.within(nodes.cover)] *= factor
        found = np.zeros(2, bool)
        for train, counts in zip(self._trains, counted, strict=True):
            columns, width = np.array(nodes.columns(train)), train.channels.shape.range
            recorded = len(nodes.pulses(train)) * np.sum((columns >= 0) & (columns < width))
            found |= counts.any(), counts.sum() < recorded
            if (gaps := nodes.unheard(train, counts)) is not None:
                mask = backend.upload(gaps)
                for channel in channels.values():
                    backend.xp.copyto(channel, np.complex64(_NO_DATA), where=mask)
        inside = piece.within(nodes.cover)
        return {name: array[inside] for name, array in channels.items()}, found.astype(int)

    def _batches(
        self, train: Train, whole: Window, pulses: int, fetched: Fetched
    ) -> Iterator[tuple[slice, Block, int]]:
        """Runs of so many pulses, their samples, and where those begin in `whole`."""
        step = max(self._read_step, pulses)  # whole batches, so it has no effect on the sums
        for span in runs(whole, step):
            inside = span.overlap(Window.whole(train.channels.shape))
            if inside.shape.area:
                block = train.channels.load(inside, fetched)
            else:
                block = {"HH": current().xp.zeros((span.shape.azimuth, 0), np.complex64)}
            offset = min(inside.left, span.right) - span.left
            for top, bottom, _, _ in runs(span, pulses):
                batch = {n: a[top - span.top : bottom - span.top] for n, a in block.items()}
                yield slice(top, bottom), batch, offset

    def _turns(
        self, train: Train, rows: slice, lanes: int, reference: Reference | None
    ) -> np.ndarray:
        """On (pulse, lane), the factors that remove the ionosphere's phase at the carrier.

        An aperture is scaled by its length in lines, so they also hold the lines for each pulse.
        """
        turns = np.outer(train.local_intervals[rows] / self._grid.interval, np.ones(lanes, complex))
        if reference:
            turns[:, :2] *= np.exp(np.outer(reference.angle_from(train.position[rows]), [-2j, 2j]))
        if refraction := self._plan.ionosphere.refraction:
            turns *= refraction.at_pulses(train.time[rows])[:, None]
        return turns


def runs(span: Window, step: int) -> Iterator[Window]:
    """The span, cut at each row that is a multiple of `step`."""
    for start in range(span.top - span.top % step, span.bottom, step):
        yield span._replace(top=max(start, span.top), bottom=min(start + step, span.bottom))


def power_of_two(limit: float) -> int:
    """The largest that does not exceed `limit`, and at least 1."""
    return 1 << max(int(limit).bit_length() - 1, 0)


def _check_heard(totals: np.ndarray) -> dict[str, Any]:
    any_valid, any_missing = totals
    if not any_valid:
        raise InputError(
            "The echoes hold no valid sample for this part of the image. Check them, or choose "
            "other --lines and --samples."
        )
    warning = "Some echo samples are missing. They count as zero, which dims the image near them."
    return {"warnings": [warning]} if any_missing else {}
