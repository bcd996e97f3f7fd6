"""The vectors whose mean products make each matrix, as weights on (HH, HV, VH, VV)."""

import numpy as np

from gpupol.backend import Array
from gpupol.ops.estimators import CROSS, EVEN, ODD, SKEW

__all__ = ["BASES", "CROSS", "EVEN", "ODD", "PAULI", "SKEW", "angle_of", "fold", "term_names"]

_ROOT_HALF = np.sqrt(0.5)
_T4 = _ROOT_HALF * np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1j, -1j, 0]])
_CIRCULAR = np.array([[1, 1j], [1j, 1]])

BASES = {
    "C4": np.eye(4),
    "Y4": np.kron(_CIRCULAR, _CIRCULAR),
    "T4": _T4,
    "C3": np.array([[1, 0, 0, 0], [0, _ROOT_HALF, _ROOT_HALF, 0], [0, 0, 0, 1]]),
    "T3": _T4[:3],
}

PAULI = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1, 1, 0]], float)
"""The unnormalised Pauli components HH + VV, HH - VV, HV + VH and VH - HV, in rows `ODD`, `EVEN`,
`CROSS` and `SKEW`. Faraday rotation turns the first towards the last."""


def term_names(matrix: str) -> tuple[list[str], list[str]]:
    """The diagonal, and the upper triangle by rows: C11, C22, ... and C12, C13, ..."""
    letter, numbers = matrix[0], range(1, int(matrix[1]) + 1)
    upper = [f"{letter}{i}{k}" for i in numbers for k in numbers if k > i]
    return [f"{letter}{i}{i}" for i in numbers], upper


def angle_of(product: Array) -> Array:
    """Degrees in (-45, 45], from the <P Q*> of Bickel and Bates."""
    return np.arctan2(product.imag + 0.0, product.real) * (45 / np.pi)


def fold(degrees: Array) -> Array:
    """Into (-45, 45]."""
    return 45 - (45 - degrees) % 90
