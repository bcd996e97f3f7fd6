"""The multiple of 90° from the range sub-bands, and dispersion in `process`."""

import cloudpickle
import numpy as np
import pytest

import gpupol
from gpupol import runtime
from gpupol.engine import Derived, Window
from gpupol.scenes.channels import channels_of, scene_from
from tests.reference import dispersive, model
from tests.reference.dispersive import error_db, radar

SHAPE, MARGIN = (192, 384), (0, 70)


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def wrap(measured, attrs=None):
    return gpupol.scene(**model.channels(measured), **(radar() if attrs is None else attrs))


def observed(rng, angle, attrs=None, shape=SHAPE, snr_db=15, **options):
    attrs = attrs or radar()
    return wrap(dispersive.observe(rng, shape, angle, attrs, snr_db=snr_db, **options)[1], attrs)


def warned(result, words):
    return any(words in warning for warning in result.attrs["warnings"])


def assert_resolved(result, angle, within=0.3):
    assert result.attrs["angle_deg"] == pytest.approx(angle, abs=within)
    assert result.attrs["multiple_from"] == "subbands"
    assert result.attrs["multiple_confidence"] > 0.99
    assert not result.attrs["warnings"]


@pytest.mark.parametrize("angle", [-320, -225, -140, -90, -45, -3, 20, 46, 110, 180, 200, 320])
def test_angles_are_recovered_with_no_prediction(rng, angle):
    truth, measured = dispersive.observe(rng, SHAPE, angle, radar(), snr_db=10)
    result = gpupol.process(wrap(measured), fit="constant")
    assert_resolved(result, angle)
    assert result.attrs["subband_angle_deg"] == pytest.approx(angle, abs=6)
    assert result.attrs["dispersive"] == (abs(angle) > 40)
    assert error_db(model.matrix_of(result), truth) < -9.5

    cells = gpupol.estimate(wrap(measured), looks=32)
    assert_resolved(cells, angle)
    np.testing.assert_allclose(cells["estimate"], angle, atol=2)


@pytest.mark.parametrize(
    ("attrs", "options"),
    [
        (radar(oversampling=1), {}),
        (radar(oversampling=3), {}),
        (radar(), {"weighting": dispersive.hamming}),
        (radar(), {"weighting": dispersive.tilted}),
        (radar(oversampling=2), {"offset": 2e6}),
        (radar(), {"offset": -2e6}),
        (radar(bandwidth=40e6), {"weighting": dispersive.hamming}),
    ],
    ids=["full", "oversampled", "weighted", "tilted", "off-centre", "wrapped", "wide"],
)
def test_any_spectrum_is_resolved_and_restored(rng, attrs, options):
    truth, measured = dispersive.observe(rng, (48, 768), 321, attrs, **options)
    result = gpupol.process(wrap(measured, attrs), fit="constant")
    # The estimator gives the angle at the spectrum's centroid.
    assert_resolved(result, 321 * (435e6 / result.attrs["angle_frequency"]) ** 2, 0.1)
    assert result.attrs["subband_angle_deg"] == pytest.approx(result.attrs["angle_deg"], abs=2)
    assert error_db(model.matrix_of(result), truth, MARGIN) < -45

    single = gpupol.process(wrap(measured, attrs), fit="constant", dispersive=False)
    assert not single.attrs["dispersive"] and "dispersion" not in single.attrs["corrections"]
    left = error_db(model.matrix_of(single), truth, MARGIN)
    assert left == pytest.approx(single.attrs["leakage_db"] - 1.7, abs=0.7)


def test_correct_repeats_process_on_an_asymmetric_spectrum(rng):
    scene = observed(rng, 321, weighting=dispersive.tilted, snr_db=None, shape=(48, 384))
    expected = model.matrix_of(gpupol.process(scene))
    single = gpupol.process(scene, dispersive=False)
    for result in (
        gpupol.correct(scene, map=single, dispersive=True),
        gpupol.correct(single, dispersive=True),
    ):
        assert error_db(model.matrix_of(result), expected) < -80


@pytest.mark.parametrize("declared", [20e6, None])
def test_a_placeholder_bandwidth_does_no_harm(rng, declared):
    scene = observed(rng, -260)
    assert_resolved(gpupol.process(scene.assign_attrs(range_bandwidth=declared)), -260)


@pytest.mark.parametrize("damage", ["scattered", "columns", "margins", "interference", "notch"])
def test_damage_does_not_flatten_the_slope(rng, damage):
    attrs = radar(oversampling=1) if damage == "notch" else radar()
    measured = dispersive.observe(rng, (256, 384), 321, attrs, snr_db=25)[1]
    if damage == "scattered":
        measured[rng.random(measured.shape[:2]) < 0.2] = np.nan
    elif damage == "columns":
        measured[:, ::7] = np.nan
    elif damage == "margins":
        measured[:, :50], measured[:90], measured[:, -30:] = 0, np.nan, np.nan
    elif damage == "interference":
        tone = model.noise(rng, (256, 1)) * np.exp(2j * np.pi * 0.3 * np.arange(384))
        measured += 0.03 * tone[..., None, None] * np.array([[1, 0.8j], [0.2, 0.5]])
    else:
        spectrum = np.fft.fft(measured, axis=1)
        spectrum[:, 50:75] = 0
        measured = np.fft.ifft(spectrum, axis=1)
    result = gpupol.process(wrap(measured, attrs))
    assert result.attrs["subband_angle_deg"] == pytest.approx(321, abs=3)
    assert (np.isnan(result["HH"].data) == np.isnan(measured[..., 0, 0])).all()


@pytest.mark.parametrize("declared", [2e6, None])
def test_a_bright_edge_at_the_end_of_a_strip(rng, declared):
    attrs = radar(300e6, 2e6, 3)
    hertz = dispersive.range_frequencies(384, attrs)
    ground = model.ground(rng, (96, 384)) * np.where(np.arange(384) < 192, 0.01, 1)[:, None, None]
    spectrum = np.fft.fft(ground, axis=1) * dispersive.flat(hertz / 2e6)[:, None, None]
    measured = np.fft.ifft(model.measure(spectrum, -226 * (300e6 / (300e6 + hertz)) ** 2), axis=1)
    result = gpupol.estimate(wrap(measured, {**attrs, "range_bandwidth": declared}))
    assert result.attrs["subband_angle_deg"] == pytest.approx(-226, abs=8)


def test_the_real_chip_shows_no_large_angle(palsar_chip):
    attrs = gpupol.process(gpupol.open(palsar_chip), subbands=True).attrs
    assert attrs["angle_deg"] == pytest.approx(1.269, abs=0.001)  # our own recomputation
    assert abs(attrs["subband_angle_deg"] - 1.269) < 2 * attrs["subband_std_deg"] < 90


def test_a_narrow_scene(rng):
    scene = observed(rng, -300, shape=(1500, 96), weighting=dispersive.hamming, snr_db=25)
    result = gpupol.estimate(scene.isel(range=slice(24)))
    assert_resolved(result, -300)
    assert result.attrs["subband_angle_deg"] == pytest.approx(-300, abs=6)
    assert warned(gpupol.estimate(scene.isel(range=slice(12))), "too narrow")


def test_an_angle_that_varies_by_tens_of_degrees():
    options = {"shape": (384, 576), "frequency": 435e6, "range_spacing": 25, "cover": "pasture"}
    truth = model.matrix_of(gpupol.simulate_scene(**options, angle=0, snr=np.inf))
    scene = gpupol.simulate_scene(**options, angle=(250, 40, -25), snr=np.inf, dispersive=True)
    result = gpupol.process(scene.compute(), fit="plane")
    assert result.attrs["map_mean_deg"] == pytest.approx(250, abs=1.5)
    assert result.attrs["multiple_confidence"] > 0.99
    assert error_db(model.matrix_of(result), truth, MARGIN) < -42


def test_distortion_is_removed_first_and_does_little_if_left(rng):
    scene = observed(rng, 321, system=model.LOPSIDED_SYSTEM, snr_db=30)
    result = gpupol.estimate(scene, distortion=model.LOPSIDED_SYSTEM)
    assert result.attrs["subband_angle_deg"] == pytest.approx(321, abs=1)
    left = gpupol.estimate(observed(rng, 321, system=model.TYPICAL_SYSTEM))
    assert left.attrs["angle_deg"] == pytest.approx(321, abs=0.5)
    assert left.attrs["multiple_from"] == "subbands" and warned(left, "--calibrate")


def test_confidence_is_calibrated(rng):
    confidence, right, deviations = [], [], []
    for angle, snr_db in rng.uniform((-320, -4), (320, 6), (200, 2)):
        attrs = gpupol.estimate(observed(rng, angle, shape=(48, 100), snr_db=snr_db)).attrs
        confidence.append(attrs["multiple_confidence"])
        right.append(abs(attrs["angle_deg"] - angle) < 45)
        deviations.append((attrs["subband_angle_deg"] - angle) / attrs["subband_std_deg"])
        assert bool(attrs["warnings"]) == (confidence[-1] < 0.99)
    confidence, right = np.array(confidence), np.array(right)
    assert 0.8 < np.std(deviations) < 1.15
    assert -0.02 < right.mean() - confidence.mean() < 0.12
    assert (confidence > 0.99).sum() > 20 and right[confidence > 0.99].all()
    assert (~right).sum() > 20


def test_a_band_too_narrow_to_tell(rng):
    scene = observed(rng, 200, radar(bandwidth=1e5), shape=(96, 192))
    result = gpupol.process(scene)
    assert result.attrs["multiple_confidence"] < 0.7 and warned(result, "too narrow")
    guided = gpupol.process(scene, predicted_angle=190)
    assert guided.attrs["angle_deg"] == pytest.approx(200, abs=0.3)
    assert guided.attrs["multiple_from"] == "prediction" and warned(guided, "too narrow")


def test_dispersion_is_left_while_the_multiple_is_in_doubt(rng):
    scene = observed(rng, 290, shape=(40, 100), snr_db=0)
    result = gpupol.process(scene)
    assert result.attrs["leakage_db"] > -40 and not result.attrs["dispersive"]
    assert warned(result, "Dispersion was not removed")
    assert gpupol.process(scene, predicted_angle=280).attrs["dispersive"]
    forced = gpupol.process(scene, dispersive=True)
    assert forced.attrs["dispersive"] and warned(forced, "in doubt")


@pytest.mark.parametrize("operation", [gpupol.process, gpupol.estimate])
def test_plain_dispersion_beats_a_prediction_unless_turned_off(rng, operation):
    scene = observed(rng, 200)
    assert_resolved(operation(scene, predicted_angle=215), 200)
    result = operation(scene, predicted_angle=25)
    assert result.attrs["angle_deg"] == pytest.approx(200, abs=0.3) and warned(result, "disagrees")
    obeyed = operation(scene, predicted_angle=25, subbands=False)
    assert obeyed.attrs["angle_deg"] == pytest.approx(20, abs=0.3)
    assert "multiple_confidence" not in obeyed.attrs


@pytest.mark.parametrize(
    ("angle", "predicted"), [(110, None), (110, 100), (182, 170), (45.8, 45.8)]
)
def test_a_rotation_with_no_dispersion(rng, angle, predicted):
    measured = model.measure(model.ground(rng, SHAPE), angle, snr_db=15, rng=rng)
    result = gpupol.process(wrap(measured), predicted_angle=predicted)
    assert result.attrs["angle_deg"] == pytest.approx(angle if predicted else 20, abs=0.3)
    assert warned(result, "no dispersion") and not result.attrs["dispersive"]


@pytest.mark.parametrize("dispersion_removed", [True, False])
@pytest.mark.parametrize("removed", [268, 178])
def test_a_scene_that_was_corrected_before(rng, removed, dispersion_removed):
    truth, measured = dispersive.observe(rng, SHAPE, 268, radar(), snr_db=60)
    first = gpupol.correct(wrap(measured), angle=removed, dispersive=dispersion_removed)
    again = gpupol.process(first)
    assert again.attrs["angle_deg"] == pytest.approx(268 - removed, abs=0.3)
    assert again.attrs["multiple_from"] == "subbands"
    assert warned(again, "residual")
    assert warned(again, "disagrees") == (removed != 268)
    assert error_db(model.matrix_of(again), truth, MARGIN) < -50


def test_an_unknown_earlier_correction_is_not_taken_for_rotation(rng):
    measured = model.restore(dispersive.observe(rng, SHAPE, 268, radar(), snr_db=20)[1], 268)
    result = gpupol.process(wrap(measured, {**radar(), "corrections": ["faraday"]}))
    assert result.attrs["angle_deg"] == pytest.approx(0, abs=0.3)
    assert warned(result, "removed_angle") and not result.attrs["dispersive"]


def test_at_l_band_only_leakage_or_the_option_reads_the_sub_bands(rng):
    narrow, wide = radar(1.257e9, 20e6), radar(1.257e9, 80e6)
    result = gpupol.process(observed(rng, 10, narrow))
    assert result.attrs["leakage_db"] == pytest.approx(-49.9, abs=0.3)
    assert "multiple_confidence" not in result.attrs and not result.attrs["dispersive"]
    assert_resolved(gpupol.process(observed(rng, 100, narrow), subbands=True), 100)
    result = gpupol.process(observed(rng, 30, wide))
    assert_resolved(result, 30)
    assert result.attrs["dispersive"]


def test_process_removes_the_look_angle_term(rng):
    attrs = {**radar(300e6, 8e6), "azimuth_spacing": 8, "line_rate": 900, "azimuth_bandwidth": 720}
    attrs["doppler_centroid"] = 1300
    truth, measured, angle = dispersive.observe_aperture(rng, (192, 384), attrs, (3e4, 3e4), 80)
    result = gpupol.process(
        wrap(measured, attrs), fit="constant", **dispersive.field_options((3e4, 3e4))
    )
    assert_resolved(result, angle)
    assert result.attrs["look_angle_term"]
    assert error_db(model.matrix_of(result), truth, (40, 70)) < -45


def test_missing_metadata_is_named(rng):
    scene = observed(rng, 200).drop_attrs(deep=False).assign_attrs(center_frequency=435e6)
    result = gpupol.process(scene)
    assert result.attrs["multiple_from"] == "none" and warned(result, "--range-spacing")
    assert "leakage_db" not in result.attrs
    for options in {"dispersive": True}, {"subbands": True}:
        with pytest.raises(gpupol.InputError, match="`range_spacing`"):
            gpupol.process(scene, **options)
    assert_resolved(gpupol.process(scene, range_spacing=radar()["range_spacing"]), 200)


def test_the_answer_does_not_depend_on_chunking(rng):
    scene, angles = observed(rng, 200, shape=(401, 403)), []
    for chunks, pixels in (-1, 1 << 20), (97, 9000), (250, 70000):
        with runtime.override(block_pixels=pixels):
            angles.append(gpupol.process(scene.chunk(chunks)).attrs["subband_angle_deg"])
    np.testing.assert_allclose(angles, angles[0], atol=1e-4, rtol=0)


def counted(scene, shape):
    """The scene repeated to `shape`, lazily, and the list of windows read."""
    channels, attrs = channels_of(scene, "")[0], scene.attrs
    whole, reads = channels.read(Window.whole(channels.shape), {}), []

    def repeated(window):
        reads.append(window)
        rows, cols = (
            np.arange(s.start, s.stop) % n for s, n in zip(window.slices, SHAPE, strict=True)
        )
        return {name: channel[np.ix_(rows, cols)] for name, channel in whole.items()}

    source = Derived([], repeated, channels.dtypes, shape=type(channels.shape)(*shape), tile=SHAPE)
    return scene_from(source, attrs), reads


def test_estimate_stays_lazy_and_samples_a_bounded_part(rng):
    scene, reads = counted(observed(rng, 200), (19200, 19200))
    result = gpupol.estimate(scene, looks=32)
    assert not reads
    corner = result["estimate"][:2, :2]
    np.testing.assert_allclose(corner.compute(), 200, atol=2)
    assert sum(window.shape.area for window in reads) < 2e6
    assert np.ptp([window.top for window in reads]) > 15000
    np.testing.assert_allclose(cloudpickle.loads(cloudpickle.dumps(corner)).compute(), 200, atol=2)


def test_estimate_computes_dask_arrays_only_when_it_is_computed(rng, tmp_path):
    blocks = []
    scene = observed(rng, 200).chunk(100)
    counting = scene["HH"].data.map_blocks(
        lambda b: blocks.append(b.size) or b, meta=scene["HH"].data
    )
    blocks.clear()
    result = gpupol.estimate(scene.assign(HH=scene["HH"].copy(data=counting)))
    assert not blocks
    copied = cloudpickle.loads(cloudpickle.dumps(result))
    assert copied["angle_deg"].compute() == pytest.approx(200, abs=0.3)
    attrs = gpupol.write(result, tmp_path / "out")
    assert attrs["multiple_from"] == "subbands" and not attrs["warnings"] and blocks


def test_the_commands(cli, tmp_path):
    options = "--shape", "256x384", "--frequency", 435e6, "--angle", -230, "--dispersive"
    assert cli("simulate", "scene", tmp_path / "in", *options).code == 0
    for number, (command, *more) in enumerate(
        [("estimate",), ("process", "--no-report"), ("process", "--no-report", "--no-dispersive")]
    ):
        fields = cli(command, tmp_path / "in", tmp_path / str(number), *more, "--json").json
        assert fields["angle_deg"] == pytest.approx(-230, abs=0.1) and not fields["warnings"]
        assert fields.get("dispersive") == [None, True, False][number]
