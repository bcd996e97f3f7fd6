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

    def exceeds(self, crosstalk: float) -> bool:
        """Whether a radar with that much cross-talk, and well matched, would not give it."""
        allowed = max(crosstalk, thresholds.LEAST_CROSSTALK)
        return self.crosstalk > allowed or self.mismatch > thresholds.MISMATCH + 2 * allowed


def measure_leakage(cells: np.ndarray) -> Leakage:
    """From C4 on (cell, 4, 4), with equal noise in the channels. Each cell has its own angle."""
    span = np.einsum("...ii", cells).real
    if np.count_nonzero(span > 0) < thresholds.FEWEST_CELLS:
        return Leakage()
    cells, span = cells[span > 0], span[span > 0]
    # Bright cells count alike. Dark ones count for little, since unequal noise turns them too.
    noise = 4 * np.maximum(np.linalg.eigvalsh(cells)[:, 0], 0)
    weight = (span / (span + thresholds.DARK * noise)) ** 4 / np.maximum(span, np.median(span))
    cells = cells * (weight / (weight * span).max())[:, None, None]
    angle = rotation_angle(cells)
    basis = PAULI @ operators.faraday(-angle)
    pauli = operators.transformed(basis, cells)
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

    # No imbalance changes the product of the co-polar weights over that of the cross-polar ones.
    null = basis[:, SKEW] - of_odd[:, None] * basis[:, ODD] - weights @ basis[:, _UNMOVED]
    co, crossed = (np.sqrt(np.abs(null[:, i] * null[:, k])) for i, k in ((0, 3), (1, 2)))
    errors = np.rad2deg(np.arctan2(co, crossed)) / 2 - np.abs(angle)
    return Leakage(
        crosstalk=math.sqrt((in_odd + in_even) / 1.5),
        mismatch=2 * math.sqrt(in_cross),
        size=math.sqrt(in_odd + in_even + in_cross),
        bias=math.sqrt(np.average(errors**2, weights=odd)),
    )
