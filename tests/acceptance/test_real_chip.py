"""The main job on a real ALOS PALSAR chip.

1.269° and 1.790° are our own float64 recomputations, so they are regression values and not the
truth. The imbalance is that in ISCE3's tests, whose own angle for this chip is 1.65° ± 0.5°.
"""

import pytest

IMBALANCE = """
[transmit]
imbalance = { amplitude = 1.015, phase_deg = 20.287 }
[receive]
imbalance = { amplitude = 0.725, phase_deg = -3.174 }
"""


@pytest.mark.parametrize(("calibrated", "recomputed"), [(False, 1.269), (True, 1.790)])
def test_the_angle_is_found_and_removed(cli, palsar_chip, tmp_path, calibrated, recomputed):
    (tmp_path / "palsar.toml").write_text(IMBALANCE)
    options = ["--json", *["--distortion", tmp_path / "palsar.toml"] * calibrated]
    result = cli("process", palsar_chip, tmp_path / "out", "--fit", "constant", *options).json
    assert result["angle_deg"] == pytest.approx(recomputed, abs=0.001)
    assert cli("estimate", palsar_chip, tmp_path / "cells", *options).json[
        "angle_deg"
    ] == pytest.approx(recomputed, abs=0.001)

    # Not exactly 0: angle_deg is mostly the corner reflector's, which the map does not let rule.
    again = cli("estimate", tmp_path / "out", tmp_path / "again", "--json").json
    assert abs(again["angle_deg"]) < min(0.1, result["map_std_deg"])


def test_a_file_that_lists_four_channels_and_holds_one(cli, data, tmp_path):
    run = cli("process", data / "isce3" / "SanAnd_129.h5", tmp_path / "out")
    assert run.code == 3
    assert "HV, VH, VV are missing" in run.err
    assert not any(tmp_path.iterdir())


def test_a_truncated_file(cli, palsar_chip, tmp_path):
    (tmp_path / "cut.h5").write_bytes(palsar_chip.read_bytes()[:100_000])
    run = cli("process", tmp_path / "cut.h5", tmp_path / "out")
    assert run.code == 3 and "truncated" in run.err
    assert [entry.name for entry in tmp_path.iterdir()] == ["cut.h5"]
