"""Dask arrays that gpupol did not make, as a source."""

import bisect
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpupol.backend import current, is_device_array
from gpupol.engine.sources import Block, Fetched, Source
from gpupol.engine.tiling import Window, plan_tile
from gpupol.options.values import Pair


class FromDask(Source):
    """Its chunks become dependencies of the tasks that need them."""

    def __init__(self, arrays: Mapping[str, Any], checks: Sequence[str] = ()) -> None:
        self.outside_checks = tuple(dict.fromkeys(checks))
        first = next(iter(arrays.values()))
        self.collections = list(arrays.values())
        self.dtypes = {name: array.dtype for name, array in arrays.items()}
        self.shape = Pair(*first.shape)
        self.on_device = any(is_device_array(array._meta) for array in arrays.values())
        self.tile = plan_tile(self.shape, Pair(*first.chunksize), on_device=self.on_device)
        self._layouts = {
            name: (array.name, [[0, *itertools.accumulate(sizes)] for sizes in array.chunks])
            for name, array in arrays.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        # A worker needs the layout only; the graph goes to the scheduler.
        return {**self.__dict__, "collections": []}

    def _chunks(self, name: str, window: Window) -> Iterator[tuple[Any, Window]]:
        array_name, (rows, cols) = self._layouts[name]
        for i in range(
            bisect.bisect(rows, window.top) - 1, bisect.bisect_left(rows, window.bottom)
        ):
            first = bisect.bisect(cols, window.left) - 1
            for j in range(first, bisect.bisect_left(cols, window.right)):
                yield (array_name, i, j), Window(rows[i], rows[i + 1], cols[j], cols[j + 1])

    def dask_keys(self, window: Window) -> list[Any]:
        if not window.shape.area:
            return []
        return [key for name in self.dtypes for key, _ in self._chunks(name, window)]

    def read(self, window: Window, fetched: Fetched) -> Block:
        backend = current()
        allocate = backend.empty if self.on_device else backend.host_empty
        block = {name: allocate(window.shape, dtype) for name, dtype in self.dtypes.items()}
        for name, array in block.items() if window.shape.area else ():
            for key, chunk in self._chunks(name, window):
                part = chunk.overlap(window)
                piece = fetched[key][part.within(chunk)]
                array[part.within(window)] = backend.upload(piece) if self.on_device else piece
        return block


def foreign_parts(source: Source) -> list[FromDask]:
    return [part for part in source.walk() if isinstance(part, FromDask)]
