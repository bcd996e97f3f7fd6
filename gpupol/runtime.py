"""How work is run: backend, threads, memory and progress. None of it changes a result."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from gpupol.options.values import as_bytes, as_choice, as_count

BACKENDS = ("cuda", "cpu", "numpy")

Progress = Callable[[str, int, int], None]


@dataclasses.dataclass(frozen=True)
class Settings:
    """None means automatic, decided by the process that does the work."""

    backend: str | None = None
    threads: int | None = None
    memory: int | None = None
    progress: Progress | None = None
    block_pixels: int | None = None
    backends_used: set[str] | None = None
    """If given, the name of each backend that runs a block is added to it."""


_SETTINGS: ContextVar[Settings] = ContextVar("gpupol_settings")


def settings() -> Settings:
    return _SETTINGS.get(Settings())


@contextmanager
def override(**changes: Any) -> Iterator[None]:
    """Change fields of `Settings`, unchecked, for this thread."""
    token = _SETTINGS.set(dataclasses.replace(settings(), **changes))
    try:
        yield
    finally:
        _SETTINGS.reset(token)


@contextmanager
def configure(
    *,
    backend: str | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress | None = None,
) -> Iterator[None]:
    """Set how gpupol runs inside a `with` block, for the calling thread only.

    Parameters
    ----------
    backend
        "cuda", "cpu" or "numpy". A backend that cannot run is an error.
    threads
        Blocks worked on at once.
    memory
        Budget for this process, in bytes or like "2GB". By default, the container's limit.
    progress
        Called as `progress(label, blocks_done, blocks_in_all)`.
    """
    changes: dict[str, Any] = {}
    if backend is not None:
        changes["backend"] = as_choice(backend, BACKENDS, "--backend")
    if threads is not None:
        changes["threads"] = as_count(threads, "--threads", high=1024)
    if memory is not None:
        changes["memory"] = as_bytes(memory, "--memory")
    if progress is not None:
        changes["progress"] = progress
    with override(**changes):
        yield
