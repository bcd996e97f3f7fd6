"""What the scene shows of the radar: interference and distortion."""

import numpy as np
import xarray as xr

from gpupol.report import markup
from gpupol.report.images import Size
from gpupol.report.markup import NOTHING, Markup, figure, quantity, section, tag

_WIDTH, _HEIGHT = 640, 240
_DYNAMIC_RANGE_DB = 50
_SIDES = ("receive", "transmit")
_ENTRIES = {
    "imbalance": "imbalance, V over H",
    "crosstalk_12": "cross-talk 12",
    "crosstalk_21": "cross-talk 21",
}


def spectrum(result: xr.Dataset, size: Size) -> Markup:
    if "range_spectrum" not in result or not np.isfinite(result["range_spectrum"]).any():
        return NOTHING
    (dim,) = result["range_spectrum"].dims
    order = np.argsort(result[dim].to_numpy())
    frequency, level, flagged = (
        result[name].to_numpy()[order] for name in (dim, "range_spectrum", "interference")
    )
    if frequency.size < 2:
        return NOTHING
    in_hertz = result[dim].attrs.get("units") == "Hz"
    across = tuple(frequency[[0, -1]] / (1e6 if in_hertz else 1))
    top = level[np.isfinite(level)].max() + 2
    bottom = max(level[np.isfinite(level)].min() - 2, top - _DYNAMIC_RANGE_DB)
    x = np.interp(frequency, frequency[[0, -1]], (0, _WIDTH))
    y = np.interp(np.nan_to_num(level, nan=bottom), (bottom, top), (_HEIGHT, 0))
    half = max(x[1] / 2, 1)
    edges = np.flatnonzero(np.diff(flagged.astype(bool), prepend=False, append=False))
    bands = [
        tag("rect", x=f"{a - half:.1f}", width=f"{b - a + 2 * half:.1f}", height=_HEIGHT)
        for a, b in zip(x[edges[::2]], x[edges[1::2] - 1], strict=True)
    ]
    line = tag("polyline", points=" ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True)))
    drawing = tag("svg", *bands, line, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", width=_WIDTH, role="img")
    found = (
        f"Interference was found in the shaded {np.mean(flagged):.1%} of the sampled band. It was "
        "kept out of the measurement, and is still in the image."
    )
    plot = markup.with_axes(drawing, across, " MHz" * in_hertz, (bottom, top), " dB")
    axis = "frequency from the carrier" if in_hertz else "cycles per sample"
    return section(
        "Range spectrum",
        found if bands else "No interference was found.",
        figure(f"Mean power against {axis}", plot),
    )


def calibration(result: xr.Dataset, size: Size) -> Markup:
    found = result.attrs.get("calibration")
    if not isinstance(found, dict):
        return NOTHING
    sides = [found.get(side) or {} for side in _SIDES]
    entries = [
        [words, *(_polar(side.get(name)) for side in sides)] for name, words in _ENTRIES.items()
    ]
    if any("delay_ns" in side for side in sides):
        entries.append(["delay, V after H", *(f"{s.get('delay_ns', 0):z.2f} ns" for s in sides)])
    parts = [
        (name.replace("_", " "), quantity(p["value"], f" {p['unit']}", p["std"]), p["set_by"])
        for name, p in (found.get("parts") or {}).items()
    ]
    noise = {name: quantity(db, " dB") for name, db in (found.get("noise_db") or {}).items()}
    misfit = f"The misfit is {found['misfit']:.1f}, for 1 expected." if "misfit" in found else ""
    varies = "The distortion varies in range." if found.get("varies_in_range") else ""
    return section(
        "Calibration",
        f"{found.get('summary') or ''} {misfit} {varies}",
        figure("Distortion at mid-swath", markup.columns(("", *_SIDES), entries)),
        figure("Noise power, at most", markup.table(noise)) if noise else NOTHING,
        figure("What set each part", markup.columns(("", "value", "set by"), parts))
        if parts
        else NOTHING,
    )


def _polar(entry: dict | None) -> str:
    if not entry or entry.get("db") is None:
        return "none"
    return f"{entry['db']:z.2f} dB at {entry['phase_deg']:z.1f}°"
