"""The nine estimators, on mean products in the basis (odd, even, cross, skew).

That basis is (HH + VV, HH - VV, HV + VH, VH - HV). Rotation takes odd to odd·cos 2Ω and puts
odd·sin 2Ω in skew. Seven of the estimators correlate both with a reference that rotation leaves
alone, and so see a multiple of (cos 2Ω, sin 2Ω). Squaring that removes the multiple's sign.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol.backend.kernel import Kernel, Launch, Reads, Size, Writes
from gpupol.ops import common

NAMES = ("bickel-bates", "freeman", "chen3", "chen6", "li1", "li2", "wang", "ji1", "ji2")
ODD, EVEN, CROSS, SKEW = range(4)

REFERENCES = {
    "chen3": [(1j, 0)],
    "chen6": [(0, 1j)],
    "li1": [(1, 0)],
    "li2": [(0, 1)],
    "wang": [(1, 0), (0, 1)],
    "ji1": [(1, 1j)],
    "ji2": [(1, -1j)],
}
"""Each reference, as its weights on even and cross."""

_CIRCULAR = 0, 3, 8, 9
TERMS_OF = {
    **dict.fromkeys(NAMES[:2], _CIRCULAR),
    "chen3": (0, 3, 1, 5, 13),
    "chen6": (0, 3, 2, 7, 15),
    "li1": (0, 3, 1, 4, 12),
    "li2": (0, 3, 2, 6, 14),
    "wang": (0, 3, 1, 2, 4, 6, 12, 14),
    **dict.fromkeys(("ji1", "ji2"), (0, 3, 1, 2, 4, 7, 11, 12, 15)),
}
"""Which of a matrix's 16 real terms each one needs, in the order of covariance.py."""


def correlations(name: str, pauli: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Re<odd r*> + j Re<skew r*> for each reference r, and Re<r r'*> between references."""
    weights = np.array(REFERENCES[name], complex)
    seen = (pauli[..., [ODD, SKEW], EVEN:SKEW] @ weights.conj().T).real
    powers = (weights @ pauli[..., EVEN:SKEW, EVEN:SKEW] @ weights.conj().T).real
    return seen[..., 0, :] + 1j * seen[..., 1, :], powers


def angle_and_strength(name: str, pauli: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For matrices on (..., 4, 4): degrees in [-45, 45], and a correlation from 0 to 1."""
    odd, skew, mixed = pauli[..., ODD, ODD].real, pauli[..., SKEW, SKEW].real, pauli[..., ODD, SKEW]
    if name in REFERENCES:
        twice, powers = correlations(name, pauli)
        product, signal = np.sum(twice**2, axis=-1), np.sum(np.abs(twice) ** 2, axis=-1)
        phase, squared = np.angle(product + 0j), (odd + skew) * np.linalg.trace(powers)
        known = signal > 0
    else:
        product = odd - skew + 2j * mixed.real
        signal, squared = np.abs(product) ** 2, (odd + skew) ** 2 - 4 * mixed.imag**2
        magnitude = 2 * np.arctan2(*np.sqrt(np.maximum([skew, odd], 0)))
        signed = np.where(mixed.real < 0, -magnitude, magnitude)
        phase, known = signed if name == "freeman" else np.angle(product + 0j), odd + skew > 0
    strength = np.sqrt(signal / np.where(squared > 0, squared, np.nan))
    return np.where(known, np.rad2deg(phase) / 4, np.nan), np.minimum(strength, 1)


def hermitian(diagonal: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whole complex128 matrices on (..., n, n), from their planes."""
    size = len(diagonal)
    rows, cols = np.triu_indices(size, 1)
    matrices = np.zeros((*diagonal.shape[1:], size, size), complex)
    matrices[..., range(size), range(size)] = np.moveaxis(diagonal, 0, -1)
    matrices[..., rows, cols] = np.moveaxis(upper, 0, -1)
    matrices[..., cols, rows] = matrices[..., rows, cols].conj()
    return matrices


def _planes(matrices: np.ndarray) -> dict[str, np.ndarray]:
    by_term = np.moveaxis(matrices, (-2, -1), (0, 1))
    return {
        "diagonal": np.maximum(by_term[range(4), range(4)].real, 0).astype(np.float32, "C"),
        "upper": by_term[np.triu_indices(4, 1)].astype(np.complex64, "C"),
    }


def _estimate(
    *,
    diagonal: np.ndarray,
    upper: np.ndarray,
    which: np.ndarray,
    angle: np.ndarray,
    strength: np.ndarray,
) -> None:
    for row in range(diagonal.shape[1]):  # a line at a time, since whole matrices are large
        pauli = hermitian(diagonal[:, row], upper[:, row])
        for k, index in enumerate(which):
            angle[k, row], strength[k, row] = angle_and_strength(NAMES[index], pauli)


def _transform(
    *,
    diagonal: np.ndarray,
    upper: np.ndarray,
    parts: np.ndarray,
    degrees: np.ndarray,
    out_diagonal: np.ndarray,
    out_upper: np.ndarray,
) -> None:
    for row, twice in enumerate(2 * np.deg2rad(degrees, dtype=float)[..., None, None]):
        u = parts[0] + np.cos(twice) * parts[1] + np.sin(twice) * parts[2]
        transformed = u @ hermitian(diagonal[:, row], upper[:, row]) @ u.conj().mT
        out_diagonal[:, row], out_upper[:, row] = _planes(transformed).values()


def _example_matrices(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    """Nearly one rotated scatterer, which every estimator sees well, and some no-data."""
    vectors = np.array([0.9, 1 + 0.6j, 0.5 + 0.2j, 0.3]) + 0.02 * common.speckle(rng, cols, 4)
    line = vectors[:, :, None] * vectors[:, None].conj() + 0.1 * np.eye(4)
    line[rng.integers(cols, size=cols // 97)] = complex(np.nan, np.nan)
    gains = rng.uniform(0.5, 2, (rows, 1)).astype(np.float32)
    return {name: planes[:, None] * gains for name, planes in _planes(line).items()}


def _estimate_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    outputs = {
        name: np.empty((len(NAMES), rows, cols), np.float32) for name in ("angle", "strength")
    }
    which = rng.permutation(len(NAMES)).astype(np.int32)
    return {**_example_matrices(rng, rows, cols), "which": which, **outputs}


def _transform_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    matrices = _example_matrices(rng, rows, cols)
    return {
        **matrices,
        "parts": common.speckle(rng, 3, 4, 4),
        "degrees": rng.uniform(-320, 320, (rows, cols)).astype(np.float32),
        **{f"out_{name}": np.empty_like(planes) for name, planes in matrices.items()},
    }


def _flat(arguments: Mapping[str, Any]) -> Launch:
    pixels = int(arguments["rows"]) * int(arguments["cols"])
    return Launch((common.ceil_div(pixels, common.THREADS),), (common.THREADS,))


_MATRICES = (
    Reads("diagonal", np.float32, (4, "rows", "cols")),
    Reads("upper", np.complex64, (6, "rows", "cols")),
)

ESTIMATE_ANGLES = Kernel(
    name="estimate_angles",
    file="estimators",
    parameters=(
        *_MATRICES,
        Reads("which", np.int32, ("estimators",)),
        *(Writes(n, np.float32, ("estimators", "rows", "cols")) for n in ("angle", "strength")),
        *map(Size, ("estimators", "rows", "cols")),
    ),
    numpy=_estimate,
    geometry=common.thread_per_pixel,
    example=_estimate_example,
)

TRANSFORM_MATRICES = Kernel(
    name="transform_matrices",
    file="estimators",
    parameters=(
        *_MATRICES,
        Reads("parts", np.complex64, (3, 4, 4)),
        Reads("degrees", np.float32, ("rows", "cols")),
        *(Writes(f"out_{p.name}", p.dtype, p.axes) for p in _MATRICES),
        *map(Size, ("rows", "cols")),
    ),
    numpy=_transform,
    geometry=_flat,
    example=_transform_example,
)
