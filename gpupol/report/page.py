"""The report of `process`: one self-contained page, drawn from the cell grid alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from gpupol.errors import UsageError
from gpupol.report import images
from gpupol.report.images import quicklook
from gpupol.report.markup import Markup, figure, picture, scaled_figure, spread, table, tag, ticks
from gpupol.scenes import attributes

_PANEL = 520
_DIVERGING = ((40, 80, 170), (247, 247, 247), (180, 30, 40))
_DENSITY = ((250, 250, 250), (140, 180, 220), (10, 40, 100))
_BIOMASS_LIMIT_DEG, _GENERAL_LIMIT_DEG = 3, 5
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(result: xr.Dataset) -> bytes:
    attrs = attributes.plain(result.attrs)
    provenance = attrs["provenance"]
    title = f"Faraday rotation: {Path(provenance.get('input') or 'scene').name}"
    style = Markup(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))
    size = images.panel_size(result, _PANEL)
    results = {name: attrs.get(name) for name in provenance["results"]}
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", style),
    )
    body = tag(
        "body",
        tag("h1", title),
        _verdict(attrs),
        _pauli(result, size),
        _map(result, size),
        _against_strength(result),
        _tec(result, size),
        _reciprocity(result, size),
        _section("Results", "", table(results)),
        _section("Provenance", "", table({**provenance, "results": None})),
    )
    # A file name need not be valid Unicode.
    return f"<!doctype html>{tag('html', head, body, lang='en')}".encode(errors="replace")


def _section(heading: str, note: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", heading), tag("p", note), tag("div", *content, class_="row"))


def _verdict(attrs: dict) -> Markup:
    low, high = attrs["map_min_deg"], attrs["map_max_deg"]
    largest, warnings = max(abs(low), abs(high)), attrs["warnings"]
    if largest > _GENERAL_LIMIT_DEG:
        weight = f"It passes the {_GENERAL_LIMIT_DEG}° that most uses tolerate."
    elif largest > _BIOMASS_LIMIT_DEG:
        weight = f"It passes the {_BIOMASS_LIMIT_DEG}° that biomass retrieval tolerates."
    else:
        weight = f"It is within the {_BIOMASS_LIMIT_DEG}° that even biomass retrieval tolerates."
    count = f"{len(warnings)} warning{'s' * (len(warnings) > 1)}"
    return tag(
        "section",
        tag("h2", f"Corrected, with {count} to read" if warnings else "Corrected"),
        tag(
            "p",
            f"The rotation removed is {attrs['map_mean_deg']:.2f}° on average, from {low:.2f}° to "
            f"{high:.2f}°, with a fitting uncertainty of {attrs['map_std_deg']:.2g}°. {weight} "
            f"{attrs['cells_used']:,} of {attrs['cells']:,} cells were used.",
        ),
        tag("ul", *(tag("li", warning) for warning in warnings)),
        class_="verdict warned" if warnings else "verdict",
    )


def _pauli(result: xr.Dataset, size: tuple[int, int]) -> Markup:
    pair = zip(("Before", "After"), images.pauli_pair(result), strict=True)
    return _section(
        "Pauli image",
        "Red is HH − VV, green HV and VH, blue HH + VV. Rotation turns blue into green. "
        "Azimuth runs down and range across.",
        *(figure(name, picture(rgb, size, f"Pauli image: {name}")) for name, rgb in pair),
    )


def _limits(*grids: np.ndarray) -> tuple[float, float]:
    """A range that holds nearly all the values, and is never empty."""
    values = np.concatenate([grid[np.isfinite(grid)] for grid in grids])
    low, high = np.percentile(values, (0.5, 99.5)).tolist() if values.size else (0.0, 0.0)
    return low, max(high, low + 1e-3 * abs(low) + 1e-4)


def _map(result: xr.Dataset, size: tuple[int, int]) -> Markup:
    angle, std = result["angle"].to_numpy(), result["angle_std"].to_numpy()
    estimate = result["estimate"].where(result["used"]).to_numpy()
    limits, reach = images.angle_limits(result), _limits(np.abs(estimate - angle))[1]
    return _section(
        "The map",
        "Grey cells were not used. Residuals should look like noise; a pattern in them is "
        "structure that the fit missed, or distortion that varies with the ground.",
        scaled_figure("Estimates", estimate, size, limits, "°"),
        scaled_figure(f"Fitted map ({result.attrs['fit']})", angle, size, limits, "°"),
        scaled_figure("Residuals", estimate - angle, size, (-reach, reach), "°", _DIVERGING),
        scaled_figure("Standard deviation of the map", std, size, _limits(std), "°"),
    )


def _decibels(power: xr.DataArray) -> np.ndarray:
    return 10 * np.log10(power.where(power > 0).to_numpy())


def _against_strength(result: xr.Dataset) -> Markup:
    strength = _decibels(result["odd_power"] + result["skew_power"])
    residual = (result["estimate"] - result["angle"]).to_numpy()
    known = np.isfinite(strength + residual)
    across, reach = _limits(strength[known]), 1.2 * _limits(np.abs(residual))[1]
    bins = int(np.clip(np.sqrt(known.sum()), 40, 120))
    counts = np.histogram2d(-residual[known], strength[known], bins, [(-reach, reach), across])[0]
    density = images.coloured(np.sqrt(counts), 0, np.sqrt(max(counts.max(), 1)), _DENSITY)
    plot = tag(
        "div",
        spread(ticks(-reach, reach, "°")[::-1], "down"),
        picture(density, (640, 280), "cells by residual angle and signal strength"),
        tag("span"),
        spread(ticks(*across, " dB")),
        class_="plot",
    )
    return _section(
        "Angle against signal strength",
        "The cloud should narrow to the right and stay level. A tilt means that the angle "
        "depends on the ground, which points to uncorrected distortion.",
        figure("Each cell's angle less the map, against |HH + VV|² + |VH − HV|²", plot),
    )


def _tec(result: xr.Dataset, size: tuple[int, int]) -> Markup:
    layers = {"Vertical TEC": "vertical_tec", "Slant TEC": "slant_tec"}
    grids = {caption: result[name].to_numpy() for caption, name in layers.items() if name in result}
    figures = [scaled_figure(name, g, size, _limits(g), " TECU") for name, g in grids.items()]
    note = "At the pierce points, shown on the scene's grid." if grids else "None was written."
    return _section(
        "Total electron content", f"{note} {result.attrs.get('tec_note') or ''}", *figures
    )


def _reciprocity(result: xr.Dataset, size: tuple[int, int]) -> Markup:
    cross = result["cross_power"].where(result["cross_power"] > 0)
    skews = {"Before": result["skew_power"], "After": result["skew_power_after"]}
    grids = {name: _decibels(skew / cross) for name, skew in skews.items()}
    limits, figures = _limits(*grids.values()), []
    for name, grid in grids.items():
        finite = grid[np.isfinite(grid)]
        caption = f"{name}: median {np.median(finite):.1f} dB" if finite.size else name
        figures.append(scaled_figure(caption, grid, size, limits, " dB"))
    return _section(
        "HV–VH reciprocity",
        "|VH − HV|² over |HV + VH|². The ground alone gives HV = VH, so after correction only "
        "noise should be left.",
        *figures,
    )


def report_makers(result: xr.Dataset) -> dict[str, Callable[[], bytes]]:
    """For each file's name, what draws it. Any thread may call these: they read no image."""
    if "skew_power_after" not in result or "residual_rms_deg" not in result.attrs:
        raise UsageError("Only a result of gpupol.process has a report. Leave report out.")
    return {"quicklook.png": partial(quicklook, result), "report.html": partial(page, result)}


def report_files(result: xr.Dataset) -> dict[str, bytes]:
    return {name: make() for name, make in report_makers(result).items()}
