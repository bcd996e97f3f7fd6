"""`coherence`: how alike two passes over the same ground are."""

from typing import Any

import numpy as np
import xarray as xr

from gpupol.backend import current
from gpupol.coordinates.operations import on_scenes
from gpupol.engine import TOTALS, Block, Summary, Window, to_dataset
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError, UsageError
from gpupol.geometry.map_grid import MapGrid
from gpupol.ops.coherence import COHERENCE
from gpupol.options import polarimetry as options
from gpupol.options.declaration import takes
from gpupol.options.values import Pair, PairLike, as_choice
from gpupol.polarimetry.averaging import Averaging
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, channels_of, pixel_sampling, present_channels
from gpupol.scenes.metadata import Metadata

_PURPOSE = "Measuring coherence"
_WINDOW = 16
_SAME_PIXEL = 0.01
"""A judgement: more than the rounding of coordinates, and too little to lose any coherence."""
_ATTRS = {
    "coherence": {"units": "1", "long_name": "repeat-pass coherence"},
    "count": {"units": "1", "long_name": "pixels valid in both passes"},
}


@takes(options.COHERENCE)
@on_scenes
def coherence(
    a: xr.Dataset,
    b: xr.Dataset,
    *,
    channel: str | None = None,
    window: PairLike | None = None,
    looks: PairLike | None = None,
) -> xr.Dataset:
    """Measure the interferometric coherence between two passes.

    It is |<a b*>| / √(<|a|²> <|b|²>) over the pixels that are valid in both.
    The scenes must be co-registered, and any fringes flattened.

    Parameters
    ----------
    a, b : xarray.Dataset
        The two passes.

    Returns
    -------
    xarray.Dataset
        `coherence` and `count`, and the scalar `mean_coherence`.

    Raises
    ------
    InputError
        If the scenes differ in size or map grid, or share no channel or no valid pixel.

    Examples
    --------
    >>> import gpupol
    >>> scene = gpupol.simulate_scene(shape=(40, 30))
    >>> round(float(gpupol.coherence(scene, scene, window=5)["mean_coherence"]), 3)
    1.0
    """
    name = _shared_channel(a, b, channel)
    (first, metadata), (second, other) = (channels_of(scene, _PURPOSE, [name]) for scene in (a, b))
    if first.shape != second.shape:
        raise InputError(
            f"The scenes are {first.shape} and {second.shape}. Co-register them to one grid first."
        )
    _check_same_ground(metadata, other, first.shape)
    if window is None and looks is None:
        window = _WINDOW
    averaging = Averaging.of(looks, window, first.shape)
    if averaging.size.area == 1:
        raise UsageError("The coherence of single pixels is always 1. Widen --window or --looks.")

    def compute(part: Window, *blocks: Block) -> Block:
        backend = current()
        means = averaging.of_channels(part, [block[name] for block in blocks])
        values = backend.empty(part.shape, np.float32)
        backend.launch(COHERENCE, diagonal=means.diagonal, upper=means.upper, out=values)
        known = np.isfinite(values)
        totals = [np.where(known, values, 0).sum(dtype=np.float64), known.sum(dtype=np.float64)]
        return {"coherence": values, "count": means.count, TOTALS: backend.xp.stack(totals)}

    source = averaging.source(
        [first, second],
        compute,
        {"coherence": np.float32, "count": np.int32},
        Summary(_finish, {"mean_coherence": {"units": "1"}}),
    )
    shifted = any(pixel_sampling(a, dim) != pixel_sampling(b, dim) for dim in GRID)
    attrs = attributes.result_attrs(
        attributes.with_warnings_of(metadata.attrs, b),
        "coherence",
        {"channel": name, **averaging.option},
        results={"channel": name, **averaging.option},
        warnings=["The scenes were cut at different pixels, and are compared as they lie."]
        * shifted,
    )
    result = to_dataset(source, _ATTRS, attrs, label="coherence")
    return result.assign_coords(averaging.coords(source.shape))


def _shared_channel(a: xr.Dataset, b: xr.Dataset, channel: str | None) -> str:
    if channel is not None:
        return as_choice(str(channel).upper(), CHANNELS, "--channel")
    for scene in a, b:
        channels_of(scene, _PURPOSE, None)
    for name in present_channels(a):
        if name in present_channels(b):
            return name
    held = " and ".join(", ".join(present_channels(scene)) for scene in (a, b))
    raise InputError(f"The scenes share no channel: they hold {held}. Use two passes of one mode.")


def _check_same_ground(first: Metadata, second: Metadata, shape: Pair) -> None:
    """Geocoded scenes say where their pixels are, so two of one size may still not match."""
    given = first.geometry.map_grid, second.geometry.map_grid
    if given[0] is None or given[1] is None:
        return
    a, b = MapGrid.of(given[0]), MapGrid.of(given[1])
    corners = [np.array(grid.axes(*([0, length] for length in shape))) for grid in (a, b)]
    apart = np.abs((corners[0] - corners[1]).T / a.step).max()
    if a.epsg != b.epsg or apart > _SAME_PIXEL:
        places = (f"EPSG:{g.epsg} from (y, x) = {g.origin} in steps of {g.step}" for g in (a, b))
        raise InputError(
            f"The scenes are on different map grids: {', and '.join(places)}. "
            "Crop or resample them to one grid first."
        )


def _finish(totals: np.ndarray) -> dict[str, Any]:
    total, count = totals
    if not count:
        raise InputError("No pixel has data in both scenes. Check that they overlap.")
    return {"mean_coherence": float(total / count)}
