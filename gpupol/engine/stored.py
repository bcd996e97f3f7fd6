"""Arrays in storage, as a source."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from gpupol.backend import current
from gpupol.engine.sources import Block, Fetched, Source
from gpupol.engine.tiling import Window, plan_tile
from gpupol.options.values import Pair


class Raster(ABC):
    """One 2-D array in storage. Threads read it at the same time."""

    path: str
    shape: Pair
    dtype: np.dtype
    """As read, which for a channel is complex64 with NaN for no data."""
    grain: Pair
    """The unit of storage: a chunk, or one line."""
    divisible: bool = True
    """Whether part of a grain can be read without decoding all of it."""

    @abstractmethod
    def read_into(self, window: Window, out: np.ndarray) -> None:
        """Fill `out`, which is C-contiguous. Damage raises `InputError`."""

    def view(self, window: Window) -> np.ndarray | None:
        """The window as a C-contiguous, read-only array, if that takes no copy."""
        return None


class Stored(Source):
    """Rasters of one shape."""

    def __init__(self, rasters: Mapping[str, Raster]) -> None:
        self.rasters = dict(rasters)
        self.dtypes = {name: np.dtype(raster.dtype) for name, raster in rasters.items()}
        costliest = max(rasters.values(), key=lambda r: (not r.divisible, r.grain.area))
        self.shape = costliest.shape
        self.tile = plan_tile(self.shape, costliest.grain, divisible=costliest.divisible)

    def read(self, window: Window, fetched: Fetched) -> Block:
        block = {}
        for name, raster in self.rasters.items():
            # A GPU is fed fastest from a pinned buffer, and a host kernel from the file itself.
            array = raster.view(window) if window.shape.area and current().xp is np else None
            if array is None:
                array = current().host_empty(window.shape, raster.dtype)
                if window.shape.area:
                    raster.read_into(window, array)
            block[name] = array
        return block

    def select(self, names: Mapping[str, str]) -> Source:
        selected = Stored({new: self.rasters[old] for new, old in names.items()})
        selected.selections = (*self.selections, dict(names))
        return selected

    def paths(self) -> set[str]:
        return {raster.path for raster in self.rasters.values()}
