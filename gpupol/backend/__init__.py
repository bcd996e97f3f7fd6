"""The choice of cuda, cpu or numpy, made once in each process on first use."""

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
    "is_device_array",
    "probe",
]

_log = logging.getLogger(__name__)
_probing = threading.Lock()


@functools.cache
def _load(name: str) -> Backend | Unavailable:
    try:
        backend: Backend = importlib.import_module(f"gpupol.backend.{name}").load()
    except Unavailable as reason:
        _log.info("The %s backend is not available: %s", name, reason)
        return reason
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
