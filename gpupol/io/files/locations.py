"""Local paths and fsspec URLs behind one interface, which is pathlib's."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from gpupol import extras
from gpupol.errors import GpupolError, UsageError
from gpupol.io.files import archives
from gpupol.options.values import PathLike

Location: TypeAlias = Any
"""A resolved `Path`, which may lead into an archive, or a `UPath` for a URL."""

_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+)://")


def locate(path: PathLike | Location) -> Location:
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "protocol"):
        raise UsageError(f"A path or URL was expected, not {type(path).__name__}.")
    text = os.fspath(path) if isinstance(path, os.PathLike) else str(path)
    if not text or "\0" in text:
        raise UsageError(f"{text!r} is not a path.")
    url = _URL.match(text)
    if url is None or url[1] == "file":
        try:
            return archives.within(Path(text.removeprefix("file://")).expanduser().resolve())
        except RuntimeError as error:  # a loop of links, or the ~ of an unknown user
            raise UsageError(f"{text} leads nowhere ({error}). Check the path.") from error
    upath = extras.require("upath", extra="s3", purpose="A URL")
    if url[1] in ("s3", "s3a"):
        extras.require("s3fs", extra="s3", purpose="S3")
    try:
        # Other processes write there too, so a remembered listing would be out of date.
        location = upath.UPath(text.rstrip("/"), use_listings_cache=False)
        location.fs  # noqa: B018
    except (ValueError, ImportError) as error:
        raise UsageError(f"{text} cannot be used: {error}") from error
    return location


def relocate(text: str) -> Location:
    """From the text of a location, with no second walk through its links."""
    return locate(text) if _URL.match(text) else archives.within(Path(text))


def is_local(location: Location) -> bool:
    return isinstance(location, Path)


def contains(outer: Location, inner: Location) -> bool:
    """Whether `inner` is `outer`, or lies inside it."""
    if not (is_local(outer) and is_local(inner)):
        return f"{inner}/".startswith(f"{str(outer).rstrip('/')}/")
    # By identity too, for hard links, bind mounts and file systems that ignore case.
    return inner.is_relative_to(outer) or (
        outer.exists() and any(p.exists() and outer.samefile(p) for p in (inner, *inner.parents))
    )


def make_folder(location: Location) -> None:
    """An object store has no folders, and asking for one could create a bucket."""
    if is_local(location):
        location.mkdir(parents=True, exist_ok=True)


def remove(location: Location) -> None:
    """Delete a file or a whole folder, if it is there."""
    with suppress(FileNotFoundError):
        if not is_local(location):
            location.fs.rm(location.path, recursive=True)
        elif location.is_dir() and not location.is_symlink():
            shutil.rmtree(location)
        else:
            location.unlink()


@contextmanager
def failures_as(kind: type[GpupolError], message: str) -> Iterator[None]:
    """Report a storage failure as `kind`. In `message`, "(...)" is replaced by the cause."""
    try:
        yield
    except Exception as error:
        # Object store clients raise errors of their own for credentials and connections.
        library = type(error).__module__.partition(".")[0]
        if not isinstance(error, OSError) and library not in ("botocore", "aiobotocore", "aiohttp"):
            raise
        cause = getattr(error, "strerror", None) or error
        failure = kind(f"({cause})".join(message.rsplit("(...)", 1)))
        for note in getattr(error, "__notes__", ()):
            failure.add_note(note)
        raise failure from error
