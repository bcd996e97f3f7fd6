"""Reuse of large host buffers: faulting in fresh pages costs as much as a kernel."""

import itertools
import math
import mmap
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

_SMALLEST_POOLED = 1 << 18
_LARGEST_POOLED = 1 << 26
_IDLE_BYTES = 1 << 27
_HUGE_PAGE = 1 << 21
_STAGGERS = itertools.cycle(range(0, 4096, 512))
"""Buffers that start alike in their pages compete for the same lines of the processor's cache."""


class BufferPool:
    """Hands out arrays whose memory comes back when the last view of them is dropped.

    It takes no lock, because a finalizer can run inside `empty`; deque operations are atomic.
    """

    def __init__(self) -> None:
        self._idle: deque[np.ndarray] = deque()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if not _SMALLEST_POOLED <= size <= _LARGEST_POOLED:
            return np.empty(shape, dtype)
        memory = self._take(size)
        # Through a memoryview, so that views name the lease as their base and keep it alive.
        lease = np.frombuffer(memory.data[:size], dtype)
        weakref.finalize(lease, self._give_back, memory).atexit = False
        return lease.reshape(shape)

    def _take(self, size: int) -> np.ndarray:
        for _ in range(len(self._idle)):
            try:
                memory = self._idle.pop()
            except IndexError:
                break
            if size <= memory.size <= 2 * size:
                return memory
            self._idle.appendleft(memory)
        return _fresh(size)

    def _give_back(self, memory: np.ndarray) -> None:
        self._idle.append(memory)
        try:
            while sum(idle.size for idle in self._idle.copy()) > _IDLE_BYTES:
                self._idle.popleft()
        except IndexError:
            pass


def _fresh(size: int) -> np.ndarray:
    """In huge pages as far as they fit, which are three times as fast to fault in."""
    try:
        memory = mmap.mmap(-1, size + _HUGE_PAGE + mmap.PAGESIZE, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError from error
    whole = np.frombuffer(memory, np.uint8)
    start = -whole.ctypes.data % _HUGE_PAGE
    with suppress(AttributeError, OSError):  # not every system has them
        memory.madvise(mmap.MADV_HUGEPAGE, start, size - size % _HUGE_PAGE)
    return whole[start + next(_STAGGERS) :][:size]
