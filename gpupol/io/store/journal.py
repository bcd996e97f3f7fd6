"""The record of a store being written, from which `--resume` finishes it."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import gpupol
from gpupol.engine import Source, Window
from gpupol.engine.foreign import FromDask
from gpupol.engine.sources import InMemory
from gpupol.engine.stamps import Stamp, listing
from gpupol.errors import InputError, ResourceError, UsageError
from gpupol.io.files import checksums
from gpupol.io.files.locations import Location, locate, make_folder, remove
from gpupol.options.values import Pair
from gpupol.scenes import attributes

Fingerprint = dict[str, str]
_CHANGES = {
    "version": "gpupol's version has changed",
    "options": "the options have changed",
    "input": "the input has changed",
    "values": "what was measured has changed, perhaps with --backend, --threads or --memory",
}


def fingerprint(
    dataset: xr.Dataset, sources: Sequence[Source], encoding: bool | str
) -> Fingerprint | None:
    """Digests of all that decides the output. None if the pixels do not come from files.

    `encoding` is the format, or for zarr whether it is compressed.
    """
    if any(isinstance(part, InMemory | FromDask) for source in sources for part in source.walk()):
        return None
    attrs = attributes.plain(dataset.attrs)
    steps = list(_steps(attrs.get("provenance")))
    # Results and warnings follow from the rest, and their last digits may vary.
    derived = {"provenance", "warnings", *(steps[0].get("results") or () if steps else ())}
    parts_of_chain = [part for source in sources for part in source.walk()]
    images = {name for source in sources for name in source.dtypes}
    small = [v for n, v in dataset.variables.items() if n not in images and v.chunks is None]
    parts = {
        "version": gpupol.__version__,
        "options": [
            encoding,
            [(step.get("operation"), step.get("options")) for step in steps],
            [(source.shape, list(map(str, source.dtypes.items()))) for source in sources],
            [part.selections for part in parts_of_chain if part.selections],
            attributes.plain([part.recipe for part in parts_of_chain if part.recipe]),
        ],
        "input": [
            *sorted({part.stamp.digests for part in parts_of_chain if part.stamp}),
            *Stamp.of(_ionex_files(parts_of_chain)).digests,
        ],
        "values": [
            {name: value for name, value in attrs.items() if name not in derived},
            [_digest(variable.to_numpy()) for variable in small],
            attributes.plain({name: (v.dims, v.attrs) for name, v in dataset.variables.items()}),
        ],
    }
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:16]
        for name, part in parts.items()
    }


def _ionex_files(parts: Iterable[Source]) -> Iterator[str]:
    """Options name these without their content, and a final map often replaces a rapid one."""
    for part in parts:
        if part.recipe and isinstance(options := part.recipe[1], Mapping):
            yield from (str(locate(path)) for path in attributes.texts(options, "ionex"))


def _digest(values: np.ndarray) -> str:
    of_text = values.dtype.kind in "OT"  # whose bytes are addresses
    return hashlib.sha256(
        ascii(values.tolist()).encode() if of_text else values.tobytes()
    ).hexdigest()


def _steps(provenance: Any) -> Iterator[Mapping[str, Any]]:
    while isinstance(provenance, Mapping):
        yield provenance
        provenance = provenance.get("previous")


def may_keep(
    before: Fingerprint | None,
    now: Fingerprint | None,
    output: object,
    damaged_file: Callable[[], Location | None],
    overwrite: bool,
) -> bool:
    """Whether earlier work is this very job's, and intact. If not, only `overwrite` goes on."""
    if before is None or now is None:
        reason = "its pixels do not come straight from files, so a change would not show"
    elif changed := [words for name, words in _CHANGES.items() if before.get(name) != now[name]]:
        reason = changed[0]
    elif (file := damaged_file()) is None:
        return True
    elif not overwrite:
        raise InputError(
            f"{output} was finished, but {file} has since been damaged, edited or removed. Write "
            "it again with --overwrite."
        )
    if overwrite:
        return False
    raise UsageError(f"{output} cannot be resumed: {reason}. Start again with --overwrite instead.")


class Written(NamedTuple):
    """What is known of a block once its chunks are stored."""

    totals: np.ndarray | None
    backend: str


@dataclass(frozen=True)
class Journal:
    """In the workspace: `plan.json`, the growing store, and a note for each finished block.

    Each run has folders of its own, so a worker left over from another cannot write into them.
    """

    workspace: Location
    run: str
    tiles: list[Pair]
    fingerprint: Fingerprint | None
    overwrite: bool

    @classmethod
    def start(
        cls, workspace: Location, tiles: list[Pair], mark: Fingerprint | None, overwrite: bool
    ) -> "Journal":
        journal = cls(workspace, uuid.uuid4().hex, tiles, mark, overwrite)
        remove(workspace)
        make_folder(journal._notes)
        plan = {"run": journal.run, "tiles": tiles, "fingerprint": mark, "overwrite": overwrite}
        (workspace / "plan.json").write_bytes(json.dumps(plan).encode())
        return journal

    @classmethod
    def find(cls, workspace: Location) -> "Journal | None":
        """An earlier run's journal, if it got far enough to leave any work worth keeping."""
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            plan = json.loads((workspace / "plan.json").read_bytes())
            tiles = [Pair(*tile) for tile in plan["tiles"]]
            journal = cls(workspace, plan["run"], tiles, plan["fingerprint"], plan["overwrite"])
            if journal.store.exists() and any(journal._notes.iterdir()):
                return journal
        return None

    @cached_property
    def store(self) -> Location:
        return self.workspace / f"store-{self.run}"

    @cached_property
    def _notes(self) -> Location:
        return self.workspace / f"done-{self.run}"

    def record(self, image: int, window: Window, written: Written) -> None:
        note: dict[str, Any] = {"backend": written.backend}
        if written.totals is not None:
            totals = written.totals
            note |= {
                "dtype": totals.dtype.str,
                "shape": totals.shape,
                "hex": totals.tobytes().hex(),
            }
        text = json.dumps(note).encode()
        name = f"{image}-{window.top}-{window.left}"
        (self._notes / name).write_bytes(text + checksums.checksum(text))

    def check_whole(self, arrays: Iterable[str], chunks: int) -> None:
        """Something may have cleared files away while the run went on."""
        for name in arrays:
            if len(listing(str(self.store / name / "c"))) < chunks:
                raise ResourceError(f"Chunks were removed from {self.store} as it was written.")

    def finished(self, image: int, windows: Sequence[Window]) -> dict[Window, Written]:
        present = {note.name for note in self._notes.iterdir()} if self._notes.exists() else set()
        found = {}
        for window in windows:
            if (name := f"{image}-{window.top}-{window.left}") in present:
                with suppress(InputError):  # damaged, so the block is done again
                    checksums.verify(text := (self._notes / name).read_bytes(), name)
                    note, totals = json.loads(text[: -checksums.CHECKSUM_BYTES]), None
                    if "hex" in note:
                        totals = np.frombuffer(bytes.fromhex(note["hex"]), note["dtype"])
                        totals = totals.reshape(note["shape"])
                    found[window] = Written(totals, note["backend"])
        return found
