"""Imperfect radars: each flaw is removed, or else is named and counted in the stated error."""

import numpy as np
import pytest

import gpupol
from gpupol import runtime
from tests.reference import dispersive, flaws, model

SHAPE = (259, 301)
P_BAND, L_BAND = dispersive.radar(), {"center_frequency": 1.257e9}
OPERATIONS = [gpupol.process, gpupol.estimate, gpupol.detect]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def wrap(m, attrs=L_BAND):
    return gpupol.scene(**model.channels(m), **attrs)


def rotated(rng, angle, system=None, snr_db=20):
    return model.measure(model.ground(rng, SHAPE), angle, system, snr_db, rng)


def phased_ground(rng):
    """With 60° between HH and VV. Phase errors bias the angle only on such ground."""
    tilt = np.diag([1, model.polar(1, 30)])
    return tilt @ model.ground(rng, SHAPE) @ tilt


def dispersed(rng, angle, **options):
    return dispersive.observe(rng, SHAPE, angle, P_BAND, snr_db=20, **options)


def fields(result):
    return result if isinstance(result, dict) else result.attrs


def warned(result, words):
    return any(words in warning for warning in fields(result)["warnings"])


def crosstalk(rng, db):
    leaks = model.polar(10 ** (db / 20), rng.uniform(0, 360, (2, 2, 2)))
    return np.where(np.eye(2), 1, leaks)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_flawless_scene_passes_and_states_what_crosstalk_could_hide(rng, operation):
    found = fields(operation(wrap(rotated(rng, 12)), crosstalk=-30))
    assert found["model_check"]["passed"] and not found["warnings"]
    # The rms of Re(a1 - a2 + a3 - a4) / 4 over the phases, drawn here.
    offsets = model.polar(10 ** (-30 / 20), rng.uniform(0, 360, (20_000, 4))).real.mean(axis=1)
    assert found["angle_systematic_deg"] == pytest.approx(np.rad2deg(offsets.std()), rel=0.02)


def test_the_stated_error_covers_crosstalk_that_was_not_declared(rng):
    s, scores = model.ground(rng, (64, 160)), []
    for _ in range(30):
        found = gpupol.estimate(wrap(model.measure(s, 12, crosstalk(rng, -25), 20, rng))).attrs
        scores.append((found["angle_deg"] - 12) / found["angle_systematic_deg"])
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_receive_phase_of_59_degrees_is_named_with_its_size(rng, operation):
    system = np.array([np.diag([1, model.polar(1, -59)]), np.eye(2)])
    scene = wrap(model.measure(phased_ground(rng), 10, system, 20, rng))
    found = fields(operation(scene))
    assert warned(found, "-59°") and warned(found, "--calibrate")
    error = model.bickel_bates(model.matrix_of(scene)) - 10
    assert abs(error) > 1
    assert found["error_budget"]["distortion"] == pytest.approx(abs(error), rel=0.3)
    assert not fields(operation(scene, distortion=system))["warnings"]


@pytest.mark.parametrize("channel", model.CHANNELS)
def test_one_negated_channel_is_named_with_its_error(rng, channel):
    scene = wrap(rotated(rng, 16))
    found = gpupol.estimate(scene.assign({channel: -scene[channel]})).attrs
    error = abs(abs(found["angle_deg"]) - 16)
    assert warned(found, "negated" if channel in ("HV", "VH") else "distortion") and error > 5
    assert found["angle_systematic_deg"] == pytest.approx(error, rel=0.2)


def test_crosstalk_that_changes_sign_across_the_swath(rng):
    x = np.linspace(-1, 1, SHAPE[1])[:, None, None]
    receive, transmit = np.eye(2) + x * (crosstalk(rng, -21) - np.eye(2))[:, None]
    result = gpupol.process(wrap(flaws.noisy(rng, receive @ rotated(rng, 8) @ transmit, -30)))
    assert warned(result, "one end of the swath")
    assert 0.5 < abs(result["angle"] - 8).max() < 3 * result.attrs["angle_systematic_deg"]


def test_calibrating_repairs_the_image_and_reads_no_more(rng):
    system = np.array([np.diag([1, model.polar(0.9, -59)]), np.eye(2)])
    truth, m = dispersive.observe(rng, SHAPE, 20, P_BAND, system=system, snr_db=40)
    scene, reads = wrap(flaws.delayed(m, 0.1, -0.05), P_BAND), []
    for calibrate in False, True:
        labels = []
        with runtime.override(progress=lambda label, done, total, to=labels: to.append(label)):
            result = gpupol.process(scene, calibrate=calibrate)
        reads.append(labels)
        error = dispersive.error_db(model.matrix_of(result), truth, (0, 40))
        assert error < -30 if calibrate else error > -10
    assert reads[0] == reads[1]
    assert result.attrs["calibration"]["receive"]["delay_ns"] == pytest.approx(0.1 / 7.2e-3, abs=1)
    assert result.attrs["map_mean_deg"] == pytest.approx(20, abs=0.1)
    assert "distortion" in result.attrs["corrections"] and not warned(result, "--calibrate")
    assert result.attrs["calibration"]["receive"]["imbalance"]["phase_deg"] == pytest.approx(
        -59, abs=2
    )


@pytest.mark.parametrize("operation", OPERATIONS[:2])
@pytest.mark.parametrize("samples", [0.11, 0.3])
def test_a_delay_stays_out_of_the_sub_bands(rng, operation, samples):
    hertz = dispersive.range_frequencies(SHAPE[1], P_BAND)
    spectrum = phased_ground(rng) * dispersive.flat(hertz / 6e6)[:, None, None]
    m = np.fft.ifft(model.measure(spectrum, 110 / (1 + hertz / 435e6) ** 2, None, 20, rng), axis=1)
    result = operation(wrap(flaws.delayed(m, samples, samples), P_BAND))
    assert result.attrs["subband_angle_deg"] == pytest.approx(110, abs=8)
    assert abs(result.attrs["angle_deg"] - 110) < result.attrs["angle_systematic_deg"]
    nanoseconds = result.attrs["model_check"]["receive_delay_ns"]
    assert nanoseconds == pytest.approx(samples / 7.2e6 * 1e9, rel=0.05) and warned(result, "delay")


@pytest.mark.parametrize("predicted", [None, 20])
def test_a_slope_that_fits_no_multiple_moves_nothing(rng, predicted):
    _, m = dispersed(rng, 173)
    scene = wrap(model.restore(m, 153), P_BAND)  # the phase of 20°, with the slope of 173°
    result = gpupol.process(scene, predicted_angle=predicted)
    assert result.attrs["map_mean_deg"] == pytest.approx(20, abs=0.3)
    assert warned(result, "every multiple of 90°")


def test_a_slope_from_flawed_data_yields_to_a_prediction(rng):
    scene = wrap(flaws.delayed(dispersed(rng, 200)[1], 0.1, 0), P_BAND)
    result = gpupol.process(scene, predicted_angle=110)
    assert result.attrs["map_mean_deg"] == pytest.approx(110, abs=0.3)
    assert warned(result, "disagrees with the prediction") and not result.attrs["dispersive"]


def test_a_multiple_that_rests_on_flawed_data_alone_says_so(rng):
    """Cross-talk that changes across the band has a part that is exactly a slope of the angle."""
    cycles = np.fft.fftfreq(SHAPE[1])[:, None, None]
    side = model.rotation(-3 * cycles[:, 0, 0]) + 0.1j * np.array([[0, 1], [1, 0]])
    m = np.fft.ifft(side @ np.fft.fft(dispersed(rng, 110)[1], axis=1) @ side.conj(), axis=1)
    result = gpupol.process(wrap(m, P_BAND))
    assert result.attrs["map_mean_deg"] > 155 and warned(result, "rests on the range sub-bands")
    guided = gpupol.process(wrap(m, P_BAND), predicted_angle=100)
    assert guided.attrs["map_mean_deg"] == pytest.approx(110, abs=3)


@pytest.mark.parametrize(("low", "high"), [(0.2, 0.2), (0.1, 0.3)], ids=["tone", "wide"])
def test_interference_is_kept_out_of_the_map_and_left_in_the_image(backend, rng, low, high):
    m = dispersive.observe(rng, (97, 301), 110, P_BAND, snr_db=20)[1]
    m = flaws.interfered(rng, m, 0.2, low, high)
    assert abs(model.bickel_bates(m) - 20) > 1
    result = gpupol.process(wrap(m, P_BAND), fit="constant", dispersive=False)
    angle = result.attrs["map_mean_deg"]
    assert abs(angle - 110) < 0.1 + 1.3 * result.attrs["error_budget"]["interference"] < 0.6
    bands = result.attrs["interference_bands_hz"]
    np.testing.assert_allclose(bands, np.array([[low, high]]) * 7.2e6, atol=0.25e6)
    assert result["interference"].sel(spectrum_frequency=0.2 * 7.2e6, method="nearest")
    np.testing.assert_allclose(model.matrix_of(result), model.restore(m, angle), atol=1e-5)


@pytest.mark.parametrize("channels", [list(model.CHANNELS), ["HH", "HV"]])
def test_a_tone_is_not_detected_as_rotation(rng, channels):
    found = gpupol.detect(wrap(flaws.interfered(rng, rotated(rng, 0), 0.3, 0.17, 0.17))[channels])
    assert not found["detected"] and warned(found, "Interference")


def test_the_sidelobes_of_land_on_dark_water_are_not_interference(rng):
    m = model.measure(flaws.coast(rng, (128, 600), -35), 8)
    inside = abs(np.fft.fftfreq(600))[:, None, None] < 0.42
    m = np.fft.ifft(np.fft.fft(flaws.noisy(rng, m, -35), axis=1) * inside, axis=1)
    assert gpupol.estimate(wrap(m[:, 40:560])).attrs["interference_share"] == 0


def test_a_tone_at_one_edge_of_the_band_is_interference(rng):
    m = flaws.interfered(rng, dispersed(rng, 20)[1], 0.1, 0.412, 0.412)
    assert gpupol.estimate(wrap(m)).attrs["interference_share"] == pytest.approx(0.1, abs=0.03)


def test_estimate_is_the_same_however_it_is_computed(rng, tmp_path):
    m = flaws.delayed(flaws.interfered(rng, dispersed(rng, 112)[1], 0.2, 0.1, 0.2), 0.2, 0)
    m[40:70, :90] = np.nan
    scene = wrap(m, P_BAND)
    whole = gpupol.estimate(scene)
    assert whole.attrs["angle_deg"] == pytest.approx(112, abs=0.5)
    gpupol.write(scene, tmp_path / "in")
    with runtime.override(block_pixels=20_000):
        results = [gpupol.estimate(scene.chunk(azimuth=101, range=67)).compute()]
        gpupol.write(gpupol.estimate(gpupol.open(tmp_path / "in")), tmp_path / "out")
    for result in [*results, gpupol.open(tmp_path / "out")]:
        np.testing.assert_allclose(result["estimate"], whole["estimate"], atol=1e-3)
        assert list(result.attrs["warnings"]) == whole.attrs["warnings"]


def test_the_sub_bands_of_a_lazy_correction(rng, tmp_path):
    gpupol.write(wrap(dispersed(rng, 200)[1], P_BAND), tmp_path / "in")
    result = gpupol.process(gpupol.correct(gpupol.open(tmp_path / "in"), angle=100))
    assert result.attrs["map_mean_deg"] == pytest.approx(100, abs=0.3)


def test_unequal_noise_over_the_sea_is_measured_and_removed(rng):
    m = flaws.noisy(rng, model.measure(flaws.coast(rng, (501, 301)), 15), -22, 1)
    assert abs(model.bickel_bates(m[:, 160:]) - 15) > 3
    result = gpupol.process(wrap(m))
    assert result.attrs["model_check"]["noise_inequality_db"] == pytest.approx(1, abs=0.3)
    assert abs(result["angle"] - 15).max() < 1 and warned(result, "unequal noise")


def test_the_unequal_noise_that_removing_an_imbalance_makes(rng):
    system = np.array([np.diag([1, 0.6])] * 2)
    m = rotated(rng, 20, system, snr_db=5)
    bias = abs(model.bickel_bates(model.restore(m, 0, system)) - 20)
    result = gpupol.process(wrap(m), distortion=system, fit="constant")
    assert (
        abs(result.attrs["map_mean_deg"] - 20) < 0.2 < bias / 4
        and result.attrs["model_check"]["passed"]
    )
    cells = gpupol.estimate(wrap(m), distortion=system)
    assert cells.attrs["error_budget"]["unequal_noise"] == pytest.approx(bias, rel=0.3)


def test_a_range_ambiguity_does_not_steer_the_map(rng):
    m = model.measure(flaws.coast(rng, SHAPE), 8)
    elsewhere = model.measure(model.ground(rng, SHAPE) * [[1, 1], [1, -1]], 8)
    m[80:200, 130:] += 0.25 * elsewhere[80:200, 130:, :, ::-1]
    m = flaws.noisy(rng, m, -27)
    assert abs(model.bickel_bates(m[80:200, 160:]) - 8) > 20
    result = gpupol.process(wrap(m))
    assert abs(result["angle"] - 8).max() < 1 and not result["used"][9:19, 16:].any()
    assert warned(result, "range ambiguity")
    assert gpupol.detect(wrap(m))["at_least_deg"] < 8


def test_an_ambiguity_that_passes_for_dark_ground_is_in_the_maps_error(rng):
    """One mechanism, such as walls, has a residual that holds only noise at some angle."""
    m = model.measure(flaws.coast(rng, SHAPE, -45), 8)
    m[60:160, 190:270] += model.measure(0.1 * model.noise(rng, (100, 80, 1, 1)) * np.eye(2), 35)
    result = gpupol.process(wrap(flaws.noisy(rng, m, -27)))
    error = abs(result["angle"] - 8)
    assert error.max() > 10 and (error < 3 * result["angle_std"])[6:16, 19:27].mean() > 0.9
    assert result["angle_std"][:, :12].max() < 1


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s.assign(VH=s["HV"] * np.complex64(0.8j)), "symmetrised"),
        (lambda s: s.assign(VV=0 * s["VV"]), "VV is zero"),
    ],
)
@pytest.mark.parametrize("distortion", [None, model.LOPSIDED_SYSTEM], ids=["raw", "calibrated"])
def test_unusable_channels_are_refused(rng, operation, change, words, distortion):
    scene = change(wrap(model.measure(model.ground(rng, (41, 53)), 12, None, 20, rng)))
    with pytest.raises(gpupol.InputError, match=words):
        operation(scene, distortion=distortion)


def test_a_geocoded_scene_has_no_spectrum(rng):
    grid = {"epsg": 32633, "origin": [6.5e6, 5e5], "step": [-20.0, 20.0]}
    scene = wrap(dispersed(rng, 20)[1], {**P_BAND, "map_grid": grid})
    for operation in OPERATIONS[:2]:
        found = operation(scene, predicted_angle=15).attrs
        assert "RSLC" in found["spectrum_note"]
        assert not {"subband_angle_deg", "interference_share"} & set(found)
        with pytest.raises(gpupol.InputError, match="RSLC"):
            operation(scene, subbands=True)


@pytest.mark.parametrize("kind", ["C4", "Y4", "T4"])
def test_detect_takes_a_matrix(rng, kind):
    m = rotated(rng, 7)
    found = gpupol.detect(gpupol.covariance(wrap(m), matrix=kind, looks=(2, 3)))
    assert found["verdict"] == "rotation" and not found["warnings"]
    assert found["indicators"]["angle_deg"]["value"] == pytest.approx(
        model.bickel_bates(m), abs=0.01
    )


def test_detect_allows_for_a_mismatch_of_the_imbalances(rng):
    """0.4 dB between transmit and receive turns slanting ground into a false angle."""
    hh, rest = model.noise(rng, (2, *SHAPE))
    s = model.matrix(hh, 0.7 * hh, 0.7 * hh, 0.5 * hh + 0.3 * rest)
    m = model.measure(s, 0, np.array([np.diag([1, 1.047]), np.eye(2)]), 30, rng)
    found = gpupol.detect(wrap(m)[list(model.CHANNELS)], crosstalk=-200)
    assert abs(model.bickel_bates(m)) > 0.4
    assert not found["detected"]
    # The allowance is there whether or not the scene shows a mismatch.
    matched = gpupol.detect(wrap(model.measure(s, 0.4, None, 30, rng)), crosstalk=-200)
    assert not matched["detected"] and matched["indicators"]["angle_deg"]["std"] < 0.01


def test_the_sub_bands_allow_for_distortion_that_no_scene_shows(rng):
    """At a multiple of 90° a co-polar imbalance breaks no reciprocity, yet it scales the slope."""
    system = np.array([np.diag([1, 1.2])] * 2)
    m = dispersive.observe(rng, SHAPE, 270, P_BAND, system=system, snr_db=50)[1]
    found = gpupol.estimate(wrap(m, P_BAND)).attrs
    assert found["multiple_from"] == "subbands" and not found["warnings"]
    assert 5 < abs(found["subband_angle_deg"] - 270) < 3 * found["subband_std_deg"]
