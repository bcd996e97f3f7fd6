"""`calibrate`, from pixels to a file that the other commands take."""

import numpy as np
import pytest

import gpupol
from tests.reference import model

pytestmark = pytest.mark.filterwarnings("ignore::gpupol.GpupolWarning")

SHAPE = (301, 263)
RADAR = {"center_frequency": 1.27e9, "near_range": 8e5, "range_spacing": 10.0}
SIDES = "receive", "transmit"


def _scene(angle, swing=0.0, tilt_db=0.0, targets=(), seed=0):
    """Through the lopsided radar, whose receive imbalance rises by `tilt_db` to far range."""
    rng, (x, y) = np.random.default_rng(seed), model.unit_grid(SHAPE)
    ground = model.ground(rng, SHAPE)
    for pixel, scattering in targets:
        ground[pixel] = 300 * np.sqrt(np.mean(abs(ground[0]) ** 2)) * np.array(scattering)
    receive, transmit = model.LOPSIDED_SYSTEM
    tilted = np.stack([x**0, 10 ** (tilt_db * x / 20)], -1)[..., None] * receive
    m = model.measure(ground, angle + swing * y, (tilted, transmit))
    m += 0.03 * np.sqrt(np.mean(abs(ground[0]) ** 2)) * model.noise(rng, m.shape)
    return gpupol.scene(**model.channels(m), **RADAR)


def _imbalances(found):
    entries = (found[side]["imbalance"] for side in SIDES)
    return [model.polar(10 ** (entry["db"] / 20), entry["phase_deg"]) for entry in entries]


TRUE_IMBALANCES = pytest.approx([matrix[1, 1] for matrix in model.LOPSIDED_SYSTEM], abs=0.02)


def _non_reciprocity_db(scene):
    return (
        10 * np.log10(np.mean(abs(scene.HV - scene.VH) ** 2) / np.mean(abs(scene.HH) ** 2)).item()
    )


def test_the_file_repairs_the_scene_and_a_crop_of_it(cli, tmp_path):
    scene, file = _scene(15, 4, tilt_db=0.5), tmp_path / "radar.toml"
    gpupol.write(scene, tmp_path / "in.zarr")
    found = cli("calibrate", tmp_path / "in.zarr", "--output", file, "--json").json
    assert _imbalances(found) == TRUE_IMBALANCES
    table = found["distortion"]
    assert table["range"]["slant_range_m"][::8] == [8e5, 8e5 + 2620]
    assert np.ptp(table["receive"]["imbalance"]["db"]) == pytest.approx(1, abs=0.15)
    for part in scene, scene.isel(range=slice(170, None)):
        assert _non_reciprocity_db(gpupol.process(part)) > -20
        assert _non_reciprocity_db(gpupol.process(part, distortion=file)) < -28
    assert cli("calibrate", tmp_path / "in.zarr", "--output", file).code == 2
    assert "undetermined constant" in " ".join(cli("calibrate", tmp_path / "in.zarr").out.split())

    again = gpupol.calibrate(scene, distortion=file)["distortion"]["receive"]["imbalance"]["db"]
    assert again == pytest.approx(table["receive"]["imbalance"]["db"], abs=0.1)


def test_several_scenes_find_what_one_cannot(cli, tmp_path):
    scenes = [_scene(1), _scene(12, seed=1)]
    assert "copolar_imbalance" in gpupol.calibrate(scenes[0])["undetermined"]
    for number, scene in enumerate(scenes):
        gpupol.write(scene, tmp_path / f"{number}.zarr")
    found = cli("calibrate", tmp_path / "0.zarr", tmp_path / "1.zarr", "--json").json
    assert _imbalances(found) == TRUE_IMBALANCES
    assert np.diff(found["angles_deg"]) == pytest.approx(11, abs=0.05)
    assert "range" not in found["distortion"]
    later = gpupol.process(scenes[1], distortion=found["distortion"]).attrs
    constants = found["angle_systematic_deg"], later["angle_systematic_deg"]
    assert constants == pytest.approx([0.64, 0.64], abs=0.05)


def test_a_matrix_serves_as_its_channels_do():
    matrix = gpupol.covariance(_scene(15, 4), matrix="T4", looks=(3, 2))
    assert _imbalances(gpupol.calibrate(matrix)) == TRUE_IMBALANCES


def test_a_trihedral_gives_the_copolar_imbalance_and_false_ones_are_left_out():
    scene = _scene(1, targets=[((200, 90), np.eye(2)), ((80, 150), [[1, 0.5], [0.5, 0.3]])])
    crop = scene.isel(azimuth=slice(20, None))
    found = gpupol.calibrate(crop, trihedral=[(203, 88), "80,150", (250, 220)])
    assert found["trihedrals"] == 1
    assert _imbalances(found) == TRUE_IMBALANCES
    dark, misshapen = found["warnings"]
    assert "250,220" in dark
    assert "80,150" in misshapen


def test_a_trihedral_under_an_angle_of_its_own_still_counts():
    scene = _scene(1, targets=[((200, 90), model.measure(np.eye(2), 3))])
    assert _imbalances(gpupol.calibrate(scene, trihedral=(200, 90))) == TRUE_IMBALANCES


def test_the_delays_and_the_noise_are_measured_past_interference():
    radar = {
        "receive": {"delay_ns": 15, "imbalance": {"db": 1, "phase_deg": 10}},
        "transmit": {"delay_ns": -6},
        "noise_db": {"HH": 0, "HV": 2, "VH": 1, "VV": -1},
    }
    scene = gpupol.simulate_scene(
        shape=(384, 512), angle=(20, 0, 4), frequency=435e6, distortion=radar, interference=-10
    ).load()
    found = gpupol.calibrate(scene)
    assert [found[side]["delay_ns"] for side in SIDES] == pytest.approx([15, -6], abs=1)
    assert _imbalances(found) == pytest.approx([model.polar(1.122, 10), 1], abs=0.02)
    noise = np.array(list(found["noise_db"].values()))
    deviations = np.array(list(found["noise_std_db"].values()))
    assert (abs(noise - noise.mean() - [-0.5, 1.5, 0.5, -1.5]) < 3 * deviations).all()
    assert deviations.max() < 0.6
    # A folded spectrum shows a delay of the wrong size and sign.
    assert "delay_ns" not in gpupol.calibrate(scene.isel(range=slice(0, None, 2)))["receive"]


@pytest.mark.parametrize(("delay", "given"), [(15, 0), (150, 0), (150, 100)])
def test_a_long_delay_and_its_phase_are_found_under_squint(delay, given):
    radar = {"receive": {"delay_ns": delay, "imbalance": {"db": 0, "phase_deg": 20}}}
    scene = gpupol.simulate_scene(
        shape=(160, 256), angle=(15, 0, 3), doppler_centroid=3000, distortion=radar
    ).load()
    if given:
        prior = {"receive": {"delay_ns": given}}
        found = gpupol.process(scene, calibrate=True, distortion=prior).attrs["calibration"]
    else:
        found = gpupol.calibrate(scene)
    assert [found[side].get("delay_ns", 0) for side in SIDES] == pytest.approx([delay, 0], abs=0.7)
    assert _imbalances(found) == pytest.approx([model.polar(1, 20), 1], abs=0.025)


def test_noise_that_holds_a_wave_in_the_angle_stays_out_of_the_file():
    wave = 3 * np.sin(12 * model.unit_grid(SHAPE)[1])
    found = gpupol.calibrate(_scene(20 + wave))
    fitted, kept = (list(one["noise_db"].values()) for one in (found, found["distortion"]))
    assert np.ptp(fitted) > 0.5 and np.ptp(kept) == 0


def test_noise_that_surely_differs_goes_into_the_file():
    radar = {"noise_db": {"HH": 0, "HV": 3, "VH": 3, "VV": 0}}
    scene = gpupol.simulate_scene(shape=384, angle=(20, 0, 4), snr=3, distortion=radar).load()
    noise = np.array(list(gpupol.calibrate(scene)["distortion"]["noise_db"].values()))
    assert noise - noise.mean() == pytest.approx([-1.5, 1.5, 1.5, -1.5], abs=0.7)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda s: s.assign(VH=s.HV), {}, "symmetrised"),
        (lambda s: s[["HH", "HV"]], {}, "missing"),
        (lambda s: gpupol.covariance(s, matrix="T3"), {}, "T3"),
        (lambda s: s.isel(azimuth=slice(5), range=slice(9)), {}, "larger scene"),
        (lambda s: [], {}, "no scene"),
        (lambda s: "scene.zarr", {}, "gpupol.open"),
        (lambda s: s, {"trihedral": (10, 900)}, "outside"),
        (lambda s: s, {"trihedral": 5}, "LINE,SAMPLE"),
        (lambda s: [s, s], {"trihedral": (10, 20)}, "SCENE,LINE,SAMPLE"),
        (lambda s: [s, s], {"known_angle": 3}, "each of the 2"),
    ],
)
def test_refusals(change, options, words):
    scene = gpupol.simulate_scene(shape=60).load()
    with pytest.raises(gpupol.GpupolError, match=words):
        gpupol.calibrate(change(scene), **options)


def test_the_rio_branco_reflector_gives_isce3s_imbalances(palsar_chip):
    survey = palsar_chip.with_name("Corner_Reflector_Rio_Branco_ALPSRP025826990.csv")
    scene = gpupol.open(palsar_chip)
    found = gpupol.calibrate(scene, reflectors=survey)
    assert found["parts"] == gpupol.calibrate(scene, trihedral=(50, 25))["parts"]
    # The values and tolerances of ISCE3's own test of this chip.
    receive, transmit = _imbalances(found)
    assert np.abs([receive, transmit]) == pytest.approx([0.725, 1.015], abs=0.13)
    assert np.angle([receive, transmit], deg=True) == pytest.approx([-3.2, 20.3], abs=5)
    assert any("gain of their own" in warning for warning in found["warnings"])

    alone = gpupol.calibrate(scene)
    assert "copolar_imbalance" in alone["undetermined"]
    assert alone["parts"]["imbalance_ratio_phase"]["value"] == pytest.approx(-23.5, abs=2)
