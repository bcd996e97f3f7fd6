"""From cell angles to a fitted map: outliers, weights and uncertainty."""

import math
from dataclasses import dataclass

import numpy as np

from gpupol.faraday.fitting.polynomial import DEGREES, Polynomial
from gpupol.faraday.fitting.unwrap import unwrap
from gpupol.polarimetry.bases import fold

FITS = (*DEGREES, "smooth")
_MOST_ROUNDS = {"smooth": 4}
_MEDIAN_SQUARED_NORMAL = 0.4549
_MISFIT_WORTH_A_WARNING_DEG = 0.3
_WELL_KNOWN_DEG, _FAR_WORSE = 3.0, 5


@dataclass(frozen=True)
class AngleMap:
    """Degrees on the cell grid, all on one branch, whose multiple of 90° is still open."""

    estimate: np.ndarray
    used: np.ndarray
    angle: np.ndarray
    angle_std: np.ndarray
    residual_rms: float
    warnings: tuple[str, ...]

    def typical(self, seen: np.ndarray) -> float:
        """The mean over the `seen` cells, discounting those where the fit may have run away."""
        weights = seen / (1 + (self.angle_std / _WELL_KNOWN_DEG) ** 4)
        return float(np.average(self.angle, weights=weights))

    def extrapolation_warnings(self, seen: np.ndarray) -> list[str]:
        worst = self.angle_std[seen].max()
        if worst < max(_WELL_KNOWN_DEG, _FAR_WORSE * np.median(self.angle_std[self.used])):
            return []
        return [
            "Part of the scene has too little signal, and there the map is extrapolated, with a "
            f"standard deviation of up to {worst:.0f}°. See angle_std, or choose a simpler --fit."
        ]


class _Model:
    """One weighted fit: a polynomial, and for `smooth` a spline through what that leaves."""

    def __init__(
        self, fit: str, values: np.ndarray, weight: np.ndarray, earlier: "_Model | None"
    ) -> None:
        self.trend = Polynomial(DEGREES.get(fit, 2), values, weight)
        self.surface, self.detail = self.trend.surface, None
        if fit == "smooth":
            from gpupol.faraday.fitting.spline import Spline

            start = earlier.detail.prior if earlier and earlier.detail else None
            self.detail = Spline(values - self.surface, weight, start)
            self.surface = self.surface + self.detail.surface

    def variance(self) -> np.ndarray:
        return self.trend.variance() + (self.detail.variance() if self.detail else 0)


def fit_map(angle: np.ndarray, variance: np.ndarray, fit: str, reject: float) -> AngleMap:
    """Fit cells weighted by inverse variance, leaving out those over `reject` deviations away.

    Bright cells have systematic errors that their speckle variance does not show. So every
    variance gains a common excess, sized so that the median residual is as expected.
    """
    measured = np.isfinite(variance) & np.isfinite(angle)
    variance = np.where(measured, variance, np.inf)
    variance = np.maximum(variance, np.quantile(variance[measured], 0.1) / 4)
    estimate = unwrap(angle, variance)
    values = np.where(measured, estimate, 0)

    excess = _excess_between_neighbours(values, variance)
    used, model = measured, None
    for _ in range(_MOST_ROUNDS.get(fit, 12)):
        weight = used / (variance + excess)
        model = _Model(fit, values, weight, model)
        residual = values - model.surface
        earlier_excess, excess = excess, _excess(residual[measured], variance[measured])
        kept = measured & (residual**2 <= reject**2 * (variance + excess))
        settled = abs(excess - earlier_excess) <= 0.05 * (excess + np.median(variance[measured]))
        if not kept.any() or (settled and np.count_nonzero(kept != used) <= 1e-3 * used.size):
            break
        used = kept
    assert model is not None

    used = weight > 0
    misfit = _misfit(residual, used / (variance + excess))
    warnings = []
    if not model.trend.complete:
        warnings.append(
            f"The usable cells are too few, or too nearly in a line, for a full {fit} fit, so it "
            f"has only {len(model.trend.powers)} of its terms. Smaller --looks gives more cells."
        )
    if misfit > _MISFIT_WORTH_A_WARNING_DEG:
        advice = "The scene varies faster than the map can" if model.detail else "Try --fit smooth"
        warnings.append(
            f"The {fit} fit leaves {misfit:.2f}° rms of structure that neighbouring cells agree "
            f"on. It is counted in angle_std. {advice}."
        )
    if used.sum() < 0.75 * measured.sum() and reject >= 2:
        warnings.append(
            f"{1 - used.sum() / measured.sum():.0%} of the cells with signal were rejected as "
            "outliers, so the map may not hold where they lie. Look at `used`, or try --fit smooth."
        )
    # Cells too weak to be fitted go on the branch nearest the map.
    estimate = np.where(used, estimate, model.surface + fold(angle - model.surface))
    angle_std = np.sqrt(model.variance() + misfit**2)
    rms = math.sqrt(np.average(residual**2, weights=weight))
    return AngleMap(estimate, used, model.surface, angle_std, rms, tuple(warnings))


def _excess(residual: np.ndarray, variance: np.ndarray) -> float:
    """The variance to add to each so that the median normalised residual is a normal one's."""
    if not residual.size:
        return 0.0
    return max(float(np.median(residual**2 / _MEDIAN_SQUARED_NORMAL - variance)), 0.0)


def _neighbours(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both members of every pair of cells that share a side."""
    return (
        np.concatenate([values[1:].ravel(), values[:, 1:].ravel()]),
        np.concatenate([values[:-1].ravel(), values[:, :-1].ravel()]),
    )


def _excess_between_neighbours(values: np.ndarray, variance: np.ndarray) -> float:
    difference, summed = np.subtract(*_neighbours(values)), np.add(*_neighbours(variance))
    both = np.isfinite(summed)
    return _excess(difference[both], summed[both]) / 2


def _misfit(residual: np.ndarray, weight: np.ndarray) -> float:
    """The rms of the part of the residual that neighbours share, if it is clearly there."""
    products, weights = np.multiply(*_neighbours(residual)), np.multiply(*_neighbours(weight))
    shared = float(products @ weights)
    if shared <= 4 * math.sqrt(np.sum((products * weights) ** 2)):
        return 0.0
    return math.sqrt(shared / weights.sum())
