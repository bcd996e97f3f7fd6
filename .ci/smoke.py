"""A short run through every dependency, for an install that has no test tools."""

import math
import os
import pickle
import warnings
from pathlib import Path

import distributed
import xarray as xr

import gpupol

PLACE = {"time": "2014-11-15T06:00Z", "lat": 20, "lon": 106, "incidence": 30, "look_azimuth": 80}
DATA = Path(os.environ.get("GPUPOL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def check(what: str, found: float, expected: float, tolerance: float) -> None:
    if not math.isclose(found, expected, abs_tol=tolerance):
        raise SystemExit(f"{what} is {found}, not {expected}")


def main() -> None:
    warnings.simplefilter("ignore", gpupol.GpupolWarning)
    simulated = gpupol.simulate_scene(shape=(301, 256), angle=112, frequency=435e6, dispersive=True)
    gpupol.write(simulated, "scene", compress=True)
    result = gpupol.process(gpupol.open("scene"), fit="smooth", **PLACE)
    check("the angle", result.attrs["angle_deg"], 112, 0.2)
    gpupol.write(result, "corrected", report=True)
    for format in "geotiff", "netcdf", "polsarpro":
        gpupol.write(result, format, format=format)
    check(
        "the stored map", float(xr.open_zarr("corrected", group="faraday").angle.mean()), 112, 0.2
    )
    left = gpupol.estimate(xr.open_dataset("corrected", engine="gpupol", chunks={}))
    check("the residual", float(pickle.loads(pickle.dumps(left))["angle_deg"]), 0, 0.1)
    with distributed.Client(processes=False, dashboard_address=None):
        attrs = gpupol.write(gpupol.estimate(gpupol.open("scene")), "memory://estimate")
    check("the angle on a cluster", attrs["angle_deg"], 112, 0.2)
    # A regression value, from PyIRI 0.1.7.
    check("IRI's TEC", gpupol.predict(iri=160, frequency=435e6, **PLACE)["vertical_tec"], 59.4, 1)

    chip = DATA / "isce3" / "calib_RSLC_ALPSRP025826990_RIO_BRANCO_CR.h5"
    if chip.exists():
        attrs = gpupol.write(gpupol.process(gpupol.open(chip)), "chip.h5", format="nisar")
        check("the PALSAR chip's angle", attrs["angle_deg"], 1.269, 0.01)
    else:
        print("skipped: the PALSAR chip is absent")


if __name__ == "__main__":
    main()
