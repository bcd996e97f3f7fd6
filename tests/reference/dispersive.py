"""Rotation that varies over an image's spectrum, in float64 on whole arrays, without gpupol."""

import numpy as np

from tests.reference import model

C = 299_792_458.0


def radar(frequency=435e6, bandwidth=6e6, oversampling=1.2):
    return {
        "center_frequency": frequency,
        "range_bandwidth": bandwidth,
        "range_spacing": C / (2 * bandwidth * oversampling),
    }


def flat(place):
    """A spectrum's amplitude, at a `place` that runs from -0.5 to 0.5 over the band."""
    return abs(place) <= 0.5


def hamming(place):
    return flat(place) * (0.54 + 0.46 * np.cos(2 * np.pi * place))


def tilted(place):
    return flat(place) * 10 ** (0.6 * place)


def range_frequencies(samples, attrs, offset=0.0):
    """Hz from the centre frequency, unwrapped about `offset`."""
    rate = C / (2 * attrs["range_spacing"])
    return (np.fft.fftfreq(samples, 1 / rate) - offset + rate / 2) % rate - rate / 2 + offset


def observe(rng, shape, degrees, attrs, *, weighting=flat, offset=0.0, system=None, snr_db=None):
    """The true and the measured matrices. `degrees` may vary down the lines, as a column."""
    frequencies = range_frequencies(shape[1], attrs, offset)
    amplitude = weighting((frequencies - offset) / attrs["range_bandwidth"])
    spectrum = model.ground(rng, shape) * amplitude[:, None, None]
    scale = (attrs["center_frequency"] / (attrs["center_frequency"] + frequencies)) ** 2
    measured = model.measure(spectrum, degrees * scale, system, snr_db, rng)
    return np.fft.ifft(spectrum, axis=1), np.fft.ifft(measured, axis=1)


def field_options(field):
    return dict(zip(("field_along_look", "field_along_track"), field or (), strict=False))


def observe_aperture(rng, shape, attrs, field, slant_tec):
    """The same, with each wave turned by the field along its own ray. Also the central angle.

    `field` is in nT along the zero-Doppler look and along the track.
    """
    frequency, rate, centroid = (
        attrs[name] for name in ("center_frequency", "line_rate", "doppler_centroid")
    )
    doppler = (np.fft.fftfreq(shape[0], 1 / rate) - centroid + rate / 2) % rate - rate / 2
    hertz_per_doppler = C / (2 * rate * attrs["azimuth_spacing"])
    along = (doppler + centroid)[:, None] * hertz_per_doppler
    squint = np.arcsin(centroid * hertz_per_doppler / frequency)
    # The chirp's band is in radio frequency, so in range it lies lower the greater the Doppler.
    lowered = np.sqrt(frequency**2 - along**2) - frequency
    across = frequency + range_frequencies(shape[1], attrs, lowered)

    def degrees(ray, hertz):
        strength = (field[0] * np.cos(ray) + field[1] * np.sin(ray)) * 1e-9
        return np.rad2deg(23648 * strength * slant_tec * 1e16 / np.cos(ray) / hertz**2)

    inside = flat(doppler / attrs["azimuth_bandwidth"])[:, None] & flat(
        (np.hypot(along, across) - frequency) / attrs["range_bandwidth"]
    )
    spectrum = model.ground(rng, shape) * inside[..., None, None]
    measured = model.measure(spectrum, degrees(np.arctan2(along, across), np.hypot(along, across)))
    truth, measured = (np.fft.ifft2(part, axes=(0, 1)) for part in (spectrum, measured))
    return truth, measured, float(degrees(squint, frequency))


def error_db(actual, truth, margin=(0, 0)):
    """Away from the edges, where the whole-array model wraps round and a real scene does not."""
    inside = tuple(slice(m, n - m) for m, n in zip(margin, truth.shape, strict=False))
    error = np.nanmean(abs(actual - truth)[inside] ** 2) / np.mean(abs(truth) ** 2)
    return 10 * np.log10(error + 1e-30)
