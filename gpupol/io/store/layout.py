"""The names and metadata files of a gpupol store."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from gpupol.io.store.groups import stored_variables
from gpupol.options.values import Pair
from gpupol.scenes import attributes

FORMAT = "gpupol_format"
FORMAT_VERSION = 1
CONTENTS = "gpupol_contents"
"""Root attribute: the entries that gpupol put in the folder, and so may replace."""
FINGERPRINT = "gpupol_fingerprint"
"""Root attribute: digests of the input and options, which `--resume` compares."""
BOOKKEEPING = (FORMAT, CONTENTS, FINGERPRINT)
ALL_CHUNKS_WRITTEN = ".complete"
"""A file in an array's folder. Zarr reads a lost chunk as no data; with this, it is an error."""
REPORT_GROUP = "report"
"""Pictures and pages live in an empty group, because zarr warns of stray files in a used one."""


ROOT = "zarr.json"
ZSTD_LEVEL = 1


def fill_value(dtype: np.dtype) -> Any:
    return {"c": complex(np.nan, np.nan), "f": np.nan}.get(dtype.kind, dtype.type(0))


def array_files(
    groups: Mapping[str, xr.Dataset],
    image_tiles: Mapping[str, Pair],
    scalars: Mapping[str, Any],
    compress: bool,
) -> dict[str, bytes]:
    """Every array's metadata, and the values of those that are not images."""
    files: dict[str, Any] = {}
    marks = {}
    root = zarr.create_group(MemoryStore(files), zarr_format=3)
    for group_name, members in groups.items():
        group = root.create_group(group_name) if group_name else root
        for name, variable in stored_variables(members, groups[""].attrs).items():
            is_text = variable.dtype.kind in "OUT"
            tile = None if group_name else image_tiles.get(str(name))
            array = group.create_array(
                str(name),
                shape=variable.shape,
                dtype=str if is_text else variable.dtype.newbyteorder("<"),
                chunks=tuple(tile or (max(length, 1) for length in variable.shape)),
                fill_value="" if is_text else fill_value(variable.dtype),
                compressors=[*[ZstdCodec(level=ZSTD_LEVEL)] * compress, Crc32cCodec()],
                dimension_names=list(map(str, variable.dims)),
                attributes=attributes.plain({"units": "1", **variable.attrs}),
                config={"write_empty_chunks": True},
            )
            if tile is None:
                known = name in scalars and not variable.ndim
                array[...] = scalars[str(name)] if known else variable.to_numpy()
            marks[f"{array.path}/{ALL_CHUNKS_WRITTEN}"] = b""
    return marks | {key: buffer.to_bytes() for key, buffer in files.items() if key != ROOT}


def report_group(report_files: Mapping[str, bytes]) -> dict[str, bytes]:
    if not report_files:
        return {}
    group = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {}}).encode()
    files = {ROOT: group, **report_files}
    return {f"{REPORT_GROUP}/{name}": content for name, content in files.items()}


def root_document(files: Mapping[str, bytes], attrs: Mapping[str, Any], mark: object) -> bytes:
    """With consolidated metadata, which xarray expects and zarr only writes with a warning."""
    suffix = f"/{ROOT}"
    nodes = {k.removesuffix(suffix): json.loads(v) for k, v in files.items() if k.endswith(suffix)}
    own = {
        FORMAT: FORMAT_VERSION,
        CONTENTS: sorted({ROOT, *(key.partition("/")[0] for key in files)}),
        FINGERPRINT: mark,
    }
    if isinstance(provenance := attrs.get("provenance"), dict):
        own["provenance"] = {key: value for key, value in provenance.items() if key != "path"}
    document = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {**attrs, **own},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }
    return json.dumps(document, indent=1).encode()
