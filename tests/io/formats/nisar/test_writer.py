import shutil

import h5py
import numpy as np
import pytest

import gpupol
from gpupol import runtime
from tests.builders import nisar
from tests.builders.products import ANGLE, SHAPE, as_scene, assert_holds, rotated_channels
from tests.reference import model

CHANNELS = rotated_channels()


@pytest.fixture
def rslc(tmp_path):
    return nisar.write_rslc(tmp_path / "in.h5", CHANNELS, **nisar.FLIGHT)


def stored_matrix(path, band=nisar.BAND):
    with h5py.File(path) as file:
        return model.matrix(*(nisar.as_complex(file[band][name][()]) for name in model.CHANNELS))


def contents(path):
    """Every value and attribute, with references given by the names that they lead to."""
    found = {}
    with h5py.File(path) as file:

        def note(name, node):
            for key, value in node.attrs.items():
                if key == "DIMENSION_LIST":
                    value = [[file[link].name for link in axis] for axis in value]
                elif key == "REFERENCE_LIST":
                    value = sorted((file[link].name, axis) for link, axis in value)
                found[f"{name}@{key}"] = repr(value)
            if isinstance(node, h5py.Dataset):
                found[name] = node.dtype, node.chunks, node.compression, node[()].tobytes()

        note("", file)
        file.visititems(note)
    return found


def changed(before, after):
    assert before.keys() <= after.keys()
    return {name for name in after if before.get(name) != after[name] and "/gpupol/" not in name}


def test_the_real_chip_is_corrected_and_all_else_is_kept(cli, palsar_chip, tmp_path):
    out = tmp_path / "out.h5"
    found = cli(
        "process", palsar_chip, out, "--format", "nisar", "--fit", "constant", "--json"
    ).json
    removed = found["map_mean_deg"]
    expected = model.restore(stored_matrix(palsar_chip), removed)
    np.testing.assert_allclose(stored_matrix(out), expected, atol=0.02)
    images = {f"{nisar.BAND}/{name}" for name in model.CHANNELS}
    others = changed(contents(palsar_chip), contents(out)) - images
    assert {name for name in others if name.partition("@")[0] not in images} == {
        nisar.ROTATION,
        f"{nisar.ROTATION}@units",
    }
    with h5py.File(out) as file:
        assert file[nisar.ROTATION][()] == pytest.approx(np.deg2rad(removed))
        angle = file[nisar.PRODUCT]["metadata/gpupol/frequencyA/faraday/angle"]
        assert (angle[0, 0], angle.attrs["units"]) == (pytest.approx(removed), "degree")
    again = cli("estimate", out, tmp_path / "again", "--json").json
    assert again["angle_deg"] == pytest.approx(1.269 - removed, abs=1e-3)


@pytest.mark.parametrize("pixels", [10, 500, None])
@pytest.mark.parametrize(
    "storage", [{}, {"chunks": (5, 29)}, nisar.FLIGHT, nisar.FLIGHT | {"fletcher32": True}]
)
def test_only_the_pixels_and_the_angle_change(tmp_path, storage, pixels):
    original = nisar.write_rslc(tmp_path / "in.h5", CHANNELS, **storage)
    with runtime.override(block_pixels=pixels):
        corrected = gpupol.correct(gpupol.open(original), angle=ANGLE)
        gpupol.write(corrected, tmp_path / "out.h5", format="nisar")
    expected = model.restore(stored_matrix(original), ANGLE)
    np.testing.assert_allclose(stored_matrix(tmp_path / "out.h5"), expected, atol=1e-5)
    before, after = contents(original), contents(tmp_path / "out.h5")
    images = {f"{nisar.BAND}/{name}" for name in model.CHANNELS}
    assert changed(before, after) == {*images, nisar.ROTATION}
    assert all(before[name][:3] == after[name][:3] for name in images)


@pytest.mark.parametrize("storage", [{}, {**nisar.FLIGHT, "chunks": (64, 64)}])
def test_the_old_pixels_take_no_space(tmp_path, storage):
    original = nisar.write_rslc(tmp_path / "in.h5", rotated_channels((256, 256)), **storage)
    gpupol.write(gpupol.correct(gpupol.open(original), angle=1), tmp_path / "o", format="nisar")
    assert (tmp_path / "o").stat().st_size < 1.3 * original.stat().st_size


def test_the_recorded_angle_accumulates_through_stores(cli, rslc, tmp_path):
    steps = [
        ("convert", rslc, tmp_path / "a"),
        ("correct", tmp_path / "a", tmp_path / "b", "--angle", 3),
        ("convert", tmp_path / "b", tmp_path / "c.h5", "--format", "nisar"),
        ("process", tmp_path / "c.h5", tmp_path / "d"),
        ("convert", tmp_path / "d", tmp_path / "e.h5", "--format", "nisar"),
    ]
    assert [cli(*step).code for step in steps] == [0] * 5
    with h5py.File(tmp_path / "e.h5") as file:
        assert file[nisar.ROTATION][()] == pytest.approx(np.deg2rad(ANGLE), abs=1e-5)
    assert model.bickel_bates(stored_matrix(tmp_path / "e.h5")) == pytest.approx(0, abs=1e-3)


def test_what_nisar_has_no_field_for_is_remembered(rslc, tmp_path):
    corrected = gpupol.correct(gpupol.open(rslc), angle=0, distortion=model.TYPICAL_SYSTEM)
    corrected.attrs["warnings"] = ["Mind the gap."]
    gpupol.write(corrected, tmp_path / "out.h5", format="nisar")
    attrs = gpupol.open(tmp_path / "out.h5").attrs
    assert (attrs["corrections"], attrs["warnings"]) == (
        ["faraday", "distortion"],
        ["Mind the gap."],
    )


def test_float16_is_widened_because_a_corrected_pixel_can_overflow(tmp_path):
    bright = {"HH": 60000, "HV": -60000, "VH": 60000, "VV": 60000}
    stored = {name: nisar.halves(np.full(SHAPE, value)) for name, value in bright.items()}
    original = nisar.write_rslc(tmp_path / "in.h5", stored, **nisar.FLIGHT)
    with h5py.File(original, "r+") as file:
        file[nisar.BAND]["HH"].attrs["_FillValue"] = nisar.halves([complex(np.nan, np.nan)])[0]
    gpupol.write(gpupol.correct(gpupol.open(original), angle=22.5), tmp_path / "o", format="nisar")
    with h5py.File(tmp_path / "o") as file:
        hh = file[nisar.BAND]["HH"]
        np.testing.assert_allclose(hh[()], 60000 * np.sqrt(2), rtol=1e-6)
        assert hh.attrs["_FillValue"].dtype == hh.dtype


def test_invalid_samples_are_zero_and_statistics_are_renewed(tmp_path):
    spans = [np.tile([2, 20], (SHAPE[0], 1))]
    original = nisar.write_rslc(tmp_path / "in.h5", CHANNELS, spans=spans, **nisar.FLIGHT)
    names = ["min_real_value", "max_imag_value", "mean_imag_value", "sample_stddev_real"]
    with h5py.File(original, "r+") as file:
        for channel in CHANNELS:
            file[nisar.BAND][channel].attrs.update(dict.fromkeys(names, 99.0))
    with runtime.override(block_pixels=200):
        gpupol.write(gpupol.open(original), tmp_path / "out.h5", format="nisar")
    with h5py.File(tmp_path / "out.h5") as file:
        image = file[nisar.BAND]["VH"]
        vh, statistics = image[()], [image.attrs[name] for name in names]
    np.testing.assert_array_equal(vh, np.pad(CHANNELS["VH"][:, 2:20], ((0, 0), (2, 9))))
    expected = vh.real.min(), vh.imag.max(), vh.imag.mean(), vh.real.std(ddof=1)
    assert statistics == pytest.approx(expected, abs=1e-6)


def test_each_band_is_corrected_by_its_own_run(cli, tmp_path):
    band_b = rotated_channels(angle=6, seed=1)
    original = nisar.write_rslc(tmp_path / "in.h5", CHANNELS, band_b=band_b)
    first, both = tmp_path / "b.h5", tmp_path / "both.h5"
    found = cli("process", original, first, "--format", "nisar", "--nisar-band", "B", "--json").json
    assert found["angle_deg"] == pytest.approx(6, abs=1e-3)
    assert "run again on the output with --nisar-band A" in found["warnings"][-1]
    assert_holds(first, CHANNELS)
    assert "run again" not in cli("process", first, both, "--format", "nisar").err
    for band, angle in (("A", ANGLE), ("B", 6)):
        removed = gpupol.open(both, nisar_band=band).attrs["removed_angle"]
        assert removed == pytest.approx(angle, abs=1e-3)


def test_without_a_matching_original_nothing_is_written(rslc, tmp_path):
    scene, out = gpupol.open(rslc), tmp_path / "out.h5"
    for dataset, cause in [
        (as_scene(CHANNELS), "this scene came from none"),
        (gpupol.estimate(scene), "takes a scene's channels"),
        (scene.isel(range=slice(1, None)), "it has size 37x28, not 37x29"),
        (scene.isel(azimuth=slice(None, None, -1)), "it has start_time"),
        (scene.drop_vars("VV"), "it has channels HH, HV, VH, not"),
    ]:
        with pytest.raises(gpupol.UsageError, match=cause):
            gpupol.write(dataset, out, format="nisar")
    assert not out.exists()


def test_a_linked_file_is_read_but_never_written_through(rslc, tmp_path):
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["science"] = h5py.ExternalLink(str(rslc), "science")
    scene = assert_holds(tmp_path / "links.h5", CHANNELS)
    with pytest.raises(gpupol.InputError, match="keeps science in another file"):
        gpupol.write(gpupol.correct(scene, angle=3), tmp_path / "out.h5", format="nisar")
    assert_holds(rslc, CHANNELS)


def test_the_original_of_a_store_is_protected_and_may_have_gone(cli, rslc, tmp_path):
    assert cli("process", rslc, tmp_path / "z").code == 0
    run = cli("convert", tmp_path / "z", rslc, "--format", "nisar", "--overwrite")
    assert (run.code, "is, or contains, the input" in run.err) == (2, True)
    shutil.copy(nisar.write_rslc(tmp_path / "other.h5", rotated_channels((9, 9))), rslc)
    convert = "convert", tmp_path / "z", tmp_path / "out.h5", "--format", "nisar"
    assert "no longer matches its original" in cli(*convert).err
    rslc.unlink()
    run = cli(*convert)
    assert (run.code, "no longer there" in run.err) == (3, True)
