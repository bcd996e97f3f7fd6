"""The pytest plugin that gives CUDA tests an emulated GPU, unless there is a real one.

It is loaded with `-p`, because zarr's own plugin imports CuPy before any conftest.py is read.
"""

import pytest

from tests.cuda.harness import cupy_on_cpu

MACHINE = cupy_on_cpu.install() if cupy_on_cpu.is_needed() else None
if MACHINE:
    MACHINE.reset(plugged_in=False)


def pytest_report_header():
    return "cuda: emulated on the CPU" if MACHINE else None


def _wants_gpu(request):
    parameters = request.node.callspec.params if hasattr(request.node, "callspec") else {}
    return "gpu" in request.fixturenames or str(parameters.get("backend")) == "cuda"


def _plug(plugged_in):
    from gpupol import backend

    MACHINE.reset(plugged_in=plugged_in)
    backend.forget()


@pytest.fixture(autouse=True)
def _emulated_gpu(request):
    """Only CUDA tests see the GPU, or every other test would choose it too."""
    if not (MACHINE and _wants_gpu(request)):
        yield
        return
    _plug(True)
    yield
    MACHINE.streams.synchronize_all()
    _plug(False)
    faults, MACHINE.faults[:] = MACHINE.faults[:], []
    if faults:
        raise faults[0]


@pytest.fixture
def gpu():
    """The cuda backend, real or emulated, and not forced."""
    from gpupol import backend

    found = backend.probe("cuda")
    if isinstance(found, backend.Unavailable):
        (pytest.fail if MACHINE else pytest.skip)(f"no cuda backend: {found.reason}")
    return found


@pytest.fixture
def machine(gpu):
    """The emulated machine, for tests that look at what was asked of it."""
    return MACHINE or pytest.skip("only the emulator records copies and launches")
