"""The one place where users' text files are decoded."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import ncompress

from gpupol.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str, limit: int = 1 << 20) -> str:
    """The text of a file of at most `limit` bytes. `what` names it in errors."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"The {what} {path} cannot be read ({error.strerror}).") from error
    if len(content) > limit:
        raise InputError(f"{path} is over {limit} bytes, too large for a {what}. Check the path.")
    return decode(content)


Row = tuple[int, list[str]]
"""A line's number, and the cells on it."""


def read_table(
    path: Path, what: str, is_header: Callable[[list[str]], bool], limit: int = 1 << 20
) -> list[Row]:
    """A delimited table's rows, from its header on. Empty if no line is a header.

    The delimiter is whichever yields the header. Empty rows and trailing empty cells are dropped.
    """
    lines = read_text(path, what, limit).split("\n")
    for delimiter in ",;\t| ":
        source = [f"{line.strip() if delimiter == ' ' else line}\n" for line in lines]
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, _trimmed(cells)) for cells in reader]
        except csv.Error:
            continue
        rows = [row for row in rows if row[1]]
        for start, (_, cells) in enumerate(rows):
            if is_header(cells):
                return rows[start:]
    return []


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def whole_number(text: str | None, name: str, path: Path, low: int = 0) -> int:
    """A count from a header. With a separator it would mean different things in two countries."""
    if text is None:
        raise InputError(f"{path} does not give {name}. Add it, or restore the original file.")
    digits = re.fullmatch(r"""["']?\+?([0-9]{1,18})(\.0{1,2})?["']?""", text.strip())
    if digits is None or int(digits[1]) < low:
        raise InputError(
            f"{path} gives {name} as {text[:40]!r}, but it must be a whole number of at least "
            f"{low}, in plain digits. Correct it."
        )
    return int(digits[1])


def decode(content: bytes) -> str:
    """Text with "\\n" line ends and plain spaces, however an editor saved it.

    The formats read here keep all their meaning in ASCII, so an unknown code page can only
    garble a comment.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(content) > 1 and (content[0] == 0) != (content[1] == 0):
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = _in_code_page(content)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\u2212", "-").lstrip("\ufeff").rstrip("\x1a")


def _in_code_page(content: bytes) -> str:
    """Only XML can say which one it is in."""
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", content):
        with suppress(LookupError, UnicodeError):
            return content.decode(declared[1].decode())
    return content.decode("latin-1")


class _TooLarge(Exception):
    pass


class _Bounded(io.BytesIO):
    def __init__(self, limit: int) -> None:
        super().__init__()
        self._limit = limit

    def write(self, content: Any) -> int:
        if self.tell() + len(content) > self._limit:
            raise _TooLarge
        return super().write(content)


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    """Plain, gzip, Unix compress or a zip of one file, as its first bytes say."""
    try:
        with path.open("rb") as file:
            content = _expanded(file, limit)
        if len(content) > limit:
            raise _TooLarge
    except _TooLarge:
        raise InputError(
            f"{path} holds over {limit >> 20} MiB, too much for an {what}. Check the path."
        ) from None
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"The {what} {path} cannot be read ({cause}). Check it, or download it again."
        ) from error
    return content


def _expanded(file: io.BufferedReader, limit: int) -> bytes:
    mark = file.peek(2)[:2]
    if mark == b"\x1f\x8b":
        with gzip.open(file) as inner:
            return inner.read(limit + 1)
    if mark == b"\x1f\x9d":
        out = _Bounded(limit)
        ncompress.decompress(file, out)
        return out.getvalue()
    if mark == b"PK":
        with zipfile.ZipFile(file) as archive:
            names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
            if len(names) != 1:
                raise ValueError(f"it is a zip of {len(names)} files, and must hold one")
            with archive.open(names[0]) as member:
                return member.read(limit + 1)
    return file.read(limit + 1)
