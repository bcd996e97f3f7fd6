"""The outside formats that gpupol reads and writes. This module imports nothing heavy."""

import importlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import gpupol
from gpupol import extras
from gpupol.errors import InputError, UsageError
from gpupol.io.files import archives
from gpupol.io.files.locations import Location, failures_as, is_local, locate
from gpupol.options.declaration import flag_of
from gpupol.options.reading import READING
from gpupol.options.values import PathLike

if TYPE_CHECKING:
    import xarray as xr

# Each has NAME, recognises(path) and read(path), and lists in OPTIONS any that `read` takes.
_READERS = ("store.reader", *(f"formats.nisar.{kind}" for kind in ("rslc", "gslc", "gcov", "l0b")))
# These cannot read from a URL. The one that asks least of a name comes last.
_LOCAL_READERS = (
    "formats.alos.ceos",
    "formats.biomass.reader",
    "formats.saocom",
    "formats.images.dimap",
    "formats.polsarpro.reader",
    "formats.images.multiband",
    "formats.images.channel_files",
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
_DEEPEST, _MOST_ENTRIES = 4, 1000
"""How far a folder is searched for its one product."""


_OPTIONS = {option.name: option for option in READING}


def read(path: Location, **options: Any) -> "tuple[xr.Dataset, str]":
    """The product at an existing path or URL, and the name of its format."""
    given = _checked(options)
    reader, path = _product_at(path)
    for name in given.keys() - getattr(reader, "OPTIONS", ()):
        raise UsageError(
            f"{flag_of(name)} is for {_OPTIONS[name].applies_to}, but the format of {path} is "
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
        return getattr(_product_at(location)[0], "OPTIONS", ())


def _checked(options: Mapping[str, Any]) -> dict[str, str]:
    for name in options.keys() - _OPTIONS.keys():
        raise UsageError(f"{name!r} is not a reader option. They are {', '.join(_OPTIONS)}.")
    return {name: value for name, value in options.items() if value is not None}


def _readers(path: Location) -> Iterator[ModuleType]:
    """Imported one by one, so that opening a store loads no other format's library."""
    for module in _READERS + _LOCAL_READERS * is_local(path):
        yield importlib.import_module(f"gpupol.io.{module}")


def _product_at(path: Location) -> tuple[ModuleType, Location]:
    """The one product that a path is or holds, and its reader."""
    found = _products_in(path, _DEEPEST, iter(range(_MOST_ENTRIES)))
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{path} holds {len(found)} products, such as {found[0][1]} and {found[1][1]}. "
            "Give the path of the one that you want."
        )
    from gpupol.io.formats.refusals import explained

    names = ", ".join(reader.NAME for reader in _readers(path))
    what = explained(path)
    if is_local(path):
        way_out = f"It is {what}" if what else f"It reads {names}, also in a zip or tar archive."
    else:
        way_out = f"From a URL it reads {names}. Copy any other format to a local disk."
        way_out += f" It is {what}" if what else ""
    raise InputError(f"{path} is not a product that gpupol reads. {way_out}")


def _products_in(
    path: Location, depth: int, allowance: Iterator[int]
) -> list[tuple[ModuleType, Location]]:
    if next(allowance, None) is None:
        raise InputError(
            f"The search for a product gave up at {path}. Give the product's own path."
        )
    if is_local(path) and archives.is_archive(path):
        path = archives.Member(path)
    for reader in _readers(path):
        if reader.recognises(path):
            if reader.NAME == "zarr" and isinstance(path, archives.Member):
                raise InputError(f"{path} is a zarr store in an archive. Unpack it first.")
            return [(reader, path)]
    if not is_local(path) or not depth:
        return []
    if path.suffix.lower() == ".xemt":  # SAOCOM's header, named as the product beside it is
        entries = [path.with_suffix(""), path.with_suffix(".zip")]
    else:
        entries = sorted(path.iterdir()) if path.is_dir() else []
    entries = [entry for entry in entries if _may_be_product(entry)]
    # An earlier result, or the archive that it came in, often lies beside a product.
    stores = []
    for packed in (False, True):
        some = [entry for entry in entries if archives.is_archive(entry) == packed]
        found = [one for entry in some for one in _products_in(entry, depth - 1, allowance)]
        if products := [one for one in found if one[0].NAME != "zarr"]:
            return products
        stores += found
    return stores


def _may_be_product(entry: Path) -> bool:
    """By its name, since looking inside a compressed member would unpack it."""
    from gpupol.io.files.staging import is_unfinished

    if entry.name.startswith((".", "__MACOSX")) or is_unfinished(entry):
        return False
    alone = entry.suffix.lower() in (".h5", ".hdf5", ".tif", ".tiff", ".img", ".bin", ".dat")
    return archives.is_archive(entry) or entry.is_dir() or (alone and entry.is_file())


def check_format(format: str, *, compress: bool) -> None:
    """Refuse what this output format cannot do, whatever is written to it."""
    if format != "zarr" and compress:
        raise UsageError(f"--compress is for zarr output, not {format}.")
    if format in _WRITER_PACKAGES:
        extras.require(_WRITER_PACKAGES[format], extra="formats", purpose=f"--format {format}")


def check_origin(format: str, product: "xr.Dataset | None") -> None:
    """Refuse a format that nothing made from `product` could be written in."""
    if format == "nisar":
        from gpupol.io.formats.nisar.writer import reader_of

        reader_of({} if product is None else product.attrs)


def export(
    dataset: "xr.Dataset", path: PathLike, format: str, *, overwrite: bool
) -> dict[str, Any]:
    writer = importlib.import_module(f"gpupol.io.{_WRITERS[format]}")
    return writer.export(dataset, path, overwrite)
