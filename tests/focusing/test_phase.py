"""The phase advance and group delay, against echoes that were filtered by the plasma's own law."""

import dataclasses

import numpy as np
import pytest

import gpupol
from gpupol.focusing import ionosphere
from gpupol.ionosphere.tec_sources import Content
from tests.reference.radar import CHANNELS, GENERAL, C, Radar, error_db, stacked

ELECTRON_RADIUS = 2.8179403205e-15
RADAR = Radar(prf=390, azimuth_bandwidth=325, doppler_centroid=700, pulses=901, samples=231)
FIELD = (31e3, -14e3, -33e3)
ALGORITHMS = ["exact", "fast"]


def through_plasma(echoes, slant_tec):
    """Each pulse's spectrum times exp(2j r_e c STEC / f), for its own TECU."""
    size = 2 * echoes.sizes["sample"]
    frequency = echoes.center_frequency + np.fft.fftfreq(size, 1 / echoes.sample_rate)
    factor = np.exp(2j * ELECTRON_RADIUS * C * 1e16 * slant_tec[:, None] / frequency)
    filtered = np.fft.ifft(np.fft.fft(stacked(echoes), size) * factor)[..., : size // 2]
    return echoes.assign(
        {n: (echoes[n].dims, x.astype("c8")) for n, x in zip(CHANNELS, filtered, strict=True)}
    )


def lengths(radar, echoes, sample):
    """Of the rays to a target so many samples from mid-swath, over the range at mid-swath."""
    target = radar.ground(0.0, radar.closest_range + sample * radar.spacing)
    return np.linalg.norm(target - echoes.position.values, axis=1) / radar.closest_range


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("chirp_rate", [3e11, -3e11])
def test_a_target_comes_back_to_its_place_and_phase(algorithm, chirp_rate):
    radar = dataclasses.replace(RADAR, chirp_rate=chirp_rate)
    clean = radar.echoes([(0, -13, GENERAL)], 100, FIELD)
    echoes = through_plasma(clean, 100 * lengths(radar, clean, -13))
    options = {"slant_tec": 100, "field": FIELD, **radar.around_target(3, 16)}
    wanted = gpupol.focus(clean, **options)
    left, removed = (
        gpupol.focus(echoes, algorithm=algorithm, phase=phase, **options) for phase in (False, True)
    )
    peaks = [np.abs(image.HH.values).max(axis=0).argmax() for image in (wanted, left, removed)]
    assert peaks == [3, 3 + round(213 / radar.spacing), 3]
    assert error_db(stacked(removed)[:, 3, 3], stacked(wanted)[:, 3, 3]) < -40
    assert removed.focusing["group_delay"] == pytest.approx(213, abs=0.1)
    assert removed.corrections == [*left.corrections, "phase", "group_delay"]


def test_one_channel_needs_no_field():
    clean = RADAR.echoes()
    echoes = through_plasma(clean, 60 * lengths(RADAR, clean, 0))[["HH", "time", "position"]]
    part = RADAR.around_target(0, 0)
    image = gpupol.focus(echoes, slant_tec=60, phase=True, **part)
    assert image.HH.item() == pytest.approx(gpupol.focus(clean, **part).HH.item(), abs=0.01)
    assert image.corrections == ["phase", "group_delay"]
    assert image.slant_tec == pytest.approx(60)
    with pytest.raises(gpupol.UsageError, match="needs the TEC"):
        gpupol.focus(echoes, phase=True)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_gradient_along_the_track_does_not_move_a_target(monkeypatch, algorithm):
    radar = dataclasses.replace(RADAR, frame="ecef", doppler_centroid=0)
    clean = radar.echoes().assign_attrs(epoch="2024-03-01T12:00:00Z")
    target, ahead = radar.ground(0.0, radar.closest_range), radar.velocity(0.0)

    def tec_at(pierce_points):
        """At mid-swath's range: 0.01 TECU more for each kilometre along the track."""
        return 40 + 1e-5 * (pierce_points - target) @ ahead / np.linalg.norm(ahead)

    def along(self, rays, crossing):
        ranges = radar.closest_range + np.linspace(-115, 115, 9) * radar.spacing
        slant = tec_at(crossing.points) * ranges / radar.closest_range
        return Content(slant, slant, [])

    monkeypatch.setattr(ionosphere.TecSource, "along", along)
    rays = target + np.linspace(0, 1, 2001)[:, None, None] * (clean.position.values - target)
    heights = np.linalg.norm(rays[:, radar.pulses // 2], axis=-1) - np.linalg.norm(target)
    pierce_points = rays[np.abs(heights - 350e3).argmin()]
    echoes = through_plasma(clean, tec_at(pierce_points) * lengths(radar, clean, 0))
    part, single = radar.around_target(4, 0), ["HH", "time", "position"]
    wanted = gpupol.focus(clean, **part).HH.values
    image = gpupol.focus(echoes[single], algorithm=algorithm, tec=1, phase=True, **part).HH.values
    constant = gpupol.focus(echoes[single], slant_tec=40, phase=True, **part).HH.values
    assert error_db(constant, wanted) > -3
    assert error_db(image, wanted) < -30


@pytest.mark.parametrize("down_chirp", [False, True])
def test_the_simulator_adds_what_the_plasma_does(down_chirp):
    options = {"aperture": 4e3, "slant_tec": 300, "shape": "121x301", "down_chirp": down_chirp}
    clean, delayed = (gpupol.simulate_echoes(phase=p, **options).compute() for p in (False, True))
    line, sample = clean.truth["centre"]
    part = {"lines": (line, line + 1), "samples": (sample, sample + 1)}
    closest = gpupol.focus(clean, **part).near_range
    ranges = np.hypot(closest, clean.position.values[:, 0])
    wanted = through_plasma(clean, 300 * ranges / (closest + (150 - sample) * C / 2 / 7.2e6))
    # The true filter also rings at the pulse's ends, so compare what lies between them.
    inner = np.s_[..., sample + 31 - 50 : sample + 31 + 50]
    assert error_db(stacked(delayed)[inner], stacked(wanted)[inner]) < -30
    known = {"slant_tec": 300, "field": clean.truth["field"], **part}
    found = gpupol.focus(delayed, phase=True, **known)
    assert error_db(stacked(found), stacked(gpupol.focus(clean, **known))) < -38
