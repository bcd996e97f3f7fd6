"""Real signals, a real full disk and real rivals."""

import os
import signal
import subprocess

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from tests.builders.stores import assert_same_values, digest, flip_a_bit, plain_zarr, rotated
from tests.support.paused_run import BLOCK_PIXELS, paused


@pytest.fixture
def source(tmp_path):
    return plain_zarr(tmp_path / "in", rotated((301, 57)), chunks=(17, 57), compressors=None)


@pytest.fixture
def expected(cli, source, tmp_path):
    assert cli("process", source, tmp_path / "expected", "--no-report").code == 0
    return tmp_path / "expected"


def chunk_times(folder):
    files = folder.glob("**/[HV][HV]/c/*/*")
    return {file.parts[-4:]: file.stat().st_mtime_ns for file in files}


def assert_unfinished(cli, out):
    workspace = out.with_name("out.gpupol-partial")
    for place in (out, workspace, *workspace.glob("store-*")):
        run = cli("info", place)
        assert run.code == 3 and "unfinished" in run.err
        with pytest.raises((FileNotFoundError, ValueError)):
            xr.open_zarr(place, consolidated=False)


def interrupt(dataset, out, **options):
    """Stop a write in this process after three blocks."""

    def stop(label, done, total):
        if (label, done) == ("write", 3):
            raise KeyboardInterrupt

    with gpupol.configure(progress=stop), pytest.raises(KeyboardInterrupt):
        gpupol.write(dataset, out, **options)


def small_blocks():
    return runtime.override(block_pixels=BLOCK_PIXELS)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_killed_run_resumes_to_the_same_values(cli, source, expected, tmp_path, number):
    out, before = tmp_path / "out", digest(source)
    with paused("process", source, out, "--threads", "1", "--no-report") as process:
        process.send_signal(number)
        message = process.communicate()[1]
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert "--resume" in message and "Traceback" not in message
    assert digest(source) == before
    assert_unfinished(cli, out)
    assert "--resume" in cli("process", source, out).err

    kept = chunk_times(tmp_path / "out.gpupol-partial")
    assert cli("process", source, out, "--resume", "--no-report").code == 0
    assert len(kept) == 3 * 4
    assert kept.items() < chunk_times(out).items()
    assert_same_values(out, expected)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["expected", "in", "out"]


def test_a_full_disk_loses_nothing(cli, source, expected, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=300k", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted without privileges")
    try:
        with small_blocks():
            run = cli("process", source, disk / "out")
        assert run.code == 4
        assert "No space left" in run.err and "--resume" in run.err
        assert_unfinished(cli, disk / "out")
        subprocess.run(["mount", "-o", "remount,size=20m", disk], check=True)
        assert cli("process", source, disk / "out", "--resume").code == 0
        assert_same_values(disk / "out", expected)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_rival_is_refused_and_the_old_result_outlasts_a_kill(cli, source, expected, tmp_path):
    out = tmp_path / "out"
    assert cli("estimate", source, out).code == 0
    old = digest(out)
    with paused("process", source, out, "--overwrite", "--no-report"):
        for flag in ("--overwrite", "--resume"):
            rival = cli("process", source, out, flag)
            assert rival.code == 4 and "Another gpupol run" in rival.err
    assert digest(out) == old
    assert cli("process", source, out, "--resume").code == 0
    assert_same_values(out, expected)


def test_a_kill_between_the_two_renames_gives_the_old_result_back(cli, source, expected):
    old = digest(expected)
    workspace = expected.with_name("expected.gpupol-partial")
    workspace.mkdir()
    expected.rename(workspace / "previous")
    assert "--overwrite" in cli("estimate", source, expected).err
    assert digest(expected) == old


def test_resume_refuses_a_change(cli, source, tmp_path):
    out = tmp_path / "out"
    with small_blocks():
        interrupt(gpupol.process(gpupol.open(source)), out)
    kept = digest(tmp_path / "out.gpupol-partial")
    for change in (["--fit", "plane"], ["--compress"], ["--frequency", "1.2e9"]):
        run = cli("process", source, out, "--resume", *change)
        assert run.code == 2 and "cannot be resumed" in run.err
    os.utime(source / "HH/c/2/0")
    assert "the input has changed" in cli("process", source, out, "--resume").err
    assert digest(tmp_path / "out.gpupol-partial") == kept
    assert cli("process", source, out, "--overwrite", "--no-report").code == 0


@pytest.mark.parametrize("change", [[], ["--compress"]])
def test_resume_with_overwrite_keeps_only_matching_work(cli, source, tmp_path, change):
    out = tmp_path / "out"
    with small_blocks():
        interrupt(gpupol.open(source), out)
    before = chunk_times(tmp_path / "out.gpupol-partial")
    assert cli("convert", source, out, "--resume", "--overwrite", *change).code == 0
    assert bool(before.items() & chunk_times(out).items()) == (not change)


def test_resume_keeps_the_totals_of_finished_blocks(cli, source, tmp_path):
    with small_blocks():
        interrupt(gpupol.estimate(gpupol.open(source)), tmp_path / "out")
    note = next((tmp_path / "out.gpupol-partial").glob("done-*/*"))
    note.write_bytes(note.read_bytes()[:20])
    resumed = cli("estimate", source, tmp_path / "out", "--resume", "--json").json
    whole = cli("estimate", source, tmp_path / "whole", "--json").json
    assert resumed["angle_deg"] == pytest.approx(whole["angle_deg"], abs=1e-12)


@pytest.mark.parametrize("harm", [os.unlink, lambda file: flip_a_bit(file, 9)])
@pytest.mark.parametrize("compress", [False, True])
def test_resume_repairs_what_it_would_have_kept(source, tmp_path, harm, compress):
    with small_blocks():
        interrupt(gpupol.open(source), tmp_path / "out", compress=compress)
    workspace = tmp_path / "out.gpupol-partial"
    harm(min(workspace.glob("store-*/HV/c/*/0")))
    kept = chunk_times(workspace)
    gpupol.write(gpupol.open(source), tmp_path / "out", resume=True, compress=compress)
    assert kept.items() & chunk_times(tmp_path / "out").items()
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "out")["HV"], gpupol.open(source)["HV"])


def test_a_chunk_removed_during_the_run_is_not_published(source, tmp_path):
    def remove(label, done, total):
        if done == total:
            next(tmp_path.glob("out.gpupol-partial/store-*/VV/c/0/0")).unlink()

    with gpupol.configure(progress=remove), pytest.raises(gpupol.ResourceError, match="removed"):
        gpupol.write(gpupol.open(source), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_crop_resumes_only_as_the_same_crop(source, tmp_path):
    def crop(first):
        return gpupol.open(source).isel(azimuth=slice(first, first + 200))[["HH"]]

    with small_blocks():
        interrupt(crop(5), tmp_path / "out")
    with pytest.raises(gpupol.UsageError, match="options have changed"):
        gpupol.write(crop(6), tmp_path / "out", resume=True)
    gpupol.write(crop(5), tmp_path / "out", resume=True)
    np.testing.assert_array_equal(
        gpupol.open(tmp_path / "out")["HH"], rotated((301, 57))["HH"][5:205]
    )


def test_resume_can_always_be_passed(cli, source, tmp_path):
    first = cli("process", source, tmp_path / "out", "--resume", "--json").json
    times = chunk_times(tmp_path / "out")
    assert cli("process", source, tmp_path / "out", "--resume", "--json").json == first
    assert chunk_times(tmp_path / "out") == times
    assert cli("process", source, tmp_path / "out", "--resume", "--fit", "plane").code == 2


def test_arrays_in_memory_leave_nothing_to_resume(source, tmp_path):
    with small_blocks():
        interrupt(gpupol.open(source).load(), tmp_path / "out")
    assert [entry.name for entry in tmp_path.iterdir()] == ["in"]
