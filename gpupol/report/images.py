"""Cell grids as pictures, and the quicklook of `process`."""

import io
from collections.abc import Sequence

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw, ImageFont

NO_DATA = (128, 128, 128)
SEQUENTIAL = ((40, 20, 90), (50, 90, 150), (30, 150, 140), (110, 200, 90), (250, 230, 40))
_DYNAMIC_RANGE_PERCENT = (1, 99.5)
_LEAST_DYNAMIC_RANGE_DB = 15


def pauli_pair(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """RGB before and after, on one dB scale: HH - VV, both cross-polar channels, HH + VV."""
    odd, even, cross, skew, skew_after = (
        result[name].to_numpy()
        for name in ("odd_power", "even_power", "cross_power", "skew_power", "skew_power_after")
    )
    powers = np.array(
        [[even, cross + skew, odd], [even, cross + skew_after, odd + skew - skew_after]]
    )
    decibels = 10 * np.log10(np.where(powers > 0, powers, np.nan))
    low, high = np.nanpercentile(decibels, _DYNAMIC_RANGE_PERCENT)
    low = min(low, high - _LEAST_DYNAMIC_RANGE_DB)
    levels = np.nan_to_num(np.clip((decibels - low) / (high - low), 0, 1))
    pictures = np.moveaxis(255 * levels, 1, -1).astype(np.uint8)
    pictures[:, np.isnan(odd)] = NO_DATA
    return pictures[0], pictures[1]


def coloured(
    values: np.ndarray, low: float, high: float, stops: Sequence[Sequence[int]] = SEQUENTIAL
) -> np.ndarray:
    """RGB, running through `stops` from `low` to `high`."""
    positions = np.linspace(low, high, len(stops))
    parts = [np.interp(np.nan_to_num(values), positions, part) for part in np.transpose(stops)]
    picture = np.stack(parts, axis=-1).astype(np.uint8)
    picture[np.isnan(values)] = NO_DATA
    return picture


def angle_limits(result: xr.Dataset) -> tuple[float, float]:
    """A colour range that shows both the map and the scatter of the cells about it."""
    margin = max(2 * result.attrs["residual_rms_deg"], 0.01)
    return float(result["angle"].min()) - margin, float(result["angle"].max()) + margin


def panel_size(result: xr.Dataset, longest: int) -> tuple[int, int]:
    """Width and height in the scene's proportions, but never a sliver."""
    width, height = result.sizes["range"], result.sizes["azimuth"]
    scale = longest / max(width, height)
    return max(round(width * scale), longest // 3), max(round(height * scale), longest // 3)


def resized(picture: np.ndarray, size: tuple[int, int]) -> Image.Image:
    return Image.fromarray(picture).resize(size, Image.Resampling.BOX)


def as_png(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


_PANEL = 640
_GAP, _TITLE, _LEGEND, _BAR = 14, 32, 52, 14


def quicklook(result: xr.Dataset) -> bytes:
    """A PNG of the Pauli image before and after, the cell estimates and the fitted map."""
    low, high = angle_limits(result)
    before, after = pauli_pair(result)
    estimate = result["estimate"].where(result["used"]).to_numpy()
    panels = {
        "Pauli, before": before,
        "Pauli, after": after,
        "Cells (grey: not used)": coloured(estimate, low, high),
        f"Map ({result.attrs['fit']})": coloured(result["angle"].to_numpy(), low, high),
    }
    width, height = panel_size(result, _PANEL)
    pitch = width + _GAP
    canvas = Image.new("RGB", (4 * pitch + _GAP, _TITLE + height + _LEGEND), "white")
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(15)
    for number, (title, picture) in enumerate(panels.items()):
        canvas.paste(resized(picture, (width, height)), (_GAP + number * pitch, _TITLE))
        draw.text((_GAP + number * pitch, 8), title, "black", font)

    top, left, length = _TITLE + height + 8, _GAP + 2 * pitch, 2 * pitch - _GAP
    key = "Red HH-VV, green HV and VH, blue HH+VV.\nAzimuth runs down and range across."
    draw.text((_GAP, top), key, "black", font)
    bar = coloured(np.linspace(low, high, length)[None], low, high)
    canvas.paste(resized(bar, (length, _BAR)), (left, top))
    for fraction, anchor in ((0, "la"), (0.5, "ma"), (1, "ra")):
        label = f"{low + fraction * (high - low):.2f}°"
        draw.text((left + fraction * length, top + _BAR + 3), label, "black", font, anchor)
    return as_png(canvas)
