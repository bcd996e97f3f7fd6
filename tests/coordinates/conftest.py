import numpy as np
import pytest

import gpupol
from tests.reference import model, orbits

SHAPE = (121, 83)


def true_angle(lines, samples):
    return 5 + 0.1 * np.asarray(lines)[:, None] - 0.05 * np.asarray(samples)


@pytest.fixture
def scene():
    """Free of noise, on an orbit, under `true_angle`."""
    ground = model.ground(np.random.default_rng(0), SHAPE)
    measured = model.measure(ground, true_angle(*map(np.arange, SHAPE)))
    return gpupol.scene(**model.channels(measured), **orbits.attrs(faraday_sign=1))
