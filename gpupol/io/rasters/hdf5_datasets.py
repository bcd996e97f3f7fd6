"""2-D HDF5 datasets as rasters, read by file offset wherever their layout allows."""

import math
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from gpupol.engine import Raster, Window
from gpupol.engine.stored import Staging
from gpupol.engine.tiling import chunks_under
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location, failures_as, is_local, locate, relocate
from gpupol.io.rasters import hdf5_chunks
from gpupol.io.rasters.chunks import Chunked
from gpupol.io.rasters.raw import RawRaster, check_chunk_size, range_reader
from gpupol.ops.packed import Encoded, Packed, number_type
from gpupol.options.values import Pair

_MOST_INDEXED_CHUNKS = 1 << 20
_SHUFFLE = h5py.h5z.FILTER_SHUFFLE


def value_type(dataset: h5py.Dataset) -> np.dtype:
    """The type as read: complex64 for any complex type, or any pair named `r` and `i`."""
    is_complex = dataset.dtype.kind == "c" or set(dataset.dtype.names or ()) == {"r", "i"}
    return np.dtype(np.complex64) if is_complex else dataset.dtype.newbyteorder("=")


class Hdf5Raster(Raster):
    """A 2-D dataset. It keeps the file's path, so `dataset` may be closed afterwards.

    With a `table`, each stored number is an index into it. One beyond its end is no data.
    """

    def __init__(self, dataset: h5py.Dataset, table: np.ndarray | None = None) -> None:
        self.path, self.name = hdf5.path_of(dataset), dataset.name
        self.shape, self.dtype = Pair(*dataset.shape), value_type(dataset)
        self.grain = Pair(*(dataset.chunks or (1, self.shape.range)))
        self.divisible = dataset.chunks is None
        self._stored, self._stamp = dataset.dtype, _stamp(locate(self.path))
        self._values = None if table is None else np.array(table, np.float32).ravel()
        if table is not None and self.dtype.kind != "c":
            self.dtype = np.dtype(np.float32)
        check_chunk_size(self.grain.area * self._stored.itemsize, self.path)
        self._offset: int | None = None
        self._chunks: _Chunks | None = None
        if _is_addressable(dataset):
            if dataset.chunks is None:
                self._offset = dataset.id.get_offset()
            elif _Chunks.can_decode(dataset):
                self._chunks = _Chunks(dataset)

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        with failures_as(InputError, f"{self.path} can no longer be read (...)."):
            location = relocate(self.path)
            if _stamp(location) != self._stamp:
                raise InputError(f"{self.path} changed after it was opened. Open it again.")
            packed = self._packed(location, window, staging)
        return replace(packed, table=self._values)

    def _packed(self, location: Location, window: Window, staging: Staging) -> Packed:
        if self._chunks is not None:
            return self._chunks.fetch(location, window, staging)
        if self._offset is None:
            with hdf5.opened(location) as file:
                values = _as_numbers(file[self.name][window.slices], self.dtype)
            return Packed.of(values.ravel().view(np.uint8), values.dtype, window.shape)
        if is_local(location):
            whole = RawRaster(self.path, self.shape, self._stored, self._offset)
            return whole.fetch(window, staging)
        row_bytes = self.shape.range * self._stored.itemsize
        rows = staging.empty((window.shape.azimuth * row_bytes,))
        with range_reader(location, [(self._offset + window.top * row_bytes, rows.size)]) as take:
            take(rows)
        chunk = Pair(window.shape.azimuth, self.shape.range)
        return Packed.of(rows, self._stored, window.shape, chunk=chunk, corner=(0, window.left))


def _as_numbers(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The same values in a type that a kernel reads, which a padded or reversed pair is not."""
    if number_type(values.dtype) is not None:
        return values
    if not values.dtype.names:
        return values.astype(np.complex64 if dtype.kind == "c" else np.float64)
    return np.stack([values["r"], values["i"]], axis=-1).astype(np.float32).view(dtype)[..., 0]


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
    is_plain = is_plain and number_type(dataset.dtype) is not None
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
        self._name, self._shape = dataset.name, Pair(*dataset.chunks)
        self._filters, self._fill = filters_of(dataset), np.array(dataset.fillvalue, dataset.dtype)
        self._form = Chunked(self._shape, dataset.dtype, shuffled=_SHUFFLE in self._filters)
        self._table = np.zeros((*_chunk_grid(dataset), 3), np.int64)

        def note(chunk: Any) -> None:
            index = np.floor_divide(chunk.chunk_offset, self._shape)
            if (index < self._table.shape[:2]).all():
                self._table[tuple(index)] = chunk.byte_offset, chunk.size, chunk.filter_mask

        dataset.id.chunk_iter(note)
        if (self._table[..., 0] + self._table[..., 1]).max() > dataset.file.id.get_filesize():
            raise ValueError(f"a chunk of {self._name} lies beyond the end of the file")

    def fetch(self, location: Location, window: Window, staging: Staging) -> Packed:
        under = list(chunks_under(window, self._shape))
        entries = [self._table[index].tolist() for index, _, _ in under]
        if len(under) == 1 and not self._filters and is_local(location):
            offset, size, _ = entries[0]
            if size == self._shape.area * self._form.pixel_bytes:
                chunk = RawRaster(str(location), self._shape, self._form.stored, offset)
                return chunk.fetch(under[0][1], staging)

        def read(index: Pair, out: np.ndarray) -> None:
            _, size, skipped = self._table[index].tolist()
            applied = {code for n, code in enumerate(self._filters) if not skipped >> n & 1}
            if not size:
                self._form.put(self._fill, out)
                return
            if size == out.size and applied <= {_SHUFFLE}:
                take(out)
            else:
                take(content := np.empty(size, np.uint8))
                try:
                    hdf5_chunks.decode(content, applied, out)
                except ValueError as error:
                    raise InputError(
                        f"{location} is damaged in chunk {tuple(index)} of {self._name}: {error}. "
                        "Copy or download the product again."
                    ) from error
            if self._form.shuffled and _SHUFFLE not in applied:
                self._form.put(out.copy(), out)

        with range_reader(location, [(at, size) for at, size, _ in entries if size]) as take:
            return self._form.gather(window, staging, read)[0]
