"""The land-cover classes of the studies: measured, modelled, mixed, or from a table."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from gpupol.errors import InputError, UsageError
from gpupol.options.values import PathLike, as_number
from gpupol.polarimetry.covers import COVERS, Cover, reflection_symmetric
from gpupol.text import read_table

_MOST_COVERS = 64
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TERM = re.compile(
    rf"\s*(?:(?P<weight>{_NUMBER})\s*\*)?(?P<name>[^*+()]+)"
    rf"(?:\((?P<values>\s*{_NUMBER}\s*(?:,\s*{_NUMBER}\s*)*)\)\s*)?(?:\+(?=.)|$)"
)


def _rough_surface(b: float = 1.5) -> np.ndarray:
    as_number(b, "The b of rough-surface", low=1, high=100)
    return reflection_symmetric(1, 0, b**2, b)


def _double_bounce(amplitude: float = 0.7, phase_deg: float = 180) -> np.ndarray:
    as_number(amplitude, "The amplitude of double-bounce", low=0.01, high=100)
    as_number(phase_deg, "The phase of double-bounce")
    return reflection_symmetric(1, 0, amplitude**2, amplitude * np.exp(1j * np.deg2rad(phase_deg)))


def _canopy(epsilon: float = 1 / 3) -> np.ndarray:
    as_number(epsilon, "The ε of canopy", low=0, high=1)
    # The paper prints 1 - 2ε for HV, which is symmetric about the look only at ε = 1/3.
    return reflection_symmetric(1, (1 - epsilon) / 2, 1, epsilon)


_MODELS: dict[str, Callable[..., np.ndarray]] = {
    "rough-surface": _rough_surface,
    "double-bounce": _double_bounce,
    "canopy": _canopy,
}
_GROUPS = {"measured": tuple(COVERS), "models": tuple(_MODELS)}


def chosen_covers(
    cover: str | Sequence[str] | None, cover_file: PathLike | None
) -> dict[str, np.ndarray]:
    """The 4x4 covariance of each cover asked for: by default those of the file, if there is one."""
    own = {} if cover_file is None else read_covers(cover_file)
    known = {name: entry.covariance for name, entry in (COVERS | own).items()}
    asked = [cover] if isinstance(cover, str) else list(map(str, cover or own))
    names = [n for word in asked for n in ([word] if word in known else _GROUPS.get(word, [word]))]
    if len(names) > _MOST_COVERS:
        raise UsageError(f"A study takes up to {_MOST_COVERS} covers. Pick some with --cover.")
    return {name: known[name] if name in known else _mixture(name, known) for name in names}


def _mixture(text: str, known: Mapping[str, np.ndarray]) -> np.ndarray:
    total, position = np.zeros((4, 4), complex), 0
    while position < len(text) or not position:
        term = _TERM.match(text, position)
        if term is None:
            raise UsageError(
                f"--cover {text!r} cannot be read. Give a name, or a sum like "
                "'0.7*canopy + 0.3*double-bounce(0.8,170)'."
            )
        weight = as_number(float(term["weight"] or 1), "A weight in --cover", low=1e-9, high=1e9)
        values = [float(word) for word in term["values"].split(",")] if term["values"] else []
        total += weight * _single(term["name"].strip(), values, known)
        position = term.end()
    return total


def _single(name: str, values: Sequence[float], known: Mapping[str, np.ndarray]) -> np.ndarray:
    if name not in known and name not in _MODELS:
        raise UsageError(f"--cover has no {name!r}. It knows {', '.join([*known, *_MODELS])}.")
    most = 0 if name in known else len(inspect.signature(_MODELS[name]).parameters)
    if len(values) > most:
        raise UsageError(f"--cover gives {name} too many numbers: it takes {most or 'none'}.")
    return known[name] if name in known else _MODELS[name](*values)


_LIMITS = {
    "hh_db": (-100, 100),
    "hv_db": (-100, 100),
    "vv_db": (-100, 100),
    "phase_deg": (-360, 360),
    "correlation": (0, 1),
}
_COLUMNS = ("name", *_LIMITS)
_TABLE_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")


def read_covers(path: PathLike) -> dict[str, Cover]:
    """Columns may come in any order. Other columns, and lines above the header, are skipped."""
    table = read_table(Path(path), "cover file", _is_header)
    if not table:
        raise InputError(
            f"The cover file {path} must be CSV, with each of these columns once in its header: "
            f"{','.join(_COLUMNS)}"
        )
    header, rows = _names(table[0][1]), [row for row in table[1:] if not _is_comment(row[1])]
    covers: dict[str, Cover] = {}
    for line, cells in rows:
        where = f"Line {line} of the cover file {path}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{where} has more cells than the header. Write decimals with a point, and put "
                "quotes round a name that holds a comma."
            )
        row = dict.fromkeys(_COLUMNS, "") | dict(zip(header, cells, strict=False))
        if not row["name"] or row["name"] in covers:
            raise InputError(f"{where} needs a name that no other line has; got {row['name']!r}.")
        covers[row["name"]] = Cover(*(_number(row[name], name, where) for name in _LIMITS))
    if not covers:
        raise InputError(f"The cover file {path} has a header but no covers. Add a line for each.")
    return covers


def _names(cells: list[str]) -> list[str]:
    return ["_".join(re.findall(r"[a-z]+", cell.lower())) for cell in cells]


def _is_header(cells: list[str]) -> bool:
    return all(_names(cells).count(name) == 1 for name in _COLUMNS)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(map(_TABLE_NUMBER.fullmatch, cells))


def _number(word: str, column: str, where: str) -> float:
    low, high = _LIMITS[column]
    # No value reaches a thousand, so a comma can only be a decimal mark.
    if _TABLE_NUMBER.fullmatch(word) and low <= (value := float(word.replace(",", "."))) <= high:
        return value
    raise InputError(f"{where} has {word!r} for {column}. Give a number from {low} to {high}.")
