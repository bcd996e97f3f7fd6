import sys

import numpy as np
import pytest
import tifffile

import gpupol
from tests.builders.polsarpro import write_envi
from tests.builders.products import ANGLE, assert_holds, rotated_channels

CHANNELS = rotated_channels()
HH = CHANNELS["HH"]


def write_set(folder, pattern, write=tifffile.imwrite, **options):
    for name, values in CHANNELS.items():
        write(folder / pattern.format(name, name.lower()), values, **options)
    return folder


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">", "rowsperstrip": 5},
        {"compression": "deflate", "rowsperstrip": 5},
        {"compression": "zstd", "tile": (16, 16), "bigtiff": True},
    ],
)
def test_geotiffs(tmp_path, options):
    assert_holds(write_set(tmp_path, "imagery_{}.tif", **options), CHANNELS)


def test_complex_integers(tmp_path):
    pairs = (1000 * HH.view("f4")).astype("<i2")
    tifffile.imwrite(tmp_path / "HH.tiff", pairs.view("<i4"), metadata=None)
    with tifffile.TiffFile(tmp_path / "HH.tiff", mode="r+") as file:
        file.pages.first.tags["SampleFormat"].overwrite(5)
    assert_holds(tmp_path, {"HH": pairs.astype("f4").view("c8")})


@pytest.mark.parametrize("kind", ["<c8", ">c8", "<c16"])
@pytest.mark.parametrize("name", ["a_HH.img", "hh", "L090HH_CX_01.slc"])
def test_envi_files(tmp_path, kind, name):
    header = (tmp_path / name).with_suffix(".hdr")
    write_envi(tmp_path / name, HH.astype(kind), header, offset=13)
    (tmp_path / name).with_suffix(".png").touch()
    assert_holds(tmp_path, {"HH": HH})
    assert list(gpupol.open(header)) == ["HH"]


def test_the_angle_follows_the_names_and_says_so(cli, tmp_path):
    write_set(tmp_path, "chhatarpur-{1}.bin", write_envi)
    found = cli("estimate", tmp_path / "chhatarpur-vv.bin", tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(ANGLE, abs=1e-3)
    assert "taken as transmit, then receive" in found["warnings"][0]


@pytest.mark.parametrize("mark", [-9999, 0])
def test_declared_no_data(tmp_path, mark):
    stored, expected = HH.copy(), HH.copy()
    stored[0, :3], expected[0, :2] = (mark, mark * (1 + 1j), mark + 5j), np.nan
    expected[0, 2] = stored[0, 2]
    write_envi(tmp_path / "a_HH.bin", stored, more=f"data ignore value = {mark}\n")
    tifffile.imwrite(tmp_path / "b_HH.tif", stored, extratags=[(42113, "s", 0, str(mark))])
    for name in ("a_HH.bin", "b_HH.tif"):
        assert_holds(tmp_path / name, {"HH": expected})


def test_tiles_that_were_left_out_are_no_data(tmp_path):
    tiles = iter([HH[:16, :16], None])
    tifffile.imwrite(tmp_path / "HH.tif", tiles, shape=(32, 16), dtype="c8", tile=(16, 16))
    assert_holds(tmp_path, {"HH": np.vstack([HH[:16, :16], np.full((16, 16), np.nan, "c8")])})


def test_nan_survives_lerc(tmp_path):
    import imagecodecs

    power = np.abs(HH[:16, :16])
    power[2, 3] = np.nan
    tile = imagecodecs.lerc_encode(np.nan_to_num(power), masks=np.isfinite(power))
    for stem in ("C11", "C22", "C12_real", "C12_imag"):
        options = {"shape": (16, 16), "dtype": "f4", "tile": (16, 16), "compression": "lerc"}
        tifffile.imwrite(tmp_path / f"{stem}.tif", iter([tile]), **options)
    np.testing.assert_array_equal(gpupol.open(tmp_path)["C11"], power)


def test_one_of_several_sets_must_be_chosen(tmp_path):
    write_set(tmp_path, "june_{}.tif")
    tifffile.imwrite(tmp_path / "july_VV.tif", HH)
    with pytest.raises(gpupol.InputError, match="more than one set of channels"):
        gpupol.open(tmp_path)
    assert_holds(tmp_path / "june_HV.tif", CHANNELS)


def _retagged(**values):
    def change(path):
        tifffile.imwrite(path, HH, compression="deflate", metadata=None)
        with tifffile.TiffFile(path, mode="r+") as file:
            for name, value in values.items():
                file.pages.first.tags[name].overwrite(value)

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: tifffile.imwrite(p, np.abs(HH)), "HV.tif is real-valued"),
        (lambda p: tifffile.imwrite(p, HH[1:]), "unequal shape"),
        (lambda p: tifffile.imwrite(p, np.ones((5, 5, 2), "c8"), planarconfig=1), "has 2 bands"),
        (lambda p: p.write_bytes(p.read_bytes()[:-1]), "is truncated"),
        (lambda p: p.write_text("<html>Please log in</html>"), "is not a TIFF"),
        (_retagged(ImageWidth=2 * 10**9), "the limits are"),
        (_retagged(ImageWidth=9 * 10**6), "decodes at most"),
        (_retagged(ImageLength=500), "do not match its size"),
    ],
)
def test_faulty_tiffs_are_named(tmp_path, change, cause):
    change(write_set(tmp_path, "{}.tif") / "HV.tif")
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.open(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ENVI", "NAVY", "first line must be ENVI"),
        ("samples = 29", "", "does not give samples"),
        ("samples = 29", "samples = 2.9e1", "samples as '2.9e1'"),
        ("samples = 29", "samples = 29\nSamples = 30", "gives samples twice"),
        ("samples = 29", "samples = 29000000000000", "has 8584 bytes"),
        ("bands   = 1", "bands = 4", "in 4 bands"),
        ("data type = 6", "data type = 7", "data type 7"),
        ("byte order = 0", "byte order = 2", "byte order of 0"),
        ("byte order = 0", "", "does not give byte order"),
        ("bsq", "bsq\nfile compression = 1", "Decompress it first"),
        ("bsq", "bsq\ndata ignore value = -9,9", "Write it like"),
    ],
)
def test_faulty_headers_are_named(tmp_path, old, new, cause):
    header = write_set(tmp_path, "{}.bin", write_envi) / "VH.bin.hdr"
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.open(tmp_path)


def test_a_channel_without_its_header_is_not_passed_over(tmp_path):
    (write_set(tmp_path, "{}.bin", write_envi) / "VH.bin.hdr").unlink()
    with pytest.raises(gpupol.InputError, match=r"VH\.bin has no ENVI header"):
        gpupol.open(tmp_path)


def test_without_the_extra_the_message_names_it(cli, tmp_path, monkeypatch):
    write_set(tmp_path, "{}.tif")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    run = cli("info", tmp_path)
    assert (run.code, "'formats' extra" in run.err) == (4, True)
