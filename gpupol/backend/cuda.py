"""Whether the cuda backend can run here and, if not, what is lacking and how to get it.

The cheap questions come first: with no driver, or no CuPy, nothing is imported.
"""

import ctypes
import importlib
import importlib.util
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpupol.backend.base import Backend, Unavailable

_log = logging.getLogger(__name__)

_OLDEST_CUDA, _NEWEST_CUDA = 12, 13
_OLDEST_GPU_OF_CUDA_13 = 75
_INSTALL_DRIVER = (
    "install NVIDIA's driver, version 525 or later, until nvidia-smi lists the GPU; "
    "for a container, use docker run --gpus all"
)
_TRIAL = 'extern "C" __global__ void twice(float* values) { values[threadIdx.x] *= 2; }'


def load() -> Backend:
    driver = _driver_major()
    cupy = _import_cupy(driver)
    _check_for_a_device(cupy, driver)
    try:
        return _tried_backend(cupy)
    except Unavailable as reason:
        # Whoever has a GPU and has installed CuPy expects it to be used.
        _log.warning("The GPU cannot be used: %s", reason)
        raise


def driver_version() -> int:
    """The newest CUDA that the driver can run, as in 12040 for 12.4, or 0 with no driver."""
    version = ctypes.c_int(0)
    try:
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    except OSError:
        return 0
    return version.value


def _driver_major() -> int:
    major = driver_version() // 1000
    if not major:
        raise Unavailable("there is no NVIDIA driver", _INSTALL_DRIVER)
    if major < _OLDEST_CUDA:
        raise Unavailable(f"the NVIDIA driver is too old: it runs CUDA {major}", _INSTALL_DRIVER)
    return min(major, _NEWEST_CUDA)


def install_command(major: int) -> str:
    return f"pip install 'cupy-cuda{major}x[ctk]>=14,<15'"


def _reinstall(major: int) -> str:
    return f"pip uninstall -y cupy cupy-cuda12x cupy-cuda13x && {install_command(major)}"


@contextmanager
def _step(failure: str, fix: str) -> Iterator[None]:
    """A broken CUDA installation raises errors of many kinds, and none may stop a CPU run."""
    try:
        yield
    except Exception as error:
        # CuPy wraps some errors in a page of advice.
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise Unavailable(f"{failure} ({cause[:300]})", fix) from error


def _import_cupy(driver: int) -> Any:
    if importlib.util.find_spec("cupy") is None:
        raise Unavailable("CuPy is not installed", install_command(driver))
    with _step("CuPy cannot be imported", _reinstall(driver)):
        return importlib.import_module("cupy")


def cuda_major(cupy: Any) -> int:
    return cupy.cuda.driver.get_build_version() // 1000


def _architecture(cupy: Any) -> int:
    return int(cupy.cuda.Device().compute_capability)


def _check_for_a_device(cupy: Any, driver: int) -> None:
    with _step("CuPy is damaged", _reinstall(driver)):
        built_for = cuda_major(cupy)
    if not _OLDEST_CUDA <= built_for <= driver:
        raise Unavailable(
            f"CuPy is for CUDA {built_for}, but the driver runs CUDA {driver}", _reinstall(driver)
        )
    hidden = "CUDA_VISIBLE_DEVICES" in os.environ
    fix = "unset CUDA_VISIBLE_DEVICES" if hidden else _INSTALL_DRIVER
    with _step("the driver finds no GPU", fix):
        if not cupy.cuda.runtime.getDeviceCount():
            raise RuntimeError("the count of devices is 0")


def _tried_backend(cupy: Any) -> Backend:
    """The backend, once it has compiled and run a kernel. cuFFT is loaded when it is needed."""
    major = cuda_major(cupy)
    with _step("the GPU gives no memory", "stop the programs that nvidia-smi lists as using it"):
        architecture = _architecture(cupy)
        cupy.empty(1)
    if major > _OLDEST_CUDA and architecture < _OLDEST_GPU_OF_CUDA_13:
        raise Unavailable(
            f"CuPy is for CUDA {major}, which has dropped this GPU (sm_{architecture})",
            _reinstall(_OLDEST_CUDA),
        )
    with _step("NVRTC, the CUDA compiler, is missing", install_command(major)):
        cupy.cuda.nvrtc.getVersion()
    with _step("a trial run on the GPU failed", _reinstall(major)):
        from gpupol.backend.cuda_device import CudaBackend

        backend = CudaBackend()
        with backend.task():
            values = backend.upload(np.arange(4, dtype=np.float32))
            cupy.RawKernel(_TRIAL, "twice")((1,), (4,), (values,))
            if backend.download(values).tolist() != [0, 2, 4, 6]:
                raise RuntimeError("a kernel gave the wrong answer")
    return backend
