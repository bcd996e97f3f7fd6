"""Line plots as PNG. Each figure stands alone: pyplot and its global state are never touched."""

import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from gpupol import extras

_PANEL_INCHES, _TITLE_INCHES = (4.1, 3.1), 0.4
_MARGIN_INCHES = 0.9, 0.15, 0.55, 0.3
_DPI = 110
# Told apart with any common kind of colour blindness, and by their dashes in print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")


class Curve(NamedTuple):
    """Curves with one label share one style and one legend entry, across all panels."""

    label: str
    x: ArrayLike
    y: ArrayLike
    points: bool = False
    """Draw dots and no line."""


class Panel(NamedTuple):
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    title: str = ""
    y_limits: tuple[float | None, float | None] = (None, None)
    y_scale: str = "linear"
    """As matplotlib names them. "symlog" is linear within ±0.1."""


def line_plot(panels: Sequence[Panel], *, title: str = "", columns: int = 3) -> bytes:
    """The panels in rows of `columns`. Raises ResourceError if matplotlib is missing."""
    figures = extras.require("matplotlib.figure", extra="plots", purpose="Plotting")
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    width, height = columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1] + _TITLE_INCHES
    figure = figures.Figure((width, height), dpi=_DPI)
    labels = list(dict.fromkeys(curve.label for panel in panels for curve in panel.curves))
    lines: dict[str, Any] = {}
    for number, panel in enumerate(panels, 1):
        lines = _draw(figure.add_subplot(rows, columns, number), panel, labels) | lines
    if len(labels) > 1:
        legend = figure.legend(
            [lines[label] for label in labels], [""] * len(labels), loc="center right"
        )
        # Set afterwards, since a legend leaves out a label that starts with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(_literal(label))
        figure.set_figwidth(width + legend.get_window_extent().width / _DPI + 0.1)
    # Fixed margins, since a layout engine draws every figure three times.
    left, right, bottom, top = _MARGIN_INCHES
    figure.subplots_adjust(
        left=left / figure.get_figwidth(),
        right=(width - right) / figure.get_figwidth(),
        bottom=bottom / height,
        top=1 - (top + _TITLE_INCHES) / height,
        wspace=(left + right) / (_PANEL_INCHES[0] - left - right),
        hspace=(bottom + top) / (_PANEL_INCHES[1] - bottom - top),
    )
    figure.suptitle(_literal(title))
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DPI)
    return picture.getvalue()


def _draw(axes: Any, panel: Panel, labels: Sequence[str]) -> dict[str, Any]:
    lines = {}
    for curve in panel.curves:
        number = labels.index(curve.label)
        (lines[curve.label],) = axes.plot(
            curve.x,
            curve.y,
            color=_COLOURS[number % len(_COLOURS)],
            linestyle="" if curve.points else _DASHES[number % len(_DASHES)],
            marker="." if curve.points else "",
        )
    axes.set(xlabel=_literal(panel.x_label), ylabel=_literal(panel.y_label))
    axes.set_yscale(panel.y_scale, **({"linthresh": 0.1} if panel.y_scale == "symlog" else {}))
    axes.set_title(_literal(panel.title), fontsize="medium")
    axes.set_ylim(*panel.y_limits)
    axes.grid(alpha=0.3)
    return lines


def _literal(text: str) -> str:
    """Text that is drawn as typed, and not read as mathematics. The font may lack a character."""
    from matplotlib import font_manager

    drawable = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    return "".join(c if ord(c) in drawable or c == "\n" else "?" for c in text).replace("$", r"\$")
