"""GeoTIFF and NetCDF maps, read back by GDAL (through rasterio) and by xarray."""

import csv
import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio.transform import GCPTransformer
from rasterio.vrt import WarpedVRT

import gpupol
from gpupol import runtime
from gpupol.geometry import wgs84
from gpupol.io.formats.maps import netcdf as netcdf_writer
from gpupol.scenes.metadata import Metadata
from tests.builders.products import as_scene, rotated_channels
from tests.builders.stores import plain_zarr, rotated
from tests.reference import orbits

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def reflector(data):
    """Surveyed latitude and longitude of the trihedral at row 50, column 25."""
    with (data / "isce3" / "Corner_Reflector_Rio_Branco_ALPSRP025826990.csv").open() as file:
        return tuple(map(float, list(csv.reader(file))[1][1:3]))


def metres_from(reflector, latitude, longitude):
    return 111e3 * np.hypot(latitude - reflector[0], longitude - reflector[1])


@pytest.mark.parametrize(
    ("options", "cell"), [({"window": 5}, (50, 25)), ({"looks": (20, 10)}, (2.025, 2.05))]
)
def test_control_points_put_the_real_reflector_where_it_was_surveyed(
    palsar_chip, reflector, tmp_path, options, cell
):
    result = gpupol.estimate(gpupol.open(palsar_chip), **options)
    gpupol.write(result, tmp_path / "map.tif", format="geotiff")
    with rasterio.open(tmp_path / "map.tif") as tiff:
        points, crs = tiff.gcps
    assert crs.to_epsg() == 4326
    with GCPTransformer(points) as transformer:
        longitude, latitude = transformer.xy(*cell)
    # A pixel is 4 m by 23 m on the ground.
    assert metres_from(reflector, latitude, longitude) < 10


def test_netcdf_locates_it_too(palsar_chip, reflector, tmp_path, monkeypatch):
    result = gpupol.estimate(gpupol.open(palsar_chip), window=5)
    gpupol.write(result, tmp_path / "whole.nc", format="netcdf")
    monkeypatch.setattr(netcdf_writer, "_MOST_LOCATED_CELLS", 100)
    gpupol.write(result, tmp_path / "points.nc", format="netcdf")
    at = xr.load_dataset(tmp_path / "whole.nc")["estimate"][50, 25]
    assert metres_from(reflector, at["latitude"], at["longitude"]) < 10
    at = xr.load_dataset(tmp_path / "points.nc").sel(control_azimuth=50, control_range=25)
    assert metres_from(reflector, at["latitude"], at["longitude"]) < 10


@pytest.mark.parametrize("operation", [gpupol.process, gpupol.estimate])
def test_every_layer_and_result_comes_back(tmp_path, operation):
    channels = rotated((97, 61))
    channels["HH"][:12, :12] = np.nan
    with runtime.override(block_pixels=700):
        result = operation(gpupol.open(plain_zarr(tmp_path / "<in> & é", channels)), looks=(4, 3))
        attrs = gpupol.write(result, tmp_path / "map.tif", format="geotiff")
        gpupol.write(result, tmp_path / "map.nc", format="netcdf")
    assert any("not located" in warning for warning in attrs["warnings"])
    assert any("map only" in w for w in attrs["warnings"]) == (operation is gpupol.process)
    netcdf = xr.load_dataset(tmp_path / "map.nc")
    assert netcdf.attrs["angle_deg"] == pytest.approx(12, abs=0.1)
    np.testing.assert_array_equal(netcdf["azimuth"], 1.5 + 4 * np.arange(24))
    with rasterio.open(tmp_path / "map.tif") as tiff:
        assert json.loads(tiff.tags()["gpupol"]) == attrs
        assert tiff.units[0] == "degree" and np.isnan(tiff.nodata)
        assert set(tiff.descriptions) == set(netcdf.data_vars) >= {"estimate", "count"}
        for name, band in zip(tiff.descriptions, tiff.read(), strict=True):
            np.testing.assert_array_equal(band, result[name])
            np.testing.assert_array_equal(netcdf[name], result[name])
    assert np.isnan(netcdf["estimate"][0, 0])


@pytest.mark.parametrize("format", ["geotiff", "netcdf"])
def test_what_is_no_map_is_refused_and_leaves_nothing(cli, tmp_path, format):
    channels = rotated()
    source = plain_zarr(tmp_path / "in", {**channels, "VH": channels["HV"]})
    assert "takes a map" in cli("convert", source, tmp_path / "out", "--format", format).err
    assert "takes a map" in cli("covariance", source, tmp_path / "out", "--format", format).err
    assert cli("estimate", source, tmp_path / "out", "--format", format).code == 3
    assert [entry.name for entry in tmp_path.iterdir()] == ["in"]


def orbiting(**changes):
    return as_scene(rotated_channels((60, 40)), **orbits.attrs(faraday_sign=1, **changes))


@pytest.mark.parametrize("most_cells", [10, 1000])
def test_netcdf_puts_tec_at_the_pierce_points(tmp_path, monkeypatch, most_cells):
    monkeypatch.setattr(netcdf_writer, "_MOST_LOCATED_CELLS", most_cells)
    gpupol.write(gpupol.process(orbiting(), looks=5), tmp_path / "map.nc", format="netcdf")
    file = xr.load_dataset(tmp_path / "map.nc", decode_coords=False)
    for name in ("slant_tec", "slant_tec_std", "vertical_tec", "vertical_tec_std"):
        place = [float(file[axis][0, 0]) for axis in file[name].coordinates.split()]
        assert place == pytest.approx(orbits.ray(2, 2)[:2], abs=2e-3)
    on_ground = "latitude longitude" if most_cells == 1000 else None
    assert file["angle"].attrs.get("coordinates") == on_ground


def test_a_geotiff_says_which_bands_locate_its_tec(tmp_path):
    attrs = gpupol.write(gpupol.process(orbiting(), looks=5), tmp_path / "a.tif", format="geotiff")
    assert "do not locate its TEC" in attrs["warnings"][-1]
    with rasterio.open(tmp_path / "a.tif") as tiff:
        tags = tiff.tags(tiff.descriptions.index("vertical_tec") + 1)
        place = [tiff.read(int(tags[f"{axis}_band"]))[0, 0] for axis in ("latitude", "longitude")]
        assert "coordinates" not in tiff.tags(1)
    assert tags["coordinates"] == "pierce_latitude pierce_longitude"
    assert place == pytest.approx(orbits.ray(2, 2)[:2], abs=2e-3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"start_time": "2024-12-14T08:00"}, "does not cover"),
        ({"start_time": "2024-12-14T06:32:25"}, "does not cover"),
        ({"near_range": 1e5}, "do not reach the ground"),
    ],
)
def test_a_map_with_a_bad_orbit_is_written_unlocated(tmp_path, changes, reason):
    result = gpupol.estimate(orbiting(**changes), looks=5)
    for name, format in (("map.tif", "geotiff"), ("map.nc", "netcdf")):
        warning = gpupol.write(result, tmp_path / name, format=format)["warnings"][-1]
        assert "not located" in warning and reason in warning
    assert "latitude" not in xr.load_dataset(tmp_path / "map.nc").variables
    with rasterio.open(tmp_path / "map.tif") as tiff:
        assert not tiff.gcps[0]
        np.testing.assert_array_equal(tiff.read(1), result["estimate"])


@pytest.mark.parametrize("looks", [(5, 40), (5, 20), (60, 4), (60, 40), (30, 20)])
def test_a_thin_map_can_be_warped_to_where_its_scene_is(tmp_path, looks):
    scene = orbiting(range_spacing=100.0, line_rate=50.0)
    gpupol.write(gpupol.estimate(scene, looks=looks), tmp_path / "map.tif", format="geotiff")
    lat, lon = wgs84.ground_points(Metadata(scene.attrs), [-0.5, 59.5], [-0.5, 39.5])
    with rasterio.open(tmp_path / "map.tif") as tiff:
        with GCPTransformer(tiff.gcps[0]) as transformer:
            far_corner = transformer.xy(*tiff.shape, offset="ul")
        with WarpedVRT(tiff) as warped:
            near_corner = warped.bounds.left, warped.bounds.top
    assert far_corner == pytest.approx((lon[1, 1], lat[1, 1]), abs=1e-4)
    assert near_corner == pytest.approx((lon.min(), lat.max()), abs=1e-4)
