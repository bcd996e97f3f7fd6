"""Rotation, terrain slope and distortion as 4x4 matrices that act on (HH, HV, VH, VV)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Distortion(NamedTuple):
    """R and T of M = R F S F T, on (..., 2, 2)."""

    receive: np.ndarray
    transmit: np.ndarray

    @property
    def inverses(self) -> np.ndarray:
        return np.linalg.inv(np.array(self))

    @property
    def operator(self) -> np.ndarray:
        """The 4x4 matrix that distorts (HH, HV, VH, VV)."""
        return between(self.receive, self.transmit)


def faraday(degrees: ArrayLike) -> np.ndarray:
    """F(Ω) S F(Ω), on (..., 4, 4)."""
    return between(turn(degrees), turn(degrees))


def azimuth_slope(degrees: ArrayLike) -> np.ndarray:
    """F(-θ) S F(θ), on (..., 4, 4)."""
    return between(turn(np.negative(degrees)), turn(degrees))


def transformed(operator: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """U C Uᴴ. Leading axes broadcast."""
    return operator @ covariance @ operator.conj().mT


def turn(degrees: ArrayLike) -> np.ndarray:
    """F, on (..., 2, 2)."""
    cos, sin = np.cos(np.deg2rad(degrees)), np.sin(np.deg2rad(degrees))
    return matrix_2x2(cos, sin, -sin, cos)


def matrix_2x2(*by_rows: ArrayLike) -> np.ndarray:
    entries = np.stack(np.broadcast_arrays(*by_rows), -1)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def between(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The operator that takes M to `left` M `right`."""
    # A channel's index is twice its transmit column, plus its receive row.
    terms = np.einsum("...rs,...ut->...trus", left, right)
    return terms.reshape(*terms.shape[:-4], 4, 4)
