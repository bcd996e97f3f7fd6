"""Speckle with the texture of a real airborne scene (sea, city, park), which has no rotation."""

import numpy as np

from tests.reference import model

SHAPE = (900, 1024)


def coherency(data):
    """T3 on (line, sample, 3, 3)."""

    def band(name):
        return np.fromfile(data / "sf-airsar" / "T3" / f"{name}.bin", "<f4").reshape(SHAPE)

    t = np.zeros((*SHAPE, 3, 3), complex)
    for i in range(3):
        t[..., i, i] = band(f"T{i + 1}{i + 1}")
        for k in range(i + 1, 3):
            name = f"T{i + 1}{k + 1}"
            t[..., i, k] = band(f"{name}_real") + 1j * band(f"{name}_imag")
            t[..., k, i] = t[..., i, k].conj()
    return t


def ground(data, rng, step=1):
    """Reciprocal scattering matrices for every `step`th pixel, and their mean power."""
    t = coherency(data)[::step, ::step]
    span = np.trace(t, axis1=2, axis2=3).real
    # Some of the file's matrices have a negative eigenvalue.
    values, vectors = np.linalg.eigh(t)
    root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    odd, even, cross = np.einsum("...ik,k...->i...", root, model.noise(rng, (3, *span.shape)))
    return model.matrix(odd + even, cross, cross, odd - even) / np.sqrt(2), span
