"""Mapped files that give an error, and not SIGBUS, if they are truncated while in use.

Mapping is about four times as fast as reading from the page cache, which is worth a guard.
"""

import ctypes
import functools
import importlib.util
import io
import mmap
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numpy as np

from gpupol.errors import InputError

_FLAGS: ContextVar[list[tuple[ctypes.c_int, str]]] = ContextVar("gpupol_mapped_files")


@functools.cache
def _guards() -> ctypes.CDLL | None:
    spec = importlib.util.find_spec("gpupol._native._cpu_baseline")
    with suppress(OSError):
        return ctypes.CDLL(spec.origin) if spec else None
    return None


@contextmanager
def faults_raised() -> Iterator[None]:
    """Files may be mapped within this. If one fails, what was made from it is refused."""
    flags: list[tuple[ctypes.c_int, str]] = []
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)
        for faulted, path in flags:
            if faulted.value:
                raise _shrank(path)


def mapped(file: io.FileIO, start: int, length: int) -> np.ndarray:
    """Those bytes of the file, read-only. Where no guard is to be had, they are read."""
    flags, guards = _FLAGS.get(None), _guards()
    if flags is None or guards is None or not length:
        return _read(file, start, length)
    lead = start % mmap.ALLOCATIONGRANULARITY
    try:
        pages = mmap.mmap(file.fileno(), lead + length, prot=mmap.PROT_READ, offset=start - lead)
    except (ValueError, OSError):  # it is too short, or its file system cannot map
        return _read(file, start, length)
    content, faulted = np.frombuffer(pages, np.uint8), ctypes.c_int(0)
    guard = guards.guard_mapping(
        ctypes.c_void_p(content.ctypes.data), ctypes.c_size_t(content.size), ctypes.byref(faulted)
    )
    if guard < 0:
        return _read(file, start, length)
    # The finalizer holds the pages and the flag, so that both outlast the guard.
    weakref.finalize(content, lambda *held: guards.release_mapping(guard), pages, faulted)
    flags.append((faulted, str(file.name)))
    return content[lead:]


def _read(file: io.FileIO, start: int, length: int) -> np.ndarray:
    content = np.empty(length, np.uint8)
    file.seek(start)
    left = content.data
    while left:
        if not (count := file.readinto(left)):
            raise _shrank(str(file.name))
        left = left[count:]
    content.flags.writeable = False
    return content


def _shrank(path: str) -> InputError:
    return InputError(
        f"{path} was truncated, or its disk failed, while it was being read. Check it, and run "
        "again."
    )
