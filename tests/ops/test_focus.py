"""Simulating and focusing on every backend, against float64."""

import dataclasses

import numpy as np
import pytest

import gpupol
from gpupol.focusing.plan import plan_focus
from tests.reference.direct import direct_integral
from tests.reference.radar import CHANNELS, GENERAL, Radar, error_db, stacked

RADAR = Radar(
    frame="ecef",
    doppler_centroid=300,
    prf=80,
    azimuth_bandwidth=60,
    pulse_length=5e-6,
    chirp_rate=-1.2e12,
    pulses=71,
    samples=59,
)
IONOSPHERE = {"slant_tec": 120, "field": (-31e3, 14e3, -23e3)}


@pytest.mark.parametrize(
    "options", [{"method": "pmf"}, {"method": "traditional", "weighting": 0.7}]
)
def test_focus_is_the_direct_integral(backend, options):
    echoes = RADAR.echoes([(0.4, 0.3, GENERAL)], **IONOSPHERE)
    echoes.HV[:, 31] = np.nan
    options = {**options, **IONOSPHERE}
    image = stacked(gpupol.focus(echoes, lines=(33, 38), samples=(27, 32), **options))
    pixels = [(line, sample) for line in range(33, 38) for sample in range(27, 31)]
    direct = stacked(direct_integral(plan_focus(echoes, **options), pixels))
    assert error_db(image[..., :4].reshape(4, -1), direct) < -55
    assert np.isnan(image[..., 4]).all()


def test_the_fast_algorithm_is_the_exact_one(backend):
    radar = dataclasses.replace(RADAR, prf=400, azimuth_bandwidth=330, pulses=131)
    echoes = radar.echoes([(0.4, 0.3, GENERAL)], **IONOSPHERE)
    time = echoes.time.values + 0.2 * np.sin(np.arange(radar.pulses)) / radar.prf
    echoes = echoes.assign(time=("pulse", time), position=(("pulse", "xyz"), radar.position(time)))
    options = {"phase": True, "weighting": 0.7, **IONOSPHERE, **radar.around_target(8, 14)}
    image = stacked(gpupol.focus(echoes, algorithm="fast", **options))
    with gpupol.configure(backend="numpy"):
        assert error_db(image, stacked(gpupol.focus(echoes, algorithm="exact", **options))) < -40


def test_simulated_echoes_are_the_same_on_every_backend(backend):
    options = {"aperture": 2e3, "pulse_length": 5e-6, "clutter": "3x2", "snr": 30, "shape": "37x53"}
    options["phase"] = True
    echoes = stacked(gpupol.simulate_echoes(**options).compute())
    with gpupol.configure(backend="numpy"):
        assert error_db(echoes, stacked(gpupol.simulate_echoes(**options).compute())) < -90


def test_echoes_on_the_backend_give_an_image_there(backend):
    echoes, part = RADAR.echoes(), RADAR.around_target(0, 0)
    placed = {n: (echoes[n].dims, backend.xp.asarray(echoes[n].values)) for n in CHANNELS}
    image = gpupol.focus(echoes.assign(placed), **part).HH.data
    assert isinstance(image, backend.xp.ndarray)
    assert abs(backend.download(image).item()) == pytest.approx(1, abs=0.03)
