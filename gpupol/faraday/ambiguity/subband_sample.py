"""The range spectrum of <P Q*> in a bounded sample of the scene.

The sample is made of sites on a grid that only the scene's shape decides, so it does not depend
on chunking. Each site is cut into strips, which are small enough to have one angle, and many
enough for their scatter to show the uncertainty.

Each strip is corrected for the pixel pairs that its no-data hides. Under squint, every Doppler's
band is first slid back into line, so that no sub-band favours one end of the aperture.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.engine import Block, Source, Window
from gpupol.geometry.spectrum import Band
from gpupol.ops.circular import to_circular
from gpupol.options.values import Pair
from gpupol.polarimetry.survey.sample import Fetch, read_sites

NARROWEST = 16
"""Samples in a line. A judgement: fewer give under eight sub-bands."""
_SITE, _MOST_LAGS = 192, 64
_FFT_STEP = 8
_ROUNDS = (32, 128, 512)
"""Sites read so far: about 1, 4 and 16 million pixels."""
_STRIP_LINES, _FEWEST_LINES, _WANTED_STRIPS = 48, 8, 64
_FEWEST_PAIRS = 0.1
"""At any lag, as a share of the strip's valid pixels. A judgement."""


class Strips(NamedTuple):
    """Correlations along range, on (strip, lag), for lags from -n to n - 1."""

    cross: np.ndarray
    """Of P with Q."""
    own: np.ndarray
    """The mean of P's and Q's with themselves."""
    pixels: np.ndarray
    centres: np.ndarray
    """On (strip, 2), in pixels."""

    @property
    def product(self) -> np.ndarray:
        """The sum of P Q*."""
        return self.cross[:, self.cross.shape[1] // 2]

    @property
    def power(self) -> np.ndarray:
        return self.own[:, self.own.shape[1] // 2].real

    @property
    def coherence(self) -> np.ndarray:
        return np.minimum(np.abs(self.product) / self.power, 1)

    @property
    def signal(self) -> np.ndarray:
        """About 1 for noise alone."""
        return self.coherence**2 * self.pixels

    def only(self, kept: np.ndarray) -> "Strips":
        return Strips(*(part[kept] for part in self))


def sampled_strips(
    channels: Source, band: Band, inverses: np.ndarray | None, fetch: Fetch | None
) -> Iterator[Strips]:
    """Ever larger samples, each read only when it is asked for."""
    shape = channels.shape
    grid = Pair(*(math.ceil(length / _SITE) for length in shape))
    lags = min(shape.range // grid.range // 2, _MOST_LAGS)
    lines = min(max(shape.azimuth * grid.range // _WANTED_STRIPS, _FEWEST_LINES), _STRIP_LINES)
    order = np.random.default_rng(0).choice(grid.area, min(grid.area, _ROUNDS[-1]), replace=False)
    sites = [_site(int(number), grid, shape) for number in order]

    def correlate(site: Window, block: Block) -> Strips:
        block = {name: current().upload(channel) for name, channel in block.items()}
        return _correlations(block, site, band, inverses, lags, lines)

    found: list[Strips] = []
    for start, stop in pairwise((0, *_ROUNDS)):
        if start < len(sites):
            found += read_sites(channels, sites[start:stop], correlate, "sub-bands", fetch)
            yield Strips(*map(np.concatenate, zip(*found, strict=True)))


def _site(number: int, grid: Pair, shape: Pair) -> Window:
    rows, cols = (
        (index * length // count, (index + 1) * length // count)
        for index, count, length in zip(divmod(number, grid.range), grid, shape, strict=True)
    )
    return Window(*rows, *cols)


def _correlations(
    block: Block, site: Window, band: Band, inverses: np.ndarray | None, lags: int, lines: int
) -> Strips:
    backend = current()
    count = max(site.shape.azimuth // lines, 1)
    height = math.ceil(site.shape.azimuth / count)
    size = _FFT_STEP * math.ceil((site.shape.range + lags) / _FFT_STEP)
    pair = to_circular(block, (count * height, size), inverses)
    # Something bright at a sharp end would spill over the spectrum, and flatten its slope.
    taper = backend.upload(_taper(site.shape.range, size), np.complex64)
    pair *= taper
    valid = (pair[0] != 0) * taper
    valid = backend.fft(valid, -1, overwrite=True)
    p, q = backend.fft(_straightened(pair, band), -1, overwrite=True)

    def by_lag(products: Array) -> np.ndarray:
        # On the host, since CuPy takes seconds to compile a reduction.
        sums = backend.download(products).reshape(count, height, size).sum(axis=1)
        return np.fft.ifft(sums.astype(complex))[:, np.arange(-lags, lags)]

    with np.errstate(over="ignore", invalid="ignore"):
        cross, own = by_lag(p * q.conj()), by_lag((p * p.conj() + q * q.conj()).real) / 2
    pairs = by_lag((valid * valid.conj()).real).real
    pixels = pairs[:, lags]
    usable = (pairs.min(axis=1) > _FEWEST_PAIRS * pixels) & np.isfinite(own + cross).all(axis=1)
    usable &= own[:, lags].real > 0
    # The taper and the holes hide some pairs, which would blur the spectrum too.
    restored = pixels[usable, None] / pairs[usable]
    rows = site.top + (np.flatnonzero(usable) + 0.5) * height
    centres = np.stack([rows, np.full_like(rows, (site.left + site.right) / 2)], axis=1)
    return Strips(cross[usable] * restored, own[usable] * restored, pixels[usable], centres)


def _straightened(pair: Array, band: Band) -> Array:
    """With every Doppler's range band moved to where the centroid's lies.

    Otherwise a sub-band would favour one end of the aperture, and the angle's change along the
    aperture would read as a slope across the band.
    """
    if band.azimuth is None:
        return pair
    backend, (lines, samples) = current(), pair.shape[-2:]
    slide = band.slide(band.azimuth.unwrapped(np.fft.fftfreq(lines)))
    # About the middle of the unpadded part, so that the lines move as little as they can.
    turns = np.outer(slide, np.arange(samples) - samples / 3)
    spectra = backend.fft(pair, -2, overwrite=True)
    spectra *= backend.upload(np.exp(-2j * np.pi * turns) / lines, np.complex64)
    return backend.fft(spectra, -2, inverse=True, overwrite=True, scaled=False)


def _taper(width: int, size: int) -> np.ndarray:
    """Rises over the first eighth of `width` and falls over the last. Zero beyond."""
    from_end = width / 2 - np.abs(np.arange(size) + 0.5 - width / 2)
    return np.sin(np.pi / 2 * np.clip(8 * from_end / width, 0, 1)) ** 2
