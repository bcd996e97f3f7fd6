"""Files mapped into memory, which a kernel reads with no copy.

Touching a map whose file has been truncated, or whose disk has failed, raises SIGBUS. The compiled
library answers that with zeros, and the task that made the map ends with an error.
"""

import ctypes
import functools
import io
import mmap
import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from gpupol.errors import InputError

_thread = threading.local()
_free_slots = deque(range(1024))  # as many as processor.cpp has
_starting = threading.Lock()


@functools.cache
def _guard() -> ctypes.CDLL | None:
    from gpupol.backend import base, cpu

    try:
        library = cpu.open_library("baseline")
    except base.Unavailable:
        return None
    library.guard_map.argtypes = ctypes.c_int, ctypes.c_size_t, ctypes.c_size_t
    return None if library.catch_truncation() else library


@contextmanager
def watched() -> Iterator[None]:
    """On leaving, refuse the work if part of a file that this thread mapped was not there."""
    if hasattr(_thread, "checks"):
        yield
        return
    checks: list[Callable[[], None]] = []
    _thread.checks = checks
    try:
        yield
    finally:
        del _thread.checks
        for check in checks:
            check()


def _check(guard: ctypes.CDLL, slot: int, faults: int, path: str, end: int) -> None:
    # The last page of a shortened file reads as zeros, and a system call fails, with no signal.
    with suppress(OSError):  # a file that was deleted stays whole under its map
        if os.stat(path).st_size < end:  # noqa: PTH116
            raise InputError(f"{path} was truncated while it was being read. Run again.")
    if guard.faults_in_slot(slot) != faults:
        raise InputError(f"{path} could not be read: it was rewritten, or its disk failed.")


def mapped(file: io.FileIO, start: int, length: int) -> np.ndarray | None:
    """Those bytes as a read-only array, or None where a truncation could not be survived."""
    with _starting:
        guard = _guard() if hasattr(_thread, "checks") and _free_slots else None
        if guard is None:
            return None
        slot = _free_slots.popleft()
    lead, path = start % mmap.ALLOCATIONGRANULARITY, str(file.name)
    try:
        memory = mmap.mmap(
            file.fileno(), lead + length, access=mmap.ACCESS_READ, offset=start - lead
        )
    except (OSError, ValueError):  # some file systems cannot map, and the file may be short by now
        _free_slots.append(slot)
        return None
    content = np.frombuffer(memory, np.uint8)
    guard.guard_map(slot, content.ctypes.data, content.size)
    weakref.finalize(memory, _release, guard, slot).atexit = False
    faults = guard.faults_in_slot(slot)
    _thread.checks.append(functools.partial(_check, guard, slot, faults, path, start + length))
    return content[lead:]


def _release(guard: ctypes.CDLL, slot: int) -> None:
    guard.guard_map(slot, 0, 0)
    _free_slots.append(slot)
