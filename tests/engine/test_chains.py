"""A result, its warnings and its refusals are the same however it is computed."""

import functools
import pickle
import re
import subprocess
import sys
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from gpupol.engine import TOTALS, Derived, Summary, Window, checks, source_of, to_dataset
from gpupol.errors import GpupolWarning
from tests.builders.stores import plain_zarr, rotated

SHAPE = (67, 45)


def scenes():
    good = rotated(SHAPE)
    noise = np.random.default_rng(3).normal(size=(4, *SHAPE, 2)).astype("f4").view("c8")[..., 0]
    late = {
        name: np.where(np.arange(SHAPE[0])[:, None] < 35, np.nan, c) for name, c in good.items()
    }
    return {
        "good": good,
        "noise": dict(zip(good, noise, strict=True)),
        "dead channel": {**good, "VV": 0 * good["VV"]},
        "symmetrised": {**good, "VH": good["HV"]},
        "no data at first": late,
        "no data": {name: np.nan * channel for name, channel in good.items()},
    }


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chains")
    return {n: plain_zarr(folder / n, c, compressors=None) for n, c in scenes().items()}


@pytest.fixture(autouse=True)
def small_blocks():
    with runtime.override(block_pixels=700, threads=1):
        yield


STEPS = {
    "correct": lambda scene: gpupol.correct(scene, angle=5),
    "crop": lambda scene: scene.isel(azimuth=slice(3, -2), range=slice(1, None)),
    "scale": lambda scene: scene.assign({n: 2 * scene[n] for n in ("HH", "HV", "VH", "VV")}),
    "process": lambda scene: gpupol.process(scene, fit="constant"),
}
LAST_STEPS = {
    "correct": STEPS["correct"],
    "covariance": lambda scene: gpupol.covariance(scene, looks="7x4"),
    "sliding covariance": lambda scene: gpupol.covariance(scene, window=3),
    "estimate": lambda scene: gpupol.estimate(scene, looks=6),
    "estimate of a matrix": lambda scene: gpupol.estimate(gpupol.covariance(scene, looks=2)),
    "coherence": lambda scene: gpupol.coherence(scene, gpupol.correct(scene, angle=9), looks=5),
}


def outcome(make):
    """The result or the refusal, and the warnings that Python showed."""
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always", GpupolWarning)
        try:
            return make(), {str(warning.message) for warning in shown}
        except gpupol.InputError as refusal:
            return str(refusal), None


def stored(dataset, path):
    gpupol.write(dataset, path, overwrite=True)
    with warnings.catch_warnings(action="ignore"):
        return gpupol.open(path).load()


@settings(max_examples=30)
@given(
    scene=st.sampled_from([*scenes(), "good", "noise"]),
    steps=st.lists(st.sampled_from(list(STEPS)), max_size=2),
    last=st.sampled_from(list(LAST_STEPS)),
)
def test_memory_compute_and_write_agree(stores, tmp_path, scene, steps, last):
    def chain(start):
        return LAST_STEPS[last](functools.reduce(lambda s, step: STEPS[step](s), steps, start))

    lazy = gpupol.open(stores[scene])
    expected, shown = outcome(lambda: chain(lazy.compute()))
    for way in (lambda: chain(lazy).compute(), lambda: stored(chain(lazy), tmp_path / "out")):
        result, shown_now = outcome(way)
        assert shown_now == shown
        if isinstance(expected, str):
            assert result == expected
            continue
        assert sorted(result.attrs["warnings"]) == sorted(expected.attrs["warnings"])
        for name in expected.data_vars:
            np.testing.assert_allclose(result[name], expected[name], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("finish", [xr.Dataset.compute, lambda lazy: dask.compute(lazy)[0]])
def test_a_computed_result_warns_and_keeps_what_was_found(stores, tmp_path, finish):
    lazy = gpupol.estimate(gpupol.open(stores["noise"]))
    with pytest.warns(GpupolWarning) as shown:
        computed = finish(lazy)
    in_memory = gpupol.estimate(gpupol.open(stores["noise"]).load())
    assert computed.attrs["warnings"] == in_memory.attrs["warnings"] != []
    assert len(shown) == len(computed.attrs["warnings"])
    written = stored(pickle.loads(pickle.dumps(computed)).copy(deep=True), tmp_path / "out")
    assert written.attrs["warnings"] == in_memory.attrs["warnings"]
    assert written.attrs["provenance"]["results"] == in_memory.attrs["provenance"]["results"]
    assert written.attrs["angle_deg"] == pytest.approx(in_memory.attrs["angle_deg"], abs=1e-3)


@pytest.mark.parametrize("crop", [slice(None), slice(5, None)])
def test_the_ambiguity_at_p_band_is_resolved_alike(tmp_path, crop):
    radar = {"frequency": 435e6, "range_bandwidth": 40e6, "dispersive": True}
    with runtime.override(block_pixels=1 << 14):
        gpupol.write(gpupol.simulate_scene(shape="128x256", angle=112, **radar), tmp_path / "in")
        scene = gpupol.open(tmp_path / "in").isel(azimuth=crop)
        for subbands, angle in ((None, 112), (False, 22)):
            lazy = gpupol.estimate(scene, subbands=subbands)
            in_memory = gpupol.estimate(scene.compute(), subbands=subbands)
            for result in (in_memory, lazy.compute(), stored(lazy, tmp_path / "out")):
                assert float(result["angle_deg"]) == pytest.approx(angle, abs=2)
                assert result.attrs["warnings"] == in_memory.attrs["warnings"]
            assert any("90°" in text for text in in_memory.attrs["warnings"]) == (angle == 22)
        again = gpupol.process(gpupol.correct(scene, angle=10), subbands=True)
    assert again.attrs["angle_deg"] == pytest.approx(102, abs=2)


@pytest.mark.parametrize(
    "use",
    [
        lambda result, path: result["HH"].to_numpy(),
        lambda result, path: abs(result["HV"]).mean().compute(),
        lambda result, path: result["HH"][:3, :3].to_numpy(),
        lambda result, path: result.to_zarr(path, consolidated=False),
        lambda result, path: dask.compute(result, optimize_graph=False),
        lambda result, path: gpupol.write(gpupol.covariance(result, looks=4), path),
        lambda result, path: gpupol.write(result, path, format="polsarpro"),
    ],
)
def test_no_use_of_a_lazy_result_skips_its_check(stores, tmp_path, use):
    with pytest.raises(gpupol.InputError, match="VV is zero"):
        use(gpupol.correct(gpupol.open(stores["dead channel"]), angle=3), tmp_path / "out")


def counting(store, visited, finish):
    """A step that sums 1 for each pixel."""

    def compute(window, block):
        visited.append(window)
        return {"HH": block["HH"], TOTALS: np.array([window.shape.area])}

    source = source_of(gpupol.open(store), ["HH"])
    step = Derived([source], compute, source.dtypes, summary=Summary(finish))
    return to_dataset(step, {"HH": {}}, {})


def test_a_crop_that_passes_costs_only_its_own_block(stores):
    visited = []
    counting(stores["good"], visited, lambda totals: {})["HH"][-2:, -2:].compute()
    assert len(visited) == 1


def test_a_crop_of_no_data_is_no_reason_to_refuse_the_scene(stores):
    corner = gpupol.correct(gpupol.open(stores["no data at first"]), angle=3)["HH"][:5, :5]
    assert np.isnan(corner.to_numpy()).all()


@pytest.mark.parametrize("averaging", [{"window": 5}, {"looks": 6}])
def test_a_warning_counts_each_pixel_once_whatever_a_later_step_reads(stores, tmp_path, averaging):
    def chain():
        step = counting(stores["good"], [], lambda totals: {"warnings": [f"{totals[0]} pixels"]})
        return gpupol.coherence(step, step, **averaging)

    assert chain().compute().attrs["warnings"] == ["3015 pixels"]
    assert gpupol.write(chain(), tmp_path / "out")["warnings"] == ["3015 pixels"]


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 4), max_size=5, unique=True))
@settings(max_examples=300)
def test_covers_once_agrees_with_painting(edges):
    windows = [Window(*sorted(edge[:2]), *sorted(edge[2:])) for edge in edges]
    visits = np.zeros((3, 3))
    for window in windows:
        visits[window.slices] += 1
    filled = [*windows, *(Window(i, i + 1, j, j + 1) for i, j in np.argwhere(visits == 0))]
    assert checks.covers_once(windows, (3, 3)) == (visits == 1).all()
    assert checks.covers_once(filled, (3, 3)) == (visits <= 1).all()


@pytest.mark.parametrize("steps", [["correct"], ["correct", "crop"], ["process", "scale"]])
def test_a_lazy_result_pickles(stores, steps):
    lazy = functools.reduce(lambda s, step: STEPS[step](s), steps, gpupol.open(stores["good"]))
    lazy = gpupol.covariance(lazy, looks=2)
    again = pickle.loads(pickle.dumps(lazy))
    xr.testing.assert_equal(again.compute(), lazy.compute())
    xr.testing.assert_equal(gpupol.estimate(again).compute(), gpupol.estimate(lazy).compute())


NAMED = "gpupol.estimate(gpupol.correct(gpupol.open(path), angle=angle)).estimate.data.name"


def test_dask_names_follow_the_work_and_the_input_alone(tmp_path):
    path = plain_zarr(tmp_path / "in")

    def name(angle):
        return eval(NAMED, {"gpupol": gpupol, "path": path, "angle": angle})

    with runtime.override(block_pixels=None, threads=None):
        first = name(3)
        assert re.fullmatch(r"estimate-gpupol-estimate-\w+", first)
        assert name(3) == first != name(4)
        script = f"import gpupol; path, angle = {str(path)!r}, 3; print({NAMED})"
        assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == first
        (path / "HH/c/0/0").write_bytes((path / "VV/c/0/0").read_bytes())
        assert name(3) != first
