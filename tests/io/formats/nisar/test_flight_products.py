"""What flight products add: exceptions, receive-only images, and releases with known issues."""

import h5py
import numpy as np
import pytest

import gpupol
from tests.builders import nisar
from tests.builders.products import SHAPE, assert_holds, rotated_channels

CHANNELS = rotated_channels()


def rslc(path, channels=CHANNELS, *, mask=None, band_b=None, **identification):
    with h5py.File(nisar.write_rslc(path, channels, band_b=band_b, **nisar.FLIGHT), "r+") as file:
        if mask is not None:
            file[nisar.BAND].create_dataset("inputDataExceptionMask", data=mask, **nisar.FLIGHT)
        for name, text in identification.items():
            file[f"science/LSAR/identification/{name}"] = np.bytes_(text)
    return path


def test_the_sample_products(cli, data, tmp_path):
    products = data.parent / "cases/products"
    found = cli("process", products / "nisar-lost-receiver.h5", tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(10, abs=0.15)
    lost = gpupol.open(products / "nisar-lost-receiver.h5").isnull().all("range").compute()
    assert (np.flatnonzero(lost.HV).tolist(), lost.HH.any()) == (list(range(136, 225)), False)
    run = cli("process", products / "nisar-receive-only.h5", tmp_path / "noise")
    assert (run.code, "VH, VV with the transmitter off" in run.err.splitlines()[-1]) == (3, True)


def test_each_channel_is_masked_by_its_own_bit_and_all_by_a_slip(tmp_path):
    rng = np.random.default_rng(0)
    focused, slipped = rng.random((4, *SHAPE)) > 0.2, rng.random(SHAPE) > 0.9
    mask = (2 * slipped + np.tensordot([256, 512, 1024, 2048], focused, 1)).astype("u2")
    expected = {
        name: np.where(valid & ~slipped, CHANNELS[name], np.nan)
        for name, valid in zip(("HH", "HV", "VH", "VV"), focused, strict=True)
    }
    assert assert_holds(rslc(tmp_path / "a.h5", mask=mask), expected).warnings == []


def test_the_short_mask_has_codes_alone(tmp_path):
    mask = np.zeros(SHAPE, "u1")
    mask[3:9], mask[20] = 1 << np.arange(6)[:, None], 64
    expected = {name: np.where(mask % 64, np.nan, values) for name, values in CHANNELS.items()}
    (warning,) = assert_holds(rslc(tmp_path / "a.h5", mask=mask), expected).warnings
    assert "anomaly codes (64)" in warning
    with pytest.raises(gpupol.InputError, match="crop that mask too"):
        gpupol.open(rslc(tmp_path / "b.h5", mask=mask[1:]))


def test_receive_only_images_are_left_out(tmp_path):
    with h5py.File(rslc(tmp_path / "a.h5"), "r+") as file:
        for name in CHANNELS:
            file[nisar.BAND][name].attrs["isReceiveOnly"] = str(name[0] == "V")
    assert_holds(tmp_path / "a.h5", {name: CHANNELS[name] for name in ("HH", "HV")})


def test_band_b_is_suggested_when_only_it_is_quad_pol(cli, tmp_path):
    path = rslc(tmp_path / "a.h5", {n: CHANNELS[n] for n in ("HH", "HV")}, band_b=CHANNELS)
    assert "use --nisar-band B" in cli("process", path, tmp_path / "out").err.splitlines()[-1]
    assert gpupol.open(path, nisar_band="B").warnings == []


@pytest.mark.parametrize(
    ("release", "processed", "words"),
    [
        ("X05010", "2026-02-01T00:00:00", "no polarimetric calibration"),
        ("P05023", "", "exp(+j59°)"),
        ("P05036", "2026-11-05T10:00:00", "up to 12 November"),
        ("P05036", "2026-11-20T10:00:00", None),
        ("A10000", "(NOT SPECIFIED)", None),
    ],
)
def test_a_release_with_a_known_issue_warns(cli, tmp_path, release, processed, words):
    path = rslc(tmp_path / "a.h5", compositeReleaseId=release, processingDateTime=processed)
    found = cli("info", path, "--json").json
    assert found["release"] == release
    assert [words in warning for warning in found["warnings"]] == [True] * bool(words)
