"""Stands in for `cupy.cuda.cufft`, with NumPy. Complex transforms only.

CuPy's own code around a plan still runs: its cache, copies, scaling and layout.
"""

import ctypes

import numpy as np

CUFFT_FORWARD, CUFFT_INVERSE = -1, 1
CUFFT_C2C, CUFFT_Z2Z = 0x29, 0x69
CUFFT_R2C, CUFFT_D2Z, CUFFT_C2R, CUFFT_Z2D = 0x2A, 0x6A, 0x2C, 0x6C


class CuFFTError(RuntimeError):
    def __init__(self, result):
        super().__init__(f"cuFFT error {result}")
        self.result = result


def get_current_plan():
    return None


class PlanNd:
    """Never made: transforms over several axes are done one axis at a time."""


class Plan1d:
    gpus = None
    machine = None
    """Set when the emulator is installed."""

    def __init__(self, nx, fft_type, batch, *, devices=None):
        import cupy

        if fft_type not in (CUFFT_C2C, CUFFT_Z2Z):
            raise NotImplementedError("the emulator has no real FFTs")
        self.nx, self.fft_type, self.batch = nx, fft_type, batch
        self._dtype = np.dtype(np.complex64 if fft_type == CUFFT_C2C else np.complex128)
        self._bytes = nx * batch * self._dtype.itemsize
        self.work_area = cupy.cuda.alloc(self._bytes)

    def get_output_array(self, array):
        import cupy

        return cupy.empty(array.shape, array.dtype)

    def fft(self, array, out, direction):
        import cupy

        source, target, scratch = map(self._on_host, (array.data, out.data, self.work_area))

        def transform():
            forwards = direction == CUFFT_FORWARD
            with np.errstate(all="ignore"):
                scratch[...] = (
                    np.fft.fft(source) if forwards else np.fft.ifft(source, norm="forward")
                )
            target[...] = scratch

        self.machine.launch("cufft", cupy.cuda.get_current_stream().ptr, transform)

    def _on_host(self, memory):
        raw = (ctypes.c_char * self._bytes).from_address(memory.ptr)
        return np.frombuffer(raw, self._dtype).reshape(self.batch, self.nx)
