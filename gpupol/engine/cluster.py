"""Running blocks on a dask cluster. Workers open the files themselves; no pixel comes back."""

import queue
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
import dask.base

from gpupol import extras, runtime
from gpupol.errors import ResourceError, UsageError

CONNECT_SECONDS = 15
FIRST_WORKER_SECONDS = 300
"""A batch queue can take minutes to start one."""
NEXT_WORKER_SECONDS = 30
"""Once all are lost. A nanny restarts its worker within a few seconds."""


def current_worker() -> Any:
    """The dask worker of which this thread is running a task, if any."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def chosen_scheduler() -> Any:
    """The scheduler that the user has told dask to use, if any."""
    # A task that waited for others could hold the very thread that they need.
    if current_worker():
        return None
    # Asking dask would import distributed, which is slow.
    if "distributed" not in sys.modules and dask.config.get("scheduler", None) is None:
        return None
    return dask.base.get_scheduler()


def active_client() -> Any:
    """The `distributed.Client` that dask would use now, if there is one."""
    owner = getattr(chosen_scheduler(), "__self__", None)
    return (
        owner if isinstance(owner, getattr(sys.modules.get("distributed"), "Client", ())) else None
    )


def run(
    client: Any, graph: dict[Any, Any], keys: list[Any], advance: Callable[[], None]
) -> list[Any]:
    """The results for `keys`. The scheduler gives a lost worker's blocks to another."""
    import distributed

    futures = []
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        futures = client.get(graph, keys, sync=False)
        for future in completed(client, futures):
            if future.status == "error":
                future.result()
            advance()
        return list(client.gather(futures))
    except distributed.KilledWorker as error:
        raise ResourceError(
            "Workers keep dying on one block, most likely for lack of memory. Give them more, or "
            "fewer threads."
        ) from error
    except (TimeoutError, distributed.CancelledError, distributed.comm.CommClosedError) as error:
        raise _lost(error) from error
    finally:
        for future in futures:
            future.release()


def completed(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Each future as it ends. Dask would wait for ever once the last worker has gone."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    for _ in futures:
        future = None
        while future is None:
            with suppress(queue.Empty):
                future = ended.get(timeout=1)
            try:
                if future is None:
                    client.wait_for_workers(1, timeout=NEXT_WORKER_SECONDS)
            except (OSError, RuntimeError, AttributeError) as error:  # the last two once it is shut
                raise _lost(error) from error
        yield future


def _lost(error: Exception) -> ResourceError:
    return ResourceError(
        f"The cluster has no workers, or was lost ({error}). Check it, and run again."
    )


@contextmanager
def connected(scheduler: str | None, gpus: bool) -> Iterator[None]:
    """For the command line: use the given scheduler, or one worker for each local GPU."""
    if scheduler and gpus:
        raise UsageError("Give --scheduler or --gpus, not both: --gpus starts its own cluster.")
    distributed = extras.require("distributed", extra="cluster", purpose="A cluster")
    with ExitStack() as stack:
        address: Any = scheduler
        if gpus:
            address = stack.enter_context(_gpu_cluster())
            stack.enter_context(runtime.override(backend="cuda"))
        try:
            stack.enter_context(distributed.Client(address, timeout=CONNECT_SECONDS))
        except ValueError as error:
            raise UsageError(f"--scheduler must be like tcp://host:8786 ({error}).") from error
        except OSError as error:
            raise ResourceError(
                f"No dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from error
        yield


def _gpu_cluster() -> Any:
    if runtime.settings().backend not in (None, "cuda"):
        raise UsageError("--gpus runs on the cuda backend. Leave out --backend.")
    dask_cuda = extras.require("dask_cuda", extra="multi-gpu", purpose="--gpus")
    from gpupol.engine.budget import threads_for_each  # which imports this module

    try:
        return dask_cuda.LocalCUDACluster(
            threads_per_worker=threads_for_each(dask_cuda.utils.get_n_gpus()),
            memory_limit=runtime.settings().memory or "auto",
            host="127.0.0.1",
            dashboard_address=None,
        )
    except Exception as error:  # NVML and CUDA have many kinds
        raise ResourceError(
            f"The GPU workers did not start ({error}). `gpupol doctor` checks the GPU."
        ) from error
