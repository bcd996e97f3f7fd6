"""Weighted least-squares polynomials on the cell grid."""

import numpy as np

from gpupol.faraday.fitting.thresholds import CELLS_PER_TERM, WORST_CONDITION

DEGREES = {"constant": 0, "plane": 1, "quadratic": 2}


class Polynomial:
    """Terms y^i x^j with i + j up to `degree`, less any that the weighted cells cannot fix."""

    def __init__(self, degree: int, values: np.ndarray, weight: np.ndarray) -> None:
        # Every product of two terms is itself a power of y times a power of x.
        self._y, self._x = (
            np.vander(np.linspace(-1, 1, n), 2 * degree + 1, increasing=True) for n in values.shape
        )
        moments = self._y.T @ weight @ self._x
        coverage = self._y.T @ (weight > 0) @ self._x
        wanted = [(i, total - i) for total in range(degree + 1) for i in range(total + 1)]
        self.powers = wanted[:1]
        for term in wanted[1:]:
            enough = coverage[0, 0] >= CELLS_PER_TERM * (len(self.powers) + 1)
            if enough and np.linalg.cond(_normal(coverage, [*self.powers, term])) < WORST_CONDITION:
                self.powers.append(term)
        self.complete = self.powers == wanted
        self._covariance = np.linalg.inv(_normal(moments, self.powers))
        self._index = tuple(np.array(self.powers).T)
        coefficients = np.zeros_like(moments)
        projections = self._y.T @ (weight * values) @ self._x
        coefficients[self._index] = self._covariance @ projections[self._index]
        self.surface: np.ndarray = self._y @ coefficients @ self._x.T

    def variance(self) -> np.ndarray:
        """Of `surface`, if the weights are inverse variances."""
        coefficients = np.zeros((self._y.shape[1],) * 2)
        np.add.at(coefficients, tuple(np.add.outer(p, p) for p in self._index), self._covariance)
        return np.maximum(self._y @ coefficients @ self._x.T, 0)


def _normal(moments: np.ndarray, powers: list[tuple[int, int]]) -> np.ndarray:
    return np.array([[moments[a + c, b + d] for c, d in powers] for a, b in powers])
