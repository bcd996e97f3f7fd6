"""HDF5's usual filters, run outside the library, whose global lock lets one thread work."""

import struct
from typing import Any

import numcodecs
import numpy as np
from h5py import h5z

try:
    from isal import isal_zlib as zlib
except ImportError:  # it is several times as fast, but has no wheel for some platforms
    import zlib  # type: ignore[no-redef]

FILTERS = (h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE, h5z.FILTER_FLETCHER32)
"""Those that `decoded` knows, in the order in which they must have been applied."""
DEFLATE_LEVEL = 2
"""Speckle gains next to nothing from more effort."""

# A Blosc frame of one block that is shuffled, but neither split nor compressed.
_BLOSC_HEADER = struct.Struct("<4B5I")
_BLOSC_SHUFFLED_UNSPLIT = 0x11
_BLOSC_BLOCK_START = 20


def decoded(content: Any, filters: set[int], dtype: np.dtype, count: int) -> np.ndarray:
    """The `count` values in a stored chunk. Damage raises ValueError."""
    size = count * dtype.itemsize
    if h5z.FILTER_FLETCHER32 in filters:
        content = _verified(content)
    if h5z.FILTER_DEFLATE in filters:
        content = _inflated(content, size)
    if len(content) != size:
        raise ValueError(f"it holds {len(content)} bytes, not {size}")
    if h5z.FILTER_SHUFFLE in filters:
        content = _unshuffled(content, dtype.itemsize)
    return np.frombuffer(content, dtype)


def encoded(values: np.ndarray, filters: set[int]) -> bytes:
    """A whole chunk, as it is stored."""
    content: Any = values.reshape(-1).view(np.uint8)
    if h5z.FILTER_SHUFFLE in filters:
        content = content.reshape(-1, values.itemsize).T.ravel()
    if h5z.FILTER_DEFLATE in filters:
        content = zlib.compress(content, DEFLATE_LEVEL)
    if h5z.FILTER_FLETCHER32 in filters:
        content = numcodecs.Fletcher32().encode(content)
    return bytes(content)


def _verified(content: Any) -> Any:
    try:
        return numcodecs.Fletcher32().decode(content)
    except (RuntimeError, IndexError) as error:
        raise ValueError("its checksum is wrong") from error


def _inflated(content: Any, size: int) -> Any:
    """It stops at `size` bytes, however many the stream would give."""
    stream = zlib.decompressobj()
    try:
        inflated = stream.decompress(content, size + 1)
    except Exception as error:  # each library has errors of its own
        raise ValueError("it cannot be decompressed") from error
    if not stream.eof:
        raise ValueError("it cannot be decompressed to its stated size")
    return inflated


def _unshuffled(content: Any, item_size: int) -> Any:
    """Blosc shuffles as HDF5 does, and its vector code is three times as fast as NumPy's copies."""
    size = len(content)
    sizes = size, size, size + _BLOSC_HEADER.size
    header = _BLOSC_HEADER.pack(
        2, 1, _BLOSC_SHUFFLED_UNSPLIT, item_size, *sizes, _BLOSC_BLOCK_START, size
    )
    return numcodecs.Blosc().decode(b"".join((header, content)))
