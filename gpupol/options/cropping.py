"""The options that choose a part of a scene."""

from gpupol.options.declaration import Numbers, Option, Text

_SPAN = Text("A:B", 'str like "100:500", (int, int) or slice')
CROP = (
    Option("lines", _SPAN, "Read only lines A to B, counted from 0, with B excluded."),
    Option("samples", _SPAN, "Read only range samples A to B, counted from 0, with B excluded."),
    Option(
        "bbox",
        Numbers("degrees", -360, 360),
        "Read only the smallest window that holds this box: west, south, east and north, in "
        "degrees. The ground is taken to lie on the ellipsoid.",
    ),
)
