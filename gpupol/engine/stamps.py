"""The size and version of input files, taken when they are opened and compared after each pass."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from gpupol.errors import InputError

Listing = list[tuple[str, int, str]]
_VERSIONS = "ETag", "etag", "generation", "mtime", "Last-Modified", "created"


def listing(path: str) -> Listing:
    """Name, size and version of every file at or under a path or URL."""
    if "://" in path:
        return _remote_listing(path)
    return sorted(_local_files(path))


def _local_files(path: str, is_folder: bool | None = None) -> Iterator[tuple[str, int, str]]:
    """By text, since a store has thousands of files and a Path for each is five times as slow."""
    with suppress(OSError):  # a link that leads nowhere, or a file that has gone
        if os.path.isdir(path) if is_folder is None else is_folder:  # noqa: PTH112
            with os.scandir(path) as entries:
                for entry in entries:
                    yield from _local_files(entry.path, entry.is_dir())
        else:
            status = os.stat(path)  # noqa: PTH116
            yield path, status.st_size, str(status.st_mtime_ns)


def _remote_listing(url: str) -> Listing:
    import fsspec

    try:
        fs, path = fsspec.core.url_to_fs(url, use_listings_cache=False)
        found = {path: fs.info(path)}
        if found[path]["type"] != "file":
            found = fs.find(path, detail=True)
    except FileNotFoundError:
        return []
    except Exception as error:  # each store's client has errors of its own
        raise InputError(f"{url} cannot be reached ({error}). Check it, and run again.") from error
    return sorted(
        (name, info.get("size") or 0, str(next((info[v] for v in _VERSIONS if v in info), "")))
        for name, info in found.items()
    )


def _digest(files: Listing) -> str:
    return hashlib.sha256(ascii(files).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Stamp:
    digests: tuple[tuple[str, str], ...]
    """For each path."""

    @classmethod
    def of(cls, paths: Iterable[str]) -> "Stamp":
        return cls.from_listings({path: listing(path) for path in paths})

    @classmethod
    def from_listings(cls, listings: Mapping[str, Listing]) -> "Stamp":
        return cls(tuple((path, _digest(listings[path])) for path in sorted(listings)))

    def verify(self) -> None:
        for path, digest in self.digests:
            if _digest(listing(path)) != digest:
                raise InputError(
                    f"{path} was changed, truncated or removed after it was opened, so what was "
                    "read from it cannot be trusted. Open it again once nothing is writing to it."
                )
