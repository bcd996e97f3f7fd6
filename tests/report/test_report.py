"""The report page, as a browser sees it."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import gpupol
from gpupol.io.rasters.zarr_arrays import ZarrRaster
from tests.builders.stores import plain_zarr, rotated
from tests.reference import model

HOSTILE = '<img src=x onerror=alert(1)> & "co"'
PROBE = """<iframe src="page.html" width=1200 height=900 onload="
  const page = this.contentDocument;
  document.body.textContent = JSON.stringify({
    title: page.querySelector('h1').textContent,
    headings: [...page.querySelectorAll('h2')].map(h => h.textContent),
    warnings: [...page.querySelectorAll('.verdict li')].map(li => li.textContent),
    images: [...page.images].map(i => [i.src.slice(0, 5), i.naturalWidth]),
    overflow: page.documentElement.scrollWidth > 1200,
  }).replace(/[<>&]/g, c => '\\\\u00' + c.charCodeAt().toString(16))"></iframe>"""


def test_the_page_in_chromium(cli, tmp_path):
    chromium = shutil.which("chromium") or pytest.skip("chromium is not installed")
    source = plain_zarr(tmp_path / HOSTILE)
    result = cli("process", source, tmp_path / "out", "--frequency", "435e6", "--json").json
    shutil.copy(tmp_path / "out/report/report.html", tmp_path / "page.html")
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [
        *("--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    command = [chromium, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])

    assert seen["title"].endswith(HOSTILE)
    assert seen["headings"][0].startswith("Corrected, with")
    always = [h for h in seen["headings"][1:] if h not in ("Error budget", "Range spectrum")]
    assert always == [
        "Pauli image",
        "The map",
        "Angle against signal strength",
        "HV–VH reciprocity",
        "Total electron content",
        "Results",
        "Provenance",
    ]
    assert seen["warnings"] == result["warnings"] != []
    assert len(seen["images"]) >= 9
    assert all(scheme == "data:" and width > 0 for scheme, width in seen["images"])
    assert not seen["overflow"]


def test_the_report_costs_no_pass_and_can_be_turned_off(cli, tmp_path, monkeypatch):
    source, pixels = plain_zarr(tmp_path / "in", rotated((60, 40))), []
    read_into = ZarrRaster.read_into

    def counted(raster, window, out):
        pixels.append(out.size)
        read_into(raster, window, out)

    monkeypatch.setattr(ZarrRaster, "read_into", counted)
    assert cli("process", source, tmp_path / "with").code == 0
    with_report = sum(pixels)
    assert cli("process", source, tmp_path / "without", "--no-report").code == 0
    assert sum(pixels) - with_report == with_report > 0
    assert not (tmp_path / "without" / "report").exists()


def test_reciprocity_is_that_of_the_pixels(tmp_path):
    channels = rotated((90, 70), degrees=20)
    result = gpupol.process(
        gpupol.scene(**{n.lower(): c for n, c in channels.items()}), fit="constant"
    )
    gpupol.write(result, tmp_path / "out", report=True)
    text = (tmp_path / "out/report/report.html").read_text()
    for name, scene in (("Before", channels), ("After", result)):
        hv, vh = np.asarray(scene["HV"]), np.asarray(scene["VH"])
        skew, cross = (model.cell_sum(abs(z) ** 2, (10, 10)) for z in (vh - hv, vh + hv))
        shown = float(re.search(rf"{name}: median (\S+) dB", text)[1])
        assert shown == pytest.approx(np.median(10 * np.log10(skew / cross)), abs=0.06)


@pytest.mark.parametrize("shape", [(10, 10), (10, 300), (41, 23)])
def test_a_perfect_target_in_a_tiny_scene_can_be_drawn(tmp_path, shape):
    m = model.measure(np.broadcast_to(np.eye(2), (*shape, 2, 2)), 7)
    gpupol.write(gpupol.process(gpupol.scene(**model.channels(m))), tmp_path / "out", report=True)
    assert "7.00° on average" in (tmp_path / "out/report/report.html").read_text()
