"""The transmitted chirp, and its matched filter."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.ops.echoes.backproject import UPSAMPLING

_MARGIN = 5
"""Samples beyond the pulse's ends, for the interpolation and the filter that allows for it."""


@dataclass(frozen=True)
class Pulse:
    """A chirp, as the matched filter weights it."""

    frequency: float
    chirp_rate: float
    length: float
    sample_rate: float

    @property
    def bandwidth(self) -> float:
        return abs(self.chirp_rate) * self.length

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.frequency

    @property
    def spacing(self) -> float:
        """Metres of slant range between samples."""
        return SPEED_OF_LIGHT / (2 * self.sample_rate)

    @property
    def samples(self) -> float:
        return self.length * self.sample_rate

    def replica(self, lag: np.ndarray, taper: float) -> np.ndarray:
        """At `lag` seconds from its middle, scaled so that a unit echo compresses to 1.

        A sample at either end counts for the part of its interval that the pulse fills.
        """
        inside = np.clip((self.length / 2 - np.abs(lag)) * self.sample_rate + 0.5, 0, 1)
        weight = inside * (1 + taper * np.cos(2 * np.pi * lag / self.length)) / self.samples
        return weight * np.exp(1j * np.pi * self.chirp_rate * lag**2)

    def dispersion(self, lag: np.ndarray) -> np.ndarray:
        """The rotation at that moment's frequency, over the rotation at the carrier."""
        return (1 + self.chirp_rate * lag / self.frequency) ** -2.0

    def in_band(self, offset: np.ndarray) -> np.ndarray:
        """Hz from the carrier, held just outside the band, since 1/f has no limit far from it."""
        return np.clip(offset, -0.6 * self.bandwidth, 0.6 * self.bandwidth)

    def refraction(self, offset: np.ndarray) -> np.ndarray:
        """Turns of phase advance beyond its value and slope at the carrier, per metre of delay."""
        fraction = offset / self.frequency
        return 2 * fraction**2 / ((1 + fraction) * self.wavelength)

    def reach(self, delay: float) -> float:
        """Samples on either side of its middle that the filter reads, after that group delay."""
        spread = 2 * delay * self.bandwidth / (self.frequency * self.spacing)
        return self.samples / 2 + spread + _MARGIN


class MatchedFilter:
    """For FFTs of `length` samples, at `UPSAMPLING` times as many frequencies, with the 1/N.

    The replica is drawn in time at that rate, so the result at any delay is the fast-time sum
    itself, with no appeal to stationary phase. The filter also undoes the change of chirp that
    goes with a group delay of `delay` metres.
    """

    def __init__(self, pulse: Pulse, length: int, taper: float, delay: float = 0.0) -> None:
        self.length, bins = length, UPSAMPLING * length
        reach = int(UPSAMPLING * (pulse.samples + 1) / 2)
        self._taps = np.arange(-reach, reach + 1)
        lag = self._taps / (UPSAMPLING * pulse.sample_rate)
        self._replica = pulse.replica(lag, taper)
        self._excess = pulse.dispersion(lag) - 1
        offsets = pulse.in_band(np.fft.fftfreq(bins) * UPSAMPLING * pulse.sample_rate)
        gain = np.exp(-2j * np.pi * delay * pulse.refraction(offsets)) / bins
        self._gain = gain.astype(np.complex64)
        self.plain = self._response(self._replica)

    def _response(self, replica: np.ndarray) -> np.ndarray:
        padded = np.zeros(self._gain.size, np.complex64)
        padded[self._taps] = replica
        return scipy.fft.fft(padded, overwrite_x=True).conj() * self._gain

    def lanes(self, angle: float) -> np.ndarray:
        """For P, Q and the two lanes that do not rotate, given `angle` radians at the carrier."""
        turn = np.exp(2j * angle * self._excess)
        p, q = (self._response(self._replica * factor) for factor in (turn, turn.conj()))
        return np.stack([p, q, self.plain, self.plain])
