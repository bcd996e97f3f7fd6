"""Second moments of real combinations of channels, from covariances on (..., n, n)."""

import numpy as np

HH, HV, VH, VV = np.eye(4)
ODD, SKEW = HH + VV, VH - HV
"""Rotation turns the first towards the second."""
EVEN, CROSS = HH - VV, HV + VH
"""An azimuth slope turns the first towards the second."""


def moment(covariance: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """<x y*>."""
    return np.einsum("i,...ik,k", first, covariance, second)


def power(covariance: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return moment(covariance, channel, channel).real


def circular_product(covariance: np.ndarray) -> np.ndarray:
    """The <P Q*> of Bickel and Bates."""
    difference = power(covariance, ODD) - power(covariance, SKEW)
    return difference + 2j * moment(covariance, ODD, SKEW).real


def rotation_angle(covariance: np.ndarray) -> np.ndarray:
    return np.angle(circular_product(covariance), deg=True) / 4
