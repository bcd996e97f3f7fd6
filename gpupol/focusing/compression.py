"""Range compression: the integral over fast time, for every delay at once."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.fft

from gpupol.backend import Array, current
from gpupol.constants import SPEED_OF_LIGHT
from gpupol.ops.backproject import UPSAMPLING, spline_passband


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


class MatchedFilter:
    """Turns lanes of `length` samples into profiles with `UPSAMPLING` bins to a sample.

    The replica is drawn in time at the rate of the bins, so each bin is the fast-time sum itself,
    with no appeal to stationary phase.
    """

    def __init__(self, pulse: Pulse, length: int, taper: float) -> None:
        bins = UPSAMPLING * length
        reach = int(UPSAMPLING * (pulse.samples + 1) / 2)
        self._taps = np.arange(-reach, reach + 1)
        lag = self._taps / (UPSAMPLING * pulse.sample_rate)
        self._replica = pulse.replica(lag, taper)
        self._excess = pulse.dispersion(lag) - 1
        self._passband = spline_passband(bins).astype(np.float32)
        self._plain = self._response(self._replica)
        self._latest: tuple[float, Array] | None = None

    def _response(self, replica: np.ndarray) -> np.ndarray:
        padded = np.zeros(self._passband.size, np.complex64)
        padded[self._taps] = replica
        return scipy.fft.fft(padded, overwrite_x=True).conj() / self._passband

    def _lanes(self, angle: float) -> Array:
        """The four filters, on (alias, frequency, lane), for `angle` radians at the carrier."""
        if self._latest is None or self._latest[0] != angle:
            turn = np.exp(2j * angle * self._excess)
            p, q = (self._response(self._replica * factor) for factor in (turn, turn.conj()))
            lanes = np.stack([p, q, self._plain, self._plain], axis=-1).reshape(UPSAMPLING, -1, 4)
            self._latest = angle, current().upload(lanes, np.complex64)
        return self._latest[1]

    def compress(self, lanes: Array, angles: np.ndarray) -> Array:
        """Profiles (pulse, bin, 4) of lanes from `pack_echoes`, which are overwritten.

        Each pulse loses the dispersion of its angle: the part of the rotation that differs from
        the carrier's. A run of equal angles shares one filter.
        """
        backend = current()
        pulses, length, _ = lanes.shape
        spectrum = backend.fft(lanes, 1, overwrite=True)[:, None]
        filtered = backend.empty((pulses, UPSAMPLING, length, 4), np.complex64)
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(angles)) + 1).tolist(), pulses]):
            filters = self._lanes(float(angles[first]))
            backend.xp.multiply(spectrum[first:last], filters, out=filtered[first:last])
        return backend.fft(filtered.reshape(pulses, -1, 4), 1, inverse=True, overwrite=True)
