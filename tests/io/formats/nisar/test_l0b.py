"""NISAR L0B: a real PALSAR crop, and a quad-pol file built from the specification."""

import dataclasses

import h5py
import numpy as np
import pytest
from scipy.ndimage import uniform_filter

import gpupol
from tests.reference.radar import GENERAL, C, Radar, error_db, stacked

RADAR = Radar(frame="ecef", chirp_rate=-3e11, doppler_centroid=400)
IONOSPHERE = {"slant_tec": 110, "field": (-31e3, 14e3, -23e3)}
BAND = {"doppler_centroid": RADAR.doppler_centroid, "azimuth_bandwidth": RADAR.azimuth_bandwidth}
SWATH = "science/LSAR/RRSD/swaths/frequencyA"
STEP = 2.0**-12


@pytest.fixture(scope="module")
def palsar(data):
    return data / "isce3" / "ALPSRP264757150-H1.0__A_HH_LINE4000-5000_RANGE0-2200.h5"


def write_transmitter(file, transmit, radar, delay, skipped):
    """`skipped` samples are left off the start, so that H and V have different windows."""
    echoes = radar.echoes([(0, 0, GENERAL)], **IONOSPHERE, delay=delay)
    group = file.create_group(f"{SWATH}/tx{transmit}")
    ranges = echoes.near_range + radar.spacing * np.arange(skipped, radar.samples)
    ranges += C * radar.pulse_length / 4
    group["UTCtime"] = 3600 + echoes.time.values - (ranges.mean() + radar.spacing / 2) / C
    group["UTCtime"].attrs["units"] = "seconds since 2025-09-01T11:00:00"
    group["slantRange"], group["slantRangeSpacing"] = ranges, radar.spacing
    group["centerFrequency"], group["chirpSlope"] = radar.frequency, radar.chirp_rate
    group["chirpDuration"], group["numberOfSubSwaths"] = radar.pulse_length, 1
    group["validSamplesSubSwath1"] = np.tile([2, 9999], (radar.pulses, 1))
    for receive in "HV":
        values = echoes[transmit + receive].values[:, skipped:]
        levels = np.empty(values.shape, [("r", "<u2"), ("i", "<u2")])
        levels["r"], levels["i"] = (np.round(p / STEP) + 2**15 for p in (values.real, values.imag))
        group.create_dataset(f"rx{receive}/{transmit}{receive}", data=levels, chunks=(50, 64))
        group[f"rx{receive}/BFPQLUT"] = (np.arange(2**16, dtype="f4") - 2**15) * STEP


@pytest.fixture
def quad(tmp_path):
    with h5py.File(tmp_path / "raw.h5", "w") as file:
        file["science/LSAR/identification/lookDirection"] = b"Right"
        orbit = file.create_group("science/LSAR/RRSD/lowRateTelemetry/orbit")
        times = np.arange(-182.0, 200, 60)
        orbit["time"], orbit["position"] = times, RADAR.position(times)
        orbit["velocity"] = RADAR.velocity(times)
        orbit["time"].attrs["units"] = "seconds since 2025-09-01 12:00:00"
        write_transmitter(file, "H", RADAR, 0, 0)
        write_transmitter(file, "V", dataclasses.replace(RADAR, chirp_rate=3e11), 0.5, 3)
    return tmp_path / "raw.h5"


def test_h_and_v_pulses_come_out_on_one_grid(quad):
    echoes = gpupol.open(quad)
    np.testing.assert_allclose(echoes.time_v - echoes.time, 0.5 / RADAR.prf, atol=1e-9)
    assert np.isnan(echoes.VV.values[:, :2]).all()
    image = gpupol.focus(echoes, **IONOSPHERE, **BAND, **RADAR.around_target(0, 0))
    assert image.start_time == "2025-09-01T12:00:00.000000Z"
    expected = GENERAL.T.ravel() * np.exp(-4j * np.pi * RADAR.closest_range / RADAR.wavelength)
    assert error_db(stacked(image).ravel(), expected) < -40

    as_if_together = echoes.drop_vars(["time_v", "position_v"])
    wrong = gpupol.focus(as_if_together, **IONOSPHERE, **BAND, **RADAR.around_target(0, 0))
    assert error_db(stacked(wrong).ravel(), expected) > -10


def test_a_converted_file_focuses_alike(cli, quad, tmp_path):
    assert cli("convert", quad, tmp_path / "store").code == 0
    options = {**IONOSPHERE, **BAND, **RADAR.around_target(2, 2)}
    images = [gpupol.focus(gpupol.open(path), **options) for path in (quad, tmp_path / "store")]
    assert error_db(*map(stacked, images)) < -100


def replace(file, name, value):
    attrs = dict(file[name].attrs)
    del file[name]
    if value is not None:
        file[name] = value
        file[name].attrs.update(attrs)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        (f"{SWATH}/txH/rxV/BFPQLUT", None, "BFPQLUT"),
        (f"{SWATH}/txV/chirpSlope", 0.0, "chirpSlope"),
        (f"{SWATH}/txH/UTCtime", np.arange(9.0), "UTCtime"),
        (f"{SWATH}/txH/UTCtime", np.arange(421.0), "does not cover"),
        (f"{SWATH}/txV/centerFrequency", 450e6, "different"),
        (f"{SWATH}/txV/slantRangeSpacing", 10.0, "different"),
        ("science/LSAR/RRSD/lowRateTelemetry/orbit/velocity", None, "orbit"),
    ],
)
def test_a_file_that_cannot_be_focused_is_refused(quad, name, value, message):
    with h5py.File(quad, "r+") as file:
        replace(file, name, value)
    with pytest.raises(gpupol.InputError, match=message):
        gpupol.focus(gpupol.open(quad), **BAND)


def test_real_palsar_echoes_are_decoded(palsar):
    echoes = gpupol.open(palsar)
    assert echoes.HH.shape == (1000, 2200)
    assert echoes.HH.values[0, :2].tolist() == [1.5 - 10.5j, -13.5 - 3.5j]
    assert (echoes.look_side, echoes.faraday_sign) == ("right", -1)
    assert echoes.chirp_rate * echoes.pulse_length == pytest.approx(-14e6)
    assert echoes.sample_rate == pytest.approx(16e6)
    speed = np.linalg.norm(np.diff(echoes.position, axis=0), axis=1) / np.diff(echoes.time)
    np.testing.assert_allclose(speed, 7600, rtol=0.002)


def test_real_palsar_echoes_show_terrain_only_when_focused_rightly(palsar):
    echoes = gpupol.open(palsar).compute()

    def contrast(echoes):
        image = gpupol.focus(echoes, lines=(384, 640), samples=(1344, 1600))
        smooth = uniform_filter(np.abs(image.HH.values) ** 2, (48, 4))
        return image, smooth.std() / smooth.mean()

    image, sharp = contrast(echoes)
    _, blurred = contrast(echoes.assign_attrs(chirp_rate=-echoes.chirp_rate))
    assert sharp > 1.25 * blurred
    # Inside the file's own bounding polygon, near its first corner.
    assert -2.13 < image.latitude < -1.9
    assert -57.36 < image.longitude < -57.1
    assert any("of one aperture" in warning for warning in image.warnings)


def test_a_band_in_which_v_is_not_transmitted(quad):
    with h5py.File(quad, "r+") as file:
        file[f"{SWATH}/txV/centerFrequency"][()] = 0
        file[f"{SWATH}/txH/rxV/pulseHasValidSamples"] = np.arange(RADAR.pulses) != 5
    echoes = gpupol.open(quad)
    assert gpupol.info(echoes)["channels"] == ["HH", "HV"]
    assert "V is not transmitted" in echoes.warnings[0]
    assert np.flatnonzero(echoes.HV.isnull().all("sample")).tolist() == [5]
    assert not echoes.HH.isnull().all("sample").any()
