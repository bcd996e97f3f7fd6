"""Cell grids as pictures. A grid is first averaged down to the pixels that will show it."""

import io
import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from PIL import Image

Size = tuple[int, int]
"""Width and height."""
Stops = Sequence[Sequence[int]]

NO_DATA = (128, 128, 128)
SEQUENTIAL = ((40, 20, 90), (50, 90, 150), (30, 150, 140), (110, 200, 90), (250, 230, 40))
DIVERGING = ((40, 80, 170), (247, 247, 247), (180, 30, 40))
_LEVELS = 255
_DYNAMIC_RANGE_PERCENT = (1, 99.5)
_LEAST_DYNAMIC_RANGE_DB = 15


def panel_size(result: xr.Dataset, longest: int) -> Size:
    """In the scene's proportions, but never a sliver."""
    height, width = np.multiply(result["angle"].shape, result.attrs["looks"]).tolist()
    scale = longest / max(width, height)
    return max(round(width * scale), longest // 3), max(round(height * scale), longest // 3)


def orientation(result: xr.Dataset) -> str:
    if result.attrs.get("map_grid"):
        return "The pictures are on the product's map grid."
    return "Azimuth runs down and range across."


def reduced(layer: xr.DataArray | np.ndarray, size: Size) -> np.ndarray:
    """Block means, about one for each pixel. A block that is mostly NaN stays NaN."""
    values = np.asarray(layer, np.float32)
    steps = [math.ceil(n / pixels) for n, pixels in zip(values.shape, size[::-1], strict=True)]
    known = np.isfinite(values)
    sums = np.array([np.where(known, values, 0), known], np.float32)
    for axis, step in enumerate(steps, 1):
        if step > 1:
            whole = sums.shape[axis] // step * step
            starts = [(slice(None),) * axis + (slice(i, whole, step),) for i in range(step)]
            sums = np.sum([sums[start] for start in starts], axis=0)
    return sums[0] / np.where(2 * sums[1] >= math.prod(steps), sums[1], np.nan)


def limits(*grids: np.ndarray) -> tuple[float, float]:
    """A range that holds nearly all the values, and is never empty."""
    values = np.concatenate([grid[np.isfinite(grid)] for grid in grids])
    low, high = np.percentile(values, (0.5, 99.5)).tolist() if values.size else (0.0, 0.0)
    return low, max(high, low + 1e-3 * abs(low) + 1e-4)


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def used_estimates(result: xr.Dataset) -> np.ndarray:
    return np.where(result["used"], result["estimate"], np.nan)


def angle_limits(result: xr.Dataset) -> tuple[float, float]:
    """A colour range that shows the map where it is measured, and the cells' scatter about it."""
    margin = max(2 * result.attrs["residual_rms_deg"], 0.01)
    used = result["used"].to_numpy()
    angle = result["angle"].to_numpy()[used | ~used.any()]
    return float(angle.min()) - margin, float(angle.max()) + margin


def pauli_pair(result: xr.Dataset, size: Size) -> list[Image.Image]:
    """Before and after, on one dB scale: HH - VV, both cross-polar channels, HH + VV."""
    odd, even, cross, skew, skew_after = (
        reduced(result[name], size)
        for name in ("odd_power", "even_power", "cross_power", "skew_power", "skew_power_after")
    )
    power = decibels(
        np.array([[even, cross + skew, odd], [even, cross + skew_after, odd + skew - skew_after]])
    )
    known = power[np.isfinite(power)]
    low, high = np.percentile(known, _DYNAMIC_RANGE_PERCENT) if known.size else (0, 0)
    low = min(low, high - _LEAST_DYNAMIC_RANGE_DB)
    levels = np.nan_to_num(np.clip((power - low) / (high - low), 0, 1))
    pictures = np.moveaxis(255 * levels, 1, -1).astype(np.uint8)
    pictures[:, ~(odd > 0)] = NO_DATA
    return [Image.fromarray(picture) for picture in pictures]


def coloured(values: np.ndarray, low: float, high: float, stops: Stops = SEQUENTIAL) -> Image.Image:
    """Running through `stops` from `low` to `high`."""
    levels = np.clip((values - low) / (high - low), 0, 1) * (_LEVELS - 1) + 0.5
    picture = Image.fromarray(np.nan_to_num(levels, nan=_LEVELS).astype(np.uint8))
    at = np.linspace(0, _LEVELS - 1, len(stops))
    ramp = np.transpose([np.interp(range(_LEVELS), at, part) for part in np.transpose(stops)])
    picture.putpalette(np.vstack([ramp, NO_DATA]).astype(np.uint8).tobytes())
    return picture


def colour_bar(stops: Stops = SEQUENTIAL) -> Image.Image:
    return coloured(np.linspace(0, 1, _LEVELS)[None], 0, 1, stops)


def as_png(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()
