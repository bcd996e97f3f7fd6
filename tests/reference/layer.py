"""A BIOMASS-like radar seeing the ground through a thin layer of electrons.

It imports nothing of gpupol's. An image is an array on (HH HV VH VV, line, sample), periodic in
azimuth, so half an aperture is cut from each end. The track is straight and the Earth round.
"""

from typing import NamedTuple

import numpy as np
from scipy import constants, fft, ndimage
from scipy.interpolate import make_interp_spline

from tests.reference.screens import round_distance

ATTRS = {
    "center_frequency": 435e6,
    "range_bandwidth": 6e6,
    "range_spacing": 19.8,
    "near_range": 730e3,
    "azimuth_spacing": 4.5,
    "azimuth_bandwidth": 850.0,
    "line_rate": 1500.0,
    "doppler_centroid": 0.0,
    "platform_height": 666e3,
    "faraday_sign": 1,
}
CUT = 1792
ELECTRON_RADIUS = constants.value("classical electron radius")
FARADAY = constants.e**3 / (8 * np.pi**2 * constants.epsilon_0 * constants.m_e**2 * constants.c)


def radians_per_tecu(frequency=435e6):
    return 2 * ELECTRON_RADIUS * constants.c * 1e16 / frequency


def speckle(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5


def ground(rng, shape, texture_db=3.0):
    """Forest, whose brightness is log-normal over some tens of metres."""
    first, second, third = speckle(rng, 3, *shape)
    pattern = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), (4, 1), mode="wrap")
    gain = 10 ** (texture_db / 20 * pattern / pattern.std())
    return np.array([first, 0.55 * second, 0.55 * second, 0.3 * first + 0.95 * third]) * gain


def rotated(image, radians):
    """F M F, with M = [[HH, VH], [HV, VV]]."""
    (hh, hv, vh, vv), c, s = image, np.cos(radians, dtype="f4"), np.sin(radians, dtype="f4")
    hh, hv, vh, vv = c * hh + s * hv, c * hv - s * hh, c * vh + s * vv, c * vv - s * vh
    return np.array([c * hh - s * vh, c * hv - s * vv, c * vh + s * hh, c * vv + s * hv])


def _turn(radians):
    radians = (radians % (2 * np.pi)).astype("f4")
    return np.cos(radians) + 1j * np.sin(radians)


def dopplers(lines, attrs):
    rate, centroid = attrs["line_rate"], attrs["doppler_centroid"]
    return centroid + (fft.fftfreq(lines, 1 / rate) - centroid + rate / 2) % rate - rate / 2


def _sines(hertz, attrs):
    speed = attrs["azimuth_spacing"] * attrs["line_rate"]
    return hertz * constants.c / (2 * speed * attrs["center_frequency"])


def _distances(cols, height, attrs):
    ranges = attrs["near_range"] + attrs["range_spacing"] * cols
    return round_distance(ranges, attrs["platform_height"], height)


def observe(image, mean=0.0, pattern=None, field=(0, 0), height=350e3, noise=None, attrs=ATTRS):
    """The focused image, through `mean` + `pattern` slant TECU and a `field` (look, track) in nT.

    The pattern is on the image's grid. It is small, so only the mean is given a group delay.
    """
    (lines, cols), carrier = image.shape[1:], attrs["center_frequency"]
    hertz = dopplers(lines, attrs)[:, None]
    offsets = fft.fftfreq(cols, 2 * attrs["range_spacing"] / constants.c)
    look, track = FARADAY * 1e7 / carrier**2 * np.array(field)
    spectrum = fft.fft(image, axis=1)
    if pattern is not None:
        path = (1 - np.sqrt(1 - _sines(hertz, attrs) ** 2)) * _distances(
            np.arange(cols), height, attrs
        )
        lens = _turn(4 * np.pi * carrier / constants.c * path)
        there = rotated(fft.ifft(spectrum * lens, axis=1), look * pattern)
        spectrum = fft.fft(there * _turn(radians_per_tecu(carrier) * pattern), axis=1) / lens
    spectrum = fft.fft(spectrum, axis=2)
    if mean:
        # A ray at positive Doppler points ahead, so it has a part of the field along the track.
        angle = mean * (look + track * _sines(hertz, attrs)) * (carrier / (carrier + offsets)) ** 2
        spectrum = rotated(spectrum, angle) if any(field) else spectrum
        spectrum *= _turn(mean * radians_per_tecu(carrier + offsets))
    if noise is not None:
        spectrum += noise * (lines * cols) ** 0.5
    spectrum *= abs(offsets) <= attrs["range_bandwidth"] / 2
    spectrum *= abs(hertz - attrs["doppler_centroid"]) <= attrs["azimuth_bandwidth"] / 2
    return fft.ifft2(spectrum)[:, CUT:-CUT]


def noise(rng, shape, snr_db):
    return speckle(rng, 4, *shape) * np.float32(0.8 * 10 ** (-snr_db / 20))


def channels(image):
    return dict(zip(("hh", "hv", "vh", "vv"), np.ascontiguousarray(image), strict=True))


def screen(rng, shape, ckl, stretch=1.0, tilt=0.0, nu=1.35):
    """TECU of a power law, whose features are longest at `tilt` degrees from the track.

    It is drawn on a far larger and coarser grid, so that the image sees only a part of it.
    """
    step, grid = np.array([16 * 4.5, 4 * 23.0]), (2048, 256)
    along, across = np.ix_(
        *(2 * np.pi * fft.fftfreq(n, d) for n, d in zip(grid, step, strict=True))
    )
    cos, sin = np.cos(np.deg2rad(tilt)), np.sin(np.deg2rad(tilt))
    squared = (stretch * (along * cos + across * sin)) ** 2 + (across * cos - along * sin) ** 2
    level = 1.25 * stretch * ckl * (2 * np.pi / 1e3) ** (2 * nu + 1) / 1e32
    power = level * (squared + (2 * np.pi / 1e4) ** 2).astype("f4") ** -np.float32(nu + 0.5)
    sizes = np.sqrt(2 * power / np.prod(step * grid)).astype("f4")
    coarse = fft.fft2(speckle(rng, *grid) * sizes).real[: shape[0] // 16 + 8, : shape[1] // 4 + 8]
    for axis, factor in enumerate((16, 4)):
        known = np.arange(coarse.shape[axis]) * factor
        coarse = make_interp_spline(known, coarse, axis=axis)(np.arange(shape[axis]))
    return coarse - coarse.mean()


def likeness(a, b, looks=(64, 8)):
    """The mean coherence in cells, and the rms radians of the cells' phases."""
    rows, cols = np.array(a.shape) // looks

    def summed(values):
        return values[: rows * looks[0], : cols * looks[1]].reshape(rows, looks[0], cols, -1)

    cross, first, second = (summed(v).sum((1, 3)) for v in (a * b.conj(), abs(a) ** 2, abs(b) ** 2))
    phases = np.angle(cross * (cross / abs(cross)).sum().conj())
    return float(np.mean(abs(cross) / np.sqrt(first * second))), float(np.sqrt(np.mean(phases**2)))


def along_rays(values, rows, cols, height, shape, attrs=ATTRS):
    """A layer's `values`, given at these image rows and columns, on a sample of its rays."""
    lines, samples = np.linspace(0, shape[0] - 1, 61), np.linspace(0, shape[1] - 1, 16)
    sines = _sines(np.linspace(-0.5, 0.5, 25) * attrs["azimuth_bandwidth"], attrs)
    behind = np.outer(sines, _distances(samples, height, attrs)) / attrs["azimuth_spacing"]
    down = np.interp(lines[:, None, None] - behind, rows, np.arange(len(rows)))
    across = np.broadcast_to(np.interp(samples, cols, np.arange(len(cols))), down.shape)
    return ndimage.map_coordinates(values, [down, across], order=1)


class Trial(NamedTuple):
    """One scene of the study: its screen, and its image with and without it."""

    attrs: dict
    height: float
    stretch: float
    pattern: np.ndarray
    seen: np.ndarray
    clean: np.ndarray

    @classmethod
    def seeded(cls, seed, shape=(8192, 96)):
        """Near the equator B·k is weak, and the field stretches screens along the track."""
        rng = np.random.default_rng(seed)
        latitude = np.deg2rad(rng.choice([-1, 1]) * rng.uniform(8, 70))
        down, north = 52e3 * np.sin(latitude), 26e3 * np.cos(latitude)
        field = 0.9 * down + 0.06 * north, north
        stretch = float(np.exp(rng.uniform(0, np.log(1 + 50 * np.cos(latitude) ** 4))))
        tilt = rng.normal(0, 10 + 50 * abs(np.sin(latitude)) ** 3)
        if seed % 3 == 0:
            stretch, tilt = rng.uniform(15, 50), rng.uniform(-12, 12)
        pattern = screen(rng, shape, 1e33, stretch, tilt)
        pattern *= 10 ** rng.uniform(0, 1) / radians_per_tecu() / pattern.std()
        image, height = ground(rng, shape, rng.uniform(0, 4)), rng.uniform(280e3, 430e3)
        mean, added = rng.uniform(5, 40), noise(rng, shape, rng.uniform(15, 25))
        seen = observe(image, mean, pattern, field, height, added)
        attrs = {**ATTRS, "field_along_look": field[0], "field_along_track": field[1]}
        # No rotation touches HH - VV.
        clean = observe((image[0] - image[3])[None], mean)[0]
        return cls(attrs, height, stretch, pattern, seen, clean)

    def judge(self, result):
        """The rms radians on the rays, and the coherence with the clean image: before and after."""
        shape, (lines, cols) = self.clean.shape, map(np.arange, self.pattern.shape)
        before = along_rays(self.pattern, lines - CUT, cols, self.height, shape)
        after = before = before * radians_per_tecu()
        if "two_way_phase" in result:
            found = result["two_way_phase"]
            height = result.attrs["screen_height_m"]
            after = before - along_rays(
                found.values, *(found[d] for d in found.dims), height, shape
            )
        images = self.seen[0] - self.seen[3], (result["HH"] - result["VV"]).values
        return before.std(), after.std(), *(likeness(image, self.clean)[0] for image in images)
