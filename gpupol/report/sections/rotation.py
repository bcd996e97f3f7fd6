"""The scene, the rotation map and its error."""

import math

import numpy as np
import xarray as xr

from gpupol.report import images, markup
from gpupol.report.images import Size, reduced
from gpupol.report.markup import NOTHING, Markup, figure, picture, scaled_figure, section

_DENSITY = ((250, 250, 250), (140, 180, 220), (10, 40, 100))
_MOST_POINTS = 50_000
_ERROR_NAMES = {"crosstalk": "cross-talk"}


def pauli(result: xr.Dataset, size: Size) -> Markup:
    pair = zip(("Before", "After"), images.pauli_pair(result, size), strict=True)
    return section(
        "Pauli image",
        "Red is HH − VV, green HV and VH, blue HH + VV. Rotation turns blue into green. "
        + images.orientation(result),
        *(figure(name, picture(rgb, size, f"Pauli image: {name}")) for name, rgb in pair),
    )


def fitted_map(result: xr.Dataset, size: Size) -> Markup:
    cells, limits = images.used_estimates(result), images.angle_limits(result)
    estimate, angle, residual, std = (
        reduced(grid, size)
        for grid in (cells, result["angle"], cells - result["angle"].data, result["angle_std"])
    )
    return section(
        "The map",
        "Grey cells were not used. Residuals should look like noise; a pattern in them is "
        "structure that the fit missed, or distortion that varies with the land cover.",
        scaled_figure("Estimates", estimate, size, "°", limits),
        scaled_figure(f"Fitted map ({result.attrs['fit']})", angle, size, "°", limits),
        markup.signed_figure("Residuals", residual, size, "°"),
        scaled_figure("Standard deviation of the map", std, size, "°"),
    )


def error_budget(result: xr.Dataset, size: Size) -> Markup:
    systematic, fit = result.attrs.get("angle_systematic_deg"), result.attrs["map_std_deg"]
    if systematic is None:
        return NOTHING
    parts = {
        _ERROR_NAMES.get(name, name.replace("_", " ")): value
        for name, value in (result.attrs.get("error_budget") or {}).items()
        if value is not None
    }
    return section(
        "Error budget",
        "Standard deviations of the angle, which add as squares. The fit's part varies over the "
        "scene, and its rms is shown. The other parts make angle_systematic_deg, an offset of the "
        "whole map that averaging does not reduce.",
        markup.bars({"fit": fit, **parts, "total": math.hypot(fit, systematic)}, "°"),
    )


def against_strength(result: xr.Dataset, size: Size) -> Markup:
    step = result["angle"].size // _MOST_POINTS + 1
    odd, skew, estimate, angle = (
        result[name].to_numpy().ravel()[::step]
        for name in ("odd_power", "skew_power", "estimate", "angle")
    )
    strength, residual = images.decibels(odd + skew), estimate - angle
    known = np.isfinite(strength + residual)
    across, reach = images.limits(strength[known]), 1.2 * images.limits(np.abs(residual))[1]
    bins = int(np.clip(np.sqrt(known.sum()), 40, 120))
    counts = np.histogram2d(-residual[known], strength[known], bins, [(-reach, reach), across])[0]
    density = images.coloured(np.sqrt(counts), 0, np.sqrt(max(counts.max(), 1)), _DENSITY)
    cloud = picture(density, (640, 280), "cells by residual angle and signal strength")
    return section(
        "Angle against signal strength",
        "The cloud should narrow to the right and stay level. A tilt means that the angle "
        "depends on the scatterers, which points to distortion or unequal noise.",
        figure(
            "Each cell's angle less the map, against |HH + VV|² + |VH − HV|²",
            markup.with_axes(cloud, across, " dB", (-reach, reach), "°"),
        ),
    )


def reciprocity(result: xr.Dataset, size: Size) -> Markup:
    cross = result["cross_power"].to_numpy()
    cross = np.where(cross > 0, cross, np.nan)
    grids = {}
    for name, layer in (("Before", "skew_power"), ("After", "skew_power_after")):
        grid = images.decibels(result[layer].to_numpy() / cross)
        finite = grid[np.isfinite(grid)]
        caption = f"{name}: median {np.median(finite):.1f} dB" if finite.size else name
        grids[caption] = reduced(grid, size)
    limits = images.limits(*grids.values())
    return section(
        "HV–VH reciprocity",
        "|VH − HV|² over |HV + VH|². The scatterers alone give HV = VH, so after correction only "
        "noise should be left.",
        *(scaled_figure(caption, grid, size, " dB", limits) for caption, grid in grids.items()),
    )
