"""Checks on option values, shared by the library and the commands."""

import math
import numbers
import os
import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from gpupol.errors import UsageError

if TYPE_CHECKING:
    import numpy as np


class Pair(NamedTuple):
    """A size in pixels."""

    azimuth: int
    range: int

    def __str__(self) -> str:
        return f"{self.azimuth}x{self.range}"

    @property
    def area(self) -> int:
        return self.azimuth * self.range


PairLike = int | str | Sequence[int]


def as_pair(value: PairLike, option: str) -> Pair:
    """Read 10, (10, 5) or "10x5" as azimuth by range."""
    parts: list[object]
    if isinstance(value, str):
        words = re.split(r"\s*[xX×]\s*", value.strip())
        parts = [int(word) if re.fullmatch(r"[0-9]{1,15}", word) else None for word in words]
    else:
        parts = list(value) if hasattr(value, "__iter__") else [value]
    sizes = [int(part) for part in parts if isinstance(part, numbers.Integral)]
    if len(sizes) != len(parts) or len(sizes) not in (1, 2) or min(sizes) < 1:
        raise UsageError(
            f"{option} must be positive whole numbers, azimuth by range, like 10x5; got {value!r}."
        )
    return Pair(sizes[0], sizes[-1])


SpanLike = str | Sequence[int | None] | slice


def as_span(value: SpanLike | None, length: int, option: str) -> tuple[int, int]:
    """Read "A:B", (A, B) or a slice. Either end may be left open."""
    ends: list[Any] = [None, None]
    if isinstance(value, str):
        match = re.fullmatch(r"\s*([0-9]{0,15})\s*:\s*([0-9]{0,15})\s*", value)
        ends = [int(end) if end else None for end in match.groups()] if match else []
    elif isinstance(value, slice):
        ends = [value.start, value.stop] if value.step in (None, 1) else []
    elif value is not None:
        ends = list(value) if hasattr(value, "__iter__") else []
    if len(ends) == 2 and all(end is None or isinstance(end, numbers.Integral) for end in ends):
        start, stop = int(ends[0] or 0), length if ends[1] is None else int(ends[1])
        if 0 <= start < stop <= length:
            return start, stop
    raise UsageError(
        f"{option} must be A:B, from A up to but not including B, within 0:{length}; got {value!r}."
    )


def _scalar(value: Any) -> Any:
    """The number in a 0-d array or DataArray, even a lazy one or one on a GPU."""
    if getattr(value, "shape", None) != () or isinstance(value, numbers.Number):
        return value
    value = value.compute() if hasattr(value, "compute") else value
    return (value.data if hasattr(value, "dims") else value).item()


def as_number(
    value: object, option: str, *, low: float = -math.inf, high: float = math.inf
) -> float:
    """A finite number from `low` to `high`, both included."""
    value = _scalar(value)
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise UsageError(f"{option} must be a finite number; got {value!r}.")
    if not low <= float(value) <= high:
        raise UsageError(f"{option} must be from {low:g} to {high:g}; got {float(value):g}.")
    return float(value)


def as_count(value: object, option: str, *, low: int = 1, high: float = math.inf) -> int:
    """A whole number from `low` to `high`, both included."""
    value = _scalar(value)
    if not isinstance(value, numbers.Integral):
        raise UsageError(f"{option} must be a whole number; got {value!r}.")
    as_number(value, option, low=low, high=high)
    return int(value)


def as_frequency(value: object, option: str = "--frequency") -> float:
    """A radar frequency in Hz. The bounds catch values typed in MHz or GHz."""
    frequency = as_number(value, option)
    if not 1e7 <= frequency <= 1e11:
        raise UsageError(f"{option} is in Hz, from 1e7 to 1e11, like 435e6; got {frequency:g}.")
    return frequency


def as_choice(value: str, choices: Collection[str], option: str) -> str:
    if value not in choices:
        raise UsageError(f"{option} must be one of {', '.join(choices)}; got {value!r}.")
    return value


def as_bytes(value: int | str, option: str) -> int:
    """Read a byte count, or a size such as "2GB" or "512MiB"."""
    match = re.fullmatch(r"([0-9]+\.?[0-9]*)\s*(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if match is None:
        raise UsageError(f"{option} must be a size like 2GB or 512MiB; got {value!r}.")
    number, prefix, binary = match.groups()
    return int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))


Values: TypeAlias = "float | Sequence[float] | np.ndarray"


def as_sweep(values: Values, option: str, *, low: float, high: float, most: int) -> "np.ndarray":
    """From one to `most` numbers, rising and each once."""
    import numpy as np

    given = np.atleast_1d(np.asarray(values, object))
    if not 1 <= len(given) <= most:
        raise UsageError(f"{option} takes from 1 to {most} numbers; got {len(given)}.")
    return np.unique([as_number(value, option, low=low, high=high) for value in given])


PathLike: TypeAlias = str | os.PathLike[str]
