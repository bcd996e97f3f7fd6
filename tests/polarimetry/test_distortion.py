import numpy as np
import pytest

import gpupol
from gpupol.polarimetry.distortion import as_distortion
from tests.reference import model

LOPSIDED = """# Calibration of 3 März
[receive]
crosstalk_12 = { amplitude = 0.05, phase_deg = 30 }
crosstalk_21 = { db = -33.9794, phase_deg = -70 }
imbalance = { amplitude = 0.8, phase_deg = -12 }

[transmit]
crosstalk_12 = { amplitude = 0.03, phase_deg = 140 }
crosstalk_21 = { amplitude = 0.06, phase_deg = 15 }
imbalance = { real = 0.996939, imag = 0.464880 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_file_gives_r_and_t(tmp_path, encoding, line_end):
    (tmp_path / "d.toml").write_bytes(LOPSIDED.replace("\n", line_end).encode(encoding))
    np.testing.assert_allclose(as_distortion(tmp_path / "d.toml"), model.LOPSIDED_SYSTEM, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no \\[receive\\]"),
        ("[recieve]\nimbalance = { db = 1 }", "unknown key 'recieve'"),
        ("[receive]\nimbalance = 0.9", "must be a table"),
        ("[receive]\nimbalance = { amplitude = 1, phase = 3 }", "unknown key 'phase'"),
        ("[receive]\nimbalance = { amplitude = 1, db = 0 }", "amplitude or db"),
        ("[receive]\nimbalance = { amplitude = 0,9 }", "not valid TOML"),
        ("[receive]\nimbalance = { amplitude = '0.9' }", "must be a number"),
        ("[receive]\nimbalance = { amplitude = nan }", "finite"),
        ("[receive]\nimbalance = { amplitude = 0 }", "cannot be inverted"),
        ("[receive]\ncrosstalk_12 = { amplitude = -25 }", "negative amplitude"),
        ("[receive]\ncrosstalk_12 = { db = 25 }", "below 0 dB"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, words):
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(gpupol.InputError, match=words):
        as_distortion(tmp_path / "d.toml")


def test_supplying_the_distortion_removes_its_bias_and_doing_so_twice_warns():
    rng = np.random.default_rng(0)
    m = model.measure(model.ground(rng, (200, 200)), 20, model.LOPSIDED_SYSTEM, 30, rng)
    scene = gpupol.scene(**model.channels(m), center_frequency=1.27e9)
    assert abs(gpupol.process(scene).attrs["angle_deg"] - 20) > 0.2
    once = gpupol.process(scene, distortion=model.LOPSIDED_SYSTEM)
    assert once.attrs["angle_deg"] == pytest.approx(20, abs=0.02)
    twice = gpupol.process(once, distortion=model.LOPSIDED_SYSTEM)
    assert any("already removed" in warning for warning in twice.attrs["warnings"])
