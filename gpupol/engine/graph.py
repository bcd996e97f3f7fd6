"""A source as dask arrays: their names, their tasks, and the way back to the source."""

import hashlib
import io
import operator
import pickle
import uuid
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cloudpickle
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Alias, DataNode, Task, TaskRef

from gpupol import backend
from gpupol.engine import checks, findings
from gpupol.engine.findings import Found
from gpupol.engine.foreign import FromDask, foreign_parts
from gpupol.engine.scheduling import Done, Job, block_task, job_for
from gpupol.engine.sources import Block, Noted, Source, totals_of
from gpupol.engine.tiling import Window

_CONCLUSION = "conclusion"


class _Canonical(cloudpickle.Pickler):
    """Hides what differs between equal objects: the order of a set, and which strings are one."""

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:
            return value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset) and all(type(item) is str for item in value):
            return sorted(value)
        if isinstance(value, HighLevelGraph):  # its names stand for the arrays in it
            return sorted(map(str, value.layers))
        if backend.is_device_array(value) and hasattr(value, "shape"):  # not worth a download
            return uuid.uuid4().bytes
        if type(value) is np.ndarray and not value.dtype.hasobject:
            content = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return str(value.dtype), value.shape, hashlib.sha256(content.data).digest()
        return None


def token_of(work: object) -> str:
    """The same for the same work on the same input, and never the same for other work."""
    with suppress(TypeError, pickle.PicklingError):
        content = io.BytesIO()
        _Canonical(content).dump(work)
        return hashlib.sha256(content.getbuffer()).hexdigest()[:32]
    return uuid.uuid4().hex


class Blocks(Layer):
    """The blocks of a source, made into tasks only once dask knows which of them it needs.

    The last of those waits for the conclusion, which runs the checks on what they all noted. So
    whatever the user computes is checked, and a crop costs only its own blocks.
    """

    has_legacy_tasks = False

    def __init__(self, name: str, job: Job) -> None:
        super().__init__()
        self.name, self.job = name, job
        self.checks = checks.check_names(job.source)
        self.conclusion = f"{_CONCLUSION}-{name}"

    def __reduce__(self) -> tuple[Any, ...]:
        findings.listen()  # it may be on its way to a cluster
        collections = [part.collections for part in foreign_parts(self.job.source)]
        return _unpickled, (self.name, cloudpickle.dumps(self.job), collections)

    def _window(self, row: int, col: int) -> Window:
        source = self.job.source
        return (
            Window(row, row + 1, col, col + 1)
            .scaled(source.tile)
            .overlap(Window.whole(source.shape))
        )

    @cached_property
    def _every_block(self) -> list[tuple[int, int]]:
        source = self.job.source
        rows, cols = (
            -(-length // step) for length, step in zip(source.shape, source.tile, strict=True)
        )
        return [(row, col) for row in range(rows) for col in range(cols)]

    def _tasks(self, wanted: Sequence[tuple[int, int]], conclusion: str) -> dict[Any, Any]:
        job = DataNode(f"job-{self.name}", self.job)
        tasks: list[Any] = [job]
        notes = []
        for index in wanted:
            made = block_task((f"make-{self.name}", *index), job, self._window(*index))
            notes.append(Task((f"note-{self.name}", *index), _noted_in, TaskRef(made.key)))
            after = [TaskRef(conclusion)] if index == wanted[-1] else []
            tasks += [made, Task((self.name, *index), _arrays_in, TaskRef(made.key), *after)]
        references = (TaskRef(note.key) for note in notes)
        tasks += [*notes, Task(conclusion, _conclude, TaskRef(job.key), *references)]
        return {task.key: task for task in tasks}

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, Any]:
        findings.listen()
        wanted = sorted(key[1:] for key in keys if isinstance(key, tuple) and key[0] == self.name)
        tasks = {}
        if self.conclusion in keys:
            tasks = self._all_tasks
        elif wanted:
            tasks = self._tasks(wanted, f"{self.conclusion}-{token_of(str(wanted))}")
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs

    @cached_property
    def _all_tasks(self) -> dict[Any, Any]:
        return self._tasks(self._every_block, self.conclusion)

    def __getitem__(self, key: Any) -> Any:
        return self._all_tasks[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._all_tasks)

    def __len__(self) -> int:
        return 3 * len(self._every_block) + 2

    def is_materialized(self) -> bool:
        return "_all_tasks" in vars(self)

    def get_output_keys(self) -> set[Any]:
        return {self.conclusion, *((self.name, *index) for index in self._every_block)}


def _unpickled(name: str, pickled_job: bytes, collections: list[list[Any]]) -> Blocks:
    job = cloudpickle.loads(pickled_job)
    for part, arrays in zip(foreign_parts(job.source), collections, strict=True):
        part.collections = arrays
    return Blocks(name, job)


def _noted_in(done: Done) -> Noted:
    return done.noted


def _arrays_in(done: Done, *conclusion: Found) -> Block:
    return done.result


def _conclude(job: Job, *noted: Noted) -> Found:
    """Gives what the source's own summary found."""
    source, found = job.source, {}
    checks.verify_inputs(source)
    whole = len(noted) >= np.prod(np.ceil(np.divide(source.shape, source.tile)))

    def read(step: Source, windows: Sequence[Window]) -> list[Any]:
        more = replace(job, source=step, action=lambda window, block: totals_of(block))
        return [more.run(window).result for window in windows]

    for name, step in checks.checked_steps(source).items():
        seen = checks.totals_by_window(name, noted)
        assert step.summary is not None
        if not foreign_parts(step):
            found[name] = checks.judge(step, seen, read)
        elif whole and seen:  # a task cannot ask for more of the user's own dask arrays
            found[name] = checks.summarise(step.summary, seen.values())
        if (verdict := found.get(name)) is not None:
            findings.deliver(name, verdict)
    for step in source.walk() if whole else ():
        step.release()
    return (source.summary and found.get(source.summary.name)) or {}


def _hand_over(source: Source, window: Window, block: Block) -> Block:
    chosen = backend.current()
    # A copy, so that a result which the user keeps does not hold on to a pinned buffer.
    place = chosen.upload if source.on_device else lambda part: np.array(chosen.download(part))
    source.note_totals(window, block)
    return {n: place(block[n]).astype(dtype, copy=False) for n, dtype in source.dtypes.items()}


def _scalar(found: Found, name: str) -> np.ndarray:
    return np.array(found[name], np.float64)


def lazy_arrays(source: Source, label: str, xp: Any) -> dict[str, da.Array]:
    """One for each of the source's arrays, and for each scalar of its summary."""
    job = job_for(source, partial(_hand_over, source), on_backend=False)
    layer = Blocks(f"gpupol-{label}-{token_of((source, job.backend))}", job)
    inputs = [array for part in foreign_parts(source) for array in part.collections]
    graph = HighLevelGraph.from_collections(layer.name, layer, inputs)
    chunks = da.core.normalize_chunks(tuple(source.tile), tuple(source.shape))
    blocks: Any = da.Array(graph, layer.name, chunks, meta=np.empty((0, 0), object))

    arrays = {}
    for variable, dtype in source.dtypes.items():
        arrays[variable] = da.blockwise(
            *(operator.itemgetter(variable), "ij", blocks, "ij"),
            name=f"{variable}-{layer.name}",
            meta=xp.empty((0, 0), dtype),
            align_arrays=False,
        )
    for variable in source.summary.scalars if source.summary else ():
        name = f"{variable}-{layer.name}"
        value: Any = {(name,): Task((name,), _scalar, TaskRef(layer.conclusion), variable)}
        graph = HighLevelGraph.from_collections(name, value, [blocks])
        arrays[variable] = da.Array(graph, name, (), meta=np.empty((), np.float64))
    return arrays


class Origin(NamedTuple):
    source: Source
    variable: str
    name: str
    """Of the blocks, which the arrays of one result share."""
    window: Window
    """What the array holds of the source."""

    @property
    def part(self) -> tuple[str, Window]:
        return self.name, self.window


def block_layers(array: Any) -> list[Blocks]:
    """Those of every lazy result that the array was made from."""
    layers = array.dask.layers.values() if isinstance(array, da.Array) else ()
    return [layer for layer in layers if isinstance(layer, Blocks)]


def origin_of(array: Any) -> Origin | None:
    """Any change to an array renames it, so an origin that is found still describes it."""
    if not (layers := block_layers(array)) or array.ndim != 2 or not array.size:
        return None
    ends = [
        _traced(array.dask, (array.name, 0, 0), (0, 0)),
        _traced(
            array.dask,
            (array.name, *(count - 1 for count in array.numblocks)),
            (array.chunks[0][-1] - 1, array.chunks[1][-1] - 1),
        ),
    ]
    for layer in layers:
        source, variable = layer.job.source, ends[0][0][0].removesuffix(f"-{layer.name}")
        if variable in source.dtypes and ends[0][0][0] == ends[1][0][0]:
            (top, left), (bottom, right) = (
                (np.multiply(key[1:], source.tile) + pixel).tolist() for key, pixel in ends
            )
            window = Window(top, bottom + 1, left, right + 1)
            if window.shape == array.shape:
                return Origin(source, variable, layer.name, window)
    return None


def _traced(graph: HighLevelGraph, key: Any, pixel: Any) -> tuple[Any, Any]:
    """A chunk's pixel, followed back through plain slices. They keep pixels in their order."""
    while key[0].startswith("getitem-"):
        tasks: Any = graph.layers.get(key[0], {})
        shifts = {_shift_of_slice(task) for task in tasks.values()}
        if key not in tasks or None in shifts or len(shifts) > 1:
            break
        task = tasks[key]
        if isinstance(task, Task):
            pixel = [at + (cut.start or 0) for at, cut in zip(pixel, task.args[1], strict=True)]
        (key,) = task.dependencies
    return key, pixel


def _shift_of_slice(task: Any) -> tuple[int, int] | None:
    """How many chunks further on its input lies, if the task is a plain slice of one."""
    cuts: Any = (slice(None),) * 2 if isinstance(task, Alias) else None
    if isinstance(task, Task) and task.func is da.chunk.getitem:
        cuts = task.args[1]
    if not isinstance(cuts, tuple) or len(cuts) != 2:
        return None
    plain = all(isinstance(c, slice) and c.step in (None, 1) and (c.start or 0) >= 0 for c in cuts)
    (origin,) = task.dependencies
    return (origin[1] - task.key[1], origin[2] - task.key[2]) if plain else None


def from_dask(arrays: dict[str, da.Array]) -> FromDask:
    layers = [layer for array in arrays.values() for layer in block_layers(array)]
    return FromDask(arrays, [name for layer in layers for name in layer.checks])
