"""The speed of one backend's memory, of its bus and of its kernels, on one thread or stream."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpupol.backend import Backend
from gpupol.tools.workloads import Workload

_ROUNDS = 3
_ROUND_SECONDS, _MOST_RUNS = 0.05, 50
_LONG_ENOUGH_SECONDS = 0.25


def best_seconds(backend: Backend, work: Callable[[], object]) -> float:
    """For one run, in the fastest of a few rounds. Call it inside a task."""
    work()  # compiles, plans, and touches every page
    trial = backend.seconds_each(work, 1)
    if trial > _LONG_ENOUGH_SECONDS:
        return trial
    runs = min(math.ceil(_ROUND_SECONDS / max(trial, 1e-6)), _MOST_RUNS)
    return min(trial, *(backend.seconds_each(work, runs) for _ in range(_ROUNDS - 1)))


def bandwidths(backend: Backend, size: int) -> dict[str, float]:
    """Bytes a second, for arrays of `size` bytes. A copy counts those read and those written."""
    with backend.task():
        host = backend.host_empty((size,), np.uint8)
        host.fill(1)
        source, target = backend.upload(host), backend.empty(host.shape, host.dtype)
        found = {
            "copy": 2 * size / best_seconds(backend, partial(backend.xp.copyto, target, source))
        }
        if source is not host:
            found["upload"] = size / best_seconds(backend, partial(backend.upload, host))
            found["download"] = size / best_seconds(backend, partial(backend.download, source))
    return found


def kernel_speed(backend: Backend, job: Workload, copy_bandwidth: float) -> dict[str, Any]:
    with backend.task():
        placed = {
            name: backend.upload(value) if isinstance(value, np.ndarray) else value
            for name, value in job.arguments.items()
        }
        seconds = best_seconds(backend, partial(backend.launch, job.kernel, **placed))
    moved = sum(job.traffic())
    return {
        "kernel": job.kernel.name,
        "unit": job.unit,
        "count": job.count,
        "seconds": seconds,
        "millions_per_second": job.count / seconds / 1e6,
        "bytes_per_unit": moved / job.count,
        "bandwidth_share": moved / seconds / copy_bandwidth,
    }
