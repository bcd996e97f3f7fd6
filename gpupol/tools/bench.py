"""`bench`: every measurement, on every backend that can run."""

import platform
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import gpupol
from gpupol import backend as backends
from gpupol import runtime
from gpupol.backend import Backend
from gpupol.engine import budget
from gpupol.errors import UsageError
from gpupol.ops import all_kernels
from gpupol.options.declaration import takes
from gpupol.options.running import BENCH
from gpupol.options.values import Pair, PairLike, as_pair
from gpupol.tools.bench_scenes import SCENES
from gpupol.tools.command_speeds import scene_speeds
from gpupol.tools.kernel_speeds import bandwidths, kernel_speed
from gpupol.tools.workloads import workload

Step = TypeVar("Step")

_SHORTEST_SIDE, _KERNEL_SHAPE = 64, Pair(2048, 2048)
_LINES_DIVISOR = {"cuda": 1, "cpu": 2, "numpy": 32}
"""The kernels of a slower backend get fewer of the lines, which keeps the run short."""
_KERNEL_BYTES_PER_PIXEL = 200
_COPIED_BYTES_PER_PIXEL, _LARGEST_COPY = 32, 1 << 28
_PIXELS_BEYOND_CACHE = 1 << 22


@takes(BENCH)
def bench(*, shape: PairLike | None = None, commands: bool = True) -> dict[str, Any]:
    """Measure this machine on every backend that can run, or only on one that is forced.

    Returns
    -------
    dict
        Lists of records, each with its `backend`: `bandwidths`, `kernels` and `commands`. Also
        the `machine`, the details of its `backends`, the kernels' `shape` and any `warnings`.

    Raises
    ------
    ResourceError
        If memory or the temporary folder is too small, or a command fails.

    Notes
    -----
    Memory and kernels run on one thread, or on one CUDA stream timed by CUDA events. Each is
    warmed up, and the best of up to three rounds counts. A `copy` counts the bytes read and those
    written, and a GPU also has `upload` and `download`, through pinned memory.

    A kernel's `bandwidth_share` is its bytes a second over those of the copy. Each array counts
    once, or twice if it is updated in place. A share near 1 means that memory is the limit, and a
    kernel that only reads can pass 1. `cuda` works on the whole shape, `cpu` on half of its lines
    and `numpy` on one in 32.

    Examples
    --------
    >>> import gpupol
    >>> with gpupol.configure(backend="numpy"):
    ...     report = gpupol.bench(shape=64, commands=False)
    >>> report["bandwidths"][0]["transfer"], report["shape"]
    ('copy', [64, 64])
    """
    given = None if shape is None else as_pair(shape, "--shape")
    size = given or _KERNEL_SHAPE
    if min(size) < _SHORTEST_SIDE:
        raise UsageError(f"--shape must be at least {_SHORTEST_SIDE} each way; got {size}.")
    chosen = _usable_backends()
    largest = max(_kernel_shape(backend, size).area for backend in chosen)
    needed = max(largest * _KERNEL_BYTES_PER_PIXEL, 2 * _copied_bytes(size))
    budget.require_bytes(needed, "A benchmark of this size", "lower --shape")

    report: dict[str, Any] = {
        "version": gpupol.__version__,
        "machine": {"system": platform.platform(), "threads": budget.thread_count()},
        "backends": {backend.name: backend.describe() for backend in chosen},
        "shape": list(size),
        "bandwidths": [],
        "kernels": [],
        "commands": _commands(chosen, given) if commands else [],
        "warnings": _warnings(size),
    }
    for backend in chosen:
        rates, named = bandwidths(backend, _copied_bytes(size)), {"backend": backend.name}
        report["bandwidths"] += [
            {**named, "transfer": name, "bytes_per_second": rate} for name, rate in rates.items()
        ]
        for kernel in _with_progress(all_kernels(), f"{backend.name} kernels"):
            job = workload(kernel, _kernel_shape(backend, size))
            report["kernels"].append(named | kernel_speed(backend, job, rates["copy"]))
    return report


def _usable_backends() -> list[Backend]:
    if backends.forced():
        return [backends.current()]
    return [found for found in map(backends.probe, runtime.BACKENDS) if isinstance(found, Backend)]


def _kernel_shape(backend: Backend, size: Pair) -> Pair:
    return Pair(size.azimuth // _LINES_DIVISOR[backend.name], size.range)


def _copied_bytes(size: Pair) -> int:
    return min(size.area * _COPIED_BYTES_PER_PIXEL, _LARGEST_COPY)


def _commands(chosen: Sequence[Backend], size: Pair | None) -> list[dict[str, Any]]:
    # NumPy would take most of the run, to no purpose where there is another backend.
    names = [backend.name for backend in chosen if backend.name != "numpy" or len(chosen) == 1]
    rows: list[dict[str, Any]] = []
    for scene in _with_progress(SCENES, "commands"):
        is_timed_for_its_size = scene.shape.area >= _PIXELS_BEYOND_CACHE
        rows += scene_speeds(scene, size if size and is_timed_for_its_size else scene.shape, names)
    return rows


def _with_progress(steps: Sequence[Step], label: str) -> Iterator[Step]:
    progress = runtime.settings().progress or (lambda label, done, total: None)
    progress(label, 0, len(steps))
    for done, step in enumerate(steps, 1):
        yield step
        progress(label, done, len(steps))


def _warnings(size: Pair) -> list[str]:
    if size.area >= _PIXELS_BEYOND_CACHE:
        return []
    return ["With so small a --shape, the figures show caches and start-up more than throughput."]
