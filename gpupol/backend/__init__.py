"""The choice of cuda, cpu or numpy. Each is started once in a process, on first use."""

import functools
import importlib
import logging
import os
import threading

from gpupol import runtime
from gpupol.backend.base import Array, Backend, Placement, Unavailable, is_device_array
from gpupol.errors import ResourceError
from gpupol.options.values import as_choice

__all__ = [
    "Array",
    "Backend",
    "Placement",
    "Unavailable",
    "current",
    "forced",
    "host",
    "is_device_array",
    "probe",
    "suited_to",
]

_log = logging.getLogger(__name__)
_probing = threading.Lock()
_started: set[str] = set()

CUDA_START_SECONDS = 0.25
"""To create a context and load the kernels. An assumption, on the low side so that a doubtful job
goes to the GPU. The start-up row of `gpupol bench` shows it."""
CPU_SECONDS_PER_PIXEL = 10e-9
"""What `derotate` takes on one AVX2 core, by `gpupol bench`. It is the unit of `work`."""
_NUMPY_SLOWER = 10


@functools.cache
def _load(name: str) -> Backend | Unavailable:
    try:
        backend: Backend = importlib.import_module(f"gpupol.backend.{name}").load()
    except Unavailable as reason:
        _log.info("The %s backend is not available: %s", name, reason)
        return reason
    _started.add(name)
    return backend


def probe(name: str) -> Backend | Unavailable:
    """The named backend, or the reason why it cannot run here."""
    with _probing:
        return _load(name)


def forced() -> str | None:
    """The backend that the user asked for, if any."""
    name = runtime.settings().backend or os.environ.get("GPUPOL_BACKEND", "").strip().lower()
    return as_choice(name, runtime.BACKENDS, "GPUPOL_BACKEND") if name else None


def current() -> Backend:
    """The forced backend, or else the fastest one that works."""
    wanted = forced()
    for name in [wanted] if wanted else runtime.BACKENDS:
        found = probe(name)
        if isinstance(found, Backend):
            return found
    raise ResourceError(f"The {wanted} backend was asked for, but cannot run: {found}")


def host() -> Backend:
    """The fastest backend that works in host memory, unless the slower one is forced."""
    compiled = None if forced() == "numpy" else probe("cpu")
    found = compiled if isinstance(compiled, Backend) else probe("numpy")
    assert isinstance(found, Backend)
    return found


def suited_to(work: float) -> Backend:
    """The backend for a job that costs as much as `work` pixels of a simple kernel.

    A job that one core finishes sooner than CUDA starts cannot gain from a GPU. Once CUDA has
    started it costs nothing more, so a process never goes back from the GPU to the CPU.
    With no work at all, this is the backend in use so far.
    """
    if forced() or "cuda" in _started:
        return current()
    on_host = host()
    seconds = work * CPU_SECONDS_PER_PIXEL * (_NUMPY_SLOWER if on_host.name == "numpy" else 1)
    if seconds >= CUDA_START_SECONDS:
        return current()
    if work:
        _explain_small_job(on_host.name)
    return on_host


@functools.cache
def _explain_small_job(name: str) -> None:
    from gpupol.backend.cuda import driver_version

    if driver_version():
        _log.info(
            "Using the %s backend: this job needs less time on the CPU than CUDA takes to start "
            "(about %g s). --backend cuda uses the GPU all the same.",
            name,
            CUDA_START_SECONDS,
        )


def forget() -> None:
    """Start each backend afresh when it is next wanted."""
    _load.cache_clear()
    _explain_small_job.cache_clear()
    _started.clear()
