import zipfile

import numpy as np
import pytest

import gpupol
from tests.builders import ceos
from tests.builders.products import ANGLE, assert_holds, rotated_channels

CHANNELS = rotated_channels()
NAME = ceos.NAMES["ALOS2"]


@pytest.fixture
def product(tmp_path):
    return ceos.write_product(tmp_path / "product", CHANNELS)


@pytest.fixture
def real_product(data, tmp_path):
    """ALOS-2 at level 1.5, with no pixels."""
    with zipfile.ZipFile(next((data / "pyrosar").glob("*.zip"))) as archive:
        archive.extractall(tmp_path / "real")
    return tmp_path / "real"


def patch(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


@pytest.mark.parametrize(
    ("mission", "start", "sign"),
    [("ALOS", "47.052000", -1), ("ALOS2", "47.052317", None), ("ALOS4", "47.052317", None)],
)
def test_pixels_metadata_and_angle(cli, tmp_path, mission, start, sign):
    folder = ceos.write_product(tmp_path / "product", CHANNELS, mission)
    attrs = assert_holds(folder, CHANNELS).attrs
    assert attrs["start_time"] == f"2014-09-09T04:33:{start}Z"
    assert (attrs["mission"], attrs["look_side"]) == (mission, "left")
    assert attrs.get("faraday_sign") == sign
    expected = {
        "center_frequency": 1270e6,
        "range_bandwidth": 14e6,
        "azimuth_bandwidth": 1355.9,
        "range_spacing": 9.368514,
        "azimuth_spacing": 3.56,
        "near_range": ceos.NEAR_RANGE,
        "line_rate": ceos.LINE_RATE,
        "doppler_centroid": 90 - 0.1 * (ceos.NEAR_RANGE + 14 * 9.368514) / 1e3,
    }
    assert {name: attrs[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert "corrections" not in attrs
    found = cli("estimate", folder, tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(ANGLE, abs=1e-3)


@pytest.mark.parametrize("name", [f"LED-{NAME}", f"VOL-{NAME}", f"IMG-VH-{NAME}", "summary.txt"])
def test_any_main_file_opens_the_product(product, name):
    np.testing.assert_array_equal(gpupol.open(product / name)["HV"], CHANNELS["HV"])


def test_the_real_level_1_5_product_is_refused(cli, real_product, data, tmp_path):
    run = cli("process", real_product, tmp_path / "out")
    assert run.code == 3
    assert "is level 1.5, which holds amplitude and has no phase" in run.err
    assert "level 1.5" in cli("info", next((data / "pyrosar").glob("*.zip"))).err


def test_the_real_image_descriptor_has_no_phase_either(real_product):
    patch(next(real_product.glob("LED*")), 720 + 1094, b"   ")
    with pytest.raises(gpupol.InputError, match=r"type 'IU2'.*no phase"):
        gpupol.open(real_product)


def test_the_real_leader_gives_its_metadata(real_product, tmp_path):
    leader = next(real_product.glob("LED*"))
    patch(leader, 720 + 1094, b"1.1")
    folder = ceos.write_product(tmp_path / "product", CHANNELS, leader_bytes=leader.read_bytes())
    attrs = gpupol.open(folder).attrs
    assert attrs["center_frequency"] == pytest.approx(1236.5e6, rel=1e-6)
    assert (attrs["range_bandwidth"], attrs["look_side"]) == (24.9e6, "right")
    assert attrs["range_spacing"] == pytest.approx(4.2913, abs=1e-4)
    assert "corrections" not in attrs
    orbit = attrs["orbit"]
    assert (orbit["epoch"][:10], orbit["time"][:2]) == ("2014-09-09", [15600, 15660])
    position, velocity = np.array(orbit["position"]), np.array(orbit["velocity"])
    assert position.shape == (28, 3)
    np.testing.assert_allclose(np.gradient(position, 60, axis=0)[1:-1], velocity[1:-1], atol=10)


def test_fill_invalid_lines_and_zeros_are_no_data(tmp_path):
    stored, expected = CHANNELS["HH"].copy(), CHANNELS["HH"].copy()
    stored[20, 7] = 0
    expected[20, 7] = expected[5] = expected[9, :4] = expected[9, -2:] = np.nan
    stored[21, 7] = expected[21, 7] = 2j
    folder = ceos.write_product(tmp_path / "p", {"HH": stored}, fills={9: (4, 2)}, invalid=[5])
    assert_holds(folder, {"HH": expected})


@pytest.mark.parametrize(("factor", "tolerance"), [(2, 1e-9), (1.3, 1e-4)])
def test_the_line_rate_follows_the_lines_own_times(tmp_path, factor, tolerance):
    folder = ceos.write_product(tmp_path / "p", CHANNELS, prf=factor * ceos.LINE_RATE)
    assert gpupol.open(folder).attrs["line_rate"] == pytest.approx(ceos.LINE_RATE, rel=tolerance)


@pytest.mark.parametrize(
    ("flags", "imbalance", "corrections"),
    [
        ({}, 1.02, ["distortion"]),
        ({1876: 1, 1878: 1, 1880: 1, 1882: 0}, 1.0, ["faraday", "distortion"]),
        ({1876: 0, 1878: 0, 1880: 0, 1882: 1}, 1.02, None),
    ],
)
def test_what_the_provider_has_already_done(tmp_path, flags, imbalance, corrections):
    leader = ceos.leader("ALOS", {offset: (2, flag) for offset, flag in flags.items()}, imbalance)
    scene = gpupol.open(ceos.write_product(tmp_path / "p", CHANNELS, "ALOS", leader_bytes=leader))
    assert scene.attrs.get("corrections") == corrections
    assert ("averaged HV with VH" in str(scene.attrs["warnings"])) == bool(flags.get(1882))


def _exchange(folder):
    hv, vh = folder / f"IMG-HV-{NAME}", folder / f"IMG-VH-{NAME}"
    content = hv.read_bytes()
    hv.write_bytes(vh.read_bytes())
    vh.write_bytes(content)


def _cut(name, size):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:size])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (_exchange, "named HV, but its lines say"),
        (_cut(f"IMG-VV-{NAME}", -1), "is truncated: it has"),
        (_cut(f"IMG-VV-{NAME}", 0), "truncated"),
        (_cut(f"LED-{NAME}", 6000), "no whole record at byte 4816"),
        (lambda f: patch(f / f"IMG-HH-{NAME}", 236, b"99999999"), "99999999x29 pixels take"),
        (lambda f: patch(f / f"IMG-HH-{NAME}", 248, b"      28"), "lines of 28 pixels take"),
        (lambda f: patch(f / f"LED-{NAME}", 720 + 510, b"x"), "is not a number"),
        (lambda f: patch(f / f"LED-{NAME}", 720 + 1094, b"1.0"), "not focused"),
        (lambda f: (f / f"LED-{NAME}").unlink(), "leader file LED-.* is missing"),
        (lambda f: (f / f"IMG-HH-{NAME}-F1").touch(), "ScanSAR"),
        (lambda f: ceos.write_product(f, CHANNELS, "ALOS"), "more than one product"),
    ],
)
def test_faults_are_named(product, change, cause):
    change(product)
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.open(product)


def test_one_of_two_products_in_a_folder_opens_by_its_leader(product):
    ceos.write_product(product, {"HH": CHANNELS["VV"]}, "ALOS")
    assert_holds(product / f"LED-{ceos.NAMES['ALOS']}", {"HH": CHANNELS["VV"]})


def test_a_hole_left_by_a_broken_download_is_found(product):
    patch(product / f"IMG-HH-{NAME}", 720 + 11 * (544 + 8 * 29), bytes(2000))
    with pytest.raises(gpupol.InputError, match="damaged at line 11"):
        gpupol.open(product).compute()


def test_an_orbit_that_is_left_out_is_reported(product):
    leader = next(product.glob("LED*"))
    patch(leader, leader.read_bytes().index(b"ECR"), b"ECI")
    attrs = gpupol.open(product).attrs
    assert "orbit" not in attrs and "orbit is left out" in attrs["warnings"][0]


def test_alos_4_counts_its_range_in_centimetres(cli, data, tmp_path):
    product = data.parent / "cases/products/alos4"
    assert cli("process", product, tmp_path / "out", "--json").json["angle_deg"] == pytest.approx(
        10, abs=0.2
    )
    for file in product.iterdir():
        (tmp_path / file.name.replace("1.1__-", "1.1__D")).write_bytes(file.read_bytes())
    for path in (product, next(product.glob("IMG-HV*")), tmp_path):
        scene = gpupol.open(path)
        assert scene.near_range == 760743.95
        # The leader is a level 1.5 product's, whose line spacing is not that of these lines.
        assert ["azimuth_spacing" in warning for warning in scene.warnings] == [True]
