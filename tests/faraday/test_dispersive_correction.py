"""`correct --dispersive`, against a float64 model of the whole spectrum."""

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from tests.reference import dispersive, model
from tests.reference.dispersive import error_db, radar

REFERENCE = radar(300e6, 8e6)
REFERENCE_ANGLE = np.rad2deg(13.138)
OBLIQUE_FIELD = dispersive.field_options((3e4, 3e4))
APERTURE = {"azimuth_spacing": 8.0, "line_rate": 900.0, "azimuth_bandwidth": 720.0}
MARGIN = (0, 70)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def wrap(measured, attrs):
    return gpupol.scene(**model.channels(measured), **attrs)


def corrected(measured, attrs, **options):
    return model.matrix_of(gpupol.correct(wrap(measured, attrs), dispersive=True, **options))


@given(
    angle=st.floats(-800, 800).filter(lambda angle: abs(angle) > 0.01),
    bandwidth=st.floats(2e6, 40e6),
    oversampling=st.floats(1.1, 3),
    weighting=st.sampled_from([dispersive.flat, dispersive.hamming, dispersive.tilted]),
)
def test_the_scene_is_restored(angle, bandwidth, oversampling, weighting):
    attrs = radar(435e6, bandwidth, oversampling)
    truth, measured = dispersive.observe(
        np.random.default_rng(1), (3, 601), angle, attrs, weighting=weighting
    )
    assert error_db(corrected(measured, attrs, angle=angle), truth, (0, 100)) < -60


def test_leakage_is_that_of_a_trihedral():
    scale = (300e6 / (300e6 + dispersive.range_frequencies(4096, REFERENCE))) ** 2
    band = dispersive.flat(dispersive.range_frequencies(4096, REFERENCE) / 8e6)
    spectrum = model.measure(np.eye(2) * band[:, None, None], REFERENCE_ANGLE * scale)
    measured = np.roll(np.fft.ifft(spectrum, axis=0), 2048, axis=0)[None]

    def leakage(m):
        return 10 * np.log10(np.sum(abs(m[..., 0, 1]) ** 2) / np.sum(abs(m[..., 0, 0]) ** 2))

    result = gpupol.correct(wrap(measured, REFERENCE), angle=REFERENCE_ANGLE, dispersive=True)
    single = leakage(model.restore(measured, REFERENCE_ANGLE))
    assert single == pytest.approx(-7.6, abs=0.1)
    assert result.attrs["leakage_db"] == pytest.approx(single, abs=0.05)
    assert leakage(model.matrix_of(result)) < -60


@pytest.mark.parametrize("declared", [6e6, 20e6, None])
def test_a_band_that_fills_the_sample_rate(rng, declared):
    attrs = radar(oversampling=1)
    truth, measured = dispersive.observe(rng, (8, 1024), 321, attrs)
    result = corrected(measured, {**attrs, "range_bandwidth": declared}, angle=321)
    assert error_db(model.restore(measured, 321), truth) > -25
    assert error_db(result, truth) < -42


def test_an_off_centre_band_with_distortion(rng):
    truth, measured = dispersive.observe(
        rng, (8, 700), -250, radar(), offset=0.45e6, system=model.LOPSIDED_SYSTEM
    )
    result = corrected(measured, radar(), angle=-250, distortion=model.LOPSIDED_SYSTEM)
    assert error_db(result, truth, MARGIN) < -60


@pytest.mark.parametrize("bandwidth", [6e6, 50e6])
def test_an_angle_that_varies_by_hundreds_of_degrees(rng, bandwidth):
    attrs, degrees = radar(bandwidth=bandwidth), np.linspace(20, 320, 41)[:, None]
    truth, measured = dispersive.observe(rng, (41, 500), degrees, attrs)
    angles = xr.DataArray(np.broadcast_to(degrees, (41, 500)), dims=("azimuth", "range"))
    assert error_db(corrected(measured, attrs, map=angles), truth, MARGIN) < -60


@pytest.mark.parametrize("centroid", [0, -400, 2300])
@pytest.mark.parametrize("field", [(50000, 0), (0, 50000), (-30000, 40000)])
def test_the_look_angle_term(rng, field, centroid):
    attrs = {**REFERENCE, **APERTURE, "doppler_centroid": centroid}
    truth, measured, angle = dispersive.observe_aperture(rng, (121, 200), attrs, field, 100)
    tec = {} if field[0] else {"slant_tec": 100}
    assert error_db(model.restore(measured, angle), truth) > -11
    result = corrected(measured, attrs, angle=angle, **dispersive.field_options(field), **tec)
    assert error_db(result, truth, (40, 70)) < -60


def test_the_sensor_sign_applies_to_the_look_angle_term(rng):
    attrs = {**REFERENCE, **APERTURE, "doppler_centroid": 0}
    truth, measured, _ = dispersive.observe_aperture(rng, (121, 200), attrs, (0, -50000), 100)
    attrs |= {"faraday_sign": -1, "field_along_look": 0, "field_along_track": 5e4, "slant_tec": 100}
    assert error_db(corrected(measured, attrs, angle=0), truth, (40, 70)) < -60


@pytest.mark.parametrize("field", [None, (30000, 40000)])
def test_blocks_meet_with_no_seam(rng, field):
    attrs = {**REFERENCE, **APERTURE, "doppler_centroid": 400}
    measured = model.noise(rng, (301 if field else 41, 1101, 2, 2))
    measured[20:30, 500:560] = np.nan
    angles = xr.DataArray([[700, 740], [760, 800]], {"a": [0, len(measured)], "r": [0, 1100]})
    scene, results = wrap(measured, attrs), []
    for chunks, pixels in (-1, 1 << 20), (97, 20000), ((13, 400), 5000):
        with runtime.override(block_pixels=pixels):
            lazy = scene.chunk(
                dict(zip(("azimuth", "range"), np.broadcast_to(chunks, 2).tolist(), strict=True))
            )
            result = gpupol.correct(
                lazy, map=angles, dispersive=True, **dispersive.field_options(field)
            )
        assert (result["HH"].data.npartitions == 1) == (chunks == -1)
        results.append(model.matrix_of(cloudpickle.loads(cloudpickle.dumps(result)).compute()))
    for other in results[1:]:
        # Under -100 dB in every pixel.
        np.testing.assert_allclose(other, results[0], atol=1e-5, rtol=0)


def test_no_data_neither_spreads_nor_is_filled(rng):
    truth, measured = dispersive.observe(rng, (9, 900), 321, radar())
    measured[:, :100], measured[2, 400:420, 0, 1], measured[5, 600, 1, 1] = 0, np.nan, np.inf
    measured[7, 300:340] = 1e37
    result = corrected(measured, radar(), angle=321)
    missing = ~np.isfinite(measured).all(axis=(2, 3))
    assert np.isnan(result[missing]).all() and np.isfinite(result[~missing]).all()
    assert not result[:, :100].any()
    assert error_db(result[:7, 110:-10], truth[:7, 110:-10]) < -45


@pytest.mark.parametrize("shape", [(1, 1), (50, 1), (200, 31)])
def test_scenes_narrower_than_the_filter(rng, shape):
    truth, measured = (
        m[:, : shape[1]] for m in dispersive.observe(rng, (shape[0], 512), 321, radar())
    )
    padded = np.pad(measured, ((0, 0), (200, 200), (0, 0), (0, 0)))
    result = corrected(measured, radar(), angle=321)
    np.testing.assert_allclose(
        result, corrected(padded, radar(), angle=321)[:, 200:-200], atol=1e-5
    )
    assert shape[1] == 1 or error_db(result, truth) < -33


def test_dispersion_is_removed_after_the_rotation_and_only_once(rng):
    truth, measured = dispersive.observe(rng, (5, 600), 321, radar())
    first = gpupol.correct(wrap(measured, radar()), angle=300)
    second = gpupol.correct(first, dispersive=True)
    assert second.attrs["corrections"] == ["faraday", "dispersion"]
    with pytest.raises(gpupol.InputError, match="already removed"):
        gpupol.correct(second, dispersive=True)
    both = gpupol.correct(first, angle=21, dispersive=True)
    assert "300.0° had already been removed" in both.attrs["warnings"][0]
    for result in (
        both,
        gpupol.correct(second, angle=21, dispersive=True),
        gpupol.correct(gpupol.correct(second, angle=21), dispersive=True),
    ):
        assert error_db(model.matrix_of(result), truth, MARGIN) < -60
        assert result.attrs["removed_dispersion"] == result.attrs["removed_angle"] == 321


@pytest.mark.parametrize(
    ("attrs", "options", "named"),
    [
        ({"center_frequency": None}, {}, "`frequency`"),
        (
            {"range_spacing": None, "range_bandwidth": None},
            {},
            "`range_spacing`.*`range_bandwidth`",
        ),
        ({"range_spacing": 0.01}, {}, "`range_spacing`"),
        ({}, OBLIQUE_FIELD, "`azimuth_spacing`"),
        (APERTURE, OBLIQUE_FIELD, "`doppler_centroid`"),
        ({"azimuth_spacing": 5, "doppler_centroid": 9}, OBLIQUE_FIELD, "`line_rate`"),
        (APERTURE, {**dispersive.field_options((100, 3e4)), "doppler_centroid": 0}, "`slant_tec`"),
        (APERTURE, {"doppler_centroid": 1e5}, "squint"),
        ({"corrections": ["faraday"]}, {"angle": None}, "removed_angle"),
        ({"range_spacing": 0.4}, {"angle": 9000}, "limit is 64"),
    ],
)
def test_what_the_scene_lacks_is_named(rng, attrs, options, named):
    with pytest.raises(gpupol.InputError, match=named):
        corrected(model.noise(rng, (4, 4, 2, 2)), radar() | attrs, **{"angle": 100, **options})


@pytest.mark.parametrize(
    "options",
    [
        {"angle": None},
        {"field_along_track": 2e4},
        {"field_along_look": 3e-5},
        {"range_bandwidth": 6},
    ],
)
def test_bad_options_are_named(rng, options):
    with pytest.raises(gpupol.UsageError, match=f"`{next(iter(options))}`"):
        corrected(model.noise(rng, (4, 4, 2, 2)), radar(), **{"angle": 100, **options})


def test_half_a_field_gives_a_warning_and_the_same_tec_may_be_given_again(rng):
    attrs, measured = (
        {**radar(), **APERTURE, "doppler_centroid": 0},
        model.noise(rng, (9, 40, 2, 2)),
    )
    options = {"angle": 10, "dispersive": True, "field_along_look": 1000}
    half = gpupol.correct(wrap(measured, attrs), **options)
    assert "--field-along-track" in half.attrs["warnings"][0]
    options |= {"field_along_track": 3e4, "slant_tec": 40}
    once = gpupol.correct(wrap(measured, attrs), **options)
    twice = gpupol.correct(once, **options | {"angle": 0})
    np.testing.assert_allclose(model.matrix_of(twice), model.matrix_of(once), atol=1e-5)


def test_a_field_with_no_geometry_is_left_out_with_a_warning(rng):
    attrs = {**radar(), "field_along_look": 3e4, "field_along_track": 2e4}
    result = gpupol.correct(wrap(model.noise(rng, (4, 4, 2, 2)), attrs), angle=9, dispersive=True)
    assert not result.attrs["look_angle_term"]
    assert "--azimuth-spacing" in result.attrs["warnings"][0]


def test_a_thinned_scene_is_refused(rng):
    thinned = wrap(model.noise(rng, (4, 40, 2, 2)), radar()).isel(range=slice(0, None, 2))
    with pytest.raises(gpupol.InputError, match="thinned"):
        gpupol.correct(thinned, angle=100, dispersive=True)


@pytest.mark.parametrize("line", [0, 4, 8])
def test_one_unequal_pixel_shows_that_a_scene_is_not_symmetrised(rng, line):
    measured = model.ground(rng, (9, 20))
    with pytest.raises(gpupol.InputError, match="symmetrised"):
        corrected(measured, radar(), angle=5)
    measured[line, 3, 0, 1] += 1
    assert np.isfinite(corrected(measured, radar(), angle=5)).all()


def test_the_command_takes_missing_metadata_as_options(rng, cli, tmp_path):
    truth, measured = dispersive.observe(rng, (6, 400), 200, radar())
    gpupol.write(wrap(measured, {}), tmp_path / "in")
    command = "correct", tmp_path / "in", tmp_path / "out", "--angle", 200, "--dispersive", "--json"
    refused = cli(*command, "--frequency", 435e6)
    assert refused.code == 3 and "--range-spacing" in refused.err
    fields = cli(
        *command,
        "--frequency",
        435e6,
        "--range-spacing",
        radar()["range_spacing"],
        "--range-bandwidth",
        6e6,
    ).json
    assert fields["leakage_db"] == pytest.approx(-25.1, abs=0.1)
    assert error_db(model.matrix_of(gpupol.open(tmp_path / "out")), truth, MARGIN) < -60
