"""The options of opening a product: those that only some formats take, and the crop."""

from dataclasses import dataclass
from typing import Any

from gpupol.options.declaration import Choice, Numbers, Option, Text


@dataclass(frozen=True)
class _Letters(Choice):
    """Capitals, which a Python caller too may give in either case."""

    any_case: bool = True

    def checked(self, value: Any, flag: str) -> str:
        return super().checked(str(value).upper(), flag)


@dataclass(frozen=True)
class ReaderOption(Option):
    applies_to: str = ""


READING = (
    ReaderOption(
        "nisar_band",
        _Letters(("A", "B")),
        "Read a NISAR file's frequencyA or frequencyB. The default is the first that it has.",
        applies_to="NISAR files",
    ),
    ReaderOption(
        "s12",
        _Letters(("HV", "VH")),
        "The channel that a PolSARpro folder keeps in s12. The default is VH, and the wrong "
        "choice negates the angle.",
        applies_to="PolSARpro folders",
    ),
)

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
