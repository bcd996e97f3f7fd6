"""Sources: named 2-D arrays on one grid, of which any window can be read.

A derived source pulls the windows it needs from its inputs. So a chain of operations runs inside
one task, reads its own halo, and stays on the device from the first kernel to the last.
Sources travel to workers, so all they hold must pickle: paths, never open files.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from gpupol.backend import Array, current, is_device_array
from gpupol.engine.stamps import Stamp
from gpupol.engine.tiling import Window, plan_tile
from gpupol.options.values import Pair

Block: TypeAlias = dict[str, Array]
Fetched: TypeAlias = Mapping[Any, Array]
"""Chunks of the user's own dask arrays, by key, which the scheduler gives to a task."""

TOTALS = "_totals"
"""The entry of a block that a `Summary` adds up."""
Noted: TypeAlias = list[tuple[str, Window, Array]]
"""The totals that a task came across, each with its summary's name and its window."""

_NOTED: ContextVar[Noted] = ContextVar("gpupol_totals")


@dataclass(frozen=True)
class Summary:
    """Scene-wide results, gathered in the same pass that makes the pixels.

    Each block carries a small array under `TOTALS`. `finish` gets their sum and returns
    attributes for the result, or raises. `scalars` names those attributes that are also 0-d
    variables, with the attributes of each; they are how a lazy result offers them.

    `finish` may also be tried on a part of the scene, so it has no side effects. The engine issues
    the `warnings` that it returns.
    """

    finish: Callable[[np.ndarray], dict[str, Any]]
    scalars: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    name: str = ""
    """Given when its source becomes a Dataset. It is the same in every process."""


def totals_of(block: Block) -> np.ndarray | None:
    return np.array(current().download(block[TOTALS])) if TOTALS in block else None


@contextmanager
def noting_totals() -> Iterator[Noted]:
    """Gathers those of every step that is loaded. They are downloaded last, as that waits."""
    noted: Noted = []
    token = _NOTED.set(noted)
    try:
        yield noted
    finally:
        _NOTED.reset(token)
    noted[:] = [(name, part, np.array(current().download(sums))) for name, part, sums in noted]


class Source(ABC):
    shape: Pair
    dtypes: dict[str, np.dtype]
    tile: Pair
    """The blocks in which it is best read."""
    lazy = True
    on_device = False
    inputs: Sequence["Source"] = ()
    summary: Summary | None = None
    outside_checks: Sequence[str] = ()
    """The summaries, by name, that run in the graphs of the dask arrays that it reads."""
    stamp: Stamp | None = None
    cost = 1.0
    """The work for each of its pixels, in those of a simple kernel."""
    selections: tuple[Mapping[str, str], ...] = ()
    """How its arrays were picked and renamed, which nothing else about it shows."""
    recipe: tuple[str, Any] | None = None
    """The operation that made it, and its options. A Dataset's attributes may be another's."""

    @abstractmethod
    def read(self, window: Window, fetched: Fetched) -> Block:
        """Arrays on the host or on the backend. They may be the user's own: do not modify."""

    def load(self, window: Window, fetched: Fetched) -> Block:
        """C-contiguous arrays on the backend."""
        block = self.read(window, fetched)
        self.note_totals(window, block)
        return {name: current().upload(block[name], dtype) for name, dtype in self.dtypes.items()}

    def note_totals(self, window: Window, block: Block) -> None:
        if self.summary and TOTALS in block:
            _NOTED.get([]).append((self.summary.name, window, block[TOTALS]))

    def release(self) -> None:  # noqa: B027
        """Let go of anything that was kept between passes."""

    def dask_keys(self, window: Window) -> list[Any]:
        """What must be in `fetched` to read this window."""
        return []

    def bytes_held(self, window: Window) -> int:
        """The size of the blocks that are alive while this window is read."""
        return window.shape.area * sum(dtype.itemsize for dtype in self.dtypes.values())

    def select(self, names: Mapping[str, str]) -> "Source":
        """Some of the arrays, as {new name: present name}."""
        if dict(names) == {name: name for name in self.dtypes}:
            return self
        return _Selected(self, names)

    def walk(self) -> Iterator["Source"]:
        yield self
        for source in self.inputs:
            yield from source.walk()

    def paths(self) -> set[str]:
        """The files and folders that are read."""
        return {path for source in self.inputs for path in source.paths()}


class InMemory(Source):
    """NumPy or CuPy arrays of one shape."""

    lazy = False

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self.arrays = dict(arrays)
        self.dtypes = {name: array.dtype for name, array in arrays.items()}
        self.shape = Pair(*next(iter(arrays.values())).shape)
        self.on_device = any(map(is_device_array, arrays.values()))
        self.tile = plan_tile(self.shape, Pair(1, self.shape.range), on_device=self.on_device)

    def read(self, window: Window, fetched: Fetched) -> Block:
        return {name: array[window.slices] for name, array in self.arrays.items()}


class Derived(Source):
    """The result of an operation.

    Parameters
    ----------
    inputs
        May be empty, for data made from nothing; the result is then lazy.
    compute
        `compute(window, *blocks)` gives the arrays of `dtypes` for `window`. There is a block for
        each input, already on the backend. It must work for any window, not only for tiles.
    needs
        The window of the inputs that a window of the result is made from, by default the same.
        `compute` gets the part of it that lies inside the input.
    shape, tile
        By default those of the first input.
    """

    def __init__(
        self,
        inputs: Sequence[Source],
        compute: Callable[..., Block],
        dtypes: Mapping[str, DTypeLike],
        *,
        needs: Callable[[Window], Window] | None = None,
        shape: Pair | None = None,
        tile: Pair | None = None,
        summary: Summary | None = None,
        cost: float = 1.0,
    ) -> None:
        self.inputs, self.summary, self.cost = list(inputs), summary, cost
        self._compute, self._needs = compute, needs
        self.dtypes = {name: np.dtype(dtype) for name, dtype in dtypes.items()}
        self.shape = shape or inputs[0].shape
        self.tile = Pair(*map(min, tile or inputs[0].tile, self.shape))
        self.lazy = not inputs or any(source.lazy for source in inputs)
        self.on_device = any(source.on_device for source in inputs)

    @classmethod
    def in_cells(
        cls,
        inputs: Sequence[Source],
        compute: Callable[..., Block],
        dtypes: Mapping[str, DTypeLike],
        looks: Pair,
        summary: Summary | None = None,
    ) -> "Derived":
        """One value for each whole cell of `looks` pixels. A block may run on past its last."""
        shape, tile = inputs[0].shape, inputs[0].tile
        return cls(
            inputs,
            compute,
            dtypes,
            needs=lambda window: window.scaled_to_edge(looks, shape.range),
            shape=Pair(shape.azimuth // looks.azimuth, shape.range // looks.range),
            tile=Pair(max(tile.azimuth // looks.azimuth, 1), max(tile.range // looks.range, 1)),
            summary=summary,
        )

    def _input_windows(self, window: Window) -> list[tuple[Source, Window]]:
        wanted = self._needs(window) if self._needs else window
        return [(source, wanted.overlap(Window.whole(source.shape))) for source in self.inputs]

    def read(self, window: Window, fetched: Fetched) -> Block:
        blocks = [source.load(part, fetched) for source, part in self._input_windows(window)]
        return self._compute(window, *blocks)

    def dask_keys(self, window: Window) -> list[Any]:
        parts = self._input_windows(window)
        return [key for source, part in parts for key in source.dask_keys(part)]

    def bytes_held(self, window: Window) -> int:
        inputs = sum(source.bytes_held(part) for source, part in self._input_windows(window))
        return inputs + super().bytes_held(window)


class _Selected(Derived):
    """Some arrays of another source, whose summary, and so whose checks, still apply."""

    def __init__(self, source: Source, names: Mapping[str, str]) -> None:
        dtypes = {new: source.dtypes[old] for new, old in names.items()}
        super().__init__([source], dict, dtypes, summary=source.summary, cost=0)
        self.selections = (dict(names),)
        self._names = {**names, TOTALS: TOTALS}

    def read(self, window: Window, fetched: Fetched) -> Block:
        block = self.inputs[0].read(window, fetched)
        return {new: block[old] for new, old in self._names.items() if old in block}


def with_dtype(source: Source, dtype: DTypeLike) -> Source:
    """The same source, with every array converted as it is loaded."""
    if all(present == dtype for present in source.dtypes.values()):
        return source
    converted = copy.copy(source)
    vars(converted).update(vars(source))  # copying goes by the pickled state, which may omit some
    converted.dtypes = dict.fromkeys(source.dtypes, np.dtype(dtype))
    return converted
