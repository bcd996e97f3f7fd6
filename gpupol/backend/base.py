"""What every backend offers, with the behaviour that the two host backends share."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from gpupol.backend import mapped
from gpupol.backend.buffers import BufferPool
from gpupol.backend.kernel import Kernel
from gpupol.errors import ResourceError

Array: TypeAlias = Any
"""A NumPy or CuPy array, whichever the backend works on."""


class Unavailable(Exception):
    """Why a backend cannot run here, and the command or step that fixes it."""

    def __init__(self, reason: str, fix: str) -> None:
        super().__init__(reason, fix)
        self.reason, self.fix = reason, fix

    def __str__(self) -> str:
        return f"{self.reason}. To fix it: {self.fix}"


def is_device_array(array: object) -> bool:
    return any(kind.__module__.partition(".")[0] == "cupy" for kind in type(array).__mro__)


@dataclass(frozen=True)
class Placement:
    """What a worker thread must know of its caller, since CUDA keeps its state for each thread."""

    device: int | None = None
    """None is the worker's current GPU."""
    own_stream: bool = True
    """False for the user's device arrays, whose memory CuPy recycles in their stream's order."""

    def __reduce__(self) -> tuple[type, tuple[None, bool]]:
        # Another process numbers its GPUs in its own way.
        return Placement, (None, self.own_stream)


class Backend(ABC):
    name: str
    xp: ModuleType = np
    """NumPy or CuPy, for array work that is too light to deserve a kernel."""

    def __init__(self) -> None:
        self._buffers = BufferPool()

    def launch(self, kernel: Kernel, **arguments: Any) -> None:
        """Check the arguments against the kernel's declaration, then run it."""
        bound = kernel.bind(arguments, self.xp.ndarray)
        if any(bound[name].size for name in kernel.outputs):
            self._run(kernel, bound)

    @abstractmethod
    def _run(self, kernel: Kernel, bound: dict[str, Any]) -> None: ...

    def describe(self) -> dict[str, Any]:
        """What it runs on."""
        return {}

    def block_pixels(self, *, on_device: bool = False) -> int:
        """Pixels in a block of four channels that this backend works on best."""
        return 1 << 19  # 16 MiB, which a kernel finds still in cache after the read

    def column_batch(self, length: int) -> int:
        """The most columns of this length that are best transformed in one call."""
        return max((1 << 17) // length, 8)  # what a core's cache holds, or one line of it

    def placement(self, *, on_device: bool) -> Placement:
        """Call this on the user's thread, and give the result to every task of the job."""
        return Placement(own_stream=not on_device)

    @contextmanager
    def task(self, placement: Placement | None = None) -> Iterator[None]:
        """Wraps the work on one block, which has all finished when the outermost task exits."""
        try:
            with mapped.watched():
                yield
        except MemoryError as error:
            raise ResourceError("Out of memory. Lower --memory or --threads.") from error

    @contextmanager
    def file_io(self) -> Iterator[None]:
        """Wraps a task's reading or writing of files, during which others may use its stream."""
        yield

    def task_bytes(self) -> float:
        """How much of a GPU's memory one task may count on."""
        return math.inf

    def spare_device_bytes(self) -> int:
        """How much of a GPU's memory may be kept from one task to another."""
        return 0

    def seconds_each(self, work: Callable[[], object], runs: int) -> float:
        """The mean time of several runs in a row, by this backend's own clock."""
        start = time.perf_counter()
        for _ in range(runs):
            work()
        return (time.perf_counter() - start) / runs

    def host_empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """A host buffer to read into, reused once nothing refers to it."""
        return self._buffers.empty(shape, dtype)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return self.host_empty(shape, dtype)

    def upload(self, array: Array, dtype: DTypeLike | None = None) -> Array:
        """`array`, C-contiguous and on this backend. Modify neither: they may be one array."""
        return np.require(array, dtype, ["C", "A", "E"])

    def download(self, array: Array) -> np.ndarray:
        """`array` on the host, ready to read. Copy a result that is kept: it may be a buffer."""
        return np.asarray(array)

    def fft(
        self,
        array: Array,
        axis: int | tuple[int, ...],
        *,
        inverse: bool = False,
        overwrite: bool = False,
        scaled: bool = True,
    ) -> Array:
        """Complex FFT along one axis or several, precision kept, C-contiguous.

        `overwrite` allows `array` to be spoilt, but does not promise that it holds the result.
        An inverse that is not `scaled` leaves 1/N to the caller, which spares a GPU a pass.
        """
        import scipy.fft

        transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
        norm = "forward" if inverse and not scaled else "backward"
        overwrite = overwrite and array.flags.writeable and array.flags.c_contiguous
        return np.ascontiguousarray(transform(array, None, axis, norm, overwrite))
