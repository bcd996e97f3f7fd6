"""`correct --phase` and `process --phase`, on scenes that a plain model saw through a layer."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RectBivariateSpline

import gpupol
from gpupol import runtime
from gpupol.geometry.spectrum import range_band
from gpupol.geometry.surface import Surface
from gpupol.ionosphere.phase_removal import PhaseRemoval
from gpupol.scenes.channels import channels_of, scene_from
from tests.reference import layer, orbits
from tests.reference.layer import ATTRS, CUT

FIELD = (42000, 15000)
PLACED = {**ATTRS, "field_along_look": FIELD[0], "field_along_track": FIELD[1]}
INSIDE = np.s_[32:-32, 8:-16]


def kilometres(lines):
    return (np.arange(lines)[:, None] - (lines - 1) / 2) * ATTRS["azimuth_spacing"] / 1e3


def error_db(found, truth):
    return 10 * np.log10(np.sum(abs(found - truth) ** 2) / np.sum(abs(truth) ** 2))


def position(scene):
    return np.array(gpupol.scintillation_target(scene, chip=65).attrs["position"])


@functools.cache
def two_passes(ckl):
    shape, images = (8192, 128), []
    rng = np.random.default_rng(7)
    ground = layer.ground(rng, shape)
    for mean, gradient in (31, 0.008), (21, -0.014):
        pattern = gradient * kilometres(shape[0]) + np.zeros(shape)
        pattern += layer.screen(rng, shape, ckl) if ckl else 0
        seen = layer.observe(ground, mean, pattern, FIELD, noise=layer.noise(rng, shape, 20))
        images.append(gpupol.scene(**layer.channels(seen), **PLACED))
    return images


def likeness(results):
    return layer.likeness(*(result["HH"].values[INSIDE] for result in results))


def test_two_passes_ten_tecu_apart_become_coherent():
    passes = two_passes(0)
    assert likeness([gpupol.process(each) for each in passes])[0] < 0.2
    results = [gpupol.process(each, phase=True) for each in passes]
    coherence, left = likeness(results)
    assert coherence > 0.93 and left < 0.4
    assert left < 2 * np.hypot(*(each.attrs["phase_error_rad"] for each in results)) < 0.5
    assert "With no orbit" in results[0].attrs["warnings"][-1]
    attrs = results[0].attrs
    assert attrs["corrections"] == ["faraday", "dispersion", "group_delay", "phase"]
    assert attrs["range_delay_m"] == pytest.approx(40.31 * 31e16 / 435e6**2, rel=0.01)
    # A wedge of 0.008 TECU/km bends the rays over the 380 km from the layer to the ground.
    bend = layer.radians_per_tecu() * 8e-6 * 0.689 / (4 * np.pi)
    assert attrs["azimuth_shift_m"] == pytest.approx(bend * 380e3, rel=0.15)


def test_two_passes_with_screens_of_their_own_do_too():
    passes = two_passes(1e32)
    results = [gpupol.process(each, phase=True, scintillation=True) for each in passes]
    assert likeness(results)[0] > 0.85
    assert likeness([gpupol.process(each, phase=True) for each in passes])[0] < 0.85
    first = results[0]
    assert first.attrs["phase_error_rad"] < 0.3  # the screen that went is not counted as missed
    assert first.attrs["scintillation"]["corrected"] and "two_way_phase" in first
    assert {"phase_screen", "phase", "group_delay"} <= set(first.attrs["corrections"])

    again = gpupol.process(first, phase=True, scintillation=True)
    assert "removed already" in again.attrs["scintillation"]["reason"]
    assert "removed already" in again.attrs["phase_note"]
    assert layer.likeness(again["HH"].values, first["HH"].values)[0] > 0.999


def test_a_point_target_through_60_tecu_returns_to_its_place():
    """The gradient's noise moves it by 0.02 lines rms in this scene, and 0.12 in 2048 lines."""
    shape, rng = (2 * CUT + 6656, 128), np.random.default_rng(2)
    ground = layer.ground(rng, shape)
    ground[[0, 3], shape[0] // 2, 50] += 1000
    pattern = 0.01 * kilometres(shape[0]) + np.zeros(shape)
    seen = layer.observe(ground, 60, pattern, FIELD, noise=layer.noise(rng, shape, 40))
    scene = gpupol.scene(**layer.channels(seen), **PLACED)
    assert position(scene) - [3328, 50] == pytest.approx([1.8, 6.45], abs=0.1)
    assert position(gpupol.process(scene, phase=True)) == pytest.approx([3328, 50], abs=0.05)
    single = gpupol.correct(scene[["HH"]], phase=True, slant_tec=60)
    assert position(single)[1] == pytest.approx(50, abs=0.05)


def test_ripples_that_the_map_misses_count_in_the_stated_error():
    shape, rng = (1024, 256), np.random.default_rng(0)
    rows, cols = np.indices(shape)
    ripples = 0.05 * np.sin(rows / 13 + cols / 14)
    angle = (5 + ripples) * layer.FARADAY * 1e7 / 435e6**2 * FIELD[0]
    seen = layer.rotated(layer.ground(rng, shape), angle) + layer.noise(rng, shape, 20)
    scene = gpupol.scene(**layer.channels(seen), **{**PLACED, "field_along_track": 0})
    result = gpupol.process(scene, phase=True, subbands=False, predicted_angle=30)
    assert result["phase_removed"].std() < 0.2
    left = ripples.std() * layer.radians_per_tecu()
    assert left / 2 < result.attrs["phase_error_rad"] < left


@pytest.mark.parametrize(("lat", "given"), [(50, False), (50, True), (-55, True)])
def test_the_fields_change_over_the_scene_is_not_taken_for_tec(lat, given):
    """The TEC is uniform, so a pattern in the phase that is removed is false."""
    shape, attrs = (200, 120), orbits.attrs(lat, line_rate=50.0, range_spacing=100.0)
    attrs |= {"center_frequency": 435e6, "faraday_sign": 1}
    rows, cols = np.linspace(0, 199, 3), np.linspace(0, 119, 3)
    field = np.array([[orbits.ray(row / 10, col / 10, lat)[2] for col in cols] for row in rows])
    everywhere = RectBivariateSpline(rows, cols, field, kx=2, ky=2)(*map(np.arange, shape))
    angle = 10 * layer.FARADAY * 1e7 / 435e6**2 * everywhere
    seen = layer.rotated(layer.ground(np.random.default_rng(5), shape), angle)
    result = gpupol.process(
        gpupol.scene(**layer.channels(seen), **attrs),
        phase=True,
        predicted_angle=np.rad2deg(angle.mean()),
        subbands=False,
        field_along_look=field[1, 1] if given else None,
    )
    assert 10 * layer.radians_per_tecu() * np.ptp(field) / abs(field.mean()) > 3
    assert result["phase_removed"].std() < 0.1


@settings(max_examples=12)
@given(
    tec=st.floats(0.1, 200),
    frequency=st.sampled_from([435e6, 1.257e9]),
    bandwidth=st.floats(2e6, 6.8e6),
    names=st.sampled_from([["VV"], ["HH", "HV"], ["HH", "HV", "VH", "VV"]]),
)
def test_a_known_tec_is_removed_from_any_channels(tec, frequency, bandwidth, names):
    attrs = {**ATTRS, "center_frequency": frequency, "range_bandwidth": bandwidth}
    rng, cols = np.random.default_rng(0), 203
    offsets = np.fft.fftfreq(cols, 2 * attrs["range_spacing"] / 299792458)
    spectrum = layer.speckle(rng, 4, 5, cols) * (abs(offsets) <= bandwidth / 2)
    seen = np.fft.ifft(spectrum * np.exp(1j * tec * layer.radians_per_tecu(frequency + offsets)))
    scene = gpupol.scene(**layer.channels(seen), **attrs)[names]
    result = gpupol.correct(scene, phase=True, slant_tec=tec)
    assert list(result.data_vars) == names
    truth = np.fft.ifft(spectrum)[("HH", "HV", "VH", "VV").index(names[0])]
    assert error_db(result[names[0]].values[:, 20:-50], truth[:, 20:-50]) < -40


def removed(scene, tec):
    channels, metadata = channels_of(scene, "A test", None)
    removal = PhaseRemoval.of(tec, metadata, range_band(scene, metadata), channels.shape, 350e3)
    return scene_from(removal.applied(channels), {})["HH"].values


@pytest.mark.parametrize("centroid", [0, 1900])
def test_a_curved_tec_is_removed_as_by_refocusing_to_the_layer(backend, centroid):
    attrs, shape = {**ATTRS, "doppler_centroid": centroid}, (16384, 9)
    ground = np.tile(layer.speckle(np.random.default_rng(1), 4, shape[0], 1), shape[1])

    def tec(km):
        return 0.04 * km + 4e-4 * km**2 + np.zeros(shape[1])

    seen = layer.observe(ground, pattern=tec(kilometres(shape[0])), attrs=attrs)[0]
    clean = layer.observe(ground, attrs=attrs)[0]
    # The beam's centre crosses the layer behind the pixel. Lines near the ends wrapped round.
    behind = layer.round_distance(730e3, 666e3, 350e3) / 1e3 * centroid * 0.6892 / (2 * 4.5 * 1500)
    rows, part = np.arange(0, len(seen), 50), np.s_[9000:12000, 4]
    nodes = Surface(tec(kilometres(shape[0])[rows + CUT] - behind), rows, np.arange(shape[1]))
    found = removed(gpupol.scene(hh=seen, **{**attrs, "range_bandwidth": 1e6}), nodes)
    assert abs(np.vdot(seen[part], clean[part])) < 0.1 * np.vdot(clean[part], clean[part]).real
    turn = np.exp(-1j * np.angle(np.vdot(clean[part], found[part])))
    assert error_db(found[part] * turn, clean[part]) < -20


def test_no_data_and_fill_stay_and_chunking_changes_nothing(backend):
    image = layer.speckle(np.random.default_rng(3), 301, 157)
    image[40:60, 30:50], image[:, :9], image[100, 100] = np.nan, 0, 0
    scene = gpupol.scene(hh=image, **ATTRS)
    tec = Surface(np.array([[20.0, 21.0], [20.05, 21.04]]), np.array([0, 300]), np.array([0, 156]))
    whole = removed(scene, tec)
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(image))
    assert not whole[:, :9].any() and whole[100, 100] != 0
    with runtime.override(block_pixels=3000):
        chunked = removed(scene.chunk(azimuth=37, range=41), tec)
    np.testing.assert_allclose(chunked, whole, atol=1e-4)


def test_a_vertical_tec_is_made_slant_for_each_column():
    scene = gpupol.scene(hh=np.ones((3, 1201), np.complex64), **ATTRS)
    result = gpupol.correct(scene, phase=True, tec=10)
    ranges = ATTRS["near_range"] + ATTRS["range_spacing"] * np.arange(1201)
    secant = np.diff([layer.round_distance(ranges, 666e3, h) for h in (349e3, 351e3)], axis=0) / 2e3
    left = result["HH"].values[1] * np.exp(10j * layer.radians_per_tecu() * secant[0])
    assert abs(np.angle(left[20:-20])).max() < 0.05


def test_the_command_takes_tec_from_maps(cli, data, tmp_path):
    path = data / "spinifex/IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz"
    attrs = orbits.attrs(range_spacing=20.0, line_rate=1500.0, platform_height=700e3)
    scene = gpupol.simulate_scene(shape=(64, 48))[["HH", "HV"]].assign_attrs(attrs)
    gpupol.write(scene, tmp_path / "in")
    fields = cli("correct", tmp_path / "in", tmp_path / "out", "--phase", "--ionex", path, "--json")
    expected = gpupol.predict(scene, ionex=path)["range_delay_m"]
    assert fields.json["range_delay_m"] == pytest.approx(expected, rel=1e-3)
    assert gpupol.open(tmp_path / "out").attrs["corrections"] == ["group_delay", "phase"]


def test_what_the_provider_removed_is_not_removed_again():
    image = layer.speckle(np.random.default_rng(3), 4, 200)

    def after(*corrections):
        scene = gpupol.scene(hh=image, **ATTRS, corrections=list(corrections))
        return gpupol.correct(scene, phase=True, slant_tec=30)

    carrier = np.exp(-30j * layer.radians_per_tecu())
    np.testing.assert_allclose(after("group_delay")["HH"], image * carrier, atol=2e-3)
    np.testing.assert_allclose(after("phase_screen")["HH"] * carrier, after()["HH"], atol=2e-3)
    assert after("phase_screen").attrs["corrections"] == ["phase_screen", "group_delay"]
    for done in after("phase_screen", "group_delay"), after("phase"):
        np.testing.assert_array_equal(done["HH"], image)
        assert "removed already" in done.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("attrs", "snr", "reason"),
    [
        ({"field_along_look": 2000}, 20, "too small"),
        ({"faraday_sign": None}, 20, "--faraday-sign"),
        ({"faraday_sign": -1}, 20, "negative"),
        ({"center_frequency": 1.257e9}, 3, "too weak"),
        ({"corrections": ["faraday"]}, 20, "removed earlier"),
    ],
)
def test_it_declines_where_it_would_do_harm(attrs, snr, reason):
    attrs = {**PLACED, "field_along_track": 0, **attrs}
    radar, shape = {**attrs, "faraday_sign": 1}, (2 * CUT + 512, 64)
    rng, field = np.random.default_rng(4), (attrs["field_along_look"], 0)
    noise = layer.noise(rng, shape, snr)
    seen = layer.observe(layer.ground(rng, shape), 10, None, field, noise=noise, attrs=radar)
    scene = gpupol.scene(**layer.channels(seen)).assign_attrs(attrs)
    result = gpupol.process(scene, phase=True)
    assert result.attrs["phase_corrected"] is False and reason in result.attrs["phase_note"]
    assert reason in result.attrs["warnings"][-1] and "phase" not in result.attrs["corrections"]
    np.testing.assert_array_equal(result["HH"], gpupol.process(scene)["HH"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase": True}, "Give the TEC"),
        ({"phase": True, "tec": 1, "slant_tec": 1}, "Give the TEC"),
        ({"angle": 1, "tec": 1}, "serves only"),
        ({"phase": True, "tec": 1, "distortion": np.array([np.eye(2)] * 2)}, "along with"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gpupol.UsageError, match=message):
        gpupol.correct(gpupol.simulate_scene(shape=(8, 8)), **options)


def test_a_lacking_attribute_is_not_asked_for_by_an_option_that_process_lacks():
    scene = gpupol.simulate_scene(shape=(32, 32), frequency=435e6)
    del scene.attrs["platform_height"]
    with pytest.raises(gpupol.InputError, match=r"platform_height.* attributes"):
        gpupol.process(scene, scintillation=True)


def test_a_geocoded_scene_is_pointed_to_the_rslc():
    grid = {"epsg": 32643, "origin": [0.0, 0.0], "step": [-10.0, 10.0]}
    scene = gpupol.simulate_scene(shape=(32, 32)).assign_attrs(map_grid=grid)
    matrix = abs(scene[["HH"]]).rename(HH="C11").assign_attrs(scene.attrs)
    for step in (
        lambda: gpupol.correct(scene[["HH"]], phase=True, slant_tec=1),
        lambda: gpupol.process(scene, phase=True),
        lambda: gpupol.scintillation_correct(scene, field_along_look=4e4),
        lambda: gpupol.scintillation_correct(matrix),
        lambda: gpupol.scintillation_apply(matrix, ckl=1e33),
    ):
        with pytest.raises(gpupol.InputError, match="RSLC"):
            step()
