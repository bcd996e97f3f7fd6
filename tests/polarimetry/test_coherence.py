"""The `coherence` command, and the loss of coherence under scintillation."""

import numpy as np
import pytest
import xarray as xr

import gpupol
from tests.reference import model, screens


def test_the_command(cli, tmp_path):
    a, other = model.noise(np.random.default_rng(0), (2, 201, 150))
    gpupol.write(gpupol.scene(hh=other, hv=a), tmp_path / "a")
    gpupol.write(gpupol.scene(hv=0.8 * a + 0.6 * other, vv=other), tmp_path / "b")
    fields = cli("coherence", *(tmp_path / name for name in ("a", "b", "out")), "--json").json
    assert fields["channel"] == "HV" and fields["window"] == [16, 16]
    assert fields["mean_coherence"] == pytest.approx(0.8, abs=0.01)
    stored = xr.open_zarr(tmp_path / "out")
    assert float(stored["coherence"].mean()) == pytest.approx(fields["mean_coherence"])
    assert cli("coherence", tmp_path / "a", tmp_path / "b", tmp_path / "b", "--overwrite").code == 2


def test_coherence_falls_with_islr_as_in_the_paper():
    """Above 0.8 while ISLR is under -7 dB, and then about 0.06 lower for each dB."""
    clean = screens.forest(np.random.default_rng(0), (6000, 64))[..., 0, 0]
    scene = gpupol.scene(hh=clean, **screens.ATTRS)
    strengths = [4e31, 1e32, 2e32, 4e32]
    islr = gpupol.scintillation_irf(ckl=strengths, realisations=300)["islr_db"].mean("realisation")

    def pair(ckl, seed):
        a, b = (gpupol.scintillation_apply(scene, ckl=ckl, seed=seed + n) for n in (0, 100))
        return gpupol.coherence(a, b).attrs["mean_coherence"]

    coherence = [np.mean([pair(ckl, seed) for seed in range(4)]) for ckl in strengths]
    assert -7.7 < islr[0] < -7 and coherence[0] > 0.8
    assert np.polyfit(islr, coherence, 1)[0] == pytest.approx(-0.06, abs=0.015)


def test_refusals():
    ones = np.ones((9, 8), np.complex64)
    scene = gpupol.scene(hh=ones)
    for other, message in [
        (gpupol.scene(hh=ones[1:]), "Co-register"),
        (gpupol.scene(vv=ones), "share no channel"),
        (gpupol.scene(hh=0 * ones), "No pixel has data"),
    ]:
        with pytest.raises(gpupol.InputError, match=message):
            gpupol.coherence(scene, other)
    for options in {"window": 1}, {"window": 3, "looks": 3}, {"channel": "XX"}:
        with pytest.raises(gpupol.UsageError):
            gpupol.coherence(scene, scene, **options)
    crops = scene.isel(range=slice(1, None)), scene.isel(range=slice(-1))
    assert "different pixels" in gpupol.coherence(*crops).attrs["warnings"][0]


def test_the_warnings_of_both_passes_are_kept():
    scene = gpupol.scene(hh=np.ones((9, 8), np.complex64))
    a, b = (scene.assign_attrs(warnings=["shared", own]) for own in ("first", "second"))
    assert gpupol.coherence(a, b).attrs["warnings"] == ["shared", "first", "second"]


@pytest.mark.parametrize(
    "change", [{"epsg": 32612}, {"origin": [4e6, 500_015.0]}, {"step": [-30.0, 30.1]}], ids=str
)
def test_geocoded_scenes_must_share_their_grid(change):
    grid = {"epsg": 32611, "origin": [4e6, 5e5], "step": [-30.0, 30.0]}
    scene = gpupol.scene(hh=model.noise(np.random.default_rng(0), (21, 15)), map_grid=grid)
    assert gpupol.coherence(scene, scene).attrs["mean_coherence"] == pytest.approx(1)
    with pytest.raises(gpupol.InputError, match="different map grids"):
        gpupol.coherence(scene, scene.assign_attrs(map_grid=grid | change))
