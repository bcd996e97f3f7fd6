"""Writing a Dataset as a gpupol store. Each task writes whole chunks that no other touches."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np
import xarray as xr

from gpupol import backend
from gpupol.engine import Block, Source, Window, concluded, each_block, source_of, tiles
from gpupol.engine.datasets import GRID, origin_of, totals_of
from gpupol.errors import InputError, UsageError
from gpupol.io.files.locations import Location, is_local, make_folder, remove
from gpupol.io.files.staging import (
    Claim,
    check_kind,
    check_output,
    claimed,
    input_paths,
    workspace_of,
)
from gpupol.io.store import layout
from gpupol.io.store import layout as zarr_metadata
from gpupol.io.store.journal import Fingerprint, Journal, Written, check_unchanged, fingerprint
from gpupol.io.store.layout import ROOT, ZSTD_LEVEL, fill_value
from gpupol.options.values import Pair, PathLike
from gpupol.scenes import attributes
from gpupol.scenes.channels import ECHO_GRID, metadata_of, pixel_coords, present_channels


def write_store(
    dataset: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    compress: bool = False,
    report_files: Mapping[str, bytes] | None = None,
) -> dict[str, Any]:
    """Compute and store `dataset`, and return its attributes with any found on the way."""
    if present_channels(dataset) and set(GRID) <= set(dataset.dims):
        dataset = _rebased(dataset)
    groups = layout.split_groups(dataset)
    sources = _image_sources(groups[""])
    with claimed(path, overwrite=overwrite or resume, inputs=input_paths(dataset)) as claim:
        check_kind(claim.target, folder=True)
        mark = fingerprint(dataset, sources, compress)
        journal = _journal_to_resume(claim, mark, overwrite, resume)
        if resume and not journal:
            done = _finished_attrs(claim.target, mark, overwrite, report_files or ())
            if done:
                remove(claim.workspace)
                return done
        resumed = journal is not None
        journal = journal or Journal.start(
            claim.workspace, [s.tile for s in sources], mark, overwrite
        )
        try:
            attrs, found = _write_images(journal, sources, dataset.attrs, compress)
            image_tiles = {
                n: t for s, t in zip(sources, journal.tiles, strict=True) for n in s.dtypes
            }
            files = zarr_metadata.array_files(groups, image_tiles, found, compress)
            files |= zarr_metadata.report_group(report_files) if report_files else {}
            # The root comes last: until it is there, no reader takes the folder for a store.
            files[ROOT] = zarr_metadata.root_document(files, attrs, mark)
            for key, content in files.items():
                make_folder((journal.store / key).parent)
                (journal.store / key).write_bytes(content)
            check_output(path, overwrite=overwrite or journal.overwrite or resumed)
            claim.publish(journal.store)
        except BaseException as error:
            with suppress(Exception):  # the first error is the one to report
                hopeless = isinstance(error, InputError | UsageError) and not resumed
                if hopeless or mark is None or not Journal.find(claim.workspace):
                    remove(claim.workspace)
                else:
                    error.add_note("The finished blocks are kept: run again with --resume.")
            raise
    return attrs


def _journal_to_resume(
    claim: Claim, mark: Fingerprint | None, overwrite: bool, resume: bool
) -> Journal | None:
    journal = Journal.find(claim.workspace)
    if journal and overwrite and (mark is None or journal.fingerprint != mark):
        return None
    if journal and resume:
        check_unchanged(journal.fingerprint, mark, claim.target)
        return journal
    if not overwrite:
        check_not_begun(claim.target)
    return None


def check_not_begun(target: Location) -> None:
    if Journal.find(workspace_of(target)):
        raise UsageError(
            f"{target} is unfinished. Finish it with --resume, or start again with --overwrite."
        )


def _finished_attrs(
    target: Location, mark: Fingerprint | None, overwrite: bool, report_names: Iterable[str]
) -> dict[str, Any] | None:
    """The attributes of the output, if it already is the very result that was asked for."""
    if not (target / ROOT).exists():
        check_output(target, overwrite=overwrite)
        return None
    attrs = json.loads((target / ROOT).read_bytes())["attributes"]
    if overwrite and (mark is None or attrs.get(layout.FINGERPRINT) != mark):
        return None
    check_unchanged(attrs.get(layout.FINGERPRINT), mark, target)
    if not all((target / layout.REPORT_GROUP / name).exists() for name in report_names):
        if overwrite:
            return None
        raise UsageError(
            f"{target} is finished, but has no report. Write it again with --overwrite, or accept "
            "it with --no-report."
        )
    return {name: value for name, value in attrs.items() if name not in layout.BOOKKEEPING}


def _rebased(scene: xr.Dataset) -> xr.Dataset:
    """A scene that the user sliced, with metadata and coordinates that start at its corner."""
    coords = {}
    for dim, fresh in pixel_coords([scene.sizes[dim] for dim in GRID]).items():
        if dim not in scene.coords or scene[dim].attrs.get("units") != "pixel":
            continue
        coords[dim], old = fresh, scene[dim].values
        step = old[1] - old[0] if old.size > 1 else 1
        for name in (name for name in map(str, scene.coords) if name.endswith(f"_{dim}")):
            coords[name] = (name, (scene[name].values - old[0]) / step, scene[name].attrs)
    rebased = scene.assign_coords(coords)
    rebased.attrs = metadata_of(scene).attrs
    return rebased


def _image_sources(root: xr.Dataset) -> list[Source]:
    """The images, with those that one task makes kept together."""
    together = defaultdict(list)
    for name, variable in root.variables.items():
        if variable.dtype.kind not in "biufc" or "/" in str(name) or str(name).startswith("."):
            raise UsageError(
                f"{name!r} cannot be stored: it must be numeric, and its name must not have a / "
                "or begin with a dot. Drop or rename it."
            )
        on_grid = variable.dims in (GRID, ECHO_GRID) or variable.chunks is not None
        if variable.ndim == 2 and variable.size and on_grid:
            origin = origin_of(variable.data)
            together[variable.dims, origin and origin.name].append(str(name))
    return [source_of(root, names) for names in together.values()]


def _write_images(
    journal: Journal, sources: list[Source], attrs: Mapping[str, Any], compress: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Write the blocks that the journal lacks. Gives the attributes, and the summaries in them."""
    found: dict[str, Any] = {}
    backends: set[str] = set()
    for image, (source, tile) in enumerate(zip(sources, journal.tiles, strict=True)):
        windows = tiles(source.shape, tile)
        written = journal.finished(image, windows)
        missing = [window for window in windows if window not in written]
        writer = _ChunkWriter(journal, image, source.dtypes, tile, compress)
        writer.make_folders(missing)
        results = each_block(source, writer, "write", windows=missing, on_backend=False)
        written |= zip(missing, results, strict=True)
        backends |= {block.backend for block in written.values()}
        attrs = concluded(attrs, source, [written[window].totals for window in windows])
        found |= {name: attrs[name] for name in source.summary.scalars} if source.summary else {}
    merged = attributes.plain(attrs)
    provenance = merged.get("provenance")
    # A product that was only opened keeps the provenance of the run that made it.
    if backends and isinstance(provenance, dict) and "path" not in provenance:
        provenance["backend"] = "+".join(sorted(backends))
    return merged, found


@dataclass(frozen=True)
class _ChunkWriter:
    journal: Journal
    image: int
    dtypes: Mapping[str, np.dtype]
    tile: Pair
    compress: bool

    def _chunk(self, name: str, window: Window) -> Location:
        row, col = window.top // self.tile.azimuth, window.left // self.tile.range
        return self.journal.store / f"{name}/c/{row}/{col}"

    def make_folders(self, windows: list[Window]) -> None:
        """Done beforehand, so that a task which outlives its run cannot bring them back."""
        for window in {window.top: window for window in windows}.values():
            for name in self.dtypes:
                make_folder(self._chunk(name, window).parent)

    def __call__(self, window: Window, block: Block) -> Written:
        chosen = backend.current()
        for name, dtype in self.dtypes.items():
            values, stored = chosen.download(block[name]), dtype.newbyteorder("<")
            if values.shape != self.tile:
                rows, cols = values.shape
                padded = chosen.host_empty(self.tile, stored)
                padded[rows:] = padded[:, cols:] = fill_value(dtype)
                padded[:rows, :cols] = values
                values = padded
            content = np.ascontiguousarray(values, stored).reshape(-1).view(np.uint8).data
            encoded = numcodecs.Zstd(ZSTD_LEVEL).encode(content) if self.compress else content
            _put(self._chunk(name, window), encoded, self.compress)
        written = Written(totals_of(block), chosen.name)
        self.journal.record(self.image, window, written)
        return written


def _put(chunk: Location, content: Any, compressed: bool) -> None:
    if not is_local(chunk):
        chunk.fs.pipe_file(chunk.path, bytes(content))
        return
    # Not emptied first: a task that a cluster runs twice must never undo its twin's work.
    descriptor, left = os.open(chunk, os.O_WRONLY | os.O_CREAT, 0o666), memoryview(content)
    try:
        while left:
            left = left[os.write(descriptor, left) :]
        if compressed:  # only then can an earlier copy have been longer
            os.ftruncate(descriptor, len(content))
    finally:
        os.close(descriptor)
