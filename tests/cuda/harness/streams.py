"""CUDA streams that put off their work for as long as CUDA's rules allow.

Work is done only when something waits for it. So code that forgets to wait reads stale values
every time, where on a GPU it would do so now and then.
"""

import itertools
import threading
import time
from collections import deque

NON_BLOCKING = 1
DISABLE_TIMING = 2
NOT_READY = 600


class _Queue:
    def __init__(self):
        self.waiting = deque()
        self.submitted = self.done = 0

    def run_until(self, count):
        while self.done < count:
            self.done += 1
            self.waiting.popleft()()


class Streams:
    """Streams and events, by the handles that CuPy knows them by.

    Blocking streams all share the default stream's queue, which keeps them in order with it.
    """

    def __init__(self):
        # Re-entrant, because the garbage collector can free memory in the middle of a call.
        self._lock = threading.RLock()
        self._handles = itertools.count(16)
        self._default = _Queue()
        self._queues = {}
        self._events = {}
        self._times = {}

    def _queue(self, stream):
        return self._queues.get(stream, self._default)

    def create(self, flags=0, priority=0):
        with self._lock:
            stream = next(self._handles)
            if flags & NON_BLOCKING:
                self._queues[stream] = _Queue()
            return stream

    def destroy(self, stream):
        with self._lock:
            self.synchronize(stream)
            self._queues.pop(stream, None)

    def submit(self, stream, work):
        with self._lock:
            queue = self._queue(stream)
            queue.waiting.append(work)
            queue.submitted += 1

    def synchronize(self, stream):
        with self._lock:
            queue = self._queue(stream)
            queue.run_until(queue.submitted)

    def synchronize_all(self):
        with self._lock:
            for stream in [0, *self._queues]:
                self.synchronize(stream)

    def create_event(self, flags=0):
        event = next(self._handles)
        if not flags & DISABLE_TIMING:
            self._times[event] = None
        return event

    def destroy_event(self, event):
        self._times.pop(event, None)
        self._events.pop(event, None)

    def record(self, event, stream):
        with self._lock:
            if event in self._times:
                self._times[event] = None
                self.submit(stream, lambda: self._times.update({event: time.perf_counter()}))
            queue = self._queue(stream)
            self._events[event] = queue, queue.submitted

    def milliseconds_between(self, *events):
        start, end = map(self._times.get, events)
        if start is None or end is None:
            raise RuntimeError("an event has not happened yet, or was made without timing")
        return 1000 * (end - start)

    def _mark(self, event):
        return self._events.get(event, (self._default, 0))

    def query_event(self, event):
        with self._lock:
            queue, count = self._mark(event)
            return 0 if queue.done >= count else NOT_READY

    def synchronize_event(self, event):
        with self._lock:
            queue, count = self._mark(event)
            queue.run_until(count)

    def wait_for_event(self, stream, event, flags=0):
        queue, count = self._mark(event)
        self.submit(stream, lambda: queue.run_until(count))
