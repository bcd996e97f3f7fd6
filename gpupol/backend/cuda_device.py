"""The cuda backend: kernels compiled by NVRTC and launched through CuPy, and cuFFT.

The host makes a copy of its own in four cases: gzip without `imagecodecs`, a TIFF with a predictor,
a compressed zarr array, and a window that needs less than half of the chunks under it.

A task keeps to one stream, and lends it to other tasks while it reads or writes files. cuFFT is
loaded at the first transform. Its plans have strides, so no axis needs a transposing copy. CuPy's
reductions (`sum`, `any` and so on) each compile CUB for some seconds, so the main jobs use none.

The limits are these:

- pixels in a block: 2²⁰, or 2²⁴ for arrays on the device; less if two blocks would not fit.
- streams on a GPU: 2 to 16, as many as there is memory for.
- FFT plans for each stream: 8; those before the newest may hold 64 MiB of work area.
- the smallest job that starts CUDA: 0.25 s of one core's kernels, which is an assumed start-up
  time.
"""

import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cupy
import cupyx
import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from gpupol.backend.base import Array, Backend, Placement, is_device_array
from gpupol.backend.cuda_program import checked_geometry, compile_options, source_of
from gpupol.backend.kernel import Kernel
from gpupol.backend.stream_pool import Lane, Lanes
from gpupol.errors import ResourceError, UsageError

# A block from the host is large enough to fill the bus, and small enough that a scene has one for
# every reading thread. One that is on the device already need only fit.
_STREAMED_PIXELS, _RESIDENT_PIXELS, _FEWEST_PIXELS = 1 << 20, 1 << 24, 1 << 14
_BYTES_PER_PIXEL = 256
"""Four channels in and out, with room for transforms and temporaries."""
_FEWEST_TASKS, _MOST_TASKS = 2, 16
_LARGEST_PINNED = 1 << 28
"""CuPy never gives pinned memory back, so it is not spent on the odd huge array."""
_OUT_OF_MEMORY = 2
"""The same status in the runtime, the driver and cuFFT."""
_CUDA_ERRORS = (
    cupy.cuda.memory.OutOfMemoryError,
    cupy.cuda.runtime.CUDARuntimeError,
    cupy.cuda.driver.CUDADriverError,
    cupy.cuda.compiler.CompileException,
)


class CudaBackend(Backend):
    name = "cuda"
    xp = cupy

    def __init__(self) -> None:
        super().__init__()
        devices = range(cupy.cuda.runtime.getDeviceCount())
        self._lanes = [Lanes(self._affordable_tasks) for _ in devices]
        self._thread = threading.local()
        self._compiled: dict[tuple[str, int], Any] = {}
        self._compiling = threading.Lock()

    def describe(self) -> dict[str, Any]:
        runtime, device = cupy.cuda.runtime, cupy.cuda.Device()
        free, total = device.mem_info
        return {
            "device": runtime.getDeviceProperties(device.id)["name"].decode(errors="replace"),
            "architecture": f"sm_{device.compute_capability}",
            "devices": len(self._lanes),
            "free_bytes": free,
            "total_bytes": total,
            "cupy": cupy.__version__,
        }

    def block_pixels(self, *, on_device: bool = False) -> int:
        """A power of two, so that small changes in the free memory do not change the tiles."""
        affordable = max(_memory_budget() // (_FEWEST_TASKS * _BYTES_PER_PIXEL), _FEWEST_PIXELS)
        best = _RESIDENT_PIXELS if on_device else _STREAMED_PIXELS
        return min(best, 1 << (affordable.bit_length() - 1))

    def column_batch(self, length: int) -> int:
        return max(self.block_pixels() // length, 1)

    def _affordable_tasks(self) -> int:
        tasks = _memory_budget() // (_STREAMED_PIXELS * _BYTES_PER_PIXEL)
        return min(max(tasks, _FEWEST_TASKS), _MOST_TASKS)

    def placement(self, *, on_device: bool) -> Placement:
        if on_device:
            # Other threads do not know the stream on which the user's arrays are being made.
            cupy.cuda.get_current_stream().synchronize()
        return Placement(cupy.cuda.runtime.getDevice(), own_stream=not on_device)

    @contextmanager
    def task(self, placement: Placement | None = None) -> Iterator[None]:
        with super().task(), _cuda_errors_explained(), self._lane(placement or Placement()):
            yield

    @contextmanager
    def _lane(self, placement: Placement) -> Iterator[Lane]:
        """The lane that this thread holds, or else one that is borrowed until its work is done."""
        if held := getattr(self._thread, "lane", None):
            yield held
            return
        with ExitStack() as stack:
            device = stack.enter_context(cupy.cuda.Device(placement.device))
            lane = stack.enter_context(self._lanes[device.id].borrowed())
            if placement.own_stream:
                lane.stream.wait_event(cupy.cuda.get_current_stream().record())
                stack.enter_context(lane.stream)
            elif cupy.cuda.get_current_stream() == cupy.cuda.Stream.ptds:
                # With a default stream for each thread, nothing else orders this task after the
                # dask tasks that made its chunks.
                device.synchronize()
            # After an error too, so that nothing still uses the buffers that are then let go.
            stack.callback(cupy.cuda.get_current_stream().synchronize)
            self._thread.lane = lane
            stack.callback(delattr, self._thread, "lane")
            yield lane

    @contextmanager
    def file_io(self) -> Iterator[None]:
        lane = getattr(self._thread, "lane", None)
        if lane is None or getattr(self._thread, "busy_with_files", False):
            yield
            return
        cupy.cuda.get_current_stream().synchronize()
        self._thread.busy_with_files = True
        lane.in_use.release()
        try:
            yield
        finally:
            lane.in_use.acquire()
            self._thread.busy_with_files = False

    def task_bytes(self) -> float:
        return _memory_budget() / self._affordable_tasks()

    def spare_device_bytes(self) -> int:
        return _memory_budget()

    def _run(self, kernel: Kernel, bound: dict[str, Any]) -> None:
        for argument in filter(is_device_array, bound.values()):
            _check_device(argument)
        launch = checked_geometry(kernel, bound)
        self._function(kernel)(launch.grid, launch.block, tuple(bound.values()))

    def _function(self, kernel: Kernel) -> Any:
        key = kernel.name, cupy.cuda.runtime.getDevice()
        # Locked, or every worker would compile the same source at the start of a run.
        with self._compiling:
            if key not in self._compiled:
                function = cupy.RawKernel(source_of(kernel), kernel.name, compile_options())
                function.compile()
                self._compiled[key] = function
            return self._compiled[key]

    def seconds_each(self, work: Callable[[], object], runs: int) -> float:
        # The events that a stream makes for itself cannot tell the time.
        start, end = cupy.cuda.Event(), cupy.cuda.Event()
        work()  # keeps the GPU busy while Python queues the first run that counts
        start.record()
        for _ in range(runs):
            work()
        end.record()
        end.synchronize()
        return cupy.cuda.get_elapsed_time(start, end) / 1000 / runs

    def host_empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Pinned where possible, so that its copies overlap the work of other streams."""
        if 0 < math.prod(shape) * np.dtype(dtype).itemsize <= _LARGEST_PINNED:
            try:
                return cupyx.empty_pinned(shape, dtype)
            except cupy.cuda.runtime.CUDARuntimeError as error:
                if error.status != _OUT_OF_MEMORY:
                    raise
        return super().host_empty(shape, dtype)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return cupy.empty(shape, dtype)

    def upload(self, array: Array, dtype: DTypeLike | None = None) -> Array:
        if is_device_array(array):
            _check_device(array)
        # The copy does not block. CuPy keeps a pinned source out of its pool until the copy is
        # done, and passes any other through a pinned buffer of its own.
        return cupy.asarray(array, dtype, order="C")

    def download(self, array: Array) -> np.ndarray:
        if not is_device_array(array):
            return super().download(array)
        _check_device(array)
        host = self.host_empty(array.shape, array.dtype)
        return array.get(out=host) if array.size else host

    def fft(
        self,
        array: Array,
        axis: int | tuple[int, ...],
        *,
        inverse: bool = False,
        overwrite: bool = False,
        scaled: bool = True,
    ) -> Array:
        axes = normalize_axis_tuple(axis, array.ndim)
        source = self.upload(array, np.result_type(array.dtype, np.complex64))
        result = source if overwrite or source is not array else cupy.empty_like(source)
        if source.size:
            with self._lane(Placement(own_stream=False)) as lane:
                for one in axes:
                    lane.plans.transform(source, result, one, inverse=inverse)
                    source = result
            if inverse and scaled:
                result *= 1 / math.prod(array.shape[one] for one in axes)
        return result


def _memory_budget() -> int:
    """Half of what can be allocated on the current GPU. The rest is for results and for others."""
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    if limit := pool.get_limit():
        free = min(free, limit - pool.used_bytes())
    return max(free, 0) // 2


def _check_device(array: Array) -> None:
    """CuPy would quietly copy the array, or read it across the bus, or fault."""
    present, current = array.data.device_id, cupy.cuda.runtime.getDevice()
    if array.size and present != current:
        raise _on_another_gpu(present)


def _on_another_gpu(present: int) -> UsageError:
    return UsageError(
        f"An array is on GPU {present}, but the current device is GPU "
        f"{cupy.cuda.runtime.getDevice()}. Keep a scene on one GPU, and call gpupol inside "
        f"`with cupy.cuda.Device({present}):`."
    )


@contextmanager
def _cuda_errors_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if found := re.match(r"The device where the array resides \((\d+)\)", str(error)):
            raise _on_another_gpu(int(found[1])) from error
        # By name, since importing cuFFT's error would load the library.
        if not isinstance(error, _CUDA_ERRORS) and type(error).__name__ != "CuFFTError":
            raise
        status = getattr(error, "status", None) or getattr(error, "result", None)
        if isinstance(error, MemoryError) or status == _OUT_OF_MEMORY:
            raise ResourceError(
                f"Out of GPU memory ({error}). Lower --threads, so that fewer blocks are on the "
                "GPU at once, or --memory, so that they are smaller."
            ) from error
        raise ResourceError(
            f"The GPU failed ({error}). `gpupol doctor` checks it; --backend cpu does without it."
        ) from error
