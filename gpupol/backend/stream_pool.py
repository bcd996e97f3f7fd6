"""The streams of a GPU, each used by one task at a time.

They outlive the threads that use them, because CuPy's pool keeps freed memory for each stream:
a new stream for each thread pool would strand the memory of the last.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import cupy

from gpupol.backend.cuda_fft import Plans


class Lane:
    """A stream, and FFT plans. A plan has a work area, so two streams must not share one."""

    def __init__(self) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self.plans = Plans()
        self.in_use = threading.Lock()
        self.tasks = 0
        """The one that uses it, those that wait for it, and those that are busy with files."""


class Lanes:
    """Those of one GPU. `affordable` says how many tasks its free memory can hold at once."""

    def __init__(self, affordable: Callable[[], int]) -> None:
        self._affordable = affordable
        self._lock = threading.Lock()
        self._lanes: list[Lane] = []
        self._most = 0

    @contextmanager
    def borrowed(self) -> Iterator[Lane]:
        """A task keeps to one lane, since CuPy recycles its arrays in that stream's order."""
        with self._lock:
            if not any(lane.tasks for lane in self._lanes):
                # Only now is the free memory not confused by that of our own tasks.
                self._most = self._affordable()
            if len(self._lanes) < self._most and all(lane.tasks for lane in self._lanes):
                self._lanes.append(Lane())
            lane = min(self._lanes[: self._most], key=lambda lane: lane.tasks)
            lane.tasks += 1
        try:
            with lane.in_use:
                yield lane
        finally:
            with self._lock:
                lane.tasks -= 1
