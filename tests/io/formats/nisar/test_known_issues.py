"""The 59° of NISAR's provisional products, in `process`."""

import numpy as np
import pytest

import gpupol
from tests.builders import nisar_geocoded
from tests.io.formats.nisar.test_flight_products import rslc
from tests.reference import model


def test_the_sample_product(cli, data, tmp_path):
    path = data.parent / "cases/products/nisar-phase-59.h5"
    found = cli("process", path, tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(10, abs=0.15)


def provisional(angle, phase, plate=False):
    rng = np.random.default_rng(1)
    ground = model.ground(rng, (150, 139))
    # With HH equal to VV and no cross-polar return, a receive phase leaves no trace.
    ground = ground[..., :1, :1] * np.eye(2) if plate else ground
    channels = model.channels(model.measure(ground, angle))
    gains = {"H": 1, "V": np.exp(1j * np.deg2rad(phase))}
    return {
        name.upper(): np.complex64(
            values * gains[name[1].upper()] + 0.1 * rng.normal(size=(*values.shape, 2)) @ [1, 1j]
        )
        for name, values in channels.items()
    }


@pytest.mark.parametrize("kind", ["RSLC", "GCOV"])
@pytest.mark.parametrize("angle", [0, -41])
@pytest.mark.parametrize(("phase", "words"), [(-59, "data confirm"), (0, "do not show")])
def test_the_59_degrees_are_applied_only_where_they_still_are(tmp_path, kind, angle, phase, words):
    channels, path = provisional(angle, phase), tmp_path / "a.h5"
    if kind == "RSLC":
        rslc(path, channels, compositeReleaseId="P05023")
    else:
        nisar_geocoded.write(path, nisar_geocoded.covariance_terms(channels), release="P05023")
    result = gpupol.process(gpupol.open(path))
    assert result.angle_deg == pytest.approx(angle, abs=0.2)
    assert [words in warning for warning in result.warnings if "59°" in warning] == [True]
    gpupol.write(result, tmp_path / "out.h5", format="nisar")
    assert "known_issues" not in gpupol.open(tmp_path / "out.h5").attrs


@pytest.mark.parametrize("removed", [10, -25, 45])
@pytest.mark.parametrize("phase", [-59, 0])
def test_the_phase_is_mended_beneath_a_rotation_removed_earlier(tmp_path, phase, removed):
    path = rslc(tmp_path / "a.h5", provisional(10, phase), compositeReleaseId="P05023")
    scene = gpupol.open(path)
    result = gpupol.process(gpupol.correct(scene, angle=removed), fit="constant")
    assert result.removed_angle == pytest.approx(10, abs=0.2)
    assert ("distortion" in result.corrections) == bool(phase)
    expected = gpupol.process(scene, fit="constant")
    for name in ("HH", "HV", "VH", "VV"):
        np.testing.assert_allclose(result[name], expected[name], atol=0.02)


@pytest.mark.parametrize(
    ("phase", "plate", "words"), [(60, False, "fit 60°"), (-59, True, "cannot tell")]
)
def test_nothing_is_applied_unless_the_data_confirm_it(tmp_path, phase, plate, words):
    path = rslc(tmp_path / "a.h5", provisional(10, phase, plate), compositeReleaseId="P05023")
    result = gpupol.process(gpupol.open(path))
    assert "distortion" not in result.corrections
    assert any(words in warning for warning in result.warnings)


def test_a_file_mended_with_no_rotation_gives_its_whole_angle(tmp_path):
    path = rslc(tmp_path / "a.h5", provisional(10, -59), compositeReleaseId="P05023")
    phase = {"receive": {"imbalance": {"amplitude": 1, "phase_deg": -59}}}
    mended = gpupol.correct(gpupol.open(path), angle=0, distortion=phase)
    gpupol.write(mended, tmp_path / "mended.h5", format="nisar")
    result = gpupol.process(gpupol.open(tmp_path / "mended.h5"))
    assert result.removed_angle == pytest.approx(10, abs=0.2)
