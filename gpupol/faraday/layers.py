"""The arrays on the cell grid that `estimate` and `process` return."""

from typing import Any

import numpy as np
import xarray as xr

from gpupol.faraday.estimators.cells import Cells
from gpupol.faraday.estimators.inputs import variable_name
from gpupol.faraday.fitting.robust_fit import AngleMap
from gpupol.options.values import Pair
from gpupol.polarimetry.bases import fold
from gpupol.scenes.channels import cell_coords, group_dims

MAP_DIMS = group_dims("faraday")
CELL_ATTRS = {
    "estimate": {"units": "degree", "long_name": "one-way Faraday rotation measured in the cell"},
    "strength": {"units": "1", "long_name": "correlation that carries the estimator's signal"},
    "coherence": {"units": "1", "long_name": "coherence between the circular cross-polar channels"},
    "count": {"units": "1", "long_name": "valid pixels"},
}


def map_layers(cells: Cells, fitted: AngleMap, shift: float, looks: Pair) -> xr.Dataset:
    sums = cells.sums
    mean = 1 / np.where(sums.count > 0, sums.count, np.nan)
    turned = (sums.product * np.exp(-4j * np.deg2rad(fitted.angle))).real
    skew_after = np.maximum(sums.odd + sums.skew - turned, 0) / 2

    def described(units: str, long_name: str) -> dict[str, str]:
        return {"units": units, "long_name": long_name}

    # As `estimate` gives it, without the allowance for unequal noise that the fit had.
    measured = fitted.estimate + fold(next(iter(cells.angles.values())) - fitted.estimate)
    layers: dict[str, tuple[Any, dict[str, str]]] = {
        "estimate": (measured + shift, CELL_ATTRS["estimate"]),
        "coherence": (sums.coherence, CELL_ATTRS["coherence"]),
        "count": (sums.count.astype(np.int32), CELL_ATTRS["count"]),
        "used": (fitted.used, described("1", "whether the cell entered the fit")),
        "angle": (fitted.angle + shift, described("degree", "fitted one-way Faraday rotation")),
        "angle_std": (fitted.angle_std, described("degree", "standard deviation of angle")),
        "odd_power": (sums.odd * mean, described("1", "|HH + VV|² before derotation")),
        "even_power": (sums.even * mean, described("1", "|HH - VV|²")),
        "cross_power": (sums.cross * mean, described("1", "|HV + VH|²")),
        "skew_power": (sums.skew * mean, described("1", "|VH - HV|² before derotation")),
        "skew_power_after": (skew_after * mean, described("1", "|VH - HV|² after derotation")),
    }
    for name, angle in cells.angles.items() if len(cells.angles) > 1 else ():
        unwrapped = fitted.angle + shift + fold(angle - fitted.angle)
        layers[variable_name("estimate", name)] = unwrapped, CELL_ATTRS["estimate"]
    variables = {
        name: (MAP_DIMS, values.astype(np.float32) if values.dtype == float else values, attrs)
        for name, (values, attrs) in layers.items()
    }
    return xr.Dataset(variables, cell_coords(fitted.angle.shape, looks, MAP_DIMS))
