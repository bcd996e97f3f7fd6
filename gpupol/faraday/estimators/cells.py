"""Angles measured in cells: what the map is fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpupol.backend import current
from gpupol.engine import Block, Window, each_block
from gpupol.errors import InputError
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.bickel_bates import Sums, scene_sums
from gpupol.faraday.estimators.inputs import EstimatorInput, SceneAngle, pauli_readings
from gpupol.faraday.estimators.significance import cells_with_signal
from gpupol.ops.estimators import REFERENCES, angle_and_strength
from gpupol.options.values import Pair
from gpupol.polarimetry.averaging import Averaging
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import Calibration
from gpupol.polarimetry.health import no_data
from gpupol.scenes.metadata import Metadata

_SMALLEST_DEFAULT_LOOKS = 10
"""From Ji et al. (2019)."""
_DEFAULT_MOST_CELLS = 1 << 18
FEWEST_LOOKS = 4
"""A judgement: the coherence of fewer pixels says nothing of a cell's error."""
_ROUNDING_VARIANCE = 1e-10


@dataclass(frozen=True)
class Cells:
    """Host arrays on the cell grid."""

    angles: dict[str, np.ndarray]
    """For each estimator, degrees in (-45, 45], NaN where there is none."""
    own_variance: np.ndarray | None
    """Of the first, in degrees squared, if it is not that of Bickel-Bates."""
    readings: dict[str, SceneAngle]
    sums: Sums

    def for_fitting(self, corrected: Sums) -> tuple[np.ndarray, np.ndarray]:
        """The first estimator's angles and variances, given the sums as the model check left them.

        The variance is infinite where a cell failed it, or its signal cannot be told from noise.
        """
        name, angle = next(iter(self.angles.items()))
        variance = _circular_variance(corrected)
        if name == definitions.DEFAULT:
            angle = np.where(np.isfinite(variance), corrected.angle, angle)
        if self.own_variance is not None:
            variance = np.where(
                np.isfinite(variance), self.own_variance + _ROUNDING_VARIANCE, np.inf
            )
        if not np.isfinite(variance + angle).any():
            raise InputError(f"{name} has no signal in any cell. Use {definitions.DEFAULT}.")
        return angle, variance

    @property
    def reading(self) -> SceneAngle:
        return next(iter(self.readings.values()))


def default_looks(shape: Pair, metadata: Metadata) -> Pair:
    """10x10 pixels, and more on a large scene, so that the cell grid stays small.

    A stored matrix has some of those looks already.
    """
    already = metadata.attrs.get("looks", (1, 1)) if "matrix" in metadata.attrs else (1, 1)
    if np.shape(already) != (2,) or np.asarray(already).dtype.kind not in "iu" or min(already) < 1:
        already = 1, 1  # another writer's attribute of that name
    for_size = math.ceil(math.sqrt(shape.area / _DEFAULT_MOST_CELLS))
    sides = (max(math.ceil(_SMALLEST_DEFAULT_LOOKS / looks), for_size) for looks in already)
    return Pair(*map(min, sides, shape))


def is_fused(subject: EstimatorInput, names: Sequence[str]) -> bool:
    """Whether the Bickel-Bates kernel's own eight sums are enough."""
    return subject.matrix is None and tuple(names) == (definitions.DEFAULT,)


def fused_reading(total: Sums) -> dict[str, SceneAngle]:
    if not total.odd + total.skew + total.even + total.cross > 0:
        raise no_data()
    name = definitions.DEFAULT
    return {name: SceneAngle.of(name, total.angle, total.coherence, total.unequal)}


def measure_cells(
    subject: EstimatorInput, looks: Pair, system: Calibration, names: Sequence[str]
) -> Cells:
    """One pass over the scene."""
    if is_fused(subject, names):
        sums = scene_sums(subject.source, looks, system.inverses)
        return Cells({names[0]: sums.angle}, None, fused_reading(sums.total()), sums)
    pauli, count = cell_matrices(subject, looks, subject.to_pauli(system.matrices))
    return cells_of_matrices(pauli, count, names, subject.overlap)


def cell_matrices(
    subject: EstimatorInput, looks: Pair, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One pass over the scene: each cell's mean matrix in this basis, and its pixels."""
    averaging = Averaging(looks, slides=False)

    def matrices(window: Window, block: Block) -> Block:
        means = subject.means(window, block, averaging, basis)
        return {"matrix": means.full(), "count": current().download(means.count).astype(float)}

    cells = averaging.source([subject.source], matrices, {"matrix": complex, "count": float})
    whole, count = np.empty((*cells.shape, 4, 4), complex), np.empty(cells.shape)
    parts = each_block(cells, lambda *part: part, "estimate", on_backend=False)
    while parts:  # so that each part is freed as it is copied
        window, part = parts.pop()
        usable = np.isfinite(part["matrix"]).all(axis=(2, 3))
        whole[window.slices] = np.where(usable[..., None, None], part["matrix"], 0)
        count[window.slices] = usable * part["count"]
    return whole, count


def cells_of_matrices(
    pauli: np.ndarray, count: np.ndarray, names: Sequence[str], overlap: int
) -> Cells:
    """From mean matrices of the Pauli components, in which each pixel counts `overlap` times."""
    total = np.einsum("yx,yxik->ik", count, pauli)
    found = pauli_readings(total, count.sum() / overlap, names)
    with np.errstate(invalid="ignore"):
        angles = {name: fold(angle_and_strength(name, pauli)[0]) for name in names}
    own = None
    if names[0] in REFERENCES:
        own = definitions.reference_variance(names[0], pauli, count / overlap)
    means = Sums.of_pauli(pauli, np.ones_like(count))
    sums = Sums(*(term * count for term in means))
    return Cells(angles, own, found, sums._replace(unequal=sums.unequal / overlap))


def _circular_variance(sums: Sums) -> np.ndarray:
    """That of Bickel-Bates, from the coherence between P and Q."""
    angle, squared = sums.angle, np.nan_to_num(sums.coherence) ** 2
    # Zero-filled and symmetrised pixels say nothing about the angle, so they are not looks.
    pixels = np.where(np.isfinite(angle) & (sums.unequal >= FEWEST_LOOKS), sums.unequal, 0)
    # For noise alone this has the unit exponential distribution.
    evidence = -np.maximum(pixels - 1, 0) * np.log1p(-np.minimum(squared, 1 - 1e-15))
    usable = cells_with_signal(angle, evidence, pixels > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        unbiased = (pixels * squared - 1) / (pixels - 1)
        variance = np.rad2deg(1) ** 2 * (1 - unbiased) / (32 * unbiased * pixels)
    return np.where(usable, variance + _ROUNDING_VARIANCE, np.inf)
