"""SAOCOM: a real product's annotations, cut down to a size for which pixels are made up."""

import re
import shutil
import zipfile

import numpy as np
import pytest
import tifffile

import gpupol
from tests.builders.products import ANGLE, SHAPE, assert_holds, rotated_channels

CHANNELS = rotated_channels()
STEM = "Data/slc-acqId0000588416-a-sm5-2111181029-s5dp-"


@pytest.fixture
def real(data):
    return next((data / "saocom").glob("*.zip"))


def build(real, folder, channels=CHANNELS, **changes):
    with zipfile.ZipFile(real) as archive:
        archive.extract("Config/L1PROCConf.xml", folder)
        template = archive.read(f"{STEM}hh.xml").decode()
    (folder / "Data").mkdir()
    for name, values in channels.items():
        image, text = folder / f"{STEM}{name.lower()}", template
        offset, _ = tifffile.imwrite(image, values, bigtiff=True, returnoffset=True)
        fields = {"Lines": SHAPE[0], "Samples": SHAPE[1], "HeaderOffsetBytes": offset}
        for tag, value in (fields | {"Polarization": "/".join(name)} | changes).items():
            text = re.sub(rf"(<{tag}\b[^>]*>)[^<]*", rf"\g<1>{value}", text)
        image.with_suffix(".xml").write_text(text)
    return folder


def test_the_real_geometry_agrees_with_the_providers_own_footprint(real, tmp_path):
    with zipfile.ZipFile(real) as archive:
        archive.extractall(tmp_path, [name for name in archive.namelist() if "Data/" in name])
    for channel in ("hh", "hv"):
        with (tmp_path / f"{STEM}{channel}").open("wb") as file:
            file.truncate(583018 + 32596 * 6419 * 8)
    found = gpupol.info(gpupol.open(tmp_path))
    assert (found["shape"], found["channels"]) == ([32596, 6419], ["HH", "HV"])
    assert (found["center_frequency"], found["range_bandwidth"]) == (1275e6, 21.9e6)
    assert found["start_time"] == "2021-11-14T22:17:23.058780Z"
    assert (found["line_rate"], found["range_spacing"]) == pytest.approx((2173, 4.99654097))
    assert found["doppler_centroid"] == pytest.approx(34.7, abs=0.3)
    assert not any("plausible" in warning for warning in found["warnings"])
    header = real.with_suffix(".xemt").read_text()
    for name in ("latitude", "longitude"):
        corners = [float(text) for text in re.findall(rf"<{name[:3]}>([^<]+)", header)[:4]]
        assert found[name] == pytest.approx(np.mean(corners), abs=0.02)


def test_the_real_delivery_is_found_and_its_emptied_images_refused(real):
    for path in (real, real.with_suffix(".xemt"), real.parent):
        with pytest.raises(gpupol.InputError, match="has 0 bytes, but its annotation describes"):
            gpupol.open(path)


def test_quad_pol_from_the_header_beside_its_zip(cli, real, tmp_path):
    channels = {name: values * (np.arange(SHAPE[1]) > 2) for name, values in CHANNELS.items()}
    folder = build(real, tmp_path / "made", channels)
    scene = assert_holds(folder, {n: np.where(v == 0, np.nan, v) for n, v in channels.items()})
    assert (scene.corrections, scene.warnings) == (["distortion"], [])
    shutil.make_archive(tmp_path / "product", "zip", folder)
    (tmp_path / "product.xemt").write_text("<xemt/>")
    found = cli("process", tmp_path / "product.xemt", tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(ANGLE, abs=1e-3)


def test_the_providers_angle_is_taken_as_removed(real, tmp_path):
    scene = gpupol.open(build(real, tmp_path, FaradayRotation=-0.284))
    assert "faraday" in scene.corrections
    np.testing.assert_allclose(scene.provider_angle, -0.284)
    assert "does not confirm" in scene.warnings[0]
    assert gpupol.process(scene).total_angle_deg == pytest.approx(ANGLE - 0.284, abs=1e-3)

    name, switch = "Config/ConfFile_GEC_HR_DS5_LA.xml", "<EnableFaradayRotationCompensation>"
    with zipfile.ZipFile(real) as archive:
        settings = archive.read(name).decode()
    for state, corrections in (("1", ["faraday", "distortion"]), ("0", ["distortion"])):
        (tmp_path / name).write_text(settings.replace(f"{switch}1", switch + state))
        assert gpupol.open(tmp_path).corrections == corrections


def test_channels_that_start_apart_are_warned_of(real, tmp_path):
    file = build(real, tmp_path) / f"{STEM}vv.xml"
    file.write_text(file.read_text().replace("23.058780018675", "23.059010115315"))
    assert "0.50 pixels apart" in gpupol.open(tmp_path).warnings[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"AcquisitionMode": "TOPSAR"}, "gpupol reads stripmap"),
        ({"Polarization": "H/H"}, "the channel in the file's name"),
        ({"Lines": 36}, "describes 36x29 pixels"),
        ({"CellType": "FLOAT32"}, "FLOAT_COMPLEX"),
    ],
)
def test_refusals(real, tmp_path, changes, cause):
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.open(build(real, tmp_path, **changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"SamplesStart": 0.5163780674}, "ranges do not reach the ground"),
        ({"SamplesStart": 0.0025818903}, "ranges do not reach the ground"),
        ({"SamplesStart": 0.0155}, "incidence angle of 8"),
        ({"dtSV_s": 1000}, "positions move at 7.6"),
        ({"PSaz_m": 319.8}, "speed over the ground"),
        ({"LinesStep": 0.00092038}, "speed over the ground"),
    ],
)
def test_a_wrong_unit_is_caught(real, tmp_path, changes, cause):
    warning = gpupol.open(build(real, tmp_path, **changes)).warnings[-1]
    assert "not plausible" in warning
    assert cause in warning
