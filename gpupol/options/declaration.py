"""An option's one declaration, from which come its check, its flag and its docstring entry."""

import functools
import inspect
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, ParamSpec, TypeVar

from gpupol.errors import UsageError, with_keywords
from gpupol.options.values import as_choice, as_count, as_number, as_pair


@dataclass(frozen=True)
class Text:
    """A value that the function itself parses. The other kinds extend this one."""

    metavar: str | None = None
    python_type: str = "str"
    repeatable: bool = False

    def checked(self, value: Any, flag: str) -> Any:
        return value


@dataclass(frozen=True)
class File(Text):
    """Something to read, which an output may not replace."""

    metavar: str | None = "FILE"
    python_type: str = "path"


@dataclass(frozen=True)
class Switch(Text):
    python_type: str = "bool"


@dataclass(frozen=True)
class Size(Text):
    """Pixels, azimuth by range."""

    metavar: str | None = "AxR"
    python_type: str = 'int, (int, int) or str like "10x5"'

    def checked(self, value: Any, flag: str) -> Any:
        return as_pair(value, flag)


@dataclass(frozen=True)
class Time(Text):
    metavar: str | None = "UTC"
    python_type: str = "str or datetime"

    def checked(self, value: Any, flag: str) -> Any:
        try:
            return as_utc(value)
        except (ValueError, OverflowError):
            raise UsageError(
                f"{flag} must be ISO 8601, like 2024-12-14T06:30:00Z; got {value!r}."
            ) from None


def as_utc(value: str | datetime) -> datetime:
    """Read an ISO 8601 time. One with no zone is UTC. Raises ValueError."""
    time = value if isinstance(value, datetime) else datetime.fromisoformat(str(value).strip())
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


@dataclass(frozen=True)
class Number:
    """A finite number from `low` to `high`, both included."""

    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    example: str = ""
    """Shown when a value is out of bounds, where the likely slip is its unit."""
    python_type: str = "float"

    @property
    def metavar(self) -> str:
        return {"degrees": "DEG", "": "X"}.get(self.unit, self.unit.upper())

    def checked(self, value: Any, flag: str) -> Any:
        number = as_number(value, flag)
        if not self.low <= number <= self.high:
            unit = f"is in {self.unit}, and " if self.unit else ""
            like = f", like {self.example}" if self.example else ""
            raise UsageError(
                f"{flag} {unit}must be from {self.low:g} to {self.high:g}{like}; got {number:g}."
            )
        return number


@dataclass(frozen=True)
class Numbers(Number):
    """One number or several. The command line separates them with commas."""

    python_type: str = "float or sequence of float"

    def checked(self, value: Any, flag: str) -> Any:
        given = value.tolist() if hasattr(value, "tolist") else value
        several = hasattr(given, "__iter__") and not isinstance(given, str)
        for one in given if several else [given]:
            super().checked(one, flag)
        return value


@dataclass(frozen=True)
class Count:
    low: int = 1
    high: float = math.inf
    metavar: str = "N"
    python_type: str = "int"

    def checked(self, value: Any, flag: str) -> int:
        return as_count(value, flag, low=self.low, high=self.high)


@dataclass(frozen=True)
class Sign:
    metavar: str = "±1"
    python_type: str = "{1, -1}"

    def checked(self, value: Any, flag: str) -> int:
        if value not in (1, -1):
            raise UsageError(f"{flag} must be +1 or -1; got {value!r}.")
        return int(value)


@dataclass(frozen=True)
class Choice:
    choices: Sequence[str]
    any_case: bool = False
    """Whether the command line ignores case."""

    @property
    def python_type(self) -> str:
        return "{" + ", ".join(f'"{choice}"' for choice in self.choices) + "}"

    def checked(self, value: Any, flag: str) -> str:
        return as_choice(value, self.choices, flag)


@dataclass(frozen=True)
class Option:
    name: str
    """The Python keyword."""
    kind: Text | Number | Count | Sign | Choice
    help: str
    """Whole sentences that give the unit. Other options are named by their flags."""
    default: Any = None
    required: bool = False

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    def but(self, **changes: Any) -> "Option":
        """The same option, as one function has it."""
        return replace(self, **changes)

    def checked(self, value: Any) -> Any:
        left_out = value is None and self.default is None and not self.required
        return None if left_out else self.kind.checked(value, self.flag)

    def docstring_entry(self) -> str:
        default = ", optional" if self.default is None else f", default {self.default!r}"
        text = textwrap.indent(textwrap.fill(with_keywords(self.help), 92), "    ")
        return f"{self.name} : {self.kind.python_type}{'' if self.required else default}\n{text}"


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_AFTER_PARAMETERS = re.compile(r"\n\n(?:Returns|Yields|Raises|Warns|Notes|Examples)\n-+\n|\Z")


def takes(
    options: Iterable[Option],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Check a public function's keywords by these options, and describe them in its docstring."""
    by_name = {option.name: option for option in options}

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        parameters = inspect.signature(function).parameters
        for name, option in by_name.items():
            if not option.required and parameters[name].default != option.default:
                raise TypeError(f"{function.__name__} and its options differ on {name}'s default.")

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Result:
            for name in [name for name in keywords if name in by_name]:
                keywords[name] = by_name[name].checked(keywords[name])
            return function(*arguments, **keywords)

        checked.__doc__ = _with_parameters(inspect.getdoc(function) or "", by_name.values())
        # The manual's reference reads the docstring of the function beneath the decorators.
        inspect.unwrap(function).__doc__ = checked.__doc__
        return checked

    return decorate


def _with_parameters(docstring: str, options: Iterable[Option]) -> str:
    end = next(_AFTER_PARAMETERS.finditer(docstring)).start()
    heading = "\n" if "\nParameters\n---" in docstring else "\n\nParameters\n----------\n"
    entries = "\n".join(option.docstring_entry() for option in options)
    return docstring[:end] + heading + entries + docstring[end:]
