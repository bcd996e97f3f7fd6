"""The radar behind a simulated scene, and its spectrum. By default it is like BIOMASS.

Every filter has a fixed, finite length, so a pixel does not depend on the block that made it.
Nothing here is shared with the dispersive correction, which it is used to test.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpupol.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from gpupol.errors import UsageError
from gpupol.options.values import Pair

_HEIGHT, _NEAR_RANGE, _GROUND_SPEED = 650e3, 725e3, 6840.0
_OVERSAMPLING = 1.2
_MOST_SLIDE = 0.2
_NARROWEST_BAND = 0.1
"""Of the sample rate. The band's edges would not be sharp enough for less."""


def scene_attrs(
    size: Pair,
    *,
    frequency: float,
    range_bandwidth: float | None,
    range_spacing: float | None,
    azimuth_bandwidth: float | None,
    azimuth_spacing: float,
    doppler_centroid: float,
    oversampled: bool,
) -> dict[str, float]:
    """The options of `simulate_scene`, completed. `oversampled` is for the default band."""
    if range_spacing is not None:
        sample_rate = SPEED_OF_LIGHT / (2 * range_spacing)
    elif range_bandwidth is not None:
        sample_rate = _OVERSAMPLING * range_bandwidth
    else:
        usual = 14e6 if frequency >= 1e9 else min(6e6, frequency / 20)
        sample_rate = usual * (_OVERSAMPLING if oversampled else 1)
        range_bandwidth = usual
    range_spacing = range_spacing or SPEED_OF_LIGHT / (2 * sample_rate)
    line_rate = _GROUND_SPEED / azimuth_spacing
    attrs = {
        "center_frequency": frequency,
        "range_bandwidth": _bandwidth(range_bandwidth, sample_rate, "range"),
        "range_spacing": float(range_spacing),
        "near_range": _NEAR_RANGE,
        "azimuth_bandwidth": _bandwidth(azimuth_bandwidth, line_rate, "azimuth"),
        "azimuth_spacing": float(azimuth_spacing),
        "line_rate": line_rate,
        "doppler_centroid": doppler_centroid,
        "platform_height": _HEIGHT,
    }
    slant = _NEAR_RANGE + range_spacing * (size.range - 1) / 2
    cosine = (_HEIGHT * (2 * EARTH_RADIUS + _HEIGHT) - slant**2) / (2 * EARTH_RADIUS * slant)
    # A scene may be made wider than the horizon allows.
    return {**attrs, "incidence": math.degrees(math.acos(cosine))} if cosine > 0 else attrs


def range_carrier(attrs: dict[str, float]) -> float:
    """Cycles per sample by which squint lowers the range band: only cos θ of a wave is along it."""
    wavelength = SPEED_OF_LIGHT / attrs["center_frequency"]
    sine = wavelength * attrs["doppler_centroid"] / (2 * _GROUND_SPEED)
    if abs(sine) > 0.5:
        raise UsageError("--doppler-centroid means a squint of over 30°. Make it smaller.")
    return 2 * attrs["range_spacing"] * (math.sqrt(1 - sine**2) - 1) / wavelength


def check_slide(attrs: dict[str, float]) -> None:
    """A real range band slides with Doppler under squint. The simulated one does not."""
    sine_per_hertz = SPEED_OF_LIGHT / (2 * _GROUND_SPEED * attrs["center_frequency"])
    sines = abs(attrs["doppler_centroid"]) * attrs["azimuth_bandwidth"] * sine_per_hertz**2
    if sines * attrs["center_frequency"] > _MOST_SLIDE * attrs["range_bandwidth"]:
        raise UsageError(
            "At this squint a real range band slides with Doppler, which --dispersive does not "
            "simulate. Lower --doppler-centroid, or use `simulate echoes`."
        )


def _bandwidth(given: float | None, rate: float, axis: str) -> float:
    bandwidth = rate if given is None else given
    if not _NARROWEST_BAND * rate <= bandwidth <= 1.001 * rate:
        raise UsageError(
            f"--{axis}-bandwidth is {bandwidth:g} Hz, but must be from {_NARROWEST_BAND:g} to 1 "
            f"times the sample rate, {rate:g} Hz. Change it, or --{axis}-spacing."
        )
    return bandwidth


REACH = 128
"""Pixels that a filter reaches on either side."""
_OFFSETS = np.arange(-REACH, REACH + 1)
_CYCLES = np.fft.fftfreq(1 << 14)
_INTERPOLATION_ERROR = 2e-4
_MOST_LEVELS = 256


def band_taps(fraction: float, centre: float, weighting: float) -> np.ndarray | None:
    """A band of `fraction` of the sample rate about `centre`. None if it changes nothing."""
    if fraction > 0.999 and weighting == 1:
        return None
    return _band(fraction, weighting) * np.exp(2j * np.pi * centre * _OFFSETS)


def channel_taps(
    fraction: float, weighting: float, receive: float, transmit: float
) -> np.ndarray | None:
    """The range band of each channel, where V is late by these many samples."""
    if not (receive or transmit):
        return band_taps(fraction, 0, weighting)
    if abs(receive) + abs(transmit) > REACH / 8:
        raise UsageError(
            f"The delays of --distortion add up to over {REACH // 8} range samples, the most that "
            "is simulated. They are in nanoseconds."
        )
    delays = 0, receive, transmit, receive + transmit
    return np.array([_band(fraction, weighting, delay) for delay in delays])[:, None]


def _band(fraction: float, weighting: float, delay: float = 0) -> np.ndarray:
    weight = weighting + (1 - weighting) * np.cos(2 * np.pi * _CYCLES / fraction)
    response = np.where(np.abs(_CYCLES) <= fraction / 2, weight, 0)
    taps = _taps(response * np.exp(-2j * np.pi * _CYCLES * delay))
    return taps / np.linalg.norm(taps)


def filtered(values: np.ndarray, taps: np.ndarray, axis: int) -> np.ndarray:
    """Convolved along `axis`, which loses `REACH` pixels at each end."""
    import scipy.fft  # slow to import, and white speckle does without it

    values = np.moveaxis(values, axis, -1)
    length = values.shape[-1]
    size = scipy.fft.next_fast_len(length)
    spectrum = scipy.fft.fft(values, size)
    spectrum *= scipy.fft.fft(taps, size).astype(np.complex64)
    whole = scipy.fft.ifft(spectrum, overwrite_x=True)
    return np.moveaxis(whole[..., 2 * REACH : length], -1, axis)


@dataclass(frozen=True)
class Dispersed:
    """The part of the rotation by Ω0 (f0/f)² that is not the rotation by Ω0.

    It is worked out for a few levels of Ω0, and interpolated between them.
    """

    excess: np.ndarray
    """(f0/f)² - 1 over the sampled band."""
    levels: np.ndarray
    """Evenly spaced, in degrees."""

    @classmethod
    def of(cls, degrees: np.ndarray, frequency: float, sample_rate: float) -> "Dispersed":
        if sample_rate > frequency:
            raise UsageError(
                "--dispersive needs a sample rate below the frequency. Raise --range-spacing."
            )
        excess = (frequency / (frequency + sample_rate * _CYCLES)) ** 2 - 1
        step = math.degrees(math.sqrt(2 * _INTERPOLATION_ERROR) / np.abs(excess).max())
        count = math.ceil(np.ptp(degrees) / step) + 1
        slope = np.abs(np.diff(np.fft.fftshift(excess))).max() * excess.size
        delay = math.radians(np.abs(degrees).max()) * slope / math.pi
        if count > _MOST_LEVELS or delay > REACH / 8:
            raise UsageError(
                "--angle is too large, or varies too much, for --dispersive over so wide a band. "
                "Lower it, or lower --range-bandwidth."
            )
        return cls(excess, np.linspace(degrees.min(), degrees.max(), count))

    def apply(self, ground: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        """(HH, HV, VH, VV) from (HH, HV, VV), which is wider by `REACH` on each side."""
        hh, hv, vv = ground[..., REACH:-REACH]
        # F(x) S F(x) = S + tr(S)/2 · (F(2x) - I), for a symmetric S.
        half_trace = (ground[0] + ground[2]) / 2
        diagonal, off_diagonal = np.zeros((2, *hh.shape), np.complex64)
        position = np.interp(degrees, self.levels, np.arange(self.levels.size)).astype(np.float32)
        for level in range(math.floor(position.min()), math.ceil(position.max()) + 1):
            share = np.maximum(1 - np.abs(position - level), 0)
            twice = 2 * math.radians(self.levels[level]) * self.excess
            diagonal += share * filtered(half_trace, _taps(np.cos(twice) - 1), -1)
            off_diagonal += share * filtered(half_trace, _taps(np.sin(twice)), -1)
        return np.array([hh + diagonal, hv - off_diagonal, hv + off_diagonal, vv + diagonal])


def _taps(response: np.ndarray) -> np.ndarray:
    """The impulse response, faded out over the outer three quarters of its reach."""
    fade = np.clip((np.abs(_OFFSETS) / REACH - 0.25) / 0.75, 0, 1)
    return np.fft.ifft(response)[_OFFSETS] * np.cos(np.pi / 2 * fade) ** 2
