"""`bench`: its jobs are what they say, its arithmetic is right, and its command works."""

import csv
import time

import numpy as np
import pytest

import gpupol
from gpupol.backend.numpy import NumpyBackend
from gpupol.ops import all_kernels
from gpupol.ops.backproject import BACKPROJECT, PATCH
from gpupol.ops.derotate import DEROTATE
from gpupol.ops.sum_echoes import SUM_ECHOES
from gpupol.options.values import Pair
from gpupol.tools import command_speeds
from gpupol.tools.kernel_speeds import bandwidths, kernel_speed
from gpupol.tools.workloads import SCATTERERS, workload
from tests.cuda.harness.marks import each_kernel

NAMES = [kernel.name for kernel in all_kernels()]


class MillisecondClock(NumpyBackend):
    def seconds_each(self, work, runs):
        return 1e-3


@each_kernel
def test_a_job_grows_with_its_shape(kernel):
    small, large = (workload(kernel, Pair(side, side)) for side in (1024, 2048))
    assert large.count / small.count == pytest.approx(4, rel=0.01)
    if small.unit == "pixel":
        assert sum(large.traffic()) / sum(small.traffic()) == pytest.approx(4, rel=0.01)


@each_kernel
def test_traffic_is_that_of_the_arrays(kernel):
    job = workload(kernel, Pair(33, 70))
    arguments = dict(job.arguments())
    kernel.bind(arguments, np.ndarray)
    assert job.traffic()[1] == sum(arguments[name].nbytes for name in kernel.outputs)


def test_every_echo_reaches_every_sample():
    arguments = dict(workload(SUM_ECHOES, Pair(16, 2000)).arguments())
    for scatterer in np.eye(SCATTERERS, dtype=np.complex64):
        arguments["scattering"] = np.outer(scatterer, np.array([1, 0, 0, -1], np.complex64))
        NumpyBackend().launch(SUM_ECHOES, **arguments)
        np.testing.assert_allclose(np.abs(arguments["hh"]), 1, atol=1e-5)


def test_every_pulse_reaches_every_pixel():
    job = workload(BACKPROJECT, Pair(16, 16))
    arguments = dict(job.arguments())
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


def test_on_a_gpu_the_bus_is_measured_too(gpu):
    with gpupol.configure(backend="cuda"):
        report = gpupol.bench(shape=64, commands=False)
    assert [row["transfer"] for row in report["bandwidths"]] == ["copy", "upload", "download"]
    assert [(row["backend"], row["kernel"]) for row in report["kernels"]] == [
        ("cuda", name) for name in NAMES
    ]


def test_the_command_writes_tables_and_a_chart(cli, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    ballast = np.ones(600_000_000, np.uint8)  # must not count towards a child's peak
    out = tmp_path / "out"
    found = cli("bench", "--shape", "64x80", "--backend", "numpy", "--output", out, "--json").json

    assert [row["command"] for row in found["commands"]] == list(command_speeds.COMMANDS)
    assert all(3e7 < row["peak_bytes"] < ballast.nbytes for row in found["commands"])
    assert (found["backend"], found["shape"]) == ("numpy", [64, 80])
    assert "small" in found["warnings"][0]
    with (out / "kernels.csv").open() as table:
        assert [row["kernel"] for row in csv.DictReader(table)] == NAMES
    assert (out / "bench.png").read_bytes().startswith(b"\x89PNG")
    assert list(tmp_path.iterdir()) == [out]


def test_every_backend_is_shown_with_units(cli):
    text = cli("bench", "--shape", "64", "--no-commands").out
    rows = [line.split() for line in text.splitlines() if " derotate " in line]
    assert {("cpu", "Mpixel/s"), ("numpy", "Mpixel/s")} <= {(row[0], row[3]) for row in rows}
    assert "Mpixel-pulse/s" in text


def test_a_command_that_fails_is_not_timed(tmp_path):
    with pytest.raises(gpupol.ResourceError, match=r"gpupol estimate.*absent\.zarr"):
        command_speeds.command_speed("estimate", "numpy", tmp_path / "absent.zarr", Pair(64, 64))


@pytest.mark.parametrize(("shape", "code"), [("8x8", 2), ("big", 2), ("9999999x9999999", 4)])
def test_a_bad_shape_is_refused(cli, shape, code):
    run = cli("bench", "--shape", shape)
    assert run.code == code
    assert "--shape" in run.err
