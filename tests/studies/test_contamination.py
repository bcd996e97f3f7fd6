import numpy as np
import pytest

import gpupol
from gpupol.errors import UsageError

SAMPLING_DB = 0.25
"""The trihedral figures were measured on focused echoes, and not on ideal kernels."""


@pytest.fixture(scope="module")
def reference():
    return gpupol.study_contamination()


def decibels(ratio):
    return 10 * np.log10(float(ratio))


def test_the_papers_system(reference):
    assert np.deg2rad(reference.attrs["angle_deg"]) == pytest.approx(13.138, abs=5e-4)
    assert reference.attrs["slant_tec"] == pytest.approx(100)
    found = reference.sel(focusing="traditional")
    assert found["eta_range"] == pytest.approx(0.70, abs=0.005)
    assert found["eta_azimuth"] == 0
    assert found["biomass_factor"] == pytest.approx(1.55, abs=0.005)
    assert decibels(found["trihedral_ratio"]) == pytest.approx(-8.0, abs=SAMPLING_DB)
    assert reference.attrs["warnings"] == []


def test_the_leakage_ratios(reference):
    # The expected figures are for η_R rounded to 0.70, from 0.7007.
    tec = 50 * 0.70 / float(reference["eta_range"].sel(focusing="traditional"))
    found = gpupol.study_contamination(tec=tec).sel(focusing="traditional")
    assert found["w2_ratio"] == pytest.approx(3.07e-3, abs=5e-6)
    assert found["w2_pixel_ratio"] == pytest.approx(1.40e-3, abs=5e-6)
    assert found["q"] == pytest.approx(0.0200, abs=5e-5)


def test_field_along_the_track():
    found = gpupol.study_contamination(field_along_look=0, field_along_track=50e3).sel(
        focusing="traditional"
    )
    assert found["eta_range"] == 0
    assert found["eta_azimuth"] == pytest.approx(13.138 * 50 / 1000, abs=1e-4)
    assert decibels(found["trihedral_ratio"]) == pytest.approx(-8.5, abs=SAMPLING_DB)


def test_the_pmf_leaks_only_through_its_tec_error(reference):
    eta = 0.01 * 0.7007
    found = reference.sel(focusing="pmf")
    assert found["q"] == pytest.approx(eta**2 / 24, rel=2e-3)
    assert found["w2_ratio"] == pytest.approx(eta**4 / 80, rel=5e-3)
    exact = gpupol.study_contamination(tec_error=0).sel(focusing="pmf")
    assert exact["w1"].max() == exact["q"] == 0 and exact["biomass_factor"] == 1


@pytest.mark.parametrize("tec", [20, 900])
def test_kernels_are_shifted_sincs(tec):
    found = gpupol.study_contamination(tec=tec, field_along_look=0, field_along_track=5e4)
    found = found.sel(focusing="traditional", range=0)
    x, shift = found["azimuth"].values, float(found["eta_azimuth"]) / np.pi
    ideal, up, down = np.sinc(x), np.sinc(x + shift), np.sinc(x - shift)
    expected = ideal / 2 + (up + down) / 4, (up - down) / 4, ideal / 2 - (up + down) / 4
    for name, kernel in zip(("w0", "w1", "w2"), expected, strict=True):
        assert found[name].values == pytest.approx(abs(kernel), abs=1e-6)


def test_the_tec_sweep_agrees_with_a_study_at_that_tec(reference):
    half = gpupol.study_contamination(tec=25)
    assert reference["q_by_tec"].sel(tec=25).values == pytest.approx(half["q"].values)


def test_large_leakage_is_flagged():
    assert "small leakage" in gpupol.study_contamination(range_bandwidth=40e6).attrs["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": 300}, "Hz"),
        ({"range_bandwidth": 8}, "Hz"),
        ({"platform_height": 500}, "`platform_height`"),
        ({"aperture": 50}, "`aperture`"),
        ({"field_along_look": 5e-5}, "nT"),
        ({"tec": np.nan}, "finite"),
        ({"tec_error": 5}, "`tec_error`"),
        ({"frequency": 3e7}, "stops at 50"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(UsageError, match=message):
        gpupol.study_contamination(**options)


def test_command(cli, tmp_path):
    assert "0.7007" in cli("study", "contamination").out
    found = cli("study", "contamination", "--tec-error=0", "--output", tmp_path, "--json").json
    assert found["traditional"]["q"] == pytest.approx(0.02, rel=0.01) and found["pmf"]["q"] == 0
    assert {"summary.csv", "kernels.png", "tec.png"} <= {path.name for path in tmp_path.iterdir()}
