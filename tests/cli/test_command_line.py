"""What the commands print, and how they are configured."""

import json
import os
import pty
import subprocess
import sys
import termios

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import gpupol
from gpupol.cli.tree import gpupol_command
from tests.builders.stores import plain_zarr
from tests.support.commands import leaves

GPUPOL = [sys.executable, "-m", "gpupol"]
UNSET = {name: value for name, value in os.environ.items() if name != "GPUPOL_LOG_FORMAT"}


@pytest.fixture
def source(tmp_path):
    return plain_zarr(tmp_path / "in")


def test_help_and_import_load_nothing_heavy():
    script = """
import sys, gpupol.cli
for arguments in (["--help"], ["process", "--help"]):
    try:
        gpupol.cli.main(arguments)
    except SystemExit as stop:
        assert stop.code == 0
assert not {"numpy", "dask", "xarray", "zarr", "scipy", "cupy", "h5py"} & set(sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "--predicted-angle" in run.stdout


def test_every_command_has_help_for_every_option_and_no_option_twice(cli):
    cli("--help")
    for path, command in leaves(gpupol_command):
        assert cli(*path, "--help").code == 0
        options = [p for p in command.params if p.param_type_name == "option"]
        spellings = [spelling for option in options for spelling in option.opts]
        assert len(spellings) == len(set(spellings)), path
        assert [option.name for option in options if not option.help] == [], path


def test_demo_recovers_the_truth_and_draws_it(cli, tmp_path):
    result = cli("demo", tmp_path / "demo", "--json").json
    assert result["rms_error_deg"] < 0.01
    assert result["comparison"]["centre"]["recovered_deg"] == pytest.approx(12, abs=0.1)
    with Image.open(tmp_path / "demo/corrected.zarr/report/quicklook.png") as picture:
        green = np.asarray(picture, float)[40:600, :, 1]
    before, after = np.array_split(green, 4, axis=1)[:2]
    assert after.mean() < before.mean() - 10, "rotation shows as cross-polar power"
    assert "recovered" in cli("demo", tmp_path / "demo", "--overwrite").out


def test_correct_with_a_stored_map_repeats_process(cli, source, tmp_path):
    assert cli("process", source, tmp_path / "a", "--looks", "7x6").code == 0
    assert cli("correct", source, tmp_path / "b", "--map", tmp_path / "a").code == 0
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "a"), xr.open_zarr(tmp_path / "b"))
    assert cli("simulate", "scene", tmp_path / "large", "--shape", "200x45").code == 0
    run = cli("correct", tmp_path / "large", tmp_path / "c", "--map", tmp_path / "a")
    assert run.code == 3 and "cover" in run.err


def test_with_no_terminal_the_log_is_json_lines(source, tmp_path):
    command = [*GPUPOL, "process", source, tmp_path / "out", "--frequency", "5e8", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, env=UNSET)
    result, lines = json.loads(run.stdout), list(map(json.loads, run.stderr.splitlines()))
    assert result["warnings"] == [line["message"] for line in lines if line["level"] == "warning"]
    assert any("multiple of 90°" in warning for warning in result["warnings"])
    finished = [x["stage"] for x in lines if x["event"] == "progress" and x["done"] == x["total"]]
    assert finished == ["check", "estimate", "write"]


def test_a_failure_is_a_json_line_too(cli, tmp_path):
    line = json.loads(cli("info", tmp_path / "absent", "--log-format", "json").err)
    assert (line["level"], line["exit_code"]) == ("error", 3)


def test_a_terminal_gets_a_progress_bar(source, tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*GPUPOL, "convert", source, tmp_path / "out"], stderr=terminal, env=UNSET)
    os.set_blocking(screen, False)
    shown = os.read(screen, 10_000).decode()
    os.close(screen), os.close(terminal)
    assert "write:" in shown and "%|" in shown


def test_a_forced_backend_is_used_or_is_an_error(cli, source, tmp_path, monkeypatch):
    monkeypatch.setenv("GPUPOL_BACKEND", "numpy")
    assert cli("process", source, tmp_path / "a", "--json").json["backend"] == "numpy"
    assert gpupol.open(tmp_path / "a").attrs["provenance"]["backend"] == "numpy"
    monkeypatch.setenv("GPUPOL_BACKEND", "fast")
    assert cli("process", source, tmp_path / "b").code == 2
    command = [*GPUPOL, "process", source, tmp_path / "b", "--backend", "cuda"]
    hidden = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}
    run = subprocess.run(command, capture_output=True, text=True, env=hidden)
    assert run.returncode == 4 and "cuda backend" in run.stderr
    assert not (tmp_path / "b").exists()


def test_a_config_file_gives_defaults_that_the_command_line_overrides(cli, source, tmp_path):
    (tmp_path / "system.toml").write_text("[receive]\nimbalance = { db = 1 }")
    (tmp_path / "job.toml").write_text(
        'json = true\nlooks = 4\n[process]\nlooks = [9, 5]\nfit = "plane"\nreport = false\n'
        'predicted_angle = 100\ndistortion = "system.toml"\n[simulate.scene]\nseed = 3\n'
    )
    result = cli(
        "process", source, tmp_path / "out", "--config", tmp_path / "job.toml", "--fit", "constant"
    ).json
    assert (result["looks"], result["fit"], round(result["angle_deg"])) == ([9, 5], "constant", 102)
    assert "distortion" in gpupol.open(tmp_path / "out").attrs["corrections"]
    assert not (tmp_path / "out" / "report").exists()


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("predicted_angel = 3", 2, "Did you mean 'predicted-angle'?"),
        ("[proces]\nlooks = 3", 2, "Did you mean 'process'?"),
        ("[simulate.scene]\nsead = 3", 2, "Did you mean 'seed'?"),
        ("overwrite = 'no'", 2, "true or false"),
        ("threads = 1.5", 2, "not a valid integer"),
        ("looks = 10x10", 3, "not valid TOML"),
    ],
)
def test_a_bad_config_file_is_refused(cli, source, tmp_path, text, code, words):
    (tmp_path / "job.toml").write_text(text)
    run = cli("process", source, tmp_path / "out", "--config", tmp_path / "job.toml")
    assert run.code == code and words in run.err


def test_process_words_its_calibration_in_brief(cli, source, tmp_path):
    text = cli("process", source, tmp_path / "out", "--calibrate", "--no-report").out
    stored = gpupol.open(tmp_path / "out").attrs["calibration"]
    assert " ".join(text.split()).endswith(stored["summary"])
    assert "map_mean_deg" in text and "\ncalibration" not in text
