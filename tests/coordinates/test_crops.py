"""--lines, --samples and --bbox."""

import numpy as np
import pytest

import gpupol
from gpupol.cli.tree import gpupol_command
from gpupol.geometry import wgs84
from gpupol.scenes.metadata import Metadata
from tests.coordinates.conftest import SHAPE, true_angle
from tests.reference import orbits
from tests.support.commands import leaves


@pytest.fixture
def store(scene, tmp_path):
    gpupol.write(scene, tmp_path / "in")
    return tmp_path / "in"


def test_a_command_reads_only_the_part(cli, scene, store, tmp_path):
    part = "--lines", "100:", "--samples", ":20", "--looks", 5, "--no-report"
    found = cli("process", store, tmp_path / "out", *part, "--json").json
    assert found["map_mean_deg"] == pytest.approx(true_angle([109.5], [9.5]).item(), abs=0.05)
    result = gpupol.open(tmp_path / "out")
    np.testing.assert_array_equal(result["azimuth"], np.arange(100, 121))
    assert result.attrs["start_time"].startswith("2024-12-14T06:30:20")
    other = cli("process", store, tmp_path / "out", "--lines", "99:120", *part[2:], "--resume")
    assert other.code == 2


def test_every_command_that_reads_a_product_can_cut_it(cli):
    cli("--help")
    options = {path: {p.name for p in command.params} for path, command in leaves(gpupol_command)}
    readers = [path for path, names in options.items() if "nisar_band" in names]
    assert len(readers) > 10
    assert [path for path in readers if not {"lines", "samples"} <= options[path]] == []


@pytest.mark.parametrize(("lon", "step"), [(10.0, 1), (174.6, -1)])
@pytest.mark.parametrize("size", [0.2, 0.002])
def test_a_box_gives_the_smallest_window_that_holds_it(scene, tmp_path, lon, step, size):
    attrs = orbits.attrs(lon=lon)
    gpupol.write(scene.assign_attrs(attrs).isel(azimuth=slice(None, None, step)), tmp_path / "in")
    lat, east = wgs84.ground_points(Metadata(attrs), *map(np.arange, SHAPE))
    centre = lat[70, 30], east[70, 30]
    west, far = ((centre[1] + side * size + 180) % 360 - 180 for side in (-1, 1))
    part = gpupol.open(tmp_path / "in", bbox=(west, centre[0] - size, far, centre[0] + size))
    inside = (abs(lat - centre[0]) <= size) & (abs((east - centre[1] + 180) % 360 - 180) <= size)
    for dim, wanted in zip(("azimuth", "range"), np.nonzero(inside), strict=True):
        assert wanted.min() - 2 <= part[dim].min() <= wanted.min()
        assert wanted.max() <= part[dim].max() <= wanted.max() + 2


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (("--lines", "50:500"), 2, "within 0:121"),
        (("--bbox", "1,2,3"), 2, "west, south, east, north"),
        (("--bbox", "-60,-5,-59,-4"), 3, "does not meet the scene"),
        (("--bbox", "14,50,15,51", "--lines", "1:9"), 2, "either"),
    ],
)
def test_refusals(cli, store, options, code, words):
    run = cli("info", store, *options)
    assert (run.code, words in run.err) == (code, True)


def test_a_box_needs_geometry(scene, tmp_path):
    gpupol.write(scene.drop_attrs(deep=False), tmp_path / "bare")
    with pytest.raises(gpupol.InputError, match="needs an orbit"):
        gpupol.open(tmp_path / "bare", bbox=(0, 0, 1, 1))
