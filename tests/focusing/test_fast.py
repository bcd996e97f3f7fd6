"""The fast algorithm against the exact one, and when each is chosen.

White noise is the hardest input: it fills every frequency at which the two could differ.
"""

import dataclasses

import cloudpickle
import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

import gpupol
from gpupol.focusing.fast import layout
from gpupol.ionosphere.tec_sources import Content, TecSource
from tests.focusing.test_focus import RADARS, interpolated_cut, lobe, phase_of
from tests.reference.radar import (
    CHANNELS,
    GENERAL,
    REFERENCE,
    TRIHEDRAL,
    Radar,
    error_db,
    leakage_db,
    stacked,
)

IONOSPHERE = {"slant_tec": 90, "field": (31e3, -14e3, -33e3)}
SMALL = Radar(prf=390, azimuth_bandwidth=325, pulses=1001, samples=187)
P_BAND = dataclasses.replace(SMALL, frame="ecef", doppler_centroid=790, look_side="left")
L_BAND = dataclasses.replace(
    RADARS["orbit, L band, squinted"],
    chirp_rate=-20e6 / 8e-6,
    pulse_length=8e-6,
    sample_rate=24e6,
    doppler_centroid=900,
    pulses=1201,
    samples=263,
)


def noise(radar, seed=0):
    echoes, rng = radar.echoes([]), np.random.default_rng(seed)
    drawn = rng.standard_normal((4, *echoes.HH.shape, 2), np.float32).view("c8")[..., 0]
    return echoes.assign({n: (echoes[n].dims, drawn[k]) for k, n in enumerate(CHANNELS)})


def sent_at(echoes, radar, time, suffix=""):
    position = ("pulse", "xyz"), radar.position(time)
    return echoes.assign({"time" + suffix: ("pulse", time), "position" + suffix: position})


def worst_db(echoes, image, corners=None, **options):
    """The largest difference from the exact image, over patches in its corners and middle."""
    fast, (rows, cols) = stacked(image), stacked(image).shape[1:]
    errors = []
    for top, left in corners or [(0, cols - 32), (rows // 2, cols // 2), (rows - 32, 0)]:
        part = {"lines": (top, top + 32), "samples": (left, left + 32)}
        exact = stacked(gpupol.focus(echoes, algorithm="exact", **part, **options))
        errors.append(error_db(fast[:, top : top + 32, left : left + 32], exact))
    return max(errors)


def assert_agree(echoes, corners=None, **options):
    image = gpupol.focus(echoes, algorithm="fast", **options).compute()
    assert image.focusing["algorithm"] == "fast"
    found = worst_db(echoes, image, corners, **options)
    assert found < -40
    assert found < image.focusing["predicted_error_db"] + 1


@pytest.mark.parametrize("radar", [P_BAND, L_BAND], ids=["P band", "L band"])
def test_a_whole_scene_of_clutter_is_the_exact_one(radar):
    # One target's echoes, repeated about every sample with a random amplitude, over a noise floor.
    target = radar.echoes([(0, 0, GENERAL)], **IONOSPHERE)
    ground, floor = stacked(noise(radar))[0], stacked(noise(radar, 1))
    clutter = scipy.fft.ifft2(scipy.fft.fft2(stacked(target)) * scipy.fft.fft2(ground))
    clutter += 0.1 * clutter.std() * floor
    echoes = target.assign({n: (target[n].dims, clutter[k]) for k, n in enumerate(CHANNELS)})
    fast, exact = (gpupol.focus(echoes, algorithm=a, **IONOSPHERE) for a in ("fast", "exact"))
    assert error_db(stacked(fast), stacked(exact)) < -40
    for name in set(exact.attrs) - {"provenance", "focusing"}:
        assert fast.attrs[name] == exact.attrs[name]
    assert fast.time.equals(exact.time) and fast.angle.equals(exact.angle)


@pytest.mark.parametrize("radar", [P_BAND, L_BAND], ids=["P band", "L band"])
def test_targets_in_the_corners_keep_their_resolution_sidelobes_and_phase(radar):
    radar = dataclasses.replace(radar, pulses=radar.pulses + 800, samples=radar.samples + 240)
    places = [(line, sample) for line in (-480, 480) for sample in (-130, 130)]
    echoes = radar.echoes([(*place, GENERAL) for place in places], **IONOSPHERE)
    image = stacked(gpupol.focus(echoes, algorithm="fast", **IONOSPHERE))
    cycles = radar.doppler_centroid / radar.prf
    for line, sample in np.add(places, (radar.pulses // 2, radar.samples // 2)).tolist():
        part = {"lines": (line - 16, line + 16), "samples": (sample - 16, sample + 16)}
        exact = stacked(gpupol.focus(echoes, algorithm="exact", **part, **IONOSPHERE))
        fast = image[:, slice(*part["lines"]), slice(*part["samples"])]
        assert error_db(fast, exact) < -40
        assert np.abs(np.angle(fast[:, 16, 16] / exact[:, 16, 16], deg=True)).max() < 1
        for cut, centre in (np.s_[0, :, 16], cycles), (np.s_[0, 16], 0):
            found, wanted = (lobe(interpolated_cut(x[cut], centre)) for x in (fast, exact))
            assert found[1] == pytest.approx(wanted[1], rel=0.01)
            assert found[2] == pytest.approx(wanted[2], abs=0.2)


@pytest.mark.parametrize("field", ["look", "track"])
def test_a_trihedral_in_the_reference_system_does_not_leak(field):
    echoes = gpupol.simulate_echoes(field=field, **REFERENCE).compute()
    line, sample = echoes.truth["centre"]
    # The target is in a corner of the block, as far as can be from its reference pixel.
    part = {"lines": (line - 2, line + 500), "samples": (sample - 2, sample + 150)}
    options = {"slant_tec": 100, "field": echoes.truth["field"], **part}
    image = gpupol.focus(echoes, algorithm="fast", **options)
    assert abs(image.HH.values[2, 2]) == pytest.approx(1, abs=0.01)
    assert leakage_db(image.isel(azimuth=slice(5), range=slice(5))) < -50


@settings(max_examples=5, deadline=None)
@given(
    frame=st.sampled_from(["local", "ecef"]),
    centroid=st.floats(-2500, 2500),
    down=st.booleans(),
    method=st.sampled_from(["pmf", "traditional"]),
    weighting=st.sampled_from([1, 0.85, 0.54]),
    phase=st.booleans(),
)
def test_any_view_is_within_its_predicted_error(frame, centroid, down, **options):
    chirp_rate = SMALL.chirp_rate * (-1 if down else 1)
    changes = {"frame": frame, "doppler_centroid": centroid, "chirp_rate": chirp_rate}
    assert_agree(noise(dataclasses.replace(SMALL, **changes)), **options, **IONOSPHERE)


def test_an_airborne_swath_whose_aperture_grows_across_it():
    options = {"platform_height": 9e3, "look_angle": 50, "aperture": 1.5e3, "prf": 4e3}
    echoes = gpupol.simulate_echoes(**options, pulse_length=12e-6, shape="1001x150", snr=-60)
    assert_agree(echoes.compute()[["HH", "time", "position"]])


def test_a_varying_ionosphere_on_an_orbit():
    echoes = noise(P_BAND).assign_attrs(epoch="2024-03-01T12:00:00Z")
    assert_agree(echoes, tec=60, phase=True)


def test_a_front_of_tec_away_from_the_corners_and_the_middle(monkeypatch):
    def along(self, rays, crossing):
        slant = 40 + 0.4 * (np.indices(crossing.points.shape[:2])[0] > 3)
        return Content(slant, slant, [])

    monkeypatch.setattr(TecSource, "along", along)
    echoes = gpupol.simulate_echoes(shape="20000x32", track="orbit", pulse_length=4e-6)
    hh = np.random.default_rng(0).standard_normal((20000, 64), np.float32).view("c8")
    echoes = echoes[["time", "position"]].assign(HH=(echoes.HH.dims, hh))
    assert_agree(echoes, [(top, 0) for top in (3750, 4400, 5000)], tec=1, phase=True)


def test_a_steep_squint_turns_the_phase_more_than_float32_holds():
    radar = Radar(
        frequency=9.6e9,
        chirp_rate=1e6 / 30e-6,
        pulse_length=30e-6,
        sample_rate=1.2e6,
        prf=1800,
        azimuth_bandwidth=1500,
        doppler_centroid=150e3,
        pulses=6001,
        samples=300,
    )
    assert_agree(noise(radar)[["HH", "time", "position"]], [(3900, 235), (2100, 35)])


def test_a_wider_band_on_v_than_on_h():
    radar = dataclasses.replace(SMALL, doppler_centroid=3000, samples=700)
    echoes = noise(radar)[["HH", "VV", "time", "position"]]
    bands = {"chirp_rate": radar.chirp_rate / 5, "chirp_rate_v": radar.chirp_rate}
    assert_agree(echoes.assign_attrs(bands), [(500, 0), (500, 668)])


@pytest.mark.parametrize("algorithm", ["fast", "exact"])
def test_gaps_and_another_prf_elsewhere_change_no_target(algorithm):
    radar = dataclasses.replace(SMALL, pulses=2001)
    echoes = radar.echoes()[["HH", "time", "position"]]
    time = echoes.time.values.copy()
    time[:100], time[-100:] = time[:100] - 100 / radar.prf, time[-100:] + 100 / radar.prf
    time += 0.5 * (time - np.clip(time, time[400], time[-401]))
    echoes = sent_at(echoes, radar, time)
    image = gpupol.focus(echoes, algorithm=algorithm, lines="1000:1001", samples="93:94")
    assert image.HH.item() / phase_of(radar) == pytest.approx(1, abs=0.01)


def test_gaps_do_not_bias_the_measured_centroid():
    echoes = noise(SMALL)[["HH", "time", "position"]]
    echoes["HH"] = echoes.HH[0] * np.exp(2j * np.pi * 120 * echoes.time)
    echoes = echoes.drop_isel(pulse=range(10, 110))
    del echoes.attrs["doppler_centroid"]
    image = gpupol.focus(echoes, lines="0:1", samples="0:1")
    assert image.doppler_centroid == pytest.approx(120, abs=0.1)
    assert "the PRF, 390.0 Hz" in image.warnings[0]


def test_dithered_and_missing_pulses():
    radar = dataclasses.replace(P_BAND, prf=450, azimuth_bandwidth=350)
    echoes = noise(radar)
    time = (
        echoes.time.values + np.random.default_rng(1).uniform(-0.4, 0.4, radar.pulses) / radar.prf
    )
    assert_agree(sent_at(echoes, radar, time).drop_isel(pulse=range(400, 430)), **IONOSPHERE)


@pytest.mark.parametrize("options", [{}, IONOSPHERE], ids=["plain", "pmf"])
def test_h_and_v_on_their_own_pulses(options):
    echoes = noise(P_BAND)
    echoes = sent_at(echoes, P_BAND, echoes.time.values + 0.5 / P_BAND.prf, "_v")
    own = {"near_range_v": echoes.near_range + 47.0, "chirp_rate_v": -P_BAND.chirp_rate}
    assert_agree(echoes.assign_attrs(own), **options)


@pytest.mark.parametrize("names", [["HV"], ["VH", "VV"], ["HH", "HV", "VV"]])
def test_fewer_channels(names):
    assert_agree(noise(SMALL)[[*names, "time", "position"]], [(500, 90)])


def test_no_data_is_where_the_exact_algorithm_has_it():
    echoes = noise(SMALL)
    echoes.HV[:480], echoes.HH[:, 150:160], echoes.VV[700, 77] = np.nan, np.nan, np.inf
    fast, exact = (gpupol.focus(echoes, algorithm=a, samples="128:176") for a in ("fast", "exact"))
    missing = np.isnan(stacked(exact))
    assert 0.2 < missing.mean() < 0.4
    np.testing.assert_array_equal(np.isnan(stacked(fast)), missing)
    assert error_db(stacked(fast)[~missing], stacked(exact)[~missing]) < -40
    assert fast.warnings == exact.warnings != []


def test_a_swath_that_begins_before_the_nadir():
    radar = dataclasses.replace(SMALL, closest_range=501e3, prf=600, azimuth_bandwidth=500)
    echoes = noise(radar)[["HH", "time", "position"]]
    part = {"lines": "490:522"}
    fast, exact = (stacked(gpupol.focus(echoes, algorithm=a, **part)) for a in ("fast", "exact"))
    seen = np.isfinite(exact)
    assert 0.5 < seen.mean() < 0.8
    np.testing.assert_array_equal(np.isfinite(fast), seen)
    assert error_db(fast[seen], exact[seen]) < -40


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(layout, "_room", lambda least: 1.6 * least)


def test_blocks_have_no_seams_and_can_be_sent_to_a_worker(small_blocks):
    echoes = noise(P_BAND)
    lazy = gpupol.focus(echoes.chunk(pulse=333, sample=50), algorithm="fast", **IONOSPHERE)
    assert min(lazy.HH.data.numblocks) > 1
    rows, cols = lazy.HH.data.chunksize
    image = cloudpickle.loads(cloudpickle.dumps(lazy)).compute()
    assert worst_db(echoes, image, [(rows - 16, cols - 16)], **IONOSPHERE) < -40


def test_a_resumed_image_is_identical(tmp_path, small_blocks):
    gpupol.write(noise(SMALL)[["HH", "time", "position"]], tmp_path / "in")

    def write(name, **options):
        image = gpupol.focus(gpupol.open(tmp_path / "in"), algorithm="fast")
        gpupol.write(image, tmp_path / name, **options)
        return stacked(gpupol.open(tmp_path / name))

    def stop(label, done, total):
        if done == 1 < total:
            raise KeyboardInterrupt

    with gpupol.configure(threads=1, progress=stop), pytest.raises(KeyboardInterrupt):
        write("cut")
    with gpupol.configure(threads=3):
        np.testing.assert_array_equal(write("cut", resume=True), write("unbroken"))


LARGE = {"aperture": 30e3, "shape": "12000x1400"}


def chosen(echoes, **options):
    return gpupol.focus(echoes, **options).focusing["algorithm"]


def test_auto_takes_the_quicker_algorithm():
    echoes = gpupol.simulate_echoes(**LARGE)
    assert chosen(echoes) == "fast"
    assert chosen(echoes, lines="6000:6020", samples="700:720") == "exact"
    assert chosen(echoes, algorithm="exact") == "exact"


def wandering(echoes, metres=1.0):
    sway = metres * np.sin(3 * echoes.time.values)
    return echoes.assign(position=echoes.position + np.outer(sway, [0, 1, 0]))


@pytest.mark.parametrize(
    ("options", "spoil", "reason"),
    [
        (LARGE, wandering, "wanders"),
        ({**LARGE, "aperture": 3e3}, lambda e: e, "too few pulses"),
        ({**LARGE, "range_bandwidth": 200e6, "pulse_length": 1e-6}, lambda e: e, "too quickly"),
    ],
)
def test_fast_refuses_with_the_reason_where_auto_falls_back(options, spoil, reason):
    echoes = spoil(gpupol.simulate_echoes(**options))
    with pytest.raises(gpupol.InputError, match=reason):
        gpupol.focus(echoes, algorithm="fast")
    assert chosen(echoes) == "exact"


def test_centimetres_of_wander_are_compensated():
    assert_agree(wandering(noise(SMALL), 0.03)[["HH", "time", "position"]])


def test_it_runs_on_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    echoes = noise(SMALL)[["HH", "time", "position"]]
    gpupol.write(echoes, tmp_path / "in")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None):
        gpupol.write(gpupol.focus(gpupol.open(tmp_path / "in"), algorithm="fast"), tmp_path / "out")
    assert worst_db(echoes, gpupol.open(tmp_path / "out").compute(), [(500, 90)]) < -40


def test_auto_falls_back_where_no_block_fits_in_memory():
    echoes = gpupol.simulate_echoes(**LARGE)
    with gpupol.configure(memory="340MB"):
        assert chosen(echoes) == "exact"
        with pytest.raises(gpupol.ResourceError, match="exact"):
            gpupol.focus(echoes, algorithm="fast")


def test_the_command_says_which_ran(cli, tmp_path):
    SMALL.echoes([(0, 0, TRIHEDRAL)])[["HH", "time", "position"]].to_zarr(
        tmp_path / "in", consolidated=False
    )
    printed = cli("focus", tmp_path / "in", tmp_path / "out", "--algorithm", "fast", "--json").json
    assert printed["algorithm"] == "fast" and printed["predicted_error_db"] < -40
    assert abs(gpupol.open(tmp_path / "out").HH).max() == pytest.approx(1, abs=0.01)


def test_real_palsar_echoes_agree(data):
    path = data / "isce3" / "ALPSRP264757150-H1.0__A_HH_LINE4000-5000_RANGE0-2200.h5"
    assert_agree(gpupol.open(path).compute())
