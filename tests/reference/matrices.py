"""Polarimetric matrices and the nine estimators as the papers define them, in float64."""

import numpy as np

from tests.reference import model


def vectors(m, kind):
    hh, hv, vh, vv = model.channels(m, complex).values()
    j = np.array([[1, 1j], [1j, 1]])
    pauli = np.array([hh + vv, hh - vv, hv + vh, 1j * (hv - vh)]) / np.sqrt(2)
    parts = {
        "C4": [hh, hv, vh, vv],
        "Y4": list(model.channels(j @ m @ j, complex).values()),
        "T4": pauli,
        "C3": [hh, (hv + vh) / np.sqrt(2), vv],
        "T3": pauli[:3],
    }
    return np.where(np.isfinite(m).all(axis=(-2, -1))[..., None], np.stack(parts[kind], -1), np.nan)


def mean_products(k, looks=(1, 1), window=None):
    """Matrices on (row, col, n, n), and the valid pixels behind each."""
    valid = np.isfinite(k).all(axis=-1)
    k = np.where(valid[..., None], k, 0)

    def total(values):
        if window is None:
            return model.cell_sum(values, looks)
        padding = [(w // 2, (w - 1) // 2) for w in window] + [(0, 0)] * (values.ndim - 2)
        views = np.lib.stride_tricks.sliding_window_view(np.pad(values, padding), window, (0, 1))
        return views.sum(axis=(-2, -1))

    count = total(valid)
    with np.errstate(invalid="ignore"):
        return total(k[..., :, None] * k[..., None, :].conj()) / count[..., None, None], count


def assert_matrix(dataset, kind, expected, count, tolerance=2e-6):
    """Each pixel is judged against its own power, so an error in a dark one cannot hide."""
    size = expected.shape[-1]
    terms = {f"{kind[0]}{i + 1}{k + 1}": (i, k) for i in range(size) for k in range(i, size)}
    assert set(dataset.data_vars) >= {*terms, "count"}
    np.testing.assert_array_equal(dataset["count"], count)
    span = np.where(count, np.trace(expected, axis1=-2, axis2=-1).real, 1)
    for name, (i, k) in terms.items():
        assert dataset[name].dtype == (np.float32 if i == k else np.complex64)
        actual = dataset[name].to_numpy() / span
        np.testing.assert_allclose(actual, expected[..., i, k] / span, 0, tolerance, err_msg=name)


def published_estimators(c4, y4):
    """Degrees, folded into (-45, 45]."""

    def c(n):
        return c4[..., n // 10 - 1, n % 10 - 1]

    def y(n):
        return y4[..., n // 10 - 1, n % 10 - 1]

    odd, skew = (c(11) + c(44) + 2 * c(14)).real, (c(22) + c(33) - 2 * c(23)).real
    mixed = (c(31) + c(34) - c(21) - c(24)).real
    with np.errstate(invalid="ignore", divide="ignore"):
        radians = {
            "bickel-bates": np.angle(y(23)) / 4,
            "freeman": np.sign(mixed) * np.arctan(np.sqrt(skew / odd)) / 2,
            "chen3": np.arctan2((c(13) + c(34) - c(12) - c(24)).imag / 2, c(14).imag) / 2,
            "chen6": np.arctan2(-c(23).imag, (c(12) + c(13) - c(34) - c(24)).imag / 2) / 2,
            "li1": np.arctan2((c(13) + c(24) - c(12) - c(34)).real, (c(11) - c(44)).real) / 2,
            "li2": np.arctan2((c(33) - c(22)).real, (c(12) + c(24) + c(13) + c(34)).real) / 2,
            "wang": np.angle((y(13) + y(24)) * np.conj(y(12) + y(34))) / 4,
            "ji1": np.arctan((y(12) - y(13)).real / (y(12) + y(13)).imag) / 2,
            "ji2": np.arctan((y(34) - y(24)).real / (y(34) + y(24)).imag) / 2,
        }
    return {name: 45 - (45 - np.rad2deg(value)) % 90 for name, value in radians.items()}
