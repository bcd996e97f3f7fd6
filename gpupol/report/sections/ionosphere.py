"""TEC, the provider's own estimates, and the phase that was removed."""

import numpy as np
import xarray as xr

from gpupol.geometry.surface import Surface
from gpupol.report import images, markup
from gpupol.report.images import Size, reduced
from gpupol.report.markup import NOTHING, Markup, figure, quantity, scaled_figure, section, table


def tec(result: xr.Dataset, size: Size) -> Markup:
    layers = {"Vertical TEC": "vertical_tec", "Slant TEC": "slant_tec"}
    figures = [
        scaled_figure(caption, reduced(result[name], size), size, " TECU")
        for caption, name in layers.items()
        if name in result
    ]
    note = "At the pierce points, shown on the scene's grid." if figures else "None was written."
    return section(
        "Total electron content", f"{note} {result.attrs.get('tec_note') or ''}", *figures
    )


def provider(result: xr.Dataset, size: Size) -> Markup:
    sign = result.attrs.get("provider_sign")
    # In an older store of a corrected product, `angle` is a residual and the total is unknown.
    whole = None if result.attrs.get("removed_angle") is None else "angle"
    compared = [
        ("rotation", "total_angle" if "total_angle" in result else whole, "angle", sign or 1, "°"),
        ("slant TEC", "slant_tec", "tec", 1, " TECU"),
    ]
    figures, rows = [], []
    for what, our_name, their_name, factor, unit in compared:
        if f"provider_{their_name}" not in result:
            continue
        theirs = factor * _on_cells(result[f"provider_{their_name}"], result, size)
        if our_name not in result:
            figures.append(scaled_figure(f"The provider's {what}", theirs, size, unit))
            continue
        ours = reduced(result[our_name], size)
        limits, difference = images.limits(ours, theirs), ours - theirs
        figures += [
            scaled_figure(f"The provider's {what}", theirs, size, unit, limits),
            scaled_figure(f"gpupol's {what}", ours, size, unit, limits),
            markup.signed_figure("The difference", difference, size, unit),
        ]
        if (both := np.isfinite(difference)).any():
            means = [grid[both].mean() for grid in (theirs, ours, difference)]
            rows.append([what, *(f"{v:z.2f}{unit}" for v in (*means, difference[both].std()))])
    if not figures:
        return NOTHING
    headings = "", "provider's mean", "gpupol's mean", "difference", "its standard deviation"
    note = "The product's own estimates, on the map's grid."
    note += (
        " gpupol's rotation is the provider's, which was already removed, plus the residual."
        * ("total_angle" in result)
    )
    note += " The sign of the provider's angle is not confirmed." * (sign is None)
    summary = markup.tag("div", markup.columns(headings, rows), class_="line") if rows else NOTHING
    return section("Comparison with the provider", note, summary, *figures)


def _on_cells(layer: xr.DataArray, result: xr.Dataset, size: Size) -> np.ndarray:
    """A layer with pixel coordinates of its own, where the map's picture has its pixels."""
    layer = layer.sortby(list(layer.dims))
    surface = Surface(layer.to_numpy(), *(layer[dim].to_numpy() for dim in layer.dims))
    return reduced(surface.at(*(result[dim].to_numpy() for dim in result["angle"].dims)), size)


def scintillation(result: xr.Dataset, size: Size) -> Markup:
    found = result.attrs.get("scintillation")
    if not isinstance(found, dict):
        return NOTHING
    if "two_way_phase" not in result:
        return section("Scintillation", f"No screen was removed. {found.get('reason') or ''}")
    height, height_std = (found.get(f"screen_height{part}_m") for part in ("", "_std"))
    facts = {
        "height": quantity(height and height / 1e3, " km", height_std and height_std / 1e3),
        "height from": found.get("screen_height_from"),
        "phase, rms": quantity(found.get("phase_std"), " rad"),
        "phase expected to be left, rms": quantity(found.get("residual_phase_std"), " rad"),
        "sharper than with the other sign": quantity(found.get("contrast_gain_sigma"), " σ"),
    }
    contrast = {when: found.get(f"contrast_{when}") for when in ("before", "after")}
    sharpening = {when: value for when, value in contrast.items() if value is not None}
    return section(
        "Scintillation",
        "The phase screen that was removed at its height. Contrast is the log of the mean power "
        "less the mean of the log, and rises as the image sharpens.",
        markup.signed_figure("Two-way phase", reduced(result["two_way_phase"], size), size, " rad"),
        figure("The screen", table(facts)),
        figure("Image contrast", markup.bars(sharpening, "")) if sharpening else NOTHING,
    )


def phase(result: xr.Dataset, size: Size) -> Markup:
    attrs = result.attrs
    note = attrs.get("phase_note") or ""
    if "phase_removed" not in result:
        declined = attrs.get("phase_corrected") is False
        return section("Phase and delay", f"They were not removed. {note}") if declined else NOTHING
    facts = {
        "range delay": quantity(attrs.get("range_delay_m"), " m", attrs.get("range_delay_std_m")),
        "azimuth shift": quantity(attrs.get("azimuth_shift_m"), " m"),
        "phase expected to be left, rms": quantity(attrs.get("phase_error_rad"), " rad"),
    }
    removed = reduced(result["phase_removed"], size)
    return section(
        "Phase and delay",
        f"The phase advance and the group delay of the TEC were removed. The phase is shown "
        f"about its mean. {note}",
        markup.signed_figure("Phase removed", removed, size, " rad"),
        figure("Removed with it", table(facts)),
    )
