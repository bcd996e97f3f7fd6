"""What each part of the page says, for results whose values are known."""

import html
import io
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpupol
from gpupol.report import images
from gpupol.report.page import report_makers
from tests.builders import nisar_geocoded
from tests.reference import flawed_radar, model


@pytest.fixture(scope="module")
def result():
    rng = np.random.default_rng(0)
    m = model.measure(model.ground(rng, (123, 87)), 12, None, 25, rng)
    return gpupol.process(gpupol.scene(**model.channels(m)), frequency=1.27e9)


def part(result, heading):
    """The markup of one section, or None."""
    page = report_makers(result)["report.html"]().decode()
    found = re.search(rf"<h2>{heading}</h2>(.*?)</section>", page, re.DOTALL)
    return found and found[1]


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def test_the_error_budget_adds_as_squares(result):
    budget = {"crosstalk": 0.3, "unequal_noise": 0.4}
    given = result.assign_attrs(map_std_deg=1.2, angle_systematic_deg=0.5, error_budget=budget)
    shown = words(part(given, "Error budget"))
    assert "fit 1.200° cross-talk 0.300° unequal noise 0.400° total 1.300°" in shown


def test_interference_is_shaded_where_it_lies(result):
    hertz = np.fft.fftfreq(201, 1 / 20.1e6)
    spoilt = (hertz > 4.95e6) & (hertz < 7.55e6)
    given = result.drop_dims("spectrum_frequency", errors="ignore").assign_coords(
        spectrum_frequency=("spectrum_frequency", hertz, {"units": "Hz"})
    )
    given["range_spectrum"] = "spectrum_frequency", np.where(hertz == 0, -np.inf, 10.0 * spoilt)
    given["interference"] = "spectrum_frequency", spoilt
    shown = part(given, "Range spectrum")
    ((left, width),) = np.array(re.findall(r'<rect x="(\S+)" width="(\S+)"', shown), float)
    assert np.array([left, left + width]) / 640 * 20 - 10 == pytest.approx([4.95, 7.55], abs=0.01)
    assert "-10.0 MHz 0.0 MHz 10.0 MHz" in words(shown)
    assert "nan" not in shown


def test_the_provider_is_compared_in_our_sign_and_on_our_grid(result):
    rows, dims = np.array([-50.0, 40, 200]), ("provider_azimuth", "provider_range")
    given = result.assign_coords({dims[0]: rows, dims[1]: [0.0, 90]}).assign(
        provider_angle=(dims, -(60 + 0.1 * rows)[:, None] * np.ones(2)),
        total_angle=0 * result["angle"] + 61.5 + 0.1 * result["faraday_azimuth"],
    )
    shown = words(part(given.assign_attrs(provider_sign=-1), "Comparison with the provider"))
    assert "rotation 65.95° 67.45° 1.50° 0.00°" in shown
    assert "not confirmed" not in shown

    older = given.drop_vars("total_angle").assign_attrs(removed_angle=None)
    older = words(part(older, "Comparison with the provider"))
    assert "The provider's rotation" in older and "gpupol's" not in older


def test_the_calibration_and_the_interference_of_a_real_run():
    case = flawed_radar.draw(2, {"interference"})
    late = {name: values * 1.1 ** name.count("v") for name, values in case.channels.items()}
    result = gpupol.process(gpupol.scene(**late, **case.attributes), calibrate=True)
    shown = words(part(result, "Calibration"))
    gains = re.search(r"V over H (\S+) dB at \S+ (\S+) dB", shown).groups()
    assert np.array(gains, float) == pytest.approx(20 * np.log10(1.1), abs=0.3)
    assert "<rect" in part(result, "Range spectrum")


def test_a_step_that_declined_gives_its_reason_as_text(result):
    given = result.assign_attrs(
        scintillation={"corrected": False, "reason": "<b>None found.</b>"},
        phase_corrected=False,
        phase_note="The sign is unknown.",
    )
    assert "No screen was removed. <b>None found.</b>" in words(part(given, "Scintillation"))
    assert "not removed. The sign is unknown." in words(part(given, "Phase and delay"))
    assert part(result, "Scintillation") is part(result, "Calibration") is None


def test_a_store_of_format_1_still_has_a_report(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "released" / "format-1.zip", tmp_path)
    files = {n: make() for n, make in report_makers(gpupol.open(tmp_path / "process")).items()}
    assert "12.00° on average" in files["report.html"].decode()
    assert Image.open(io.BytesIO(files["quicklook.png"])).width > 1000


def test_a_large_grid_is_averaged_down_with_its_gaps():
    values = np.random.default_rng(0).random((61, 21))
    values[:5], values[30, 3] = np.nan, np.nan
    expected = np.nansum(values[:60].reshape(20, 3, 21), axis=1) / 3
    expected[:2], expected[10, 3] = np.nan, np.nanmean(values[30:33, 3])
    np.testing.assert_allclose(images.reduced(values, (40, 25)), expected, rtol=1e-5)


@pytest.mark.parametrize("matrix", [False, True])
def test_a_geocoded_product_has_a_report(tmp_path, matrix):
    rng = np.random.default_rng(0)
    m = model.measure(model.ground(rng, (83, 61)), 12, None, 25, rng)
    channels = {name.upper(): values for name, values in model.channels(m).items()}
    layers = nisar_geocoded.covariance_terms(channels) if matrix else channels
    nisar_geocoded.write(tmp_path / "in.h5", layers)
    gpupol.write(gpupol.process(gpupol.open(tmp_path / "in.h5")), tmp_path / "out", report=True)
    stored = (tmp_path / "out/report/report.html").read_text()
    assert "on the product's map grid" in words(stored)
    assert "Vertical TEC" in words(part(gpupol.open(tmp_path / "out"), "Total electron content"))
