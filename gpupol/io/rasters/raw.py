"""Windows of uncompressed row-major arrays, straight from and to their files."""

import io
import mmap
import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gpupol.engine import Raster, Window
from gpupol.errors import InputError
from gpupol.io.files.locations import Location, is_local
from gpupol.options.values import Pair

MOST_CHUNK_BYTES = 1 << 29


class RawRaster(Raster):
    """An array whose row r starts at byte `offset + r * row_bytes` of a file."""

    def __init__(
        self, path: str, shape: Pair, stored: np.dtype, offset: int = 0, row_bytes: int = 0
    ) -> None:
        self.path, self.shape, self.grain = path, shape, Pair(1, shape.range)
        self.dtype = np.dtype(np.complex64 if stored.kind == "c" else np.float32)
        self._layout = offset, row_bytes or shape.range * stored.itemsize, stored

    def read_into(self, window: Window, out: np.ndarray) -> None:
        read_rows(self.path, *self._layout, window, out)

    def view(self, window: Window) -> np.ndarray | None:
        offset, row_bytes, stored = self._layout
        whole_rows = window.shape.range * stored.itemsize == row_bytes
        if whole_rows and stored == self.dtype and not offset % stored.itemsize:
            return mapped_rows(self.path, *self._layout, window)
        return None


def read_rows(
    path: str, offset: int, row_bytes: int, dtype: np.dtype, part: Window, out: np.ndarray
) -> None:
    """Copy `part` of an array whose row r starts at byte `offset + r * row_bytes` into `out`."""
    start, length = _extent(offset, row_bytes, dtype, part)
    if length != out.nbytes or out.dtype != dtype or not out.flags.c_contiguous:
        out[...] = mapped_rows(path, offset, row_bytes, dtype, part)
        return
    with _opened(path, start + length) as file:
        file.seek(start)
        remaining = out.reshape(-1).view(np.uint8).data
        while remaining.nbytes:
            count = file.readinto(remaining)
            if not count:
                raise InputError(f"{path} shrank while it was being read.")
            remaining = remaining[count:]


def mapped_rows(
    path: str, offset: int, row_bytes: int, dtype: np.dtype, part: Window
) -> np.ndarray:
    """The same part as a read-only view. It touches only the pages under the window."""
    start, length = _extent(offset, row_bytes, dtype, part)
    lead = start % mmap.ALLOCATIONGRANULARITY
    with _opened(path, start + length) as file:
        mapped = mmap.mmap(
            file.fileno(), lead + length, access=mmap.ACCESS_READ, offset=start - lead
        )
    return np.ndarray(part.shape, dtype, mapped, lead, (row_bytes, dtype.itemsize))


def read_ranges(location: Location, ranges: Sequence[tuple[int, int]]) -> Generator[bytes]:
    """The bytes of each (offset, size). From a URL they are all asked for at once."""
    ends = [offset + size for offset, size in ranges]
    if is_local(location):
        with _opened(str(location), max(ends, default=0)) as file:
            for offset, size in ranges:
                file.seek(offset)
                yield file.read(size)
        return
    starts = [offset for offset, _ in ranges]
    for content in location.fs.cat_ranges([location.path] * len(ranges), starts, ends):
        if isinstance(content, Exception):
            raise content
        yield content


def write_rows(
    path: str, row_bytes: int, part: Window, values: np.ndarray, offset: int = 0
) -> None:
    """The reverse of `read_rows`, into a file that exists. Processes may share the file."""
    start, length = _extent(offset, row_bytes, values.dtype, part)
    with open(path, "r+b") as file:  # noqa: PTH123
        for row, run in enumerate([values] if length == values.nbytes else values):
            file.seek(start + row * row_bytes)
            file.write(np.ascontiguousarray(run).reshape(-1).view(np.uint8).data)


def _extent(offset: int, row_bytes: int, dtype: np.dtype, part: Window) -> tuple[int, int]:
    start = offset + part.top * row_bytes + part.left * dtype.itemsize
    return start, (part.shape.azimuth - 1) * row_bytes + part.shape.range * dtype.itemsize


@contextmanager
def _opened(path: str, least_size: int) -> Iterator[io.FileIO]:
    try:
        with io.FileIO(path) as file:
            if os.fstat(file.fileno()).st_size < least_size:
                raise InputError(f"{path} is truncated. Copy or download the product again.")
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}).") from error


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
