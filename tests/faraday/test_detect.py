import functools

import numpy as np
import pytest
from scipy import ndimage, stats

import gpupol
from gpupol import runtime
from gpupol.errors import InputError, UsageError
from gpupol.polarimetry.covers import COVERS
from tests.builders import san_francisco
from tests.reference import model

L_BAND = {"center_frequency": 1.27e9}
DUAL_PAIRS = [["HH", "HV"], ["VV", "VH"]]
NO_CROSSTALK = -200


def scene_of(m):
    return gpupol.scene(**model.channels(m), **L_BAND)


@functools.lru_cache(8)
def simulated(angle, cover="mixed", shape=(259, 301), **options):
    return gpupol.simulate_scene(shape=shape, angle=angle, cover=cover, **options).compute()


def ground(seed=0, shape=(201, 199)):
    return model.ground(np.random.default_rng(seed), shape)


def observed(s, angle=0, system=None):
    return scene_of(model.measure(s, angle, system, 20, np.random.default_rng(99)))


def sloping(s, degrees):
    return model.rotation(-degrees) @ s @ model.rotation(degrees)


def contains(found, angle):
    return found["at_least_deg"] <= abs(angle) <= (found["at_most_deg"] or np.inf)


def awkward_pair(rng, shape, oversampling):
    """Two unrotated passes over heavy texture and a bright trihedral, all oversampled."""
    texture = np.exp(5 * ndimage.gaussian_filter(rng.standard_normal(shape), 2))
    corner = tuple(rng.integers(shape))
    passes = []
    for _ in range(2):
        m = texture[..., None, None] * model.ground(rng, shape)
        m[corner] += 300 * np.eye(2)
        m += 0.3 * model.noise(rng, m.shape)
        band = np.logical_and.outer(*(abs(np.fft.fftfreq(n)) < 0.5 / oversampling for n in shape))
        spectrum = np.fft.fft2(m, axes=(0, 1)) * band[..., None, None]
        passes.append(scene_of(np.fft.ifft2(spectrum, axes=(0, 1))))
    return passes


@pytest.mark.parametrize(
    ("shape", "oversampling", "trials"),
    [((61, 53), 1, 80), ((61, 53), 3, 100), ((127, 131), 2, 40)],
)
def test_false_alarms_keep_to_their_rate(shape, oversampling, trials):
    rng, rate = np.random.default_rng(1), 0.2
    strict = {"false_alarm": rate, "crosstalk": NO_CROSSTALK, "stability": 0}
    alarms = []
    for _ in range(trials):
        scene, reference = awkward_pair(rng, shape, oversampling)
        found = (
            gpupol.detect(scene, **strict),
            gpupol.detect(scene[["HH", "HV"]], **strict),
            gpupol.detect(scene[["HH"]], reference=reference, **strict),
        )
        alarms.append([one["detected"] for one in found])
    # Too few would mean errors so wide that they could never be wrong.
    fewest, most = stats.binom.ppf([0.005, 0.995], trials, [rate / 2.5, rate])
    assert all(fewest <= count <= most for count in np.sum(alarms, axis=0)), np.sum(alarms, axis=0)


def test_the_error_of_the_angle_is_the_theoretical_one():
    found = gpupol.detect(simulated(10, "pasture", snr=10, shape=(320, 320)))["indicators"]
    o = COVERS["pasture"].covariance.real
    odd, noise = o[0, 0] + o[3, 3] + 2 * o[0, 3], np.trace(o) / 10
    coherence = odd / (odd + noise)
    expected = np.rad2deg(np.sqrt((1 - coherence**2) / (32 * coherence**2 * 320**2)))
    assert found["angle_deg"]["std"] == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize(
    ("angle", "verdict", "limits"),
    [
        (0, "no rotation", ("met", "met")),
        (3, "rotation", ("undecided", "met")),
        (-4.5, "rotation", ("exceeded", "undecided")),
        (10, "rotation", ("exceeded", "exceeded")),
        (45, "rotation", ("exceeded", "exceeded")),
    ],
)
def test_quad_pol(angle, verdict, limits):
    found = gpupol.detect(simulated(angle))
    assert (found["mode"], found["verdict"]) == ("quad-pol", verdict)
    assert (found["limit_3_deg"], found["limit_5_deg"]) == limits
    assert found["slope_could_explain"] is (False if angle else None)
    assert contains(found, angle)


@pytest.mark.parametrize("pair", DUAL_PAIRS)
@pytest.mark.parametrize("cover", COVERS)
def test_dual_pol_on_every_cover(cover, pair):
    level = gpupol.detect(simulated(0, cover)[pair])
    assert not level["detected"] and level["at_most_deg"] < 10
    for angle in (3, -10):
        found = gpupol.detect(simulated(angle, cover)[pair])
        assert found["verdict"] == "possible rotation" and contains(found, angle)


def test_dual_pol_is_not_fooled_where_the_correlation_falls_again():
    found = gpupol.detect(simulated(45, "upland-forest")[["HH", "HV"]])
    assert found["verdict"] != "no rotation" and found["at_most_deg"] is None
    assert "stronger" in found["warnings"][0]


def test_slope_is_told_from_rotation_in_quad_pol_only():
    s = sloping(model.matrix_of(simulated(0, "conifers", snr=np.inf)), 15)
    scene = observed(s)
    quad, dual = gpupol.detect(scene), gpupol.detect(scene[["HH", "HV"]])
    assert (quad["verdict"], quad["slope_could_explain"]) == ("no rotation", True)
    assert (dual["verdict"], dual["slope_could_explain"]) == ("possible rotation", True)
    assert "cannot fully tell them apart" in dual["summary"]
    both = gpupol.detect(observed(s, 3))
    assert (both["verdict"], both["slope_could_explain"]) == ("rotation", False)
    before, after = (found["indicators"]["slope_correlation"] for found in (quad, both))
    assert after["value"] == pytest.approx(before["value"], abs=0.005)
    assert before["value"] > 10 * before["std"]


def test_a_rotation_that_averages_to_zero_is_found():
    found = gpupol.detect(simulated((0, 12)))
    assert abs(found["indicators"]["angle_deg"]["value"]) < 3
    assert found["limit_5_deg"] == "exceeded"


def test_crosstalk_is_allowed_for_or_removed():
    leak = 10 ** (-25 / 20)
    system = np.array([[[1, leak], [-leak, 1]]] * 2)
    scene = observed(ground(), 0, system)
    assert gpupol.detect(scene)["detected"]
    assert not gpupol.detect(scene, crosstalk=-25)["detected"]
    scene = observed(ground(), 0, model.LOPSIDED_SYSTEM)
    found = gpupol.detect(scene, distortion=model.LOPSIDED_SYSTEM, crosstalk=-60)
    assert found["verdict"] == "no rotation" and found["at_most_deg"] < 1


@pytest.mark.parametrize("channels", [["HH", "HV", "VH", "VV"], ["HH", "HV"]])
def test_angles_near_90_are_not_called_small(channels):
    found = gpupol.detect(simulated(90, frequency=435e6)[channels])
    assert (found["verdict"], found["limit_5_deg"]) == ("undetermined", "undecided")
    assert "multiple of 90°" in found["summary"] and "--predicted-angle" in found["warnings"][0]
    level = simulated(0, "pasture", frequency=435e6)[channels]
    assert gpupol.detect(level, predicted_angle=5)["verdict"] == "no rotation"
    assert gpupol.detect(level, predicted_angle=80)["verdict"] != "no rotation"


def test_a_prediction_gives_the_whole_angle():
    found = gpupol.detect(simulated(91, frequency=435e6), predicted_angle=100)
    assert found["limit_5_deg"] == "exceeded" and contains(found, 91)


@pytest.mark.parametrize("channels", [["HH", "HV", "VH", "VV"], ["HH", "HV"]])
def test_noise_alone_is_undetermined(channels):
    noise = model.noise(np.random.default_rng(3), (301, 299, 2, 2)) * [[1, 1.1], [1.1, 1]]
    assert gpupol.detect(scene_of(noise)[channels])["verdict"] == "undetermined"


@pytest.mark.parametrize("channel", ["HH", "VV", "HV"])
def test_single_pol(channel):
    reference = simulated(0, "pasture", seed=1)
    level = gpupol.detect(simulated(0, "pasture")[[channel]], reference=reference)
    assert not level["detected"] and contains(level, 0)
    found = gpupol.detect(simulated(20, "pasture")[[channel]], reference=reference)
    assert (found["verdict"], found["limit_5_deg"]) == ("possible rotation", "exceeded if rotation")
    assert found["slope_could_explain"] is False and contains(found, 20)


@pytest.mark.parametrize("gain", [2, 0.1])
def test_single_pol_does_not_take_calibration_for_rotation(gain):
    found = gpupol.detect(observed(gain * ground())[["HH"]], reference=observed(ground(1)))
    assert found["verdict"] == "undetermined" and "calibrated alike" in found["warnings"][0]


def test_fill_in_one_image_is_not_a_drop():
    s = ground()
    s[::2] = 0
    found = gpupol.detect(scene_of(s)[["HH"]], reference=scene_of(ground(1)))
    assert found["indicators"]["hh_change_db"]["value"] == pytest.approx(0, abs=0.15)


def test_no_data_and_chunking_change_nothing():
    m = model.measure(ground(), 7, None, 15, np.random.default_rng(2))
    m[:70, :90], m[150:, 3::7, 0, 1], m[100:120] = np.nan, np.inf, 0
    found = gpupol.detect(scene_of(m))
    assert found["indicators"]["angle_deg"]["value"] == pytest.approx(7, abs=0.1)
    with runtime.override(block_pixels=3000):
        again = gpupol.detect(scene_of(m).chunk(azimuth=37, range=101))
    for name in ("at_least_deg", "at_most_deg"):
        assert again[name] == pytest.approx(found[name], rel=1e-5)


@pytest.mark.parametrize("angle", [0, 3, 10])
def test_real_texture(data, angle):
    s, _ = san_francisco.ground(data, np.random.default_rng(angle), step=4)
    found = gpupol.detect(observed(s, angle))
    assert found["verdict"] == ("rotation" if angle else "no rotation") and contains(found, angle)


def test_real_palsar_chip(palsar_chip):
    found = gpupol.detect(gpupol.open(palsar_chip))
    assert found["indicators"]["angle_deg"]["value"] == pytest.approx(1.269, abs=0.002)  # our own
    assert found["limit_5_deg"] == "met"


def test_real_single_pol(cli, data):
    path = data / "isce3" / "SanAnd_129.h5"
    alone = cli("detect", path)
    assert alone.code == 3 and "--reference" in alone.err
    found = cli("detect", path, "--reference", path, "--json").json
    assert (found["mode"], found["detected"], found["limit_3_deg"]) == (
        "single-pol",
        False,
        "undecided",
    )


def test_a_correction_rules_out_a_multiple_of_90_only_if_something_fixed_it():
    scene = simulated(200, frequency=435e6)
    for unsure in gpupol.correct(scene, angle=110), gpupol.process(scene, subbands=False):
        assert gpupol.detect(unsure)["verdict"] == "undetermined"
    corrected = gpupol.process(scene, predicted_angle=200, subbands=False, dispersive=False)
    found = gpupol.detect(corrected)
    assert found["verdict"] == "no rotation" and "residual" in found["warnings"][0]
    assert "leave it out" in gpupol.detect(corrected, predicted_angle=200)["warnings"][-1]


def test_a_references_warnings_are_kept():
    scene = observed(ground())[["HH"]]
    assert (
        "theirs"
        in gpupol.detect(scene, reference=scene.assign_attrs(warnings=["theirs"]))["warnings"]
    )


def test_a_size_that_rests_on_the_prediction_says_so():
    found = gpupol.detect(observed(ground()), predicted_angle=80)
    assert contains(found, 90) and "predicted" in found["summary"]
    assert "HV differs" not in found["summary"]


def test_only_a_dark_part_is_left_out_of_the_upper_bound():
    s, first_lines = ground(shape=(400, 400)), np.arange(400)[:, None] < np.full(400, 50)
    mixed = gpupol.detect(
        scene_of(model.measure(s, 45 * first_lines, None, 20, np.random.default_rng(1)))
    )
    assert mixed["verdict"] != "no rotation" and mixed["limit_5_deg"] != "met"
    s[:100] = 0
    shadowed = gpupol.detect(observed(s))
    assert shadowed["verdict"] == "no rotation" and "of the rest" in shadowed["warnings"][0]


def test_refusals():
    scene = observed(ground())
    for arguments, options, error, message in [
        (scene_of(ground()), {}, InputError, "symmetrised"),
        (scene.assign(VH=1.02 * scene["HV"]), {}, InputError, "symmetrised"),
        (scene[["HH", "HV", "VV"]], {}, InputError, "averaged"),
        (scene * np.nan, {}, InputError, "all no-data"),
        (scene.isel(azimuth=slice(9), range=slice(9)), {}, InputError, "larger part"),
        (scene.assign(HV=scene["HV"] * 0), {}, InputError, "is zero"),
        (scene[["HH"]], {"reference": scene[["VV"]]}, InputError, "HH is missing"),
        (scene[["HH"]], {"reference": scene.isel(range=slice(50))}, InputError, "one grid"),
        (scene[["HH"]], {"reference": scene, "frequency": 435e6}, InputError, "same band"),
        (scene, {"reference": scene}, UsageError, "single-pol"),
        (scene[["HH", "HV"]], {"distortion": model.TYPICAL_SYSTEM}, UsageError, "four channels"),
        (scene, {"crosstalk": 35}, UsageError, "`crosstalk`"),
        (scene, {"false_alarm": 5}, UsageError, "`false_alarm`"),
    ]:
        with pytest.raises(error, match=message):
            gpupol.detect(arguments, **options)


def test_command(cli, tmp_path):
    gpupol.write(simulated(10), tmp_path / "scene.zarr")
    text = cli("detect", tmp_path / "scene.zarr").out
    assert text.startswith("Rotation.") and "(most other uses): exceeded" in text
