"""Second moments of real combinations of channels, from covariances on (..., n, n)."""

import numpy as np

from gpupol.polarimetry.bases import ODD, PAULI, SKEW, angle_of

HH, HV, VH, VV = np.eye(4)


def moment(covariance: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """<x y*>."""
    return np.einsum("i,...ik,k", first, covariance, second)


def power(covariance: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return moment(covariance, channel, channel).real


def circular_product(covariance: np.ndarray) -> np.ndarray:
    """The <P Q*> of Bickel and Bates."""
    odd, skew = PAULI[ODD], PAULI[SKEW]
    difference = power(covariance, odd) - power(covariance, skew)
    return difference + 2j * moment(covariance, odd, skew).real


def rotation_angle(covariance: np.ndarray) -> np.ndarray:
    return angle_of(circular_product(covariance))
