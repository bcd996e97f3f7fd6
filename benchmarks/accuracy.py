"""Accuracy at sizes too large for the tests: Ji's case in full, and a sum of a billion pixels."""

import sys

import numpy as np

import gpupol
from benchmarks.measure import Targets
from tests.reference import model

JI_SHAPE = (8000, 4000)
JI_SURFACE = (45.8, 0.8, 1.0, 0.1, 0.1, 0.1)
"""44.3° to 47.9°."""


def jis_case(targets: Targets) -> None:
    for name, system in (("noise only", None), ("R and T supplied", model.TYPICAL_SYSTEM)):
        scene = gpupol.simulate_scene(
            shape=JI_SHAPE, angle=JI_SURFACE, snr=20, frequency=600e6, distortion=system
        )
        result = gpupol.process(scene, looks=30, predicted_angle=45.8, distortion=system)
        x, y = model.unit_grid(JI_SHAPE, result["faraday_azimuth"], result["faraday_range"])
        truth = np.tensordot(JI_SURFACE, [x**0, x, y, x * x, y * y, x * y], 1)
        error = np.abs(result["angle"].to_numpy() - truth).max()
        targets.at_most(f"Ji's case, {name}: largest map error, degrees", error, 0.005)


def a_billion_pixels(targets: Targets) -> None:
    """One line repeated a million times has exactly that line's angle."""
    rng = np.random.default_rng(0)
    line = model.measure(model.ground(rng, (1, 1024)), 17.0, None, 10, rng)
    for amplitude in (1e-6, 1e9):
        channels = model.channels(line * amplitude)
        shape = (1 << 20, 1024)
        scene = gpupol.scene(**{n: np.broadcast_to(c, shape) for n, c in channels.items()})
        angle = gpupol.estimate(scene, looks=(4096, 1024)).attrs["angle_deg"]
        error = abs(angle - model.bickel_bates(model.matrix(*channels.values())))
        targets.at_most(f"2^30 pixels of amplitude {amplitude:g}: error, degrees", error, 1e-5)


if __name__ == "__main__":
    results = Targets()
    jis_case(results)
    a_billion_pixels(results)
    sys.exit(results.exit_code())
