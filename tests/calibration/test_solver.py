"""The solver on random radars. `benchmarks/calibration.py` has many more."""

from dataclasses import replace

import numpy as np
import pytest

import gpupol
from gpupol.calibration import Blocks, distortion_seen, self_calibrate
from tests.builders import san_francisco
from tests.calibration import radars
from tests.calibration.trials import rms, trial


@pytest.mark.parametrize(
    ("options", "crosstalk", "copolar_deg"),
    [
        ({"angles": 15, "swing": 3}, -34, 0.8),
        ({"angles": 2, "trihedral": True, "symmetry": True}, -37, 2.5),
        ({"angles": (2, 8, 15), "symmetry": True}, -37, 0.3),
        ({"angles": 15, "swing": 3, "drift": 0.3}, -34, 0.8),
    ],
)
def test_the_image_is_repaired_and_only_the_offset_stays(options, crosstalk, copolar_deg):
    errors = rms(3, **options)
    assert errors["crosstalk"] < crosstalk
    assert errors["copolar_deg"] < copolar_deg
    assert errors["angle_less_offset"] < 0.03
    assert errors["angle"] > 0.3, "no scene can reveal the offset"
    assert errors["angle_sigmas"] < 2


@pytest.mark.parametrize("angle", [2, 15, 43, 45])
def test_an_ideal_radar_comes_to_no_harm(angle):
    errors = rms(2, angle, ideal=True)
    assert errors["crosstalk"] < -60
    assert errors["copolar_db"] < 0.2
    assert errors["copolar_deg"] < 2


def test_a_loose_imbalance_is_applied_only_if_the_fit_needs_it():
    # At 45° this scene's noise draws the ratio 126° out, at a stated deviation of 18°.
    assert trial(11, 45, ideal=True)[1]["crosstalk"] < 1e-3
    found, errors = trial(0, 4, imbalance=np.exp(1j * np.deg2rad([40, 40])))
    assert 10 < found.results["parts"]["copolar_imbalance_phase"]["std"] < 20
    assert abs(errors["copolar_deg"]) < 40


def test_what_the_data_cannot_tell_is_held_and_named():
    found, _ = trial(0, 0, imbalance=(np.exp(-1j * np.deg2rad(59)), 1))
    parts = found.results["parts"]
    assert parts["imbalance_ratio_phase"]["value"] == pytest.approx(-59, abs=0.5)
    assert parts["copolar_imbalance_phase"]["value"] == pytest.approx(0, abs=0.01)
    assert parts["copolar_imbalance_phase"]["std"] > 20
    assert set(found.results["undetermined"]) == {
        *("copolar_imbalance", "symmetric_crosstalk", "helicity", "orientation", "angle_offset")
    }
    assert "co-polar imbalance" in found.warnings[0]
    # Each real part has a deviation of -30 dB over √2, and the offset is the mean of four.
    offset = np.rad2deg(10**-1.5 / np.sqrt(8))
    assert parts["angle_offset"]["std"] == pytest.approx(offset, rel=0.03)
    assert found.angle_std >= parts["angle_offset"]["std"] * 0.95


def test_range_terms_are_kept_only_if_the_radar_has_them():
    assert trial(1, 15, 3, drift=0.3)[0].results["varies_in_range"]
    assert not trial(1, 15, 3)[0].results["varies_in_range"]


def test_symmetry_is_dropped_over_towns():
    found, errors = trial(0, 15, 3, symmetry=True, slopes=(3, 10), town=0.3)
    assert not found.results["symmetry_used"]
    assert "symmetry was not used" in found.warnings[0]
    assert abs(errors["copolar_deg"]) < 1.5


def test_a_real_city_does_not_pass_for_cross_talk(data):
    city = radars.cells_of_coherency(san_francisco.coherency(data))
    found, errors = trial(0, 15, 3, symmetry=True, ideal=True, cells_of=city)
    assert not found.results["symmetry_used"]
    assert 20 * np.log10(errors["crosstalk"]) < -50


def test_a_known_angle_removes_the_offset():
    found, errors = trial(0, 2, trihedral=True, symmetry=True, known=0.05)
    assert abs(errors["angle"]) < 0.03 < 0.2 < abs(errors["angle_less_offset"])
    assert found.results["undetermined"] == ["orientation"]


def test_each_channels_noise_is_found():
    assert rms(3, 15, 3, snr_db=10)["noise_db"] < 0.2


def test_phases_that_leave_the_sign_open_warn():
    found, _ = trial(0, 15, 3, imbalance=np.exp(1j * np.deg2rad([85, 80])))
    assert any("sign of the Faraday angle" in warning for warning in found.warnings)


@pytest.mark.parametrize("degrees", [(110, 0), (-20, -130)])
def test_a_phase_beyond_90_degrees_is_found(degrees):
    errors = trial(0, 15, 3, imbalance=np.exp(1j * np.deg2rad(degrees)))[1]
    assert abs(errors["copolar_deg"]) < 1.5
    assert abs(errors["angle_less_offset"]) < 0.05


def test_cross_talk_beyond_the_prior_widens_the_stated_error():
    found = self_calibrate([Blocks.of(_cells(15 + 3 * radars.Y, crosstalk_db=-15), radars.LOOKS)])
    assert found.angle_std == pytest.approx(np.rad2deg(10**-0.75 / np.sqrt(8)), rel=0.5)
    assert "dB of cross-talk" in found.warnings[0]


def test_a_known_angle_that_the_data_contradict_warns():
    blocks = replace(Blocks.of(_cells(15), radars.LOOKS), known_angle=(21, 0.1))
    assert "--known-angle" in self_calibrate([blocks]).warnings[0]


def test_cross_talk_that_changes_along_the_track_does_not_pass_quietly_for_imbalance():
    mixing = np.kron(np.eye(2), radars.two_by_two(1, 0.01 * radars.Y, 0, 1))
    found = self_calibrate([Blocks.of(mixing @ _cells(2) @ mixing.mT, radars.LOOKS)])
    assert any("along the track" in warning for warning in found.warnings)


def test_waves_in_the_angle_do_not_spoil_the_calibration():
    errors = trial(0, 15, 3, ripple=3)[1]
    assert abs(errors["copolar_deg"]) < 2
    assert abs(errors["angle_less_offset"]) < 0.1


def test_an_imbalance_that_changes_along_the_track_warns():
    gains = np.exp(0.2j * radars.Y[..., None] * [0, 1, 0, 1])
    cells = _cells(15) * gains[..., None] * gains[..., None, :].conj()
    assert any("misfit" in w for w in self_calibrate([Blocks.of(cells, radars.LOOKS)]).warnings)


def _cells(angle, **radar):
    rng = np.random.default_rng(4)
    return radars.cells(rng, radars.Radar(rng, **radar), angle)[0]


def test_a_gain_on_the_cross_polar_channels_warns():
    gain = np.array([1, 3, 3, 1])
    found = self_calibrate([Blocks.of(_cells(2) * np.outer(gain, gain), radars.LOOKS)])
    assert any("gain of their own" in warning for warning in found.warnings)


def test_no_data_and_the_scenes_scale_change_nothing():
    cells = _cells(15 + 3 * radars.Y)
    whole = self_calibrate([Blocks.of(cells, radars.LOOKS)])
    cells[:9, :13], cells[20] = np.nan, 0
    holed = self_calibrate([Blocks.of(cells * 1e12, radars.LOOKS)])
    np.testing.assert_allclose(holed.at(0), whole.at(0), atol=0.01)
    with pytest.raises(gpupol.InputError, match="larger scene"):
        Blocks.of(cells * np.nan, radars.LOOKS)


@pytest.mark.parametrize("angle", [0, 20, 45])
def test_the_quick_look_tells_a_distorted_radar_from_an_ideal_one(angle):
    ideal, flawed = (
        distortion_seen(Blocks.of(_cells(angle, ideal=i), 1024)) for i in (True, False)
    )
    assert ideal.leak_db < -55 < -35 < flawed.leak_db


def test_noise_alone_is_not_evidence():
    rng = np.random.default_rng(5)
    noise = radars.cells(rng, radars.Radar(rng), 5, snr_db=-60)[0]
    with pytest.raises(gpupol.InputError, match="only noise"):
        Blocks.of(noise, radars.LOOKS)
    coast = np.where(radars.X[..., None, None] < 0, _cells(5), noise * 1e-6)
    assert Blocks.of(coast, radars.LOOKS).x.max() < 0


def test_an_arc_does_not_pass_for_unequal_noise():
    rng = np.random.default_rng(1)
    angle = 10 + 6 * np.exp(-0.5 * ((radars.Y + 0.3 * radars.X - 0.2) / 0.12) ** 2)
    cells, noise = radars.cells(rng, radars.Radar(rng, ideal=True), angle)
    found = self_calibrate([Blocks.of(cells, radars.LOOKS)])
    assert np.ptp(10 * np.log10(found.noise / noise)) < 1.5
