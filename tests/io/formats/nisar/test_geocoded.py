"""GSLC and GCOV, from the file to where GDAL puts the results."""

import tracemalloc
from datetime import datetime

import h5py
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from pyproj import Transformer

import gpupol
from gpupol.geometry import wgs84
from gpupol.geometry.rays import rays_at
from gpupol.scenes.channels import metadata_of
from tests.builders import nisar_geocoded as geocoded
from tests.builders.products import ANGLE, assert_holds, rotated_channels

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")  # from inside rioxarray
CHANNELS = rotated_channels((83, 61))
IMAGES = {"GSLC": CHANNELS, "GCOV": geocoded.covariance_terms(rotated_channels((332, 244)))}
Y, X = geocoded.ORIGIN


@pytest.fixture(params=IMAGES)
def kind(request):
    return request.param


@pytest.fixture
def path(tmp_path, kind):
    return geocoded.write(tmp_path / "in.h5", IMAGES[kind])


@pytest.mark.parametrize("name", ["gslc", "gcov"])
def test_the_sample_products(cli, data, tmp_path, name):
    path = data.parent / "cases/products" / f"nisar-{name}.h5"
    found = cli("process", path, tmp_path / "map.tif", "--format", "geotiff", "--json").json
    assert found["angle_deg"] == pytest.approx(7, abs=0.2)
    assert "no orbit" in found["tec_note"]
    with rasterio.open(tmp_path / "map.tif") as tiff:
        assert tiff.crs.to_epsg() == 32643


def test_masked_pixels_are_no_data(tmp_path):
    mask = np.ones((83, 61), "u1")
    mask[:9], mask[40:, 20:23], mask[:, 50:] = 255, 0, 3
    path = geocoded.write(tmp_path / "in.h5", CHANNELS | {"mask": mask})
    gaps = (mask == 0) | (mask == 255)
    scene = assert_holds(path, {n: np.where(gaps, np.nan, v) for n, v in CHANNELS.items()})
    np.testing.assert_array_equal(scene.y, Y - 500 * np.arange(83))
    assert (scene.x.standard_name, scene.x.units) == ("projection_x_coordinate", "metre")
    assert scene.HH.rio.crs.to_epsg() == geocoded.EPSG


def test_a_gcov_is_the_c4_of_its_channels(tmp_path):
    terms, mask = geocoded.covariance_terms(CHANNELS), np.ones((20, 15), "u1")
    mask[3] = 0
    matrix = gpupol.open(geocoded.write(tmp_path / "in.h5", terms | {"mask": mask})).compute()
    own = gpupol.covariance(gpupol.open(geocoded.write(tmp_path / "s.h5", CHANNELS)), looks=4)
    for name in own.data_vars:
        expected = np.where(mask, own[name], 0 if name == "count" else np.nan)
        np.testing.assert_allclose(matrix[name], expected, atol=1e-5)


def test_a_gcov_without_the_angle_says_what_to_use(tmp_path):
    terms = IMAGES["GCOV"]
    diagonal = geocoded.write(tmp_path / "a.h5", {n: terms[n] for n in ("HHHH", "HVHV")})
    with pytest.raises(gpupol.InputError, match=r"only HHHH, HVHV of the ten.*GSLC or RSLC"):
        gpupol.open(diagonal)
    with h5py.File(geocoded.write(tmp_path / "b.h5", terms), "r+") as file:
        flags = file["science/LSAR/GCOV/metadata/processingInformation/parameters"]
        flags["polarimetricSymmetrizationApplied"][()] = b"True"
    with pytest.raises(gpupol.InputError, match="HV was averaged with VH"):
        gpupol.open(tmp_path / "b.h5")


def test_the_lines_of_sight_of_a_crop_of_a_whole_frame(tmp_path):
    path = geocoded.write(tmp_path / "in.h5", CHANNELS, step=(-3000.0, 4000.0))
    crop = gpupol.open(path).isel(azimuth=slice(11, None), range=slice(7, None, 2))
    rows, cols = np.array([0, 30, 71]), np.array([0, 5, 26])
    rays = rays_at(metadata_of(crop), rows, cols)
    y, x = np.meshgrid(crop.y[rows], crop.x[cols], indexing="ij")
    east, north, _, seconds = geocoded.sight(y, x)
    axes = wgs84.local_axes(*wgs84.geodetic(rays.ground)[:2])
    np.testing.assert_allclose(-np.vecdot(rays.look, axes[0]), east, atol=1e-3)
    np.testing.assert_allclose(-np.vecdot(rays.look, axes[1]), north, atol=1e-3)
    assert (np.vecdot(rays.ahead, axes[1]) < -0.97).all()
    late = rays.time.replace(tzinfo=None) - datetime.fromisoformat(geocoded.START)
    assert late.total_seconds() == pytest.approx((seconds.min() + seconds.max()) / 2, abs=0.05)


def test_tec_is_that_of_the_same_place_given_by_hand(path):
    result = gpupol.process(gpupol.open(path), looks=10)
    y, x = Y - 500 * 39.5, X + 400 * 29.5
    east, north, *_ = geocoded.sight(y, x)
    lat, lon = Transformer.from_crs(geocoded.EPSG, 4326).transform(x, y)
    place = {"time": geocoded.START, "lat": lat, "lon": lon, "frequency": 1229e6}
    place["incidence"] = np.rad2deg(np.arcsin(np.hypot(east, north)))
    place["look_azimuth"] = np.rad2deg(np.arctan2(-east, -north))
    plain = gpupol.scene(**{name.lower(): values for name, values in CHANNELS.items()})
    expected = gpupol.process(plain, looks=10, **place)
    assert result.angle_deg == pytest.approx(ANGLE, abs=1e-3)
    assert result.vertical_tec_mean == pytest.approx(expected.vertical_tec_mean, rel=2e-3)
    assert "no orbit" not in result.tec_note


def test_steps_that_need_the_spectrum_point_to_the_rslc(cli, path, tmp_path):
    run = cli("process", path, tmp_path / "out", "--subbands")
    assert (run.code, "RSLC" in run.err) == (3, True)
    assert cli("detect", path).code == 0


def placed(path, format, group=None):
    if format == "geotiff":
        with rasterio.open(path) as tiff:
            return tiff.crs.to_epsg(), tiff.transform[:6]
    if format == "netcdf":
        with rasterio.open(f"netcdf:{path}:{'angle' if group else 'estimate'}") as layer:
            return layer.crs.to_epsg(), layer.transform[:6]
    stored = xr.open_zarr(path, group=group, decode_coords="all", consolidated=False)
    return stored.rio.crs.to_epsg(), stored.rio.transform()[:6]


@pytest.mark.parametrize("operation", ["process", "estimate"])
def test_maps_of_a_crop_land_in_place(path, tmp_path, operation):
    result = getattr(gpupol, operation)(gpupol.open(path, lines="11:80", samples="7:"), looks="9x7")
    expected = pytest.approx((7 * 400, 0, X + 6.5 * 400, 0, -9 * 500, Y - 10.5 * 500))
    for format in ("geotiff", "netcdf", "zarr"):
        gpupol.write(result, tmp_path / format, format=format)
        found = placed(tmp_path / format, format, "faraday" * (operation == "process"))
        assert found == (geocoded.EPSG, expected), format


def test_a_stored_map_is_reprojected_by_rioxarray(tmp_path):
    path = geocoded.write(tmp_path / "in.h5", CHANNELS)
    gpupol.write(gpupol.process(gpupol.open(path), looks=10), tmp_path / "out")
    stored = xr.open_zarr(tmp_path / "out", group="faraday", decode_coords="all")
    angle = stored["angle"].rio.reproject(4326)
    lat, lon = Transformer.from_crs(geocoded.EPSG, 4326).transform(X + 12e3, Y - 2e4)
    there = angle.sel(y=lat, x=lon, method="nearest", tolerance=0.1)
    assert there == pytest.approx(ANGLE, abs=0.01)


def test_corrected_pixels_land_in_place(path, tmp_path):
    gpupol.write(gpupol.correct(gpupol.open(path), angle=ANGLE), tmp_path / "out")
    epsg, transform = placed(tmp_path / "out", "zarr")
    assert (epsg, transform) == (geocoded.EPSG, pytest.approx((400, 0, X - 200, 0, -500, Y + 250)))


@pytest.mark.parametrize(
    ("epsg", "origin", "step"),
    [(4326, (60.0, 15.0), (-0.004, 0.008)), (3413, (-1.7e6, 2.9e6), (500.0, 400.0))],
)
def test_other_projections_and_south_up(tmp_path, epsg, origin, step):
    path = geocoded.write(tmp_path / "in.h5", CHANNELS, epsg=epsg, origin=origin, step=step)
    gpupol.write(gpupol.estimate(gpupol.open(path), looks=5), tmp_path / "a.tif", format="geotiff")
    (y, x), (dy, dx) = origin, step
    expected = pytest.approx((5 * dx, 0, x - dx / 2, 0, 5 * dy, y - dy / 2))
    assert placed(tmp_path / "a.tif", "geotiff") == (epsg, expected)


def test_a_bounding_box(path):
    west, south = Transformer.from_crs(geocoded.EPSG, 4326, always_xy=True).transform(
        X + 8e3, Y - 2e4
    )
    crop = gpupol.open(path, bbox=(west, south, west + 0.05, south + 0.05))
    assert float(crop.x[0]) == pytest.approx(X + 8e3, abs=800)
    assert float(crop.y[-1]) == pytest.approx(Y - 2e4, abs=1000)


def test_format_nisar_gives_a_product_of_the_same_kind(cli, path, tmp_path, kind):
    assert cli("process", path, tmp_path / "out.h5", "--format", "nisar").code == 0
    again, first = gpupol.open(tmp_path / "out.h5"), gpupol.open(path)
    assert gpupol.info(again)["format"] == f"NISAR {kind}"
    assert (again.map_grid, again.radar_grid) == (first.map_grid, first.radar_grid)
    assert again.removed_angle == pytest.approx(ANGLE, abs=1e-3)
    with h5py.File(tmp_path / "out.h5") as file:
        band = file[f"science/LSAR/{kind}/grids/frequencyA"]
        hv, vh = (band[name] for name in (("HV", "VH") if kind == "GSLC" else ("HVHV", "VHVH")))
        np.testing.assert_allclose(hv, vh, atol=1e-4)
        assert hv.dtype == IMAGES[kind][hv.name.rpartition("/")[2]].dtype
        assert hv.dims[0][0].name.endswith("yCoordinates")
        mean = hv.attrs["mean_real_value" if kind == "GSLC" else "mean_value"]
        assert mean == pytest.approx(hv[()].real.mean(), abs=1e-6)
    with pytest.raises(gpupol.UsageError, match="needs the whole scene"):
        gpupol.write(gpupol.open(path, lines="1:"), tmp_path / "crop.h5", format="nisar")


def test_a_corrected_product_keeps_the_map_of_what_was_removed(tmp_path, kind):
    noise = rotated_channels((83, 61), 30, seed=1)
    noisy = {name: values + 0.02 * noise[name] for name, values in CHANNELS.items()}
    images = noisy if kind == "GSLC" else geocoded.covariance_terms(noisy, 2)
    first = gpupol.process(gpupol.open(geocoded.write(tmp_path / "in.h5", images)), looks=10)
    gpupol.write(first, tmp_path / "out.h5", format="nisar")
    again = gpupol.open(tmp_path / "out.h5")
    tec = gpupol.process(again, looks=10).vertical_tec_mean
    assert tec == pytest.approx(first.vertical_tec_mean, rel=1e-3)
    gpupol.write(again, tmp_path / "again")
    expected = pytest.approx((4000, 0, X - 200, 0, -5000, Y + 250))
    assert placed(tmp_path / "again", "zarr", "faraday") == (geocoded.EPSG, expected)


def test_covariance_keeps_the_angle_and_the_grid(path):
    matrix = gpupol.covariance(gpupol.open(path), matrix="T4", looks=3)
    assert (float(matrix.y[0]), float(matrix.x[1])) == (Y - 500, X + 4 * 400)
    assert gpupol.process(matrix).angle_deg == pytest.approx(ANGLE, abs=1e-3)


def test_describing_a_huge_header_takes_little_memory(tmp_path):
    side = 300_000
    with h5py.File(geocoded.write(tmp_path / "in.h5", CHANNELS), "r+") as file:
        band = file["science/LSAR/GSLC/grids/frequencyA"]
        band.clear()
        for name, dtype in [*((name, "c8") for name in CHANNELS), ("inputDataExceptionMask", "u2")]:
            band.create_dataset(name, (side, side), dtype, chunks=(512, 512))
        band["yCoordinates"], band["xCoordinates"] = np.add.outer([Y, X], np.arange(side) / 100)
        band["projection"] = geocoded.EPSG
    gpupol.open(geocoded.write(tmp_path / "small.h5", CHANNELS))  # loads the libraries
    tracemalloc.start()
    try:
        assert gpupol.info(gpupol.open(tmp_path / "in.h5"))["shape"] == [side, side]
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
