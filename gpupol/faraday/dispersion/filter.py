"""The polarimetric matched filter on a focused image.

The spectra of P and Q are multiplied by exp(∓2j · residual). The filter is cut to a finite
length once for the whole scene, and each block reads that much around itself, so blocks meet
with no seam. Where the angle varies, the filter is a polynomial in it, and each coefficient
costs one inverse transform.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.cpu_fft import fast_length
from gpupol.engine import Block, Window
from gpupol.errors import InputError
from gpupol.faraday.dispersion.model import Dispersion
from gpupol.geometry.spectrum import Axis
from gpupol.geometry.surface import Surface
from gpupol.ops.circular import add_circular, to_circular
from gpupol.options.values import Pair

_TOLERANCE = 1e-3
"""The largest error of the polynomial, and the largest look-angle term that is left out."""
_MOST_TERMS = 10
"""Each costs an inverse transform. Ten follow an angle that varies by thousands of degrees."""
_SHORTEST_FADE, _LONGEST_FADE = Pair(32, 64), Pair(128, 256)
"""Pixels. Tuned for an error under -60 dB on a band oversampled by 1.1 or more."""
_LONGEST_DELAY = 64
"""Pixels. No real system comes near it, so it catches a wrong unit."""
_KAISER_BETA = 5.0
_PROBE = np.linspace(-0.5, 0.5, 33)


@dataclass(frozen=True)
class Filter:
    taps: np.ndarray
    """Of the change to P, on (power of `variable`, line, sample), centred."""
    variable: Surface
    """The angle, scaled to run from -1 to 1."""
    _kept: dict[tuple[int, int], tuple[Array, Array]] = field(default_factory=dict, compare=False)
    """The responses for the last size of block, on the host."""

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, Surface]]:
        return Filter, (self.taps, self.variable)

    @classmethod
    def design(cls, dispersion: Dispersion, angle: Surface) -> "Filter":
        """For an `angle` that has nodes at the scene's corners."""
        low, high = float(angle.degrees.min()), float(angle.degrees.max())
        middle, half = (low + high) / 2, (high - low) / 2
        across = dispersion.band.range
        down = dispersion.look.azimuth if dispersion.look else None

        probes = (down.centre if down else 0) + _PROBE, across.centre + _PROBE
        phases = np.deg2rad([2 * dispersion.residual(end, *probes) for end in (low, high)])
        down = down if np.ptp(phases, axis=1).max() > _TOLERANCE else None
        rows, down_fade = _fade(down, phases, 0)
        cols, across_fade = _fade(across, phases, 1)

        terms = _terms(np.abs(phases[1] - phases[0]).max() / 2)
        nodes = np.polynomial.chebyshev.chebpts1(terms)
        lines = (
            down.unwrapped(np.fft.fftfreq(2 * rows.size)) if down else probes[0].mean(keepdims=True)
        )
        slide = dispersion.band.slide(lines)[:, None] if down else 0
        cycles = lines, across.unwrapped(np.fft.fftfreq(2 * cols.size) - slide) + slide
        at_nodes = []
        for node in nodes:
            residual = np.deg2rad(dispersion.residual(middle + half * node, *cycles))
            at_nodes.append(np.fft.ifft2(np.exp(-2j * residual) - 1)[np.ix_(rows, cols)])
        taps = np.tensordot(np.linalg.inv(np.vander(nodes, increasing=True)), at_nodes, 1)
        variable = Surface((angle.degrees - middle) / (half or 1), angle.azimuth, angle.range)
        return cls((taps * np.outer(down_fade, across_fade)).astype(np.complex64), variable)

    @property
    def halo(self) -> Pair:
        return Pair(self.taps.shape[1] // 2, self.taps.shape[2] // 2)

    def apply(self, block: Block, held: Window, window: Window) -> Block:
        """`window`, from a block that covers `held`: it, and what the scene has of its halo."""
        backend, halo = current(), self.halo
        axes = (-2, -1) if halo.azimuth else (-1,)
        rows, cols = window.grown(*halo).shape
        padded = fast_length(rows) if halo.azimuth else rows, fast_length(cols)

        spectra = backend.fft(to_circular(block, padded), axes, overwrite=True)
        for_p, for_q = self._responses(padded)
        changes = backend.empty((len(self.taps), 2, *padded), np.complex64)
        backend.xp.multiply(for_p, spectra[0], out=changes[:, 0])
        backend.xp.multiply(for_q, spectra[1], out=changes[:, 1])
        changes = backend.fft(changes, axes, inverse=True, overwrite=True, scaled=False)

        return add_circular(block, changes, self.variable.patch(window), window.within(held))

    def _responses(self, padded: tuple[int, int]) -> tuple[Array, Array]:
        """For P and Q. A GPU makes them afresh, since each of its blocks has its own stream."""
        on_host = current().xp is np
        if on_host and (kept := self._kept.get(padded)):
            return kept
        response = self._transformed(padded)
        pair = response, response.conj()
        if on_host:
            self._kept.clear()
            self._kept[padded] = pair
        return pair

    def _transformed(self, padded: tuple[int, int]) -> Array:
        """The taps' transform, scaled for the inverse FFT. With no azimuth term it is one line."""
        backend, (rows, cols) = current(), self.halo
        terms, height, width = self.taps.shape
        lines = np.zeros((terms, height, padded[1]), np.complex64)
        lines[..., np.arange(width) - cols] = self.taps / (padded[1] * (padded[0] if rows else 1))
        lines = backend.fft(backend.upload(lines), -1)
        if not rows:
            return lines
        plane = backend.xp.zeros((terms, *padded), np.complex64)
        plane[:, : rows + 1], plane[:, -rows:] = lines[:, rows:], lines[:, :rows]
        return backend.fft(plane, -2, overwrite=True)


def _fade(axis: Axis | None, phases: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The taps' offsets along one axis, and the window that brings them to an end.

    The response jumps where the spectrum wraps. The window smooths that jump, and is long enough
    to keep the smoothing in the gap between the band's two edges, if there is one.
    """
    if axis is None:
        return np.zeros(1, int), np.ones(1)
    step = np.abs(np.diff(phases, axis=number + 1)).max()
    delay = math.floor(step / (2 * np.pi * (_PROBE[1] - _PROBE[0])))
    if delay > _LONGEST_DELAY:
        raise InputError(
            f"The dispersion would move a target by {delay} pixels, and the limit is "
            f"{_LONGEST_DELAY}. Check the angle, the frequency and the spacings."
        )
    length = math.ceil(2 / max(1 - axis.width, 2 / _LONGEST_FADE[number]))
    length = max(length, _SHORTEST_FADE[number]) + 8 * delay
    offsets = np.arange(-length - delay, length + delay + 1)
    beyond = np.maximum(np.abs(offsets) - delay, 0)
    return offsets, np.kaiser(2 * length + 1, _KAISER_BETA)[length + beyond]


def _terms(phase: float) -> int:
    """How many Chebyshev nodes interpolate exp(j · phase · x) to the tolerance."""
    for terms in range(1, _MOST_TERMS + 1):
        if 2 * (phase / 2) ** terms / math.factorial(terms) <= _TOLERANCE:
            return terms
    raise InputError(
        "The angle varies too much over the scene for its dispersion to be removed in one piece. "
        "Check the map, or cut the scene into parts."
    )
