"""A real cluster of worker processes, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import types
import warnings
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
import xarray as xr

import gpupol
from gpupol import backend, runtime
from gpupol.engine import budget
from gpupol.engine import cluster as cluster_module
from tests.builders.stores import assert_same_values, plain_zarr, rotated

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as started:
        yield started


@pytest.fixture
def source(tmp_path):
    return plain_zarr(tmp_path / "in", rotated((1201, 403)), chunks=(50, 403), compressors=None)


def test_a_worker_dies_and_the_output_is_still_the_local_one(cluster, source, tmp_path):
    gpupol.write(gpupol.process(gpupol.open(source)), tmp_path / "local")
    with distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())

        def kill_one_in_each_pass(label, done, total):
            if label in ("estimate", "write") and done == 3:
                os.kill(victims.pop(), signal.SIGKILL)

        with (
            gpupol.configure(progress=kill_one_in_each_pass),
            runtime.override(block_pixels=11_000),
        ):
            gpupol.write(gpupol.process(gpupol.open(source)), tmp_path / "remote")
    assert not victims
    assert_same_values(tmp_path / "remote", tmp_path / "local")


def test_workers_choose_their_backend_and_the_client_touches_no_pixel(
    cli, cluster, tmp_path, monkeypatch
):
    # Large enough that the model check's sums, whose size is bounded, are a small part of it.
    tall = {name: np.tile(channel, (3, 1)) for name, channel in rotated((1201, 403)).items()}
    source = plain_zarr(tmp_path / "in", tall, chunks=(150, 403), compressors=None)
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2)
        client.run(lambda: __import__("os").environ.update(GPUPOL_BACKEND="numpy"))
    arguments = "process", source, tmp_path / "out", "--looks", "30", "--no-report", "--json"
    local = cli(*arguments).json

    moved = []
    read = distributed.comm.tcp.read_bytes_rw

    async def counted(stream, count):
        moved.append(count)
        return await read(stream, count)

    monkeypatch.setattr(distributed.comm.tcp, "read_bytes_rw", counted)
    before = psutil.Process().io_counters()
    remote = cli(*arguments, "--overwrite", "--scheduler", cluster.scheduler_address).json
    after = psutil.Process().io_counters()
    assert remote["backend"] == "numpy"
    assert remote["angle_deg"] == pytest.approx(local["angle_deg"], abs=1e-5)
    assert gpupol.open(tmp_path / "out").attrs["provenance"]["backend"] == "numpy"
    # The scheduler lives in this process too, so its traffic is counted as well.
    files = after.read_chars - before.read_chars + after.write_chars - before.write_chars
    assert moved and sum(moved) + files < 0.1 * gpupol.open(source).nbytes


def test_the_clients_limits_do_not_size_the_blocks(cli, cluster, source, tmp_path):
    remote = "--scheduler", cluster.scheduler_address, "--memory", "340MB", "--threads", 16
    assert cli("convert", source, tmp_path / "copy", *remote).code == 0
    assert xr.open_zarr(tmp_path / "copy").HH.encoding["chunks"] == (1201, 403)

    gpupol.write(gpupol.simulate_echoes(aperture=3e3, shape="700x200", snr=20), tmp_path / "raw")
    focus = "focus", tmp_path / "raw", "--slant-tec", 20, "--field", "0,-21130,-45315"
    focus += "--backend", backend.current().name
    assert cli(*focus, tmp_path / "remote", *remote).code == 0
    assert cli(*focus, tmp_path / "local", "--threads", 1).code == 0
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "remote"), xr.open_zarr(tmp_path / "local"))


def test_a_workers_refusal_reaches_the_user(cli, cluster, source, tmp_path):
    (source / "HV/c/7/0").write_bytes(b"cut")
    for command in ("process", "convert"):
        run = cli(command, source, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        assert run.code == 3 and "truncated" in run.err
    assert not (tmp_path / "out").exists()


def test_no_scheduler_at_the_address(cli, source, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        run = cli("convert", source, tmp_path / "out", "--scheduler", address)
    assert run.code == 4 and "No dask scheduler" in run.err


def test_gpus_needs_dask_cuda_and_never_falls_back(cli, source, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_cuda", None)
    run = cli("convert", source, tmp_path / "out", "--gpus")
    assert run.code == 4 and "multi-gpu" in run.err

    asked = {}

    def with_no_gpu(**options):
        asked.update(options)
        hidden = {"CUDA_VISIBLE_DEVICES": ""}
        return distributed.LocalCluster(n_workers=1, env=hidden, **options | LOOPBACK)

    four_gpus = types.SimpleNamespace(get_n_gpus=lambda: 4)
    stand_in = types.SimpleNamespace(LocalCUDACluster=with_no_gpu, utils=four_gpus)
    monkeypatch.setitem(sys.modules, "dask_cuda", stand_in)
    monkeypatch.setattr(budget, "container_limits", lambda: (24, 8e9))
    run = cli("process", source, tmp_path / "out", "--gpus")
    assert run.code == 4 and "cuda backend was asked for" in run.err
    assert asked["threads_per_worker"] == 6


def test_gpus_with_the_real_dask_cuda(cli, tmp_path):
    """It fixes dask's version, so it lives apart: `pip install --target FOLDER dask-cuda`."""
    if not (folder := os.environ.get("GPUPOL_TEST_DASK_CUDA")):
        pytest.skip("set GPUPOL_TEST_DASK_CUDA to a folder in which dask-cuda is installed")
    source, here = plain_zarr(tmp_path / "in"), Path(__file__).parent
    path = os.pathsep.join(map(str, (here / "no_gpu", folder, here.parents[1])))
    run = subprocess.run(
        [sys.executable, "-m", "gpupol", "process", source, tmp_path / "out", "--gpus", "--json"],
        env={**os.environ, "PYTHONPATH": path, "DASK_CUDA_TEST_SINGLE_GPU": "1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == 0, run.stderr
    local, remote = (
        cli("process", source, tmp_path / "local", "--json").json,
        json.loads(run.stdout),
    )
    assert remote["backend"] == "cuda" and "Traceback" not in run.stderr
    assert remote["angle_deg"] == pytest.approx(local["angle_deg"], abs=1e-4)
    expected = gpupol.open(tmp_path / "local")["HV"]
    np.testing.assert_allclose(gpupol.open(tmp_path / "out")["HV"], expected, atol=1e-4)


def test_warnings_and_refusals_of_a_computed_result_reach_the_client(cluster, tmp_path):
    noise = np.random.default_rng(3).normal(size=(4, 67, 45, 2)).astype("f4").view("c8")[..., 0]
    channels = dict(zip(("HH", "HV", "VH", "VV"), noise, strict=True))
    scene = gpupol.open(plain_zarr(tmp_path / "noise", channels))
    dead = gpupol.open(plain_zarr(tmp_path / "dead", {**rotated(), "VV": 0 * channels["VV"]}))
    expected = gpupol.estimate(scene.compute()).attrs["warnings"]
    with runtime.override(block_pixels=700):
        lazy = gpupol.estimate(scene)
    with (
        distributed.Client(cluster),
        warnings.catch_warnings(record=True, action="always") as shown,
    ):
        assert lazy.compute().attrs["warnings"] == expected != []
        with pytest.raises(gpupol.InputError, match="VV is zero"):
            gpupol.covariance(gpupol.correct(dead, angle=3), looks=4).compute()
    assert len([w for w in shown if w.category is gpupol.GpupolWarning]) == len(expected)


def test_whole_scenes_run_side_by_side_as_tasks(cluster, tmp_path):
    """Every thread of the cluster holds a scene, so none may wait for the cluster."""

    source = plain_zarr(tmp_path / "in")

    def whole_job(out):
        gpupol.write(gpupol.process(gpupol.open(source)), out)

    with distributed.Client(cluster) as client:
        for future in client.map(whole_job, [tmp_path / "a", tmp_path / "b"]):
            future.result(timeout=300)
    expected = gpupol.process(gpupol.open(source))["HV"]
    for out in "ab":
        np.testing.assert_allclose(gpupol.open(tmp_path / out)["HV"], expected, atol=1e-5)


def test_losing_the_last_worker_is_an_error_and_not_a_hang(source, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "NEXT_WORKER_SECONDS", 0.2)
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
        ) as lone,
        distributed.Client(lone),
        runtime.override(block_pixels=2000),
        gpupol.configure(progress=lambda label, done, total: done == 1 and lone.scale(0)),
        pytest.raises(gpupol.ResourceError, match="no workers") as refusal,
    ):
        gpupol.write(gpupol.open(source), tmp_path / "out")
    assert "--resume" in refusal.value.__notes__[0]
