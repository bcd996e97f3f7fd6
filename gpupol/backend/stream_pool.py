"""The streams of a GPU, lent to one task at a time.

They outlive the threads that use them, because CuPy's pool keeps freed memory for each stream:
a new stream for each thread pool would strand the memory of the last.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cupy

MOST_PLANS = 8
MOST_PLAN_BYTES = 64 << 20


class Lane:
    """A stream, and FFT plans. A plan has a work area, so two streams must not share one."""

    def __init__(self) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        # CuPy's own cache is the user's to set, has no limit on memory, and is lost with a thread.
        self.plans: OrderedDict[tuple[int, int, int], Any] = OrderedDict()

    def plan(self, length: int, kind: int, batch: int) -> Any:
        """A cuFFT plan. Those unused for longest make room for it."""
        from cupy.cuda import cufft

        key = length, kind, batch
        if key not in self.plans:
            self.plans[key] = cufft.Plan1d(*key)
        self.plans.move_to_end(key)
        while len(self.plans) > MOST_PLANS or self._bytes_of_older_plans() > MOST_PLAN_BYTES:
            cupy.cuda.get_current_stream().synchronize()  # the plan may still be running
            self.plans.popitem(last=False)
        return self.plans[key]

    def _bytes_of_older_plans(self) -> int:
        older = list(self.plans.values())[:-1]
        return sum(plan.work_area.mem.size for plan in older if plan.work_area is not None)


class Lanes:
    """Those of one GPU. `affordable` says how many tasks its free memory can hold at once."""

    def __init__(self, affordable: Callable[[], int]) -> None:
        self._affordable = affordable
        self._changed = threading.Condition()
        self._idle: list[Lane] = []
        self._lent = self._most = 0

    @contextmanager
    def borrowed(self) -> Iterator[Lane]:
        with self._changed:
            self._changed.wait_for(lambda: self._lent < max(self._most, 1))
            if not self._lent:
                # Only now is the free memory not confused by that of our own tasks.
                self._most = self._affordable()
            lane = self._idle.pop() if self._idle else Lane()
            self._lent += 1
        try:
            yield lane
        finally:
            with self._changed:
                self._idle.append(lane)
                self._lent -= 1
                self._changed.notify_all()
