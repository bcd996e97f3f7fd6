"""S3 URLs, against a server on this machine."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from gpupol.io.files.staging import staged_file, staged_folder
from tests.builders.stores import assert_same_values, plain_zarr, rotated
from tests.support.paused_run import paused

# Raised inside botocore and moto.
pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow:DeprecationWarning")


@pytest.fixture
def source(tmp_path):
    return plain_zarr(tmp_path / "in", rotated((101, 57)), chunks=(17, 57))


def names(s3, url):
    return sorted(path.rpartition("/")[2] for path in s3.ls(url))


def test_from_s3_to_s3(cli, s3, url, source, tmp_path):
    s3.put(str(source), f"{url}/in", recursive=True)
    local = cli("process", source, tmp_path / "out", "--no-report", "--json").json
    remote = cli("process", f"{url}/in", f"{url}/out/", "--json").json
    assert remote["angle_deg"] == local["angle_deg"]
    assert names(s3, url) == ["in", "out"]
    with runtime.override(block_pixels=1000):
        xr.testing.assert_equal(gpupol.open(f"{url}/out"), gpupol.open(tmp_path / "out"))

    assert "--overwrite" in cli("estimate", source, f"{url}/out").err
    assert "the input" in cli("estimate", f"{url}/in", url, "--overwrite").err
    assert "did not write" in cli("estimate", source, f"{url}/in", "--overwrite").err
    assert cli("estimate", source, f"{url}/out", "--overwrite").code == 0
    assert not {"HH", ".gpupol"} & set(names(s3, f"{url}/out"))


def test_a_rival_is_refused_and_a_killed_run_resumes(cli, s3, url, source, tmp_path):
    with paused("process", source, f"{url}/out", "--threads", "1", "--no-report"):
        assert "Another gpupol run" in cli("process", source, f"{url}/out", "--overwrite").err
    assert "unfinished" in cli("info", f"{url}/out").err
    assert not s3.glob(f"{url}/**/zarr.json")
    totals = []
    with gpupol.configure(progress=lambda label, done, total: totals.append((label, total))):
        gpupol.write(gpupol.process(gpupol.open(source)), f"{url}/out", resume=True)
    assert totals[-1] == ("write", 3)
    assert cli("process", source, tmp_path / "out", "--no-report").code == 0
    assert_same_values(f"{url}/out", tmp_path / "out")


@pytest.mark.parametrize(("left", "code"), [(30, 4), (-1, 0)])
def test_another_machines_lease_holds_until_it_lapses(cli, s3, url, source, left, code):
    lease = {"id": "x", "machine": "elsewhere", "pid": 1, "until": time.time() + left}
    s3.pipe_file(f"{url}/out.gpupol-lock", json.dumps(lease).encode())
    assert cli("estimate", source, f"{url}/out").code == code


def test_a_copy_cut_short_is_no_store_and_resumes(cli, s3, url, tmp_path, monkeypatch):
    source = plain_zarr(tmp_path / "in", chunks=(67, 45))
    assert cli("estimate", source, f"{url}/out").code == 0
    copy = type(s3)._copy

    async def fail_on_metadata(self, sources, targets):
        if sources[0].endswith("zarr.json"):
            raise ConnectionError("cable cut")
        await copy(self, sources, targets)

    with monkeypatch.context() as patch:
        patch.setattr(type(s3), "_copy", fail_on_metadata)
        patch.setattr(type(s3), "cachable", False)
        assert "--resume" in cli("convert", source, f"{url}/out", "--overwrite").err
    assert "unfinished" in cli("info", f"{url}/out").err
    assert cli("convert", source, f"{url}/out", "--resume").code == 0
    np.testing.assert_array_equal(gpupol.open(f"{url}/out")["HV"], gpupol.open(source)["HV"])


def test_other_outputs_are_uploaded(s3, url):
    for text in ("old", "new"):
        with staged_folder(f"{url}/study", overwrite=True) as folder:
            (folder / f"{text}.csv").write_text(text)
        with staged_file(f"{url}/map.tif", overwrite=True) as file:
            file.write_text(text)
    assert names(s3, f"{url}/study") == [".gpupol", "new.csv"]
    assert s3.cat_file(f"{url}/map.tif") == b"new"


def test_missing_things_are_named(cli, s3, url, source):
    assert cli("info", f"{url}/absent").code == 3
    assert cli("convert", source, "s3://no-such-bucket/out").code == 4
    assert cli("info", "nonsense://a/b").code == 2
    assert s3.ls("") == ["scenes"]


def test_the_command_exits_cleanly(s3, url, source):
    command = [sys.executable, "-m", "gpupol", "estimate", source, f"{url}/out"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
