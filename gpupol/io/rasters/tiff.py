"""One band of a TIFF, decoded a tile or strip at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpupol import extras
from gpupol.engine import Raster, Window
from gpupol.engine.stored import Staging
from gpupol.engine.tiling import chunks_under
from gpupol.errors import GpupolError, InputError
from gpupol.io.files import archives
from gpupol.io.rasters.chunks import Chunked
from gpupol.io.rasters.no_data import marked_by
from gpupol.io.rasters.raw import RawRaster, check_chunk_size, check_size
from gpupol.ops.packed import Encoded, Packed, with_no_data
from gpupol.options.values import Pair

SUFFIXES = (".tif", ".tiff")
_GDAL_METADATA, _GDAL_NO_DATA, _LERC_PARAMETERS = 42112, 42113, 50674
_LERC, _DIFFERENCED, _COMPLEX_INTEGER = 34887, 2, 5
_BYTE_CODECS = (1, 5, 8, 32946, 50000)
"""None, LZW, deflate under both its numbers, and Zstandard."""


class Tiff(NamedTuple):
    bands: list[Raster]
    gdal_metadata: str
    """XML, or empty."""
    unmasked: list[Raster]
    no_data: float | None


def _library(name: str) -> ModuleType:
    return extras.require(name, extra="formats", purpose="Reading a TIFF")


@contextmanager
def _first_image(path: Path | str) -> Iterator[Any]:
    """Overviews come after it."""
    tifffile = _library("tifffile")
    _library("imagecodecs")
    try:
        holder, start, size = archives.extent(path)
        with tifffile.TiffFile(holder, offset=start, size=size) as file:
            yield file.pages.first
    except (GpupolError, MemoryError):
        raise
    except Exception as error:  # the parser and every codec have errors of their own
        raise InputError(
            f"{path} is damaged, or is not a TIFF ({error}). Copy or download it again."
        ) from error


def open_tiff(path: Path, no_data: float | None = None) -> Tiff:
    """`no_data` marks missing pixels if the file itself names no such value."""
    with _first_image(path) as page:
        shape = _shape(page)
        check_size(shape, str(path))
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > (
            page.parent.filehandle.size
        ):
            raise InputError(f"{path} is truncated. Copy or download it again.")
        if page.imagedepth != 1 or len(page.dataoffsets) != math.prod(page.chunked):
            raise ValueError("its tiles do not match its size")
        bands: list[Raster]
        if page.is_final and page.samplesperpixel == 1 and _is_numpy_layout(page):
            stored = page.dtype.newbyteorder(page.parent.byteorder)
            bands = [RawRaster(str(path), shape, stored, page.dataoffsets[0])]
        else:
            bands = [_Band(str(path), page, band) for band in range(page.samplesperpixel)]
        if (declared := page.tags.valueof(_GDAL_NO_DATA)) is not None:
            no_data = float(declared)
        described = str(page.tags.valueof(_GDAL_METADATA, ""))
    return Tiff([marked_by(band, no_data) for band in bands], described, bands, no_data)


def _is_numpy_layout(page: Any) -> bool:
    """Complex integers are not, and nor is a file whose strips hold less than it claims."""
    return page.bitspersample == 8 * page.dtype.itemsize and (
        page.sampleformat != _COMPLEX_INTEGER and sum(page.databytecounts) == page.nbytes
    )


def _shape(page: Any) -> Pair:
    return Pair(int(page.imagelength), int(page.imagewidth))


def _grain(page: Any) -> Pair:
    if page.is_tiled:
        return Pair(int(page.tilelength), int(page.tilewidth))
    return Pair(int(page.rowsperstrip), int(page.imagewidth))


class _Band(Raster):
    divisible = False

    def __init__(self, path: str, page: Any, band: int) -> None:
        self.path, self.shape, self.grain = path, _shape(page), _grain(page)
        self.dtype = np.dtype(np.complex64 if page.dtype.kind == "c" else np.float32)
        self._plane, self._sample = divmod(band, page.shaped[-1])
        check_chunk_size(math.prod(page.chunks) * page.dtype.itemsize, path)

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        key = self.path, self._plane, window
        bands, valid = staging.once(key, lambda: self._fetch_plane(window, staging))
        band = bands[self._sample]
        return band if valid is None else with_no_data(band, valid=valid)

    def _fetch_plane(self, window: Window, staging: Staging) -> tuple[list[Packed], Any]:
        """Its bands, and where they have data if some tiles were never written."""
        down, across = (-(-n // size) for n, size in zip(self.shape, self.grain, strict=True))

        def number(index: Pair) -> int:
            return (self._plane * down + index.azimuth) * across + index.range

        def read(index: Pair, out: np.ndarray) -> None:
            rows, size = self.grain.azimuth, page.databytecounts[number(index)]
            if not page.is_tiled:  # the last strip is not padded
                rows = min(rows, self.shape.azimuth - index.azimuth * rows)
            if size:
                page.parent.filehandle.seek(page.dataoffsets[number(index)])
                tile = out.view(form.stored).reshape(*self.grain, form.bands)[:rows]
                _decode(page, page.parent.filehandle.read(size), number(index), tile)

        with _first_image(self.path) as page:
            if _shape(page) != self.shape or _grain(page) != self.grain:
                raise InputError(f"{self.path} changed after it was opened. Open it again.")
            form, valid = Chunked(self.grain, _decoded_type(page), page.shaped[-1]), None
            for index, _, place in chunks_under(window, self.grain):
                if not page.databytecounts[number(index)]:
                    valid = np.ones(window.shape, np.uint8) if valid is None else valid
                    valid[place] = 0
            return form.gather(window, staging, read), valid


def _is_only_compressed(page: Any) -> bool:
    """Whether a tile decompresses to whole bytes for each number, with nothing else to undo."""
    whole = page.bitspersample == 8 * page.dtype.itemsize or page.sampleformat == _COMPLEX_INTEGER
    return whole and page.compression in _BYTE_CODECS and page.predictor == page.fillorder == 1


def _decoded_type(page: Any) -> np.dtype:
    order = page.parent.byteorder
    if page.compression == _LERC and page.dtype.kind != "f":
        return np.dtype(np.float32)  # to hold NaN
    if not _is_only_compressed(page):
        summed = page.predictor == _DIFFERENCED and page.dtype.kind == "c"
        return np.dtype(np.complex64) if summed else page.dtype.newbyteorder("=")
    if page.sampleformat == _COMPLEX_INTEGER:
        return np.dtype([(part, f"{order}i{page.bitspersample // 16}") for part in "ri"])
    return page.dtype.newbyteorder(order)


def _decode(page: Any, content: bytes, number: int, out: np.ndarray) -> None:
    """Fill a tile or strip on (row, column, band), with no copy where the codec allows."""
    if page.compression == _LERC:
        _lerc_decode(page, content, out)
    elif _is_only_compressed(page):
        target = out.reshape(-1).view(np.uint8)
        decompress = _library("tifffile").TIFF.DECOMPRESSORS[page.compression]
        found = np.frombuffer(decompress(content, out=target), np.uint8)
        if found.size != target.size:  # some writers crop the tiles at the edges
            _decode_cropped(page, content, number, out)
        elif found.ctypes.data != target.ctypes.data:
            target[...] = found
    elif page.predictor == _DIFFERENCED and page.dtype.kind == "c":
        out[...] = _complex_summed(page, content, out.shape)
    else:
        _decode_cropped(page, content, number, out)


def _decode_cropped(page: Any, content: bytes, number: int, out: np.ndarray) -> None:
    values = page.decode(content, number)[0][0]
    part = out[: values.shape[0], : values.shape[1]]
    if out.dtype.names:
        part["r"], part["i"] = values.real, values.imag
    else:
        part[...] = values


def _lerc_decode(page: Any, content: bytes, out: np.ndarray) -> None:
    """LERC keeps NaN in a mask, which tifffile ignores, so that they would come out as zero."""
    codecs = _library("imagecodecs")
    _, outer = page.tags.valueof(_LERC_PARAMETERS, (0, 0))
    if outer:
        unwrap = {1: codecs.deflate_decode, 2: codecs.zstd_decode}[outer]
        content = unwrap(content, out=2 * out.nbytes + 1024)
    rows, cols, bands = out.shape
    values = out if out.dtype == page.dtype else np.empty(out.shape, page.dtype)
    planes = values.reshape(bands, rows, cols)
    try:
        _, valid = codecs.lerc_decode(content, masks=True, out=values if bands > 1 else planes[0])
        by_plane = valid is not None and valid.ndim == 3
    except ValueError:
        # Bands whose masks differ are stored one after another, whatever the TIFF says.
        _, valid = codecs.lerc_decode(content, masks=True, out=planes)
        by_plane = True
    if by_plane or values is not out:
        out[...] = np.moveaxis(planes, 0, -1) if by_plane else values
    if valid is not None:
        np.copyto(out, np.nan, where=~np.moveaxis(valid.reshape(-1, rows, cols), 0, -1))


def _complex_summed(page: Any, content: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """Undo predictor 2, which tifffile cannot: libtiff differences a pixel as one integer."""
    size, count = page.bitspersample // 8, math.prod(shape)
    content = _library("tifffile").TIFF.DECOMPRESSORS[page.compression](content, out=count * size)
    steps = np.frombuffer(content, f"{page.parent.byteorder}u{size}", count).reshape(shape)
    words = steps.cumsum(axis=1, dtype=f"u{size}").astype(f"<u{size}", copy=False)
    parts = words.view(f"<{'i' if page.sampleformat == _COMPLEX_INTEGER else 'f'}{size // 2}")
    return parts.astype(np.float32, copy=False).view(np.complex64)


def single_band(path: Path) -> Raster:
    bands = open_tiff(path).bands
    if len(bands) != 1:
        raise InputError(
            f"{path} has {len(bands)} bands. gpupol takes one file of one band for each channel, "
            "with complex pixels rather than a band for each part."
        )
    return bands[0]
