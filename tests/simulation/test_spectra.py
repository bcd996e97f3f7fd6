"""The band and the dispersion of `simulate scene`, measured with whole-array FFTs."""

import numpy as np
import pytest

import gpupol
from gpupol import runtime
from tests.reference import model

P_BAND = {"frequency": 435e6, "range_bandwidth": 6e6}


def sample_rate(scene):
    return 299_792_458 / (2 * scene.attrs["range_spacing"])


def spectrum(values, axis):
    taper = np.expand_dims(np.hanning(values.shape[axis]), 1 - axis)
    return np.fft.fft(values * taper, axis=axis)


def test_the_default_is_white_and_says_so():
    scene = gpupol.simulate_scene(shape=(128, 256), cover="pasture")
    hh = scene["HH"].to_numpy()
    for shifted in hh[1:, :-1], hh[:-1, 1:]:
        assert abs(np.mean(shifted * hh[:-1, :-1].conj())) < 0.02 * np.mean(abs(hh) ** 2)
    assert scene.attrs["range_bandwidth"] == pytest.approx(sample_rate(scene))
    assert scene.attrs["azimuth_bandwidth"] == scene.attrs["line_rate"]
    assert 27 < scene.attrs["incidence"] < 29


@pytest.mark.parametrize("weighting", [1, 0.6])
def test_bands_have_their_width_centre_weighting_and_power(weighting):
    options = {"shape": (384, 384), "cover": "conifers", "snr": 10}
    scene = gpupol.simulate_scene(
        **options, **P_BAND, azimuth_bandwidth=900, doppler_centroid=2100, weighting=weighting
    )
    hh, white = scene["HH"].to_numpy(), gpupol.simulate_scene(**options)["HH"].to_numpy()
    assert np.mean(abs(hh) ** 2) == pytest.approx(np.mean(abs(white) ** 2), rel=0.03)
    squint = np.arcsin(299_792_458 / 435e6 * 2100 / (2 * 6840))
    bands = (1520, 900, 2100), (sample_rate(scene), 6e6, 435e6 * (np.cos(squint) - 1))
    for axis, (rate, width, centre) in enumerate(bands):
        power = np.mean(abs(spectrum(hh, axis)) ** 2, axis=1 - axis)
        place = ((np.fft.fftfreq(384) - centre / rate + 0.5) % 1 - 0.5) * rate / width
        inside = abs(place) < 0.45
        flattened = (
            power[inside] / (weighting + (1 - weighting) * np.cos(2 * np.pi * place[inside])) ** 2
        )
        assert flattened.std() < 0.15 * flattened.mean()
        assert power[abs(place) > 0.54].max() < 1e-4 * power.max()


@pytest.mark.parametrize("angle", [321, -140, (200, 0, 150)])
def test_the_angle_goes_as_the_inverse_square_of_frequency(angle):
    options = {"shape": (9, 1500), "snr": np.inf, "frequency": 435e6, "range_bandwidth": 20e6}
    scene = gpupol.simulate_scene(**options, angle=angle, dispersive=True)
    ground = model.matrix_of(gpupol.simulate_scene(**options, angle=0))
    scale = (435e6 / (435e6 + np.fft.fftfreq(1500) * sample_rate(scene))) ** 2
    degrees = scene["angle"].to_numpy()[:, :1] * scale
    expected = np.fft.ifft(model.measure(np.fft.fft(ground, axis=1), degrees), axis=1)
    error = (model.matrix_of(scene) - expected)[:, 100:-100]
    assert np.mean(abs(error) ** 2) < 1e-6 * np.mean(abs(expected) ** 2)


def test_pixels_do_not_depend_on_the_block_size():
    def simulated(pixels):
        with runtime.override(block_pixels=pixels):
            scene = gpupol.simulate_scene(
                shape=(150, 301), angle=(200, 80, -60), weighting=0.7, dispersive=True, **P_BAND
            )
        return scene["HH"].data.npartitions, model.matrix_of(scene)

    (one, whole), (many, pieces) = simulated(1 << 20), simulated(9000)
    assert one == 1 and many > 4
    np.testing.assert_allclose(pieces, whole, atol=2e-6)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"range_bandwidth": 6}, "`range_bandwidth`"),
        ({"range_bandwidth": 20e6, "range_spacing": 20}, "`range_spacing`"),
        ({"range_spacing": 0}, "`range_spacing`"),
        ({"azimuth_bandwidth": 1e4}, "`azimuth_bandwidth`"),
        ({"weighting": 0.1}, "`weighting`"),
        ({"range_spacing": 0.01, "dispersive": True}, "`range_spacing`"),
        ({"angle": 1e7, "dispersive": True}, "`angle`"),
    ],
)
def test_impossible_options_are_named(options, named):
    with pytest.raises(gpupol.UsageError, match=named):
        gpupol.simulate_scene(**options)


def test_a_squint_that_the_model_cannot_follow_is_refused():
    with pytest.raises(gpupol.UsageError, match="slides with Doppler"):
        gpupol.simulate_scene(frequency=435e6, dispersive=True, doppler_centroid=-1500)
