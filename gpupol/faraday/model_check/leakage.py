"""Distortion, seen as the other Pauli components leaking into the residual."""

import math
from typing import NamedTuple

import numpy as np

from gpupol.faraday.model_check import thresholds
from gpupol.polarimetry import operators
from gpupol.polarimetry.bases import CROSS, EVEN, ODD, PAULI, SKEW
from gpupol.polarimetry.moments import rotation_angle

_UNMOVED = [EVEN, CROSS]


class Leakage(NamedTuple):
    """Amplitudes. All are zero unless the leakage is significant."""

    crosstalk: float = 0.0
    """The cross-talk that would give as much of HH and VV, as an rms over its phases."""
    mismatch: float = 0.0
    """The difference of the two imbalances that would give as much of HV + VH."""
    size: float = 0.0
    """Of all the weights by which components leak."""
    bias: float = 0.0
    """Degrees rms by which it moves Bickel-Bates, on this ground."""
    varies: bool = False
    """Whether it was found at one end of the swath, and is far smaller in the whole."""
    gross: bool = False

    def exceeds(self, crosstalk: float) -> bool:
        """Whether a radar with that much cross-talk, and well matched, would not give it."""
        allowed = max(crosstalk, thresholds.LEAST_CROSSTALK)
        return self.crosstalk > allowed or self.mismatch > thresholds.MISMATCH + 2 * allowed


def measure_leakage(cells: np.ndarray, columns: np.ndarray) -> Leakage:
    """From C4 on (cell, 4, 4) with equal noise in the channels, and each cell's place in range.

    Each cell has its own angle. An antenna's cross-talk can change sign across the swath, and so
    cancel in the whole, so near and far range are tested too.
    """
    span = np.einsum("...ii", cells).real
    kept = np.flatnonzero(span > 0)[np.argsort(columns[span > 0], kind="stable")]
    if kept.size < thresholds.FEWEST_CELLS:
        return Leakage()
    cells, span = cells[kept], span[kept]
    values, vectors = np.linalg.eigh(cells / span[:, None, None])
    noise = np.maximum(values[:, 0], 0)
    # Bright cells count alike. Dark ones count for little, since unequal noise turns them too.
    weight = np.minimum(span / np.median(span), 1) / (1 + 4 * thresholds.DARK * noise) ** 4
    weight /= weight.max()
    angle = rotation_angle(cells)
    basis = PAULI @ operators.faraday(-angle)
    pauli = operators.transformed(basis, cells * (weight / span)[:, None, None])

    # Gross distortion, such as one channel negated, leaves no weights to fit: the combination that
    # holds only noise is then nowhere near the residual.
    residual = pauli[:, SKEW, SKEW].real / 2
    over = residual > weight * (thresholds.NOISE_SPREAD * noise + thresholds.MULTIPLICATIVE_NOISE)
    null = vectors[..., 0].conj()
    apart = 1 - np.abs(np.sum(vectors[..., 0] * basis[:, SKEW], axis=1)) ** 2 / 2
    gross = weight * (over & (apart > thresholds.GROSS))
    if gross.sum() > weight.sum() / 2:
        size = math.sqrt(np.average(apart, weights=gross))
        return Leakage(0.0, 2 * size, size, _bias(null, angle, gross), gross=True)

    third = (3 * (np.cumsum(weight) - weight / 2) / weight.sum()).astype(int)
    ends = [end for end in (third == 0, third == 2) if end.sum() >= thresholds.FEWEST_CELLS_OF_PART]
    whole, *parts = (_fitted(pauli[at], basis[at], angle[at]) for at in (third >= 0, *ends))
    worst = max([whole, *parts], key=lambda leakage: leakage.size)
    return worst._replace(varies=True) if worst.size > thresholds.VARIES * whole.size else whole


def _fitted(pauli: np.ndarray, basis: np.ndarray, angle: np.ndarray) -> Leakage:
    """The weights that these cells share. `basis` took each to `pauli`, removing its `angle`."""
    odd = np.maximum(pauli[:, ODD, ODD].real, 1e-12)
    # Without what HH + VV predicts, since an error in the cell's angle leaks only that.
    rest = pauli - pauli[:, :, ODD, None] * pauli[:, None, ODD] / odd[:, None, None]
    powers, shared = rest[:, _UNMOVED][..., _UNMOVED], rest[:, SKEW, _UNMOVED]
    inverse = np.linalg.inv(powers.sum(axis=0) + 1e-6 * odd.sum() * np.eye(2))
    weights = shared.sum(axis=0) @ inverse
    of_odd = (pauli[:, SKEW, ODD] - pauli[:, _UNMOVED, ODD] @ weights) / odd
    quadrature = np.average(of_odd.imag, weights=odd)

    found = np.abs([quadrature, *weights]) ** 2
    pulls = (of_odd.imag - quadrature) * odd / odd.sum(), *((shared - weights @ powers) @ inverse).T
    variance = np.sum(np.abs(pulls) ** 2, axis=1) + 1e-12
    if (found / variance) @ (1, 2, 2) < thresholds.LEAKAGE_CHI_SQUARED:
        return Leakage()
    in_odd, in_even, in_cross = np.maximum(found - variance, 0).tolist()

    null = basis[:, SKEW] - of_odd[:, None] * basis[:, ODD] - weights @ basis[:, _UNMOVED]
    return Leakage(
        crosstalk=math.sqrt((in_odd + in_even) / 1.5),
        mismatch=2 * math.sqrt(in_cross),
        size=math.sqrt(in_odd + in_even + in_cross),
        bias=_bias(null, angle, odd),
    )


def _bias(null: np.ndarray, angle: np.ndarray, weight: np.ndarray) -> float:
    """Degrees rms from `angle` to that of `null`, the combination that holds only noise."""
    # No imbalance changes the product of the co-polar weights over that of the cross-polar ones.
    co, crossed = (np.sqrt(np.abs(null[:, i] * null[:, k])) for i, k in ((0, 3), (1, 2)))
    errors = np.rad2deg(np.arctan2(co, crossed)) / 2 - np.abs(angle)
    return math.sqrt(np.average(errors**2, weights=weight))
