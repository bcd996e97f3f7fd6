"""The options that only some formats take, when a product is opened."""

from dataclasses import dataclass
from typing import Any

from gpupol.options.declaration import Choice, Option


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
