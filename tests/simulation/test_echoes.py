"""Simulated echoes against their definition, written again in float64."""

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from gpupol.polarimetry.covers import COVERS
from tests.reference.radar import C, Radar, error_db, stacked

SMALL = {"aperture": 4e3, "pulse_length": 8e-6}
FIELD = (12e3, -31e3, -33e3)


@pytest.mark.parametrize(
    "options", [{}, {"look_side": "left", "down_chirp": True, "doppler_centroid": 900}]
)
def test_echoes_follow_the_definition(options):
    target = [(0, 0), "7.5,-3.25,dihedral-45"]
    ionosphere = {"slant_tec": 140, "field": FIELD}
    echoes = gpupol.simulate_echoes(target=target, **ionosphere, **SMALL, **options)
    time, position = echoes.time.values, echoes.position.values
    velocity = (position[-1] - position[0]) / (time[-1] - time[0])

    class Same(Radar):
        def position(self, time):
            return np.multiply.outer(time, velocity) + np.array([0, 0, 650e3])

    names = "chirp_rate pulse_length sample_rate azimuth_bandwidth doppler_centroid look_side"
    radar = Same(
        **{name: echoes.attrs[name] for name in names.split()},
        prf=1 / (time[1] - time[0]),
        closest_range=650e3 / np.cos(np.deg2rad(25)),
        pulses=echoes.sizes["pulse"],
        samples=echoes.sizes["sample"],
    )
    expected = radar.echoes([(0, 0, np.eye(2)), (7.5, -3.25, np.eye(2)[::-1])], **ionosphere)
    assert echoes.near_range == pytest.approx(expected.near_range, abs=1e-6)
    np.testing.assert_allclose(time, expected.time, atol=1e-9)
    assert error_db(stacked(echoes), stacked(expected)) < -80
    heard = np.abs(echoes.HH.values) > 0
    assert not heard[[0, -1]].any() and not heard[:, [0, -1]].any()
    lit = heard.any(axis=1).sum() / radar.prf * np.linalg.norm(velocity)
    assert lit == pytest.approx(SMALL["aperture"], rel=0.15)


def test_an_orbit_obeys_gravity_on_a_turning_earth():
    echoes = gpupol.simulate_echoes(track="orbit", lat=-60, lon=100, heading=190, **SMALL)
    (step,) = np.unique(np.diff(echoes.time.values).round(12))
    before, here, after = echoes.position.values[[0, 40, 80]]
    velocity, spin = (after - before) / (80 * step), np.array([0, 0, 7.292115e-5])
    gravity = -3.986004418e14 * here / np.linalg.norm(here) ** 3
    expected = gravity - 2 * np.cross(spin, velocity) - np.cross(spin, np.cross(spin, here))
    np.testing.assert_allclose((before - 2 * here + after) / (40 * step) ** 2, expected, atol=1e-4)
    assert velocity[2] < 0
    assert np.rad2deg(np.arctan2(here[1], here[0])) == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("track", ["straight", "orbit"])
def test_targets_focus_on_the_pixels_that_the_truth_gives(track):
    echoes = gpupol.simulate_echoes(
        target=["-20,9,dihedral", "31,-12"], track=track, doppler_centroid=-1500, **SMALL
    )
    truth = echoes.truth
    image = gpupol.focus(echoes, slant_tec=truth["slant_tec"], field=truth["field"]).compute()
    for (line, sample), vv in zip(np.int_(truth["targets"]), (-1, 1), strict=True):
        distance = image.near_range + sample * image.range_spacing
        phase = np.exp(-4j * np.pi * distance * image.center_frequency / C)
        np.testing.assert_allclose(
            stacked(image)[:, line, sample] / phase, [1, 0, 0, vv], atol=0.02
        )


def test_clutter_has_its_covers_covariance_and_the_asked_for_noise():
    options = {"clutter": "64x48", "cover": "bare-soil", "slant_tec": 0, "seed": 3, **SMALL}
    clean, noisy = (gpupol.simulate_echoes(snr=snr, **options) for snr in (np.inf, 10))
    line, sample = clean.truth["centre"]
    part = {"lines": (line - 28, line + 28), "samples": (sample - 20, sample + 20)}
    signal, measured = (stacked(gpupol.focus(e, **part).compute()) for e in (clean, noisy))
    assert error_db(measured, signal) == pytest.approx(-10, abs=0.5)
    found, expected = np.cov(signal.reshape(4, -1)), COVERS["bare-soil"].covariance
    np.testing.assert_allclose(found / found[0, 0], expected / expected[0, 0], atol=0.1)


def test_echoes_do_not_depend_on_blocks_but_do_on_the_seed():
    options = {"clutter": "3x3", "snr": 20, "shape": "301x263", **SMALL}
    whole = stacked(gpupol.simulate_echoes(**options).compute())
    with runtime.override(block_pixels=1 << 14):
        tiled = gpupol.simulate_echoes(**options)
    assert tiled.HH.data.npartitions > 3
    np.testing.assert_array_equal(stacked(tiled.compute()), whole)
    assert error_db(stacked(gpupol.simulate_echoes(seed=1, **options).compute()), whole) > 0


def test_the_command_writes_a_store_that_plain_xarray_opens(cli, tmp_path):
    arguments = "--target", "2,-1,dihedral", "--aperture", 2e3, "--field", "-1e4,0,4e4", "--json"
    truth = cli("simulate", "echoes", tmp_path / "echoes", *arguments).json["truth"]
    store = xr.open_zarr(tmp_path / "echoes")
    assert truth["field"] == [-1e4, 0, 4e4]
    assert truth["targets"] == [[truth["centre"][0] + 2, truth["centre"][1] - 1]]
    assert store.HH.dims == ("pulse", "sample")
    assert store.time.dtype == store.position.dtype == np.float64
    assert store.position.shape == (store.sizes["pulse"], 3)
    assert (store.frame, store.look_side, store.chirp_rate) == (
        "local",
        "right",
        pytest.approx(3e11),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": ["1"]}, "LINE,SAMPLE"),
        ({"target": ["1,2,sphere"]}, "trihedral"),
        ({"target": ["0,-5000"]}, "nadir"),
        ({"clutter": "100000x100000"}, "limit"),
        ({"clutter": "1000x1000", "aperture": 2e5}, "limit"),
        ({"shape": "100000000x100"}, "`shape`"),
        ({"shape": "100x900000"}, "behind the antenna"),
        ({"field": "up"}, "`field`"),
        ({"sample_rate": 1e6}, "`sample_rate`"),
        ({"pulse_length": 0.9}, "samples"),
        ({"track": "orbit", "look_angle": 80}, "horizon"),
        ({"track": "orbit", "time": "noon"}, "`time`"),
        ({"doppler_centroid": 5e4}, "broadside"),
        ({"snr": np.nan}, "`snr`"),
    ],
)
def test_impossible_radars_are_refused(options, message):
    with pytest.raises(gpupol.UsageError, match=message):
        gpupol.simulate_echoes(**options)
