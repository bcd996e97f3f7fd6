"""Random radars and Wishart cells, in plain float64 and sharing no code with the package."""

import numpy as np

# HH, HV and VV in dB, then the phase and size of the HH-VV correlation (Freeman and Saatchi 2004).
COVERS = np.array(
    [
        (-16.5, -26.9, -14.7, -23.7, 0.75),
        (-13.3, -25.0, -11.8, -18.6, 0.75),
        (-9.2, -14.3, -9.4, 7.9, 0.25),
        (-6.9, -14.5, -7.3, 165.4, 0.06),
        (-8.0, -15.7, -9.7, 52.1, 0.12),
        (-6.2, -13.1, -8.9, 36.9, 0.21),
    ]
)
TOWN = (-3, -18, -6, 170, 0.6)
SIDE, LOOKS = 32, 1024
Y, X = np.meshgrid(*[(np.arange(SIDE) + 0.5) / SIDE * 2 - 1] * 2, indexing="ij")


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def two_by_two(a, b, c, d):
    a, b, c, d = np.broadcast_arrays(a, b, c, d)
    return np.stack([np.stack([a, b], -1), np.stack([c, d], -1)], -2)


def rotation(degrees):
    cos, sin = np.cos(np.deg2rad(degrees)), np.sin(np.deg2rad(degrees))
    return two_by_two(cos, sin, -sin, cos)


def channels(m):
    """(HH, HV, VH, VV) of [[HH, VH], [HV, VV]]."""
    return np.swapaxes(m, -1, -2).reshape(*m.shape[:-2], 4)


class Radar:
    """Cross-talk at a random phase, imbalances of ±1 dB at ±20°, and noise 1 dB apart."""

    def __init__(self, rng, crosstalk_db=-30.0, drift=0.0, ideal=False):
        size = 10 ** (crosstalk_db / 20) * (not ideal)
        self.a = size * np.exp(2j * np.pi * rng.random(4))
        self.slope = drift * size * np.exp(2j * np.pi * rng.random(4))
        db, degrees = rng.choice([-1, 1], (2, 2)) * [[1], [20]] * (not ideal)
        self.f = 10 ** (db / 20) * np.exp(1j * np.deg2rad(degrees))
        self.noise = 10 ** (rng.normal(0, 1, 4) * (not ideal) / 10)

    def at(self, x):
        a1, a2, a3, a4 = (
            a + slope * np.asarray(x) for a, slope in zip(self.a, self.slope, strict=True)
        )
        f1, f2 = self.f
        return two_by_two(1, a1, f1 * a2, f1), two_by_two(1, f2 * a3, a4, f2)

    @property
    def offset(self):
        """The degrees of its cross-talk that are exactly a rotation."""
        return np.rad2deg((self.a @ [1, -1, 1, -1]).real / 4)


def _scatterers(rng, slopes, town):
    """Three matrices for each cell, whose random sum is its ground."""
    patch = np.ones((4, 4), int)
    covers = COVERS[np.kron(rng.integers(6, size=(8, 8)), patch)]
    built = np.kron(rng.random((8, 8)) < town, patch) > 0
    covers[built] = TOWN
    hh, hv, vv = np.moveaxis(10 ** (covers[..., :3] / 20), -1, 0)
    link = covers[..., 4] * np.exp(-1j * np.deg2rad(covers[..., 3]))
    rest = vv * np.sqrt(1 - abs(link) ** 2)
    parts = [two_by_two(hh, 0, 0, vv * link), two_by_two(0, hv, hv, 0), two_by_two(0, 0, 0, rest)]
    turn = np.where(built, 20, np.kron(rng.normal(*slopes, (8, 8)), patch))
    texture = 10 ** (rng.normal(0, 2, X.shape) / 20)[..., None, None]
    return rotation(-turn) @ np.array(parts) @ rotation(turn) * texture


def cells(rng, radar, angle, snr_db=15.0, slopes=(0, 0), town=0.0):
    """Measured covariances on (SIDE, SIDE, 4, 4), and the true noise in each channel."""
    return _measured(rng, _scatterers(rng, slopes, town), radar, angle, snr_db)


def cells_of_coherency(t3):
    """A function like `cells`, whose ground is an image of T3 matrices."""
    rows, cols = (length // SIDE for length in t3.shape[:2])
    means = t3[: rows * SIDE, : cols * SIDE].reshape(SIDE, rows, SIDE, cols, 3, 3).mean((1, 3))
    odd, even, cross = np.moveaxis(np.linalg.cholesky(means), (2, 3), (0, 1)) / np.sqrt(2)
    ground = two_by_two(odd + even, cross, cross, odd - even)
    return lambda rng, radar, angle: _measured(rng, ground, radar, angle, 15.0)


def _measured(rng, ground, radar, angle, snr_db):
    (r, t), f = radar.at(X), rotation(angle + 0 * X)
    noise = radar.noise * np.mean(abs(ground) ** 2) * 3 / 10 ** (snr_db / 10)
    vectors = channels(r @ f @ ground @ f @ t)
    mean = np.einsum("n...i,n...k->...ik", vectors, vectors.conj()) + np.diag(noise)
    # Bartlett's decomposition of a Wishart matrix.
    root = np.tril(gaussian(rng, SIDE, SIDE, 4, 4), -1)
    root += np.eye(4) * np.sqrt(rng.gamma(LOOKS - np.arange(4), size=(SIDE, SIDE, 4)))[..., None]
    root = np.linalg.cholesky(mean) @ root
    return root @ root.conj().mT / LOOKS, noise


def trihedral(rng, radar, angle, clutter, over_db=35.0):
    """The peak of one at the scene's centre."""
    (r, t), f = radar.at(0.0), rotation(angle)
    size = np.sqrt(clutter[0, 0].real * 10 ** (over_db / 10))
    return size * channels(r @ f @ f @ t) + np.linalg.cholesky(clutter) @ gaussian(rng, 4)


def bickel_bates(covariance):
    p = np.array([1, -1j, 1j, 1])
    return np.angle(np.einsum("i,...ik,k", p, covariance, p), deg=True) / 4


def left_in_image(radar, angle, found, found_angle):
    """Mean cross-talk power, and the log of the co-polar imbalance, of the corrected image."""
    (r, t), f, back = radar.at(X), rotation(angle + 0 * X), rotation(-found_angle)
    left = back @ np.linalg.inv(found[0]) @ r @ f
    right = f @ t @ np.linalg.inv(found[1]) @ back
    leaks = [m[..., i, 1 - i] / m[..., i, i] for m in (left, right.mT) for i in (0, 1)]
    copolar = left[..., 1, 1] * right[..., 1, 1] / (left[..., 0, 0] * right[..., 0, 0])
    return np.mean(np.abs(leaks) ** 2), np.log(copolar).mean()
