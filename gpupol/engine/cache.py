"""Blocks kept between two passes over a scene, so that each is decoded and uploaded once."""

import threading
from collections import defaultdict
from typing import Any

from gpupol.backend import current
from gpupol.engine import budget
from gpupol.engine.sources import Block, Fetched, Source
from gpupol.engine.stored import Stored
from gpupol.engine.tiling import Window, chunks_under
from gpupol.options.values import Pair


def kept(source: Source) -> Source:
    """The same pixels, for a job that reads them twice. They are let go when it has its result.

    A GPU keeps what fits in its memory. The host keeps only what was costly to decode, as far as
    the budget allows. Whatever does not fit is read again.
    """
    return source if source.on_device else _Kept(source, budget.cache_bytes(source.tile))


def costly_to_read(source: Source) -> bool:
    stored = [step for step in source.walk() if isinstance(step, Stored)]
    return any(not raster.divisible for step in stored for raster in step.rasters.values())


class _Kept(Source):
    cost = 0

    def __init__(self, source: Source, host_bytes: float) -> None:
        self.inputs, self.shape, self.tile = [source], source.shape, source.tile
        self.dtypes, self.lazy = source.dtypes, source.lazy
        self._store: _Store | None = _Store(host_bytes if costly_to_read(source) else 0)

    def __getstate__(self) -> dict[str, Any]:
        # A cluster does not give a block to the same worker twice.
        return {**self.__dict__, "_store": None}

    def release(self) -> None:
        if self._store:
            self._store.close()

    def dask_keys(self, window: Window) -> list[Any]:
        return self.inputs[0].dask_keys(window)

    def bytes_held(self, window: Window) -> int:
        return self.inputs[0].bytes_held(window)

    def read(self, window: Window, fetched: Fetched) -> Block:
        source, store = self.inputs[0], self._store
        if store is None or not window.shape.area:
            return source.load(window, fetched)
        tiles = [index for index, _, _ in chunks_under(window, self.tile)]
        pieces, missing = [], [window]
        for held, block in store.blocks_in(tiles).items():
            if any(held.overlap(part).shape.area for part in missing):
                pieces.append((held, block))
                missing = [rest for part in missing for rest in _outside(part, held)]
        for part in missing:
            pieces.append((part, source.load(part, fetched)))
            store.offer(*pieces[-1], [index for index, _, _ in chunks_under(part, self.tile)])
        if len(pieces) == 1:
            ((held, block),) = pieces
            return {name: array[window.within(held)] for name, array in block.items()}
        whole = {
            name: current().empty(window.shape, dtype) for name, dtype in source.dtypes.items()
        }
        for held, block in pieces:
            part = held.overlap(window)
            for name, array in whole.items():
                array[part.within(window)] = block[name][part.within(held)]
        return whole


def _outside(window: Window, hole: Window) -> list[Window]:
    """What is left of `window`: the strips above, below and on each side of the hole."""
    top, bottom, left, right = hole = hole.overlap(window)
    if not hole.shape.area:
        return [window]
    strips = (
        window._replace(bottom=top),
        window._replace(top=bottom),
        Window(top, bottom, window.left, left),
        Window(top, bottom, right, window.right),
    )
    return [strip for strip in strips if strip.shape.area]


class _Store:
    """It keeps the first blocks that fit. Evicting would lose each just before its second use."""

    def __init__(self, host_bytes: float) -> None:
        self._host_bytes, self._lock = host_bytes, threading.Lock()
        self._room: float | None = None
        self._backend = ""
        self._by_tile: dict[Pair, dict[Window, Block]] = defaultdict(dict)

    def blocks_in(self, tiles: list[Pair]) -> dict[Window, Block]:
        with self._lock:
            usable = self._by_tile if self._backend == current().name else {}
            return {w: block for tile in tiles for w, block in usable.get(tile, {}).items()}

    def offer(self, window: Window, block: Block, tiles: list[Pair]) -> None:
        backend, size = current(), sum(array.nbytes for array in block.values())
        on_gpu = backend.name == "cuda"
        with self._lock:
            if self._room is None:
                self._room = backend.spare_device_bytes() if on_gpu else self._host_bytes
                self._backend = backend.name
            if size > self._room or backend.name != self._backend:
                return
            self._room -= size
        if on_gpu:  # another task may use it at once, on a stream of its own
            backend.xp.cuda.get_current_stream().synchronize()
        with self._lock:
            for tile in tiles:
                self._by_tile[tile][window] = block

    def close(self) -> None:
        with self._lock:
            self._room = 0
            self._by_tile.clear()
