import csv
import json

import numpy as np
import pytest

import gpupol
from tests.builders.stores import flip_a_bit
from tests.reference import model

ANGLES = {"a": 7.0, "=b": -12.0}


def write_scene(path, angle, **options):
    rng = np.random.default_rng(0)
    measured = model.measure(model.ground(rng, (61, 47)), angle, snr_db=30, rng=rng)
    gpupol.write(gpupol.scene(**model.channels(measured)), path, **options)


@pytest.fixture
def inputs(tmp_path):
    for name, angle in ANGLES.items():
        write_scene(tmp_path / f"{name}.zarr", angle)
    return [tmp_path / f"{name}.zarr" for name in ANGLES]


def statuses(*arguments, **options):
    return [row["status"] for row in gpupol.batch(*arguments, report=False, **options)]


def test_a_bad_scene_does_not_stop_the_rest(cli, inputs, tmp_path):
    (tmp_path / "junk.h5").write_bytes(b"no product")
    out = tmp_path / "out"
    run = cli("batch", inputs[0], tmp_path / "junk.h5", inputs[1], "--output", out, "--json")
    first, junk, second = json.loads(run.out)["scenes"]
    assert (run.code, junk["status"], junk["exit_code"]) == (3, "failed", 3)
    assert "junk.h5 failed" in run.err
    assert [first["angle_deg"], second["angle_deg"]] == pytest.approx([7, -12], abs=0.1)
    alone = gpupol.process(gpupol.open(inputs[1]))
    np.testing.assert_array_equal(gpupol.open(out / "=b.zarr").HV, alone.HV)
    assert (out / "a.zarr" / "report" / "report.html").exists()
    rows = list(csv.DictReader((out / "summary.csv").read_text("utf-8-sig").splitlines()))
    assert [row["status"] for row in rows] == ["done", "failed", "done"]
    assert float(rows[0]["map_mean_deg"]) == pytest.approx(7, abs=0.1)


def test_the_options_of_process_reach_every_scene(cli, inputs, tmp_path):
    options = "--predicted-angle", 85, "--lines", "0:40", "--no-report"
    run = cli("batch", *inputs, "--output", tmp_path / "out", *options)
    assert run.code == 0 and "0 failed" in run.out
    stored = [gpupol.open(tmp_path / "out" / path.name) for path in inputs]
    assert [s.attrs["angle_deg"] for s in stored] == pytest.approx([97, 78], abs=0.1)
    assert stored[0].sizes["azimuth"] == 40


def test_resume_keeps_only_what_is_still_right(inputs, tmp_path):
    out = tmp_path / "out"
    assert statuses(inputs[:1], out) == ["done"]
    with pytest.raises(gpupol.UsageError, match="`resume`"):
        statuses(inputs, out)
    assert statuses(inputs, out, resume=True) == ["kept", "done"]
    write_scene(inputs[0], 20.0, overwrite=True)
    assert statuses(inputs, out, resume=True) == ["failed", "kept"]
    assert statuses(inputs, out, resume=True, overwrite=True) == ["done", "kept"]
    assert gpupol.open(out / "a.zarr").attrs["angle_deg"] == pytest.approx(20, abs=0.1)
    assert statuses(inputs, out, resume=True, fit="constant") == ["failed", "failed"]


def test_resume_sees_decay_and_follows_a_moved_folder(inputs, tmp_path):
    out, moved = tmp_path / "out", tmp_path / "moved"
    assert statuses(inputs[:1], out) == ["done"]
    flip_a_bit(out / "a.zarr/HV/c/0/0", 9)
    assert statuses(inputs[:1], out, resume=True) == ["failed"]
    assert statuses(inputs[:1], out.rename(moved), resume=True, overwrite=True) == ["done"]
    assert len(json.loads((moved / "summary.json").read_text())["gpupol_batch"]) == 1


def test_scenes_run_on_the_workers_of_a_cluster(inputs, tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(processes=False, **cluster) as client:
        with distributed.get_task_stream(client) as stream:
            rows = gpupol.batch(inputs, tmp_path / "out", report=False)
        assert len({task["worker"] for task in stream.data}) == len(stream.data) == 2
    assert [row["angle_deg"] for row in rows] == pytest.approx([7, -12], abs=0.1)


def test_what_would_spoil_every_scene_is_refused_at_once(inputs, tmp_path):
    out, twin = tmp_path / "out", tmp_path / "other" / "a.h5"
    for paths, folder, options, words in (
        (inputs, out, {"fit": "cubic"}, "`fit` must be"),
        (inputs, out, {"look": 5}, "Did you mean 'looks'"),
        ([*inputs, twin], out, {}, "would share"),
        (inputs, tmp_path, {"overwrite": True}, "both an input and an output"),
    ):
        with pytest.raises(gpupol.UsageError, match=words):
            gpupol.batch(paths, folder, **options)
    assert not out.exists()
    out.mkdir()
    (out / "summary.csv").write_text("mine")
    with pytest.raises(gpupol.UsageError, match="not a batch's"):
        gpupol.batch(inputs, out, overwrite=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"looks": 5, "window": 5}, "not both"),
        ({"tec": 10, "predicted_angle": 5}, "not both"),
        ({"tec": 10, "iri": 100}, "only one"),
        ({"bbox": (1, 2, 3, 4), "lines": "0:9"}, "either"),
        ({"estimator": "bikel"}, "bickel-bates"),
    ],
)
def test_options_that_suit_no_scene_are_refused_at_once(tmp_path, options, words):
    with pytest.raises(gpupol.UsageError, match=words):
        gpupol.batch([tmp_path / "absent.h5"], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
