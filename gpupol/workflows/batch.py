"""`batch`: `process` on many scenes, with one start-up and one summary."""

import difflib
import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

import gpupol
from gpupol import runtime
from gpupol.coordinates.crops import check_crop
from gpupol.engine import cluster
from gpupol.engine.stamps import Stamp
from gpupol.errors import GpupolError, ResourceError, UsageError, explained
from gpupol.io import products, registry
from gpupol.io.files.locations import Location, failures_as, locate
from gpupol.io.files.staging import check_output, flush, input_paths, staged_file
from gpupol.io.store.chunks import damaged_file
from gpupol.options.declaration import File, takes
from gpupol.options.reading import CROP, READING
from gpupol.options.values import PathLike
from gpupol.options.workflows import BATCH, PROCESS
from gpupol.report.tables import as_csv
from gpupol.scenes.attributes import plain
from gpupol.workflows.process import check_together, process
from gpupol.writing import write

Row = dict[str, Any]
_OPTIONS = {option.name: option for option in (*PROCESS, *READING, *CROP)}
_RESULTS = (
    "angle_deg",
    "map_mean_deg",
    "map_std_deg",
    "angle_systematic_deg",
    "multiple_from",
    "vertical_tec_mean",
)
_RECORD, _TABLE = "summary.json", "summary.csv"
_SUFFIXES = {".zarr", ".h5", ".hdf5", ".zip", ".tar", ".gz", ".tgz", ".dim", ".tif", ".tiff"}


@takes(BATCH)
def batch(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    compress: bool = False,
    durable: bool = False,
    report: bool = True,
    **options: Any,
) -> list[Row]:
    """Run `process` on each product, and write a store for each into one folder.

    A scene that fails does not stop the others. With a dask client, each worker takes whole scenes.
    The folder also gets the returned table, as `summary.csv` and `summary.json`.

    Parameters
    ----------
    inputs : iterable of paths
        The products. Each store is named after its product, so the names must differ.
    output : path
        The folder.
    **options
        Any keyword of `gpupol.process` or `gpupol.open`. It applies to every scene.

    Returns
    -------
    list of dict
        For each input, in order: `input`, `output`, `status` ("done", "kept" from an earlier run,
        or "failed"), `warnings`, and either the main results or `error` and `exit_code`.

    Raises
    ------
    UsageError
        If the options are wrong whatever the scene, or the folder holds an earlier batch and
        neither `resume` nor `overwrite` is set.

    Examples
    --------
    >>> import gpupol
    >>> _ = gpupol.write(gpupol.simulate_scene(shape=64), "first.zarr")
    >>> [row["status"] for row in gpupol.batch(["first.zarr", "absent.h5"], "out", report=False)]
    ['done', 'failed']
    """
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    folder, options = locate(output), _checked(options)
    writing = dict(
        overwrite=overwrite, resume=resume, compress=compress, durable=durable, report=report
    )
    earlier = _earlier_rows(folder, paths, may_exist=overwrite or resume)
    jobs = [
        _Job(path, target, options, writing, earlier.get(_name(target)) if resume else None)
        for path, target in _targets(paths, folder).items()
    ]
    rows = dict(earlier)
    progress = runtime.settings().progress or (lambda label, done, total: None)
    progress("batch", 0, len(jobs))
    for done, row in enumerate(_finished(jobs), 1):
        rows[_name(row["output"])] = row
        _write_summary(folder, list(rows.values()))
        progress("batch", done, len(jobs))
    return [rows[_name(job.target)] for job in jobs]


def _name(store: str) -> str:
    """What a row is known by, even after the folder has been moved."""
    return PurePosixPath(store).name


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    for name in options.keys() - _OPTIONS.keys():
        close = difflib.get_close_matches(name, _OPTIONS, 1, 0)[0]
        raise UsageError(f"{name!r} is no option of process or open. Did you mean {close!r}?")
    checked = {name: _OPTIONS[name].checked(value) for name, value in options.items()}
    given = {name: value for name, value in checked.items() if value is not None}
    check_together(given)
    check_crop(given.get("lines"), given.get("samples"), given.get("bbox"))
    return given


def _targets(paths: Sequence[PathLike], folder: Location) -> dict[str, str]:
    """The store of each input. An input that is named twice is processed once."""
    if not paths:
        raise UsageError("A batch needs at least one input.")
    targets = {}
    for location in map(locate, paths):
        name = PurePosixPath(location.name)
        while name.suffix.lower() in _SUFFIXES:
            name = name.with_suffix("")
        targets[str(location)] = str(folder / f"{name}.zarr")
    target, count = Counter(targets.values()).most_common(1)[0]
    if count > 1:
        rivals = " and ".join(path for path in targets if targets[path] == target)
        raise UsageError(
            f"{rivals} would share the output {target}. Rename one, or use a batch for each."
        )
    for path in targets.keys() & targets.values():
        raise UsageError(f"{path} is both an input and an output. Choose another folder.")
    return targets


def _earlier_rows(
    folder: Location, paths: Sequence[PathLike], *, may_exist: bool
) -> dict[str, Row]:
    check_output(folder / _RECORD, overwrite=True, inputs=paths)
    with failures_as(ResourceError, f"{folder} cannot be read (...). Check its permissions."):
        if folder.is_file():
            raise UsageError(f"{folder} is a file, and a batch needs a folder. Choose another.")
        present = [name for name in (_RECORD, _TABLE) if (folder / name).exists()]
        if not present:
            return {}
        try:
            rows = json.loads((folder / _RECORD).read_bytes())["gpupol_batch"]
            earlier = {_name(row["output"]): row for row in rows}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise UsageError(
                f"{folder} holds a {present[0]} that is not a batch's, so it is not replaced. "
                "Choose another folder, or move that file."
            ) from None
    if not may_exist:
        raise UsageError(f"{folder} holds an earlier batch. Pass --resume or --overwrite.")
    return earlier


@dataclass(frozen=True)
class _Job:
    path: str
    target: str
    options: Mapping[str, Any]
    writing: Mapping[str, Any]
    earlier: Row | None

    def run(self, **settings: Any) -> Row:
        started = time.monotonic()
        try:
            with runtime.override(**settings):
                return self._kept() or self._row("done", started, **self._processed())
        except Exception as error:  # whatever one scene does, the others go on
            return self.failed(error, started)

    def failed(self, error: Exception, started: float | None = None) -> Row:
        message, code = explained(error)
        return self._row("failed", started, warnings=[], error=message, exit_code=code)

    def _row(self, status: str, started: float | None, **fields: Any) -> Row:
        seconds = started and round(time.monotonic() - started, 3)
        names = {"input": self.path, "output": self.target}
        return plain({**names, "status": status, "seconds": seconds, **fields})

    def _kept(self) -> Row | None:
        """The earlier row, if the input, the options and the store are all as they were then."""
        if self.earlier and "files" in self.earlier:
            with suppress(GpupolError):
                same = self.earlier.get("digest") == self._digest(self.earlier["files"])
                if same and damaged_file(store := locate(self.target)) is None:
                    if self.writing["durable"]:
                        flush(store)
                    return {**self.earlier, "status": "kept"}
        return None

    def _processed(self) -> Row:
        may_exist = self.writing["overwrite"] or self.writing["resume"]
        check_output(self.target, overwrite=may_exist, inputs=[self.path])
        # Of mixed formats, each product takes the reader options that are for it.
        opening = {*registry.options_of(self.path), *(option.name for option in CROP)}
        scene = products.open(self.path, **self._given(opening))
        result = process(scene, **self._given({option.name for option in PROCESS}))
        attrs = write(result, self.target, **self.writing)
        files = sorted({self.path, *input_paths(result), *self._option_files()})
        results = {name: attrs.get(name) for name in (*_RESULTS, "warnings")}
        return {**results, "files": files, "digest": self._digest(files)}

    def _given(self, names: set[str]) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name in names}

    def _option_files(self) -> Iterator[str]:
        for name, value in self.options.items():
            if isinstance(_OPTIONS[name].kind, File):
                values = value if isinstance(value, list | tuple) else [value]
                yield from (str(locate(v)) for v in values if isinstance(v, str | os.PathLike))

    def _digest(self, files: Sequence[str]) -> str:
        written = {name: self.writing[name] for name in ("compress", "report")}
        state = gpupol.__version__, self.options, written, Stamp.of([*files, self.target]).digests
        return hashlib.sha256(json.dumps(plain(state), sort_keys=True).encode()).hexdigest()[:16]


def _finished(jobs: Sequence[_Job]) -> Iterator[Row]:
    """Each scene's row, as it ends."""
    client = cluster.active_client()
    if client is None:
        yield from (job.run() for job in jobs)
        return
    given = runtime.settings()
    settings = {"backend": given.backend, "threads": given.threads, "memory": given.memory}
    client.wait_for_workers(1, timeout=cluster.FIRST_WORKER_SECONDS)
    # A scene whose worker is lost starts again on another, from what was already written.
    futures = {client.submit(job.run, pure=False, **settings): job for job in jobs}
    try:
        for future in cluster.completed(client, list(futures)):
            if future.status == "finished":
                yield future.result()
            else:
                lost = ResourceError("Its workers kept dying, most likely for lack of memory.")
                yield futures[future].failed(lost)
    finally:
        for future in futures:
            future.release()


def _write_summary(folder: Location, rows: Sequence[Row]) -> None:
    shown = [{**row, "warnings": " ".join(row.get("warnings") or ())} for row in rows]
    names = ("input", "output", "status", *_RESULTS, "seconds", "warnings", "error")
    columns = {name: [row.get(name) for row in shown] for name in names}
    table = xr.Dataset(
        {name: ("scene", np.array(cells, object)) for name, cells in columns.items()}
    )
    record = json.dumps({"gpupol_batch": rows}, indent=1).encode()
    for name, content in (_RECORD, record), (_TABLE, as_csv(table)):
        with staged_file(folder / name, overwrite=True) as file:
            file.write_bytes(content)
