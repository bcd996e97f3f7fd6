"""HTML pieces. Text is escaped wherever it is put into markup, so users' text stays text."""

import base64
import html
from collections.abc import Iterable, Mapping

import numpy as np
from PIL import Image

from gpupol.report import images
from gpupol.report.images import Size, Stops


class Markup(str):
    """HTML that `tag` has made."""


NOTHING = Markup()


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    written = "".join(f' {k.rstrip("_")}="{html.escape(str(v))}"' for k, v in attributes.items())
    inner = "".join(c if isinstance(c, Markup) else html.escape(str(c)) for c in children)
    closing = "" if name in ("img", "meta") else f"</{name}>"
    return Markup(f"<{name}{written}>{inner}{closing}")


def section(heading: str, note: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", heading), tag("p", note), tag("div", *content, class_="row"))


def figure(caption: str, *content: Markup, **attributes: object) -> Markup:
    return tag("figure", tag("figcaption", caption), *content, **attributes)


def picture(image: Image.Image, size: Size, description: str) -> Markup:
    """The browser stretches it to `size`, which keeps the page small."""
    png = base64.b64encode(images.as_png(image)).decode()
    shape = f"width: {size[0]}px; aspect-ratio: {size[0]} / {size[1]}"
    return tag("img", src=f"data:image/png;base64,{png}", alt=description, style=shape)


def _ticks(limits: tuple[float, float], unit: str, direction: str = "across") -> Markup:
    """Labels at the start, the middle and the end of an edge."""
    decimals = _decimals(abs(limits[1] - limits[0]), 3)
    labels = (tag("span", f"{value:z.{decimals}f}{unit}") for value in np.linspace(*limits, 3))
    return tag("div", *labels, class_=direction)


def scaled_figure(
    caption: str,
    grid: np.ndarray,
    size: Size,
    unit: str,
    limits: tuple[float, float] | None = None,
    stops: Stops = images.SEQUENTIAL,
) -> Markup:
    """A grid from `images.reduced` in colour, above its scale."""
    limits = limits or images.limits(grid)
    return figure(
        caption,
        picture(images.coloured(grid, *limits, stops), size, caption),
        picture(images.colour_bar(stops), (size[0], 10), "colour scale"),
        _ticks(limits, unit),
        style=f"width: {size[0]}px",
    )


def signed_figure(caption: str, grid: np.ndarray, size: Size, unit: str) -> Markup:
    """The same, with white for zero."""
    reach = images.limits(np.abs(grid))[1]
    return scaled_figure(caption, grid, size, unit, (-reach, reach), images.DIVERGING)


def with_axes(
    content: Markup, x: tuple[float, float], x_unit: str, y: tuple[float, float], y_unit: str
) -> Markup:
    edges = _ticks(y[::-1], y_unit, "down"), content, tag("span"), _ticks(x, x_unit)
    return tag("div", *edges, class_="plot")


def bars(values: Mapping[str, float], unit: str) -> Markup:
    """A row for each value, with a bar from zero."""
    largest = max(values.values()) or 1

    def row(name: str, value: float) -> Markup:
        bar = tag("div", class_="bar", style=f"width: {240 * max(value / largest, 0):.0f}px")
        return tag("tr", tag("th", name), tag("td", f"{value:.3f}{unit}"), tag("td", bar))

    return tag("table", *(row(*item) for item in values.items()))


def columns(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> Markup:
    body = (tag("tr", *(tag("td", _words(cell)) for cell in row)) for row in rows)
    return tag("table", tag("tr", *(tag("th", heading) for heading in headings)), *body)


def table(rows: Mapping[str, object]) -> Markup:
    """Nested mappings become nested tables. Empty values are left out."""
    return tag(
        "table",
        *(
            tag("tr", tag("th", name), tag("td", table(v) if isinstance(v, Mapping) else _words(v)))
            for name, v in rows.items()
            if v not in (None, [], {})
        ),
    )


def quantity(value: float | None, unit: str, std: float | None = None) -> str | None:
    """In words, or None if there is no value."""
    if value is None:
        return None
    if std is None:
        return f"{value:z.4g}{unit}"
    decimals = _decimals(std, 2) if 0 < std < np.inf else 2
    return f"{value:z.{decimals}f} ± {std:.{decimals}f}{unit}"


def _decimals(size: float, digits: int) -> int:
    """The places that show this many digits of `size`."""
    return int(np.clip(digits - 1 - np.floor(np.log10(size)), 0, 6))


def _words(value: object) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_words, value)) + "]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
