"""Single flaws of known size, added to matrices on (azimuth, range, 2, 2), without gpupol."""

import numpy as np

from tests.reference import model


def delayed(m, receive, transmit):
    """The V path is late by these many samples."""
    late = np.array([[0, transmit], [receive, receive + transmit]])
    ramps = np.exp(-2j * np.pi * np.fft.fftfreq(m.shape[1])[:, None, None] * late)
    return np.fft.ifft(np.fft.fft(m, axis=1) * ramps, axis=1)


def interfered(rng, m, share, low, high):
    """A polarised source between these cycles per sample, with this share of the sum's power."""
    cycles = np.fft.fftfreq(m.shape[1])
    inside = abs(cycles - (low + high) / 2) <= max(high - low, 1 / m.shape[1]) / 2
    wave = np.fft.ifft(model.noise(rng, m.shape[:2]) * inside, axis=1)
    added = wave[..., None, None] * np.outer([1, 0.5], [1, np.exp(0.7j)])
    return m + added * np.sqrt(share / (1 - share) * np.sum(abs(m) ** 2) / np.sum(abs(added) ** 2))


def coast(rng, shape, sea_db=-25):
    """Land, and beyond the middle of the swath a dark surface with no cross-polar return."""
    sea = model.noise(rng, shape)[..., None, None] * np.diag([0.6, 1]) * 10 ** (sea_db / 20)
    is_sea = np.arange(shape[1]) >= shape[1] // 2
    return np.where(is_sea[:, None, None], sea, model.ground(rng, shape))


def noisy(rng, m, db, crossed_extra_db=0.0):
    levels = 10 ** ((db + crossed_extra_db * (1 - np.eye(2))) / 20)
    return m + levels * model.noise(rng, m.shape)
