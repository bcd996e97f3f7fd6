"""Opening HDF5 files, and reading the small values in them."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np

from gpupol.errors import GpupolError, InputError
from gpupol.io.files.archives import Member
from gpupol.io.files.locations import Location, is_local, locate
from gpupol.scenes import attributes

MOST_METADATA_BYTES = 1 << 28
_REMOTE_BLOCK = 1 << 20
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# h5py turns the library's errors into all of these.
_DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError)


def is_hdf5(path: Location) -> bool:
    """The signature is at the start, or after a user block of 512 bytes times a power of two."""
    if not path.is_file():
        return False
    if getattr(path, "protocol", None) in ("http", "https"):
        _check_ranges(path)
    with Stream(path) as file:
        for offset in (0, *(512 << power for power in range(16))):
            file.seek(offset)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


def _check_ranges(url: Location) -> None:
    """A server that ignores them would send the whole file for every chunk."""
    try:
        with url.fs.open(url.path, "rb", cache_type="none") as file:
            file.seek(1)
            file.read(1)
    except ValueError:
        raise InputError(
            f"The server of {url} does not serve byte ranges, so the file cannot be read in place. "
            "If it wants you to sign in, it has sent its login page. Download the file first."
        ) from None


class Stream(io.BufferedReader):
    """A file anywhere. h5py takes the name of a file object from its `repr`, in ASCII."""

    def __init__(self, location: Location) -> None:
        if is_local(location):
            super().__init__(location.open("rb"))
        else:
            options = {"cache_type": "blockcache", "block_size": _REMOTE_BLOCK}
            super().__init__(location.fs.open(location.path, "rb", **options))
        self._url = quote(str(location), safe=":/")

    def __repr__(self) -> str:
        return self._url


def path_of(node: h5py.HLObject) -> str:
    """The path or URL of the file that holds a group or dataset."""
    name = node.file.filename
    return unquote(name) if node.file.driver == "fileobj" else name


@contextmanager
def opened(path: str | Location) -> Iterator[h5py.File]:
    """The file, to read. Whatever damage the block meets becomes an `InputError`."""
    location = locate(path)
    try:
        with ExitStack() as stack:
            plain = is_local(location) and not isinstance(location, Member)
            source = location if plain else stack.enter_context(Stream(location))
            yield stack.enter_context(h5py.File(source, "r"))
    except GpupolError:
        raise
    except _DAMAGE as error:
        state = "truncated" if "truncated" in str(error) else "damaged, or is being written"
        raise InputError(
            f"{path} is {state} ({error}). Copy or download the product again."
        ) from error


def values(group: h5py.Group, name: str) -> np.ndarray | None:
    """A small dataset, or None if it is absent or empty."""
    node = group.get(name)
    if not isinstance(node, h5py.Dataset) or not node.size:
        return None
    if node.nbytes > MOST_METADATA_BYTES:
        raise InputError(
            f"{path_of(node)} has {node.nbytes} bytes in {node.name}, and the limit for "
            f"metadata is {MOST_METADATA_BYTES}. Copy or download the product again."
        )
    return np.asarray(node[()])


def numbers(group: h5py.Group, name: str) -> np.ndarray | None:
    """A small real dataset as float64, or None if it is absent or of another type."""
    found = values(group, name)
    return None if found is None or found.dtype.kind not in "fiu" else found.astype(float)


def number(group: h5py.Group, name: str) -> float | None:
    found = numbers(group, name)
    return None if found is None else float(found.flat[0])


def texts(group: h5py.Group, name: str) -> list[str]:
    found = values(group, name)
    return [] if found is None else [as_text(item) for item in found.flat]


def text(group: h5py.Group, name: str) -> str | None:
    return next(iter(texts(group, name)), None) or None


def as_text(value: Any) -> str:
    """A string, whether it was stored as bytes, as text, or as an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    decoded = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    return decoded.strip("\0 \t\r\n")


def times(group: h5py.Group, name: str) -> tuple[datetime, np.ndarray] | None:
    """A time axis as its own epoch and the seconds after it, or None if it is absent."""
    seconds = numbers(group, name)
    return None if seconds is None else (epoch(group[name]), seconds.ravel())


def epoch(times: h5py.Dataset) -> datetime:
    units = as_text(times.attrs.get("units", ""))
    try:
        return attributes.as_utc(re.sub(r"^seconds?\s+since\s+|\s*UTC$", "", units))
    except ValueError:
        raise InputError(
            f"{path_of(times)} gives the units of {times.name} as {units!r}, but they "
            "must be like 'seconds since 2025-01-31T00:00:00'. Correct that attribute."
        ) from None
