"""The report of `process`: one self-contained page, drawn from the cell grid alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr

from gpupol.errors import UsageError
from gpupol.report import images
from gpupol.report.markup import Markup, section, table, tag
from gpupol.report.quicklook import quicklook
from gpupol.report.sections import ionosphere, radar, rotation
from gpupol.scenes import attributes

_PANEL = 520
_SECTIONS = (
    rotation.pauli,
    rotation.fitted_map,
    rotation.error_budget,
    rotation.against_strength,
    rotation.reciprocity,
    radar.spectrum,
    radar.calibration,
    ionosphere.tec,
    ionosphere.provider,
    ionosphere.scintillation,
    ionosphere.phase,
)
_DRAWN = ("calibration", "error_budget")
"""Results that have sections of their own."""
_BIOMASS_LIMIT_DEG, _GENERAL_LIMIT_DEG = 3, 5
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(result: xr.Dataset) -> bytes:
    attrs = attributes.plain(result.attrs)
    provenance = attrs["provenance"]
    title = f"Faraday rotation: {Path(provenance.get('input') or 'scene').name}"
    style = Markup(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))
    size = images.panel_size(result, _PANEL)
    results = {name: attrs.get(name) for name in provenance["results"] if name not in _DRAWN}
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
        *(draw(result, size) for draw in _SECTIONS),
        section("Results", "", table(results)),
        section("Provenance", "", table({**provenance, "results": None})),
    )
    # A file name need not be valid Unicode.
    return f"<!doctype html>{tag('html', head, body, lang='en')}".encode(errors="replace")


def _verdict(attrs: dict) -> Markup:
    low, high = attrs["map_min_deg"], attrs["map_max_deg"]
    largest, warnings = max(abs(low), abs(high)), attrs["warnings"]
    if largest > _GENERAL_LIMIT_DEG:
        weight = f"It passes the {_GENERAL_LIMIT_DEG}° that most uses tolerate."
    elif largest > _BIOMASS_LIMIT_DEG:
        weight = f"It passes the {_BIOMASS_LIMIT_DEG}° that biomass retrieval tolerates."
    else:
        weight = f"It is within the {_BIOMASS_LIMIT_DEG}° that even biomass retrieval tolerates."
    systematic = attrs.get("angle_systematic_deg")
    offset = f" and a systematic one of {systematic:.2g}°" if systematic else ""
    count = f"{len(warnings)} warning{'s' * (len(warnings) > 1)}"
    return tag(
        "section",
        tag("h2", f"Corrected, with {count} to read" if warnings else "Corrected"),
        tag(
            "p",
            f"The rotation removed is {attrs['map_mean_deg']:.2f}° on average, from {low:.2f}° to "
            f"{high:.2f}°, with a fitting uncertainty of {attrs['map_std_deg']:.2g}°{offset}. "
            f"{weight} {attrs['cells_used']:,} of {attrs['cells']:,} cells were used.",
        ),
        tag("ul", *(tag("li", warning) for warning in warnings)),
        class_="verdict warned" if warnings else "verdict",
    )


def report_makers(result: xr.Dataset) -> dict[str, Callable[[], bytes]]:
    """For each file's name, what draws it. Any thread may call these: they read no image."""
    if "skew_power_after" not in result or "residual_rms_deg" not in result.attrs:
        raise UsageError("Only a result of gpupol.process has a report. Leave report out.")
    return {"quicklook.png": partial(quicklook, result), "report.html": partial(page, result)}
