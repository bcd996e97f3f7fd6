"""2-D zarr arrays as rasters."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from gpupol.engine import Raster, Window
from gpupol.engine.stored import Staging
from gpupol.engine.tiling import chunks_under
from gpupol.errors import InputError
from gpupol.io.files import checksums
from gpupol.io.files.checksums import CHECKSUM_BYTES
from gpupol.io.files.locations import Location, is_local
from gpupol.io.rasters.raw import MOST_CHUNK_BYTES, mapped_rows, read_rows
from gpupol.ops.packed import Encoded
from gpupol.options.values import Pair


class ZarrRaster(Raster):
    """Any zarr array, decoded by zarr itself."""

    divisible = False

    def __init__(
        self, array: zarr.Array, location: Location, *, complete: bool, transposed: bool
    ) -> None:
        """`complete` says that its writer stored every chunk, so a missing one was lost."""
        self.path, self._folder, self._array = str(location), location / array.path, array
        self._complete, self._transposed = complete, transposed
        order = slice(None, None, -1 if transposed else 1)
        self.shape, self.grain = Pair(*array.shape[order]), Pair(*array.chunks[order])
        self.dtype = np.dtype(np.complex64) if array.dtype.kind == "c" else array.dtype
        self._fill = np.zeros((), self.dtype) if array.fill_value is None else array.fill_value
        # A complex fill value such as -9999 can only be a mark for no data.
        self._fill_is_no_data = self.dtype.kind == "c" and 0 < abs(self._fill) < np.inf

    def read_into(self, window: Window, out: np.ndarray) -> None:
        try:
            self._read(window, out)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # every codec has errors of its own
            raise InputError(
                f"{self._folder} has a chunk that is damaged, truncated or out of reach "
                f"({error}). Check the store, or copy it again."
            ) from error
        if self._fill_is_no_data:
            out[out == self._fill] = np.nan

    def _read(self, window: Window, out: np.ndarray) -> None:
        if self._complete and not self._array.shards:
            for index, _, _ in chunks_under(window, self.grain):
                if not self._chunk(index).exists():
                    raise self._lost(index)
        if self._transposed:
            out[...] = np.asarray(self._array[window.slices[::-1]]).T
        else:
            out[...] = self._array[window.slices]

    def _chunk(self, index: Pair) -> Location:
        return self._folder / self._array.metadata.encode_chunk_key(tuple(index))

    def _lost(self, index: Pair) -> InputError:
        return InputError(
            f"{self._chunk(index)} is missing, so the store is incomplete. Copy it again."
        )


class PlainZarrRaster(ZarrRaster):
    """An uncompressed array, of which only the rows needed are read, with no copy on the way."""

    divisible = True

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        view = self._view(window) if staging.in_place else None
        return super().fetch(window, staging) if view is None else view

    def _view(self, window: Window) -> np.ndarray | None:
        (index, part, _), *others = chunks_under(window, self.grain)
        as_stored = self._stored == self.dtype and not self._fill_is_no_data
        if others or part.shape.range != self.grain.range or not as_stored:
            return None
        chunk = self._chunk(index)
        if not (is_local(chunk) and chunk.exists()):
            return None
        return self._rows(chunk, part)

    def _rows(self, chunk: Location, part: Window) -> np.ndarray:
        """Raises FileNotFoundError for a chunk that is absent from a URL."""
        if is_local(chunk):
            return mapped_rows(str(chunk), 0, self._row_bytes, self._stored, part)
        start, end = part.top * self._row_bytes, part.bottom * self._row_bytes
        rows = np.frombuffer(chunk.fs.cat_file(chunk.path, start=start, end=end), self._stored)
        return rows.reshape(part.shape.azimuth, self.grain.range)[:, part.left : part.right]

    def _copy(self, chunk: Location, part: Window, out: np.ndarray) -> None:
        read_rows(str(chunk), 0, self._row_bytes, self._stored, part, out)

    @property
    def _stored(self) -> np.dtype:
        return self._array.dtype.newbyteorder("<")

    @property
    def _row_bytes(self) -> int:
        return self.grain.range * self._stored.itemsize

    def _read(self, window: Window, out: np.ndarray) -> None:
        for index, part, place in chunks_under(window, self.grain):
            if self._read_part(self._chunk(index), part, out[place]):
                continue
            if self._complete or not self._folder.exists():
                raise self._lost(index)
            out[place] = self._fill

    def _read_part(self, chunk: Location, part: Window, out: np.ndarray) -> bool:
        """False if the chunk is absent."""
        if is_local(chunk):
            if present := chunk.exists():
                self._copy(chunk, part, out)
            return present
        try:
            out[...] = self._rows(chunk, part)
        except FileNotFoundError:
            return False
        return True


class CheckedZarrRaster(PlainZarrRaster):
    """The same with a checksum after each chunk, which is verified when it is first touched."""

    @cached_property
    def _verified(self) -> set[str]:
        return set()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_verified"}

    @property
    def _chunk_bytes(self) -> int:
        return self.grain.azimuth * self._row_bytes

    def _rows(self, chunk: Location, part: Window) -> np.ndarray:
        if str(chunk) in self._verified:
            return super()._rows(chunk, part)
        if is_local(chunk):
            content = _bytes_of(chunk, 0, self._chunk_bytes + CHECKSUM_BYTES)
        else:
            content = np.frombuffer(chunk.fs.cat_file(chunk.path), np.uint8)
        checksums.verify(content, chunk)
        self._verified.add(str(chunk))
        return content[:-CHECKSUM_BYTES].view(self._stored).reshape(self.grain)[part.slices]

    def _copy(self, chunk: Location, part: Window, out: np.ndarray) -> None:
        if str(chunk) in self._verified:
            super()._copy(chunk, part, out)
        elif part.shape == self.grain and out.flags.c_contiguous and out.dtype == self._stored:
            super()._copy(chunk, part, out)
            stored = _bytes_of(chunk, self._chunk_bytes, CHECKSUM_BYTES)
            checksums.compare(out.reshape(-1).view(np.uint8), stored, chunk)
            self._verified.add(str(chunk))
        else:
            out[...] = self._rows(chunk, part)


def _bytes_of(file: Location, start: int, length: int) -> np.ndarray:
    return mapped_rows(str(file), start, length, np.dtype(np.uint8), Window(0, 1, 0, length))[0]


def zarr_raster(
    array: zarr.Array, location: Location, *, complete: bool, transposed: bool
) -> Raster:
    codecs = None if transposed else _codecs_after_values(array.metadata.to_dict())
    kind = PlainZarrRaster if codecs == [] else ZarrRaster
    if codecs == ["crc32c"] and math.prod(array.chunks) * array.dtype.itemsize <= MOST_CHUNK_BYTES:
        kind = CheckedZarrRaster
    return kind(array, location, complete=complete and not transposed, transposed=transposed)


def _codecs_after_values(document: dict[str, Any]) -> list[str] | None:
    """None unless a chunk starts as its little-endian values, row by row."""
    if document["zarr_format"] == 2:
        encoded = document["compressor"] or document["filters"]
        plain = not encoded and document["order"] == "C" and str(document["dtype"])[0] in "<|"
        return [] if plain else None
    first, *others = document["codecs"]
    endian = first.get("configuration", {}).get("endian", "little")
    plain = first["name"] == "bytes" and endian == "little"
    return [codec["name"] for codec in others] if plain else None
