import tracemalloc

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from gpupol.errors import InputError, UsageError
from gpupol.polarimetry.covers import COVERS
from tests.builders import san_francisco
from tests.reference import model

ENDS = {"snr": 0, "imbalance": 1, "imbalance_phase": 10, "crosstalk": -10, "true_angle": 20}
WITH_SIGNAL = ["bickel-bates", "freeman", "chen3", "li1", "wang", "ji1", "ji2"]


def study(scene=None, **options):
    return gpupol.study_estimators(scene, **ENDS | options)


def errors(result, sweep):
    """Size of the bias, and the scatter, by estimator."""
    bias, std = (result[f"{sweep}_{kind}"].squeeze(sweep).to_series() for kind in ("bias", "std"))
    return bias.abs(), std


@pytest.fixture(scope="module")
def soil():
    return study(estimator=WITH_SIGNAL)


def test_bickel_bates_is_best_against_noise_and_freeman_is_biased(soil):
    bias, std = errors(soil, "snr")
    assert np.hypot(bias, std).idxmin() == "bickel-bates" and bias["bickel-bates"] < 0.1
    o = COVERS["bare-soil"].covariance.real
    odd, noise, twice = o[0, 0] + o[3, 3] + 2 * o[0, 3], np.trace(o) / 2, np.deg2rad(20)
    ratio = (odd * np.sin(twice) ** 2 + noise) / (odd * np.cos(twice) ** 2 + noise)
    assert bias["freeman"] == pytest.approx(np.rad2deg(np.arctan(ratio**0.5)) / 2 - 10, abs=0.1)


def test_bickel_bates_and_freeman_are_best_against_both_imbalances_together(soil):
    worst = np.maximum(errors(soil, "imbalance")[0], errors(soil, "imbalance_phase")[0])
    assert set(worst.nsmallest(2).index) == {"bickel-bates", "freeman"}


def test_chen3_suffers_from_phase_and_li1_from_amplitude(soil):
    amplitude, phase = errors(soil, "imbalance")[0], errors(soil, "imbalance_phase")[0]
    assert phase["chen3"] > 3 * phase["bickel-bates"]
    assert amplitude["li1"] > 3 * amplitude["bickel-bates"]
    # Against the paper: each beats Bickel-Bates on the other kind of imbalance.
    assert amplitude["chen3"] < amplitude["bickel-bates"] and phase["li1"] < phase["bickel-bates"]


def test_all_degrade_at_45_unless_the_wrap_is_handled():
    perfect = [np.eye(2)] * 2
    found = study(estimator=WITH_SIGNAL, true_angle=[20, 45], distortion=perfect, cells=300)
    assert (found["true_angle_std"] < 2).all()
    assert (found["true_angle_wrapped_std"].sel(true_angle=20) < 2).all()
    assert (found["true_angle_wrapped_std"].sel(true_angle=45) > 40).all()


@pytest.mark.parametrize("looks", [(2, 2), (3, 2), (7, 5)])
def test_cells_scatter_as_real_pixels_do(looks):
    rng, o = np.random.default_rng(0), COVERS["conifers"].covariance
    root = np.linalg.cholesky(o[np.ix_([0, 1, 3], [0, 1, 3])])
    hh, hv, vv = np.tensordot(root, model.noise(rng, (3, 90 * looks[0], 90 * looks[1])), 1)
    s = model.matrix(hh, hv, hv, vv)
    m = model.measure(s, 20, model.LOPSIDED_SYSTEM, 12, rng)
    error = (model.bickel_bates(m, looks) - 20 + 45) % 90 - 45
    options = {"distortion": model.LOPSIDED_SYSTEM, "system_snr": 12, "looks": looks, "cells": 8100}
    scene = gpupol.scene(**model.channels(s))
    for ground in ({"cover": "conifers"}, {"scene": scene}):
        found = study(estimator="bickel-bates", **ground, **options)
        assert found["true_angle_bias"].item() == pytest.approx(error.mean(), abs=error.std() / 20)
        assert found["true_angle_std"].item() == pytest.approx(error.std(), rel=0.07)


def test_estimators_with_no_signal_are_named():
    (warning,) = study().attrs["warnings"]
    assert "no signal to chen6, li2." in warning


def test_a_scenes_own_rotation_is_taken_out(soil):
    scene = gpupol.simulate_scene(shape=(401, 503), angle=[42, 8], cover="bare-soil", snr=25)
    found = study(scene, estimator=WITH_SIGNAL, predicted_angle=40)
    assert found.attrs["scene_angle_deg"] == pytest.approx(42, abs=0.2)
    assert found.attrs["scene_snr_db"] == pytest.approx(25, abs=0.2)
    for name in ("snr_std", "imbalance_bias", "imbalance_phase_bias", "true_angle_bias"):
        assert found[name].values == pytest.approx(soil[name].values, rel=0.1, abs=0.02), name
    assert found.attrs["warnings"] == []


def test_what_cannot_be_taken_out_is_said():
    def warnings(**options):
        scene = gpupol.simulate_scene(shape=(99, 99), cover="pasture", **options)
        return " ".join(study(scene, estimator="freeman").attrs["warnings"])

    assert "counts as signal" in warnings(snr=3)
    assert "varies too much" in warnings(angle=[0, 45])
    assert "HV equals VH" in warnings(angle=0, snr=np.inf)


def test_real_ground_with_no_data_in_any_chunks(data):
    rng = np.random.default_rng(0)
    m = model.measure(san_francisco.ground(data, rng, step=4)[0], -7, None, 25, rng)
    m[:33, :41] = np.nan
    scene = gpupol.scene(**model.channels(m))
    found = study(scene, cells=100)
    assert found.attrs["scene_angle_deg"] == pytest.approx(-7, abs=0.1)
    assert found.attrs["cells"] == 100
    with runtime.override(block_pixels=5000):
        again = study(scene.chunk(azimuth=37, range=101), cells=100)
    xr.testing.assert_allclose(again, found, atol=1e-3)


def test_memory_does_not_follow_the_scene():
    def peak(lines):
        scene = gpupol.simulate_scene(shape=(lines, 256))
        tracemalloc.start()
        study(scene, estimator="freeman", looks=2, cells=50)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    with gpupol.configure(threads=1), runtime.override(block_pixels=1 << 15):
        assert peak(2048) < 1.5 * peak(256)


def test_refusals():
    scene = gpupol.simulate_scene(shape=(40, 40)).compute()
    for options, error, message in [
        ({"cover": "measured"}, UsageError, "one cover"),
        ({"scene": scene, "cover": "pasture"}, UsageError, "not both"),
        ({"estimator": "best"}, UsageError, "`estimator`"),
        ({"looks": 1}, UsageError, "`looks`"),
        ({"cells": 10**9}, UsageError, "`cells`"),
        ({"crosstalk": 25}, UsageError, "`crosstalk`"),
        ({"scene": scene, "looks": 20}, InputError, "needs 10"),
        ({"scene": scene * np.nan}, InputError, "no-data"),
        ({"scene": scene[["HH", "HV"]]}, InputError, "missing"),
    ]:
        with pytest.raises(error, match=message):
            study(**options)


def test_command(cli, tmp_path):
    gpupol.write(gpupol.simulate_scene(shape=(99, 99)), tmp_path / "scene.zarr")
    quick = "study", "estimators", "--estimator=freeman,wang", "--cells=50", "--true-angle=-5,5"
    assert "bare-soil" in cli(*quick).out
    found = cli(*quick, tmp_path / "scene.zarr", "--output", tmp_path / "out", "--json").json
    assert found["scene_angle_deg"] == pytest.approx(10, abs=0.2)
    assert len(found["files"]) == 10 and len(found["sweeps"]["true_angle"]) == 4
    header = (tmp_path / "out" / "snr.csv").read_text().splitlines()[0]
    assert header == '"estimator","snr (dB)","bias (degree)","std (degree)"'
