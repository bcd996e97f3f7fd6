"""How work is run: backend, threads, memory and progress. None of it changes a result."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from gpupol.options import running
from gpupol.options.declaration import takes

BACKENDS = running.BACKENDS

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


@takes(running.CONFIGURE)
def configure(
    *,
    backend: str | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress | None = None,
) -> AbstractContextManager[None]:
    """Set how gpupol runs inside a `with` block, for the calling thread only.

    Parameters
    ----------
    progress : callable, optional
        Called as `progress(label, blocks_done, blocks_in_all)`.

    Returns
    -------
    context manager
        What is not given keeps the value that it has outside the block.

    Raises
    ------
    UsageError
        If a value is not valid. A backend that cannot run raises `ResourceError` when it is used.

    Examples
    --------
    >>> import gpupol
    >>> with gpupol.configure(backend="numpy", threads=1, memory="2GB"):
    ...     gpupol.doctor()["backend"]
    'numpy'
    """
    given = {"backend": backend, "threads": threads, "memory": memory, "progress": progress}
    return override(**{name: value for name, value in given.items() if value is not None})
