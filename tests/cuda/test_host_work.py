"""What the cuda backend leaves to the host: reading and writing files, and little else."""

import logging
import os
import tracemalloc

import numpy as np
import pytest

import gpupol
from gpupol import backend as backends
from gpupol.engine import Window, source_of
from gpupol.io.rasters import raw
from gpupol.ops.common import speckle
from gpupol.scenes.channels import CHANNELS
from tests.builders import biomass, ceos, nisar

cupy = pytest.importorskip("cupy")

SHAPE = 192, 256
PIXELS = 192 * 256
SPANS = [np.tile([3, 250], (192, 1))]
GZIP = {"chunks": (32, 64), "compression": "gzip", "shuffle": True}


def written(folder, channels, **options):
    gpupol.write(
        gpupol.scene(**{n.lower(): a for n, a in channels.items()}), folder / "a", **options
    )
    return folder / "a"


def halved(channels):
    return {name: nisar.halves(values) for name, values in channels.items()}


# How to write each, and the bytes of a pixel's four channels and any mask, decompressed.
FORMATS = {
    "zarr": (written, 32),
    "PolSARpro": (lambda folder, c: written(folder, c, format="polsarpro"), 36),
    "NISAR gzip": (lambda folder, c: nisar.write_rslc(folder / "a.h5", c, spans=SPANS, **GZIP), 32),
    "NISAR float16": (lambda folder, c: nisar.write_rslc(folder / "a.h5", halved(c)), 16),
    "BIOMASS": (lambda folder, c: biomass.write_product(folder, c, tiff={"tile": (64, 64)}), 32),
    "CEOS": (lambda folder, c: ceos.write_product(folder / "a", c), 32),
}


@pytest.fixture(scope="module")
def channels():
    return dict(zip(CHANNELS, speckle(np.random.default_rng(0), 4, *SHAPE), strict=True))


@pytest.mark.parametrize("name", FORMATS)
def test_stored_bytes_go_up_from_where_they_were_read(gpu, machine, tmp_path, channels, name):
    write, stored_bytes = FORMATS[name]
    source, whole = source_of(gpupol.open(write(tmp_path, channels)), CHANNELS), Window.whole(SHAPE)
    with gpu.task():
        source.load(whole, {})  # imports, compiles, and fills the pools
    upload, from_pageable = gpu.upload, []

    def watched(array, dtype=None):
        if isinstance(array, np.ndarray) and not machine.is_pinned(array):
            from_pageable.append(array.nbytes)
        return upload(array, dtype)

    def host_peak():
        with gpu.task():
            tracemalloc.start()
            source.load(whole, {})
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        return peak

    with pytest.MonkeyPatch.context() as patch, gpu.task():
        patch.setattr(gpu, "upload", watched)
        patch.setattr(backends, "host", None)
        activity = machine.watch()
        found = gpu.download(source.load(whole, {})["HV"])

    np.testing.assert_allclose(found[:, 3:250], channels["HV"][:, 3:250], atol=5e-3)
    # CEOS has a prefix on each line.
    assert stored_bytes <= sum(activity.uploads) / PIXELS <= 1.15 * stored_bytes
    assert sum(from_pageable) < PIXELS / 2
    # Pinned memory is not traced, so this shows any copy of as much as half a channel.
    # A copy is made every time, unlike what other threads and the interpreter allocate meanwhile.
    assert min(host_peak() for _ in range(3)) < 4 * PIXELS


@pytest.mark.parametrize("format", ["zarr", "polsarpro"])
def test_no_stream_is_held_while_a_file_is_read_or_written(
    gpu, tmp_path, channels, monkeypatch, format
):
    scene = gpupol.open(FORMATS["NISAR gzip"][0](tmp_path, channels))
    held = {"read": [], "write": []}

    def noting(kind, function):
        def noted(*arguments, **keywords):
            if lane := getattr(gpu._thread, "lane", None):
                held[kind].append(lane.in_use.locked())
            return function(*arguments, **keywords)

        return noted

    monkeypatch.setattr(raw._File, "read_into", noting("read", raw._File.read_into))
    monkeypatch.setattr(os, "open", noting("write", os.open))
    monkeypatch.setattr(raw, "open", noting("write", open), raising=False)
    with gpupol.configure(threads=1):
        gpupol.write(gpupol.correct(scene, angle=5), tmp_path / "out", format=format)
    assert {kind: set(seen) for kind, seen in held.items()} == {"read": {False}, "write": {False}}


P_BAND = {"frequency": 435e6, "range_bandwidth": 6e6, "dispersive": True, "angle": 70}
MAIN_JOBS = {
    "process": ({}, gpupol.process),
    "process at P-band": (P_BAND, gpupol.process),
    "correct": ({}, lambda scene: gpupol.correct(scene, angle=10)),
    "estimate": ({}, lambda scene: gpupol.estimate(scene, window=7, estimator="all")),
}


@pytest.mark.parametrize("name", MAIN_JOBS)
def test_the_main_jobs_compile_no_cub_and_at_l_band_need_no_cufft(machine, tmp_path, name):
    radar, operation = MAIN_JOBS[name]
    with gpupol.configure(backend="numpy"):
        gpupol.write(gpupol.simulate_scene(shape=(80, 160), **radar), tmp_path / "in")
    activity = machine.watch()
    gpupol.write(operation(gpupol.open(tmp_path / "in")), tmp_path / "out")
    launched = [launch.name for launch in activity.launches]
    assert not activity.reductions
    assert ("cufft" in launched) == bool(radar)
    assert name != "estimate" or set(launched) == {"sliding_angles"}


def test_a_reduction_would_be_seen(machine):
    activity = machine.watch()
    cupy.ones(3, bool).any()
    assert activity.reductions == ["cupy_any"]


def test_a_small_job_stays_on_the_cpu_and_says_why(machine, cli, tmp_path, channels, caplog):
    gpupol.write(gpupol.simulate_scene(shape=(60, 50)), tmp_path / "in")
    backends.forget()
    activity = machine.watch()
    with caplog.at_level(logging.INFO, "gpupol"):
        gpupol.write(gpupol.process(gpupol.open(tmp_path / "in")), tmp_path / "out")
    assert not activity.launches
    assert sum("than CUDA takes to start" in message for message in caplog.messages) == 1


def test_a_large_job_a_forced_backend_and_device_arrays_take_the_gpu(machine, channels):
    backends.forget()
    assert backends.suited_to(10**5).name != "cuda"
    assert backends.suited_to(21000 * 1300).name == "cuda"
    assert backends.suited_to(1).name == "cuda"  # it has started, so it costs nothing more

    small = {name.lower(): values[:9, :9] for name, values in channels.items()}
    for forced, place in (("cuda", np.asarray), (None, cupy.asarray)):
        backends.forget()
        activity = machine.watch()
        with gpupol.configure(backend=forced):
            gpupol.correct(gpupol.scene(**{n: place(v) for n, v in small.items()}), angle=3)
        assert "derotate" in [launch.name for launch in activity.launches]
