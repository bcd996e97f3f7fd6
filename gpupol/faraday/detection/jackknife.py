"""Scene-wide statistics with honest errors, from the scatter between tiles.

Counting pixels would overstate the looks of an oversampled or textured scene many times over. The
scatter between tiles needs no model of either.

Each error is widened by any correlation between the tiles, which have at least 10x10 pixels, and
intervals follow Student's t.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

FEWEST_TILES = 4
"""Derived: fewer leave the error under one degree of freedom."""
_MOST_REGIONS_ACROSS, _SMALLEST_REGION_SIDE = 4, 6
"""A judgement: a region of 6x6 tiles has about twelve degrees of freedom."""

Statistic = Callable[[np.ndarray], np.ndarray]
"""A real function of a sum of terms. It must broadcast over leading axes."""


class Measurement(NamedTuple):
    value: float
    std: float
    freedom: float

    def margin(self, false_alarm: float) -> float:
        """Half the width of the interval that misses the truth with that probability."""
        return -float(stdtrit(self.freedom, false_alarm / 2)) * self.std


@dataclass(frozen=True)
class Tiles:
    terms: np.ndarray
    """Sums on (tile row, tile column, ...), zero where there are no data."""
    count: np.ndarray
    """Pixels in each sum."""

    @property
    def filled(self) -> int:
        return int(np.count_nonzero(self.count))

    @property
    def total(self) -> np.ndarray:
        return self.terms.sum(axis=(0, 1))

    def levelled(self) -> "Tiles":
        """Covariance matrices of unit power a pixel, so that no bright target sets a verdict."""
        power = np.trace(self.terms, axis1=2, axis2=3).real
        scale = self.count / np.where(self.count > 0, power, 1)
        return Tiles(self.terms * scale[..., None, None], self.count)

    def regions(self) -> list["Tiles"]:
        """The whole, and then its parts: a rotation may change sign across a scene."""
        parts = []
        for pieces in itertools.product(*map(_pieces, self.count.shape)):
            parts.append(Tiles(self.terms[pieces], self.count[pieces]))
        parts = [part for part in parts if part.filled >= FEWEST_TILES]
        return [self, *parts] if len(parts) > 1 else [self]

    def estimate(self, statistic: Statistic, period: float | None = None) -> Measurement:
        """The statistic of the total, with its jackknife error. An angle has a `period`."""
        filled, tiles = self.count > 0, self.filled
        with np.errstate(divide="ignore", invalid="ignore"):
            value = float(statistic(self.total))
            pulls = value - statistic(self.total - self.terms)
            if period is not None:
                pulls = (pulls + period / 2) % period - period / 2
            pulls = np.where(filled, pulls - pulls[filled].mean(), 0)
        alone = np.sum(pulls**2)
        # Oversampling ties a tile to its neighbours, and a bright target's sidelobes tie it to
        # its whole row and column.
        neighbours = 2 * (np.sum(pulls[1:] * pulls[:-1]) + np.sum(pulls[:, 1:] * pulls[:, :-1]))
        lines = sum(np.sum(pulls.sum(axis) ** 2) - alone for axis in (0, 1))
        variance = (alone + max(neighbours, lines, 0)) * (tiles - 1) / tiles
        effective = self.count.sum() ** 2 / np.sum(self.count**2)
        # The shared terms make the variance itself about three times as uncertain.
        return Measurement(value, math.sqrt(variance), max((effective - 1) / 3, 1))


def _pieces(length: int) -> list[slice]:
    count = min(max(length // _SMALLEST_REGION_SIDE, 1), _MOST_REGIONS_ACROSS)
    edges = [length * number // count for number in range(count + 1)]
    return [slice(*ends) for ends in itertools.pairwise(edges)]
