"""Threads and memory: what was asked for, what the container allows, and what fits."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gpupol import backend, runtime
from gpupol.engine import cluster
from gpupol.errors import ResourceError
from gpupol.options.values import Pair

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MOST_DEFAULT_THREADS = 16
"""The kernels are bound by memory: more threads than this add buffers, not speed."""
_FIXED_BYTES = 320 * 10**6
"""Python, its libraries and idle buffers."""
_WORKING_FACTOR = 4
"""Memory in use for each byte of a task's blocks: temporaries, FFTs and decoded chunks."""
_BLOCK_BYTES_PER_PIXEL = 64
"""Four complex64 channels in, and four out."""
_SMALLEST_BLOCK, _CLUSTER_BLOCK = 1 << 14, 1 << 20
"""Judgements: below the first, Python's cost for each block leads; the second is a GPU's choice."""
_CACHE_SHARE, _DEFAULT_CACHE_SHARE = 0.5, 0.25
"""Of what blocks in use leave of --memory, or of the machine's memory, which others share too.
Judgements: the rest is for the map, the report and the allocator."""


def _limits(controller: str, *names: str) -> Iterator[list[str]]:
    """The words in these files, for this process's cgroup and each above it, v2 or v1."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            for folder in (Path(group), *Path(group).parents):
                place = CGROUPS / controllers / str(folder).lstrip("/")
                with suppress(OSError):
                    yield " ".join((place / name).read_text() for name in names).split()


@functools.cache
def container_limits() -> tuple[int, float]:
    """Cores and bytes that this process may use."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    cores = [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdigit()]
    sizes = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    memory = min([installed, *(int(size) for (size,) in sizes if size.isdigit())])
    return min([visible or 1, *cores]), memory


def thread_count() -> int:
    """Within a dask worker's task, the cores have been shared out already."""
    shared_out = 1 if cluster.current_worker() else _MOST_DEFAULT_THREADS
    return runtime.settings().threads or min(container_limits()[0], shared_out)


def threads_for_each(gpus: int) -> int:
    """Reading and decoding set a GPU's pace, so each has its share of the cores.

    It has at least two threads, so that one block's transfer overlaps another's kernel.
    """
    share = min(container_limits()[0] // max(gpus, 1), _MOST_DEFAULT_THREADS)
    return runtime.settings().threads or max(share, 2)


def spare_bytes() -> float:
    """What the budget leaves for the work itself."""
    if asked := runtime.settings().memory:
        return asked - _FIXED_BYTES
    if worker := cluster.current_worker():
        limit = worker.memory_manager.memory_limit or container_limits()[1]
        return (limit - _FIXED_BYTES) / worker.state.nthreads
    return container_limits()[1] - _FIXED_BYTES


def cache_bytes(tile: Pair) -> float:
    """What may be kept between passes, beside tasks that work on such tiles."""
    working = thread_count() * _WORKING_FACTOR * _BLOCK_BYTES_PER_PIXEL * tile.area
    share = _CACHE_SHARE if runtime.settings().memory else _DEFAULT_CACHE_SHARE
    return min(share * (spare_bytes() - working), _CACHE_SHARE * _available_bytes())


def _available_bytes() -> float:
    """What the system can give without swapping, where it says."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    return math.inf


def require_bytes(count: float, what: str, remedy: str = "") -> None:
    """Refuse at once a step that the budget cannot hold."""
    if count > spare_bytes():
        limit = "--memory" if runtime.settings().memory else "this machine's or container's memory"
        advice = f"Allow more, or {remedy}" if remedy else "Allow more"
        raise ResourceError(
            f"{what} needs about {math.ceil((count + _FIXED_BYTES) / 1e6)} MB, but {limit} is "
            f"{(spare_bytes() + _FIXED_BYTES) / 1e6:.0f} MB. {advice}."
        )


def block_pixels(*, on_device: bool = False, work: float = 0) -> int:
    """How many pixels a block should hold, given the backend and the memory budget.

    `work` is at least the size of the job, by which the backend is chosen.
    """
    pixels = runtime.settings().block_pixels
    if cluster.active_client() and not on_device:
        # The client's backend, cores and memory say nothing about the workers'.
        return pixels or _CLUSTER_BLOCK
    pixels = pixels or (backend.current() if on_device else backend.suited_to(work)).block_pixels(
        on_device=on_device
    )
    if on_device and runtime.settings().memory is None:
        return pixels
    affordable = spare_bytes() / (thread_count() * _WORKING_FACTOR * _BLOCK_BYTES_PER_PIXEL)
    return min(pixels, max(int(affordable), _SMALLEST_BLOCK))


def fewest_blocks() -> int:
    """How many blocks keep this process's threads busy. On a cluster they have no work."""
    return 1 if cluster.active_client() else thread_count()


def threads_for(block_bytes: int) -> int:
    """As many threads as were asked for, or as fit when blocks cannot be made smaller."""
    working = _WORKING_FACTOR * max(block_bytes, 1)
    require_bytes(working, "One block of this job")
    return min(thread_count(), int(spare_bytes() // working))
