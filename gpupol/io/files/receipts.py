"""What `--resume` needs to accept a finished output that is not a zarr store.

A folder has its receipt in a hidden file. A file has it after its own last byte, where HDF5 and
TIFF readers do not look, so that it is still one file.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gpupol.errors import InputError
from gpupol.io.files import checksums
from gpupol.io.files.locations import Location

_IN_FOLDER = ".gpupol-receipt"
_LAST_BYTES = b"\ngpupol receipt\n"
_LENGTH_BYTES = 4
_READ_BYTES = 1 << 19
"""Small enough to be still in cache for the checksum."""


@dataclass(frozen=True)
class Receipt:
    fingerprint: dict[str, str] | None
    attrs: dict[str, Any]
    files: dict[str, list[int]]
    """The size and CRC-32C of each, by name. A lone file has no name."""

    def damaged_file(self, output: Location) -> Location | None:
        for name, (size, crc) in self.files.items():
            file = output / name if name else output
            if not file.is_file() or file.stat().st_size < size or _crc(file, size) != crc:
                return file
        return None


def add_receipt(output: Path, fingerprint: dict[str, str] | None, attrs: Mapping[str, Any]) -> None:
    files = {"": output}
    if output.is_dir():
        files = {file.name: file for file in output.iterdir() if not file.name.startswith(".")}
    sizes = {name: file.stat().st_size for name, file in files.items()}
    sums = {name: [size, _crc(files[name], size)] for name, size in sizes.items()}
    text = json.dumps(asdict(Receipt(fingerprint, dict(attrs), sums))).encode()
    text += checksums.checksum(text)
    with _holder(output).open("ab") as file:
        file.write(text + len(text).to_bytes(_LENGTH_BYTES, "little") + _LAST_BYTES)


def receipt_of(output: Location) -> Receipt | None:
    tail = _LENGTH_BYTES + len(_LAST_BYTES)
    with suppress(OSError, ValueError, TypeError, InputError), _holder(output).open("rb") as file:
        file.seek(-tail, os.SEEK_END)
        length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
        if file.read() == _LAST_BYTES:
            file.seek(-tail - length, os.SEEK_END)
            checksums.verify(text := file.read(length), output)
            return Receipt(**json.loads(text[: -checksums.CHECKSUM_BYTES]))
    return None


def _holder(output: Location) -> Location:
    return output / _IN_FOLDER if output.is_dir() else output


def _crc(location: Location, size: int) -> int:
    crc = 0
    with location.open("rb") as file:
        for start in range(0, size, _READ_BYTES):
            crc = checksums.crc32c(file.read(min(_READ_BYTES, size - start)), crc)
    return crc
