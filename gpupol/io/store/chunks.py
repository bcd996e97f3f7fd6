"""Writing a store's chunks, and telling later whether they are still as they were written."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np

from gpupol import backend
from gpupol.engine import Block, Window, budget, totals_of
from gpupol.errors import InputError
from gpupol.io.files import checksums
from gpupol.io.files.locations import Location, is_local, make_folder
from gpupol.io.store.journal import Journal, Written
from gpupol.io.store.layout import ROOT, ZSTD_LEVEL, fill_value
from gpupol.options.values import Pair


@dataclass(frozen=True)
class ChunkWriter:
    """The action that stores a block of one source, as a whole chunk of each of its arrays."""

    journal: Journal
    image: int
    dtypes: Mapping[str, np.dtype]
    tile: Pair
    compress: bool

    def _chunk(self, name: str, window: Window) -> Location:
        row, col = window.top // self.tile.azimuth, window.left // self.tile.range
        return self.journal.store / f"{name}/c/{row}/{col}"

    def chunks(self, window: Window) -> list[Location]:
        return [self._chunk(name, window) for name in self.dtypes]

    def make_folders(self, windows: list[Window]) -> None:
        """Done beforehand, so that a task which outlives its run cannot bring them back."""
        for window in {window.top: window for window in windows}.values():
            for chunk in self.chunks(window):
                make_folder(chunk.parent)

    def __call__(self, window: Window, block: Block) -> Written:
        chosen = backend.current()
        arrays = {name: chosen.download(block[name]) for name in self.dtypes}
        written = Written(totals_of(block), chosen.name)
        with chosen.file_io():
            for name, values in arrays.items():
                content = self._padded(values, self.dtypes[name]).reshape(-1).view(np.uint8).data
                if self.compress:
                    content = numcodecs.Zstd(ZSTD_LEVEL).encode(content)
                _put(self._chunk(name, window), content, checksums.checksum(content))
            self.journal.record(self.image, window, written)
        return written

    def _padded(self, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        stored = dtype.newbyteorder("<")
        if values.shape == self.tile:
            return np.ascontiguousarray(values, stored)
        rows, cols = values.shape
        padded = backend.current().host_empty(self.tile, stored)
        padded[rows:] = padded[:, cols:] = fill_value(dtype)
        padded[:rows, :cols] = values
        return padded


def _put(chunk: Location, *pieces: Any) -> None:
    if not is_local(chunk):
        chunk.fs.pipe_file(chunk.path, b"".join(pieces))
        return
    # Not emptied first: a task that a cluster runs twice must never undo its twin's work.
    with open(os.open(chunk, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:  # noqa: PTH123
        file.writelines(pieces)
        file.truncate()


def damaged(chunks: Iterable[Location]) -> list[Location]:
    """Those that are lost, or do not match their checksums."""

    def is_damaged(chunk: Location) -> bool:
        try:
            checksums.verify(chunk.read_bytes(), chunk)
        except (FileNotFoundError, InputError):
            return True
        return False

    chunks = list(chunks)
    with ThreadPoolExecutor(budget.thread_count(), "gpupol") as pool:
        return list(itertools.compress(chunks, pool.map(is_damaged, chunks)))


def damaged_file(store: Location) -> Location | None:
    """In a finished store. One from before there were checksums can only show what is lost."""
    nodes = json.loads((store / ROOT).read_bytes())["consolidated_metadata"]["metadata"]
    for name, node in nodes.items():
        chunks = [store / f"{name}/{key}" for key in _chunk_keys(node)]
        checked = any(codec["name"] == "crc32c" for codec in node.get("codecs", ()))
        needed = [store / f"{name}/{ROOT}", *(() if checked else chunks)]
        if found := [file for file in needed if not file.exists()] or damaged(chunks * checked):
            return found[0]
    return None


def _chunk_keys(node: Mapping[str, Any]) -> Iterator[str]:
    if node["node_type"] == "array":
        sides = zip(node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
        for index in itertools.product(*(range(math.ceil(n / step)) for n, step in sides)):
            yield "/".join(map(str, ("c", *index)))
