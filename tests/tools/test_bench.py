"""`bench`: its jobs are what they say, its arithmetic is right, and its command works."""

import csv
import time
from pathlib import Path

import numpy as np
import pytest

import gpupol
from gpupol.backend.numpy import NumpyBackend
from gpupol.ops.derotate import DEROTATE
from gpupol.ops.echoes.backproject import BACKPROJECT, PATCH
from gpupol.ops.echoes.sum_echoes import SUM_ECHOES
from gpupol.options.values import Pair
from gpupol.tools import command_speeds
from gpupol.tools.bench_scenes import SCENES
from gpupol.tools.kernel_speeds import bandwidths, kernel_speed
from gpupol.tools.workloads import SCATTERERS, workload
from tests.cuda.harness.marks import each_kernel


class MillisecondClock(NumpyBackend):
    def seconds_each(self, work, runs):
        return 1e-3


@each_kernel
def test_a_job_fits_its_kernel_and_grows_with_its_shape(kernel):
    small, large = (workload(kernel, Pair(rows, 512)) for rows in (32, 128))
    kernel.bind(small.arguments, np.ndarray)
    assert large.count / small.count == pytest.approx(4, rel=0.15)
    assert 2 < large.traffic()[1] / small.traffic()[1] < 8


def test_every_echo_reaches_every_sample():
    arguments = workload(SUM_ECHOES, Pair(16, 2000)).arguments
    for scatterer in np.eye(SCATTERERS, dtype=np.complex64):
        arguments["scattering"] = np.outer(scatterer, np.array([1, 0, 0, -1], np.complex64))
        NumpyBackend().launch(SUM_ECHOES, **arguments)
        np.testing.assert_allclose(np.abs(arguments["hh"]), 1, atol=1e-5)


def test_every_pulse_reaches_every_pixel():
    job = workload(BACKPROJECT, Pair(16, 16))
    arguments = job.arguments
    assert job.count == len(arguments["times"]) * PATCH.area
    for pulse in (0, -1):
        arguments["sums"][...] = arguments["profiles"][...] = 0
        arguments["profiles"][pulse] = 1
        NumpyBackend().launch(BACKPROJECT, **arguments)
        assert np.abs(arguments["sums"]).min() > 1e-4


def test_speeds_follow_from_the_clock():
    backend = MillisecondClock()
    assert bandwidths(backend, 1000) == {"copy": pytest.approx(2e6)}
    found = kernel_speed(backend, workload(DEROTATE, Pair(160, 400)), copy_bandwidth=8.192e9)
    assert found["millions_per_second"] == pytest.approx(64)
    assert found["bytes_per_unit"] == pytest.approx(64, rel=0.01)
    assert found["bandwidth_share"] == pytest.approx(0.5, rel=0.01)


def test_the_gpus_clock_waits_for_the_gpu_and_is_in_seconds(gpu, machine):
    import cupy

    finished = []

    def kernel():
        time.sleep(0.01)
        finished.append(True)

    with gpu.task():
        stream, start = cupy.cuda.get_current_stream().ptr, time.perf_counter()
        seconds = gpu.seconds_each(lambda: machine.launch("slow", stream, kernel), 3)
        assert len(finished) == 4
        assert 0.01 <= seconds <= (time.perf_counter() - start - 0.01) / 3


@pytest.fixture
def one_kernel(monkeypatch):
    monkeypatch.setattr("gpupol.tools.bench.all_kernels", lambda: [DEROTATE])


def test_cuda_stands_beside_cpu_on_every_case(gpu, cli, tmp_path, monkeypatch, one_kernel):
    pytest.importorskip("matplotlib")
    ran = []

    def run_here(words):
        """The real command, but on the CPU and in this process, with a time that is known."""
        on_gpu = words.pop() == "--backend=cuda"
        if words not in ran:
            ran.append(words)
            assert cli(*words, "--backend=cpu").code == 0
        Path(next(word for word in words if word.endswith("/out"))).mkdir(exist_ok=True)
        return {"batch": 7, "process": 3}.get(words[0], 2) / (4 if on_gpu else 1), 10**8

    monkeypatch.setattr(command_speeds, "_run", run_here)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)
    out = tmp_path / "speeds"
    text = cli("bench", "--shape", "96x80", "--output", out).out

    table = [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("|")]
    rows = {row[0]: dict(zip(table[0], row, strict=True)) for row in table[2:]}
    assert list(rows) == [command.name for scene in SCENES for command in scene.commands]
    assert list(rows["process NISAR"].values())[1:] == [
        *("NISAR, gzip, 96x80", "0.75", "3.00", "4.00", "convert NISAR", "1.50, 1.50", "100, 100")
    ]
    assert rows["batch P-band"]["`cpu`, s"] == "2.00"
    with (out / "bandwidths.csv").open() as table:
        transfers = [row["transfer"] for row in csv.DictReader(table) if row["backend"] == "cuda"]
    assert transfers == ["copy", "upload", "download"]
    assert (out / "bench.png").read_bytes().startswith(b"\x89PNG")
    assert list(tmp_path.iterdir()) == [out]


def test_a_command_is_timed_in_a_process_of_its_own():
    ballast = np.ones(600_000_000, np.uint8)  # must not count towards a child's peak
    (found,) = command_speeds.scene_speeds(SCENES[-1], Pair(64, 80), ["numpy"])
    assert 3e7 < found["peak_bytes"] < ballast.nbytes
    assert found["mpixels_per_second"] == pytest.approx(64 * 80 / found["seconds"] / 1e6)


def test_every_backend_is_shown_with_units(cli):
    text = cli("bench", "--shape", "64", "--no-commands").out
    rows = [line.split() for line in text.splitlines() if " derotate " in line]
    assert {("cpu", "Mpixel/s"), ("numpy", "Mpixel/s")} <= {(row[0], row[3]) for row in rows}
    assert "Mpixel-pulse/s" in text


def test_a_command_that_fails_is_not_timed(tmp_path):
    with pytest.raises(gpupol.ResourceError, match=r"gpupol correct.*absent\.zarr"):
        command_speeds.timed(SCENES[-1].commands[0], "numpy", tmp_path / "absent.zarr")


@pytest.mark.parametrize(("shape", "code"), [("8x8", 2), ("big", 2), ("9999999x9999999", 4)])
def test_a_bad_shape_is_refused(cli, shape, code):
    run = cli("bench", "--shape", shape)
    assert run.code == code
    assert "--shape" in run.err
