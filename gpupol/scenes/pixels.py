"""Which pixels of its product a scene holds, however it was sliced or labelled.

The coordinates `line_number` and `sample_number` say so. Slicing carries them along, and a user
who labels `azimuth` or `range` in other units leaves them alone.
"""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.engine.datasets import GRID
from gpupol.scenes.attributes import plain

NUMBERS = dict(zip(GRID, ("line_number", "sample_number"), strict=True))
DESCRIBED = "described_pixels"
"""Their attribute: the first, step and count of the pixels that the scene's attributes describe."""
PRODUCT_SIZE = "product_size"
"""Another: the length of the axis on which they count, or 0. It tells two numberings apart."""
MAP_AXES = ("y", "x")
"""The coordinates of a geocoded scene. In its store they are the dimensions, as a GIS expects."""
_FOLDED = "pixel_coordinates"


class Sampling(NamedTuple):
    first: float
    step: float
    """0 if the pixels are not evenly spaced."""
    size: int | None

    def within(self, other: "Sampling") -> tuple[float, float]:
        """First pixel and step, counted in the pixels of `other`."""
        return (self.first - other.first) / other.step, self.step / other.step


def pixel_numbers(dataset: xr.Dataset, dim: str) -> xr.Variable | None:
    for name in NUMBERS.get(dim), dim:
        if name in dataset.coords and dataset[name].attrs.get("units") == "pixel":
            return dataset[name].variable
    return None


def held(dataset: xr.Dataset, dim: str) -> Sampling:
    """The pixels that it holds. Those that `pad` added continue the others."""
    numbers = pixel_numbers(dataset, dim)
    values = np.zeros(0) if numbers is None else np.atleast_1d(numbers.values)
    known = np.isfinite(values)
    if not known.any():
        return Sampling(0, 1, dataset.sizes.get(dim))
    first, last = int(known.argmax()), values.size - 1 - int(known[::-1].argmax())
    step = described(dataset, dim).step
    if last > first:
        steps = np.diff(values[first : last + 1])
        step = float(steps[0]) if np.ptp(steps) <= 1e-9 * abs(steps[0]) else 0
    return Sampling(float(values[first]) - first * step, step, values.size)


def described(dataset: xr.Dataset, dim: str) -> Sampling:
    """The pixels that its attributes are true of."""
    numbers = pixel_numbers(dataset, dim)
    try:
        first, step, size = np.array(numbers.attrs[DESCRIBED] if numbers is not None else (), float)
        return Sampling(float(first), float(step) or 1, int(size))
    except (KeyError, TypeError, ValueError):
        return Sampling(0, 1, None)


def product_size(dataset: xr.Dataset, dim: str) -> int:
    """Pixels that count from 0 are taken for a whole product, unless they say otherwise."""
    numbers, own = pixel_numbers(dataset, dim), held(dataset, dim)
    recorded = None if numbers is None else numbers.attrs.get(PRODUCT_SIZE)
    if isinstance(recorded, int | np.integer):
        return int(recorded)
    return (own.size or 0) if own[:2] == (0, 1) else 0


def number_coord(
    dim: str, numbers: np.ndarray, described: Sampling, product: int
) -> dict[str, tuple[str, np.ndarray, dict[str, Any]]]:
    attrs = {"units": "pixel", DESCRIBED: [float(n or 0) for n in described], PRODUCT_SIZE: product}
    return {NUMBERS[dim]: (dim, numbers, attrs)}


def folded(variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """On a map, with the pixel coordinates made an attribute of `y` and `x` wherever that is exact.

    rioxarray cannot reproject an array that has other coordinates along those.
    """
    variables = dict(variables)
    for axis, dim in zip(MAP_AXES, GRID, strict=True):
        at, rules = variables[axis], {}
        for name in (dim, NUMBERS[dim]):
            numbers = variables.get(name)
            if numbers is None or numbers.attrs.get("units") != "pixel" or not numbers.size:
                continue
            ends = [coord.values[[0, -1]].tolist() for coord in (at, numbers)]
            if np.array_equal(_along(at.values, *ends), numbers.values):
                rules[name] = [*ends, plain(variables.pop(name).attrs)]
        if rules:
            variables[axis] = xr.Variable(at.dims, at.data, at.attrs | {_FOLDED: json.dumps(rules)})
    return variables


def unfolded(dataset: xr.Dataset) -> xr.Dataset:
    """The reverse, which stays true of any part that was cut out in between."""
    for axis in MAP_AXES:
        if axis in dataset.coords and _FOLDED in (at := dataset[axis]).attrs:
            attrs = dict(at.attrs)
            rules = json.loads(attrs.pop(_FOLDED))
            coords = {n: (at.dims, _along(at.values, a, b), c) for n, (a, b, c) in rules.items()}
            dataset = dataset.assign_coords(coords | {axis: (at.dims, at.values, attrs)})
    return dataset


def _along(at: np.ndarray, ends: list[float], numbers: list[float]) -> np.ndarray:
    """On the line through two points. Rounding takes off the error of the map's coordinates."""
    slope = (numbers[1] - numbers[0]) / ((ends[1] - ends[0]) or 1)
    values = np.round(numbers[0] + slope * (at - ends[0]), 3)
    return values.astype(type(numbers[0])) if (values % 1 == 0).all() else values
