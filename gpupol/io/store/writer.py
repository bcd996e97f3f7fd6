"""Writing a Dataset as a gpupol store. Each task writes whole chunks that no other touches."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import xarray as xr

from gpupol.engine import Source, concluded, each_block, source_of, tiles
from gpupol.engine.findings import with_received
from gpupol.engine.graph import origin_of
from gpupol.errors import InputError, UsageError
from gpupol.io.files.locations import Location, make_folder, remove
from gpupol.io.files.staging import (
    Claim,
    check_kind,
    check_output,
    claimed,
    flush,
    input_paths,
    workspace_of,
)
from gpupol.io.store import chunks, groups, layout
from gpupol.io.store.journal import Fingerprint, Journal, fingerprint, may_keep
from gpupol.io.store.layout import ROOT
from gpupol.options.values import PathLike
from gpupol.scenes import attributes


def write_store(
    dataset: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    compress: bool = False,
    durable: bool = False,
    report: Mapping[str, Callable[[], bytes]] | None = None,
) -> dict[str, Any]:
    """Compute and store `dataset`, and return its attributes with any found on the way.

    `report` has a function that makes each of the report's files.
    """
    groups.check_storable(dataset)
    members, report = groups.split_groups(dataset), report or {}
    sources = image_sources(members[""])
    with claimed(path, overwrite=overwrite or resume, inputs=input_paths(dataset)) as claim:
        check_kind(claim.target, folder=True)
        mark = fingerprint(dataset, sources, compress)
        journal = _journal_to_resume(claim, mark, overwrite, resume)
        done = _finished(claim.target, mark, overwrite, report) if resume and not journal else None
        if done is not None:
            remove(claim.workspace)
            if durable:
                flush(claim.target)
            return done
        resumed = journal is not None
        image_tiles = [source.tile for source in sources]
        journal = journal or Journal.start(claim.workspace, image_tiles, mark, overwrite)
        with _kept_if_resumable(claim, mark, resumed), _in_background(report) as drawn:
            attrs = _write_images(journal, sources, dataset.attrs, compress)
            tile_of = {n: t for s, t in zip(sources, journal.tiles, strict=True) for n in s.dtypes}
            scalars = {n: attrs[n] for s in sources if s.summary for n in s.summary.scalars}
            files = layout.array_files(members, tile_of, scalars, compress)
            # A lazy scalar may have been computed just now, and with it what its summary found.
            attrs = attributes.plain(with_received(attrs, dataset.attrs.get("warnings")))
            files |= layout.report_group({name: file.result() for name, file in drawn.items()})
            # The root comes last: until it is there, no reader takes the folder for a store.
            files[ROOT] = layout.root_document(files, attrs, mark)
            for key, content in files.items():
                make_folder((journal.store / key).parent)
                (journal.store / key).write_bytes(content)
            check_output(path, overwrite=overwrite or journal.overwrite or resumed)
            claim.publish(journal.store, durable=durable)
    return attrs


@contextmanager
def _kept_if_resumable(claim: Claim, mark: Fingerprint | None, resumed: bool) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        with suppress(Exception):  # the first error is the one to report
            hopeless = isinstance(error, InputError | UsageError) and not resumed
            if hopeless or mark is None or not Journal.find(claim.workspace):
                remove(claim.workspace)
            else:
                error.add_note("The finished blocks are kept: run again with --resume.")
        raise


@contextmanager
def _in_background(makers: Mapping[str, Callable[[], bytes]]) -> Iterator[dict[str, Future[bytes]]]:
    pool = ThreadPoolExecutor(1, "gpupol-report")
    try:
        yield {name: pool.submit(make) for name, make in makers.items()}
    finally:
        pool.shutdown(cancel_futures=True)


def _journal_to_resume(
    claim: Claim, mark: Fingerprint | None, overwrite: bool, resume: bool
) -> Journal | None:
    journal = Journal.find(claim.workspace)
    if journal and resume:
        same = may_keep(journal.fingerprint, mark, claim.target, lambda: None, overwrite)
        return journal if same else None
    if not overwrite:
        check_not_begun(claim.target)
    return None


def check_not_begun(target: Location) -> None:
    if Journal.find(workspace_of(target)):
        raise UsageError(
            f"{target} is unfinished. Finish it with --resume, or start again with --overwrite."
        )


def _finished(
    target: Location, mark: Fingerprint | None, overwrite: bool, report_names: Iterable[str]
) -> dict[str, Any] | None:
    """The attributes of the output, if it already is the very result that was asked for."""
    if not (target / ROOT).exists():
        check_output(target, overwrite=overwrite)
        return None
    attrs = json.loads((target / ROOT).read_bytes())["attributes"]
    before = attrs.get(layout.FINGERPRINT)
    if not may_keep(before, mark, target, lambda: chunks.damaged_file(target), overwrite):
        return None
    if not all((target / layout.REPORT_GROUP / name).exists() for name in report_names):
        if overwrite:
            return None
        raise UsageError(
            f"{target} is finished, but has no report. Write it again with --overwrite, or accept "
            "it with --no-report."
        )
    return {name: value for name, value in attrs.items() if name not in layout.BOOKKEEPING}


def image_sources(dataset: xr.Dataset) -> list[Source]:
    """The images, with those that one task makes kept together."""
    together = defaultdict(list)
    for name, variable in dataset.variables.items():
        if groups.is_image(variable):
            origin = origin_of(variable.data)
            together[variable.dims, origin and origin.part].append(str(name))
    return [source_of(dataset, names) for names in together.values()]


def _write_images(
    journal: Journal, sources: list[Source], attrs: Mapping[str, Any], compress: bool
) -> dict[str, Any]:
    """Write the blocks that are not yet written, or are damaged. Gives the attributes."""
    backends: set[str] = set()
    for image, (source, tile) in enumerate(zip(sources, journal.tiles, strict=True)):
        windows = tiles(source.shape, tile)
        writer = chunks.ChunkWriter(journal, image, source.dtypes, tile, compress)
        written = journal.finished(image, windows)
        lost = set(chunks.damaged(chunk for window in written for chunk in writer.chunks(window)))
        missing = [w for w in windows if w not in written or lost.intersection(writer.chunks(w))]
        writer.make_folders(missing)
        results = each_block(source, writer, "write", windows=missing, on_backend=False)
        written |= zip(missing, results, strict=True)
        backends |= {block.backend for block in written.values()}
        attrs = concluded(attrs, source, [written[window].totals for window in windows])
        journal.check_whole(source.dtypes, len(windows))
    provenance = attrs.get("provenance")
    # A product that was only opened keeps the provenance of the run that made it.
    if backends and isinstance(provenance, dict) and "path" not in provenance:
        return {**attrs, "provenance": {**provenance, "backend": "+".join(sorted(backends))}}
    return dict(attrs)
