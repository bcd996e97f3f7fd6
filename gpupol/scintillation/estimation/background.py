"""The part of the rotation that is not scintillation: its trends, and its change across the band.

The field's component along the ray changes across the swath, along the track and with squint, and
turns the mean electron content into trends of rotation that have no phase to go with them. The
screen has trends of its own. So a trend is background if it is more than the screen could give.

Dispersion moves P and Q apart in range by a small part of a pixel. That puts speckle into the phase
of P Q* but hardly into their ratio in amplitude, so the noise estimate would not see it.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import spherical_jn

from gpupol.engine import Source
from gpupol.errors import InputError
from gpupol.faraday.ambiguity.slope_fit import measure_slope
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.dispersion.model import Dispersion
from gpupol.geometry.spectrum import range_band
from gpupol.geometry.surface import Surface
from gpupol.scenes.metadata import Metadata
from gpupol.scintillation.estimation.sublooks import Survey
from gpupol.scintillation.screens.geometry import Layer
from gpupol.scintillation.screens.spectrum import TYPICAL

_ORDERS = ((0, 0), (0, 1), (1, 0), (0, 2), (2, 0), (1, 1))
"""Of each term of the surface, in azimuth and range."""
_DEVIATIONS = 3.5
_DEVIATIONS_WITH_OTHERS = 2.0
"""Once one trend is surely background, it takes less to believe it of the rest."""
_NODES = 65
_DEGREES = 45 / math.pi
"""Of rotation, for a radian in the phase of P Q*."""


class Background(NamedTuple):
    ground: Surface
    """Degrees of rotation at each pixel."""
    doppler_slope: float
    """Degrees more for each cycle per line above the Doppler centroid."""


def background_of(found: Survey, layer: Layer) -> Background:
    shape = layer.track.shape
    rows, cols, weight = found.blocks[:3].real
    terms, phasors = _terms(rows / shape.azimuth, cols / shape.range), found.blocks[3]
    root = np.sqrt(weight / weight.sum()) * np.abs(phasors)
    basis, recipes = _orthonormal(terms * root[:, None])
    amplitudes = (_unwrapped(terms[:, :3], phasors, root) * root) @ basis

    sizes = np.abs([*amplitudes, found.doppler_slope * layer.track.band / math.sqrt(12)])
    usual = found.scatter * _screen_trends(layer)
    any_sure = (sizes > _DEVIATIONS * usual)[1:].any()
    *large, tilted = sizes > (_DEVIATIONS_WITH_OTHERS if any_sure else _DEVIATIONS) * usual
    factors = recipes @ (amplitudes * [True, *large[1:]])

    nodes = [np.linspace(0, size - 1, min(size, _NODES)) for size in shape]
    y, x = np.meshgrid(nodes[0] / shape.azimuth, nodes[1] / shape.range, indexing="ij")
    return Background(
        Surface(_terms(y, x) @ factors * _DEGREES, *nodes), tilted * found.doppler_slope * _DEGREES
    )


def _terms(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.stack([y**along * x**across for along, across in _ORDERS], axis=-1)


def _screen_trends(layer: Layer) -> np.ndarray:
    """The rms that a typical screen gives each term, and then the slope with Doppler.

    They are relative to the scatter between looks that the same screen gives.
    """
    track = layer.track
    beam = track.lead(track.centroid + np.array([track.band, -track.band]) / 2)
    aperture = np.ptp(beam) * track.reach(track.shape.range / 2, layer.height) * layer.line_spacing
    length, width = np.multiply(track.shape, (layer.line_spacing, layer.column_spacing))
    k = np.geomspace(1e-7, 1e-2, 600)
    spectrum = TYPICAL.spectrum(1e33, track.frequency, layer.zenith)
    variance = spectrum(*np.ix_(k, k)) * np.outer(k, k)

    def share(order: int, metres: float) -> np.ndarray:
        """Of each wave's variance that a Legendre polynomial takes up over so long a stretch."""
        return (2 * order + 1) * spherical_jn(order, k * metres / 2) ** 2

    trends = [
        share(i, length) * share(0, aperture) @ variance @ share(j, width) for i, j in _ORDERS
    ]
    slope = share(0, length) * share(1, aperture) @ variance @ share(0, width)
    return np.sqrt(
        np.array([*trends, slope]) / (((1 - share(0, aperture)) @ variance).sum() - slope)
    )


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


_HARMLESS_LEAKAGE_DB = -45.0
_SLOPE_DEVIATIONS = 3.0
_FADE = 24
"""Samples. Tiles are narrow, and the filter has only to bring the leakage below the noise."""


def flattening(
    scene: xr.Dataset, channels: Source, metadata: Metadata, inverses: np.ndarray | None
) -> Filter | None:
    """The filter that removes the dispersion which the sub-bands show, if they show any."""
    try:
        band = range_band(scene, metadata)
    except InputError:
        return None
    # Its angle is that of the dispersion which is there, whatever was removed before.
    slope = measure_slope(channels, band, inverses, surface=None, pending=0.0)
    if slope is None or abs(slope.angle) < _SLOPE_DEVIATIONS * slope.std:
        return None
    dispersion, angle = Dispersion.about_the_mean(slope.band, None), Surface.constant(slope.angle)
    if dispersion.leakage_db(angle) < _HARMLESS_LEAKAGE_DB:
        return None
    return Filter.design(dispersion, angle, range_fade=_FADE)
