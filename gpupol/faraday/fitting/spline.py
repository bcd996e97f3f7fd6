"""A smooth surface through weighted cells, with its smoothness learnt from them.

Cubic B-splines whose coefficients have a Matérn prior. The prior's variance and length maximise
the marginal likelihood, so the surface is flat where the cells show only noise, and it returns
to zero across wide gaps.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import linalg, optimize, sparse
from threadpoolctl import ThreadpoolController

_MOST_SPANS = 2000
_CELLS_PER_SPAN = 2
_MARGIN = 3
"""Spare knots beyond each edge, which keep the prior's boundary away from the data."""
_POSTERIOR_DRAWS = 128
_LOG_STD_DEG = (math.log(1e-5), math.log(1e2))
_LOG_LENGTH_KNOTS = (math.log(0.3), math.log(20))

_limiting = threading.Lock()
_libraries = ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """BLAS's threads spin on these small bands, which on a busy machine is 30 times slower.

    The limit is the whole process's, so fits take turns to set and restore it.
    """
    with _limiting, _libraries.limit(limits=1, user_api="blas"):
        yield


class Spline:
    @_one_blas_thread()
    def __init__(self, values: np.ndarray, weight: np.ndarray, start: np.ndarray | None) -> None:
        """`start` is the `prior` of an earlier fit to nearly the same cells."""
        # The band is narrowest with the short axis last.
        self._turn = np.transpose if values.shape[0] < values.shape[1] else np.asarray
        self._weight = self._turn(weight)
        shape = self._weight.shape
        step = max(math.sqrt(values.size / _MOST_SPANS), _CELLS_PER_SPAN, shape[0] / _MOST_SPANS)
        self._down, self._across = (_basis(n, math.ceil(n / step)) for n in shape)
        self._knots = self._down.shape[1], self._across.shape[1]
        self._data = self._normal_band(self._weight)
        self._projection = self._project(values)
        self._laplacian_powers, self._eigenvalues = _laplacian(self._knots, len(self._data))

        if start is None:
            spread = math.sqrt(np.average(values**2, weights=weight))
            start = np.array([np.clip(math.log(spread / 2 + 1e-9), *_LOG_STD_DEG), 1.0])
        self.prior = optimize.minimize(
            self._cost,
            start,
            method="Nelder-Mead",
            bounds=[_LOG_STD_DEG, _LOG_LENGTH_KNOTS],
            options={
                "initial_simplex": start + np.array([[0, 0], [-0.7, 0], [0, -0.5]]),
                "xatol": 0.1,
                "fatol": 0.5,
                "maxfev": 50,
            },
        ).x
        self._factor = self._factorise(self.prior)[0]
        self._coefficients = self._solve(self._projection)
        self.surface = self._evaluate(self._coefficients)

    @_one_blas_thread()
    def variance(self) -> np.ndarray:
        """Of `surface`: the posterior's, from fixed draws, and two terms for local features.

        The prior is the same everywhere, so it flattens a lone arc. That is measured by how much
        it flattens the fitted surface in turn. And what the knots miss at a sharp edge is taken
        to be as large as the finest detail that they hold.
        """
        noise = np.random.default_rng(0).standard_normal((self._projection.size, _POSTERIOR_DRAWS))
        draws = linalg.lapack.dtbtrs(self._factor, noise)[0].reshape(*self._knots, -1)
        posterior = np.zeros(self._weight.shape)
        for down in range(4):
            rows = sum(
                np.einsum("ijd,ijd->ij", draws, np.roll(draws, (down, across), (0, 1)))
                @ _overlap(self._across, across).T
                for across in range(-3, 4)
            )
            posterior += _overlap(self._down, down) @ rows * (2 if down else 1) / _POSTERIOR_DRAWS
        shrunk = self.surface - self._evaluate(self._solve(self._project(self.surface)))
        finest = sum(
            (np.diff(np.pad(self._coefficients, reach), 4, axis) / 16) ** 2
            for axis, reach in enumerate([((2, 2), (0, 0)), ((0, 0), (2, 2))])
        )
        return self._turn(posterior) + shrunk**2 + self._evaluate(np.asarray(finest) / 2)

    def _project(self, values: np.ndarray) -> np.ndarray:
        return (self._down.T @ (self._weight * self._turn(values)) @ self._across).ravel()

    def _solve(self, projection: np.ndarray) -> np.ndarray:
        return linalg.cho_solve_banded((self._factor, False), projection).reshape(self._knots)

    def _evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        return self._turn(self._down @ coefficients @ self._across.T)

    def _normal_band(self, weight: np.ndarray) -> np.ndarray:
        """B' W B in LAPACK's upper band form. A spline overlaps three others on each side."""
        width = self._knots[1]
        band = np.zeros((3 * width + 4, math.prod(self._knots)))
        for down in range(4):
            rows = _overlap(self._down, down).T @ weight
            for across in range(-3 if down else 0, 4):
                cols = _overlap(self._across, across)
                band[-1 - down * width - across] += (rows @ cols).ravel()
        return band

    def _factorise(self, prior: np.ndarray) -> tuple[np.ndarray, float]:
        """The posterior precision's Cholesky factor, and the prior precision's log-determinant."""
        shift = math.exp(-2 * prior[1])
        spectrum = (shift + self._eigenvalues) ** 3
        scale = np.mean(1 / spectrum) * math.exp(-2 * prior[0])
        binomial = np.array([shift**3, 3 * shift**2, 3 * shift, 1])
        precision = self._data + np.tensordot(scale * binomial, self._laplacian_powers, 1)
        factor = linalg.cholesky_banded(precision, overwrite_ab=True, check_finite=False)
        return factor, float(np.log(scale * spectrum).sum())

    def _cost(self, prior: np.ndarray) -> float:
        """Minus twice the log of the marginal likelihood, less a constant."""
        try:
            factor, prior_log_determinant = self._factorise(prior)
        except linalg.LinAlgError:
            return math.inf
        solution = linalg.cho_solve_banded((factor, False), self._projection, check_finite=False)
        explained = float(self._projection @ solution)
        return 2 * float(np.log(factor[-1]).sum()) - prior_log_determinant - explained


def _basis(cells: int, spans: int) -> np.ndarray:
    """Uniform cubic B-splines at the cell centres, on (cell, knot)."""
    position = (np.arange(cells) + 0.5) * spans / cells
    distance = np.abs(position[:, None] - np.arange(-1 - _MARGIN, spans + 2 + _MARGIN))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _overlap(basis: np.ndarray, apart: int) -> np.ndarray:
    """Each spline times the one `apart` knots before it. The margin keeps the ends from meeting."""
    return basis * np.roll(basis, apart, axis=1)


def _laplacian(knots: tuple[int, int], bands: int) -> tuple[np.ndarray, np.ndarray]:
    """Powers 0 to 3 of the knot grid's Laplacian in band form, and its eigenvalues."""
    differences = [sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)) for n in knots]
    down, across = (d.T @ d for d in differences)
    laplacian = sparse.kronsum(across, down, "csr")
    powers = np.zeros((4, bands, math.prod(knots)))
    matrix = sparse.identity(math.prod(knots), format="csr")
    for band in powers:
        upper = sparse.triu(matrix, format="coo")
        band[bands - 1 + upper.row - upper.col, upper.col] = upper.data
        matrix = matrix @ laplacian
    along = [2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in knots]
    return powers, np.add.outer(*along).ravel()
