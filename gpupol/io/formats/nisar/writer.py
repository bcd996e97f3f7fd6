"""Writing a result back into a copy of the NISAR RSLC, GSLC or GCOV file that it came from."""

import json
import math
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from gpupol import backend
from gpupol.engine import Block, Source, Window, source_of, tiles
from gpupol.engine.datasets import totals_of
from gpupol.engine.findings import announce
from gpupol.engine.tiling import chunks_under
from gpupol.errors import InputError, UsageError
from gpupol.io.files import hdf5
from gpupol.io.files.archives import Member, on_disk
from gpupol.io.files.locations import Location, failures_as, is_local, locate
from gpupol.io.files.staging import input_paths, staged_file
from gpupol.io.formats import side_layers
from gpupol.io.formats.common import fetched_blocks, final_attrs
from gpupol.io.formats.nisar import gcov, gslc, images, rslc
from gpupol.io.formats.nisar import product as nisar
from gpupol.io.rasters import hdf5_chunks
from gpupol.io.rasters.hdf5_datasets import filters_of
from gpupol.io.rasters.no_data import fill_gaps, gaps_between
from gpupol.options.values import Pair, PathLike
from gpupol.scenes import attributes
from gpupol.scenes.attributes import original_of
from gpupol.scenes.channels import channels_of, metadata_of, present_channels

_PIXEL, _REAL = np.dtype("<c8"), np.dtype("<f4")
_GRID_ATTRS = ("start_time", "line_rate", "near_range", "range_spacing", "map_grid")
_SCALE_LINKS = "DIMENSION_LIST"
# ISCE3's attributes of an image, with {} for _real or _imag, or for nothing if it is real.
_STATISTICS = ("min{}_value", "max{}_value", "mean{}_value", "sample_stddev{}")


def export(dataset: xr.Dataset, path: PathLike, overwrite: bool) -> dict[str, Any]:
    reader = reader_of(dataset.attrs)
    source, attrs = _images(dataset, reader)
    original, band_letter = _original(source, attrs, reader)
    inputs = {*input_paths(dataset), on_disk(str(original))}
    with staged_file(path, overwrite=overwrite, inputs=inputs) as staging:
        _copy(original, staging)
        with h5py.File(staging, "r+") as file:
            _check_self_contained(file, original)
            product = nisar.product_group(file, *reader.GROUPS)
            band = nisar.band_group(product, band_letter)
            totals = _write_images(band, source)
            attrs = final_attrs(attrs, source, totals)
            _record(product, band, attrs, dataset)
            others = _other_bands(product, band) if attrs.get("corrections") else []
    return {**attrs, "warnings": [*attributes.texts(attrs, "warnings"), *announce(others)]}


def reader_of(attrs: Mapping[str, Any]) -> ModuleType:
    """The reader of the file that a result came from, which is the kind that is written."""
    for reader in (rslc, gslc, gcov):
        if original_of(attrs).get("format") == reader.NAME:
            return reader
    raise UsageError(
        "--format nisar writes a copy of the NISAR RSLC, GSLC or GCOV file that a scene came "
        "from, but this scene came from none. Write it as zarr or polsarpro."
    )


def _images(dataset: xr.Dataset, reader: ModuleType) -> tuple[Source, Mapping[str, Any]]:
    """Under the product's names for them, with the attributes."""
    if reader is gcov and all(term in dataset for term in gcov.TERMS):
        names = {name: term for term, name in gcov.TERMS.items()}
        return source_of(dataset, gcov.TERMS).select(names), metadata_of(dataset).attrs
    if reader is gcov or not present_channels(dataset):
        wanted = "a C4 matrix" if reader is gcov else "a scene's channels"
        raise UsageError(
            f"--format nisar takes {wanted}, as the {reader.NAME} file has. "
            "Write anything else as zarr."
        )
    source, metadata = channels_of(dataset, "Writing a NISAR file", None)
    return source, metadata.attrs


def _original(
    source: Source, attrs: Mapping[str, Any], reader: ModuleType
) -> tuple[Location, str | None]:
    """The file and band that the scene came from, if they are still there and on its grid."""
    opening = original_of(attrs)
    location, letter = locate(opening["input"]), opening.get("options", {}).get("nisar_band")
    with failures_as(InputError, f"{location} cannot be read (...)."):
        if not reader.recognises(location):
            raise InputError(
                f"--format nisar needs the scene's original, {location}, for everything but the "
                "pixels, and it is no longer there. Put it back, or write zarr or polsarpro."
            )
    then, earlier = _images(reader.read(location, letter), reader)
    comparisons = {
        "size": (source.shape, then.shape),
        "channels": (", ".join(source.dtypes), ", ".join(then.dtypes)),
        **{name: (attrs.get(name), earlier.get(name)) for name in _GRID_ATTRS},
    }
    for name, (ours, theirs) in comparisons.items():
        if ours != theirs:
            raise UsageError(
                f"The scene no longer matches its original, {location}: it has {name} {ours}, "
                f"not {theirs}. --format nisar needs the whole scene; write a part as zarr."
            )
    return location, letter


def _copy(original: Location, copy: Path) -> None:
    if isinstance(original, Member):
        with original.open("rb") as member, copy.open("wb") as file:
            shutil.copyfileobj(member, file)
        return
    if is_local(original):
        shutil.copyfile(original, copy)
        return
    with failures_as(InputError, f"{original} cannot be copied (...)."):
        original.fs.get_file(original.path, str(copy))


def _check_self_contained(copy: h5py.File, original: Location) -> None:
    """Writing through a link would change the file at its other end."""

    def if_external(name: bytes, link: Any) -> bytes | None:
        return name if link.type == h5py.h5l.TYPE_EXTERNAL else None

    if name := copy.id.links.visit(if_external, info=True):
        raise InputError(
            f"{original} keeps {hdf5.as_text(name)} in another file, so it cannot be copied "
            "whole. Merge the files with h5repack, or write zarr or polsarpro."
        )


def _other_bands(product: h5py.Group, band: h5py.Group) -> list[str]:
    """A warning for a second band that gpupol has not written."""
    return [
        f"Only {nisar.band_name(band)} is replaced, and {name} is copied as it was. "
        f"To correct that too, run again on the output with --nisar-band {name[-1]}."
        for name in ("frequencyA", "frequencyB")
        if name in band.parent and nisar.results_path(band.parent[name]) not in product
    ]


def _write_images(band: h5py.Group, source: Source) -> list[Any]:
    """Workers encode, and this process stores, because HDF5 allows one writer. Gives the totals."""
    made = _emptied(band, list(source.dtypes))
    first = next(iter(made.values()))
    spans, _ = rslc.usable_spans(band, source.shape)
    encoder = _Encoder(
        dtypes={name: image.dtype for name, image in made.items()},
        chunk=first.chunks and Pair(*first.chunks),
        filters=set(filters_of(first)),
        gaps=None if spans is None else gaps_between(spans, source.shape.range),
        with_moments=any(
            n.format(part) in first.attrs for n in _STATISTICS for part in ("", "_real")
        ),
    )
    tile = _in_whole_chunks(source, encoder.chunk) if encoder.chunk else source.tile
    totals, moments = [], []
    for encoded in fetched_blocks(source, encoder, tiles(source.shape, tile)):
        for name, place, content in encoded.pieces:
            if encoder.chunk:
                made[name].id.write_direct_chunk((place.top, place.left), content)
            else:
                made[name][place.slices] = content
        totals.append(encoded.totals)
        moments.append(encoded.moments)
    for name, image in made.items() if encoder.with_moments else ():
        _update_statistics(image, np.array([block[name] for block in moments]))
    return totals


def _in_whole_chunks(source: Source, chunk: Pair) -> Pair:
    """A tile of about the source's own area, so that no two tasks share a chunk."""
    down = max(source.tile.azimuth // chunk.azimuth, 1)
    return Pair(down * chunk.azimuth, -(-source.tile.area // (down * chunk.area)) * chunk.range)


def _emptied(band: h5py.Group, names: list[str]) -> dict[str, h5py.Dataset]:
    """The images made anew in single precision, since a corrected float16 pixel can overflow."""
    old = images.datasets(band, names)
    first = next(iter(old.values()))
    storage = {
        "chunks": first.chunks and tuple(map(min, first.chunks, first.shape)),
        "compression": "gzip" if first.compression else None,
        "compression_opts": hdf5_chunks.DEFLATE_LEVEL if first.compression else None,
        "shuffle": first.shuffle,
        "fletcher32": first.fletcher32,
    }
    shape, described = first.shape, {}
    dtypes = {name: _REAL if image.dtype.kind == "f" else _PIXEL for name, image in old.items()}
    del first
    # Every old image is closed and deleted first, so that the new ones reuse the space.
    while old:
        name, image = old.popitem()
        scales = [(axis, scale) for axis, dim in enumerate(image.dims) for scale in dim.values()]
        for axis, scale in scales:
            image.dims[axis].detach_scale(scale)
        kept = [key for key in image.attrs if key != _SCALE_LINKS]
        described[name] = scales, [(k, image.attrs[k], image.attrs.get_id(k).dtype) for k in kept]
        del band[name], image
    made = {}
    for name, (scales, labels) in reversed(described.items()):
        made[name] = band.create_dataset(name, shape, dtypes[name], **storage)
        for axis, scale in scales:
            made[name].dims[axis].attach_scale(scale)
        for key, value, dtype in labels:
            if key == "_FillValue" and dtype.names:
                value, dtype = value["r"] + 1j * value["i"], _PIXEL
            made[name].attrs.create(key, value, dtype=dtype)
    return made


class _Encoded(NamedTuple):
    pieces: list[tuple[str, Window, Any]]
    totals: np.ndarray | None
    moments: dict[str, list[list[float]]]


@dataclass(frozen=True)
class _Encoder:
    dtypes: dict[str, np.dtype]
    chunk: Pair | None
    filters: set[int]
    gaps: np.ndarray | None
    with_moments: bool

    def __call__(self, window: Window, block: Block) -> _Encoded:
        pieces: list[tuple[str, Window, Any]] = []
        moments = {}
        for name, dtype in self.dtypes.items():
            values = np.array(backend.current().download(block[name]), dtype, order="C")
            if self.gaps is not None:
                # NaN would spread in other programs, which expect numbers there.
                fill_gaps(self.gaps[window.top : window.bottom], window, values, 0)
            if self.with_moments:
                moments[name] = [_moments(values.real), _moments(values.imag)]
            if self.chunk is None:
                pieces.append((name, window, values))
                continue
            for (i, j), part, place in chunks_under(window, self.chunk):
                whole = np.zeros(self.chunk, dtype)
                whole[part.slices] = values[place]
                where = Window(i, i + 1, j, j + 1).scaled(self.chunk)
                pieces.append((name, where, hdf5_chunks.encoded(whole, self.filters)))
        return _Encoded(pieces, totals_of(block), moments)


def _moments(values: np.ndarray) -> list[float]:
    """Least, greatest, count, sum and sum of squares of the finite values."""
    finite = values[np.isfinite(values)].astype(float)
    extremes = finite.min(initial=np.inf), finite.max(initial=-np.inf)
    return [*extremes, finite.size, finite.sum(), np.einsum("i,i", finite, finite)]


def _update_statistics(image: h5py.Dataset, blocks: np.ndarray) -> None:
    parts = ("_real", "_imag") if image.dtype.kind == "c" else ("",)
    for part, moments in zip(parts, blocks.swapaxes(0, 1), strict=False):
        count, total, squares = moments[:, 2:].sum(axis=0)
        mean = total / max(count, 1)
        deviation = math.sqrt(max(squares - total * mean, 0) / max(count - 1, 1))
        values = moments[:, 0].min(), moments[:, 1].max(), mean, deviation
        for name, value in zip(_STATISTICS, values, strict=True):
            if name.format(part) in image.attrs:
                image.attrs[name.format(part)] = value


def _record(
    product: h5py.Group, band: h5py.Group, attrs: Mapping[str, Any], dataset: xr.Dataset
) -> None:
    """The angle where NISAR keeps it, and gpupol's attributes and maps in a group of their own."""
    degrees, field = attributes.number(attrs, "removed_angle"), nisar.rotation_path(band)
    if degrees is not None:
        earlier = hdf5.values(product, field)
        if earlier is None or earlier.dtype.kind != "f" or not np.isfinite(earlier).all():
            product.pop(field, None)
            product[field] = math.radians(degrees)
            product[field].attrs["units"] = np.bytes_("radians")
        else:
            product[field][()] = earlier + (math.radians(degrees) - earlier.mean())
    flag = f"{nisar.PARAMETERS}/faradayRotationApplied"
    if flag in product and "faraday" in attributes.texts(attrs, "corrections"):
        labels = dict(product[flag].attrs)
        del product[flag]
        product.create_dataset(flag, data=np.bytes_("True")).attrs.update(labels)

    product.pop(nisar.results_path(band), None)
    results = product.create_group(nisar.results_path(band))
    results["attributes"] = np.bytes_(json.dumps(attrs))
    side_layers.write(results, side_layers.of(dataset))
