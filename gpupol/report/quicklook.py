"""The quicklook of `process`: one picture of the scene and its map."""

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw, ImageFont

from gpupol.report import images

_PANEL = 640
_GAP, _TITLE, _LEGEND, _BAR = 14, 32, 72, 14


def quicklook(result: xr.Dataset) -> bytes:
    """A PNG of the Pauli image before and after, the cell estimates and the fitted map."""
    width, height = size = images.panel_size(result, _PANEL)
    low, high = images.angle_limits(result)
    before, after = images.pauli_pair(result, size)
    estimate, angle = (
        images.coloured(images.reduced(grid, size), low, high)
        for grid in (images.used_estimates(result), result["angle"])
    )
    panels = {
        "Pauli, before": before,
        "Pauli, after": after,
        "Cells (grey: not used)": estimate,
        f"Map ({result.attrs['fit']})": angle,
    }
    pitch = width + _GAP
    canvas = Image.new("RGB", (4 * pitch + _GAP, _TITLE + height + _LEGEND), "white")
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(15)
    for number, (title, picture) in enumerate(panels.items()):
        left = _GAP + number * pitch
        canvas.paste(picture.resize(size, Image.Resampling.NEAREST), (left, _TITLE))
        draw.text((left, 8), title, "black", font)

    top, left, length = _TITLE + height + 8, _GAP + 2 * pitch, 2 * pitch - _GAP
    key = f"Red HH-VV, green HV and VH, blue HH+VV.\n{images.orientation(result)}"
    draw.text((_GAP, top), key, "black", font)
    canvas.paste(images.colour_bar().resize((length, _BAR)), (left, top))
    for fraction, anchor in ((0, "la"), (0.5, "ma"), (1, "ra")):
        label = f"{low + fraction * (high - low):.2f}°"
        draw.text((left + fraction * length, top + _BAR + 3), label, "black", font, anchor)
    if count := np.size(result.attrs["warnings"]):
        note = f"{count} warning{'s' * (count > 1)}: see report.html."
        draw.text((_GAP, top + 40), note, (170, 90, 0), font)
    return images.as_png(canvas)
