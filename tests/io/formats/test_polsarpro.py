import json
import shutil

import numpy as np
import pytest
import tifffile
import xarray as xr

import gpupol
from gpupol import runtime
from tests.builders import polsarpro
from tests.builders.products import ANGLE, SHAPE, as_scene, assert_holds, rotated_channels
from tests.reference import model

CHANNELS = rotated_channels()
S2 = polsarpro.scattering(CHANNELS)


@pytest.fixture
def folder(tmp_path):
    return polsarpro.write_folder(tmp_path / "S2", S2)


def ours(matrix):
    return polsarpro.outer_product(matrix, *(CHANNELS[name] for name in model.CHANNELS))


def theirs(matrix, s12):
    channels = polsarpro.scattering(CHANNELS, s12).values()
    return polsarpro.split(polsarpro.outer_product(matrix, *channels))


@pytest.mark.parametrize("sizes", [{"headers": False}, {"config": False}, {}])
def test_the_size_comes_from_either_kind_of_header(tmp_path, sizes):
    assert_holds(polsarpro.write_folder(tmp_path / "S2", S2, **sizes), CHANNELS)


def test_tif_files(tmp_path):
    for stem, values in S2.items():
        tifffile.imwrite(tmp_path / f"{stem.upper()}.tif", values, compression="lzw")
    assert_holds(tmp_path, CHANNELS)


@pytest.mark.parametrize("name", ["s21.bin", "s11.bin.hdr", "config.txt"])
def test_any_main_file_opens_the_folder(folder, name):
    np.testing.assert_array_equal(gpupol.open(folder / name)["HV"], CHANNELS["HV"])


@pytest.mark.parametrize(
    ("option", "angle", "stated"),
    [
        ([], ANGLE, "s12 is taken as VH (transmit V, receive H), as in imports of PALSAR"),
        (["--s12", "vh"], ANGLE, "s12 is taken as VH (transmit V, receive H), as --s12 says"),
        (["--s12", "HV"], -ANGLE, "s12 is taken as HV (transmit H, receive V), as --s12 says"),
    ],
)
def test_every_result_states_which_channel_s12_is(cli, folder, tmp_path, option, angle, stated):
    found = cli("process", folder, tmp_path / "out", *option, "--json").json
    assert found["angle_deg"] == pytest.approx(angle, abs=1e-3)
    assert stated in found["warnings"][0]
    assert stated in cli("info", tmp_path / "out", "--json").json["warnings"][0]


def test_the_mask_marks_no_data(tmp_path):
    valid = np.ones(SHAPE, np.float32)
    valid[4:9, 20:] = 0
    folder = polsarpro.write_folder(tmp_path / "S2", S2 | {"mask_valid_pixels": valid})
    assert_holds(folder, {name: np.where(valid, v, np.nan) for name, v in CHANNELS.items()})


def test_an_import_that_averaged_the_cross_channels_is_refused(cli, tmp_path):
    folder = polsarpro.write_folder(tmp_path / "S2", S2 | {"s21": S2["s12"]})
    run = cli("process", folder, tmp_path / "out")
    assert (run.code, "symmetrised" in run.err) == (3, True)


@pytest.mark.parametrize("s12", ["HV", "VH"])
@pytest.mark.parametrize("matrix", ["C4", "T4", "C3", "T3"])
def test_matrices_are_brought_to_our_channel_order_and_back(tmp_path, matrix, s12):
    stored = theirs(matrix, s12)
    folder = polsarpro.write_folder(tmp_path / matrix, stored)
    assert assert_holds(folder, ours(matrix), atol=1e-5, s12=s12).attrs["matrix"] == matrix
    with runtime.override(block_pixels=10 if matrix == "C4" else 300):
        gpupol.write(gpupol.open(folder, s12=s12), tmp_path / "out", format="polsarpro")
    for stem, values in stored.items():
        assert (tmp_path / "out" / f"{stem}.bin").read_bytes() == values.tobytes(), stem


def test_the_real_t3_opens(data):
    folder = data / "sf-airsar" / "T3"
    matrix = gpupol.open(folder)
    assert (matrix.attrs["matrix"], matrix.attrs["warnings"]) == ("T3", [])
    real, imag = (np.fromfile(folder / f"T13_{part}.bin", "<f4") for part in ("real", "imag"))
    np.testing.assert_array_equal(matrix["T13"], (real + 1j * imag).reshape(900, 1024))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f: (f / "s22.bin").write_bytes(bytes(8000)), "has 8000 bytes.*truncated"),
        (lambda f: (f / "s22.bin").write_bytes(bytes(9000)), "has 9000 bytes.*take 8584"),
        (lambda f: (f / "config.txt").write_text("Nrow\n29\nNcol\n37"), "config.txt says 29x37"),
        (lambda f: (f / "config.txt").write_text("Nrow\n37\n---\nNcol\n"), "gives Ncol as ''"),
        (lambda f: (f / "config.txt").write_text("Nrow\n1,037\nNcol\n29"), "Nrow as '1,037'"),
        (lambda f: (f / "config.txt").write_text("Nrow 3 Nrow 4 Ncol 2"), "more than once"),
        (lambda f: [p.unlink() for p in f.glob("*.[ht][dx][rt]")], "size of .* is unknown"),
        (lambda f: polsarpro.write_envi(f / "s11.bin", S2["s11"].real), "real-valued HH"),
        (lambda f: (f / "gpupol.json").write_text("[1"), "are damaged"),
    ],
)
def test_faults_are_named(folder, change, cause):
    change(folder)
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.open(folder)


def test_a_size_that_the_file_cannot_hold_is_refused(tmp_path):
    folder = polsarpro.write_folder(tmp_path / "S2", S2, headers=False)
    (folder / "config.txt").write_text(polsarpro.CONFIG.format(10**12, 10**12))
    with pytest.raises(gpupol.InputError, match="has 8584 bytes"):
        gpupol.open(folder)


def test_an_incomplete_or_larger_matrix_is_not_taken_for_a_smaller_one(tmp_path):
    stored = theirs("T4", "VH")
    folder = polsarpro.write_folder(tmp_path / "T", {k: v for k, v in stored.items() if k != "T44"})
    with pytest.raises(gpupol.InputError, match=r"lacks T44\.bin"):
        gpupol.open(folder)
    polsarpro.write_folder(folder, stored | {"T66": stored["T44"]})
    with pytest.raises(gpupol.InputError, match="no whole matrix that gpupol reads"):
        gpupol.open(folder)


def test_a_written_scene_is_what_polsarpro_expects_and_keeps_its_metadata(tmp_path):
    channels = {name: values.copy() for name, values in CHANNELS.items()}
    channels["HV"][3, 4] = np.nan
    valid, out = np.isfinite(channels["HV"]), tmp_path / "out"
    scene = as_scene(channels, center_frequency=435e6, near_range=8e5, range_spacing=20.0)
    with runtime.override(block_pixels=10):
        gpupol.write(scene.isel(range=slice(2, None)), out, format="polsarpro")

    assert (out / "config.txt").read_text() == polsarpro.CONFIG.format(37, 27)
    assert (out / "s12.bin").read_bytes() == np.where(valid, CHANNELS["VH"], 0)[:, 2:].tobytes()
    expected = {name: np.where(valid, v, np.nan)[:, 2:] for name, v in CHANNELS.items()}
    attrs = assert_holds(out, expected).attrs
    assert (attrs["center_frequency"], attrs["near_range"]) == (435e6, 8e5 + 40)
    assert attrs["warnings"] == []
    assert "though gpupol wrote it as VH" in gpupol.open(out, s12="HV").attrs["warnings"][0]
    (out / "config.txt").unlink()
    assert_holds(out, expected)


def test_a_record_of_other_images_is_ignored(folder):
    (folder / "gpupol.json").write_text(json.dumps({"s12": "HV", "shape": [5, 5]}))
    ignored, assumed = assert_holds(folder, CHANNELS).attrs["warnings"]
    assert "is ignored" in ignored and "as in imports of PALSAR" in assumed


def test_a_record_without_digests_is_used_with_a_warning(folder):
    (folder / "gpupol.json").write_text(json.dumps({"s12": "VH", "shape": SHAPE}))
    (warning,) = assert_holds(folder, CHANNELS).attrs["warnings"]
    assert "taken on trust" in warning


@pytest.mark.parametrize("stem", ["s11", "s22", "T14_imag"])
def test_a_record_survives_a_copy_but_not_the_replacement_of_an_image(tmp_path, stem):
    corrected, original = gpupol.correct(as_scene(CHANNELS), angle=ANGLE), S2
    if stem not in S2:
        corrected, original = gpupol.covariance(corrected, matrix="T4"), theirs("T4", "VH")
    gpupol.write(corrected, tmp_path / "out", format="polsarpro")
    copy = shutil.copytree(tmp_path / "out", tmp_path / "copy", copy_function=shutil.copyfile)
    np.tri(*SHAPE, dtype="<f4").tofile(copy / "mask_valid_pixels.bin")
    attrs = gpupol.open(copy).attrs
    assert (attrs["removed_angle"], attrs["warnings"]) == (ANGLE, [])

    original[stem].tofile(copy / f"{stem}.bin")
    attrs = gpupol.open(copy).attrs
    assert not {"corrections", "removed_angle"} & attrs.keys()
    assert f"not written for the present {stem}.bin, so" in attrs["warnings"][0]


def test_a_corrected_folder_keeps_the_order_that_the_user_gave(cli, tmp_path):
    folder = polsarpro.write_folder(tmp_path / "S2", polsarpro.scattering(CHANNELS, "HV"))
    assert cli("convert", folder, tmp_path / "z", "--s12", "HV").code == 0
    out = tmp_path / "out"
    assert cli("correct", tmp_path / "z", out, "--angle", 2, "--format", "polsarpro").code == 0
    expected = model.restore(model.matrix(*CHANNELS.values()), 2)
    s12 = np.fromfile(out / "s12.bin", "<c8").reshape(SHAPE)
    np.testing.assert_allclose(s12, expected[..., 1, 0], atol=1e-5)
    again = gpupol.open(out)
    np.testing.assert_array_equal(again["HV"], s12)
    assert (again.attrs["corrections"], again.attrs["removed_angle"]) == (["faraday"], 2)


def test_what_polsarpro_cannot_hold_is_refused(tmp_path):
    scene = as_scene(CHANNELS)
    with pytest.raises(gpupol.InputError, match="VV is missing"):
        gpupol.write(scene.drop_vars("VV"), tmp_path / "out", format="polsarpro")
    for dataset in (gpupol.estimate(scene), xr.Dataset(attrs={"matrix": "C4"})):
        with pytest.raises(gpupol.UsageError, match="takes a quad-pol scene, or a whole"):
            gpupol.write(dataset, tmp_path / "out", format="polsarpro")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("s12", ["HV", "VH"])
def test_s12_keeps_its_place_through_any_number_of_passes(cli, tmp_path, s12):
    stored = polsarpro.scattering(CHANNELS, s12)
    first = polsarpro.write_folder(tmp_path / "A", stored)
    second, third, store, matrix = (tmp_path / name for name in ("B", "C", "z", "T4"))
    assert cli("convert", first, second, "--s12", s12, "--format", "polsarpro").code == 0
    assert cli("convert", second, third, "--format", "polsarpro").code == 0
    for stem, values in stored.items():
        assert (third / f"{stem}.bin").read_bytes() == values.tobytes(), stem
    assert cli("convert", third, store).code == 0
    gpupol.write(gpupol.covariance(gpupol.open(store), matrix="T4"), matrix, format="polsarpro")
    for stem, values in theirs("T4", s12).items():
        found = np.fromfile(matrix / f"{stem}.bin", "<f4").reshape(SHAPE)
        np.testing.assert_allclose(found, values, atol=1e-5, err_msg=stem)
