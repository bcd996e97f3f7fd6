"""CRC-32C, as zarr's `crc32c` codec appends it to a chunk."""

import ctypes
import functools
import importlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gpupol.backend import Unavailable, cpu
from gpupol.errors import InputError

CHECKSUM_BYTES = 4


def _own_library() -> ctypes.CDLL:
    return cpu.open_library(cpu.best_instruction_set())


def _googles_library() -> ctypes.CDLL:
    """The package's own wrapper holds the GIL, and with it any wait for a mapped file's disk."""
    return ctypes.CDLL(importlib.import_module("google_crc32c._crc32c").__file__)


@functools.cache
def _extend() -> Callable[[int, np.ndarray], int]:
    for library in _own_library, _googles_library:
        with suppress(Unavailable, ImportError, AttributeError, OSError):
            native = library().crc32c_extend
            native.argtypes = ctypes.c_uint32, ctypes.c_void_p, ctypes.c_size_t
            native.restype = ctypes.c_uint32
            return lambda crc, content: native(crc, content.ctypes.data, content.size)
    import google_crc32c

    return lambda crc, content: google_crc32c.extend(crc, content.tobytes())


def crc32c(content: Any, earlier: int = 0) -> int:
    """Of a contiguous buffer, following on from the bytes whose checksum is `earlier`."""
    return _extend()(earlier, np.frombuffer(content, np.uint8))


def checksum(content: Any) -> bytes:
    return crc32c(content).to_bytes(CHECKSUM_BYTES, "little")


def verify(content: Any, what: object) -> None:
    """Refuse it unless it ends with the checksum of the rest."""
    stored = np.frombuffer(content, np.uint8)
    if stored.size <= CHECKSUM_BYTES:
        raise InputError(f"{what} is truncated. Copy the store again.")
    compare(stored[:-CHECKSUM_BYTES], stored[-CHECKSUM_BYTES:], what)


def compare(content: Any, stored_checksum: Any, what: object) -> None:
    if checksum(content) != bytes(stored_checksum):
        raise InputError(f"{what} is damaged: its checksum is wrong. Copy the store again.")
