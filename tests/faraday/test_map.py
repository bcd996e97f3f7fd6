"""The fitted map against injected truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from tests.builders import san_francisco
from tests.reference import model


def speckle(shape, surface, *, snr_db=20, seed=0, gain=1.0):
    """Measured matrices. `gain` scales the ground, but not the noise."""
    rng = np.random.default_rng(seed)
    clean = model.measure(model.ground(rng, shape), surface(*model.unit_grid(shape)))
    noise = model.noise(rng, clean.shape) * np.sqrt(np.mean(abs(clean) ** 2) / 10 ** (snr_db / 10))
    return clean * np.asarray(gain)[..., None, None] + noise


def process(m, frequency=1.27e9, **options):
    return gpupol.process(gpupol.scene(**model.channels(m)), frequency=frequency, **options)


def error(result, surface):
    shape = result["HH"].shape
    grid = model.unit_grid(shape, result["faraday_azimuth"], result["faraday_range"])
    return result["angle"].to_numpy() - surface(*grid)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def warned(result, words):
    return any(words in warning for warning in result.attrs["warnings"])


def ji(x, y):
    """44.3° to 47.9°."""
    return 45.8 + 0.8 * x + 1.0 * y + 0.1 * x * x + 0.1 * y * y + 0.1 * x * y


def test_jis_case_across_the_wrap():
    shape = (1000, 500)
    m = speckle(shape, ji)
    result = process(m, 600e6, looks=30, predicted_angle=45.8)
    # The paper's 0.005° is for 8000x4000, and the error goes as one over the root of the area.
    assert np.abs(error(result, ji)).max() < 0.005 * 8
    assert result.attrs["angle_deg"] == pytest.approx(model.bickel_bates(m[:990, :480]) + 90)
    assert result.attrs["warnings"] == []
    expected = model.restore(m, ji(*model.unit_grid(shape)))
    assert rms(abs(model.matrix_of(result) - expected)) < 1e-3


@pytest.mark.parametrize("snr_db", [20, 0])
@pytest.mark.parametrize("fit", ["quadratic", "smooth"])
def test_a_map_that_spans_several_wraps(fit, snr_db):
    def surface(x, y):
        return 130 + 45 * x + 70 * y - 30 * y * y + 20 * x * y

    m = speckle((601, 403), surface, snr_db=snr_db)
    m[250:330] = np.nan
    result = process(m, 435e6, fit=fit, predicted_angle=100)
    assert rms(error(result, surface)) < 0.15
    assert warned(result, "use map_mean_deg")


def test_islands_stay_on_one_branch_across_noise():
    def surface(x, y):
        return 40 + 60 * y + 5 * x

    gain = np.zeros((600, 200))
    gain[:150] = gain[-150:] = 1
    result = process(speckle(gain.shape, surface, gain=gain), fit="plane", predicted_angle=40)
    assert np.abs(error(result, surface)).max() < 0.1


@given(truth=st.floats(-320, 320), miss=st.floats(-44, 44))
def test_the_prediction_picks_the_multiple(truth, miss):
    m = speckle((40, 30), lambda x, y: truth + 0 * x, snr_db=30)
    result = process(m, 435e6, fit="constant", predicted_angle=truth + miss)
    assert result.attrs["angle_deg"] == pytest.approx(truth, abs=0.1)
    np.testing.assert_allclose(result["estimate"], truth, atol=1)
    if abs(abs(miss) - 30) > 0.2:
        assert warned(result, "in doubt") == (abs(miss) > 30)


@pytest.mark.parametrize(
    ("frequency", "truth", "warns"),
    [(435e6, 10, True), (None, 10, True), (1.27e9, 10, False), (1.27e9, 41, True)],
)
def test_an_open_multiple_is_said_plainly(frequency, truth, warns):
    result = process(speckle((60, 60), lambda x, y: truth + 0 * x), frequency)
    assert warned(result, "multiple of 90°") == warns


def test_water_does_not_pull_the_map():
    """The dark two thirds carry a faint false signal at quite another angle."""

    def surface(x, y):
        return 12 + x

    gain = np.full((400, 300), 0.0)
    gain[np.random.default_rng(1).random((8, 6)).repeat(50, 0).repeat(50, 1) < 0.33] = 1
    rng = np.random.default_rng(2)
    false = 0.03 * model.measure(model.ground(rng, gain.shape), 17) * (gain == 0)[..., None, None]
    result = process(speckle(gain.shape, surface, gain=gain) + false, fit="plane")
    assert np.abs(error(result, surface)).max() < 0.05


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("fit", "land"), [("smooth", 0.3), ("quadratic", 0.15)])
def test_a_sea_of_oversampled_noise_neither_leads_the_map_nor_picks_the_multiple(fit, land, seed):
    def surface(x, y):
        return 11 + x + 0.4 * y * y

    shape = (600, 600)
    gain = np.where(np.arange(shape[1]) < land * shape[1], 1, 0.01) * np.ones(shape)
    band = np.logical_and.outer(*(abs(np.fft.fftfreq(n)) < 0.5 / 1.3 for n in shape))
    rng = np.random.default_rng(seed)
    ground, noise = (
        np.fft.ifft2(np.fft.fft2(white, axes=(0, 1)) * band[..., None, None], axes=(0, 1))
        for white in (model.ground(rng, shape), model.noise(rng, (*shape, 2, 2)))
    )
    clean = model.measure(ground, surface(*model.unit_grid(shape))) * gain[..., None, None]
    result = process(clean + noise * ground.std() / 10, fit=fit, predicted_angle=11)
    errors = error(result, surface)
    assert np.abs(errors[:, : int(land * 60)]).max() < 0.15
    assert (np.abs(errors) < 4.5 * result["angle_std"]).all()


@pytest.mark.parametrize(("truth", "level"), [(20, 1000), (43.5, 250)])
def test_one_very_bright_pixel_does_not_pick_the_multiple(truth, level):
    m = speckle((300, 300), lambda x, y: truth + 0 * x)
    m[100, 100] = model.measure(level * np.eye(2), truth + 40)
    result = process(m)
    np.testing.assert_allclose(result["angle"], truth, atol=0.1)
    assert warned(result, "dominate angle_deg")


def test_ground_far_below_the_noise_still_gives_a_map():
    result = process(speckle((800, 800), lambda x, y: 11 + x, snr_db=-15), fit="plane")
    assert np.abs(error(result, lambda x, y: 11 + x)).max() < 4


def test_a_map_that_is_extrapolated_far_says_so():
    gain = np.zeros((400, 400))
    gain[:50, :50] = 1
    result = process(speckle(gain.shape, lambda x, y: 11 + 0 * x, gain=gain), predicted_angle=11)
    assert warned(result, "extrapolated")
    assert result.attrs["angle_deg"] == pytest.approx(11, abs=0.3)


def test_an_estimator_that_noise_biases_is_pointed_out():
    m = speckle((200, 200), lambda x, y: 1 + 0 * x, snr_db=10)
    assert warned(process(m, estimator="freeman"), "does not bias")


@pytest.mark.parametrize("channel", ["hh", "hv", "vh", "vv"])
def test_a_channel_of_zeros_is_refused(channel):
    channels = model.channels(speckle((53, 47), lambda x, y: 12 + 0 * x))
    channels[channel] = 0 * channels[channel]
    scene = gpupol.scene(**channels)
    for operation, options in [
        (gpupol.process, {}),
        (gpupol.estimate, {"estimator": "all"}),
        (gpupol.correct, {"angle": 12}),
    ]:
        with pytest.raises(gpupol.InputError, match=f"{channel.upper()}.* is zero in every"):
            operation(scene, **options)


def test_channels_that_differ_only_by_rounding_are_symmetrised():
    channels = model.channels(speckle((53, 47), lambda x, y: 12 + 0 * x))
    channels["vh"] = channels["hv"] * np.float32(3) / np.float32(3)
    assert (channels["vh"] != channels["hv"]).any()
    with pytest.raises(gpupol.InputError, match="symmetrised"):
        gpupol.process(gpupol.scene(**channels))


@pytest.mark.parametrize("fit", ["quadratic", "smooth"])
def test_bright_outliers_are_rejected(fit):
    def surface(x, y):
        return -8 + 2 * x * y

    m = speckle((400, 400), surface)
    spoilt = np.random.default_rng(3).random((40, 40)) < 0.04
    spoilt[5:8, 20:23] = True
    pixels = spoilt.repeat(10, 0).repeat(10, 1)
    m[pixels] = 30 * model.measure(m[pixels], 25)
    result = process(m, fit=fit)
    assert not result["used"].to_numpy()[spoilt].any()
    assert result["used"].to_numpy()[~spoilt].mean() > 0.98
    assert np.abs(error(result, surface)).max() < 0.08


def test_smooth_follows_what_a_quadratic_cannot():
    def surface(x, y):
        return (
            10 + 2 * y + 1.5 * np.sin(7 * y + 3 * x) + 3 * np.exp(-((x - 0.3) ** 2 + y**2) / 0.03)
        )

    m = speckle((703, 509), surface)
    quadratic, smooth = process(m, fit="quadratic"), process(m)
    assert rms(error(smooth, surface)) < 0.06
    assert smooth.attrs["warnings"] == []
    assert warned(quadratic, "--fit smooth")
    for result in (quadratic, smooth):
        assert 0.6 < rms(error(result, surface)) / rms(result["angle_std"]) < 1.5


@pytest.mark.parametrize("snr_db", [0, 20])
@pytest.mark.parametrize("oversampled", [False, True])
def test_the_uncertainty_matches_the_scatter(snr_db, oversampled):
    def surface(x, y):
        return 20 + x - y * y

    scores = []
    for seed in range(20):
        m = speckle((80, 120), surface, snr_db=snr_db, seed=seed)
        result = process(m.repeat(2, 0) if oversampled else m)
        scores.append(error(result, surface) / result["angle_std"].to_numpy())
    assert 0.75 < rms(scores) < 1.3


def test_san_francisco_with_its_sea(data):
    def surface(x, y):
        return 25 + 4 * x - 3 * y + 2 * x * x - x * y

    rng = np.random.default_rng(0)
    s, span = san_francisco.ground(data, rng)
    result = process(model.measure(s, surface(*model.unit_grid(span.shape)), None, 15, rng))
    power = model.cell_sum(span, (10, 10))
    sea = power < np.quantile(power, 0.25)
    assert np.median(power[sea]) < 0.2 * power.mean()
    assert np.abs(error(result, surface)).max() < 0.05
    assert rms(error(result, surface)[sea]) < 0.02
    assert result.attrs["warnings"] == []


@pytest.mark.parametrize("fit", ["constant", "plane", "quadratic", "smooth"])
@pytest.mark.parametrize("shape", [(4, 1), (10, 10), (10, 95), (31, 20), (900, 3)])
def test_tiny_grids_fit_what_they_can(fit, shape):
    rng = np.random.default_rng(0)
    result = process(model.measure(model.ground(rng, shape), 7), fit=fit)
    np.testing.assert_allclose(result["angle"], 7, atol=1e-3)
    assert np.isfinite(result["angle_std"]).all()
    assert warned(result, "too few") == (fit != "constant")


def test_noise_alone_is_refused():
    m = model.noise(np.random.default_rng(0), (300, 300, 2, 2))
    with pytest.raises(gpupol.InputError, match="told from noise"):
        process(m)
