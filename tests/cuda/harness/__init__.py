"""Compiles and runs the CUDA path with no GPU. docs/gpu-development.md describes the layers.

Nothing is imported here, because the emulated driver must be in place before CuPy is loaded.

A test sees the emulated GPU if it uses the `backend`, `gpu` or `machine` fixture. An error inside
the emulator cannot pass through CuPy, so it is raised at the test's teardown: read that one first.
`harness/sass.py` counts the instructions in a kernel's loops, for a test of the compiled code.

The emulator has barriers, warp shuffles and votes, atomics, vector types and the usual device
maths; add others in `native/device.h` or `native/device_math.h`. It has no dynamic shared memory,
half precision, real FFTs, `cumsum`, cuBLAS or cuRAND. It also does not check alignment beyond that
of `malloc`: a view of a user's array is aligned only to one element.

Builds are kept by content in `~/.cache/gpupol-tests` (`GPUPOL_TEST_CACHE`), which is safe to
delete.
"""
