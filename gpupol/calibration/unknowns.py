"""All the unknowns of a self-calibration in one vector, with their Gaussian prior."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from gpupol.calibration import model, thresholds
from gpupol.calibration.blocks import Blocks
from gpupol.polarimetry.bases import ODD, PAULI, SKEW
from gpupol.polarimetry.moments import circular_product
from gpupol.polarimetry.operators import Distortion, transformed

NEPERS_PER_DB = np.log(10) / 20
IMBALANCES = {"imbalance_ratio": (1, -1), "copolar_imbalance": (1, 1)}
"""f1/f2 and f1 f2, as powers of the receive and transmit imbalance."""

_FLAT_RADIANS = 10.0
_HELD = 1e8
_PHASE_STEP_DEG, _CLOSE_FIT = 30, 1.5
"""The solver converges from twice that step. The ratio of powers is a judgement."""
_RADAR = model.RADAR.stop


def _legendre(places: ArrayLike, degree: int) -> np.ndarray:
    return legvander(np.asarray(places, float), degree)


def _starting_phases(scenes: Sequence[Blocks], prior: np.ndarray) -> np.ndarray:
    """Of the two imbalances, from the prior's: the nearest that come close to the best fit.

    From further than 90° the solver would settle on HV + VH, which on natural ground is as
    uncorrelated with the rest as noise is. Only its power tells it from HV - VH.
    """
    steps = np.deg2rad(np.arange(-180, 180, _PHASE_STEP_DEG))
    phases = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    trials = np.tile(prior[model.RADAR], (len(phases), 1))
    trials[:, model.PHASES] += phases
    rows = PAULI[[ODD, SKEW]] @ np.linalg.inv(model.radar_of(trials).operator)
    covariance = np.concatenate([scene.covariance for scene in scenes])
    # The power that each block's own best rotation leaves in HV - VH.
    (a, mixed), (_, b) = np.moveaxis(transformed(rows[:, None], covariance).real, (2, 3), (0, 1))
    left = np.log((a + b) / 2 - np.hypot((a - b) / 2, mixed)).mean(axis=1)
    close = phases[left < left.min() + np.log(_CLOSE_FIT)]
    return close[np.argmin(np.sum(close**2, axis=1))]


class Unknowns:
    """The radar's terms and the noise, which scenes share; then each scene's own.

    The angle is a quadratic over a scene. R and T have every range term that it has, or else their
    drift would pass for a change of the angle and give a confident, wrong co-polar imbalance.
    """

    def __init__(
        self,
        scenes: Sequence[Blocks],
        prior: Distortion | None,
        crosstalk_db: float,
        *,
        drifts: bool = True,
    ) -> None:
        self.scenes, self.crosstalk_db = scenes, crosstalk_db
        self._degrees = [
            [2 * (side >= thresholds.BLOCKS_FOR_A_QUADRATIC) for side in scene.grid]
            for scene in scenes
        ]
        self.range_degree = drifts * max(across for _, across in self._degrees)
        self.size = 0
        self._radar, self._noise = self._more(_RADAR * (self.range_degree + 1)), self._more(3)
        self._angles = [self._more(self._surface(n, 0, 0).size) for n in range(len(scenes))]
        self._grounds = [self._more(5) for _ in scenes]
        self.range_terms = slice(_RADAR, self._radar.stop)
        self.centre = np.zeros(self.size)
        if prior is not None:
            self.centre[:_RADAR] = model.unknowns_of(prior)
        self.start = self.centre.copy()
        self.start[model.PHASES] += _starting_phases(scenes, self.centre)
        for number, angle in enumerate(self._angles):
            self.start[angle] = self.centre[angle] = self._starting_angle(number)

    def _more(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def _surface(self, scene: int, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        down, across = self._degrees[scene]
        in_x, in_y = _legendre(x, across), _legendre(y, down)
        powers = [(i, k) for i in range(across + 1) for k in range(down + 1) if i + k <= 2]
        return np.stack([in_x[:, i] * in_y[:, k] for i, k in powers], -1)

    def radar_design(self, x: ArrayLike) -> np.ndarray:
        """For places in the shared swath, the matrices from this vector to `model`'s unknowns."""
        terms = _legendre(x, self.range_degree)
        design = np.zeros((len(terms), model.COUNT, self.size))
        design[:, model.RADAR, self._radar] = np.kron(terms[:, None, :], np.eye(_RADAR))
        design[:, model.NOISE, self._noise] = np.eye(3)
        return design

    def design(self, scene: int, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """For places in a scene, the matrices from this vector to all of `model`'s unknowns."""
        design = self.radar_design(self.scenes[scene].in_swath(x))
        design[:, model.ANGLE, self._angles[scene]] = self._surface(scene, x, y)
        design[:, model.ORIENTATION :, self._grounds[scene]] = np.eye(5)
        return design

    def block_design(self, scene: int) -> np.ndarray:
        return self.design(scene, self.scenes[scene].x, self.scenes[scene].y)

    def _starting_angle(self, number: int) -> np.ndarray:
        scene = self.scenes[number]
        undo = np.linalg.inv(model.radar_of(self.start).operator)
        product = circular_product(transformed(undo, scene.covariance))
        weight = abs(product) / np.einsum("...ii", scene.covariance).real
        middle = np.angle(np.sum(weight * np.exp(1j * np.angle(product))))
        radians = (middle + np.angle(product * np.exp(-1j * middle))) / 4
        surface = self._surface(number, scene.x, scene.y)
        return np.linalg.lstsq(surface * weight[:, None], radians * weight)[0]

    def precision(self, scatter: float = 0.0, held: Collection[str] = ()) -> np.ndarray:
        """The prior's, given the `scatter` of the blocks' asymmetry and the imbalances held."""
        constant = np.empty(_RADAR)
        constant[model.CROSSTALK] = 10 ** (self.crosstalk_db / 20) / np.sqrt(2)
        constant[model.AMPLITUDES] = thresholds.IMBALANCE_DB * NEPERS_PER_DB
        constant[model.PHASES] = np.deg2rad(thresholds.IMBALANCE_DEG)
        slope = constant * np.repeat(
            [thresholds.CROSSTALK_DRIFT, thresholds.IMBALANCE_DRIFT], [8, 4]
        )
        spread = np.full(self.size, _FLAT_RADIANS)
        spread[self._radar] = np.concatenate([constant, slope, slope / 2])[self._radar]
        # Asymmetry that a whole scene shares does not average away.
        shared = np.hypot(thresholds.COMMON_ASYMMETRY, scatter / 2)
        for ground in self._grounds:
            spread[ground] = np.deg2rad(thresholds.ORIENTATION_DEG), *[shared] * 4
        precision = np.diag(spread**-2.0)
        # The three ratios have HH's own deviation in common.
        noise = (2 * NEPERS_PER_DB * thresholds.NOISE_DB) ** 2 * (np.eye(3) + 1)
        precision[self._noise, self._noise] = np.linalg.inv(noise)
        for name in held:
            stiff = np.zeros((_RADAR, _RADAR))
            for pair in model.AMPLITUDES, model.PHASES:
                stiff[pair, pair] = _HELD * np.outer(IMBALANCES[name], IMBALANCES[name])
            precision[self._radar, self._radar] += np.kron(np.eye(self.range_degree + 1), stiff)
        return precision
