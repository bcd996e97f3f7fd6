import csv
import io
import sys

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from gpupol.cli.folders import Folder
from gpupol.errors import UsageError
from gpupol.report import plots, tables


def table(names=("soil", "forest")):
    values = np.arange(2.0 * len(names)).reshape(-1, 2) - 1.5
    values[-1, -1] = np.nan
    return xr.Dataset(
        {"hv": (("cover", "angle"), values, {"units": "dB"}), "gain": ("angle", [7, 8])},
        {"cover": list(names), "angle": ("angle", [0.0, 0.1 + 0.2], {"units": "degree"})},
    )


def parsed(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def picture(label="soil"):
    curves = [plots.Curve(label, [0, 1], [1, 2]), plots.Curve("other", [0, 1], [2, 1], True)]
    return plots.line_plot([plots.Panel("x", "y", curves, label)], title=label)


def test_csv_has_a_row_for_each_point_and_units_in_the_header():
    assert parsed(tables.as_csv(table())) == [
        ["cover", "angle (degree)", "hv (dB)", "gain"],
        ["soil", "0.0", "-1.5", "7"],
        ["soil", "0.3", "-0.5", "8"],
        ["forest", "0.0", "0.5", "7"],
        ["forest", "0.3", "", "8"],
    ]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_csv_disarms_formulas(text):
    assert parsed(tables.as_csv(table([text])))[1][0] == f"'{text}"


@pytest.mark.parametrize("text", ['a,"b"', "two\nlines", "forêt 森", "a=b"])
def test_csv_keeps_other_text(text):
    assert parsed(tables.as_csv(table([text])))[1][0] == text


def test_aligned_columns():
    assert tables.aligned(tables.records(table().isel(angle=1)), 1).splitlines() == [
        "cover   angle    hv  gain",
        "soil      0.3  -0.5     8",
        "forest    0.3     -     8",
    ]


def test_plot_draws_users_text_as_typed():
    awkward = picture(r"_$\nonsense{$ 森")
    assert Image.open(io.BytesIO(awkward)).format == "PNG"
    assert awkward != picture()


def test_folder_is_replaced_only_on_request(tmp_path):
    arguments = table(), {"t": table()}, {"p": picture}
    assert Folder(str(tmp_path / "out"), False).write(*arguments)["files"] == ["t.csv", "p.png"]
    with pytest.raises(UsageError, match="`overwrite`"):
        Folder(str(tmp_path / "out"), False).write(*arguments)
    Folder(str(tmp_path / "out"), True).write(table(), {"u": table()}, {})
    assert [path.name for path in (tmp_path / "out").glob("[!.]*")] == ["u.csv"]


def test_without_matplotlib_the_tables_are_still_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    fields = Folder(str(tmp_path / "out"), False).write(table(), {"t": table()}, {"p": picture})
    assert fields["files"] == ["t.csv"] and (tmp_path / "out" / "t.csv").exists()
    assert "'plots' extra" in fields["warnings"][0]
