"""Backprojected images against theory, on echoes written independently from their definition."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpupol
from gpupol.focusing.exact.backprojection import Backprojected
from gpupol.focusing.plan import plan_focus
from tests.reference.direct import direct_integral
from tests.reference.radar import (
    GENERAL,
    REFERENCE,
    TRIHEDRAL,
    C,
    K,
    Radar,
    error_db,
    leakage_db,
    stacked,
)

FIELD = np.array([31e3, -14e3, -33e3])
VECTOR = GENERAL.T.ravel()
RADARS = {
    "straight": Radar(),
    "left, down-chirp": Radar(look_side="left", chirp_rate=-3e11),
    "straight, squinted back": Radar(doppler_centroid=-1100),
    "orbit": Radar(frame="ecef"),
    "orbit, left, squinted": Radar(frame="ecef", look_side="left", doppler_centroid=790),
    "orbit, L band, squinted": Radar(
        frame="ecef",
        frequency=1.27e9,
        prf=700,
        azimuth_bandwidth=580,
        doppler_centroid=3000,
        pulses=1101,
    ),
}


def phase_of(radar, samples=0.0):
    return np.exp(-4j * np.pi * (radar.closest_range + samples * radar.spacing) / radar.wavelength)


@pytest.mark.parametrize("radar", RADARS.values(), ids=RADARS)
def test_a_target_has_its_place_its_phase_and_its_scattering(radar):
    echoes = radar.echoes([(3, -2, GENERAL)], 90, FIELD)
    image = gpupol.focus(echoes, slant_tec=90, field=FIELD, **radar.around_target())
    line, sample = np.unravel_index(np.abs(image.HH.values).argmax(), image.HH.shape)
    assert (line, sample) == (8 + 3, 8 - 2)
    assert image.time[line] == pytest.approx(3 / radar.prf, abs=1e-9)
    assert image.near_range + sample * image.range_spacing == pytest.approx(
        radar.closest_range - 2 * radar.spacing, abs=1e-6
    )
    found = stacked(image)[:, line, sample] / (VECTOR * phase_of(radar, -2))
    assert np.abs(np.angle(found)).max() < 2e-3
    np.testing.assert_allclose(np.abs(found), 1, atol=0.01)


def interpolated_cut(values, centre_cycles):
    """Power along a cut, 32 times finer, once its spectrum is moved to zero."""
    spectrum = np.fft.fft(values * np.exp(-2j * np.pi * centre_cycles * np.arange(values.size)))
    padded = np.zeros(32 * values.size, complex)
    padded[np.round(np.fft.fftfreq(values.size) * values.size).astype(int)] = spectrum
    return np.abs(np.fft.ifft(padded)) ** 2


def lobe(power):
    """Position and 3 dB width in pixels, and the highest sidelobe in dB."""
    peak = power.argmax()
    power = power / power[peak]
    right = peak + np.argmax(np.diff(power[peak:]) > 0)
    left = peak - np.argmax(np.diff(power[peak::-1]) > 0)
    edges = (
        np.interp(0.5, power[side], np.arange(power.size)[side])
        for side in (slice(left, peak), slice(right, peak, -1))
    )
    low, high = edges
    sidelobe = max(power[:left].max(), power[right:].max())
    return (low + high) / 64, (high - low) / 32, 10 * np.log10(sidelobe)


@pytest.mark.parametrize("name", ["straight", "orbit"])
@pytest.mark.parametrize(
    ("weighting", "width", "sidelobe", "slack"), [(1, 0.886, -13.26, 0.3), (0.54, 1.30, -42.7, 3)]
)
def test_resolution_and_sidelobes_are_those_of_the_bands(name, weighting, width, sidelobe, slack):
    radar = dataclasses.replace(RADARS[name], pulse_length=60e-6, chirp_rate=1e11, samples=521)
    echoes = radar.echoes([(0.3, -0.4, TRIHEDRAL)])
    image = gpupol.focus(echoes, weighting=weighting, **radar.around_target(40, 40)).HH.values
    for cut, place in ((image[:, 40], 40.3), (image[40], 39.6)):
        found = lobe(interpolated_cut(cut, 0))
        assert found[0] == pytest.approx(place, abs=0.01)
        assert found[1] == pytest.approx(1.2 * width, rel=0.02)
        assert found[2] == pytest.approx(sidelobe, abs=slack)


def test_the_spectrum_is_where_the_attributes_say():
    radar = RADARS["straight, squinted back"]
    image = gpupol.focus(radar.echoes(), **radar.around_target(30, 30))
    hh = image.HH.values
    down = np.vdot(hh[:-1], hh[1:]) * np.exp(-2j * np.pi * image.doppler_centroid / image.line_rate)
    assert abs(image.doppler_centroid) > 4 * image.line_rate
    assert abs(np.angle(down)) < 0.05
    along = C * image.doppler_centroid / (2 * image.focusing["effective_velocity"])
    shift = np.sqrt(radar.frequency**2 - along**2) - radar.frequency
    across = np.angle(np.vdot(hh[:, :-1], hh[:, 1:])) / (2 * np.pi) * radar.sample_rate
    assert across == pytest.approx(shift, rel=0.05)


@pytest.mark.parametrize(("field", "traditional_db"), [("look", -8.0), ("track", -8.5)])
def test_the_reference_system_leaks_traditionally_but_not_with_the_pmf(field, traditional_db):
    echoes = gpupol.simulate_echoes(field=field, **REFERENCE).compute()
    line, sample = echoes.truth["centre"]
    # Two resolution cells are 2.4 pixels.
    options = {"lines": (line - 2, line + 3), "samples": (sample - 2, sample + 3)}
    options |= {"slant_tec": 100, "field": echoes.truth["field"]}
    traditional = gpupol.focus(echoes, method="traditional", **options)
    expected = np.rad2deg(13.138) if field == "look" else 0
    assert traditional.removed_angle == pytest.approx(expected, abs=0.05)
    assert leakage_db(traditional) == pytest.approx(traditional_db, abs=0.5)
    assert leakage_db(gpupol.focus(echoes, method="pmf", **options)) < -54
    if field == "look":  # what is left then lies along range, so every eighth pulse shows it
        plan = plan_focus(echoes.thin(pulse=8), slant_tec=100, field=options["field"])
        cut = [(line / 8, sample + step) for step in range(-2, 3)]
        assert leakage_db(direct_integral(plan, cut)) < -55


def fast_and_direct(echoes, top, left, size, **options):
    part = {"lines": (top, top + size), "samples": (left, left + size)}
    pixels = list(itertools.product(range(*part["lines"]), range(*part["samples"])))
    fast = stacked(gpupol.focus(echoes, **part, **options))
    return fast, stacked(direct_integral(plan_focus(echoes, **options), pixels)).reshape(fast.shape)


@pytest.mark.parametrize("method", ["pmf", "traditional"])
@pytest.mark.parametrize("name", ["straight, squinted back", "orbit"])
def test_the_fast_form_is_the_direct_integral_on_speckle(name, method):
    rng = np.random.default_rng(1)
    targets = [(*rng.uniform(-9, 9, 2), rng.normal(size=(2, 2, 2)) @ [1, 1j]) for _ in range(12)]
    echoes = RADARS[name].echoes(targets, 150, FIELD)
    fast, direct = fast_and_direct(echoes, 207, 102, 6, method=method, slant_tec=150, field=FIELD)
    assert error_db(fast, direct) < -60


def test_the_fast_form_is_the_direct_integral_where_four_regions_meet():
    """Those pixels are the furthest from any reference, and four patches meet there too."""
    radar = Radar(frequency=150e6, azimuth_bandwidth=50, prf=60, pulses=513, samples=257)
    echoes = radar.echoes([(-0.5, -0.5, GENERAL)], 100, FIELD)
    options = {"slant_tec": 100, "field": FIELD}
    tile = Backprojected(plan_focus(echoes, **options)).tile
    assert 256 % tile.azimuth == 128 % tile.range == 0
    assert error_db(*fast_and_direct(echoes, 254, 126, 4, **options)) < -53


@settings(max_examples=6)
@given(
    frame=st.sampled_from(["local", "ecef"]),
    side=st.sampled_from(["left", "right"]),
    centroid=st.floats(-3000, 3000),
    field=st.tuples(*[st.integers(-40, 40)] * 3),
    weighting=st.floats(0.5, 1),
)
def test_the_pmf_recovers_a_target_from_any_view(frame, side, centroid, field, weighting):
    radar = Radar(frame=frame, look_side=side, doppler_centroid=centroid, pulses=521, samples=261)
    field = 1e3 * np.array(field)
    echoes = radar.echoes([(0, 0, GENERAL)], 120, field)
    options = {"slant_tec": 120, "field": field, "weighting": weighting}
    image = gpupol.focus(echoes, **options, **radar.around_target(0, 0))
    found = stacked(image).ravel()
    assert error_db(found / found[0], VECTOR) < -55
    assert abs(found[0]) == pytest.approx(1, abs=0.01)


def test_pulses_are_focused_from_where_they_really_were():
    class Wandering(Radar):
        def position(self, time):
            wander = np.multiply.outer(np.cos(9 * np.asarray(time)) - 0.05, [8.0, -6.0, 5.0])
            return super().position(time) + wander

        def ground(self, time, closest_range):
            return Radar().ground(time, closest_range)

        def doppler(self, time, target):
            return Radar().doppler(time, target)

    echoes = Wandering().echoes()
    image = gpupol.focus(echoes, **Radar().around_target(2, 2))
    assert np.abs(image.HH.values).max() > 0.9
    straight = echoes.assign(position=Radar().echoes().position)
    assert np.abs(gpupol.focus(straight, **Radar().around_target(2, 2)).HH.values).max() < 0.4


def test_raised_ground_focuses_where_it_is_said_to_be():
    radar, lift = Radar(frame="local"), np.array([0, 0, 4000.0])
    echoes = radar.echoes()
    raised = echoes.assign(position=echoes.position + lift)
    image = gpupol.focus(raised, ground_height=4000, **radar.around_target(0, 0))
    assert image.incidence == pytest.approx(60, abs=1e-6)
    assert image.HH.item() == pytest.approx(phase_of(radar), abs=0.01)


def test_traditional_focusing_removes_each_pixels_own_angle_or_none():
    radar = Radar()
    echoes = radar.echoes([(0, 0, TRIHEDRAL), (0, 25, TRIHEDRAL)], 100, FIELD)
    part = radar.around_target(0, 25)
    plain = gpupol.focus(echoes, **part)
    derotated = gpupol.focus(echoes, method="traditional", slant_tec=100, field=FIELD, **part)
    angle = K * 1e-9 * (FIELD @ radar.look()) * 1e18 / radar.frequency**2
    assert plain.corrections == []
    assert derotated.corrections == ["faraday"]
    assert derotated.removed_angle == pytest.approx(np.rad2deg(angle), abs=0.01)
    assert derotated.field_along_look == pytest.approx(FIELD @ radar.look())
    assert derotated.field_along_track == pytest.approx(FIELD @ [0.6, 0.8, 0])
    hh, hv, vh, vv = stacked(plain)[:, 0, 25]
    assert (vh - hv) / (hh + vv) == pytest.approx(np.tan(2 * angle), rel=0.02)
    assert np.abs(derotated.VH.values[0, [25, 50]]).max() < 3e-3


def test_the_sensors_sign_turns_the_rotation_round():
    radar = Radar()
    echoes = radar.echoes(slant_tec=70, field=-FIELD)
    options = {"slant_tec": 70, "field": FIELD, **radar.around_target(2, 2)}
    assert leakage_db(gpupol.focus(echoes, **options)) > -20
    assert leakage_db(gpupol.focus(echoes, faraday_sign=-1, **options)) < -50
    assert leakage_db(gpupol.focus(echoes.assign_attrs(faraday_sign=-1), **options)) < -50


@pytest.mark.parametrize("names", [["HV"], ["HH", "HV"], ["VH", "VV"], ["HH", "HV", "VV"]])
def test_fewer_channels_focus_as_they_do_among_four(names):
    radar = Radar()
    echoes, part = radar.echoes([(0, 0, GENERAL)], 40, FIELD), radar.around_target(3, 3)
    image = gpupol.focus(echoes[[*names, "time", "position"]], **part)
    assert list(image.data_vars) == names
    assert error_db(stacked(image), stacked(gpupol.focus(echoes, **part)[names])) < -110


def test_an_orbits_scene_says_where_and_when_it_is():
    radar = RADARS["orbit, left, squinted"]
    echoes = radar.echoes().assign_attrs(epoch="2024-03-01T12:00:00Z")
    image = gpupol.focus(echoes, **radar.around_target(0, 0))
    target, antenna = radar.ground(0.0, radar.closest_range), radar.position(0.0)
    normal = target / np.array([6378137.0, 6378137.0, 6356752.314245]) ** 2
    normal /= np.linalg.norm(normal)
    assert image.start_time == "2024-03-01T12:00:00.000000Z"
    assert image.latitude == pytest.approx(np.rad2deg(np.arcsin(normal[2])), abs=1e-6)
    assert image.longitude == pytest.approx(np.rad2deg(np.arctan2(*target[1::-1])), abs=1e-6)
    assert image.incidence == pytest.approx(np.rad2deg(np.arccos(-normal @ radar.look())), abs=1e-5)
    assert 240 < image.look_azimuth < 265  # left of a northward, retrograde pass
    step = np.linalg.norm(radar.ground(1 / radar.prf, radar.closest_range) - target)
    assert image.azimuth_spacing == pytest.approx(step, rel=1e-5)
    at = image.orbit["time"].index(pytest.approx(0, abs=1e-6))
    np.testing.assert_allclose(image.orbit["position"][at], antenna, atol=0.01, rtol=0)
