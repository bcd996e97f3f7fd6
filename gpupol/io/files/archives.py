"""Zip and tar archives as folders: `/data/product.zip/inner/file` is a path like any other.

A member that is stored plain is read where it lies in the archive. A compressed one is unpacked
when it is first read, into a scratch folder that goes when the process ends. Scratch files are
numbered, so no member's name decides where anything is written.
"""

import errno
import io
import os
import shutil
import struct
import tarfile
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path, PosixPath, PurePosixPath
from types import SimpleNamespace
from typing import IO, Any, NamedTuple

from gpupol.errors import InputError, ResourceError

SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
# Judgements. Speckle compresses by under 2, and empty margins or padded headers by far more.
MOST_EXPANSION, ALWAYS_ALLOWED, MOST_MEMBERS = 50, 1 << 28, 100_000
_ZIP_HEADER = struct.Struct("<4s22xHH")
"""A member's signature, and the lengths of its name and of its extra field."""
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, struct.error, zlib.error)


class Extent(NamedTuple):
    """Where a file's bytes are."""

    path: str
    start: int
    size: int


def extent(path: str | Path) -> Extent:
    """Of an ordinary file or of an archive's member. Raises OSError if there is none."""
    member = within(Path(path))
    if isinstance(member, Member):
        archive, name = member.place()
        return archive.extent(name)
    return Extent(str(path), 0, member.stat().st_size)


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES) and os.path.isfile(path)  # noqa: PTH113


def within(path: Path) -> Path:
    """A `Member` if the path leads through an archive, and otherwise the path as it is."""
    return Member(path) if _archive_above(path) else path


def on_disk(path: str) -> str:
    """The archive that holds a member. Any other path or URL is returned as it is."""
    return str(_archive_above(Path(path)) or path)


def _archive_above(path: Path) -> Path | None:
    if not any(suffix in str(path).lower() for suffix in SUFFIXES):
        return None
    return next((Path(parent) for parent in path.parents if is_archive(parent)), None)


class Member(PosixPath):
    """A file or folder in an archive, or the archive as a folder. It can only be read."""

    def place(self) -> "tuple[_Archive, str]":
        file = Path(self) if is_archive(self) else _archive_above(self)
        if file is None:
            raise FileNotFoundError(errno.ENOENT, "it is in no archive", str(self))
        status = file.stat()
        with _LOCK:
            archive = _indexed(file, status.st_size, status.st_mtime_ns)
        return archive, Path(self).relative_to(file).as_posix()

    def stat(self, **_: Any) -> Any:
        archive, name = self.place()
        if name not in archive.sizes and name not in archive.folders:
            raise FileNotFoundError(errno.ENOENT, "the archive does not hold it", str(self))
        mode = 0o100444 if name in archive.sizes else 0o040555
        size = archive.sizes.get(name, 0)
        return SimpleNamespace(st_mode=mode, st_size=size, st_mtime_ns=archive.modified)

    def exists(self, **_: Any) -> bool:
        return self.is_file() or self.is_dir()

    def is_file(self, **_: Any) -> bool:
        return self._is_among("sizes")

    def is_dir(self, **_: Any) -> bool:
        return self._is_among("folders")

    def _is_among(self, kind: str) -> bool:
        try:
            archive, name = self.place()
        except FileNotFoundError:
            return False
        return name in getattr(archive, kind)

    def iterdir(self) -> "Generator[Member]":
        archive, name = self.place()
        yield from (self / entry for entry in archive.folders[name])

    def open(self, *_: Any, **__: Any) -> Any:
        return io.BufferedReader(_Part(extent(self)))


class _Part(io.RawIOBase):
    """An extent as a file of its own."""

    def __init__(self, where: Extent) -> None:
        self._file, self._where, self._at = io.FileIO(where.path), where, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._where.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._where.start + self._at)
        count = self._file.readinto(memoryview(buffer)[: max(self._where.size - self._at, 0)])
        self._at += count
        return count

    def close(self) -> None:
        super().close()
        if hasattr(self, "_file"):
            self._file.close()


class _Archive:
    """The regular files of one archive. Links and devices are left out."""

    def __init__(self, path: Path, size: int, modified: int) -> None:
        self.path, self.modified = path, modified
        self.sizes: dict[str, int] = {}
        self.folders: dict[str, set[str]] = {".": set()}
        self._extents: dict[str, Extent] = {}
        self._zipped: dict[str, zipfile.ZipInfo] = {}
        self._allowance = max(MOST_EXPANSION * size, ALWAYS_ALLOWED)
        self._scratch = ""
        with self._reading():
            if path.suffix.lower() == ".zip":
                self._list_zip()
            else:
                self._list_tar()

    def _list_zip(self) -> None:
        with zipfile.ZipFile(self.path) as archive:
            for entry in archive.infolist():
                if not entry.is_dir() and entry.external_attr >> 28 in (0, 0o10):
                    self._zipped[self._add(entry.filename, entry.file_size)] = entry

    def _list_tar(self) -> None:
        """A compressed tar has no index, so it is unpacked as it is listed."""
        with tarfile.open(self.path) as archive:
            plain = isinstance(archive.fileobj, io.BufferedReader)
            for entry in archive:
                if not entry.isfile():
                    continue
                name = self._add(entry.name, entry.size)
                if plain and not entry.issparse():
                    self._extents[name] = Extent(str(self.path), entry.offset_data, entry.size)
                elif content := archive.extractfile(entry):
                    self._extents[name] = self._unpacked(content, entry.size)
            # gzip compares its checksum only at the very end.
            while not plain and archive.fileobj.read(1 << 20):
                self._spend(1 << 20)

    def _add(self, stored: str, size: int) -> str:
        name = PurePosixPath(stored.replace("\\", "/").lstrip("/"))
        if ".." in name.parts or not name.parts:
            raise InputError(
                f"{self.path} has a member named {stored!r}, which lies outside the archive. "
                "Download it again, or pack the product's folder alone."
            )
        if len(self.sizes) >= MOST_MEMBERS:
            raise InputError(f"{self.path} has over {MOST_MEMBERS} members. Unpack it first.")
        self.sizes[str(name)] = size
        for folder, entry in zip(reversed(name.parents), name.parts, strict=True):
            self.folders.setdefault(str(folder), set()).add(entry)
        return str(name)

    def extent(self, name: str) -> Extent:
        if name not in self.sizes:
            raise FileNotFoundError(errno.ENOENT, f"{self.path} does not hold it", name)
        with _LOCK:
            if name not in self._extents:
                with self._reading():
                    self._extents[name] = self._zip_extent(self._zipped[name])
            return self._extents[name]

    def _zip_extent(self, entry: zipfile.ZipInfo) -> Extent:
        with zipfile.ZipFile(self.path) as archive, archive.open(entry) as content:
            if entry.compress_type != zipfile.ZIP_STORED:
                return self._unpacked(content, entry.file_size)
        with self.path.open("rb") as file:
            file.seek(entry.header_offset)
            _, *lengths = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
            start = file.tell() + sum(lengths)
            if start + entry.file_size > file.seek(0, os.SEEK_END):
                raise EOFError(f"{entry.filename} is cut short")
        return Extent(str(self.path), start, entry.file_size)

    def _spend(self, size: int) -> None:
        self._allowance -= size
        if self._allowance < 0:
            raise InputError(
                f"{self.path} expands to over {MOST_EXPANSION} times its size, which no radar "
                "product does. If you trust it, unpack it yourself and give the folder."
            )

    def _unpacked(self, content: IO[bytes], size: int) -> Extent:
        """Both libraries stop at the size that the archive declares."""
        self._spend(size)
        if not self._scratch:
            self._scratch = tempfile.mkdtemp(prefix="gpupol-archive-")
            weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        if size > shutil.disk_usage(self._scratch).free:
            raise ResourceError(
                f"Unpacking {self.path} needs another {size / 1e9:.1f} GB in "
                f"{tempfile.gettempdir()}. Set TMPDIR to a larger disk, or unpack it yourself."
            )
        target = Path(self._scratch, str(len(self._extents)))
        with target.open("wb") as file:
            shutil.copyfileobj(content, file, 1 << 20)
        return Extent(str(target), 0, target.stat().st_size)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
            raise InputError(
                f"The archive {self.path} cannot be read ({' '.join(str(error).split()[:12])}). "
                "Download it again, or unpack it yourself."
            ) from error


_LOCK = threading.RLock()
# A batch keeps the scratch files of its last few products only. Any other is unpacked again.
_indexed = lru_cache(maxsize=4)(_Archive)
