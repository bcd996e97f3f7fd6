"""M = R F S F T + N by plain matrix products, which shares nothing with the correction."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupol.engine import Block, Window
from gpupol.engine.tiling import chunks_under
from gpupol.geometry.surface import Surface
from gpupol.ops.common import speckle
from gpupol.options.values import Pair
from gpupol.polarimetry.distortion_file import DistortionTable
from gpupol.scenes.channels import CHANNELS
from gpupol.simulation.ground import TOWN, Ground, root_of, shares_of
from gpupol.simulation.radar import REACH, Dispersed, filtered

_PATCH = Pair(128, 128)
"""Each patch has its own random stream and one cover, so no pixel depends on the block size."""
_AMBIGUITY, _INTERFERENCE = 1, 2
"""Their streams, apart from the ground's, so that a flaw changes nothing else in a scene."""
_EMITTER = np.kron([1, np.exp(0.7j)], [1, 0.5]) / math.sqrt(0.625)
"""Linearly polarised and steady: alike after the H and the V pulse, but for a phase."""


class Interference(NamedTuple):
    amplitude: float
    taps: np.ndarray


@dataclass(frozen=True)
class Measurement:
    shape: Pair
    ground: Ground
    surface: Surface
    distortion: DistortionTable | None
    range_axis: tuple[float, float]
    """The first column's place on the distortion's axis, and the step."""
    noise: np.ndarray
    """The amplitude in each channel."""
    seed: int
    dispersed: Dispersed | None
    bands: tuple[np.ndarray | None, np.ndarray | None]
    """The filters along azimuth and range. The second may be one for each channel."""
    carrier: float
    """Cycles per sample."""
    ambiguity: float
    """The amplitude of a town's range ambiguity."""
    interference: Interference | None

    @property
    def halo(self) -> Pair:
        return Pair(*(0 if taps is None else REACH for taps in self.bands))

    @property
    def storage_chunk(self) -> Pair:
        """Blocks are tall enough that an azimuth halo does not cost more than they do."""
        return Pair(max(_PATCH.azimuth, 4 * self.halo.azimuth), _PATCH.range)

    def block(self, window: Window) -> Block:
        wide = window.grown(*self.halo)
        if self.dispersed is None:
            channels = _assembled(wide, 4, self._plain_patch)
        else:
            drawn = _assembled(wide.grown(0, REACH), 7, lambda i: np.concatenate(self._draw(i)))
            scattering = self.dispersed.apply(drawn[:3], self.surface.patch(wide).values())
            channels = self._measured(scattering, wide) + drawn[3:, :, REACH:-REACH]
        if self.ambiguity:
            channels += _assembled(wide, 4, self._ambiguity_patch)
        for axis, taps in enumerate(self.bands, 1):
            channels = channels if taps is None else filtered(channels, taps, axis)
        if self.interference:
            white = _assembled(window.grown(0, REACH), 1, self._interference_patch)
            emitter = (self.interference.amplitude * _EMITTER).astype(np.complex64)
            channels += emitter[:, None, None] * filtered(white, self.interference.taps, 2)
        if self.carrier:
            channels *= np.exp(2j * np.pi * self.carrier * np.arange(window.left, window.right))
        return dict(zip(CHANNELS, channels, strict=True))

    def _stream(self, index: Pair, *flaw: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *(number % 2**32 for number in index), *flaw])

    def _draw(self, index: Pair) -> tuple[np.ndarray, np.ndarray]:
        """A patch's HH, HV and VV, and its noise. The ground goes on beyond the scene's edges."""
        rng = self._stream(index)
        ground = _mixed(self.ground.root(rng, _window_of(index)), speckle(rng, 3, *_PATCH))
        if not self.noise.any():
            return ground, np.zeros((4, *_PATCH), np.complex64)
        return ground, self.noise.astype(np.float32)[:, None, None] * speckle(rng, 4, *_PATCH)

    def _plain_patch(self, index: Pair) -> np.ndarray:
        (hh, hv, vv), noise = self._draw(index)
        return self._measured((hh, hv, hv, vv), _window_of(index)) + noise

    def _ambiguity_patch(self, index: Pair) -> np.ndarray:
        """The echo of the pulse before, which had the other polarisation."""
        window = _window_of(index)
        down, across = shares_of(window, self.shape)
        inside = np.hypot((down - 0.35) / 0.25, (across - 0.86) / 0.13) < 1
        white = speckle(self._stream(index, _AMBIGUITY), 3, *_PATCH) * inside
        hh, hv, vv = _mixed(self.ambiguity * root_of(TOWN), white)
        return np.roll(self._measured((hh, hv, hv, vv), window), 2, axis=0)

    def _interference_patch(self, index: Pair) -> np.ndarray:
        return speckle(self._stream(index, _INTERFERENCE), 1, *_PATCH)

    def _measured(self, scattering: Iterable[np.ndarray], window: Window) -> np.ndarray:
        hh, hv, vh, vv = scattering
        radians = np.deg2rad(self.surface.patch(window).values()).astype(np.float32)
        cos, sin = np.cos(radians), np.sin(radians)
        (a, b), (c, d) = (
            (cos * hh + sin * hv, cos * vh + sin * vv),
            (cos * hv - sin * hh, cos * vv - sin * vh),
        )
        measured = np.array(
            [a * cos - b * sin, c * cos - d * sin, a * sin + b * cos, c * sin + d * cos]
        )
        if self.distortion is None:
            return measured
        first, step = self.range_axis
        operator = self.distortion.at(first + step * np.arange(window.left, window.right)).operator
        return _mixed(np.moveaxis(operator, (-2, -1), (0, 1)), measured)


def _window_of(index: Pair) -> Window:
    return Window(index[0], index[0] + 1, index[1], index[1] + 1).scaled(_PATCH)


def _assembled(window: Window, layers: int, patch: Callable[[Pair], np.ndarray]) -> np.ndarray:
    values = np.empty((layers, *window.shape), np.complex64)
    for index, part, place in chunks_under(window, _PATCH):
        values[:, *place] = patch(index)[:, *part.slices]
    return values


def _mixed(matrix: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """The matrix may have further axes, to be one for each column or for each pixel."""
    # Not through BLAS, whose own threads would fight the scheduler's.
    rows = matrix.astype(np.complex64, copy=False)
    terms = ([f * c for f, c in zip(row, channels, strict=True) if f.any()] for row in rows)
    return np.array([sum(row) for row in terms])
