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
from gpupol.engine.tiling import chunks_under
from gpupol.errors import GpupolError, InputError
from gpupol.io.rasters.no_data import marked_by, nan_of
from gpupol.io.rasters.raw import RawRaster, check_chunk_size, check_size
from gpupol.options.values import Pair

SUFFIXES = (".tif", ".tiff")
_GDAL_METADATA, _GDAL_NO_DATA, _LERC_PARAMETERS = 42112, 42113, 50674
_LERC, _DIFFERENCED, _COMPLEX_INTEGER = 34887, 2, 5


class Tiff(NamedTuple):
    bands: list[Raster]
    gdal_metadata: str
    """XML, or empty."""


def _library(name: str) -> ModuleType:
    return extras.require(name, extra="formats", purpose="Reading a TIFF")


@contextmanager
def _first_image(path: Path | str) -> Iterator[Any]:
    """Overviews come after it."""
    tifffile = _library("tifffile")
    _library("imagecodecs")
    try:
        with tifffile.TiffFile(path) as file:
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
    return Tiff([marked_by(band, no_data) for band in bands], described)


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
        self.path, self._band, self.grain = path, band, _grain(page)
        self.shape = _shape(page)
        self.dtype = np.dtype(np.complex64 if page.dtype.kind == "c" else np.float32)
        check_chunk_size(math.prod(page.chunks) * page.dtype.itemsize, path)

    def read_into(self, window: Window, out: np.ndarray) -> None:
        down, across = (-(-n // size) for n, size in zip(self.shape, self.grain, strict=True))
        with _first_image(self.path) as page:
            if _shape(page) != self.shape or _grain(page) != self.grain:
                raise InputError(f"{self.path} changed after it was opened. Open it again.")
            file, together = page.parent.filehandle, page.shaped[-1]
            plane, sample = divmod(self._band, together)
            for index, part, place in chunks_under(window, self.grain):
                number = (plane * down + index.azimuth) * across + index.range
                if not page.databytecounts[number]:
                    out[place] = nan_of(self.dtype)
                    continue
                file.seek(page.dataoffsets[number])
                content = file.read(page.databytecounts[number])
                rows = self.grain.azimuth
                if not page.is_tiled:  # the last strip is not padded
                    rows = min(rows, self.shape.azimuth - index.azimuth * rows)
                shape = rows, self.grain.range, together
                if page.compression == _LERC:
                    values = _lerc_decoded(page, content, shape)
                elif page.predictor == _DIFFERENCED and page.dtype.kind == "c":
                    values = _complex_summed(page, content, shape)
                else:
                    values = page.decode(content, number)[0][0]
                out[place] = values[..., sample][part.slices]


def _lerc_decoded(page: Any, content: bytes, shape: tuple[int, int, int]) -> np.ndarray:
    """LERC keeps NaN in a mask, which tifffile ignores, so that they would come out as zero."""
    codecs, values = _library("imagecodecs"), np.empty(shape, page.dtype)
    _, outer = page.tags.valueof(_LERC_PARAMETERS, (0, 0))
    if outer:
        unwrap = {1: codecs.deflate_decode, 2: codecs.zstd_decode}[outer]
        content = unwrap(content, out=2 * values.nbytes + 1024)
    rows, cols, bands = shape
    planes = values.reshape(bands, rows, cols)
    try:
        _, valid = codecs.lerc_decode(content, masks=True, out=values if bands > 1 else planes[0])
        by_plane = valid is not None and valid.ndim == 3
    except ValueError:
        # Bands whose masks differ are stored one after another, whatever the TIFF says.
        _, valid = codecs.lerc_decode(content, masks=True, out=planes)
        by_plane = True
    if by_plane:
        values = np.moveaxis(planes, 0, -1)
    if valid is None:
        return values
    return np.where(np.moveaxis(valid.reshape(-1, rows, cols), 0, -1), values, np.nan)


def _complex_summed(page: Any, content: bytes, shape: tuple[int, int, int]) -> np.ndarray:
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
