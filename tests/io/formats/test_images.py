"""BEAM-DIMAP, I and Q apart, and files of several bands. GDAL writes those that it can."""

import numpy as np
import pytest
import rasterio

import gpupol
from tests.builders import dimap
from tests.builders.products import SHAPE, assert_holds, rotated_channels

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CHANNELS = rotated_channels()
COUNTS = {name: np.round(3 * values) for name, values in CHANNELS.items()}
"""Small whole numbers, so that I or Q alone is often zero."""
MASKED = {name: np.where(values == 0, np.nan, values) for name, values in COUNTS.items()}


def by_gdal(path, bands, names=(), **options):
    driver, bands = "GTiff" if path.suffix == ".tif" else "ENVI", np.array(bands)
    with rasterio.open(
        path, "w", driver, *SHAPE[::-1], len(bands), dtype=bands.dtype, **options
    ) as file:
        file.write(bands)
        for number, name in enumerate(names, 1):
            file.set_band_description(number, name)
    return path


@pytest.mark.parametrize("given", ["scene.dim", "scene.data", "scene.data/q_HV.img", "."])
def test_beam_dimap(tmp_path, given):
    dimap.write(tmp_path, COUNTS, ">i2")
    scene = assert_holds(tmp_path / given, MASKED)
    expected = {"center_frequency": 1236.5e6, "range_bandwidth": 42e6, "near_range": 798992.1}
    assert {name: scene.attrs[name] for name in expected} == pytest.approx(expected)
    assert (scene.start_time, scene.look_side) == ("2018-11-15T12:50:05.140583Z", "right")
    assert 25 < scene.incidence < 35
    assert ("azimuth_bandwidth" in scene.attrs, len(scene.warnings)) == (False, 1)


def test_what_snap_did_is_heeded(tmp_path):
    steps = {"operator": "Faraday-Rotation-Correction", "is_terrain_corrected": 1}
    scene = assert_holds(dimap.write(tmp_path, CHANNELS, **steps), CHANNELS)
    assert (scene.corrections, scene.attrs.keys() & {"orbit", "range_spacing"}) == (
        ["faraday"],
        set(),
    )


def test_snap_products_that_are_refused(tmp_path):
    stack = {"HH_mst_01Jan2020": CHANNELS["HH"], "HH_slv1_15Jan2020": CHANNELS["HH"]}
    with pytest.raises(gpupol.InputError, match="several swaths or dates"):
        gpupol.open(dimap.write(tmp_path / "stack", stack))
    header = dimap.write(tmp_path / "a", CHANNELS)
    (tmp_path / "a/scene.data/q_VV.img").unlink()
    with pytest.raises(gpupol.InputError, match=r"q_VV\.img is missing"):
        gpupol.open(header)
    header.write_text(header.read_text().replace(">i_", ">Sigma0_").replace(">q_", ">Gamma0_"))
    with pytest.raises(gpupol.InputError, match="no I and Q bands"):
        gpupol.open(header)


@pytest.mark.parametrize(
    "names",
    [("i_{}.img", "q_{}.img"), ("a_{}_real.tif", "a_{}_imag.tif"), ("{}.I.bin", "{}.Q.bin")],
)
def test_i_and_q_as_two_files(tmp_path, names):
    for channel, values in COUNTS.items():
        for name, part in zip(names, (values.real, values.imag), strict=True):
            by_gdal(tmp_path / name.format(channel), [part.astype("i2")], nodata=0)
    for given in (".", names[1].format("VH")):
        assert_holds(tmp_path / given, MASKED)
    (tmp_path / names[1].format("HH")).unlink()
    with pytest.raises(gpupol.InputError, match="only one part, I or Q"):
        gpupol.open(tmp_path / names[0].format("HH"))


LAYOUTS = [(".tif", "pixel"), (".tif", "band"), (".bin", "bsq"), (".bin", "bil"), (".bin", "bip")]


@pytest.mark.parametrize(("suffix", "interleave"), LAYOUTS)
def test_i_and_q_as_two_bands(tmp_path, suffix, interleave):
    for channel, values in COUNTS.items():
        parts = values.real, values.imag
        by_gdal(tmp_path / f"imagery_{channel}{suffix}", parts, nodata=0, interleave=interleave)
    assert "taken as I and Q" in assert_holds(tmp_path, MASKED).warnings[1]


@pytest.mark.parametrize("names", [("Q", "I"), ("q_HH", "i_HH"), ("imag", "real")])
def test_two_bands_go_by_their_names(tmp_path, names):
    values = CHANNELS["HH"]
    path = by_gdal(tmp_path / "HH.tif", [values.imag, values.real], names)
    assert_holds(path, {"HH": values})
    with pytest.raises(gpupol.InputError, match="amplitude and phase, not I and Q"):
        gpupol.open(by_gdal(path, [abs(values), np.angle(values)], ["amplitude", "phase"]))


@pytest.mark.parametrize(("suffix", "interleave"), LAYOUTS)
def test_four_complex_bands(tmp_path, suffix, interleave):
    order = ["VV", "HV", "HH", "VH"]
    path = by_gdal(
        tmp_path / f"a{suffix}", [CHANNELS[n] for n in order], order, interleave=interleave
    )
    assert len(assert_holds(path, CHANNELS).warnings) == 1


@pytest.mark.parametrize("names", ["s11 s12 s21 s22", "Shh Svh Shv Svv"])
def test_bands_named_as_elements_of_the_scattering_matrix(tmp_path, names):
    by_rows = [CHANNELS[name] for name in ("HH", "VH", "HV", "VV")]
    assert_holds(by_gdal(tmp_path / "a.tif", by_rows, names.split()), CHANNELS)


def test_unnamed_bands_take_the_order_in_the_files_name_or_else_the_usual(tmp_path):
    for name, order in (("a", "HH HV VH VV"), ("a_hh_vh_hv_vv", "HH VH HV VV")):
        (tmp_path / name).mkdir()
        by_gdal(tmp_path / name / f"{name}.tif", [CHANNELS[n] for n in order.split()])
        assert order.replace(" ", ", ") in assert_holds(tmp_path / name, CHANNELS).warnings[0]


def test_eight_named_real_bands(tmp_path):
    parts = {f"{p}_{n}": v for n, c in CHANNELS.items() for p, v in (("q", c.imag), ("i", c.real))}
    parts["Intensity_HH"] = abs(CHANNELS["HH"]) ** 2
    assert_holds(by_gdal(tmp_path / "a.tif", list(parts.values()), parts), CHANNELS)
