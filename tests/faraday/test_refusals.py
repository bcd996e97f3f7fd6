"""Bad input: a clear message, the right exit code, and nothing lost or left behind."""

import json
import shutil

import numpy as np
import pytest

import gpupol
from tests.builders.stores import digest, plain_zarr, rotated

COMMANDS = [("process",), ("estimate",), ("correct", "--angle", "3")]


def changed(**replacements):
    def make(path):
        channels = rotated()
        channels |= {name: change(channels) for name, change in replacements.items()}
        plain_zarr(path, {name: c for name, c in channels.items() if c is not None})

    return make


def filled(value):
    return lambda path: plain_zarr(path, {n: np.full_like(c, value) for n, c in rotated().items()})


def truncated(key, **options):
    def make(path):
        file = plain_zarr(path, **options) / key
        file.write_bytes(file.read_bytes()[:100])

    return make


BAD_INPUTS = {
    "VH is missing": changed(VH=lambda c: None),
    "unequal shape": changed(VV=lambda c: c["VV"][:-1]),
    "real-valued HH": changed(HH=lambda c: abs(c["HH"])),
    "must be 2-D": lambda path: plain_zarr(path, {"HH": np.ones(9, "c8")}, chunks=(3,)),
    "symmetrised": changed(VH=lambda c: c["HV"]),
    "all no-data": filled(np.nan),
    "no-data": filled(0),
    "is truncated": truncated("HV/c/1/1", compressors=None),
    "damaged, truncated": truncated("HV/c/1/1"),
    "not a readable zarr": truncated("HV/zarr.json"),
    "does not exist": lambda path: None,
    "not a product": lambda path: path.write_text("hello"),
}


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
@pytest.mark.parametrize("cause", BAD_INPUTS)
def test_bad_input_exits_3_and_leaves_nothing(cli, tmp_path, cause, command):
    BAD_INPUTS[cause](tmp_path / "in")
    run = cli(*command, tmp_path / "in", tmp_path / "out", "--json")
    assert run.code == 3
    assert cause in run.err and "Traceback" not in run.err
    assert cause in json.loads(run.out)["error"]
    assert [entry.name for entry in tmp_path.iterdir()] in ([], ["in"])


def test_symmetrised_data_is_seen_through_a_distortion(tmp_path):
    changed(VH=lambda c: c["HV"])(tmp_path / "in")
    with pytest.raises(gpupol.InputError, match="symmetrised"):
        gpupol.process(gpupol.open(tmp_path / "in"), distortion=[np.diag([1, 0.8]), np.eye(2)])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--looks", "0x4"], "positive whole numbers"),
        (["--looks", "3.5"], "positive whole numbers"),
        (["--looks", "100x4"], "larger than the scene"),
        (["--looks", "1x2"], "too small"),
        (["--fit", "cubic"], "not one of"),
        (["--reject", "0"], "--reject must be"),
        (["--predicted-angle", "nan"], "finite"),
        (["--frequency", "435"], "is in Hz"),
        (["--threads", "0"], "--threads must be"),
        (["--memory", "lots"], "like 2GB"),
        (["--scheduler", "tcp://127.0.0.1:1", "--gpus"], "not both"),
    ],
)
def test_bad_usage_exits_2(cli, tmp_path, options, words):
    run = cli("process", plain_zarr(tmp_path / "in"), tmp_path / "out", *options)
    assert (run.code, run.out) == (2, "")
    assert words in run.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "out", ["own/in", "own", "own/in/HH", "own/in/new", "link", "own/in/../in"]
)
def test_the_input_is_never_the_output(cli, tmp_path, out):
    gpupol.write(gpupol.simulate_scene(shape=20), tmp_path / "own" / "in")
    (tmp_path / "link").symlink_to(tmp_path / "own" / "in")
    before = digest(tmp_path)
    run = cli("process", tmp_path / "own/in", tmp_path / out, "--overwrite")
    assert run.code == 2 and "the input" in run.err
    for scene in (gpupol.open(tmp_path / "own/in"), gpupol.open(tmp_path / "own/in") * 2):
        with pytest.raises(gpupol.UsageError, match="the input"):
            gpupol.write(scene, tmp_path / out, overwrite=True)
    assert digest(tmp_path) == before


def test_a_map_is_an_input_too(cli, tmp_path):
    source = plain_zarr(tmp_path / "in")
    assert cli("process", source, tmp_path / "out").code == 0
    run = cli("correct", source, tmp_path / "out", "--map", tmp_path / "out", "--overwrite")
    assert run.code == 2 and "the input" in run.err


@pytest.mark.parametrize("kind", ["notes", "zarr", "ours with notes", "file"])
@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
def test_what_gpupol_did_not_write_is_never_deleted(cli, tmp_path, kind, flag):
    source, out = plain_zarr(tmp_path / "in"), tmp_path / "out"
    if kind == "zarr":
        shutil.copytree(source, out)
    elif kind == "file":
        out.write_text("thesis")
    else:
        out.mkdir()
        if kind == "ours with notes":
            assert cli("convert", source, out).code == 0
        (out / "thesis.txt").write_text("thesis")
    before = digest(tmp_path)
    assert cli("process", source, out, flag).code == 2
    assert digest(tmp_path) == before


def test_replacing_an_output_takes_overwrite_and_a_whole_new_one(cli, tmp_path):
    source, out = plain_zarr(tmp_path / "in"), tmp_path / "out"
    assert cli("process", source, out).code == 0
    before = digest(out)
    assert "--overwrite" in cli("estimate", source, out).err
    filled(np.nan)(tmp_path / "empty")
    assert cli("estimate", tmp_path / "empty", out, "--overwrite").code == 3
    assert digest(out) == before
    assert cli("estimate", source, out, "--overwrite").code == 0
    assert "HH" not in gpupol.open(out)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["empty", "in", "out"]


def test_a_misspelt_attribute_gets_a_suggestion():
    with pytest.raises(gpupol.UsageError, match="center_frequency"):
        gpupol.scene(hh=np.ones((2, 2), complex), centre_frequency=435e6)


def test_a_frequency_in_megahertz_is_refused():
    with pytest.raises(gpupol.InputError, match="Hz"):
        gpupol.scene(hh=np.ones((2, 2), complex), center_frequency=435)
