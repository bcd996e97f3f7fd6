"""The host side of the cuda backend: streams, buffers, plans, limits and errors."""

import dataclasses
import gc
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpupol
from gpupol import runtime
from gpupol.backend import cuda_program
from gpupol.backend.base import Placement
from gpupol.backend.kernel import Launch
from gpupol.ops.derotate import DEROTATE
from tests.reference import model

cupy = pytest.importorskip("cupy")
MB = 1 << 20


@pytest.fixture
def pool_limit(gpu):
    """Sets how many more bytes CuPy may allocate."""
    pool = cupy.get_default_memory_pool()

    def limit(size):
        gc.collect()  # arrays of earlier tests would otherwise make room when they go
        pool.free_all_blocks()
        pool.set_limit(pool.total_bytes() + size)

    yield limit
    pool.set_limit(0)


def host_scene(rows=40, cols=50):
    rng = np.random.default_rng(0)
    measured = model.measure(model.ground(rng, (rows, cols)), 17, None, 15, rng)
    return gpupol.scene(**model.channels(measured))


def example_on(gpu):
    example = DEROTATE.example(np.random.default_rng(0), 3, 7)
    return {n: gpu.upload(v) if isinstance(v, np.ndarray) else v for n, v in example.items()}


def test_tasks_that_run_together_have_their_own_streams(gpu):
    both_inside = threading.Barrier(2, timeout=60)

    def stream_of_a_task(_):
        with gpu.task():
            both_inside.wait()
            return cupy.cuda.get_current_stream().ptr

    def streams_of_a_pool():
        with ThreadPoolExecutor(2) as pool:
            return set(pool.map(stream_of_a_task, range(2)))

    first = streams_of_a_pool()
    assert len(first - {cupy.cuda.get_current_stream().ptr}) == 2
    assert streams_of_a_pool() == first


def test_a_task_starts_after_earlier_work_and_has_finished_on_exit(gpu):
    values = gpu.upload(np.arange(5.0))
    with gpu.task():
        values += 1
    assert values.get().tolist() == [1, 2, 3, 4, 5]


def test_with_per_thread_default_streams_other_threads_are_waited_for(gpu):
    other_threads = cupy.cuda.Stream(non_blocking=True)
    with other_threads:
        chunk = gpu.upload(np.arange(5.0))
    with cupy.cuda.Stream.ptds, gpu.task(Placement(own_stream=False)):
        assert gpu.download(chunk).tolist() == [0, 1, 2, 3, 4]


def test_a_task_that_fails_has_finished_too(gpu):
    values = cupy.zeros(5)
    with pytest.raises(KeyError), gpu.task():
        values += 1
        raise KeyError
    assert values.get().all()


def test_a_nested_task_keeps_the_stream(gpu):
    with gpu.task():
        outer = cupy.cuda.get_current_stream().ptr
        with gpu.task():
            assert cupy.cuda.get_current_stream().ptr == outer


def test_little_free_memory_lets_few_tasks_in(gpu, pool_limit):
    pool_limit(100 * MB)
    entered, leave = threading.Semaphore(0), threading.Event()

    def task():
        with gpu.task():
            entered.release()
            leave.wait()

    with ThreadPoolExecutor(3) as pool:
        tasks = [pool.submit(task) for _ in range(3)]
        got_in = [entered.acquire(timeout=seconds) for seconds in (60, 60, 0.3)]
        leave.set()
    assert got_in == [True, True, False]
    assert [task.result() for task in tasks] == [None] * 3


def test_blocks_follow_the_free_memory(gpu, machine):
    cupy.get_default_memory_pool().free_all_blocks()
    sizes = {}
    for free in (80_000, 2000, 300, 290, 0):
        machine.free_memory = free * MB
        sizes[free] = gpu.block_pixels(), gpu.block_pixels(on_device=True)
    assert sizes == {
        80_000: (2**20, 2**24),
        2000: (2**20, 2**20),
        300: (2**18, 2**18),
        290: (2**18, 2**18),
        0: (2**14, 2**14),
    }


def test_results_do_not_depend_on_the_free_memory(gpu, machine):
    scene, results, launches = host_scene(150, 260), [], []
    for free in (8000 * MB, 0):
        machine.free_memory, activity = free, machine.watch()
        results.append(gpupol.process(scene))
        launches.append([launch.name for launch in activity.launches].count("derotate"))
    assert launches[0] == 1 < launches[1]
    for name in ("HH", "HV", "angle"):
        np.testing.assert_allclose(results[1][name], results[0][name], atol=1e-5)


def test_a_pinned_buffer_is_not_reused_before_its_copy_is_done(gpu):
    def uploaded(value):
        buffer = gpu.host_empty((1000,), np.float32)
        buffer[...] = value
        return gpu.upload(buffer)

    with gpu.task():
        arrays = [uploaded(value) for value in range(4)]
        assert [set(gpu.download(array)) for array in arrays] == [{0}, {1}, {2}, {3}]


def test_copies_use_pinned_buffers_and_reuse_them(gpu, machine):
    with runtime.override(block_pixels=500, threads=1):
        gpupol.correct(host_scene(), angle=10)
        activity = machine.watch()
        gpupol.correct(host_scene(), angle=10)
    assert len(activity.downloads) >= 16
    assert not activity.pinned_allocations
    assert max(activity.pageable_copies, default=0) <= 8  # CuPy reads a lone number that way


def test_pageable_memory_serves_when_none_can_be_pinned(gpu, monkeypatch):
    def refuse(shape, dtype):
        raise cupy.cuda.runtime.CUDARuntimeError(2)

    monkeypatch.setattr("cupyx.empty_pinned", refuse)
    assert gpu.download(gpu.upload(np.arange(3))).tolist() == [0, 1, 2]


def test_fft_plans_are_reused_and_bounded(gpu, monkeypatch):
    from gpupol.backend import cuda_fft

    plans, kind = cuda_fft.Plans(), cupy.cuda.cufft.CUFFT_C2C
    favourite = plans.plan(16, 1, 16, kind, 1)
    for batch in range(2, 30):
        plans.plan(1009, 1, 1009, kind, batch)
        assert plans.plan(16, 1, 16, kind, 1) is favourite
    assert len(plans.kept) == cuda_fft.MOST_PLANS

    monkeypatch.setattr(cuda_fft, "MOST_PLAN_BYTES", 0)
    newest = plans.plan(1009, 1, 1009, kind, 50)
    assert [plan for plan in plans.kept.values() if plan.work_area is not None] in ([], [newest])


def test_cupys_own_plan_has_the_interface_of_the_stand_in():
    folder = Path(cupy.__file__).parent / "cuda"
    source, declared = (
        " ".join((folder / name).read_text().split()).partition("class PlanNd")[2].split("class")[0]
        for name in ("cufft.pyx", "cufft.pxd")
    )
    assert (
        "def __init__(self, object shape, object inembed, int istride, int idist, object onembed, "
        "int ostride, int odist, int fft_type, int batch, str order, int last_axis, last_size, *"
    ) in source
    assert "get_current_stream()" in source.partition("def fft(self, a, out, direction):")[2][:200]
    assert "readonly object work_area" in declared


@pytest.mark.parametrize(("axis", "calls"), [(0, 1), (1, 3), (2, 2), (3, 1), ((2, 3), 3)])
def test_an_fft_launches_nothing_but_cufft(gpu, machine, axis, calls):
    with gpu.task():
        values, activity = gpu.upload(np.ones((3, 10, 7, 2), np.complex64)), machine.watch()
        result = gpu.fft(values, axis, inverse=True, overwrite=True, scaled=False)
        assert result is values
        assert gpu.download(result).flat[0] == np.prod(np.take(values.shape, axis))
    assert [launch.name for launch in activity.launches] == ["cufft"] * calls


def test_a_task_that_is_busy_with_files_lets_others_use_its_stream(gpu, pool_limit):
    pool_limit(100 * MB)
    all_reading = threading.Barrier(5, timeout=60)

    def task(number):
        with gpu.task():
            values = gpu.upload(np.full(9, number))
            with gpu.file_io(), gpu.file_io():
                all_reading.wait()
            return cupy.cuda.get_current_stream().ptr, gpu.download(values).sum()

    with ThreadPoolExecutor(5) as pool:
        streams, sums = zip(*pool.map(task, range(5)), strict=True)
    assert (len(set(streams)), sums) == (2, (0, 9, 18, 27, 36))


def test_the_users_plan_cache_is_left_alone(gpu):
    cache = cupy.fft.config.get_plan_cache()
    before = cache.get_size(), cache.get_memsize(), cache.get_curr_size()
    gpu.fft(gpu.upload(np.ones((3, 19), np.complex64)), 1)
    assert (cache.get_size(), cache.get_memsize(), cache.get_curr_size()) == before


def test_a_full_gpu_names_the_options_that_help(gpu):
    # A pool of its own, since the default one may hold spare parts of earlier tests' blocks.
    pool, usual = cupy.cuda.MemoryPool(), cupy.cuda.get_allocator()
    pool.set_limit(MB)
    cupy.cuda.set_allocator(pool.malloc)
    try:
        with pytest.raises(gpupol.ResourceError, match=r"Out of GPU memory.*`threads`.*`memory`"):
            gpupol.correct(host_scene(400, 400), angle=10)
        assert np.isfinite(gpupol.correct(host_scene(), angle=10)["HH"]).all()
    finally:
        cupy.cuda.set_allocator(usual)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (lambda: cupy.cuda.cufft.CuFFTError(2), "Out of GPU memory"),
        (lambda: cupy.cuda.runtime.CUDARuntimeError(2), "Out of GPU memory"),
        (lambda: cupy.cuda.runtime.CUDARuntimeError(700), "The GPU failed.*gpupol doctor"),
        (MemoryError, "Out of memory"),
    ],
)
def test_cuda_errors_are_explained(gpu, error, message):
    with pytest.raises(gpupol.ResourceError, match=message), gpu.task():
        raise error()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda array: array.get(), "must be a"),
        (lambda array: cupy.empty(array.shape, np.complex128), "must be complex64"),
        (lambda array: cupy.empty(array.shape, array.dtype, order="F"), "C-contiguous"),
        (lambda array: array[:2], "has shape"),
    ],
)
def test_the_launcher_refuses_a_wrong_array(gpu, spoil, message):
    arguments = example_on(gpu)
    with pytest.raises(TypeError, match=message):
        gpu.launch(DEROTATE, **{**arguments, "vv": spoil(arguments["vv"])})


@pytest.mark.parametrize(
    ("grid", "block", "error"),
    [
        ((1, 65536), (32,), gpupol.ResourceError),
        ((2**31,), (32,), gpupol.ResourceError),
        ((0,), (32,), ValueError),
        ((1,), (64, 32), ValueError),
        ((1,), (1, 1, 65), ValueError),
    ],
)
def test_the_launcher_refuses_what_cuda_cannot_launch(gpu, grid, block, error):
    kernel = dataclasses.replace(DEROTATE, geometry=lambda bound: Launch(grid, block))
    with pytest.raises(error, match="derotate"):
        gpu.launch(kernel, **example_on(gpu))


def test_an_edited_header_changes_the_compile_options(tmp_path, monkeypatch):
    shutil.copytree(cuda_program.KERNELS / "include", tmp_path / "include")
    monkeypatch.setattr(cuda_program, "KERNELS", tmp_path)
    before = cuda_program.compile_options()
    assert cuda_program.compile_options() == before
    with (tmp_path / "include" / "complex.h").open("a") as header:
        header.write("\n")
    assert cuda_program.compile_options() != before


def test_a_placement_does_not_carry_its_gpu_to_another_process():
    assert pickle.loads(pickle.dumps(Placement(3, False))) == Placement(None, False)
