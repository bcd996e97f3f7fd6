"""The outside formats that gpupol reads and writes. This module imports nothing heavy."""

import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import gpupol
from gpupol import extras
from gpupol.errors import InputError, UsageError
from gpupol.io.files.locations import Location, failures_as, is_local, locate
from gpupol.options.declaration import flag_of
from gpupol.options.reading import READING
from gpupol.options.values import PathLike, as_choice
from gpupol.scenes.attributes import original_of

if TYPE_CHECKING:
    import xarray as xr

# Each has NAME, recognises(path) and read(path), and lists in OPTIONS any that `read` takes.
_READERS = ("store.reader", "formats.nisar.rslc", "formats.nisar.l0b")
# These cannot read from a URL. The one that asks least of a name comes last.
_LOCAL_READERS = (
    "formats.alos.ceos",
    "formats.biomass.reader",
    "formats.polsarpro.reader",
    "formats.channel_files",
)
# Each has export(dataset, path, overwrite), which returns the attributes, as `write` does.
_WRITERS = {
    "nisar": "formats.nisar.writer",
    "polsarpro": "formats.polsarpro.writer",
    "geotiff": "formats.maps.geotiff",
    "netcdf": "formats.maps.netcdf",
}
_WRITER_PACKAGES = {"geotiff": "tifffile", "netcdf": "h5netcdf"}
FOLDER_FORMATS = ("zarr", "polsarpro")
_ARCHIVES = (".zip", ".tar", ".gz", ".tgz")
OUTPUT_FORMATS = ("zarr", *_WRITERS)


READER_OPTIONS = {option.name: option for option in READING}
flag = flag_of


def read(path: Location, **options: Any) -> "tuple[xr.Dataset, str]":
    """The product at an existing path or URL, and the name of its format."""
    given = _checked(options)
    reader = _reader_of(path)
    for name in given.keys() - getattr(reader, "OPTIONS", ()):
        raise UsageError(
            f"{flag(name)} is for {READER_OPTIONS[name].applies_to}, but the format of {path} is "
            f"{reader.NAME}. Leave it out."
        )
    dataset = reader.read(path, **given)
    if reader.NAME != "zarr":
        opening = {"operation": "open", "format": reader.NAME, "options": given, "input": str(path)}
        dataset.attrs["provenance"] = {"version": gpupol.__version__, **opening}
    return dataset, reader.NAME


def options_of(path: PathLike) -> tuple[str, ...]:
    """The reader options that apply to the product at `path`."""
    location = locate(path)
    with failures_as(InputError, f"{path} cannot be read (...). Check the path and permissions."):
        if not location.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        return getattr(_reader_of(location), "OPTIONS", ())


def _checked(options: Mapping[str, Any]) -> dict[str, str]:
    for name in options.keys() - READER_OPTIONS.keys():
        raise UsageError(f"{name!r} is not a reader option. They are {', '.join(READER_OPTIONS)}.")
    return {name: value for name, value in options.items() if value is not None}


def _reader_of(path: Location) -> ModuleType:
    names = []
    for module in _READERS + _LOCAL_READERS * is_local(path):
        reader = importlib.import_module(f"gpupol.io.{module}")
        if reader.recognises(path):
            return reader
        names.append(reader.NAME)
    if path.suffix.lower() in _ARCHIVES:
        way_out = "Unpack it first."
    elif is_local(path):
        way_out = f"It reads {', '.join(names)}."
    else:
        way_out = f"From a URL it reads {', '.join(names)}. Copy any other format to a local disk."
    raise InputError(f"{path} is not a product that gpupol reads. {way_out}")


def check_format(format: str, *, compress: bool) -> None:
    """Refuse what this output format cannot do, whatever is written to it."""
    if as_choice(format, OUTPUT_FORMATS, "--format") != "zarr" and compress:
        raise UsageError(f"--compress is for zarr output, not {format}.")
    if format in _WRITER_PACKAGES:
        extras.require(_WRITER_PACKAGES[format], extra="formats", purpose=f"--format {format}")


def check_origin(format: str, product: "xr.Dataset | None") -> None:
    """Refuse a format that nothing made from `product` could be written in."""
    if format != "nisar":
        return
    from gpupol.io.formats.nisar import rslc

    if product is None or original_of(product.attrs).get("format") != rslc.NAME:
        raise UsageError(
            "--format nisar writes a copy of the NISAR RSLC file that the scene came from, but "
            "this result would come from none. Write it as zarr or polsarpro."
        )


def export(
    dataset: "xr.Dataset", path: PathLike, format: str, *, overwrite: bool
) -> dict[str, Any]:
    writer = importlib.import_module(f"gpupol.io.{_WRITERS[format]}")
    return writer.export(dataset, path, overwrite)
