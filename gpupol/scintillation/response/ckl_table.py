"""Percentiles of CkL for each level of magnetic activity, combined into one distribution.

P(log CkL < c) = Σ P(log CkL < c | Kp) P(Kp)
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, ndtri

from gpupol.errors import InputError
from gpupol.text import read_table

_LOG_CKL = np.linspace(20, 40, 4001)
_EXAMPLE = "kp,probability,p5,p50,p95"
_PERCENTILE = re.compile(r"p? ?([0-9]+(?:[.,][0-9]+)?) ?%?")


@dataclass(frozen=True)
class Climate:
    probabilities: np.ndarray
    """Of each level. They sum to 1."""
    percentiles: np.ndarray
    log_ckl: np.ndarray
    """On (level, percentile)."""

    def ckl_at(self, shares: np.ndarray) -> np.ndarray:
        """The CkL below which each share of all passes lies.

        For one level, log CkL is Gaussian piece by piece between the given percentiles, and the
        outer pieces continue as the tails.
        """
        scores = ndtri(self.percentiles / 100)
        levels = [ndtr(make_interp_spline(row, scores, k=1)(_LOG_CKL)) for row in self.log_ckl]
        return 10 ** np.interp(shares, self.probabilities @ levels, _LOG_CKL)


def read_climate(path: str | os.PathLike[str]) -> Climate:
    """Read a CSV table with a row for each Kp: its probability, and percentiles of log10 CkL."""
    table = read_table(Path(path), "CkL table", _is_header, limit=1 << 16)
    if not table:
        raise InputError(f"{path} has no header row like {_EXAMPLE}. Add one.")
    names = [cell.lower() for cell in table[0][1]]
    rows = [row for row in table[1:] if not row[1][0].startswith("#")]
    found = {i: _PERCENTILE.fullmatch(name) for i, name in enumerate(names)}
    ranks = {i: float(match[1].replace(",", ".")) for i, match in found.items() if match}
    columns = sorted(ranks, key=ranks.__getitem__)
    percentiles = np.array([ranks[i] for i in columns])
    if len(columns) < 2 or not (np.diff([0, *percentiles, 100]) > 0).all():
        raise InputError(
            f"{path} needs two or more different percentiles between 0 and 100, as in {_EXAMPLE}."
        )
    wanted = [names.index("probability"), *columns]
    values = np.array([_level(f"{path}, line {n}", cells, names, wanted) for n, cells in rows])
    total = values[:, 0].sum() if rows else 0
    if not (abs(total - 1) < 0.02 or abs(total - 100) < 2):
        raise InputError(
            f"The probabilities in {path} sum to {total:g}, not to 1 or 100. List every Kp once."
        )
    return Climate(values[:, 0] / total, percentiles, values[:, 1:])


def _is_header(cells: list[str]) -> bool:
    return {"probability", "kp"} <= {cell.lower() for cell in cells} and cells[0][:1] != "#"


def _level(where: str, cells: list[str], names: list[str], wanted: Sequence[int]) -> list[float]:
    """One row's probability, then its percentiles."""
    if not max(wanted) < len(cells) <= len(names):
        raise InputError(f"{where} has {len(cells)} values for {len(names)} columns. Correct it.")
    try:
        probability, *log_ckl = (float(cells[i].rstrip("% ").replace(",", ".")) for i in wanted)
    except ValueError as error:
        raise InputError(f"{where} has a value that is not a number ({error}).") from error
    if not (probability >= 0 and (np.diff([_LOG_CKL[0], *log_ckl, _LOG_CKL[-1]]) > 0).all()):
        raise InputError(
            f"{where} must hold a probability, and values of log10 CkL between 20 and 40 that "
            "rise with the percentile."
        )
    return [probability, *log_ckl]
