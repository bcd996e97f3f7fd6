"""What `--resume` needs to accept a finished output that is not a zarr store.

A folder has its receipt in a hidden file inside it, and a file in one beside it. It cannot follow
the file's last byte: HDF5 takes that space for the next dataset, without clearing it.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gpupol.errors import InputError
from gpupol.io.files import checksums
from gpupol.io.files.locations import Location

_IN_FOLDER = ".gpupol-receipt"
_READ_BYTES = 1 << 19
"""Small enough to be still in cache for the checksum."""


@dataclass(frozen=True)
class Receipt:
    fingerprint: dict[str, str] | None
    attrs: dict[str, Any]
    files: dict[str, list[int]]
    """The size and CRC-32C of each, by name. A lone file has no name."""

    @classmethod
    def of(
        cls, output: Path, fingerprint: dict[str, str] | None, attrs: Mapping[str, Any]
    ) -> "Receipt":
        files = {"": output}
        if output.is_dir():
            files = {file.name: file for file in output.iterdir() if not file.name.startswith(".")}
        return cls(fingerprint, dict(attrs), {name: _sum(file) for name, file in files.items()})

    def save(self, output: Location) -> Location:
        text, holder = json.dumps(asdict(self)).encode(), _holder(output)
        holder.write_bytes(text + checksums.checksum(text))
        return holder

    def damaged_file(self, output: Location) -> Location | None:
        for name, expected in self.files.items():
            file = output / name if name else output
            if not file.is_file() or _sum(file) != expected:
                return file
        return None


def receipt_of(output: Location) -> Receipt | None:
    with suppress(OSError, ValueError, TypeError, InputError):
        if output.exists():
            checksums.verify(text := _holder(output).read_bytes(), output)
            return Receipt(**json.loads(text[: -checksums.CHECKSUM_BYTES]))
    return None


def _holder(output: Location) -> Location:
    return output / _IN_FOLDER if output.is_dir() else output.with_name(f".{output.name}.gpupol")


def _sum(location: Location) -> list[int]:
    size = crc = 0
    with location.open("rb") as file:
        while piece := file.read(_READ_BYTES):
            size, crc = size + len(piece), checksums.crc32c(piece, crc)
    return [size, crc]
