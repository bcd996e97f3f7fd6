"""A scene seen through a phase screen, in plain float64. It imports nothing of gpupol's.

The Earth is flat and the scene periodic in azimuth, as a short outside script would have them.
"""

import math

import numpy as np
from scipy import fft

from tests.reference import model

WAVELENGTH = 299792458 / 435e6
FIELD = 50000.0
PHASE_PER_ROTATION = 621.6
"""At 435 MHz and 50 µT."""
ATTRS = {
    "center_frequency": 435e6,
    "range_spacing": 20.0,
    "azimuth_spacing": 5.0,
    "near_range": 717e3,
    "azimuth_bandwidth": 1250.0,
    "doppler_centroid": 0.0,
    "line_rate": 1500.0,
    "platform_height": 650e3,
}


def doppler(lines, attrs):
    rate, centroid = attrs["line_rate"], attrs["doppler_centroid"]
    return centroid + (np.fft.fftfreq(lines, 1 / rate) - centroid + rate / 2) % rate - rate / 2


def filtered(m, response):
    spectrum = fft.fft(np.asarray(m, complex), axis=0)
    spectrum *= response.reshape(len(m), -1, 1, 1)
    return fft.ifft(spectrum, axis=0, overwrite_x=True)


def rotated(m, degrees):
    """F M F, written out, since NumPy is slow to multiply many small matrices."""
    c, s = np.cos(np.deg2rad(degrees)), np.sin(np.deg2rad(degrees))
    (hh, vh), (hv, vv) = np.moveaxis(m, (-2, -1), (0, 1))
    hh, hv, vh, vv = c * hh + s * hv, c * hv - s * hh, c * vh + s * vv, c * vv - s * vh
    entries = c * hh - s * vh, c * vh + s * hh, c * hv - s * vv, c * vv + s * hv
    return np.stack(entries, -1).reshape(m.shape)


def in_band(m, attrs):
    beside = doppler(len(m), attrs) - attrs["doppler_centroid"]
    return filtered(m, np.abs(beside) <= attrs["azimuth_bandwidth"] / 2)


def forest(rng, shape, attrs=ATTRS, brightness=1.0):
    """Upland forest, limited to the Doppler band."""
    first, second, third = model.noise(rng, (3, *shape)) * np.sqrt(brightness)
    hh, hv = 10 ** (-9.2 / 20) * first, 10 ** (-14.3 / 20) * second
    vv = 10 ** (-9.4 / 20) * (0.25 * first + math.sqrt(1 - 0.25**2) * third)
    return in_band(model.matrix(hh, hv, hv, vv), attrs)


def noisy(rng, m, snr_db, attrs=ATTRS):
    noise = in_band(model.noise(rng, m.shape), attrs)
    ratio = np.mean(np.abs(m) ** 2) / np.mean(np.abs(noise) ** 2)
    return m + noise * math.sqrt(ratio / 10 ** (snr_db / 10))


def two_way_screen(rng, shape, ckl, spacing=(5.0, 22.0), nu=1.35):
    """Isotropic, with an outer scale of 10 km, and seen 27° from the vertical."""
    # On a grid narrower than the outer scale, the longest waves would get too much power.
    cols, shape = shape[1], (shape[0], max(shape[1], 512))
    kx, ky = np.ix_(
        *(2 * np.pi * np.fft.fftfreq(n, s) for n, s in zip(shape, spacing, strict=True))
    )
    secant = 1 / math.cos(math.radians(27))
    level = (2.818e-15 * WAVELENGTH * secant) ** 2 * ckl * (2 * np.pi / 1000) ** (2 * nu + 1)
    spectrum = level / ((2 * np.pi / 1e4) ** 2 + kx**2 + (secant * ky) ** 2) ** (nu + 0.5)
    spectrum[0, 0] = 0
    white = np.fft.fft2(rng.standard_normal(shape))
    return 2 * np.fft.ifft2(white * np.sqrt(spectrum / np.prod(spacing))).real[:, :cols]


def flat_distance(ranges, platform_height, height):
    return ranges * height / platform_height


def round_distance(ranges, platform_height, height):
    radius = 6371e3
    rise = ((radius + platform_height) ** 2 - radius**2 - ranges**2) / (2 * ranges)
    return np.sqrt(rise**2 + (radius + height) ** 2 - radius**2) - rise


def disturbed(m, phase, height=350e3, attrs=ATTRS, sign=1, distance=flat_distance):
    """Defocus to the screen, advance the phase and rotate, and focus again."""
    ranges = attrs["near_range"] + attrs["range_spacing"] * np.arange(m.shape[1])
    speed = attrs["azimuth_spacing"] * attrs["line_rate"]
    sine = WAVELENGTH * doppler(len(m), attrs) / (2 * speed)
    path = np.outer(np.sqrt(1 - sine**2) - 1, distance(ranges, attrs["platform_height"], height))
    defocus = np.exp(-4j * np.pi * path / WAVELENGTH)
    at_screen = filtered(m, defocus) * np.exp(1j * phase)[..., None, None]
    turned = rotated(at_screen, sign * np.rad2deg(phase) / PHASE_PER_ROTATION)
    return filtered(turned, defocus.conj())


def likeness(a, b):
    """Coherence over all pixels."""
    a, b = np.asarray(a, complex), np.asarray(b, complex)
    return abs(np.vdot(a, b)) / math.sqrt(np.vdot(a, a).real * np.vdot(b, b).real)


def sinc_target(shape, position, bands, centroid=0.0):
    """A point target with flat spectra. Bands and the centroid are in cycles per pixel."""
    rows, cols = (np.arange(n) - at for n, at in zip(shape, position, strict=True))
    down = np.sinc(rows * bands[0]) * np.exp(2j * np.pi * centroid * rows)
    return np.outer(down, np.sinc(cols * bands[1])).astype(np.complex64)
