"""Opening and describing a product."""

from typing import Any

import xarray as xr

from gpupol.engine.datasets import GRID
from gpupol.errors import InputError
from gpupol.io import registry
from gpupol.io.files.locations import Location, failures_as, locate
from gpupol.io.files.staging import is_unfinished
from gpupol.io.formats.common import RECORDED_OPTIONS
from gpupol.options.values import PathLike
from gpupol.scenes import attributes
from gpupol.scenes.channels import ECHO_GRID, check_dataset, present_channels


def open(path: PathLike, **options: Any) -> xr.Dataset:
    """Open a product lazily, in place. docs/formats.md lists the formats and their options."""
    location = locate(path)
    with failures_as(InputError, f"{path} cannot be read (...). Check the path and permissions."):
        if is_unfinished(location):
            raise InputError(
                f"{path} is an unfinished gpupol output. Run its command again with --resume."
            )
        if not location.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        dataset, format_name = registry.read(location, **options)
    return _with_origin(dataset, location, format_name)


def _with_origin(dataset: xr.Dataset, path: Location, format_name: str) -> xr.Dataset:
    earlier: Any = dataset.attrs.get("provenance")
    earlier = earlier if isinstance(earlier, dict) else {}
    if recorded := dataset.encoding.pop(RECORDED_OPTIONS, None):
        # A writer needs the options that were in effect, whoever supplied them.
        earlier = {**earlier, "options": {**recorded, **earlier.get("options", {})}}
    dataset.attrs["provenance"] = {**earlier, "path": str(path)}
    dataset.encoding.update(source=str(path), format=format_name)
    attributes.logged(attributes.texts(dataset.attrs, "warnings"))
    return dataset


def info(dataset: xr.Dataset) -> dict[str, Any]:
    """Format, size, channels and metadata, in JSON's types. It reads no pixel."""
    check_dataset(dataset, "Describing a product")
    channels = present_channels(dataset)
    grid = ECHO_GRID if ECHO_GRID[0] in dataset.dims else GRID
    attrs = dict(dataset.attrs)
    if isinstance(attrs.get("orbit"), dict):
        attrs["orbit"] = f"{len(attrs['orbit'].get('time', []))} state vectors"
    description = {
        "format": dataset.encoding.get("format"),
        "shape": [dataset.sizes[dim] for dim in grid if dim in dataset.dims],
        "channels": channels,
        "variables": [name for name in dataset.data_vars if name not in channels],
        "bytes": dataset.nbytes,
        "warnings": attributes.texts(attrs, "warnings"),
    }
    return attributes.plain(description | {k: v for k, v in attrs.items() if k not in description})
