"""Arrays in storage, as a source."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gpupol import backend as backends
from gpupol.backend import Backend
from gpupol.engine.sources import Block, Fetched, Source
from gpupol.engine.tiling import Window, plan_tile
from gpupol.ops.packed import Decoder, Encoded
from gpupol.options.values import Pair

Result = TypeVar("Result")


class Staging:
    """The host memory into which the rasters of one block are read, for this backend to decode."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        # A GPU is fed fastest from a pinned buffer, and a host kernel from the file itself.
        self.in_place = backend.xp is np
        self._shared: dict[Hashable, Any] = {}

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.uint8) -> np.ndarray:
        return self.backend.host_empty(shape, dtype)

    def once(self, key: Hashable, read: Callable[[], Result]) -> Result:
        """For what several rasters need: a mask, or a tile that holds every band."""
        if key not in self._shared:
            self._shared[key] = read()
        return self._shared[key]


class Raster:
    """One 2-D array in storage. Threads read it at the same time, and damage raises `InputError`.

    A subclass defines `fetch`, or else `read_into` if it has nothing for a kernel to do.
    """

    path: str
    shape: Pair
    dtype: np.dtype
    """As read, which for a channel is complex64 with NaN for no data."""
    grain: Pair
    """The unit of storage: a chunk, or one line."""
    divisible: bool = True
    """Whether part of a grain can be read without decoding all of it."""

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        """The window as it is stored, decompressed. It must not use a GPU."""
        out = staging.empty(window.shape, self.dtype)
        self.read_into(window, out)
        return out

    def read_into(self, window: Window, out: np.ndarray) -> None:
        """Fill `out`, which is on the host and C-contiguous."""
        host = backends.host()
        out[...] = Decoder(host)(self.fetch(window, Staging(host)), self.dtype)


class Stored(Source):
    """Rasters of one shape."""

    def __init__(self, rasters: Mapping[str, Raster]) -> None:
        self.rasters = dict(rasters)
        self.dtypes = {name: np.dtype(raster.dtype) for name, raster in rasters.items()}
        costliest = max(rasters.values(), key=lambda r: (not r.divisible, r.grain.area))
        self.shape = costliest.shape
        self.tile = plan_tile(self.shape, costliest.grain, divisible=costliest.divisible)

    def read(self, window: Window, fetched: Fetched) -> Block:
        """On the host, so that a plain copy never goes through a GPU."""
        with backends.current().file_io():
            return self._decoded(window, backends.host())

    def load(self, window: Window, fetched: Fetched) -> Block:
        backend = backends.current()
        block = self._decoded(window, backend)
        return {name: backend.upload(block[name], dtype) for name, dtype in self.dtypes.items()}

    def _decoded(self, window: Window, backend: Backend) -> Block:
        if not window.shape.area:
            return {name: np.empty(window.shape, r.dtype) for name, r in self.rasters.items()}
        staging, decode = Staging(backend), Decoder(backend)
        block: Block = {}
        # A CPU decodes each raster while it is in cache. A GPU's stream is given up only once.
        for names in [[name] for name in self.rasters] if staging.in_place else [[*self.rasters]]:
            with backend.file_io():
                stored = {name: self.rasters[name].fetch(window, staging) for name in names}
            block |= {name: decode(stored[name], self.rasters[name].dtype) for name in names}
        return block

    def select(self, names: Mapping[str, str]) -> Source:
        selected = Stored({new: self.rasters[old] for new, old in names.items()})
        selected.selections = (*self.selections, dict(names))
        return selected

    def paths(self) -> set[str]:
        return {raster.path for raster in self.rasters.values()}
