"""Whole scenes through CuPy: the same answers as NumPy, and no needless copy."""

import json
import os
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

import gpupol
from gpupol import runtime
from gpupol.ops.bickel_bates import TERMS
from tests.reference import model

cupy = pytest.importorskip("cupy")

SHAPE, LOOKS = (120, 150), (30, 30)
CHANNEL_BYTES = 120 * 150 * 8
OPERATIONS = {
    "estimate": lambda scene: gpupol.estimate(scene, looks=LOOKS)["estimate"],
    "correct": lambda scene: gpupol.correct(scene, angle=17)["HV"],
    "process": lambda scene: gpupol.process(scene, looks=LOOKS, fit="plane")["HV"],
}
each_operation = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
each_laziness = pytest.mark.parametrize("lazy", [False, True], ids=["cupy", "dask of cupy"])


@pytest.fixture(autouse=True)
def _several_blocks():
    with runtime.override(block_pixels=30 * 150, threads=3):
        yield


@pytest.fixture(scope="module")
def channels():
    rng = np.random.default_rng(0)
    measured = model.measure(model.ground(rng, SHAPE), 17, None, 15, rng)
    return {n: np.ascontiguousarray(a, np.complex64) for n, a in model.channels(measured).items()}


def on_numpy(operation, channels):
    with gpupol.configure(backend="numpy"):
        return operation(gpupol.scene(**channels)).values


def device_scene(channels, lazy):
    arrays = {name: cupy.asarray(array) for name, array in channels.items()}
    if lazy:
        arrays = {n: da.from_array(a, (30, 150), name=False) for n, a in arrays.items()}
    return gpupol.scene(**arrays)


def test_the_command_matches_numpy_on_a_real_scene(gpu, palsar_chip, tmp_path):
    def process(backend):
        program = "tests.cuda.harness gpupol" if backend == "cuda" else "gpupol"
        arguments = ["process", palsar_chip, tmp_path / backend, "--json"]
        run = subprocess.run(
            [sys.executable, "-m", *program.split(), *arguments],
            env={**os.environ, "GPUPOL_BACKEND": backend},
            cwd=Path(__file__).parents[2],
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout), gpupol.open(tmp_path / backend)

    (printed, scene), (expected, expected_scene) = process("cuda"), process("numpy")
    assert (printed["backend"], expected["backend"]) == ("cuda", "numpy")
    assert printed["angle_deg"] == pytest.approx(1.269, abs=1e-3)
    assert printed["angle_deg"] == pytest.approx(expected["angle_deg"], abs=1e-5)
    for name in (*model.CHANNELS, "angle", "estimate"):
        wanted = expected_scene[name].values
        np.testing.assert_allclose(scene[name], wanted, 1e-5, 1e-5 * np.median(np.abs(wanted)))


def test_a_real_scene_goes_up_once_as_float16_and_only_results_come_down(
    machine, palsar_chip, tmp_path, cli
):
    activity = machine.watch()
    with runtime.override(block_pixels=1000):
        assert cli("process", palsar_chip, tmp_path / "out", "--json").json["backend"] == "cuda"
    scene_bytes, cell_sum_bytes = 4 * 100 * 50 * 8, 10 * 5 * len(TERMS) * 8
    # The rest is the map and the calibration.
    assert scene_bytes / 2 <= sum(activity.uploads) < 0.55 * scene_bytes
    # The checks look at their sample on the host. Here it is three sites of 32 lines.
    sample_bytes = 4 * 96 * 50 * 8
    assert sum(activity.downloads) <= scene_bytes + sample_bytes + cell_sum_bytes + 1000


def test_a_plain_copy_stays_on_the_host(machine, palsar_chip, tmp_path, cli):
    activity = machine.watch()
    assert cli("convert", palsar_chip, tmp_path / "out").code == 0
    assert activity.uploads == activity.downloads == activity.launches == []


@each_operation
@each_laziness
def test_device_arrays_come_back_as_device_arrays(gpu, channels, operation, lazy):
    result = operation(device_scene(channels, lazy))
    assert isinstance(result.data, da.Array) == lazy
    computed = result.compute().data
    assert isinstance(computed, cupy.ndarray)
    np.testing.assert_allclose(computed.get(), on_numpy(operation, channels), atol=1e-4)


@each_operation
@each_laziness
def test_no_pixel_of_a_device_array_is_copied(machine, channels, operation, lazy):
    scene = device_scene(channels, lazy)
    activity = machine.watch()
    operation(scene).compute()
    assert activity.launches
    # The cells' sums come down, and those of the checks, which sample all of so small a scene.
    assert sum(activity.downloads) < CHANNEL_BYTES / 2
    assert sum(activity.uploads) < CHANNEL_BYTES / 10


@each_operation
@each_laziness
def test_arrays_still_being_made_on_the_users_stream_are_waited_for(gpu, channels, operation, lazy):
    with cupy.cuda.Stream(non_blocking=True):
        result = operation(device_scene(channels, lazy)).data
        result = result.compute() if lazy else result
    cupy.cuda.Device().synchronize()
    np.testing.assert_allclose(result.get(), on_numpy(operation, channels), atol=1e-4)


def test_device_arrays_of_any_layout_and_precision(gpu, channels):
    turned = {n: cupy.asarray(a.T.astype(complex, order="C")).T for n, a in channels.items()}
    result = OPERATIONS["correct"](gpupol.scene(**turned))
    np.testing.assert_allclose(
        result.data.get(), on_numpy(OPERATIONS["correct"], channels), 0, 1e-4
    )


def test_device_arrays_are_written_to_a_store(gpu, channels, tmp_path):
    gpupol.write(gpupol.correct(device_scene(channels, lazy=True), angle=17), tmp_path / "out")
    stored = gpupol.open(tmp_path / "out")["HV"]
    np.testing.assert_allclose(stored, on_numpy(OPERATIONS["correct"], channels), atol=1e-4)


@pytest.mark.parametrize("arrays", ["host", "cupy", "dask of cupy"])
def test_every_thread_uses_the_callers_gpu(machine, channels, arrays):
    with cupy.cuda.Device(1):
        lazy = arrays != "cupy"
        scene = gpupol.scene(**channels) if arrays == "host" else device_scene(channels, lazy)
        activity = machine.watch()
        # Dask would join the chunks on one of its threads, and so on GPU 0.
        result = OPERATIONS["process"](scene).persist().compute(scheduler="synchronous")
    assert {launch.device for launch in activity.launches} == {1}
    expected = on_numpy(OPERATIONS["process"], channels)
    np.testing.assert_allclose(cupy.asnumpy(result.data), expected, atol=1e-4)


@each_laziness
def test_arrays_on_another_gpu_are_refused_with_the_way_out(machine, channels, lazy):
    with cupy.cuda.Device(1):
        scene = device_scene(channels, lazy)
    with pytest.raises(gpupol.UsageError, match=r"with cupy.cuda.Device\(1\)"):
        gpupol.estimate(scene).compute()


def test_device_arrays_are_refused_on_a_forced_host_backend(gpu, channels):
    with gpupol.configure(backend="numpy"), pytest.raises(gpupol.UsageError, match="on the GPU"):
        gpupol.estimate(device_scene(channels, lazy=False))
