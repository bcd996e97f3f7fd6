"""Angles measured in cells: what the map is fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpupol.backend import current
from gpupol.engine import TOTALS, Block, Window, each_block
from gpupol.engine.datasets import totals_of
from gpupol.errors import InputError
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.bickel_bates import Sums, check_measurable, scene_sums
from gpupol.faraday.estimators.inputs import EstimatorInput, SceneAngle, pauli_sums, readings
from gpupol.faraday.estimators.significance import cells_with_signal
from gpupol.ops.estimators import REFERENCES, angle_and_strength
from gpupol.options.values import Pair
from gpupol.polarimetry.averaging import Averaging
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import Calibration, Distortion
from gpupol.scenes.metadata import Metadata

_SMALLEST_DEFAULT_LOOKS = 10
_DEFAULT_MOST_CELLS = 1 << 18
FEWEST_LOOKS = 4
_ROUNDING_VARIANCE = 1e-10


@dataclass(frozen=True)
class Cells:
    """Host arrays on the cell grid."""

    angles: dict[str, np.ndarray]
    """For each estimator, degrees in (-45, 45], NaN where there is none."""
    variance: np.ndarray
    """Of the first, in degrees squared. Infinite where the signal cannot be told from noise."""
    readings: dict[str, SceneAngle]
    sums: Sums

    @property
    def angle(self) -> np.ndarray:
        return next(iter(self.angles.values()))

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
    check_measurable(total)
    name = definitions.DEFAULT
    return {name: SceneAngle.of(name, total.angle, total.coherence, total.unequal)}


def measure_cells(
    subject: EstimatorInput, looks: Pair, system: Calibration, names: Sequence[str]
) -> Cells:
    """One pass over the scene."""
    own_variance = None
    if is_fused(subject, names):
        sums = scene_sums(subject.source, looks, system.inverses)
        found, angles = fused_reading(sums.total()), {names[0]: sums.angle}
    else:
        layers, totals = _matrix_layers(subject, looks, system.matrices, names)
        found = readings(totals, names, system.matrices, subject.overlap)
        sums, own_variance = Sums(*layers[: len(Sums._fields)]), layers[-1]
        sums = sums._replace(unequal=sums.unequal / subject.overlap)
        own_variance = own_variance * subject.overlap
        angles = dict(zip(names, layers[len(Sums._fields) : -1], strict=True))
    variance = _circular_variance(sums)
    if own_variance is not None and names[0] in REFERENCES:
        variance = np.where(np.isfinite(variance), own_variance + _ROUNDING_VARIANCE, np.inf)
    if not np.isfinite(variance + angles[names[0]]).any():
        raise InputError(f"{names[0]} has no signal in any cell. Use {definitions.DEFAULT}.")
    return Cells(angles, variance, found, sums)


def _matrix_layers(
    subject: EstimatorInput, looks: Pair, system: Distortion | None, names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Layers of the sums, each estimator's angle and the first one's variance; and the totals."""
    averaging, basis = Averaging(looks, slides=False), subject.to_pauli(system)

    def layers(window: Window, block: Block) -> Block:
        means = subject.means(window, block, averaging, basis)
        pauli, count = means.full(), current().download(means.count).astype(float)
        with np.errstate(invalid="ignore"):
            angles = [fold(angle_and_strength(name, pauli)[0]) for name in names]
        own = names[0] in REFERENCES
        variance = definitions.reference_variance(names[0], pauli, count) if own else count * np.nan
        return {
            "layers": np.array([*pauli_sums(pauli, count), *angles, variance]),
            TOTALS: means.total(),
        }

    cells = averaging.source([subject.source], layers, {"layers": float})
    parts = each_block(
        cells, lambda w, b: (w, b["layers"], totals_of(b)), "estimate", on_backend=False
    )
    whole = np.empty((len(parts[0][1]), *cells.shape))
    for window, part, _ in parts:
        whole[:, *window.slices] = part
    return whole, np.array([totals for _, _, totals in parts]).sum(axis=0)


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
