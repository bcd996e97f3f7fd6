"""XML annotations, read safely and by local names."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

from gpupol.errors import InputError
from gpupol.scenes import attributes
from gpupol.text import read_text, whole_number

LARGEST_FILE = 1 << 25
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_MONTHS = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"
_DAY_FIRST = re.compile(rf"(?i)^(\d\d)-({_MONTHS})-(\d{{4}})")


def _year_first(date: re.Match[str]) -> str:
    """By a table, because strptime names the months in the user's language."""
    return f"{date[3]}-{_MONTHS.split('|').index(date[2].upper()) + 1:02}-{date[1]}"


@dataclass(frozen=True)
class Node:
    """An element. A value that is absent is None, and one that is malformed is refused."""

    element: ElementTree.Element
    path: Path

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.parse(read_text(path, "product's XML file", LARGEST_FILE), path)

    @classmethod
    def parse(cls, text: str, path: Path) -> Self:
        if "<!DOCTYPE" in text:
            raise InputError(
                f"{path} has a DOCTYPE, whose entities could expand without limit. "
                "Remove it, or restore the original file."
            )
        try:
            root = ElementTree.fromstring(text.strip())
        except (ElementTree.ParseError, ValueError) as error:
            raise InputError(
                f"{path} is not well-formed XML ({error}). Restore the original file."
            ) from error
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return cls(root, path)

    def all(self, name: str) -> list["Node"]:
        return [Node(element, self.path) for element in self.element.iterfind(name)]

    def text(self, name: str) -> str | None:
        return (self.element.findtext(name) or "").strip() or None

    def numbers(self, name: str, units: str | None = None) -> list[float]:
        words = (self.text(name) or "").split()
        try:
            numbers = [float(word.replace("_", "?")) for word in words]
        except ValueError:
            raise self.wrong(name, "a number like 1.5e3") from None
        if not all(map(math.isfinite, numbers)):
            raise self.wrong(name, "a finite number")
        for node in self.all(name)[:1] if units else ():
            stated = node.element.get("units") or node.element.get("unit")
            if stated and stated.strip() != units:
                raise self.wrong(name, f"in {units}, not in {stated}")
        return numbers

    def number(self, name: str, units: str | None = None) -> float | None:
        numbers = self.numbers(name, units)
        if len(numbers) > 1:
            raise self.wrong(name, "one number, with no spaces")
        return numbers[0] if numbers else None

    def count(self, name: str, low: int = 0) -> int:
        return whole_number(self.text(name), name, self.path, low)

    def flag(self, name: str) -> bool | None:
        text = self.text(name)
        if text is not None and text.lower() not in _TRUTH:
            raise self.wrong(name, "true or false")
        return None if text is None else _TRUTH[text.lower()]

    def time(self, name: str) -> datetime | None:
        text = self.text(name)
        if text is None:
            return None
        stamp = _DAY_FIRST.sub(_year_first, text.removeprefix("UTC="))
        try:
            if re.search(r"\d:\d\d:\d", stamp):
                return attributes.as_utc(stamp)
        except (ValueError, OverflowError):
            pass
        raise self.wrong(name, "a time like 2026-01-31T06:00:00.000000")

    def require(self, *names: str) -> None:
        for name in names:
            if self.text(name) is None:
                raise InputError(f"{self.path} lacks {name}. Add it, or restore the original file.")

    def wrong(self, name: str, expected: str) -> InputError:
        return InputError(
            f"{self.path} gives {name.rpartition('/')[2]} as {(self.text(name) or '')[:60]!r}, but "
            f"it must be {expected}. Correct it, or restore the original file."
        )
