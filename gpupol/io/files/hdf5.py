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
    with path.open("rb") if is_local(path) else _RemoteFile(path) as file:
        for offset in (0, *(512 << power for power in range(16))):
            file.seek(offset)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


class _RemoteFile(io.BufferedReader):
    """A file at a URL. h5py takes the name of a file object from its `repr`, in ASCII."""

    def __init__(self, location: Location) -> None:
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
            source = location if is_local(location) else stack.enter_context(_RemoteFile(location))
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
            f"{node.file.filename} has {node.nbytes} bytes in {node.name}, and the limit for "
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
    if seconds is None:
        return None
    units = as_text(group[name].attrs.get("units", ""))
    try:
        epoch = attributes.as_utc(re.sub(r"^seconds?\s+since\s+|\s*UTC$", "", units))
    except ValueError:
        raise InputError(
            f"{group.file.filename} gives the units of {group[name].name} as {units!r}, but they "
            "must be like 'seconds since 2025-01-31T00:00:00'. Correct that attribute."
        ) from None
    return epoch, seconds.ravel()
