"""Blocks kept between two passes over a scene, so that each is decoded and uploaded once."""

import threading
from collections.abc import Callable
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
        host = _Shelf(lambda: host_bytes if costly_to_read(source) else 0)
        device = _Shelf(lambda: current().spare_device_bytes())
        self._shelves: tuple[_Shelf, _Shelf] | None = host, device

    def __getstate__(self) -> dict[str, Any]:
        # A cluster does not give a block to the same worker twice.
        return {**self.__dict__, "_shelves": None}

    def release(self) -> None:
        for shelf in self._shelves or ():
            shelf.close()

    def _tile(self, index: Pair) -> Window:
        row, col = index
        return (
            Window(row, row + 1, col, col + 1).scaled(self.tile).overlap(Window.whole(self.shape))
        )

    def dask_keys(self, window: Window) -> list[Any]:
        tiles = [self._tile(index) for index, _, _ in chunks_under(window, self.tile)]
        return [key for tile in tiles for key in self.inputs[0].dask_keys(tile)]

    def bytes_held(self, window: Window) -> int:
        return self.inputs[0].bytes_held(window)

    def _kept_tile(self, tile: Window, fetched: Fetched) -> Block | None:
        source, backend, shelves = self.inputs[0], current(), self._shelves
        if shelves is None:
            return None
        size = tile.shape.area * sum(dtype.itemsize for dtype in source.dtypes.values())
        host, device = shelves
        if backend.name != "cuda":
            return host.get(tile, size, lambda: source.load(tile, fetched))

        def uploaded() -> Block:
            decoded = host.blocks.get(tile) or source.load(tile, fetched)
            block = {name: backend.upload(array) for name, array in decoded.items()}
            backend.xp.cuda.get_current_stream().synchronize()  # other streams will use it
            return block

        return device.get(tile, size, uploaded) or host.blocks.get(tile)

    def read(self, window: Window, fetched: Fetched) -> Block:
        source, backend = self.inputs[0], current()
        under = chunks_under(window, self.tile) if window.shape.area else ()
        tiles = [self._tile(index) for index, _, _ in under]
        blocks = [self._kept_tile(tile, fetched) for tile in tiles]
        if not any(blocks):
            return source.load(window, fetched)
        if len(blocks) == 1 and blocks[0]:
            return {name: array[window.within(tiles[0])] for name, array in blocks[0].items()}
        whole = {name: backend.empty(window.shape, dtype) for name, dtype in source.dtypes.items()}
        for tile, block in zip(tiles, blocks, strict=True):
            part = tile.overlap(window)
            held, block = (tile, block) if block else (part, source.load(part, fetched))
            for name, array in whole.items():
                piece = block[name][part.within(held)]
                on_backend = isinstance(piece, backend.xp.ndarray)
                array[part.within(window)] = piece if on_backend else backend.upload(piece)
        return whole


class _Shelf:
    """It keeps the first tiles that fit. Evicting would lose each just before its second use."""

    def __init__(self, room: Callable[[], float]) -> None:
        self.blocks: dict[Window, Block] = {}
        self._measure_room, self._lock = room, threading.Lock()
        self._room: float | None = None
        self._loading: dict[Window, threading.Event] = {}

    def get(self, tile: Window, size: int, load: Callable[[], Block]) -> Block | None:
        """None if there is no room for it."""
        with self._lock:
            self._room = self._measure_room() if self._room is None else self._room
            if (loaded := self._loading.get(tile)) is None:
                if size > self._room:
                    return None
                self._room -= size
                self._loading[tile] = mine = threading.Event()
        if loaded is None:
            try:
                self.blocks[tile] = load()
            finally:
                mine.set()
        elif not loaded.is_set():
            with current().file_io():  # the task that is loading it may need this one's stream
                loaded.wait()
        return self.blocks.get(tile)

    def close(self) -> None:
        with self._lock:
            self._room = 0
            self.blocks.clear()
