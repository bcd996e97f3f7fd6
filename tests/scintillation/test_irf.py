"""The Monte Carlo against the figures of Rogers et al."""

import csv

import numpy as np
import pytest
from scipy import stats

import gpupol
from gpupol import runtime
from gpupol.scintillation.response import metrics
from gpupol.scintillation.response.ckl_table import read_climate

METRICS = ("islr_db", "pslr_db", "width_m", "shift_m", "drop_db")
# One look: ISLR, PSLR, shift, drop. Four looks: ISLR, PSLR, widening, drop.
PAPER = [
    (-6.6, -9.9, 0.6, 0.5, -9.4, -11.7, 0.029, 0.3),
    (-3.2, -7.3, 1.1, 1.4, -7.4, -10.6, 0.098, 0.9),
    (0.1, -5.0, 2.1, 2.8, -5.1, -9.1, 0.24, 1.8),
    (6.5, -2.0, 9.5, 6.0, -0.9, -3.8, 0.86, 4.1),
]
TABLE = "kp,probability,p5,p50,p95\n1,0.75,30.0,31.0,32.0\n5,0.25,31.5,33.0,34.5\n"


def means(**options):
    attrs = gpupol.scintillation_irf(**options).attrs
    return {name: attrs[name]["mean"] for name in METRICS}


@pytest.fixture(scope="module")
def sweep():
    return gpupol.scintillation_irf(ckl=np.geomspace(3e31, 2e33, 12), realisations=400)


@pytest.mark.parametrize(("looks", "islr", "width"), [(1, -9.9, 5.3), (4, -10.7, 21.2)])
def test_ideal_values(looks, islr, width):
    result = gpupol.scintillation_irf(ckl=0, looks=looks, realisations=2)
    expected = dict(zip(METRICS, (islr, -13.3, width, 0, 0), strict=True))
    assert result.attrs["ideal"] == pytest.approx(expected, abs=0.07)
    assert {name: result.attrs[name]["max"] for name in METRICS} == result.attrs["ideal"]
    assert result.attrs["aperture_at_screen_m"] == pytest.approx(22550, abs=10)


@pytest.mark.parametrize(("looks", "antenna"), [(3, 12), (7, 12), (33, 12), (2, 8.9)])
def test_any_looks_and_any_system(looks, antenna):
    ideal = means(ckl=0, looks=looks, antenna_length=antenna, frequency=1.27e9, realisations=1)
    assert ideal["width_m"] == pytest.approx(0.886 * looks * antenna / 2, rel=0.002)
    assert ideal["pslr_db"] == pytest.approx(-13.26, abs=0.03)


def test_phase_goes_with_the_wavelength():
    """Three times the frequency and a third of the antenna keep the aperture the same."""
    p_band, l_band = means(ckl=1e32), means(ckl=9e32, frequency=3 * 435e6, antenna_length=4)
    assert l_band["islr_db"] == pytest.approx(p_band["islr_db"], abs=1e-3)
    assert l_band["shift_m"] == pytest.approx(p_band["shift_m"] / 3, rel=1e-3)


@pytest.mark.parametrize("row", PAPER)
def test_the_papers_table(sweep, row):
    """CkL is tuned until the first column matches, so only the other seven are predictions."""
    islr = sweep["islr_db"].mean("realisation")
    ckl = 10 ** np.interp(row[0], islr, np.log10(sweep["ckl"]))
    one, four = (means(ckl=ckl, looks=looks, realisations=400) for looks in (1, 4))
    decibels = [found[name] for found in (one, four) for name in ("islr_db", "pslr_db", "drop_db")]
    assert decibels == pytest.approx([row[i] for i in (0, 1, 3, 4, 5, 7)], abs=0.6)
    assert one["shift_m"] == pytest.approx(row[2], rel=0.35)
    assert four["width_m"] / 21.26 - 1 == pytest.approx(row[6], rel=0.2)


@pytest.mark.parametrize(("ckl", "islr"), [(1e32, -4.9), (1e33, 6.1)])
def test_the_strength_is_absolute(ckl, islr):
    """These two are our own float64 recomputation from the paper's formulas, not its figures."""
    assert means(ckl=ckl, realisations=1000)["islr_db"] == pytest.approx(islr, abs=0.3)


def test_islr_follows_pslr_in_the_middle_of_the_range(sweep):
    islr, pslr = (sweep[name].mean("realisation").to_numpy() for name in ("islr_db", "pslr_db"))
    middle = (pslr > -10) & (pslr < -4)
    assert middle.sum() >= 5
    np.testing.assert_allclose(islr[middle], 7 + 1.4 * pslr[middle], atol=0.9)


def test_irregularities_along_the_track_do_less_harm_than_those_across_it():
    along, across = (means(ckl=3e32, a=30, dip=0, field_azimuth=angle) for angle in (0, 90))
    assert along["islr_db"] < -9 and across["islr_db"] > -2


def test_metrics_of_a_response_with_a_known_shift_and_echo():
    x = np.arange(-240, 241) / 12
    power = (0.5 * np.sinc(x - 0.31) ** 2 + 0.1 * np.exp(-((x - 9) ** 2) * 8))[None]
    shape = metrics.shape_of(power, power.argmax(axis=1))
    assert (shape.position[0] - 240) / 12 == pytest.approx(0.31, abs=1e-3)
    assert shape.peak[0] == pytest.approx(0.5, rel=1e-4)
    assert shape.width[0] / 12 == pytest.approx(0.8859, abs=1e-3)
    assert shape.pslr_db[0] == pytest.approx(10 * np.log10(0.1 / 0.5), abs=0.05)
    main = np.trapezoid(power[0, 228:253])
    expected = 10 * np.log10(np.trapezoid(power[0]) / main - 1)
    assert metrics.islr_db(power, 228, 252)[0] == pytest.approx(expected)


def test_batches_and_sweeps_do_not_change_a_realisation():
    alone = gpupol.scintillation_irf(ckl=1e33, realisations=9, seed=3)
    with runtime.override(block_pixels=1):
        swept = gpupol.scintillation_irf(ckl=[1e34, 1e33], realisations=13, seed=3)
    for name in (*METRICS, "response"):
        found = swept[name].sel(ckl=[1e33])[:, :9]
        np.testing.assert_allclose(found, alone[name], atol=1e-3)


def test_a_response_that_leaves_the_window_is_reported():
    assert "understate" in gpupol.scintillation_irf(ckl=1e36).attrs["warnings"][0]


def test_the_command_needs_only_the_strength(cli):
    fields = cli("scintillation", "irf", "--ckl", "1e33", "--json").json
    values = gpupol.scintillation_irf(ckl=1e33)
    for name in METRICS:
        expected = {s: float(getattr(values[name], s)()) for s in ("mean", "std", "min", "max")}
        assert fields[name] == pytest.approx(expected)
    assert "islr_db" in cli("scintillation", "irf", "--ckl", "1e33").out


def test_a_sweep_writes_tables_and_plots(cli, tmp_path):
    pytest.importorskip("matplotlib")
    arguments = "--ckl", "0,1e33,1e32", "--realisations", 7, "--output", tmp_path, "--json"
    fields = cli("scintillation", "irf", *arguments).json
    rows = list(csv.DictReader((tmp_path / "statistics.csv").read_text().splitlines()))
    assert [float(row["ckl"]) for row in rows] == [0, 1e32, 1e33]
    assert float(rows[2]["islr_db_mean (dB)"]) == pytest.approx(
        fields["sweep"][2]["islr_db"]["mean"]
    )
    assert len((tmp_path / "realisations.csv").read_text().splitlines()) == 1 + 3 * 7
    for name in ("responses.png", "metrics.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "--ckl"),
        (("--ckl", "1e33", "--realisations", 10**12), "must not pass"),
        (("--ckl", "1e33", "--look-angle", 80), "horizon"),
        (("--ckl", "1e33", "--screen-height", 350), "metres"),
        (("--ckl", "1e33", "--looks", 0), "--looks"),
        (("--ckl", "nan"), "finite"),
    ],
)
def test_bad_usage(cli, arguments, message):
    run = cli("scintillation", "irf", *arguments)
    assert run.code == 2 and message in run.err


def test_percentiles_by_kp_combine_into_one_distribution(cli, tmp_path):
    (tmp_path / "kp.csv").write_text(TABLE)
    arguments = "--ckl-table", tmp_path / "kp.csv", "--realisations", 300, "--json"
    fields = cli("scintillation", "irf", *arguments).json
    sigma = 1 / stats.norm.ppf(0.95)
    for rank, ckl in fields["ckl_percentiles"].items():
        share = stats.norm.cdf(np.log10(ckl), [31, 33], [sigma, 1.5 * sigma]) @ [0.75, 0.25]
        assert 100 * share == pytest.approx(int(rank[1:]), abs=0.01)
    assert fields["islr_db"]["min"] < -9.7 and fields["islr_db"]["max"] > 10


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-16"),
        ("Dawn passes\n\n" + TABLE.replace(",", ";").replace(".", ",")).encode(),
        b"Kp  95%  5%  50%  Probability\r\n1-  32  30  31  75%\r\n5+  34.5  31.5  33  25%\r\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, content):
    (tmp_path / "kp.csv").write_bytes(content)
    climate = read_climate(tmp_path / "kp.csv")
    assert climate.probabilities.tolist() == [0.75, 0.25]
    assert climate.log_ckl.tolist() == [[30, 31, 32], [31.5, 33, 34.5]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "0.5", "sum to 0.75"),
        ("31.0", "1e31", "line 2 .* log10"),
        ("33.0", "31.0", "line 3 .* rise"),
        ("33.0", "high", "line 3 .* not a number"),
        ("33.0", "33,0", "line 3 has 6 values"),
        ("probability", "weight", "no header"),
        ("p95", "p100", "percentiles"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, old, new, message):
    (tmp_path / "kp.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(gpupol.InputError, match=message):
        gpupol.scintillation_irf(ckl_table=tmp_path / "kp.csv")
