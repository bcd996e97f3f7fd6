"""What a store lacks: arrays of ours, or chunks of only some of another tool's channels."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import zarr
from zarr.codecs import BytesCodec, Crc32cCodec, ShardingCodec

from gpupol.engine.stamps import Listing
from gpupol.io.files.checksums import CHECKSUM_BYTES
from gpupol.io.files.locations import Location, is_local
from gpupol.io.store.layout import ALL_CHUNKS_WRITTEN, ROOT
from gpupol.ops.common import ceil_div
from gpupol.scenes.channels import CHANNELS

_MATRIX_TERM = re.compile(r"[CTY]\d\d")
_CHUNK_KEY = re.compile(r"(c[./])?\d+[./]\d+")
_INDEX_ENTRY = np.dtype([("offset", "<u8"), ("size", "<u8")])
_NOT_IN_SHARD = np.uint64(2**64 - 1)


def absent_arrays(path: Location, held: set[str]) -> list[str]:
    """Only a warning, since the user may have deleted them to save space."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        nodes = json.loads((path / ROOT).read_bytes())["consolidated_metadata"]["metadata"]
        if lost := {name for name, node in nodes.items() if node["node_type"] == "array"} - held:
            return [
                f"{path} lacks {len(lost)} of the arrays that it was written with, such as "
                f"{min(lost)}. Unless you removed them, copy the store again."
            ]
    return []


def absent_chunks(
    path: Location, arrays: Mapping[str, zarr.Array], files: Mapping[str, Listing]
) -> list[str]:
    """Zarr leaves out a chunk that is all fill value. Where there is no data, all channels do."""
    present, absent, grids = set(), {}, set()
    for name in (name for name in files if name in CHANNELS or _MATRIX_TERM.fullmatch(name)):
        array = arrays[name]
        sizes = {file.rpartition(f"/{array.path}/")[2]: size for file, size, _ in files[name]}
        if ALL_CHUNKS_WRITTEN in sizes:  # reading a lost one is an error
            return []
        sizes = {key: size for key, size in sizes.items() if _CHUNK_KEY.fullmatch(key)}
        piece, held = _held(path / array.path, array, sizes)
        grids.add((piece, array.shards))
        present.add(frozenset((key, flags) for key, flags in held.items() if any(flags)))
        count = sum(flags.count(1) for flags in held.values())
        absent[name] = max(_count(array.shape, piece) - count, 0)
    if not any(absent.values()) or len(grids) == len(present) == 1:
        return []
    counts = ", ".join(f"{count} from {name}" for name, count in absent.items() if count)
    return [
        f"{path} has chunks that are absent from only some channels ({counts}). They are read as "
        "the fill value, usually zero, which biases the angle. If the store was copied or written "
        "only in part, make it again."
    ]


def _count(shape: tuple[int, ...], piece: tuple[int, ...]) -> int:
    return math.prod(ceil_div(length, step) for length, step in zip(shape, piece, strict=True))


def _held(
    folder: Location, array: zarr.Array, sizes: Mapping[str, int]
) -> tuple[tuple[int, ...], dict[str, bytes]]:
    """The shape of a chunk, and for each file a flag for each chunk that it could hold."""
    codec = next(iter(getattr(array.metadata, "codecs", ())), None)
    if not (array.shards and isinstance(codec, ShardingCodec) and _has_plain_index(codec)):
        return array.shards or array.chunks, dict.fromkeys(sizes, b"\1")
    length = _count(array.shards, array.chunks) * _INDEX_ENTRY.itemsize
    stored = length + CHECKSUM_BYTES * (len(codec.index_codecs) - 1)
    at_end = getattr(codec.index_location, "value", codec.index_location) == "end"
    # A shard too short for its index is refused when it is read.
    starts = {key: (size - stored) * at_end for key, size in sizes.items() if size >= stored}
    return array.chunks, {
        key: (np.frombuffer(index, _INDEX_ENTRY)["offset"] != _NOT_IN_SHARD).tobytes()
        for key, index in zip(starts, _ranges(folder, starts, length), strict=True)
    }


def _has_plain_index(codec: ShardingCodec) -> bool:
    first, *others = codec.index_codecs
    return isinstance(first, BytesCodec) and all(isinstance(c, Crc32cCodec) for c in others)


def _ranges(folder: Location, starts: Mapping[str, int], length: int) -> Iterator[bytes]:
    if not is_local(folder):
        paths, firsts = [(folder / key).path for key in starts], list(starts.values())
        ends = [first + length for first in firsts]
        yield from folder.fs.cat_ranges(paths, firsts, ends, on_error="raise") if paths else ()
        return
    for key, start in starts.items():
        with (folder / key).open("rb") as file:
            file.seek(start)
            yield file.read(length)
