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
    """One axis, with cuFFT's strides. As in cuFFT, planning leaves work on the default stream."""

    gpus = None
    machine = None
    """Set when the emulator is installed."""

    def __init__(
        self, shape, inembed, istride, idist, onembed, ostride, odist, fft_type, batch, *layout
    ):
        import cupy

        if fft_type not in (CUFFT_C2C, CUFFT_Z2Z) or (istride, idist) != (ostride, odist):
            raise NotImplementedError("the emulator has no real FFTs, and keeps the layout")
        (self.nx,), self.fft_type, self.batch = shape, fft_type, batch
        self._dtype = np.dtype(np.complex64 if fft_type == CUFFT_C2C else np.complex128)
        self._steps = idist, istride
        self.work_area = cupy.cuda.alloc(self.nx * batch * self._dtype.itemsize)
        self._ready = False
        self.machine.streams.submit(0, lambda: setattr(self, "_ready", True))

    def fft(self, array, out, direction):
        import cupy

        source, target = (self._on_host(a.data, self._steps, a.size) for a in (array, out))
        scratch = self._on_host(self.work_area, (self.nx, 1), self.nx * self.batch)

        def transform():
            forwards = direction == CUFFT_FORWARD
            with np.errstate(all="ignore"):
                scratch[...] = (
                    np.fft.fft(source) if forwards else np.fft.ifft(source, norm="forward")
                )
            target[...] = scratch if self._ready else np.nan

        self.machine.launch("cufft", cupy.cuda.get_current_stream().ptr, transform)

    def _on_host(self, memory, steps, count):
        """NumPy refuses strides that reach beyond the `count` values."""
        size = self._dtype.itemsize
        raw = (ctypes.c_char * (count * size)).from_address(memory.ptr)
        return np.ndarray((self.batch, self.nx), self._dtype, raw, 0, [n * size for n in steps])


class Plan1d(PlanNd):
    """For `cupy.fft`, which gpupol itself does not call."""

    def __init__(self, nx, fft_type, batch, *, devices=None):
        super().__init__((nx,), (nx,), 1, nx, (nx,), 1, nx, fft_type, batch)
        self._ready = True

    def get_output_array(self, array):
        import cupy

        return cupy.empty(array.shape, array.dtype)
