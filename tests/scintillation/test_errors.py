"""Whether what `scintillation correct` says of its own errors holds."""

import numpy as np
import pytest

import gpupol
from benchmarks.screen_errors import outcome
from tests.reference import layer

SHAPE = (8192, 96)


def corrected(pattern, field, texture_db, **attrs):
    rng = np.random.default_rng(0)
    ground, noise = layer.ground(rng, SHAPE, texture_db), layer.noise(rng, SHAPE, 20)
    seen = layer.observe(ground, 0, pattern, field, noise=noise)
    attrs = {**layer.ATTRS, "field_along_look": field[0], **attrs}
    return gpupol.scintillation_correct(gpupol.scene(**layer.channels(seen), **attrs)).attrs


def test_the_stated_errors_hold_on_varied_screens():
    """A slice of the benchmark, which has the shares over 100 scenes."""
    found = [outcome(seed) for seed in range(3)]
    assert not any(each["silent_harm"] for each in found)
    done = [each for each in found if each["corrected"]]
    assert done and all(0.5 < each["residual"] < 2 and each["now"] > each["was"] for each in done)


@pytest.mark.parametrize(
    ("attrs", "source"), [({}, "default"), ({"shell_height": 330e3}, "provider")]
)
def test_a_screen_along_the_track_takes_the_height_that_is_known(attrs, source):
    pattern = layer.screen(np.random.default_rng(1), SHAPE, 1e33, stretch=30, tilt=8)
    found = corrected(pattern, (25000, 0), 3, **attrs)
    assert found["screen_height_from"] == source and found["screen_height_std_m"] > 40e3
    assert found["screen_height_m"] == attrs.get("shell_height", 350e3)
    assert any("cannot tell the screen's height" in warning for warning in found["warnings"])


@pytest.mark.parametrize(("texture_db", "said"), [(0.6, "leans against"), (2, "Reverse")])
def test_faint_texture_shows_that_a_stated_sign_is_wrong(texture_db, said):
    pattern = layer.screen(np.random.default_rng(1), SHAPE, 1e33)
    found = corrected(pattern, (45000, 0), texture_db, faraday_sign=-1)
    assert any(said in warning for warning in found["warnings"])
