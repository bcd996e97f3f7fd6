"""Outputs appear whole or not at all, and never at the cost of something else.

Work goes on in a folder beside the output, under a lock, and is moved into place at the end.
"""

import json
import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gpupol.errors import ResourceError, UsageError
from gpupol.io.files.locations import (
    Location,
    contains,
    failures_as,
    is_local,
    locate,
    make_folder,
    remove,
)
from gpupol.io.files.locking import exclusive
from gpupol.options.values import PathLike

if TYPE_CHECKING:
    import xarray as xr

_UNFINISHED = ".gpupol-partial"
_MANIFEST = ".gpupol"
_ROOT = "zarr.json"
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db"}
_FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".tif", ".tiff"), "geotiff"),
    **dict.fromkeys((".h5", ".hdf5"), "nisar"),
    **dict.fromkeys((".nc", ".nc4"), "netcdf"),
}
_FLUSHES_AT_ONCE = 16
"""They wait for the disk, not a core, and a file system commits those that wait together."""


def workspace_of(target: Location) -> Location:
    return target.with_name(target.name + _UNFINISHED)


def is_unfinished(location: Location) -> bool:
    """Whether it is, or would be the result of, a run that has not finished."""
    if any(part.endswith(_UNFINISHED) for part in location.parts[-2:]):
        return True
    if not location.name or not workspace_of(location).exists():
        return False
    cut_short = not is_local(location) and location.is_dir() and not (location / _ROOT).exists()
    return cut_short or not location.exists()


def _unwritable(path: PathLike) -> AbstractContextManager[None]:
    return failures_as(
        ResourceError, f"{path} cannot be written (...). Check the space and permissions there."
    )


def check_output(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Location:
    """The output's location, if writing there would lose nothing."""
    target = locate(path)
    if not target.name or target == target.parent or target.name.endswith(_UNFINISHED):
        raise UsageError(f"{path} cannot be an output. Choose another name.")
    with _unwritable(path):
        for source in map(locate, inputs):
            if contains(target, source):
                raise UsageError(
                    f"The output {path} is, or contains, the input. Choose another path."
                )
            if contains(source, target) and any((source / n).exists() for n in (_ROOT, ".zgroup")):
                raise UsageError(
                    f"The output {path} is inside the input store. Choose another path."
                )
        if target.is_dir():
            present = {entry.name for entry in target.iterdir()}
            if not present:
                return target
            if foreign := present - _own_entries(target) - _DESKTOP_LITTER:
                raise UsageError(
                    f"{path} exists and holds {min(foreign)}, which gpupol did not write, so not "
                    "even --overwrite replaces it. Choose another path, or remove it yourself."
                )
        elif not target.exists():
            return target
        elif not target.is_file():
            raise UsageError(f"{path} is not an ordinary file or folder. Choose another path.")
    if not overwrite:
        raise UsageError(f"{path} exists. Pass --overwrite to replace it, or choose another path.")
    return target


def misleading_name(path: PathLike) -> list[str]:
    """A warning for a zarr output that is named as another format."""
    meant = _FORMAT_OF_SUFFIX.get(locate(path).suffix.lower())
    warning = f"{path} will be a zarr folder, whatever its name. For a file, add --format {meant}."
    return [warning] if meant else []


def check_writable(
    path: PathLike, *, folder: bool, overwrite: bool, inputs: Iterable[PathLike] = ()
) -> Location:
    """Before any work, try what writing will need. It leaves nothing behind."""
    target = check_output(path, overwrite=overwrite, inputs=inputs)
    with _unwritable(path):
        check_kind(target, folder=folder)
        if is_local(target) and not target.parent.is_dir():
            nearest = next(parent for parent in target.parents if parent.exists())
            tempfile.TemporaryFile(dir=nearest).close()
        else:
            with exclusive(_lock_of(target), path):
                workspace_of(target).exists()  # fails if the longer name is too long
    return target


def _lock_of(target: Location) -> Location:
    return target.with_name(f"{target.name}.gpupol-lock")


def _own_entries(folder: Location) -> set[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (folder / _MANIFEST).exists():
            return {_MANIFEST, *json.loads((folder / _MANIFEST).read_bytes())}
        names = set(json.loads((folder / _ROOT).read_bytes())["attributes"]["gpupol_contents"])
        # Another program that saves a result again copies its attributes, but not these files.
        marks = (f"{name}/{inner}.complete" for inner in ("", "azimuth/") for name in names)
        if names == {_ROOT} or any((folder / mark).exists() for mark in marks):
            return names
    return set()


@dataclass(frozen=True)
class Claim:
    """The sole right to write an output."""

    target: Location
    workspace: Location
    still_held: Callable[[], None]

    def publish(self, result: Location, *, durable: bool) -> None:
        """Put a whole result in place, and clear the workspace."""
        self.still_held()
        if is_local(self.target):
            if durable:
                flush(result)
            self._rename(result)
            if durable:  # before the old result is deleted
                _flush_names(self.target)
        else:
            self._copy(result)
        remove(self.workspace)

    def _rename(self, result: Path) -> None:
        if self.target.is_dir():
            self.target.rename(self.workspace / "previous")
        try:
            result.replace(self.target)
        finally:
            _restore_previous(self.target)

    def _copy(self, result: Location) -> None:
        """With no rename, a store is hidden by removing its root first and copying it last."""
        fs, target = self.target.fs, self.target.path
        if is_local(result):
            files = [result] if result.is_file() else [f for f in result.rglob("*") if f.is_file()]
            origin, sources, send = str(result), list(map(str, files)), fs.put
        else:
            origin, sources, send = result.path, fs.find(result.path), fs.copy
        contents = {source[len(origin) :].lstrip("/").partition("/")[0] for source in sources}
        if result.is_dir():
            # If the copy is cut short, this shows the next run that what it finds is ours.
            known = sorted(contents | _own_entries(self.target))
            (self.target / _MANIFEST).write_bytes(json.dumps(known).encode())
            remove(self.target / _ROOT)
            for entry in [entry for entry in self.target.iterdir() if entry.name != _MANIFEST]:
                remove(entry)
        root = f"{origin}/{_ROOT}"
        for stage in range(3):
            batch = [s for s in sources if s.endswith(f"/{_ROOT}") + (s == root) == stage]
            if batch:
                send(batch, [target + source[len(origin) :] for source in batch])
        if _ROOT in contents:
            remove(self.target / _MANIFEST)


def flush(output: Location) -> None:
    """Wait until all of it is on the disk. What an object store has accepted is durable already."""
    if is_local(output):
        with ThreadPoolExecutor(_FLUSHES_AT_ONCE, "gpupol") as pool:
            list(pool.map(_fsync, [*output.rglob("*"), output]))
        _flush_names(output)


def _flush_names(output: Path) -> None:
    """A name is kept in the folder above, and this run may have made several of those."""
    _fsync(output.parent)
    for folder in output.parent.parents:
        with suppress(OSError):  # it was not made by this user, or not on this file system
            _fsync(folder)


def _fsync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _restore_previous(target: Location) -> None:
    """Undo a replacement that stopped between its two renames."""
    previous = workspace_of(target) / "previous"
    if is_local(target) and not target.exists() and previous.exists():
        previous.rename(target)


@contextmanager
def claimed(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Iterator[Claim]:
    """Lock the output. What an earlier run left in the workspace is the caller's to deal with."""
    target = check_output(path, overwrite=True, inputs=inputs)
    with _unwritable(path):
        make_folder(target.parent)
        with exclusive(_lock_of(target), path) as still_held:
            _restore_previous(target)
            check_output(path, overwrite=overwrite)
            yield Claim(target, workspace_of(target), still_held)


@contextmanager
def staged_folder(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = (), durable: bool = False
) -> Iterator[Path]:
    """An empty local folder to fill, which becomes `path` if the block succeeds."""
    with _staged(path, overwrite, inputs, durable, folder=True) as staging:
        staging.mkdir()
        yield staging
        names = sorted(entry.name for entry in staging.iterdir())
        (staging / _MANIFEST).write_text(json.dumps(names), encoding="utf-8")


def staged_file(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = (), durable: bool = False
) -> AbstractContextManager[Path]:
    """A local path to write one file to, which becomes `path` if the block succeeds."""
    return _staged(path, overwrite, inputs, durable, folder=False)


def check_kind(target: Location, *, folder: bool) -> None:
    if target.is_file() if folder else target.is_dir():
        found, wanted = ("file", "folder") if folder else ("folder", "file")
        raise UsageError(
            f"{target} is a {found}, and this output is a {wanted}. Choose another path."
        )


@contextmanager
def _staged(
    path: PathLike, overwrite: bool, inputs: Iterable[PathLike], durable: bool, folder: bool
) -> Iterator[Path]:
    with claimed(path, overwrite=overwrite, inputs=inputs) as claim:
        check_kind(claim.target, folder=folder)
        remove(claim.workspace)
        scratch = claim.workspace if is_local(claim.target) else Path(tempfile.mkdtemp())
        try:
            make_folder(scratch)
            # A name of its own, so that a worker left over from another run cannot write here.
            staging = scratch / uuid.uuid4().hex
            yield staging
            check_output(path, overwrite=overwrite)
            claim.publish(staging, durable=durable)
        finally:
            with suppress(OSError):
                remove(scratch)


def input_paths(dataset: "xr.Dataset") -> set[str]:
    """What the dataset is, or was, read from."""
    from gpupol.engine.graph import block_layers

    layers = [layer for array in dataset.data_vars.values() for layer in block_layers(array.data)]
    paths = {path for layer in layers for path in layer.job.source.paths()}
    provenance = dataset.attrs.get("provenance")
    provenance = provenance if isinstance(provenance, dict) else {}
    named = [dataset.encoding.get("source"), provenance.get("path") or provenance.get("input")]
    options = provenance.get("options")
    if isinstance(options, dict) and "path" not in provenance:
        named.append(options.get("map"))
    return paths | {path for path in named if isinstance(path, str)}
