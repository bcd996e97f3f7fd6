import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol.errors import InputError, UsageError
from gpupol.polarimetry import operators
from gpupol.polarimetry.covers import COVERS, Cover
from gpupol.studies.covers import read_covers
from tests.reference import model

# Freeman and Saatchi's Tables III and IV, recomputed in float64: the least and most over the six
# covers of the change in HH, VV and HV, of ρ(HH,HV), and of the change in HH-VV phase.
CHANGES = {
    3: [(-0.04, -0.02), (-0.04, -0.02), (0.09, 0.52), (0.11, 0.30), (-0.2, 2.2)],
    5: [(-0.12, -0.06), (-0.10, -0.06), (0.24, 1.30), (0.18, 0.46), (-0.5, 6.4)],
    10: [(-0.48, -0.25), (-0.42, -0.24), (0.88, 3.71), (0.32, 0.68), (-2.1, 31.6)],
    20: [(-1.99, -0.94), (-1.73, -0.92), (2.54, 7.61), (0.43, 0.78), (-11.0, 103.2)],
    40: [(-7.14, -2.76), (-7.27, -2.49), (4.57, 10.86), (0.17, 0.40), (-143.2, 171.1)],
    90: [(-2.68, 1.74), (-1.74, 2.68), (0, 0), (0, 0)],
}
SPREADS = {
    0: (10.1, 7.3, 12.2),
    3: (10.1, 7.3, 11.9),
    5: (10.2, 7.3, 11.5),
    10: (10.3, 7.5, 10.3),
    20: (10.9, 8.0, 8.7),
    40: (13.1, 11.6, 7.7),
    90: (7.3, 10.1, 12.2),
}
HEADER = "name,hh_db,hv_db,vv_db,phase_deg,correlation\n"


@pytest.fixture(scope="module")
def study():
    return gpupol.study_signatures().sel(noise_floor=-30)


def extremes(values):
    return float(values.min()), float(values.max())


def vector(m):
    return np.array(list(model.channels(m, complex).values()))


@pytest.mark.parametrize("angle", CHANGES)
def test_changes_match_the_table(study, angle):
    at = study.sel(effect="faraday", angle=angle)
    names = "hh_change", "vv_change", "hv_change", "hh_hv_correlation", "hh_vv_phase_change_deg"
    for name, expected in zip(names, CHANGES[angle], strict=False):
        tolerance = 0.051 if "phase" in name else 0.0051
        assert extremes(at[name]) == pytest.approx(expected, abs=tolerance), name


@pytest.mark.parametrize("angle", SPREADS)
def test_dynamic_range_matches_the_table(study, angle):
    at = study.sel(effect="faraday", angle=angle)
    found = [float(at[f"{name}_dynamic_range"]) for name in ("hh", "vv", "hv")]
    assert found == pytest.approx(SPREADS[angle], abs=0.051)


def test_copolar_phase_changes_sign_at_90(study):
    found = study["hh_vv_phase_deg"].sel(effect="faraday", angle=90)
    assert found.values == pytest.approx([-cover.phase_deg for cover in COVERS.values()])


@pytest.mark.parametrize(
    ("slope", "rise", "correlation"),
    [(10, (0.09, 0.85), (0.04, 0.25)), (20, (0.32, 2.47), (0.07, 0.34))],
)
def test_slopes_match_table_five(study, slope, rise, correlation):
    at = study.sel(effect="slope", angle=slope)
    assert extremes(at["hv_change"]) == pytest.approx(rise, abs=0.0051)
    assert extremes(at["hh_hv_correlation"]) == pytest.approx(correlation, abs=0.0051)


def test_only_rotation_flips_the_cross_polar_phase(study):
    phase = study["hv_vh_phase_deg"].sel(angle=45)
    assert (phase.sel(effect="faraday", cover="bare-soil") == 180).all()
    assert (phase.sel(effect="slope") == 0).all()


def test_repeat_pass_coherence_follows_the_closed_form(study):
    o, radians = COVERS["pasture"].covariance, np.deg2rad(study["angle"].values)
    at = study.sel(effect="faraday", cover="pasture")
    shared = abs(o[0, 0] * np.cos(radians) ** 2 - o[0, 3] * np.sin(radians) ** 2)
    expected = shared / np.sqrt((o[0, 0].real + 1e-3) * 10 ** (at["hh"].values / 10))
    assert at["hh_coherence"].values == pytest.approx(expected)


def test_noise_floor_shrinks_the_dynamic_range():
    spread = gpupol.study_signatures(true_angle=0, noise_floor=[-100, -20])["hv_dynamic_range"]
    noisy = 10 * np.log10((10**-1.31 + 0.01) / (10**-2.69 + 0.01))
    assert spread.sel(effect="faraday").values.ravel() == pytest.approx([13.8, noisy], abs=1e-5)


@given(st.floats(-360, 360))
def test_operators_are_the_matrix_products(angle):
    s = model.noise(np.random.default_rng(0), (2, 2))
    turn = model.rotation(angle)
    assert operators.faraday(angle) @ vector(s) == pytest.approx(vector(turn @ s @ turn))
    assert operators.azimuth_slope(angle) @ vector(s) == pytest.approx(vector(turn.T @ s @ turn))


def test_model_covers():
    covers = ["rough-surface(2)", "double-bounce(1,180)", "canopy(0.6)", "2*canopy + 1e+0*pasture"]
    result = gpupol.study_signatures(cover=covers, true_angle=[0, 30], noise_floor=-120)
    surface, bounce, canopy, mixed = (result.sel(cover=name).isel(noise_floor=0) for name in covers)
    assert surface["vv"].sel(angle=0).values == pytest.approx(10 * np.log10(4))
    cross = 10 * np.log10((3 * np.sin(np.deg2rad(60)) / 2) ** 2)
    assert surface["hv"].sel(effect="faraday", angle=30) == pytest.approx(cross)
    # A dihedral is blind to rotation, and a canopy to slope.
    assert bounce["hh_change"].sel(effect="faraday").values == pytest.approx(0, abs=1e-9)
    assert canopy["hv"].sel(effect="slope").values == pytest.approx(10 * np.log10(0.2))
    assert mixed["hv"].sel(angle=0).values == pytest.approx(10 * np.log10(2 / 3 + 10**-2.5))


def test_a_scene_gives_its_ground_without_its_rotation_and_noise():
    scene = gpupol.simulate_scene(shape=(301, 403), angle=[20, 15], cover="pasture", snr=8)
    result = gpupol.study_signatures(scene, cover="pasture", true_angle=[0, 20])
    own, truth = result.sel(cover="scene"), result.sel(cover="pasture")
    for name, tolerance in {"hh": 0.1, "hv": 0.15, "vv": 0.1, "hh_vv_correlation": 0.02}.items():
        assert own[name].values == pytest.approx(truth[name].values, abs=tolerance), name
    assert result.attrs["scene_angle_deg"] == pytest.approx(20, abs=0.3)
    assert result.attrs["scene_snr_db"] == pytest.approx(8, abs=0.2)


def test_a_prediction_keeps_a_scenes_hh_and_vv_apart():
    scene = gpupol.simulate_scene(shape=(99, 99), angle=100, cover="conifers", frequency=435e6)
    assert "multiple of 90°" in gpupol.study_signatures(scene, true_angle=0).attrs["warnings"][0]
    result = gpupol.study_signatures(scene, true_angle=0, predicted_angle=90)
    assert result["hh"].values == pytest.approx(-6.2, abs=0.2)
    assert result.attrs["warnings"] == []


@pytest.mark.parametrize(
    "content",
    [
        (HEADER + "forêt,-8.5,-15,-9,12,0.25\n").encode(),
        (HEADER + "\n# a remark\nforêt , -8.5,−15,-9,+12,.25,\r\n,,,,,\n").encode("utf-16"),
        "My covers\nHH (dB);HV (dB);VV (dB);Phase (deg);Correlation;Name;Site\n"
        "-8,5;-15;-9;12;0,25;forêt;7\n".encode("cp1252"),
    ],
)
def test_cover_file_as_people_save_it(tmp_path, content):
    (tmp_path / "covers.csv").write_bytes(content)
    assert read_covers(tmp_path / "covers.csv") == {"forêt": Cover(-8.5, -15, -9, 12, 0.25)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,hh_db\na,1\n", "each of these columns"),
        (HEADER, "no covers"),
        (HEADER + "a,-8,5,-15,-9,12,0.2\n", "Line 2 .* more cells"),
        (HEADER + "a,-8,-15,-9,12,25\n", "'25' for correlation"),
        (HEADER + "a,-8,nan,-9,12,0.2\n", "'nan' for hv_db"),
        (HEADER + "a,-8,-15\n", "'' for vv_db"),
        (HEADER + "a,-8,-15,-9,12,0.2\n" * 2, "Line 3 .* no other line"),
    ],
)
def test_bad_cover_files(tmp_path, text, message):
    (tmp_path / "covers.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        gpupol.study_signatures(cover_file=tmp_path / "covers.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cover": "moss"}, "no 'moss'"),
        ({"cover": ""}, "cannot be read"),
        ({"cover": "canopy+"}, "cannot be read"),
        ({"cover": "canopy(2)"}, "from 0 to 1"),
        ({"cover": "pasture(1)"}, "takes none"),
        ({"cover": "-1*canopy"}, "weight"),
        ({"true_angle": []}, "`true_angle`"),
        ({"true_angle": [np.nan]}, "finite"),
        ({"noise_floor": range(50)}, "from 1 to 8"),
        ({"predicted_angle": 3}, "no scene"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(UsageError, match=message):
        gpupol.study_signatures(**options)


def test_command_prints_a_table_and_json(cli):
    assert "bare-soil       3.00" in cli("study", "signatures").out
    rows = cli("study", "signatures", "--cover", "models", "--true-angle", "5", "--json").json
    assert {row["cover"] for row in rows["signatures"]} == {
        "rough-surface",
        "double-bounce",
        "canopy",
    }


def test_command_writes_own_covers_as_text(cli, tmp_path):
    covers = tmp_path / "covers.csv"
    covers.write_text(HEADER + "=1+$x^$,-8,-15,-9,12,0.2\n")
    run = cli("study", "signatures", "--cover-file", covers, "--output", tmp_path / "out", "--json")
    assert len(list((tmp_path / "out").glob("*.png"))) == len(run.json["files"]) - 2 == 10
    with (tmp_path / "out" / "signatures.csv").open() as file:
        first = next(csv.DictReader(file))
    assert first["cover"] == "'=1+$x^$"
    assert float(first["hh (dB)"]) == pytest.approx(10 * np.log10(10**-0.8 + 1e-3))
    assert cli("study", "signatures", "--output", tmp_path / "out").code == 2
