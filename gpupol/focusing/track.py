"""The antenna's path as a smooth curve, which carries on beyond the first and last pulse."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

_MOST_FITTED = 2000
_HIGHEST_DEGREE = 9
_ORBITAL_SPEED = 1000.0
"""m/s: faster than any aircraft with a SAR, and slower than any low orbit."""
_ROUNDING = 1e-10
"""Metres: the least error that rounding leaves in a fitted term."""


@dataclass(frozen=True)
class Track:
    """It defines the image's grid. Each pulse is still focused from where it really was."""

    middle: float
    half_span: float
    coefficients: np.ndarray

    @classmethod
    def fitted(cls, time: np.ndarray, position: np.ndarray, frame: str) -> "Track":
        """A straight line; or for an orbit, as many terms as stand clear of the noise."""
        middle, half_span = (time[0] + time[-1]) / 2, (time[-1] - time[0]) / 2
        chosen = np.linspace(0, time.size - 1, min(time.size, _MOST_FITTED)).round().astype(int)
        scaled, origin = (time[chosen] - middle) / half_span, position[time.size // 2]
        offsets = position[chosen] - origin
        terms = chebyshev.chebfit(scaled, offsets, 1)

        speed, radius = np.linalg.norm(terms[1]) / half_span, np.linalg.norm(origin)
        is_orbit = frame == "ecef" and speed > _ORBITAL_SPEED and radius > 0
        for degree in range(2, min(_HIGHEST_DEGREE + 1, chosen.size) if is_orbit else 0):
            longer = chebyshev.chebfit(scaled, offsets, degree)
            noise = np.std(chebyshev.chebval(scaled, longer).T - offsets) * np.sqrt(2 / chosen.size)
            # The size of this term in a circular orbit. One lost in noise would extrapolate wildly.
            expected = 2 * radius * (speed * half_span / (2 * radius)) ** degree / factorial(degree)
            if expected < 3 * max(noise, _ROUNDING):
                break
            terms = longer
        terms[0] += origin
        return cls(float(middle), float(half_span), terms)

    def position(self, time: ArrayLike) -> np.ndarray:
        return self.state(time)[0]

    def velocity(self, time: ArrayLike) -> np.ndarray:
        return self.state(time)[1]

    def state(self, time: ArrayLike) -> np.ndarray:
        """Position, velocity and acceleration, on (3, ..., 3)."""
        scaled = (np.asarray(time, float) - self.middle) / self.half_span
        total = np.zeros((9, scaled.size))
        for term in self._powers[::-1]:
            total *= scaled.ravel()
            total += term
        return total.reshape(3, 3, -1).swapaxes(1, 2).reshape(3, *scaled.shape, 3)

    @cached_property
    def _powers(self) -> np.ndarray:
        """The terms of all nine as power series, which take fewer steps than Chebyshev's."""
        terms = np.zeros((len(self.coefficients), 3, 3))
        for order, axis in np.ndindex(3, 3):
            series = chebyshev.chebder(self.coefficients[:, axis], order, 1 / self.half_span)
            powers = chebyshev.cheb2poly(series)
            terms[: powers.size, order, axis] = powers
        return terms.reshape(-1, 9, 1)
