"""`scintillation apply` against a plain model, and the damage that the paper reports."""

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from tests.reference import model, screens
from tests.reference.screens import ATTRS, FIELD

COARSE = {**ATTRS, "azimuth_spacing": 15.0, "line_rate": 500.0, "azimuth_bandwidth": 400.0}
"""The aperture is then 600 lines."""


def forest(shape, attrs=ATTRS, seed=0, **more):
    m = screens.forest(np.random.default_rng(seed), shape, attrs, **more)
    return gpupol.scene(**model.channels(m), **attrs)


def apply(scene, **options):
    return gpupol.scintillation_apply(scene, **{"ckl": 1e33, "field_along_look": FIELD, **options})


def stored_phase(result, rows, cols):
    return result["two_way_phase"].interp(screen_azimuth=rows, screen_range=cols).fillna(0).values


def error_db(found, expected):
    return 10 * np.log10(np.mean(np.abs(found - expected) ** 2) / np.mean(np.abs(expected) ** 2))


@pytest.mark.parametrize(("centroid", "sign", "height"), [(0, 1, 350e3), (-730, -1, 280e3)])
def test_it_is_the_plain_model_with_the_stored_screen(centroid, sign, height):
    """The scene is long enough to be cut into tiles, and the model does it in one piece."""
    attrs = {**COARSE, "doppler_centroid": centroid, "faraday_sign": sign}
    scene = forest((17001, 5), attrs)
    result = apply(scene.chunk(), screen_height=height)
    assert len(result["HH"].chunks[0]) > 1
    padded = np.pad(model.matrix_of(scene), [(1500, 1499), (0, 0), (0, 0), (0, 0)])
    phase = stored_phase(result, np.arange(20000) - 1500, np.arange(5))
    expected = screens.disturbed(padded, phase, height, attrs, sign, screens.round_distance)
    found, expected = model.matrix_of(result), expected[1500:-1499]
    assert (
        max(error_db(found[n : n + 100], expected[n : n + 100]) for n in range(50, 16850, 50)) < -55
    )
    skew = [m[..., 0, 1] - m[..., 1, 0] for m in (found, expected)]
    assert error_db(*skew) < -35
    np.testing.assert_allclose(
        np.deg2rad(result["rotation"]) * screens.PHASE_PER_ROTATION * sign,
        result["two_way_phase"],
        rtol=1e-3,
    )


def test_a_target_gets_the_phase_of_the_screen_under_its_aperture():
    """By summing pulses along straight rays, with no defocusing filter."""
    attrs, line = {**ATTRS, "doppler_centroid": 400.0}, 1000
    pixels = screens.sinc_target((2001, 1), (line, 0), (1250 / 1500, 1), 400 / 1500)
    result = apply(gpupol.scene(hh=pixels, **attrs), ckl=3e32)
    sine = screens.WAVELENGTH * (400 + np.linspace(-625, 625, 4000)) / (2 * 7500)
    satellite = -717e3 * sine
    crossing = satellite * screens.round_distance(717e3, 650e3, 350e3) / 717e3
    phase = stored_phase(result, line + crossing / 5, [0])[:, 0]
    offsets = np.arange(-20, 21)
    closer = -np.outer(offsets * 5, satellite) / 717e3
    expected = np.exp(1j * (phase + 4 * np.pi * closer / screens.WAVELENGTH)).mean(axis=1)
    assert screens.likeness(result["HH"][line + offsets, 0], expected) > 0.98
    assert screens.likeness(pixels[line + offsets, 0], expected) < 0.8


def test_the_screen_has_the_strength_asked_for():
    """The closed form gives 3.1 rad² two-way at this zenith angle."""
    wide = gpupol.simulate_scene(shape=(30000, 3000), frequency=435e6)
    assert float((apply(wide)["two_way_phase"] ** 2).mean()) == pytest.approx(3.15, rel=0.15)


def test_no_strength_changes_nothing():
    scene = forest((701, 11), COARSE)
    assert error_db(model.matrix_of(apply(scene, ckl=0)), model.matrix_of(scene)) < -110


def test_chunking_changes_nothing_and_no_data_stays_put():
    scene = forest((1501, 37), COARSE)
    scene["HV"][700:720, 5:9] = np.nan
    scene["VV"][3, 36] = np.inf
    whole = model.matrix_of(apply(scene))
    missing = ~np.isfinite(model.matrix_of(scene)).all(axis=(2, 3))
    assert np.isnan(whole[missing]).all() and np.isfinite(whole[~missing]).all()
    with runtime.override(block_pixels=3000):
        lazy = apply(scene.chunk(azimuth=211, range=10))
        assert len(lazy["HH"].chunks[1]) > 1
        np.testing.assert_allclose(model.matrix_of(lazy), whole, atol=1e-4)


def test_fewer_channels_get_the_phase_alone():
    scene = forest((701, 11), COARSE)
    dual = gpupol.scintillation_apply(scene[["HV", "VV"]], ckl=1e33)
    unrotated = apply(scene, field_along_look=0)
    for name in ("HV", "VV"):
        np.testing.assert_allclose(dual[name], unrotated[name], atol=1e-5)
    assert "HH" not in dual and "only the phase" in dual.attrs["warnings"][0]


def test_strong_screens_fill_in_clearings():
    """A clearing 200 m long and 15 dB dark."""
    brightness = np.where(np.arange(4000)[:, None] % 400 < 40, 10**-1.5, 1)
    scene = forest((4000, 24), brightness=brightness)

    def contrast_db(ckl):
        power = (np.abs(apply(scene, ckl=ckl)["HH"].values) ** 2).reshape(10, 400, -1)[1:]
        return 10 * np.log10(power[:, 150:300].mean() / power[:, 10:30].mean())

    clean, weak, strong, severe = map(contrast_db, (0, 1e32, 1e33, 1e34))
    assert clean > 14 and clean - 2 < weak < clean
    assert severe < strong - 3 < weak - 6 and severe < 4


@pytest.mark.parametrize(
    "name", ["near_range", "range_spacing", "azimuth_spacing", "platform_height", "line_rate"]
)
def test_a_missing_attribute_names_its_option(name):
    scene = forest((301, 3), COARSE)
    lacking = scene.copy()
    del lacking.attrs[name]
    with pytest.raises(gpupol.InputError, match=f"`{name}`"):
        apply(lacking)
    xr.testing.assert_equal(apply(lacking, **{name: COARSE[name]}), apply(scene))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field_along_look": None}, "`field_along_look`"),
        ({"screen_height": 350}, "metres"),
        ({"screen_height": 700e3}, "platform"),
        ({"near_range": 717}, "do not meet the ground"),
        ({"azimuth_spacing": 0.4}, "limit"),
        ({"azimuth_spacing": 0.01}, "broadside"),
        ({"faraday_sign": 0}, "1 or -1"),
        ({"a": 20}, "`dip`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gpupol.GpupolError, match=message):
        apply(forest((31, 3), COARSE), **options)


def test_a_vast_scene_has_a_screen_of_bounded_size():
    vast = gpupol.simulate_scene(shape=(1_000_000, 4000), frequency=435e6)
    result = apply(vast, ckl=1e35)
    assert result["two_way_phase"].nbytes < 40e6
    assert "finer than the screen's grid" in result.attrs["warnings"][-1]


def test_the_command_on_a_store_from_elsewhere(cli, tmp_path):
    scene = forest((701, 11), COARSE)
    scene.drop_vars(["azimuth", "range"]).to_zarr(tmp_path / "in", consolidated=False)
    options = "--ckl", 1e33, "--field-along-look", FIELD, "--seed", 4, "--json"
    fields = cli("scintillation", "apply", tmp_path / "in", tmp_path / "out", *options).json
    expected = apply(scene, seed=4)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "out")["VH"], expected["VH"])
    screen = xr.open_zarr(tmp_path / "out", group="screen")
    np.testing.assert_array_equal(screen["two_way_phase"], expected["two_way_phase"])
    assert fields["phase_std"] == pytest.approx(float(screen["two_way_phase"].std()), rel=1e-4)
