"""The evidence of one scene: its cells pooled into a few blocks, and its trihedrals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpupol.calibration import thresholds
from gpupol.errors import InputError

_LOADING = 1e-6
"""Of the span, added as noise. It outweighs float32's rounding, so that a block can be factored."""


class Trihedral(NamedTuple):
    x: float
    y: float
    peak: np.ndarray
    """(HH, HV, VH, VV) in its brightest pixel."""
    clutter: np.ndarray
    """The covariance of the ground around it."""
    name: str = ""


@dataclass(frozen=True)
class Blocks:
    """Range `x` and azimuth `y` run from -1 to 1 over the scene."""

    covariance: np.ndarray
    looks: np.ndarray
    x: np.ndarray
    y: np.ndarray
    grid: tuple[int, int]
    trihedrals: tuple[Trihedral, ...] = ()
    known_angle: tuple[float, float] | None = None
    """The scene's mean angle from another source, and its standard deviation, in degrees."""
    swath: tuple[float, float] = (-1.0, 1.0)
    """Where the scene's edges lie in the swath that several scenes share."""

    @classmethod
    def of(cls, cells: np.ndarray, looks: ArrayLike) -> "Blocks":
        """From mean covariances on (azimuth, range, 4, 4), with their independent looks."""
        span = np.einsum("...ii", cells).real.astype(float)
        looks = np.broadcast_to(looks, span.shape)
        valid = np.isfinite(cells).all(axis=(2, 3)) & (span > 0) & (looks > 0)
        if (total := looks[valid].sum()) < thresholds.FEWEST_LOOKS:
            raise InputError(
                f"Self-calibration needs {thresholds.FEWEST_LOOKS} independent looks with data, "
                f"and this scene has {total:.0f}. Use a larger scene."
            )
        side = min(max(math.isqrt(int(total / thresholds.BLOCK_LOOKS)), 1), thresholds.MOST_BLOCKS)
        grid = min(side, span.shape[0]), min(side, span.shape[1])
        starts = [np.arange(n) * length // n for n, length in zip(grid, span.shape, strict=True)]

        def pooled(values: np.ndarray) -> np.ndarray:
            sums = np.add.reduceat(np.add.reduceat(values, starts[0], 0), starts[1], 1)
            return sums.reshape(-1, *values.shape[2:])

        # No cell counts for more than the median one, so that bright targets do not lead.
        span = np.where(valid, span, 0)
        weight = np.where(valid, looks, 0) / np.maximum(span, np.median(span[valid]))
        share = weight * span
        shares = pooled(share)
        kept = shares > 0
        shares = shares[kept]

        def mean(values: np.ndarray) -> np.ndarray:
            return pooled(share * np.where(valid, values, 0))[kept] / shares

        weighted = np.where(valid[..., None, None], cells, 0) * weight[..., None, None]
        covariance = pooled(weighted)[kept] / pooled(weight)[kept, None, None]
        covariance += _LOADING * np.einsum("...ii", covariance).real[:, None, None] * np.eye(4)
        pooled_looks = shares / mean(share / np.where(valid, looks, 1))
        lit = _with_signal(covariance, pooled_looks)
        y, x = np.meshgrid(*map(centres, span.shape), indexing="ij")
        return cls(covariance[lit], pooled_looks[lit], mean(x)[lit], mean(y)[lit], grid)

    def in_swath(self, x: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(x, float), (-1, 1), self.swath)


def _with_signal(covariance: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """The blocks whose channels are correlated. Chance correlation would pass for information."""
    powers = np.diagonal(covariance, axis1=1, axis2=2).real
    chi_squared = 2 * looks * (np.log(powers).sum(axis=1) - np.linalg.slogdet(covariance)[1])
    if not (lit := chi_squared > thresholds.SIGNAL_CHI_SQUARED).any():
        raise InputError(
            "Self-calibration found only noise: the channels are not correlated in any part of "
            "the scene. Use a brighter or a larger scene."
        )
    return lit


def centres(count: int) -> np.ndarray:
    """Of equal cells that divide -1 to 1."""
    return (2 * np.arange(count) + 1) / count - 1
