"""The posterior mode and covariance of the unknowns, by reweighted Gauss-Newton.

A library's least squares does not serve: the weights, the misfits and one prior change with the
residuals, and the derivatives must be taken with an arbitrary phase held (`model._in_phase`).
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gpupol.calibration import model
from gpupol.calibration.unknowns import Unknowns
from gpupol.polarimetry.bases import fold

# The schedule was tuned on the simulations that thresholds.py describes.
_LONGEST_STEP, _SETTLED = 0.2, 0.02
_CUT_OFF_FROM, _FRESH_MISFIT_AT, _HALVED_FROM, _MOST_ITERATIONS = 4, (8, 12), 20, 60
_STRUCTURE_FROM = 8
"""Any earlier, distortion that is not yet removed counts as structure, and the angle runs away."""
_STUDENT_DEGREES, _CUT_OFF = 4, 20
_MEDIAN_CHI_SQUARED = {6: 5.35, 4: 3.36}
NUDGE = 1e-7
TRIALS = np.vstack([np.zeros(model.COUNT), NUDGE * np.eye(model.COUNT)])
"""An estimate, and its neighbour along each of the model's unknowns."""


@dataclass(frozen=True)
class Solution:
    mode: np.ndarray
    covariance: np.ndarray
    misfit: float
    """Reciprocity's reduced chi-squared, from the median block. It is at least 1."""
    scatter: float
    """Of the blocks' asymmetry, beyond their sampling error. It is 0 without symmetry."""
    noise: np.ndarray
    """The power in each measured channel."""
    trihedral_chi_squared: list[float]
    converged: bool
    weights: "list[_Weights]"
    plain_cost: float
    """The chi-squared of all but the blocks: the prior, the trihedrals and any known angle."""

    def gain_over(self, other: "Solution") -> float:
        """By how much chi-squared it is the more probable. Both are judged by its own misfits."""
        pairs = zip(self.weights, other.weights, strict=True)
        blocks = sum(
            own.cost(theirs.chi_squared) - own.cost(own.chi_squared) for own, theirs in pairs
        )
        return blocks + other.plain_cost - self.plain_cost


class _Weights:
    """Robust weights for one kind of residual, scaled by how badly the typical block fits."""

    def __init__(self, looks: np.ndarray, freedom: int, *, cuts_off: bool) -> None:
        self._looks, self._freedom, self._cuts_off = looks, freedom, cuts_off
        self.misfit, self.chi_squared = np.inf, np.zeros(0)

    def update(self, residuals: np.ndarray, iteration: int) -> np.ndarray:
        self.chi_squared = chi_squared = 2 * self._looks * np.sum(residuals**2, -1)
        now = max(float(np.median(chi_squared)) / _MEDIAN_CHI_SQUARED[self._freedom], 1.0)
        # A misfit that could rise freely would let the estimate drift away from the data.
        self.misfit = now if iteration in _FRESH_MISFIT_AT else min(self.misfit, now)
        if self._cuts_off and iteration >= _CUT_OFF_FROM:
            # Tukey's biweight, so that towns count for nothing.
            inside = np.maximum(1 - chi_squared / (_CUT_OFF * self.misfit), 0)
            return 2 * self._looks / self.misfit * inside**2
        student = _STUDENT_DEGREES * self.misfit + chi_squared
        return 2 * self._looks * (_STUDENT_DEGREES + self._freedom) / student

    def cost(self, chi_squared: np.ndarray) -> float:
        """The sum that these weights minimise."""
        scaled = chi_squared / self.misfit
        if self._cuts_off:
            return float(np.sum(_CUT_OFF / 3 * (1 - np.maximum(1 - scaled / _CUT_OFF, 0) ** 3)))
        return (_STUDENT_DEGREES + self._freedom) * float(np.log1p(scaled / _STUDENT_DEGREES).sum())


def solve(unknowns: Unknowns, symmetry: bool = False, held: Collection[str] = ()) -> Solution:
    """With the imbalances named in `held` kept at the prior's centre."""
    scenes = unknowns.scenes
    design = np.concatenate([unknowns.block_design(n) for n in range(len(scenes))])
    looks = np.concatenate([scene.looks for scene in scenes])
    blocks = model.BlockResiduals(scenes)
    reciprocal, symmetric = _Weights(looks, 6, cuts_off=False), _Weights(looks, 4, cuts_off=True)
    # The ground's own unknowns come last, and only symmetry depends on them.
    trials = TRIALS[: None if symmetry else model.ORIENTATION + 1, None]
    mode, scatter = unknowns.start.copy(), 0.0

    for iteration in range(_MOST_ITERATIONS):
        local = design @ mode + trials
        operator = model.to_ground(local)
        residuals, noise = blocks.reciprocity(operator, model.noise_of(local))
        if iteration >= _STRUCTURE_FROM:
            residuals = _allowing_for_structure(residuals, looks)
        rows = [_linearised(residuals, design, reciprocal.update(residuals[0], iteration))]
        if symmetry:
            residuals = blocks.symmetry(operator, noise) - local[..., model.ASYMMETRY]
            rows.append(_linearised(residuals, design, symmetric.update(residuals[0], iteration)))
            scatter = float(np.sqrt((symmetric.misfit - 1) / (2 * np.median(looks))))
        reflectors = _trihedral_rows(unknowns, mode)
        outside = [*reflectors, *_known_angle_rows(unknowns, mode)]
        system = np.concatenate([*rows, *outside])
        jacobian, residual = system[:, :-1], system[:, -1]
        precision = unknowns.precision(scatter, held)
        covariance = np.linalg.inv(jacobian.T @ jacobian + precision)
        step = -covariance @ (jacobian.T @ residual + precision @ (mode - unknowns.centre))
        damping = 0.5 if iteration >= _HALVED_FROM else 1.0
        mode += step * damping / max(abs(step).max() / _LONGEST_STEP, 1)
        settled = bool(np.all(abs(step) < _SETTLED * np.sqrt(np.diag(covariance))))
        if settled and iteration > _FRESH_MISFIT_AT[-1]:
            break

    chi_squared = [float(np.sum(rows[:, -1] ** 2)) for rows in outside]
    moved = mode - unknowns.centre
    return Solution(
        mode,
        covariance,
        reciprocal.misfit,
        scatter,
        np.median(noise[0], axis=0),
        chi_squared[: len(reflectors)],
        settled,
        [reciprocal, symmetric] if symmetry else [reciprocal],
        sum(chi_squared) + float(moved @ precision @ moved),
    )


def _allowing_for_structure(residuals: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Whitened for the scatter of the blocks' angles about the quadratic, as an arc causes.

    Unequal noise turns a block's angle too, so such scatter would be taken for it. The angles
    themselves stay on the quadratic: if they were free, noise would pass for their variation.
    """
    slope = (residuals[1 + model.ANGLE] - residuals[0]) / NUDGE
    steepness = np.linalg.norm(slope, axis=-1)
    direction = slope / steepness[:, None]
    along = np.sum(residuals * direction, -1)
    # The method of moments, less what chance gives within three deviations.
    excess = np.sum(2 * looks * along[0] ** 2) - looks.size - 3 * np.sqrt(2 * looks.size)
    precision = 2 * looks * steepness**2
    kept = (1 + precision * max(excess, 0) / precision.sum()) ** -0.5
    return residuals - ((1 - kept) * along)[..., None] * direction


def _linearised(residuals: np.ndarray, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Rows of the weighted Jacobian, each ending in its residual; from (trial, place, part)."""
    slopes = np.moveaxis(residuals[1:] - residuals[0], 0, -1) / NUDGE
    rows = np.concatenate([slopes @ design[:, : slopes.shape[-1]], residuals[0, ..., None]], -1)
    return (rows * np.sqrt(weights)[:, None, None]).reshape(-1, rows.shape[-1])


def _trihedral_rows(unknowns: Unknowns, mode: np.ndarray) -> list[np.ndarray]:
    rows = []
    for number, scene in enumerate(unknowns.scenes):
        for reflector in scene.trihedrals:
            design = unknowns.design(number, reflector.x, reflector.y)
            residuals = model.trihedral_residuals(design @ mode + TRIALS, reflector)
            rows.append(_linearised(residuals[:, None], design, np.ones(1)))
    return rows


def _known_angle_rows(unknowns: Unknowns, mode: np.ndarray) -> list[np.ndarray]:
    rows = []
    for number, scene in enumerate(unknowns.scenes):
        if scene.known_angle is not None:
            degrees, deviation = scene.known_angle
            mean = np.rad2deg(unknowns.block_design(number)[:, model.ANGLE].mean(axis=0))
            rows.append(np.append(mean, fold(mean @ mode - degrees))[None] / deviation)
    return rows
