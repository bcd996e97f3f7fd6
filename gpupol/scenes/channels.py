"""A scene: an xarray Dataset of complex channels on (azimuth, range)."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from gpupol import extras
from gpupol.engine import Source, source_of, to_dataset
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError, UsageError
from gpupol.options.declaration import as_utc
from gpupol.options.values import Pair
from gpupol.scenes import pixels
from gpupol.scenes.attributes import NUMERIC, OTHER, iso, number, plain
from gpupol.scenes.metadata import Metadata

CHANNELS = ("HH", "HV", "VH", "VV")
_DLPACK_HOST = 1


def scene(
    *, hh: Any = None, hv: Any = None, vh: Any = None, vv: Any = None, **attributes: Any
) -> xr.Dataset:
    """Wrap arrays as a scene, without copying them.

    Parameters
    ----------
    hh, hv, vh, vv : array, optional
        Complex NumPy, CuPy, dask or DLPack arrays on (azimuth, range), with NaN for no data. A
        channel's name is its transmit polarisation, then its receive polarisation.
    **attributes
        Scene metadata in Hz, metres and degrees, such as `center_frequency`, `range_bandwidth`,
        `range_spacing`, `azimuth_spacing`, `near_range`, `line_rate` and `doppler_centroid`.

    Returns
    -------
    xarray.Dataset
        The channels `HH`, `HV`, `VH` and `VV` that were given.

    Raises
    ------
    InputError
        If the arrays are not complex, 2-D and of one shape, or a value is in the wrong unit.
    UsageError
        If an attribute's name is unknown.

    Notes
    -----
    These rules hold for CuPy arrays, and for dask arrays of CuPy chunks:

    - Work runs on the caller's current device, in every worker thread. Arrays on another GPU are
      refused: call gpupol inside `with array.device:`. Dask's own tasks, such as joining chunks in
      `compute`, always run on GPU 0, so choose the GPU for dask arrays with `CUDA_VISIBLE_DEVICES`.
    - Work starts after whatever is queued on the caller's current stream at the call, and has
      finished when the call, or the `compute`, returns. Wait for any other stream yourself.
    - Dask joins chunks on the default stream and does not wait. Before you use the result of
      `compute` on another stream, call `cupy.cuda.Device().synchronize()`.
    - gpupol uses CuPy's current allocators, and changes none of CuPy's settings.

    Examples
    --------
    >>> import gpupol, numpy as np
    >>> image = np.ones((4, 3), np.complex64)
    >>> list(gpupol.scene(hh=image, hv=image, center_frequency=1.27e9))
    ['HH', 'HV']
    """
    known = [*NUMERIC, *OTHER]
    for name in attributes:
        if name not in known:
            close = difflib.get_close_matches(name.lower(), [*known, "hh", "hv", "vh", "vv"], 1, 0)
            raise UsageError(f"{name!r} is not a scene attribute. Did you mean {close[0]!r}?")
        if name in NUMERIC:
            number(attributes, name)
    given = zip(CHANNELS, (hh, hv, vh, vv), strict=True)
    arrays = {name: _as_array(array) for name, array in given if array is not None}
    shape = check_channels(arrays, "The scene")
    variables = {name: (GRID, array, channel_attrs(name)) for name, array in arrays.items()}
    return xr.Dataset(variables, pixel_coords(shape), plain(attributes))


def _as_array(array: Any) -> Any:
    if isinstance(array, xr.DataArray):
        return (array.transpose(*GRID) if set(array.dims) == set(GRID) else array).data
    if isinstance(array, np.ma.MaskedArray) and array.dtype.kind == "c":
        return array.filled(np.nan)
    if isinstance(getattr(array, "dtype", None), np.dtype):
        return array
    return _from_dlpack(array) if hasattr(array, "__dlpack__") else np.asarray(array)


def _from_dlpack(array: Any) -> Any:
    on_host = array.__dlpack_device__()[0] == _DLPACK_HOST
    xp = np if on_host else extras.require("cupy", extra="cuda12", purpose="An array on a GPU")
    try:
        return xp.from_dlpack(array)
    except (BufferError, RuntimeError, TypeError) as error:
        raise InputError(
            f"This {type(array).__name__} cannot be shared through DLPack ({error}). Convert it "
            "to a NumPy or CuPy array."
        ) from error


def check_channels(arrays: Mapping[str, Any], what: str) -> Pair:
    """The common shape of anything with a `shape` and a `dtype`, or why they are no scene."""
    if not arrays:
        raise InputError(f"{what} has none of the channels {', '.join(CHANNELS)}.")
    for name, array in arrays.items():
        if np.dtype(array.dtype).kind != "c":
            raise InputError(
                f"{what} has a real-valued {name} ({array.dtype}), so its phase is gone. "
                "Use the single-look complex (SLC) product."
            )
        if len(array.shape) != 2 or not min(array.shape) > 0:
            raise InputError(
                f"{what} has {name} of shape {tuple(array.shape)}. A channel must be 2-D, "
                "azimuth by range, with a known size and at least one pixel."
            )
    shapes = {name: Pair(*map(int, array.shape)) for name, array in arrays.items()}
    if len(set(shapes.values())) > 1:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"{what} has channels of unequal shape: {listed}. Crop them to one grid.")
    return next(iter(shapes.values()))


def channel_attrs(name: str) -> dict[str, str]:
    return {"units": "1", "long_name": f"transmit {name[0]}, receive {name[1]}"}


def pixel_coords(shape: Sequence[int]) -> dict[str, Any]:
    coords = cell_coords(shape, Pair(1, 1))
    for dim, size in zip(GRID, map(int, shape), strict=True):
        coords |= pixels.number_coord(dim, np.arange(size), pixels.Sampling(0, 1, size), size)
    return coords


def cell_coords(
    cells: Sequence[int], looks: Pair, dims: tuple[str, str] = GRID
) -> dict[str, tuple[str, np.ndarray, dict[str, str]]]:
    """Cell centres, in pixels of the scene that the cells divide."""
    return {
        dim: (
            dim,
            np.arange(count) * size + ((size - 1) / 2 if size > 1 else 0),
            {"units": "pixel"},
        )
        for dim, count, size in zip(dims, cells, looks, strict=True)
    }


def scene_from(source: Source, attrs: Mapping[str, Any], label: str = "read") -> xr.Dataset:
    """The scene whose channels are those of `source`."""
    variable_attrs = {name: channel_attrs(name) for name in source.dtypes}
    dataset = to_dataset(source, variable_attrs, attrs, label=label)
    return dataset.assign_coords(pixel_coords(source.shape))


def check_dataset(dataset: object, purpose: str) -> None:
    if not isinstance(dataset, xr.Dataset):
        raise UsageError(
            f"{purpose} takes an xarray Dataset, not {type(dataset).__name__}. "
            "Make one with gpupol.open or gpupol.scene."
        )


def present_channels(dataset: xr.Dataset) -> list[str]:
    return [name for name in CHANNELS if name in dataset.data_vars]


def channels_of(
    dataset: xr.Dataset, purpose: str, names: Iterable[str] | None = CHANNELS
) -> tuple[Source, Metadata]:
    """Check a scene, and give its channels as a complex64 source, with its attributes.

    `names` of None takes whichever channels it has. If the user cropped or thinned the scene, the
    attributes are moved to match.
    """
    check_dataset(dataset, purpose)
    present = present_channels(dataset)
    if any(set(dataset[name].dims) == set(ECHO_GRID) for name in present):
        raise InputError(
            f"{purpose} needs a focused scene, and these are raw echoes. Run `gpupol focus` first."
        )
    if not present and dataset.attrs.get("map_grid") is not None:
        raise InputError(
            f"{purpose} needs single-look channels, and this geocoded product has none. Use the "
            "slant-range product: for NISAR, the RSLC."
        )
    names = present if names is None else list(names)
    if missing := [name for name in names if name not in present]:
        way_out = dataset.attrs.get(
            "missing_channels", "Use a single-look complex product that has them."
        )
        raise InputError(
            f"{purpose} needs the channels {', '.join(names)}, but {', '.join(missing)} "
            f"{'is' if len(missing) == 1 else 'are'} missing: the input holds "
            f"{', '.join(present or map(str, dataset.data_vars)) or 'nothing'}. {way_out}"
        )
    channels = dataset[names]
    if set(GRID) <= set(channels.dims) and any(channels[n].dims != GRID for n in names):
        channels = channels.transpose(*GRID, ...)
    check_channels({name: channels[name] for name in names}, "The scene")
    return source_of(channels, names, np.complex64), metadata_of(dataset)


def check_looks(looks: Pair, shape: Pair, option: str = "--looks") -> None:
    if looks.azimuth > shape.azimuth or looks.range > shape.range:
        raise UsageError(f"{option} {looks} is larger than the scene, {shape}. Make it smaller.")


def metadata_of(dataset: xr.Dataset) -> Metadata:
    """A scene's metadata, made true of its first pixel and spacing after any slicing."""
    attrs = dict(dataset.attrs)
    (line, line_step), (sample, sample_step) = (
        pixels.held(dataset, dim).within(pixels.described(dataset, dim)) for dim in GRID
    )
    if (line, line_step, sample, sample_step) == (0, 1, 0, 1):
        return Metadata(attrs)
    rate, spacing = number(attrs, "line_rate"), number(attrs, "range_spacing")
    if rate and "start_time" in attrs:
        start = as_utc(attrs["start_time"]) + timedelta(seconds=line / rate)
        attrs["start_time"] = iso(start)
    if spacing and "near_range" in attrs:
        attrs["near_range"] += sample * spacing
    if grid := attrs.pop("map_grid", None):
        origin = np.add(grid["origin"], np.multiply(grid["step"], (line, sample)))
        steps = np.multiply(grid["step"], (line_step, sample_step))
        attrs["map_grid"] = plain({**grid, "origin": origin, "step": steps})
    for name, step, power in (
        ("line_rate", line_step, -1),
        ("azimuth_spacing", line_step, 1),
        ("range_spacing", sample_step, 1),
    ):
        if attrs.get(name) is not None and step > 0:
            attrs[name] *= step**power
        else:
            attrs.pop(name, None)
    return Metadata(attrs)


def host_values(layer: xr.DataArray) -> np.ndarray:
    """Of a small layer, which may be on a GPU."""
    return layer.data.get() if hasattr(layer.data, "get") else layer.to_numpy()


def pixel_sampling(dataset: xr.Dataset, dim: str) -> tuple[float, float]:
    """First pixel and step along `dim`, in the product's pixels. The step is 0 if it is uneven."""
    return pixels.held(dataset, dim)[:2]


ECHO_GRID = ("pulse", "sample")


def group_dims(group: str) -> tuple[str, str]:
    """A Dataset is flat, so the grid of a store's group takes the group's name as a prefix."""
    return f"{group}_{GRID[0]}", f"{group}_{GRID[1]}"
