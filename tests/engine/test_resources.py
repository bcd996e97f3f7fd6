"""Threads, memory and file handles, for a process that runs for a long time."""

import functools
import gc
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import gpupol
from gpupol import runtime
from gpupol.backend.buffers import BufferPool
from gpupol.engine import Derived, budget, each_block
from gpupol.options.values import Pair
from tests.builders.stores import plain_zarr, rotated

CGROUP_FILES = {
    "v2, limit on a parent": (
        "0::/jobs/one",
        {
            "jobs/cpu.max": "50000 100000",
            "jobs/memory.max": "900000000",
            "jobs/one/cpu.max": "max 100000",
            "jobs/one/memory.max": "max",
        },
    ),
    "v1, seen from inside": (
        "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc",
        {
            "cpu,cpuacct/cpu.cfs_quota_us": "100000",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "900000000",
        },
    ),
}


@pytest.mark.parametrize("layout", CGROUP_FILES)
def test_container_limits_are_found(tmp_path, monkeypatch, layout):
    membership, files = CGROUP_FILES[layout]
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(budget, "CGROUPS", tmp_path)
    monkeypatch.setattr(budget, "MEMBERSHIP", tmp_path / "membership")
    assert budget.container_limits.__wrapped__() == (1, 900_000_000)


def threads_at_work(tile_pixels):
    def compute(window):
        time.sleep(0.02)
        return {}

    source = Derived(
        [], compute, {"x": np.uint8}, shape=Pair(12, tile_pixels), tile=Pair(1, tile_pixels)
    )
    return len(set(each_block(source, lambda *_: threading.get_ident(), "test", on_backend=False)))


def test_threads_are_as_asked_unless_memory_is_short():
    for threads in (1, 3):
        with gpupol.configure(threads=threads):
            assert threads_at_work(10) == threads
    with gpupol.configure(threads=3, memory="500MB"):
        assert threads_at_work(30_000_000) == 1
        with pytest.raises(gpupol.ResourceError, match="`memory` is 500 MB"):
            threads_at_work(300_000_000)


@pytest.mark.parametrize("backend_name", ["cpu", "numpy"])
def test_a_scene_larger_than_the_budget_stays_inside_it(tmp_path, backend_name):
    script = """
import sys, gpupol
with gpupol.configure(memory="450MB", threads=6, backend=sys.argv[2]):
    gpupol.write(gpupol.process(gpupol.open(sys.argv[1]), looks=20), sys.argv[1] + "-out")
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""
    tall = {name.lower(): np.tile(c, (40, 1)) for name, c in rotated((100, 4000)).items()}
    gpupol.write(gpupol.scene(**tall), tmp_path / "in")
    command = [sys.executable, "-c", script, tmp_path / "in", backend_name]
    peak_kib = int(subprocess.run(command, capture_output=True, check=True).stdout)
    assert peak_kib * 1024 < 450e6 < gpupol.open(tmp_path / "in").nbytes


def test_too_many_cells_get_a_quick_refusal():
    scene = gpupol.simulate_scene(shape=100_000)
    with pytest.raises(gpupol.UsageError, match="49x49 or more"):
        gpupol.process(scene, looks=10)
    with gpupol.configure(memory="500MB"), pytest.raises(gpupol.ResourceError, match="`looks`"):
        gpupol.process(scene, looks=50)


def test_threads_may_call_the_library_at_once(tmp_path):
    def job(number):
        name = ("cpu", "numpy")[number % 2]
        source = plain_zarr(tmp_path / f"in{number}", rotated(degrees=number + 1, seed=number))
        with gpupol.configure(backend=name), runtime.override(block_pixels=700):
            result = gpupol.process(gpupol.open(source))
            attrs = gpupol.write(result, tmp_path / f"out{number}", report=True)
        assert attrs["provenance"]["backend"] == name
        return attrs["angle_deg"], gpupol.open(tmp_path / f"out{number}")["HV"] - result["HV"]

    with ThreadPoolExecutor(4) as pool:
        angles, differences = zip(*pool.map(job, range(4)), strict=True)
    np.testing.assert_allclose(angles, np.arange(4) + 1, atol=0.2)
    np.testing.assert_allclose(differences, 0)


def empty_bounded_caches():
    """Dask's take hundreds of scenes to fill. One with no bound is a leak, and is left."""
    kind = type(functools.cache(print))
    for cache in [found for found in gc.get_objects() if type(found) is kind]:
        if cache.cache_info().maxsize:
            cache.cache_clear()


def test_many_scenes_leak_nothing(tmp_path, palsar_chip, caplog):
    caplog.set_level("ERROR", "gpupol")  # pytest would keep every warning
    sources = [plain_zarr(tmp_path / "in", rotated((600, 600)), chunks=(600, 600)), palsar_chip]

    def usage_after(scenes):
        for number in range(scenes):
            result = gpupol.process(gpupol.open(sources[number % 2]), looks=25)
            gpupol.write(result, tmp_path / "out", overwrite=True, report=number % 25 == 0)
        empty_bounded_caches()
        gc.collect()
        process = psutil.Process()
        return np.array([process.num_fds(), len(gc.get_objects()), process.memory_info().rss])

    warm = usage_after(6)
    files, objects, resident = usage_after(24) - warm
    assert files <= 0
    assert objects < 3 * 24
    # Keeping one channel of each scene would take 35 MB.
    assert resident < 25e6


def test_a_buffer_is_reused_only_when_no_view_of_it_is_left():
    pool = BufferPool()
    first = pool.empty((1024, 1024), np.float32)
    address, view = first.ctypes.data, first[5:].T
    del first
    second = pool.empty((1024, 1024), np.float32)
    assert not np.shares_memory(second, view)
    del view
    assert pool.empty((1000, 1024), np.float32).ctypes.data == address
