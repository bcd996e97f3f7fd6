"""The part of the rotation that is not scintillation: its trends, and its change across the band.

The field's component along the ray changes across the swath, along the track and with squint, and
turns the mean electron content into trends of rotation that have no phase to go with them. The
screen has trends of its own. So a trend is background if it is more than the screen could give.

Dispersion moves P and Q apart in range by a small part of a pixel. That puts speckle into the phase
of P Q* but hardly into their ratio in amplitude, so the noise estimate would not see it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import spherical_jn

from gpupol.engine import Source
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.dispersion.model import Dispersion, KnownTec, look_term
from gpupol.faraday.earlier import sampled_slope
from gpupol.geometry.surface import Surface
from gpupol.scenes.metadata import Metadata
from gpupol.scintillation.estimation.sublooks import SublookSurvey
from gpupol.scintillation.screens.geometry import ScreenGeometry
from gpupol.scintillation.screens.spectrum import TYPICAL

_ORDERS = ((0, 0), (0, 1), (1, 0), (0, 2), (2, 0), (1, 1))
"""Of each term of the surface, in azimuth and range."""
_DEVIATIONS = 3.5
_DEVIATIONS_WITH_OTHERS = 2.0
"""Tuned on simulation. Once one trend is surely background, it takes less for the rest."""
_MOST_TAKEN = 4.0
"""Of a trend's expected variance that it may hold of the screen. It was taken for being large, and
the spectrum was fitted without it. Tuned on simulation."""
_FIELD_ERROR = 0.05
"""Of the predicted slope with Doppler. A judgement of IGRF, and of the layer's height."""
_HARMLESS_LEAKAGE_DB, _SLOPE_DEVIATIONS = -45.0, 3.0
"""Dispersion is filtered out if it is plainly there and nears the noise. Judgements."""
_NODES, _WAVES = 65, 300
_DEGREES = 45 / math.pi
"""Of rotation, for a radian in the phase of P Q*."""

Spectrum = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Background(NamedTuple):
    ground: Surface
    """Degrees of rotation at each pixel."""
    doppler_slope: float
    """Degrees more for each cycle per line above the Doppler centroid."""
    sizes: np.ndarray
    """The rms phase of P Q* that could be the screen's: in each term, and then in that slope."""


def background_of(found: SublookSurvey, layer: ScreenGeometry, predicted: float) -> Background:
    """`predicted` is the slope with Doppler that the field should give, in degrees."""
    shape = layer.track.shape
    rows, cols, weight = found.blocks[:3].real
    terms, phasors = _terms(rows / shape.azimuth, cols / shape.range), found.blocks[3]
    root = np.sqrt(weight / weight.sum()) * np.abs(phasors)
    basis, recipes = _orthonormal(terms * root[:, None])
    amplitudes = (_unwrapped(terms[:, :3], phasors, root) * root) @ basis

    # A prediction that the data do not bear out is dropped.
    measured, to_rms = found.doppler_slope * _DEGREES, layer.track.band / math.sqrt(12) / _DEGREES
    predicted *= abs(measured - predicted) < abs(measured)
    sizes = np.abs([*amplitudes, (measured - predicted) * to_rms])
    typical = TYPICAL.spectrum(1e33, layer.track.frequency, layer.zenith)
    trends, scatter = _screen_trends(layer, typical)
    usual = found.scatter * np.sqrt(trends / scatter)
    any_sure = (sizes > _DEVIATIONS * usual)[1:].any()
    *large, tilted = sizes > (_DEVIATIONS_WITH_OTHERS if any_sure else _DEVIATIONS) * usual
    # A gradient in the layer shows both along the track and with Doppler. Half of it would blur.
    tilted |= large[_ORDERS.index((1, 0))]
    factors = recipes @ (amplitudes * [True, *large[1:]])

    nodes = [np.linspace(0, size - 1, min(size, _NODES)) for size in shape]
    y, x = np.meshgrid(nodes[0] / shape.azimuth, nodes[1] / shape.range, indexing="ij")
    ground = Surface(_terms(y, x) @ factors * _DEGREES, *nodes)
    taken = sizes * [False, *large[1:], tilted]
    taken[-1] = math.hypot(taken[-1], _FIELD_ERROR * predicted * to_rms)
    return Background(ground, measured if tilted else predicted, taken)


def left_with(
    background: Background, spectrum: Spectrum, layer: ScreenGeometry, phase_per_angle: float
) -> float:
    """The rad² of a screen with this `spectrum` that the background's trends may hold."""
    taken = (background.sizes * phase_per_angle) ** 2
    return float(np.minimum(taken, _MOST_TAKEN * _screen_trends(layer, spectrum)[0]).sum())


def _terms(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.stack([y**along * x**across for along, across in _ORDERS], axis=-1)


def _screen_trends(layer: ScreenGeometry, spectrum: Spectrum) -> tuple[np.ndarray, float]:
    """The variance that a screen gives each term and the Doppler slope; and that between looks."""
    track = layer.track
    beam = track.lead(track.centroid + np.array([track.band, -track.band]) / 2)
    aperture = np.ptp(beam) * track.reach(track.shape.range / 2, layer.height) * layer.line_spacing
    length, width = np.multiply(track.shape, (layer.line_spacing, layer.column_spacing))
    k, step = np.geomspace(1e-7, 1e-2, _WAVES), math.log(1e5) / (_WAVES - 1)
    quadrants = spectrum(*np.ix_(k, k)) + spectrum(*np.ix_(k, -k))
    variance = 2 * quadrants * np.outer(k, k) * step**2

    def share(order: int, metres: float) -> np.ndarray:
        """Of each wave's variance that a Legendre polynomial takes up over so long a stretch."""
        return (2 * order + 1) * spherical_jn(order, k * metres / 2) ** 2

    trends = [
        share(i, length) * share(0, aperture) @ variance @ share(j, width) for i, j in _ORDERS
    ]
    slope = share(0, length) * share(1, aperture) @ variance @ share(0, width)
    return np.array([*trends, slope]), ((1 - share(0, aperture)) @ variance).sum() - slope


def _unwrapped(plane: np.ndarray, phasors: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The phases, each on the turn nearest to a plane fitted outwards from the best cell."""
    best = root.argmax()
    offsets = plane - plane[best] * [0, 1, 1]
    order = np.argsort(np.hypot(offsets[:, 1], offsets[:, 2]))
    fitted, count = np.full(len(root), np.angle(phasors[best])), 16
    while True:
        angles = fitted + np.angle(phasors * np.exp(-1j * fitted))
        if count >= 2 * len(root):
            return angles
        near, count = order[:count], 2 * count
        weighted = offsets[near] * root[near, None], angles[near] * root[near]
        fitted = offsets @ np.linalg.lstsq(*weighted, rcond=1e-6)[0]


def _orthonormal(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each term adds to those before it, at unit size, and the factors of terms that make it.

    Both are zero for a term that the cells cannot tell from the earlier ones.
    """
    basis, recipes = np.zeros(terms.shape), np.zeros((terms.shape[1],) * 2)
    for number, (term, unit) in enumerate(zip(terms.T, np.eye(terms.shape[1]), strict=True)):
        shared = term @ basis
        new = term - basis @ shared
        norm = np.linalg.norm(new)
        if norm > 1e-3 * np.linalg.norm(term):
            basis[:, number], recipes[:, number] = new / norm, (unit - recipes @ shared) / norm
    return basis, recipes


class Spectral(NamedTuple):
    """How the background rotation changes across the image's spectrum."""

    filter: Filter | None = None
    """Removes the dispersion in range."""
    doppler_slope: float = 0.0
    """Degrees for a cycle per line that the field along the track should give."""


def spectral_background(
    scene: xr.Dataset, channels: Source, metadata: Metadata, inverses: np.ndarray | None
) -> Spectral:
    """From the absolute angle that the range sub-bands show, if they show one."""
    slope = sampled_slope(scene, channels, metadata, inverses)
    if slope is None:
        return Spectral()
    angle, doppler_slope = slope.angle, 0.0
    if "faraday" not in metadata.removed and slope.std < 45 / _SLOPE_DEVIATIONS:
        angle = slope.mapped + 90 * round(slope.shift / 90)
    if look := look_term(scene, metadata, slope.band, angle, KnownTec(), required=False).look:
        doppler_slope = look.rate * look.azimuth.scale / slope.band.frequency
    dispersion, level = Dispersion.about_the_mean(slope.band, None), Surface.constant(slope.angle)
    unseen = abs(slope.angle) < _SLOPE_DEVIATIONS * slope.std
    if unseen or dispersion.leakage_db(level) < _HARMLESS_LEAKAGE_DB:
        return Spectral(None, doppler_slope)
    return Spectral(Filter.design(dispersion, level), doppler_slope)
