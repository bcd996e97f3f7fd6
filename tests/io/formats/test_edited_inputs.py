"""Scenes, matrices and maps that users have cropped, masked, renamed or saved again."""

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol.errors import InputError, UsageError
from tests.builders import stores
from tests.ionosphere.test_ionex import ionex_text
from tests.reference import model

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
SHAPE = (121, 83)


def rotated(degrees):
    rng = np.random.default_rng(0)
    measured = model.measure(model.ground(rng, SHAPE), degrees + np.zeros(SHAPE))
    channels = {name.lower(): values for name, values in model.channels(measured).items()}
    return gpupol.scene(**channels, center_frequency=1.27e9)


def ramp():
    return rotated(5 + 0.1 * np.arange(SHAPE[0])[:, None])


@pytest.mark.parametrize("lines", [slice(5, None), slice(60, None), slice(None, None, 2)])
@pytest.mark.parametrize("own", [True, False])
def test_a_crop_takes_its_own_map_or_the_whole_scenes(lines, own):
    crop = ramp().isel(azimuth=lines)
    corrected = gpupol.correct(crop, map=gpupol.process(crop if own else ramp()))
    assert abs(gpupol.estimate(corrected, looks=20)["estimate"]).max() < 0.1
    assert not corrected.attrs["warnings"]


def test_a_stored_crop_takes_its_part_of_the_whole_scenes_map(tmp_path):
    gpupol.write(ramp().isel(azimuth=slice(60, None)), tmp_path / "crop")
    corrected = gpupol.correct(gpupol.open(tmp_path / "crop"), map=gpupol.process(ramp()))
    left = abs(corrected.VH - corrected.HV).sum() / abs(corrected.HH + corrected.VV).sum()
    assert np.rad2deg(np.arctan(float(left))) / 2 < 0.1


def test_resume_sees_a_changed_map_and_swapped_channels(tmp_path):
    gpupol.write(ramp(), tmp_path / "in")
    scene, angle = gpupol.open(tmp_path / "in"), gpupol.process(ramp())["angle"].round()
    for name, first, second in (
        ("a", *(gpupol.correct(scene, map=angle.copy(data=angle.data[::s])) for s in (1, -1))),
        ("b", scene, scene.rename(HV="VH", VH="HV")[["HH", "HV", "VH", "VV"]]),
    ):
        gpupol.write(first, tmp_path / name)
        gpupol.write(first, tmp_path / name, resume=True)
        with pytest.raises(UsageError, match="options have changed"):
            gpupol.write(second, tmp_path / name, resume=True)


def test_resume_sees_a_tec_map_that_was_replaced(tmp_path):
    place = dict(lat=50, lon=10, incidence=30, look_azimuth=80, time="2020-03-01T01:00")
    gpupol.write(ramp().assign_attrs(range_spacing=10.0, range_bandwidth=14e6), tmp_path / "in")
    scene, tec = gpupol.open(tmp_path / "in"), tmp_path / "latest.inx"

    def run():
        result = gpupol.correct(scene, phase=True, ionex=tec, **place)
        gpupol.write(result, tmp_path / "out", resume=True)

    tec.write_text(ionex_text())
    run()
    run()
    tec.write_text(ionex_text(tec=lambda time, lat, lon: 50))
    with pytest.raises(UsageError, match="input has changed"):
        run()


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.where(m["azimuth"] > 40),
        lambda m: m.transpose(),
        lambda m: m.drop_vars("count"),
        lambda m: m.assign_attrs(looks="five"),
    ],
)
def test_an_edited_matrix_gives_the_angle(edit):
    result = gpupol.process(edit(gpupol.covariance(rotated(12), looks=5)))
    assert result.attrs["angle_deg"] == pytest.approx(12, abs=0.01)
    assert result["count"].min() >= 0


def test_a_corrected_matrix_can_be_processed_again():
    again = gpupol.process(gpupol.process(gpupol.covariance(ramp()), fit="constant"))
    assert again.attrs["looks"] == [10, 10]


def test_what_xarray_saves_and_opens(tmp_path):
    gpupol.covariance(rotated(12), looks=2).drop_attrs().to_zarr(tmp_path / "c4", zarr_format=2)
    for given in gpupol.open(tmp_path / "c4"), rotated(12).astype(complex).chunk(50):
        assert gpupol.process(given).attrs["angle_deg"] == pytest.approx(12, abs=0.01)


def test_a_result_that_xarray_saved_again_is_not_overwritten(tmp_path):
    gpupol.write(ramp(), tmp_path / "ours")
    xr.open_zarr(tmp_path / "ours").to_zarr(tmp_path / "theirs")
    with pytest.raises(UsageError, match="did not write"):
        gpupol.write(ramp(), tmp_path / "theirs", overwrite=True)


@pytest.mark.parametrize("operation", ["process", "estimate", "covariance", "detect"])
def test_raw_echoes_are_not_a_scene(operation):
    with pytest.raises(InputError, match="gpupol focus"):
        getattr(gpupol, operation)(ramp().rename(azimuth="pulse", range="sample"))


def test_the_home_of_an_unknown_user_is_refused():
    with pytest.raises(UsageError, match="leads nowhere"):
        gpupol.open("~no-such-user/scene.zarr")


def test_a_chain_cannot_slip_symmetrised_data_past_correct(tmp_path):
    channels = stores.rotated()
    scene = gpupol.open(stores.plain_zarr(tmp_path / "in", {**channels, "VH": channels["HV"]}))
    with pytest.raises(gpupol.InputError, match="symmetrised"):
        gpupol.estimate(gpupol.correct(scene, angle=5)).compute()


def test_overlapping_windows_of_noise_are_not_signal():
    m = model.noise(np.random.default_rng(0), (200, 200, 2, 2))
    matrix = gpupol.covariance(gpupol.scene(**model.channels(m)), window=5)
    with pytest.raises(gpupol.InputError, match="told from noise"):
        gpupol.process(matrix)


def test_the_map_is_not_replaced_by_what_it_corrects(tmp_path):
    scene = gpupol.open(stores.plain_zarr(tmp_path / "in"))
    gpupol.write(gpupol.process(scene), tmp_path / "map")
    with pytest.raises(gpupol.UsageError, match="the input"):
        gpupol.write(gpupol.correct(scene, map=tmp_path / "map"), tmp_path / "map", overwrite=True)
