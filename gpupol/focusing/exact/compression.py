"""Range compression for backprojection: the integral over fast time, for every delay at once.

It is done by FFT, to four bins a sample, with a cubic B-spline between them.
"""

from itertools import pairwise

import numpy as np

from gpupol.backend import Array, current
from gpupol.focusing.compression import MatchedFilter
from gpupol.ops.echoes.backproject import UPSAMPLING, spline_passband


class Compressor:
    """Turns lanes into profiles with `UPSAMPLING` bins to a sample."""

    def __init__(self, matched: MatchedFilter) -> None:
        self._matched = matched
        self._gain = (1 / spline_passband(UPSAMPLING * matched.length)).astype(np.float32)
        self._latest: tuple[float, Array] | None = None

    def _filters(self, angle: float) -> Array:
        """On (lane, alias, frequency), for `angle` radians at the carrier."""
        if self._latest is None or self._latest[0] != angle:
            lanes = (self._matched.lanes(angle) * self._gain).reshape(4, UPSAMPLING, -1)
            self._latest = angle, current().upload(lanes, np.complex64)
        return self._latest[1]

    def compress(self, lanes: Array, angles: np.ndarray) -> Array:
        """Profiles on (pulse, 4, bin) of lanes from `pack_echoes`, which are overwritten.

        Each pulse loses the dispersion of its angle: the part of the rotation that differs from
        the carrier's. A run of equal angles shares one filter.
        """
        backend = current()
        pulses, _, length = lanes.shape
        spectrum = backend.fft(lanes, 2, overwrite=True)[:, :, None]
        filtered = backend.empty((pulses, 4, UPSAMPLING, length), np.complex64)
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(angles)) + 1).tolist(), pulses]):
            filters = self._filters(float(angles[first]))
            backend.xp.multiply(spectrum[first:last], filters, out=filtered[first:last])
        profiles = filtered.reshape(pulses, 4, -1)
        return backend.fft(profiles, 2, inverse=True, overwrite=True, scaled=False)
