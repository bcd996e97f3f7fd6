"""What a --config file passes to the function behind a command."""

import json

import pytest

import gpupol
from tests.builders.stores import plain_zarr


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    plain_zarr(tmp_path / "in")
    (tmp_path / "jobs").mkdir()
    monkeypatch.chdir(tmp_path)

    def with_file(text, arguments):
        (tmp_path / "jobs/job.toml").write_text(text)
        return cli(*arguments.split(), "--config", "jobs/job.toml")

    return with_file


@pytest.mark.parametrize(
    ("text", "arguments", "expected"),
    [
        ("looks = 4\nckl = 1e33", "process in out", {"looks": "4"}),
        ("[simulate]\nripple = 1\nseed = 3", "simulate echoes out", {"seed": 3}),
        ("looks = 4", "process in out --window 5", {"looks": None, "window": "5"}),
        ("looks = 4\n[process]\nwindow = 5", "process in out", {"looks": None, "window": "5"}),
        ("looks = 4\nwindow = 5", "process in out", {"looks": "4", "window": "5"}),
        ("map = 'm'", "correct in out --angle 0", {"map": None, "angle": 0}),
        ("ionex = ['a']", "process in out --predicted-angle 3", {"ionex": ()}),
        ("predicted_angle = 3", "process in out --iri 90", {"predicted_angle": None}),
        ("tec = 3", "focus in out --slant-tec 9", {"tec": None}),
        ("tec = 3", "process in out --slant-tec 9", {"tec": 3}),
        ("ckl = 1e33", "scintillation irf --ckl-table t", {"ckl": None}),
        ("cover = 'pasture'", "study estimators in", {"cover": None}),
        ("compress = true", "process in out --format polsarpro", {}),
        ("lines = [10, 50]", "focus in out", {"lines": "10:50"}),
        ("target = [[0, 0], [10, 5]]", "simulate echoes out", {"target": ("0,0", "10,5")}),
        ("target = [10, 5]", "simulate echoes out", {"target": ("10,5",)}),
        ("target = ['0,0', '10,5']", "simulate echoes out", {"target": ("0,0", "10,5")}),
    ],
)
def test_the_function_gets_the_nearest_choice(run, monkeypatch, text, arguments, expected):
    got = {}

    def note(*_, **options):
        got.update(options)
        raise gpupol.InputError("reached")

    first, second, *_ = arguments.split()
    function = first if second == "in" else f"{first}_{second}"
    monkeypatch.setattr(gpupol, function, note)
    assert "reached" in run(text, arguments).err
    assert {name: got.get(name) for name in expected} == expected


def test_a_table_takes_only_its_own_commands_options(run):
    assert "no option of info" in run("[info]\nlooks = 4", "info in").err


def test_the_output_folder_is_relative_to_the_file(run, tmp_path):
    assert run("output = 'tables'", "scintillation target in").code == 0
    assert any((tmp_path / "jobs/tables").glob("*.csv"))


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("json = true", "info absent"),
        ("json = true", "info"),
        ("json = true", "info in --bogus"),
        ("bogus = 1\n[info]\njson = true", "info in"),
    ],
)
def test_json_in_the_file_covers_failures(run, text, arguments):
    failed = run(text, arguments)
    assert json.loads(failed.out)["exit_code"] == failed.code != 0
