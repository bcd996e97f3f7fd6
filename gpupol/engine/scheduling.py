"""One dask task for each block, and the scheduler that runs them."""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import dask
import dask.threaded
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from gpupol import backend, runtime
from gpupol.backend import Placement
from gpupol.engine import budget, checks, cluster, findings
from gpupol.engine.foreign import foreign_parts
from gpupol.engine.sources import Block, Noted, Source, noting_totals, totals_of
from gpupol.engine.tiling import Window, tiles
from gpupol.errors import UsageError

Result = TypeVar("Result")

_BATCH_BYTES, _BATCHES_A_THREAD = 1 << 26, 64
"""Judgements: few hand-overs, yet enough batches for the threads to end together."""


class Done(NamedTuple):
    result: Any
    backend: str
    noted: Noted


@dataclass(frozen=True)
class Job:
    """What to do with each block. Unless a backend is forced, every worker picks its own."""

    source: Source
    action: Callable[[Window, Block], Any]
    on_backend: bool
    backend: str | None
    placement: Placement
    work: float = math.inf
    """In pixels of a simple kernel. Too little is not worth starting CUDA for."""

    def run(self, window: Window, keys: Sequence[Any] = (), *chunks: Any) -> Done:
        read = self.source.load if self.on_backend else self.source.read
        with (
            runtime.override(backend=self.backend or self._suited()),
            backend.current().task(self.placement),
            noting_totals() as noted,
        ):
            result = self.action(window, read(window, dict(zip(keys, chunks, strict=True))))
            return Done(result, backend.current().name, noted)

    def _suited(self) -> str:
        with runtime.override(backend=None):
            return backend.suited_to(self.work).name


def job_for(source: Source, action: Callable[[Window, Block], Any], on_backend: bool) -> Job:
    """Call this on the user's thread, whose settings, GPU and stream the job takes."""
    name = backend.forced()
    if source.on_device:
        if name not in (None, "cuda"):
            raise UsageError(
                f"The arrays are on the GPU, but the {name} backend is forced. "
                "Stop forcing it, or pass host arrays."
            )
        name = "cuda"
    if source.lazy and cluster.active_client():
        return Job(source, action, on_backend, name, Placement(own_stream=not source.on_device))
    work = sum(step.shape.area * step.cost for step in source.walk())
    with runtime.override(backend=name):
        placement = backend.suited_to(work).placement(on_device=source.on_device)
    return Job(source, action, on_backend, name, placement, work)


def block_task(key: Any, job: DataNode, window: Window) -> Task:
    keys = list(dict.fromkeys(job.value.source.dask_keys(window)))
    return Task(key, Job.run, TaskRef(job.key), window, keys, *map(TaskRef, keys))


def _graph(job: Job, name: str, windows: Sequence[Window]) -> dict[Any, Any]:
    """A graph in which (name, n) is the result for the nth window."""
    node = DataNode(f"{name}-job", job)
    tasks = [block_task((name, number), node, window) for number, window in enumerate(windows)]
    graph = {task.key: task for task in (node, *tasks)}
    if inputs := [array.dask for part in foreign_parts(job.source) for array in part.collections]:
        needed = {key for task in tasks for key in task.dependencies} - {node.key}
        graph |= HighLevelGraph.merge(*inputs).cull(needed).to_dict() if needed else {}
    return graph


def each_block(
    source: Source,
    action: Callable[[Window, Block], Result],
    label: str,
    *,
    windows: Sequence[Window] | None = None,
    on_backend: bool = True,
) -> list[Result]:
    """Run `action(window, block)` on every tile now, and return the results in order.

    The action runs on a worker, so its result should be small and on the host. Without
    `on_backend` the block is left wherever it was made, which spares a plain copy two transfers.

    The inputs' stamps are then verified, and the checks of the steps that were read are run.
    Without `on_backend` the source's own summary is left to the caller: see `concluded`.
    """
    windows = tiles(source.shape, source.tile) if windows is None else windows
    try:
        done = _run(job_for(source, action, on_backend), label, windows) if windows else []
    except Exception:
        checks.verify_inputs(source)  # a changed input is the cause, whatever the symptom
        raise
    checks.verify_inputs(source)
    for name, step in checks.checked_steps(source).items():
        if on_backend or step.summary != source.summary:
            seen = checks.totals_by_window(name, (block.noted for block in done))
            if (found := checks.judge(step, seen, _read_totals)) is not None:
                findings.receive(name, found)
    return [block.result for block in done]


def _read_totals(step: Source, windows: Sequence[Window]) -> list[Any]:
    job = job_for(step, lambda window, block: totals_of(block), on_backend=False)
    return [block.result for block in _run(job, "check", windows)]


def _run(job: Job, label: str, windows: Sequence[Window]) -> Sequence[Done]:
    source, name = job.source, f"gpupol-{label}-{uuid.uuid4().hex}"
    keys = [(name, number) for number in range(len(windows))]
    graph = _graph(job, name, windows)

    settings, done = runtime.settings(), itertools.count(1)
    progress = settings.progress or (lambda label, done, total: None)
    progress(label, 0, len(keys))

    def advance() -> None:
        progress(label, next(done), len(keys))

    # Arrays in this process's memory are never worth sending to a cluster.
    scheduler = cluster.chosen_scheduler() if source.lazy else None
    results: Sequence[Done]
    if client := source.lazy and cluster.active_client():
        findings.listen()
        results = cluster.run(client, graph, keys, advance)
    elif scheduler not in (None, dask.threaded.get):
        results = scheduler(graph, keys)
        progress(label, len(keys), len(keys))
    else:
        in_place = not source.lazy and (source.on_device or len(keys) == 1)
        largest = max(map(source.bytes_held, windows))
        threads = 0 if in_place else budget.threads_for(largest)
        results = _run_here(graph, keys, threads, advance, _batch(largest, len(keys), threads))
    if settings.backends_used is not None:
        settings.backends_used.update(block.backend for block in results)
    return results


def _batch(block_bytes: int, blocks: int, threads: int) -> int:
    """Blocks given to a thread at once. Each hand-over contends for the interpreter's lock."""
    balanced = blocks // (_BATCHES_A_THREAD * max(threads, 1))
    return max(min(_BATCH_BYTES // max(block_bytes, 1), balanced), 1)


def _run_here(
    graph: dict[Any, Any], keys: list[Any], threads: int, advance: Callable[[], None], batch: int
) -> Sequence[Any]:
    """With no threads, on the calling thread and so on its CUDA stream."""
    wanted = set(keys)

    def after_task(key: Any, *state: Any) -> None:
        if key in wanted:
            advance()

    callbacks = [(None, None, None, after_task, None)]
    if not threads:
        return dask.get(graph, keys, callbacks=callbacks)
    # Leaving the pool waits for running tasks, so none writes after an error is cleaned up.
    with ThreadPoolExecutor(threads, "gpupol") as pool:
        return dask.threaded.get(graph, keys, pool=pool, callbacks=callbacks, chunksize=batch)
