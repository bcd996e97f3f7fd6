"""From cell angles to a fitted map: its form, outliers, weights and uncertainty."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupol.faraday.fitting import thresholds
from gpupol.faraday.fitting.neighbours import pairs
from gpupol.faraday.fitting.polynomial import DEGREES, Polynomial
from gpupol.faraday.fitting.structure import Structure, find_patches, find_structure
from gpupol.faraday.fitting.unwrap import unwrap
from gpupol.polarimetry.bases import fold

_MOST_ROUNDS, _MOST_SMOOTH_ROUNDS = 12, 4
_MEDIAN_SQUARED_NORMAL = 0.4549


@dataclass(frozen=True)
class AngleMap:
    """Degrees on the cell grid, unwrapped, with the 90° ambiguity still open."""

    estimate: np.ndarray
    used: np.ndarray
    angle: np.ndarray
    angle_std: np.ndarray
    residual_rms: float
    warnings: tuple[str, ...]
    fit: str
    """The form that was taken, which is never "auto"."""
    measured: np.ndarray
    """The cells that have a signal, whether or not they were used."""

    def mean_angle(self, seen: np.ndarray) -> float:
        """The mean over the `seen` cells, discounting those where the fit may have run away."""
        weights = seen / (1 + (self.angle_std / thresholds.WELL_KNOWN_DEG) ** 4)
        return float(np.average(self.angle, weights=weights))

    def extrapolation_warnings(self, seen: np.ndarray) -> list[str]:
        worst = self.angle_std[seen & ~self.measured].max(initial=0)
        usual = np.median(self.angle_std[self.used])
        if worst < max(thresholds.WELL_KNOWN_DEG, thresholds.FAR_WORSE * usual):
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
        self.fit, self.weight = fit, weight
        self.trend = Polynomial(DEGREES.get(fit, 2), values, weight)
        self.surface, self.detail = self.trend.surface, None
        if fit == "smooth":
            from gpupol.faraday.fitting.spline import Spline

            start = earlier.detail.prior if earlier and earlier.detail else None
            self.detail = Spline(values - self.surface, weight, start)
            self.surface = self.surface + self.detail.surface
        self.residual = values - self.surface

    def variance(self) -> np.ndarray:
        return self.trend.variance() + (self.detail.variance() if self.detail else 0)


class _Samples(NamedTuple):
    """The unwrapped cells. One that was not measured has value 0 and infinite variance."""

    values: np.ndarray
    variance: np.ndarray
    excess: float
    """The variance that differences between neighbours show beyond `variance`."""


def fit_map(angle: np.ndarray, variance: np.ndarray, fit: str, reject: float) -> AngleMap:
    """Fit cells weighted by inverse variance, leaving out those over `reject` deviations away.

    "auto" is the quadratic, unless neighbouring cells agree on more, and then "smooth".
    """
    measured = np.isfinite(variance) & np.isfinite(angle)
    variance = np.where(measured, variance, np.inf)
    variance = np.maximum(variance, np.quantile(variance[measured], 0.1) / 4)
    estimate = unwrap(angle, variance)
    values = np.where(measured, estimate, 0)
    samples = _Samples(values, variance, _excess_between_neighbours(values, variance))
    noise = variance + samples.excess

    polynomial = fit if fit in DEGREES else "quadratic"
    model, weight = _fit_robustly(polynomial, samples, reject, measured)
    structure = find_structure(model.residual, noise, weight)
    if fit == "smooth" or (fit == "auto" and structure.size):
        patches = structure.patches
        model, weight = _fit_robustly("smooth", samples, reject, (weight > 0) | patches, patches)
        structure = find_structure(model.residual, noise, weight, patches)

    used = model.weight > 0
    return AngleMap(
        # Cells too weak to be fitted take the multiple of 90° that is nearest the map.
        estimate=np.where(used, estimate, model.surface + fold(angle - model.surface)),
        used=used,
        angle=model.surface,
        angle_std=np.sqrt(model.variance() + structure.misfit**2),
        residual_rms=math.sqrt(np.average(model.residual**2, weights=model.weight)),
        warnings=_warnings(model, structure, used.sum() / measured.sum() if reject >= 2 else 1),
        fit=model.fit,
        measured=measured,
    )


def _fit_robustly(
    fit: str, samples: _Samples, reject: float, used: np.ndarray, patches: np.ndarray | None = None
) -> tuple[_Model, np.ndarray]:
    """Fit and reject in turn. Gives the last fit, and its cells' weights as it finds them.

    Bright cells have systematic errors that their speckle variance does not show. So every
    variance gains a common excess, sized so that the median residual is as expected.
    A fit that is given `patches` can follow them, so it keeps those and any that it finds.
    """
    values, variance, excess = samples
    measured = np.isfinite(variance)
    known, model = variance[measured], None
    usual = np.median(known)
    for _ in range(_MOST_SMOOTH_ROUNDS if fit == "smooth" else _MOST_ROUNDS):
        model = _Model(fit, values, used / (variance + excess), model)
        earlier_excess, excess = excess, _excess(model.residual[measured], known)
        kept = measured & (model.residual**2 <= reject**2 * (variance + excess))
        if patches is not None:
            patches = patches | find_patches(model.residual, variance + excess)
            kept |= patches
        settled = abs(excess - earlier_excess) <= 0.05 * (excess + usual)
        if not kept.any() or (settled and np.count_nonzero(kept != used) <= 1e-3 * used.size):
            break
        used = kept
    assert model is not None
    return model, (model.weight > 0) / (variance + excess)


def _warnings(model: _Model, structure: Structure, used_share: float) -> tuple[str, ...]:
    warnings = []
    if not model.trend.complete:
        warnings.append(
            f"The usable cells are too few, or too nearly in a line, for a full {model.fit} fit, "
            f"so it has only {len(model.trend.powers)} of its terms. Smaller --looks gives more "
            "cells."
        )
    advice = "The scene varies faster than a map can follow" if model.detail else "Try --fit smooth"
    if structure.size > thresholds.STRUCTURE_WARNING_DEG:
        warnings.append(
            f"The {model.fit} fit leaves structure of about {structure.size:.1f}° that "
            f"neighbouring cells agree on, and angle_std is raised where it lies. {advice}."
        )
    elif used_share < thresholds.LEAST_USED_SHARE:
        warnings.append(
            f"{1 - used_share:.0%} of the cells with signal were rejected as outliers, so the map "
            "may not hold where they lie. The layer `used` shows them."
        )
    return tuple(warnings)


def _excess(residual: np.ndarray, variance: np.ndarray) -> float:
    """The variance to add to each so that the median normalised residual is a normal one's."""
    if not residual.size:
        return 0.0
    return max(float(np.median(residual**2 / _MEDIAN_SQUARED_NORMAL - variance)), 0.0)


def _excess_between_neighbours(values: np.ndarray, variance: np.ndarray) -> float:
    difference, summed = np.subtract(*pairs(values)), np.add(*pairs(variance))
    both = np.isfinite(summed)
    return _excess(difference[both], summed[both]) / 2
