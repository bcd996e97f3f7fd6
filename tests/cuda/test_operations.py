"""Every operation on a scene takes CuPy arrays, keeps them on the device, and matches the host."""

from functools import partial

import numpy as np
import pytest

import gpupol
from tests.cuda.harness.plugin import MACHINE
from tests.reference import model, screens

cupy = pytest.importorskip("cupy")

ATTRS = {
    **screens.ATTRS,
    "range_bandwidth": 6e6,
    "azimuth_spacing": 15.0,
    "line_rate": 500.0,
    "azimuth_bandwidth": 400.0,
    "field_along_look": screens.FIELD,
}


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(0)
    measured = model.measure(screens.forest(rng, (701, 24), ATTRS), 17)
    return gpupol.scene(**model.channels(measured), **ATTRS)


def on_device(dataset):
    moved = {
        name: dataset[name].copy(data=cupy.asarray(dataset[name].values)) for name in model.CHANNELS
    }
    return dataset.assign(moved)


def downloads_of(operation, dataset, variable):
    """Checks the result, and gives the sizes of the copies to the host if they are recorded."""
    with gpupol.configure(backend="numpy"):
        expected = operation(dataset)[variable].values
    moved = on_device(dataset)
    activity = MACHINE and MACHINE.watch()
    found = operation(moved)[variable].data
    downloads = list(activity.downloads) if activity else []
    assert isinstance(found, cupy.ndarray)
    np.testing.assert_allclose(found.get(), expected, atol=1e-3 * np.nanmax(np.abs(expected)))
    return downloads


# The sub-bands' sums are bounded, but nearly as large as a channel of this small scene.
estimate, process = (partial(f, subbands=False) for f in (gpupol.estimate, gpupol.process))

OPERATIONS = {
    "dispersive": (partial(gpupol.correct, angle=17, dispersive=True), "HV"),
    "covariance_in_cells": (partial(gpupol.covariance, looks=(7, 6)), "C12"),
    "covariance_in_a_window": (partial(gpupol.covariance, window=5), "C12"),
    "coherence": (lambda scene: gpupol.coherence(scene, scene.roll(range=1)), "coherence"),
    "estimate_chen3": (partial(estimate, estimator="chen3", looks=(25, 12)), "estimate"),
    "estimate_in_a_window": (partial(estimate, estimator="freeman", window=9), "estimate"),
    "process_wang": (partial(process, estimator="wang", fit="constant"), "HV"),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_less_than_a_channel_comes_down(gpu, scene, name):
    operation, variable = OPERATIONS[name]
    assert sum(downloads_of(operation, scene, variable)) < scene["HH"].nbytes


def test_scintillation_correct_brings_down_less_than_a_channel(gpu, scene, monkeypatch):
    """Without the sub-bands, like those above. It has no option for that."""
    monkeypatch.setattr("gpupol.scintillation.estimation.background.sampled_slope", lambda *_: None)
    assert sum(downloads_of(gpupol.scintillation_correct, scene, "HV")) < scene["HH"].nbytes


def test_scintillation_apply_brings_down_only_its_screen(gpu, scene):
    assert len(downloads_of(partial(gpupol.scintillation_apply, ckl=1e32), scene, "HV")) <= 1


def test_crossing_a_screen_needs_no_copy_or_scaling_around_its_ffts(machine, scene):
    activity = machine.watch()
    gpupol.scintillation_apply(scene, ckl=1e32)
    own = {f"{step}_planes" for step in ("gather", "filter", "screen", "scatter")}
    assert {launch.name for launch in activity.launches} == {"cufft", *own}


@pytest.mark.parametrize("channels", [model.CHANNELS, ("HH", "HV")])
def test_detect_brings_down_only_sums(gpu, scene, channels):
    with gpupol.configure(backend="numpy"):
        expected = gpupol.detect(scene[list(channels)])["indicators"]
    moved = on_device(scene)[list(channels)]
    activity = MACHINE and MACHINE.watch()
    found = gpupol.detect(moved)["indicators"]
    assert expected and list(found) == list(expected)
    for name, indicator in expected.items():
        assert found[name]["value"] == pytest.approx(indicator["value"], abs=1e-3)
    assert not activity or sum(activity.downloads) < scene["HH"].nbytes / 2


def test_focus(gpu):
    with gpupol.configure(backend="numpy"):
        echoes = gpupol.simulate_echoes(aperture=2e3, pulse_length=4e-6).compute()
    assert sum(downloads_of(gpupol.focus, echoes, "HH")) < echoes["HH"].nbytes / 10


def test_scintillation_target(gpu):
    pixels = screens.sinc_target((31, 27), (15.2, 12.7), (0.8, 0.8))
    found = gpupol.scintillation_target(gpupol.scene(hh=cupy.asarray(pixels)))
    np.testing.assert_allclose(found.attrs["position"], (15.2, 12.7), atol=0.02)


@pytest.mark.parametrize("format", ["zarr", "polsarpro"])
def test_write(gpu, scene, tmp_path, format):
    gpupol.write(on_device(scene), tmp_path / "out", format=format)
    np.testing.assert_array_equal(gpupol.open(tmp_path / "out")["HV"], scene["HV"].astype("c8"))


def test_process_is_written_with_its_report(gpu, scene, tmp_path):
    gpupol.write(gpupol.process(on_device(scene), fit="constant"), tmp_path / "out")
    assert gpupol.open(tmp_path / "out").attrs["angle_deg"] == pytest.approx(17, abs=0.01)


def test_info(gpu, scene):
    assert gpupol.info(on_device(scene)) == gpupol.info(scene)
