"""HDF5's usual filters, run outside the library, whose global lock lets one thread work."""

from typing import Any

import numcodecs
import numpy as np
from h5py import h5z

try:
    from isal import isal_zlib as zlib
except ImportError:  # it is several times as fast, but has no wheel for some platforms
    import zlib  # type: ignore[no-redef]

FILTERS = (h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE, h5z.FILTER_FLETCHER32)
"""Those that `decode` knows, in the order in which they must have been applied."""
DEFLATE_LEVEL = 2
"""Speckle gains next to nothing from more effort."""


def decode(content: Any, filters: set[int], out: np.ndarray) -> None:
    """Fill `out` with a stored chunk's bytes, which stay shuffled. Damage raises ValueError."""
    if h5z.FILTER_FLETCHER32 in filters:
        content = _verified(content)
    if h5z.FILTER_DEFLATE in filters:
        if _inflated_in_place(content, out):
            return
        content = _inflated(content, out.size)
    if len(content) != out.size:
        raise ValueError(f"it holds {len(content)} bytes, not {out.size}")
    out[...] = np.frombuffer(content, np.uint8)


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


def _inflated_in_place(content: Any, out: np.ndarray) -> bool:
    """By libdeflate, where it is installed. If this fails, the slower way finds the reason."""
    try:
        from imagecodecs import deflate_decode

        return len(deflate_decode(content, out=out.data)) == out.size
    except (ImportError, RuntimeError):
        return False
