"""The result of `bench` as tables and a chart."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpupol import extras

Records = Sequence[Mapping[str, Any]]

_COLOURS = {"cuda": "#009e73", "cpu": "#0072b2", "numpy": "#e69f00"}


def speed_tables(report: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    return {
        name: xr.Dataset({key: ("row", [row[key] for row in rows]) for key in rows[0]})
        for name in ("bandwidths", "kernels", "commands")
        if (rows := report[name])
    }


def speed_chart(report: Mapping[str, Any]) -> bytes:
    """Raises ResourceError if matplotlib is missing."""
    figures = extras.require("matplotlib.figure", extra="plots", purpose="Plotting")
    kernels, commands = report["kernels"], report["commands"]
    # Inches: a bar for each row, and room for the axis.
    heights = [0.8 + 0.14 * len(rows) for rows in (kernels, commands) if rows]
    figure = figures.Figure((10, 0.5 + sum(heights)), dpi=110, layout="constrained")
    panels = figure.subplots(len(heights), 2, sharey="row", squeeze=False, height_ratios=heights)

    names = [r["kernel"] + ("" if r["unit"] == "pixel" else f" ({r['unit']})") for r in kernels]
    _bars(panels[0, 0], names, kernels, "millions_per_second", 1)
    panels[0, 0].set(xlabel="million pixels a second, on one thread or stream", xscale="log")
    _bars(panels[0, 1], names, kernels, "bandwidth_share", 100)
    panels[0, 1].set(xlabel="% of the bandwidth of a copy")
    if commands:
        names = [row["command"] for row in commands]
        _bars(panels[1, 0], names, commands, "seconds", 1)
        panels[1, 0].set(xlabel="seconds, start-up included")
        _bars(panels[1, 1], names, commands, "peak_bytes", 1e-6)
        panels[1, 1].set(xlabel="peak host memory (MB)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right upper")
    figure.suptitle("gpupol {}, {}×{} pixels".format(report["version"], *report["shape"]))
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi="figure")
    return picture.getvalue()


def _bars(axes: Any, names: Sequence[str], rows: Records, key: str, scale: float) -> None:
    """A group of bars for each name, with a bar for each backend."""
    groups = list(dict.fromkeys(names))
    backends = list(dict.fromkeys(row["backend"] for row in rows))
    height = 0.8 / len(backends)
    for number, backend in enumerate(backends):
        values = [row[key] * scale for row in rows if row["backend"] == backend]
        places = np.arange(len(groups)) - 0.4 + (number + 0.5) * height
        axes.barh(places, values, height, color=_COLOURS[backend], label=backend)
    axes.set_yticks(range(len(groups)), groups)
    axes.set(ylim=(len(groups) - 0.5, -0.5), axisbelow=True)
    axes.grid(axis="x", alpha=0.3)
