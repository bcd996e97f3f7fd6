"""What is asked of an output is done, or refused before any work."""

import os

import pytest

import gpupol
from tests.builders.stores import plain_zarr


@pytest.fixture
def source(tmp_path):
    return plain_zarr(tmp_path / "in")


def test_a_path_in_place_of_a_dataset_is_refused(source, tmp_path):
    with pytest.raises(gpupol.UsageError, match=r"gpupol\.open"):
        gpupol.info(source)
    for options in ({}, {"report": True}, {"format": "polsarpro"}):
        with pytest.raises(gpupol.UsageError, match=r"gpupol\.open"):
            gpupol.write(source, tmp_path / "out", **options)


def test_resume_starts_another_format_afresh(cli, source, tmp_path):
    arguments = "convert", source, tmp_path / "out", "--format", "polsarpro", "--resume"
    assert cli(*arguments).code == 0
    again = cli(*arguments)
    assert again.code == 2 and "--overwrite" in again.err
    assert cli(*arguments, "--overwrite").code == 0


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
