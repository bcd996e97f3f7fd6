"""Zip and tar archives as folders: `/data/product.zip/inner/file` is a path like any other.

A member that is stored plain is read where it lies, after one pass for its checksum. A compressed
one is unpacked when it is first read, into a scratch folder that goes when the process ends.
Scratch files get random names, so no member's name decides where anything is written.
"""

import errno
import io
import lzma
import shutil
import struct
import tarfile
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import lru_cache
from multiprocessing.util import Finalize
from pathlib import Path, PosixPath, PurePosixPath
from types import SimpleNamespace
from typing import IO, Any, NamedTuple

from gpupol.errors import InputError, ResourceError

SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
# Judgements. Speckle compresses by under 2, and empty margins or padded headers by far more.
MOST_EXPANSION, ALWAYS_ALLOWED, MOST_MEMBERS = 50, 1 << 28, 100_000
_CHECKED_AT_ONCE = 1 << 25
"""Bytes, enough for any annotation. A larger member is checked when its pixels are read."""
_ZIP_HEADER = struct.Struct("<26xHH")
"""The lengths of a member's name and of its extra field."""
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, struct.error, zlib.error, lzma.LZMAError)


class Extent(NamedTuple):
    """Where a file's bytes are."""

    path: str
    start: int
    size: int


def extent(path: str | Path, *, header: bool = False) -> Extent:
    """Of an ordinary file or of an archive's member. Raises OSError if there is none.

    Reading only a `header` does not wait for the checksum of a large member.
    """
    path = Path(path)
    if holder := _archive_above(path):
        return _opened(holder).extent(path.relative_to(holder).as_posix(), header)
    return Extent(str(path), 0, path.stat().st_size)


def is_archive(path: Path) -> bool:
    """It may itself be in one, as SAOCOM's is when it comes with its header."""
    path = Path(path)
    if not path.name.lower().endswith(SUFFIXES):
        return False
    holder = _archive_above(path)
    return (
        path.relative_to(holder).as_posix() in _opened(holder).sizes if holder else path.is_file()
    )


def within(path: Path) -> Path:
    """A `Member` if the path leads through an archive, and otherwise the path as it is."""
    return Member(path) if _archive_above(path) else path


def on_disk(path: str | Path) -> str:
    """The file that holds a member. Any other path or URL is returned as it is."""
    holder = _archive_above(Path(path))
    return on_disk(holder) if holder else str(path)


def _archive_above(path: Path) -> Path | None:
    if not any(suffix in str(path).lower() for suffix in SUFFIXES):
        return None
    return next((Path(parent) for parent in path.parents if is_archive(parent)), None)


def _opened(path: Path) -> "_Archive":
    status = Path(on_disk(path)).stat()
    with _LOCK:
        return _indexed(path, status.st_size, status.st_mtime_ns)


class Member(PosixPath):
    """A file or folder in an archive, or the archive as a folder. It can only be read."""

    def place(self) -> "tuple[_Archive, str]":
        file = Path(self) if is_archive(self) else _archive_above(self)
        if file is None:
            raise FileNotFoundError(errno.ENOENT, "it is in no archive", str(self))
        return _opened(file), Path(self).relative_to(file).as_posix()

    def stat(self, **_: Any) -> Any:
        archive, name = self.place()
        if name not in archive.sizes and name not in archive.folders:
            raise FileNotFoundError(errno.ENOENT, "the archive does not hold it", str(self))
        mode = 0o100444 if name in archive.sizes else 0o040555
        size = archive.sizes.get(name, 0)
        # Its identity is the archive's, so that no output can replace that.
        whole = Path(on_disk(self)).stat()
        shared = {key: getattr(whole, key) for key in ("st_dev", "st_ino", "st_mtime_ns")}
        return SimpleNamespace(st_mode=mode, st_size=size, **shared)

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
        return io.BufferedReader(_Part(extent(self, header=True)))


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
        """`modified` only keeps the cache from serving an archive that has been replaced."""
        self.path = path
        self.sizes: dict[str, int] = {}
        self.folders: dict[str, set[str]] = {".": set()}
        self._starts: dict[str, int] = {}
        self._unpacked: dict[str, Path] = {}
        self._zipped: dict[str, zipfile.ZipInfo] = {}
        self._checked: set[str] = set()
        self._allowance = max(MOST_EXPANSION * size, ALWAYS_ALLOWED)
        self._scratch = ""
        with self._reading() as file:
            (self._list_zip if path.suffix.lower() == ".zip" else self._list_tar)(file)

    def _list_zip(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                if not entry.is_dir() and entry.external_attr >> 28 in (0, 0o10):
                    self._zipped[self._add(entry.filename, entry.file_size)] = entry

    def _list_tar(self, file: IO[bytes]) -> None:
        """A compressed tar has no index, so it is unpacked as it is listed."""
        with tarfile.open(fileobj=file) as archive:
            plain = archive.fileobj is file
            for entry in archive:
                if not entry.isfile():
                    continue
                name = self._add(entry.name, entry.size)
                if plain and not entry.issparse():
                    self._starts[name] = entry.offset_data
                elif content := archive.extractfile(entry):
                    self._unpack(name, content)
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

    def extent(self, name: str, header: bool) -> Extent:
        if name not in self.sizes:
            raise FileNotFoundError(errno.ENOENT, f"{self.path} does not hold it", name)
        with _LOCK:
            if name not in self._starts and name not in self._unpacked:
                with self._reading() as file:
                    self._find_in_zip(name, file)
        if name in self._unpacked:
            return extent(self._unpacked[name])
        # A plain tar has no checksums, but a zip around it has.
        whole = extent(self.path, header=header or bool(self._zipped))
        start, size = self._starts[name], self.sizes[name]
        if start + size > whole.size:
            raise InputError(f"The archive {self.path} is truncated. Download it again.")
        if self._zipped and (not header or size <= _CHECKED_AT_ONCE):
            self._check(name)
        return Extent(whole.path, whole.start + start, size)

    def _check(self, name: str) -> None:
        """zipfile compares the checksum at a member's end."""
        with _LOCK:
            if name in self._checked:
                return
            with self._reading() as file, zipfile.ZipFile(file) as archive:
                content = archive.open(self._zipped[name])
                while content.read(1 << 20):
                    pass
            self._checked.add(name)

    def _find_in_zip(self, name: str, file: IO[bytes]) -> None:
        entry = self._zipped[name]
        # Opening a member checks its header, and refuses one that needs a password.
        with zipfile.ZipFile(file) as archive, archive.open(entry) as content:
            if entry.compress_type != zipfile.ZIP_STORED:
                self._unpack(name, content)
                return
        file.seek(entry.header_offset)
        lengths = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
        self._starts[name] = file.tell() + sum(lengths)

    def _spend(self, size: int) -> None:
        self._allowance -= size
        if self._allowance < 0:
            raise InputError(
                f"{self.path} expands to over {MOST_EXPANSION} times its size, which no radar "
                "product does. If you trust it, unpack it yourself and give the folder."
            )

    def _unpack(self, name: str, content: IO[bytes]) -> None:
        """Both libraries stop at the size that the archive declares."""
        self._spend(size := self.sizes[name])
        if not self._scratch:
            self._scratch = tempfile.mkdtemp(prefix="gpupol-archive-")
            # Unlike weakref's, this also runs when a cluster's worker process ends.
            Finalize(self, shutil.rmtree, (self._scratch, True), exitpriority=0)
        if size > shutil.disk_usage(self._scratch).free:
            raise ResourceError(
                f"Unpacking {self.path} needs another {size / 1e9:.1f} GB in "
                f"{tempfile.gettempdir()}. Set TMPDIR to a larger disk, or unpack it yourself."
            )
        with tempfile.NamedTemporaryFile(dir=self._scratch, delete=False) as file:
            shutil.copyfileobj(content, file, 1 << 20)
        self._unpacked[name] = Path(file.name)

    @contextmanager
    def _reading(self) -> Iterator[IO[bytes]]:
        try:
            with io.BufferedReader(_Part(extent(self.path, header=True))) as file:
                yield file
        except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
            raise InputError(
                f"The archive {self.path} cannot be read ({' '.join(str(error).split()[:12])}). "
                "Download it again, or unpack it yourself."
            ) from error


_LOCK = threading.RLock()
# A batch keeps the scratch files of its last few products only. Any other is unpacked again.
_indexed = lru_cache(maxsize=6)(_Archive)
