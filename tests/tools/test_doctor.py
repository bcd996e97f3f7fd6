"""`gpupol doctor`, and the diagnosis of each way in which an installation can be incomplete."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpupol
from gpupol import backend as backends
from gpupol.backend import cuda
from gpupol.ops import all_kernels
from gpupol.ops.common import QUAD, speckle
from gpupol.ops.derotate import DEROTATE
from gpupol.tools import doctor
from gpupol.tools import doctor as checkup


@pytest.fixture
def probe_again():
    """Forgets which backends work, for this test and after it."""
    backends.forget()
    yield backends.forget
    backends.forget()


@pytest.fixture
def only(monkeypatch):
    """Has doctor check just one kernel."""
    return lambda kernel: monkeypatch.setattr(checkup, "all_kernels", lambda: [kernel])


def raising(error):
    def fail(*arguments):
        raise error

    return fail


def diagnosis():
    with pytest.raises(backends.Unavailable) as caught:
        cuda.load()
    return caught.value


def test_every_kernel_is_checked_on_the_gpu(gpu, cli, monkeypatch):
    monkeypatch.setattr(doctor, "AWKWARD_SIZES", [(3, 7)])  # test_kernels.py runs them all
    report = cli("doctor", "--json").json
    assert (report["backend"], report["forced"], report["passed"]) == ("cuda", None, True)
    found = report["backends"]["cuda"]
    assert found["details"]["architecture"].startswith("sm_")
    assert set(found["checks"]) == {"fft", "streaming", *(k.name for k in all_kernels())}
    assert 0 < found["checks"]["derotate"]["error"] < 1e-5


def test_the_report_says_why_and_how_to_fix_it(cli, monkeypatch, probe_again, only):
    only(DEROTATE)
    monkeypatch.setattr(cuda, "driver_version", lambda: 0)
    monkeypatch.setitem(sys.modules, "gpupol._native._cpu_baseline", None)
    run = cli("doctor")
    assert run.code == 0
    for words in (
        "Backend: numpy,",
        "no NVIDIA driver",
        "--gpus all",
        "C++ compiler",
        "install g++",
    ):
        assert words in run.out


def test_a_forced_backend_that_cannot_run_fails(cli, monkeypatch, probe_again):
    monkeypatch.setattr(cuda, "driver_version", lambda: 0)
    monkeypatch.setenv("GPUPOL_BACKEND", "cuda")
    run = cli("doctor")
    assert run.code == 4
    assert "no NVIDIA driver" in run.out
    assert "FAILED" in run.out
    assert gpupol.doctor()["backend"] is None


@pytest.mark.parametrize("backend", ["cuda", "cpu"], indirect=True)
@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_a_wrong_answer_fails(backend, cli, only, factor):
    def another_answer(**arguments):
        DEROTATE.numpy(**arguments)
        arguments["out_vh"] *= factor

    only(dataclasses.replace(DEROTATE, numpy=another_answer))
    run = cli("doctor", "--json")
    checks = json.loads(run.out)["backends"][backend.name]["checks"]
    assert run.code == 4
    assert [name for name, check in checks.items() if not check["passed"]] == ["derotate"]


@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
def test_a_check_that_cannot_run_does_not_stop_the_others(backend, cli, only):
    only(dataclasses.replace(DEROTATE, example=raising(RuntimeError("it broke"))))
    run = cli("doctor")
    assert run.code == 4
    assert "FAILED: it broke" in run.out
    assert run.out.count(" ok: ") == 2


@pytest.mark.parametrize(
    ("actual", "expected", "error"),
    [
        ([1, 4.5, np.nan], [1, 4, np.nan], 0.125),
        ([0, 0], [0, 0], 0),
        ([0, 1e-30], [0, 0], np.inf),
        ([1, np.nan], [1, 2], np.inf),
        ([1, 2], [1, np.nan], np.inf),
        ([1, np.inf], [1, np.nan], np.inf),
        (np.uint8([1, 4]), np.uint8([2, 4]), 0.25),
    ],
)
def test_relative_error(actual, expected, error):
    assert doctor.relative_error(np.array(actual), np.array(expected)) == error


def test_with_no_driver_the_probe_does_not_import_cupy():
    script = (
        "import sys; from gpupol.backend import cuda, probe; cuda.driver_version = lambda: 0;"
        "print(probe('cuda').reason, 'cupy' in sys.modules)"
    )
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True)
    assert printed == "there is no NVIDIA driver False\n"


@pytest.mark.parametrize(
    ("driver", "reason", "fix"),
    [
        (11080, "too old", "version 525 or later"),
        (12040, "CuPy is not installed", "pip install 'cupy-cuda12x[ctk]"),
        (13000, "CuPy is not installed", "pip install 'cupy-cuda13x[ctk]"),
        (14000, "CuPy is not installed", "pip install 'cupy-cuda13x[ctk]"),
    ],
)
def test_the_advice_fits_the_driver(monkeypatch, driver, reason, fix):
    monkeypatch.setattr(cuda, "driver_version", lambda: driver)
    monkeypatch.setitem(sys.modules, "cupy", None)
    found = diagnosis()
    assert reason in found.reason
    assert fix in found.fix


def test_cupy_for_a_newer_cuda_than_the_drivers(machine, monkeypatch):
    machine.driver_version = 12040
    monkeypatch.setattr("cupy.cuda.driver.get_build_version", lambda: 13000)
    found = diagnosis()
    assert found.reason == "CuPy is for CUDA 13, but the driver runs CUDA 12"
    assert "uninstall" in found.fix
    assert "install 'cupy-cuda12x[ctk]" in found.fix


def test_a_gpu_too_old_for_cuda_13(machine, monkeypatch):
    monkeypatch.setattr("cupy.cuda.driver.get_build_version", lambda: 13000)
    monkeypatch.setattr(cuda, "_architecture", lambda cupy: 70)
    found = diagnosis()
    assert "sm_70" in found.reason
    assert "install 'cupy-cuda12x[ctk]" in found.fix


def test_a_hidden_gpu(machine, monkeypatch, caplog):
    machine.device_count = 0
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert diagnosis().fix == "unset CUDA_VISIBLE_DEVICES"
    assert not caplog.messages


def test_no_nvrtc_falls_back_with_a_warning(machine, monkeypatch, probe_again, caplog):
    monkeypatch.setattr("cupy.cuda.nvrtc.getVersion", raising(RuntimeError("no libnvrtc\nadvice")))
    assert backends.current().name != "cuda"
    (warning,) = caplog.messages
    assert "NVRTC, the CUDA compiler, is missing (no libnvrtc). To fix it: pip install" in warning


def test_cufft_is_needed_only_by_a_transform(machine, monkeypatch):
    monkeypatch.delattr("cupy.cuda.cufft")
    monkeypatch.setitem(sys.modules, "cupy.cuda.cufft", None)
    gpu, pixels = cuda.load(), speckle(np.random.default_rng(0), 4, 3, 5)
    assert gpupol.correct(gpupol.scene(**dict(zip(QUAD, pixels, strict=True))), angle=0)["HH"].all()
    with pytest.raises(gpupol.ResourceError, match=r"cuFFT, which is missing.*pip install.*ctk"):
        gpu.fft(gpu.upload(pixels), 0)


def test_a_gpu_that_computes_nothing(machine, monkeypatch):
    monkeypatch.setattr(machine, "launch", lambda name, stream, work: None)
    assert "wrong answer" in diagnosis().reason
