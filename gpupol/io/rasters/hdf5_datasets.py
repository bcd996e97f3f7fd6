"""2-D HDF5 datasets as rasters, read by file offset wherever their layout allows."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import h5py
import numpy as np

from gpupol.engine import Raster, Window
from gpupol.engine.tiling import chunks_under
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location, failures_as, is_local, locate, relocate
from gpupol.io.rasters import hdf5_chunks
from gpupol.io.rasters.raw import RawRaster, check_chunk_size, mapped_rows, read_ranges
from gpupol.options.values import Pair

HALF_PAIR = np.dtype([("r", "<f2"), ("i", "<f2")])
_MOST_INDEXED_CHUNKS = 1 << 20
_VALUES_IN_CACHE = 1 << 16

Piece = tuple[tuple[slice, slice], np.ndarray]


def value_type(dataset: h5py.Dataset) -> np.dtype:
    """The type as read: complex64 for any complex type, or any pair named `r` and `i`."""
    is_complex = dataset.dtype.kind == "c" or set(dataset.dtype.names or ()) == {"r", "i"}
    return np.dtype(np.complex64) if is_complex else dataset.dtype.newbyteorder("=")


class Hdf5Raster(Raster):
    """A 2-D dataset. It keeps the file's path, so `dataset` may be closed afterwards.

    A subclass changes how stored values become pixels by overriding `convert`.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.path, self.name = hdf5.path_of(dataset), dataset.name
        self.shape, self.dtype = Pair(*dataset.shape), value_type(dataset)
        self.grain = Pair(*(dataset.chunks or (1, self.shape.range)))
        self.divisible = dataset.chunks is None
        self._stored, self._stamp = dataset.dtype, _stamp(locate(self.path))
        check_chunk_size(self.grain.area * self._stored.itemsize, self.path)
        self._offset: int | None = None
        self._chunks: _Chunks | None = None
        if _is_addressable(dataset):
            if dataset.chunks is None:
                self._offset = dataset.id.get_offset()
            elif _Chunks.can_decode(dataset):
                self._chunks = _Chunks(dataset)

    def read_into(self, window: Window, out: np.ndarray) -> None:
        with self._unchanged() as location:
            if direct := self._direct(location):
                direct.read_into(window, out)
                return
            for place, stored in self._pieces(location, window):
                self.convert(stored, out[place])

    def view(self, window: Window) -> np.ndarray | None:
        with self._unchanged() as location:
            if self._chunks is not None and self._is_as_read(location):
                return self._chunks.view(location, window)
            direct = self._direct(location)
            return direct.view(window) if direct else None

    @contextmanager
    def _unchanged(self) -> Iterator[Location]:
        with failures_as(InputError, f"{self.path} can no longer be read (...)."):
            location = relocate(self.path)
            if _stamp(location) != self._stamp:
                raise InputError(f"{self.path} changed after it was opened. Open it again.")
            yield location

    def _is_as_read(self, location: Location) -> bool:
        """Whether the pixels are on a local disk, with nothing to convert."""
        same = self._stored == self.dtype and type(self).convert is Hdf5Raster.convert
        return same and self.dtype.kind == "c" and is_local(location)

    def _direct(self, location: Location) -> Raster | None:
        if self._offset is None or not self._is_as_read(location):
            return None
        return RawRaster(self.path, self.shape, self._stored, self._offset)

    def _pieces(self, location: Location, window: Window) -> Iterator[Piece]:
        whole, row_bytes = window.within(window), self.shape.range * self._stored.itemsize
        if self._chunks is not None:
            yield from self._chunks.pieces(location, window)
        elif self._offset is None:
            with hdf5.opened(location) as file:
                stored = file[self.name][window.slices]
            yield whole, stored
        elif is_local(location):
            yield whole, mapped_rows(self.path, self._offset, row_bytes, self._stored, window)
        else:
            rows = self._offset + window.top * row_bytes, window.shape.azimuth * row_bytes
            stored = np.frombuffer(next(read_ranges(location, [rows])), self._stored)
            yield whole, stored.reshape(window.shape.azimuth, -1)[:, window.slices[1]]

    def convert(self, stored: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` from values of the stored type. Either may be a part of a wider array."""
        if stored.dtype == HALF_PAIR:
            widen(stored.view("<f2"), out.view(np.float32))
        elif stored.dtype.names:
            out.real, out.imag = stored["r"], stored["i"]
        else:
            out[...] = stored


def widen(halves: np.ndarray, out: np.ndarray) -> None:
    """float16 to float32 by moving bits, which is exact, and several times NumPy's speed."""
    step = max(_VALUES_IN_CACHE // halves.shape[1], 1)
    scratch = np.empty((step, halves.shape[1]), np.int32)
    for top in range(0, len(halves), step):
        part = halves[top : top + step]
        bits = scratch[: len(part)]
        bits[...] = part.view("<i2")
        bits <<= 13
        bits &= ~0x70000000  # copies of the sign, where the wider exponent begins
        wide = bits.view(np.float32)
        wide *= 2.0**112  # the difference between the two exponent biases
        if wide.max() >= 65536 or wide.min() <= -65536:
            bits[np.abs(wide) >= 65536] |= 0x7F800000  # these were infinity or NaN
            wide[np.isnan(wide)] = np.nan
        out[top : top + step] = wide


def _stamp(location: Location) -> tuple[int, Any]:
    """Offsets into a file that has been rewritten would give other pixels, and no error."""
    if is_local(location):
        status = location.stat()
        return status.st_size, status.st_mtime_ns
    listed = location.fs.info(location.path)
    return listed["size"], listed.get("ETag")


def _is_addressable(dataset: h5py.Dataset) -> bool:
    """Whether the bytes are NumPy's, at offsets that every version of HDF5 reports alike."""
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    return is_plain and not dataset.file.userblock_size and not dataset.external


def filters_of(dataset: h5py.Dataset) -> list[int]:
    settings = dataset.id.get_create_plist()
    return [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]


def _chunk_grid(dataset: h5py.Dataset) -> list[int]:
    return [-(-length // size) for length, size in zip(dataset.shape, dataset.chunks, strict=True)]


class _Chunks:
    """Where each chunk of a dataset is, and how it was encoded."""

    @staticmethod
    def can_decode(dataset: h5py.Dataset) -> bool:
        filters = filters_of(dataset)
        return (
            filters == [known for known in hdf5_chunks.FILTERS if known in filters]
            and math.prod(_chunk_grid(dataset)) <= _MOST_INDEXED_CHUNKS
            and hasattr(dataset.id, "chunk_iter")
        )

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._name, self._shape, self._dtype = dataset.name, Pair(*dataset.chunks), dataset.dtype
        self._filters, self._fill = filters_of(dataset), np.array(dataset.fillvalue, dataset.dtype)
        self._table = np.zeros((*_chunk_grid(dataset), 3), np.int64)

        def note(chunk: Any) -> None:
            index = np.floor_divide(chunk.chunk_offset, self._shape)
            if (index < self._table.shape[:2]).all():
                self._table[tuple(index)] = chunk.byte_offset, chunk.size, chunk.filter_mask

        dataset.id.chunk_iter(note)
        if (self._table[..., 0] + self._table[..., 1]).max() > dataset.file.id.get_filesize():
            raise ValueError(f"a chunk of {self._name} lies beyond the end of the file")

    def view(self, location: Location, window: Window) -> np.ndarray | None:
        """Whole rows of one chunk that has no filter."""
        (index, part, _), *others = chunks_under(window, self._shape)
        offset, size, _ = self._table[index].tolist()
        row_bytes = self._shape.range * self._dtype.itemsize
        plain = not self._filters and size == self._shape.azimuth * row_bytes
        if others or not plain or part.shape.range != self._shape.range:
            return None
        return mapped_rows(str(location), offset, row_bytes, self._dtype, part)

    def pieces(self, location: Location, window: Window) -> Iterator[Piece]:
        """For each chunk under the window: where it goes, and its part of the stored values."""
        chunks = [(self._table[c[0]].tolist(), *c) for c in chunks_under(window, self._shape)]
        contents = read_ranges(location, [(at, size) for (at, size, _), *_ in chunks if size])
        with closing(contents):
            for (_, size, skipped), index, part, place in chunks:
                if not size:
                    yield place, np.full(part.shape, self._fill)
                    continue
                applied = {code for n, code in enumerate(self._filters) if not skipped >> n & 1}
                try:
                    stored = hdf5_chunks.decoded(
                        next(contents), applied, self._dtype, self._shape.area
                    )
                except ValueError as error:
                    raise InputError(
                        f"{location} is damaged in chunk {tuple(index)} of {self._name}: {error}. "
                        "Copy or download the product again."
                    ) from error
                yield place, stored.reshape(self._shape)[part.slices]
