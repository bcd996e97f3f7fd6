"""One writer for each output."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpupol.errors import ResourceError
from gpupol.io.files.locations import Location, is_local

LEASE_SECONDS = 60.0


@contextmanager
def exclusive(lock: Location, output: object) -> Iterator[Callable[[], None]]:
    """Hold `lock`, or refuse. Gives a check, to call before publishing, that it is still held."""
    busy = f"Another gpupol run is writing {output}. Wait for it, or choose another path."
    with (_file_lock if is_local(lock) else _lease)(lock, busy) as check:
        yield check


@contextmanager
def _file_lock(lock: Path, busy: str) -> Iterator[Callable[[], None]]:
    """The system drops it when its process dies, however that happens."""
    import fcntl

    while True:
        with lock.open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ResourceError(busy) from None
            try:
                current = os.path.samestat(os.fstat(file.fileno()), lock.stat())
            except FileNotFoundError:
                current = False
            if not current:  # its last holder removed it after we had opened it
                continue
            try:
                yield lambda: None
            finally:
                lock.unlink(missing_ok=True)
            return


@contextmanager
def _lease(lock: Location, busy: str) -> Iterator[Callable[[], None]]:
    """An object store has no locks, so the holder keeps renewing an object that names it."""
    holder = {"id": uuid.uuid4().hex, "machine": _machine(), "pid": os.getpid()}

    def renew(mode: str) -> None:
        content = json.dumps({**holder, "until": time.time() + LEASE_SECONDS}).encode()
        lock.fs.pipe_file(lock.path, content, mode=mode)

    def held() -> bool:
        return _read_lease(lock).get("id") == holder["id"]

    def check() -> None:
        if not held():
            raise ResourceError(busy)

    busy += f" If that run has died, its claim lapses within {LEASE_SECONDS:.0f} s."
    if lock.exists():
        if _is_live(_read_lease(lock)):
            raise ResourceError(busy)
        lock.unlink(missing_ok=True)
    try:
        renew("create")
    except FileExistsError:
        raise ResourceError(busy) from None

    finished = threading.Event()

    def keep_alive() -> None:
        while not finished.wait(LEASE_SECONDS / 4):
            with suppress(Exception):  # if the lease is lost meanwhile, `check` says so
                check()
                renew("overwrite")

    keeper = threading.Thread(target=keep_alive, name="gpupol-lease", daemon=True)
    keeper.start()
    try:
        yield check
    finally:
        finished.set()
        keeper.join()
        if held():
            lock.unlink()


def _read_lease(lock: Location) -> dict[str, Any]:
    try:
        return dict(json.loads(lock.fs.cat_file(lock.path)))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _is_live(lease: dict[str, Any]) -> bool:
    if lease.get("machine") == _machine():
        with suppress(PermissionError):
            try:
                os.kill(lease["pid"], 0)
            except ProcessLookupError:
                return False
    return bool(time.time() < lease.get("until", 0))


def _machine() -> str:
    """Names the space in which a process id means something. Containers may share a host name."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"
