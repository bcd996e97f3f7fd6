"""Windows of uncompressed row-major arrays, straight from and to their files."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from gpupol.backend import current
from gpupol.backend.mapped import mapped
from gpupol.engine import Raster, Window
from gpupol.engine.stored import Staging
from gpupol.errors import InputError
from gpupol.io.files import archives
from gpupol.io.files.locations import Location, is_local
from gpupol.ops.packed import Packed
from gpupol.options.values import Pair

MOST_CHUNK_BYTES = 1 << 29
_MOST_SKIPPED = 0.25
"""What lies between a window's rows is read with them, if it is at most this share of them."""


class RawRaster(Raster):
    """An array whose row r starts at byte `offset + r * row_bytes` of a file.

    `pixel_bytes` is the step from one pixel to the next, where bands are interleaved.
    """

    def __init__(
        self,
        path: str,
        shape: Pair,
        stored: np.dtype,
        offset: int = 0,
        row_bytes: int = 0,
        pixel_bytes: int = 0,
    ) -> None:
        self.path, self.shape, self.grain = path, shape, Pair(1, shape.range)
        self.dtype = np.dtype(np.complex64 if stored.kind in "cV" else np.float32)
        self._stored, self._offset, self._step = stored, offset, pixel_bytes or stored.itemsize
        self._row_bytes = row_bytes or shape.range * self._step

    def fetch(self, window: Window, staging: Staging) -> Packed:
        rows, cols = window.shape
        left, width = window.left * self._step, (cols - 1) * self._step + self._stored.itemsize
        part = Window(window.top, window.bottom, left, left + width)
        run = _Run.of(self._offset, self._row_bytes, np.dtype(np.uint8), part)
        with _opened(self.path, run.start + run.length) as file:
            content = file.mapped(run) if staging.in_place else None
            row_bytes = self._row_bytes
            if content is None and run.length <= (1 + _MOST_SKIPPED) * rows * width:
                file.read_into(run.start, content := staging.empty((run.length,)))
            elif content is None:
                content, row_bytes = staging.empty((rows * width,)), width
                file.read_rows(run, content.reshape(rows, width))
        return Packed.of(
            content, self._stored, window.shape, pixel_bytes=self._step, row_bytes=row_bytes
        )


class _Run(NamedTuple):
    """The bytes from a window's first pixel to its last."""

    start: int
    length: int
    row_bytes: int

    @classmethod
    def of(cls, offset: int, row_bytes: int, dtype: np.dtype, part: Window) -> "_Run":
        start = offset + part.top * row_bytes + part.left * dtype.itemsize
        length = (part.shape.azimuth - 1) * row_bytes + part.shape.range * dtype.itemsize
        return cls(start, length, row_bytes)

    def rows(self, content: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return np.ndarray(shape, dtype, content, 0, (self.row_bytes, dtype.itemsize))


class _File(NamedTuple):
    """A file, or a member of an archive that begins at `base`."""

    handle: io.FileIO
    base: int

    def mapped(self, run: _Run) -> np.ndarray | None:
        return mapped(self.handle, self.base + run.start, run.length)

    def read_into(self, start: int, out: np.ndarray) -> None:
        self.handle.seek(self.base + start)
        remaining = out.reshape(-1).view(np.uint8).data
        while remaining.nbytes:
            count = self.handle.readinto(remaining)
            if not count:
                raise InputError(f"{self.handle.name} was truncated while it was being read.")
            remaining = remaining[count:]

    def read_rows(self, run: _Run, out: np.ndarray) -> None:
        """Into an array of the stored type, whose rows are contiguous."""
        if run.length == out.nbytes and out.flags.c_contiguous:
            self.read_into(run.start, out)
        elif (content := self.mapped(run)) is not None:
            out[...] = run.rows(content, out.shape, out.dtype)
        else:
            for number, row in enumerate(out):
                self.read_into(run.start + number * run.row_bytes, row)


@contextmanager
def _opened(path: str, least_size: int) -> Iterator[_File]:
    try:
        holder, base, size = archives.extent(path)
        if size < least_size:
            raise InputError(f"{path} is truncated. Copy or download the product again.")
        with io.FileIO(holder) as handle:
            yield _File(handle, base)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}).") from error


def read_rows(
    path: str, offset: int, row_bytes: int, dtype: np.dtype, part: Window, out: np.ndarray
) -> None:
    """Copy `part` of an array whose row r starts at byte `offset + r * row_bytes` into `out`."""
    if out.dtype != dtype:
        out[...] = mapped_rows(path, offset, row_bytes, dtype, part)
        return
    run = _Run.of(offset, row_bytes, dtype, part)
    with _opened(path, run.start + run.length) as file:
        file.read_rows(run, out)


def mapped_rows(
    path: str, offset: int, row_bytes: int, dtype: np.dtype, part: Window
) -> np.ndarray:
    """The same part, not to be modified. Inside a task it is a view of the file."""
    run = _Run.of(offset, row_bytes, dtype, part)
    with _opened(path, run.start + run.length) as file:
        if (content := file.mapped(run)) is not None:
            return run.rows(content, part.shape, dtype)
        file.read_rows(run, rows := np.empty(part.shape, dtype))
        return rows


@contextmanager
def range_reader(
    location: Location | str, ranges: Sequence[tuple[int, int]]
) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that fills a buffer from the next (offset, size), whose size it has.

    From a URL they are all asked for at once.
    """
    starts, ends = [offset for offset, _ in ranges], [sum(one) for one in ranges]
    if isinstance(location, str) or is_local(location):
        following = iter(starts)
        with _opened(str(location), max(ends, default=0)) as file:
            yield lambda out: file.read_into(next(following), out)
        return
    contents = iter(location.fs.cat_ranges([location.path] * len(ranges), starts, ends))

    def take(out: np.ndarray) -> None:
        if isinstance(content := next(contents), Exception):
            raise content
        if len(content) != out.size:
            raise InputError(f"{location} is truncated. Copy or upload the product again.")
        out[...] = np.frombuffer(content, np.uint8)

    yield take


def write_rows(
    path: str, row_bytes: int, part: Window, values: np.ndarray, offset: int = 0
) -> None:
    """The reverse of `read_rows`, into a file that exists. Processes may share the file."""
    start, length, _ = _Run.of(offset, row_bytes, values.dtype, part)
    with current().file_io(), open(path, "r+b") as file:  # noqa: PTH123
        for row, run in enumerate([values] if length == values.nbytes else values):
            file.seek(start + row * row_bytes)
            file.write(np.ascontiguousarray(run).reshape(-1).view(np.uint8).data)


def check_chunk_size(size: int, path: str) -> None:
    """A chunk is decoded whole, so its declared size is the limit on decompression."""
    if size > MOST_CHUNK_BYTES:
        raise InputError(
            f"{path} is stored in pieces of {size} bytes, and gpupol decodes at most "
            f"{MOST_CHUNK_BYTES} at once. Save it again with smaller chunks or tiles."
        )


LONGEST_SIDE = 10**7
MOST_PIXELS = 10**11


def check_size(shape: Pair, what: str) -> None:
    """A compressed or sparse file can claim any size, whatever its own."""
    if max(shape) > LONGEST_SIDE or shape.area > MOST_PIXELS:
        raise InputError(
            f"{what} claims a size of {shape}, but the limits are {LONGEST_SIDE:.0e} pixels a side "
            f"and {MOST_PIXELS:.0e} in all. Its header is probably damaged: copy it again."
        )
