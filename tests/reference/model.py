"""The forward model and Bickel-Bates in plain float64 matrices. It imports nothing of gpupol's."""

import numpy as np

CHANNELS = ("HH", "HV", "VH", "VV")


def polar(amplitude, degrees):
    return amplitude * np.exp(1j * np.deg2rad(degrees))


_LEAK, _IMBALANCE = 10 ** (-25 / 20), polar(10 ** (0.5 / 20), 1)
TYPICAL_SYSTEM = np.array([[[1, _LEAK], [_LEAK, _IMBALANCE]]] * 2)
"""Ji's R and T."""
LOPSIDED_SYSTEM = np.array(
    [
        [[1, polar(0.05, 30)], [polar(0.02, -70), polar(0.8, -12)]],
        [[1, polar(0.03, 140)], [polar(0.06, 15), polar(1.1, 25)]],
    ]
)
"""Every entry differs, so that a transposed or exchanged matrix shows."""


def noise(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def matrix(hh, hv, vh, vv):
    return np.stack([np.stack([hh, vh], -1), np.stack([hv, vv], -1)], -2).astype(complex)


def channels(m, dtype=np.complex64):
    """Keyword arguments for gpupol.scene."""
    parts = {"hh": m[..., 0, 0], "hv": m[..., 1, 0], "vh": m[..., 0, 1], "vv": m[..., 1, 1]}
    return {name: np.ascontiguousarray(part, dtype) for name, part in parts.items()}


def matrix_of(scene):
    return matrix(*(scene[name].to_numpy() for name in CHANNELS))


def ground(rng, shape):
    """Reciprocal speckle with correlated HH and VV."""
    hh, hv, rest = noise(rng, (3, *shape))
    return matrix(hh, 0.4 * hv, 0.4 * hv, 0.6 * hh + 0.7 * rest)


def rotation(degrees):
    cos, sin = np.cos(np.deg2rad(degrees)), np.sin(np.deg2rad(degrees))
    return np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)


def measure(s, degrees, system=None, snr_db=None, rng=None):
    f = rotation(np.asarray(degrees, float))
    m = f @ s @ f
    if system is not None:
        m = system[0] @ m @ system[1]
    if snr_db is not None:
        m = m + noise(rng, m.shape) * np.sqrt(np.nanmean(np.abs(s) ** 2) / 10 ** (snr_db / 10))
    return m


def restore(m, degrees, system=None):
    if system is not None:
        m = np.linalg.inv(system[0]) @ m @ np.linalg.inv(system[1])
    f = rotation(-np.asarray(degrees, float))
    return f @ m @ f


def cell_sum(values, looks):
    rows, cols = values.shape[0] // looks[0], values.shape[1] // looks[1]
    whole = values[: rows * looks[0], : cols * looks[1]]
    return np.nansum(whole.reshape(rows, looks[0], cols, looks[1], *values.shape[2:]), axis=(1, 3))


def circular_product(m):
    j = np.array([[1, 1j], [1j, 1]])
    z = j @ m @ j
    return z[..., 1, 0] * z[..., 0, 1].conj()


def bickel_bates(m, looks=None):
    product = circular_product(m)
    return np.rad2deg(np.angle(cell_sum(product, looks) if looks else np.nansum(product))) / 4


def unit_grid(shape, rows=None, cols=None):
    """x along range and y along azimuth, from -1 to 1, at all pixels or at those given."""
    rows = np.arange(shape[0]) if rows is None else np.asarray(rows)
    cols = np.arange(shape[1]) if cols is None else np.asarray(cols)
    return np.meshgrid(2 * cols / (shape[1] - 1) - 1, 2 * rows / (shape[0] - 1) - 1)
