"""What is asked of an output is done, or refused before any work."""

import os
import threading

import h5py
import pytest

import gpupol
from gpupol.io.store.writer import write_store
from tests.builders.stores import flip_a_bit, plain_zarr


@pytest.fixture
def source(tmp_path):
    return plain_zarr(tmp_path / "in")


def test_a_path_in_place_of_a_dataset_is_refused(source, tmp_path):
    with pytest.raises(gpupol.UsageError, match=r"gpupol\.open"):
        gpupol.info(source)
    for options in ({}, {"report": True}, {"format": "polsarpro"}):
        with pytest.raises(gpupol.UsageError, match=r"gpupol\.open"):
            gpupol.write(source, tmp_path / "out", **options)


@pytest.mark.parametrize("format", ["zarr", "polsarpro", "geotiff", "netcdf", "nisar"])
def test_resume_verifies_a_finished_output_of_any_format(cli, source, tmp_path, request, format):
    source = request.getfixturevalue("palsar_chip") if format == "nisar" else source
    out = tmp_path / "out"
    arguments = "process", source, out, "--format", format, "--no-report", "--json"
    first = cli(*arguments).json
    file = {"zarr": out / "VV/c/0/0", "polsarpro": out / "s22.bin"}.get(format, out)
    written, good = file.stat().st_mtime_ns, file.read_bytes()
    assert cli(*arguments, "--resume").json == first
    assert file.stat().st_mtime_ns == written
    changed = cli(*arguments, "--resume", "--fit", "plane")
    assert changed.code == 2 and "the options have changed" in changed.err

    flip_a_bit(file, 1000)
    run = cli(*arguments, "--resume")
    assert run.code == 3 and file.name in run.err and "--overwrite" in run.err
    assert cli(*arguments, "--resume", "--overwrite").code == 0
    assert file.read_bytes()[1000] == good[1000]


def test_resume_knows_what_made_each_array_whatever_the_attributes_say(source, tmp_path):
    scene, out = gpupol.open(source), tmp_path / "out"

    def assembled(angle, **attrs):
        channel = gpupol.correct(scene, angle=angle)["HH"].assign_attrs(attrs)
        return channel.to_dataset()

    gpupol.write(assembled(1), out)
    assert gpupol.write(assembled(1), out, resume=True) == {}
    for other in assembled(20), assembled(1, units="m"):
        with pytest.raises(gpupol.UsageError, match="cannot be resumed"):
            gpupol.write(other, out, resume=True)


def test_an_hdf5_output_can_be_added_to(cli, source, tmp_path):
    out = tmp_path / "map.nc"
    arguments = "process", source, out, "--format", "netcdf", "--resume"
    assert cli(*arguments).code == 0
    with h5py.File(out, "a") as file:
        file.create_dataset("mask", (3000,), "u1")[0] = 1
    with h5py.File(out) as file:
        assert file["mask"][:].sum() == 1
    run = cli(*arguments)
    assert run.code == 3 and "edited" in run.err
    out.unlink()
    assert cli(*arguments).code == 0


@pytest.mark.parametrize("format", ["zarr", "polsarpro", "netcdf"])
def test_durable_flushes_every_file_before_it_appears(cli, source, tmp_path, monkeypatch, format):
    out, flushed = tmp_path / "new/out", []
    monkeypatch.setattr(os, "fsync", lambda fd: flushed.append((os.fstat(fd).st_ino, out.exists())))
    assert cli("process", source, tmp_path / "quick", "--format", format).code == 0
    assert not flushed
    assert cli("process", source, out, "--format", format, "--durable").code == 0
    assert {(entry.stat().st_ino, False) for entry in (out, *out.rglob("*"))} <= set(flushed)
    assert {(folder.stat().st_ino, True) for folder in (out.parent, tmp_path)} <= set(flushed)


@pytest.mark.parametrize(
    ("name", "meant"), [("a.tif", "geotiff"), ("a.H5", "nisar"), ("a.nc", "netcdf")]
)
def test_a_zarr_output_named_as_a_file_gets_a_warning(cli, source, tmp_path, name, meant):
    (warning,) = cli("convert", source, tmp_path / name, "--json").json["warnings"]
    assert f"--format {meant}" in warning
    assert not gpupol.open(tmp_path / name).attrs.get("warnings")
    assert cli("convert", source, tmp_path / "a.zarr", "--json").json["warnings"] == []


def test_the_report_is_drawn_while_blocks_are_written(source, tmp_path):
    drawing = threading.Event()

    def draw():
        drawing.set()
        return b"page"

    def wait(label, done, total):
        assert drawing.wait(20)

    with gpupol.configure(progress=wait):
        write_store(gpupol.open(source), tmp_path / "out", report={"report.html": draw})
    assert (tmp_path / "out/report/report.html").read_bytes() == b"page"


def test_resume_does_not_pass_over_a_missing_report(cli, source, tmp_path):
    arguments = "process", source, tmp_path / "out", "--resume"
    assert cli(*arguments, "--no-report").code == 0
    run = cli(*arguments)
    assert run.code == 2 and "no report" in run.err
    assert cli(*arguments, "--overwrite").code == 0
    assert (tmp_path / "out/report/report.html").exists()


def test_another_format_says_that_it_has_no_report(cli, source, tmp_path):
    arguments = "process", source, tmp_path / "out", "--format", "polsarpro", "--json"
    asked, declined = cli(*arguments).json, cli(*arguments, "--no-report", "--overwrite").json
    assert asked.pop("report").startswith("none")
    assert asked == declined


@pytest.fixture
def no_work(monkeypatch, tmp_path):
    for name in ("process", "study_signatures"):
        monkeypatch.setattr(gpupol, name, lambda *_, **__: pytest.fail("the work began"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("process in file/out", 4, "cannot be written"),
        ("process in file/deeper/out", 4, "cannot be written"),
        ("process in " + "n" * 241, 4, "cannot be written"),
        ("study signatures --output file/out", 4, "cannot be written"),
        ("process in file --overwrite", 2, "is a file"),
        ("process in file --format netcdf --resume", 2, "--overwrite"),
        ("process in new/out --format polsarpro --compress", 2, "--compress"),
        ("process in new/out --format nisar", 2, "NISAR"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_a_hopeless_output_is_refused_before_any_work(
    cli, source, tmp_path, no_work, arguments, code, words
):
    run = cli(*arguments.split())
    assert run.code == code and words in run.err
    assert {entry.name for entry in tmp_path.iterdir()} == {"in", "file"}


def test_a_read_only_folder_is_refused_before_any_work(cli, source, tmp_path, no_work):
    (tmp_path / "shut").mkdir(0o555)
    if os.access(tmp_path / "shut", os.W_OK):
        pytest.skip("permissions do not bind this user")
    for out in ("shut/out", "shut/deeper/out"):
        assert cli("process", source, out).code == 4
