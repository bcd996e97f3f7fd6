"""`simulate scene`: speckle seen through a known rotation, distortion and noise."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Block, Derived, Window, plan_tile
from gpupol.engine.tiling import chunks_under
from gpupol.errors import UsageError
from gpupol.geometry.surface import Surface
from gpupol.ops.common import speckle
from gpupol.options.values import Pair, PairLike, as_choice, as_count, as_number, as_pair
from gpupol.polarimetry.covers import COVERS
from gpupol.polarimetry.distortion import DistortionLike, as_distortion
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, group_dims, scene_from
from gpupol.simulation.radar import (
    REACH,
    Dispersed,
    band_taps,
    check_slide,
    filtered,
    range_carrier,
    scene_attrs,
)

_PATCH = Pair(128, 128)
"""Each patch has its own random stream and one cover, so no pixel depends on the block size."""
_TRUTH_NODES = 257
_RIPPLE_CYCLES = (2.5, 1.5)
_LARGEST_SCENE = 10**11


def simulate_scene(
    *,
    shape: PairLike = (1024, 1024),
    angle: float | Sequence[float] = 10.0,
    ripple: float = 0.0,
    cover: str = "mixed",
    snr: float = 20.0,
    distortion: DistortionLike | None = None,
    frequency: float = 1.27e9,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
    azimuth_bandwidth: float | None = None,
    azimuth_spacing: float = 4.5,
    doppler_centroid: float = 0.0,
    weighting: float = 1.0,
    dispersive: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """A lazy quad-pol scene, with the true `angle` on (`truth_azimuth`, `truth_range`).

    Parameters
    ----------
    angle
        Degrees: one number, or up to six coefficients of 1, x, y, x², y², xy, where x runs from
        -1 to 1 in range and y in azimuth.
    ripple
        Amplitude in degrees of waves added to that surface, which no quadratic can follow.
    cover
        One of the six measured covers, or "mixed" for a patchwork of them.
    snr
        In dB: mean signal power over noise power, for the scene as a whole. It may be infinite.
    range_bandwidth, range_spacing
        Hz and slant metres. A bandwidth alone is sampled 1.2 times over, and a spacing alone gives
        white speckle. With neither the band is 14 MHz, or 6 MHz below 1 GHz, and the speckle is
        white unless `dispersive`.
    azimuth_bandwidth, azimuth_spacing, doppler_centroid
        Hz, metres and Hz. By default the band fills the line rate.
    weighting
        The a of the amplitude a + (1 - a) cos(2π f / bandwidth), in range and azimuth: 1 for none,
        0.54 for Hamming. Noise passes through the same band as the signal.
    dispersive
        The angle goes as 1/f² across the range band, and is `angle` at its centre.
    """
    size = as_pair(shape, "--shape")
    if size.area > _LARGEST_SCENE:
        raise UsageError(f"--shape {size} has over {_LARGEST_SCENE:.0e} pixels. Make it smaller.")
    as_choice(cover, [*COVERS, "mixed"], "--cover")
    covariances = [c.covariance for name, c in COVERS.items() if cover in (name, "mixed")]
    ratio = (
        math.inf if snr == math.inf else 10 ** (as_number(snr, "--snr", low=-100, high=300) / 10)
    )
    system = None if distortion is None else as_distortion(distortion)
    truth = _true_surface(size, angle, as_number(ripple, "--ripple"))
    radar = scene_attrs(
        size,
        frequency=frequency,
        range_bandwidth=range_bandwidth,
        range_spacing=range_spacing,
        azimuth_bandwidth=azimuth_bandwidth,
        azimuth_spacing=azimuth_spacing,
        doppler_centroid=doppler_centroid,
        dispersive=dispersive,
    )
    if dispersive:
        check_slide(radar)
    sample_rate, line_rate = SPEED_OF_LIGHT / (2 * radar["range_spacing"]), radar["line_rate"]
    weighting = as_number(weighting, "--weighting", low=0.5, high=1)
    model = _Model(
        # Of HH, HV and VV, since reciprocity makes VH a copy of HV.
        roots=np.linalg.cholesky([c[np.ix_([0, 1, 3], [0, 1, 3])] for c in covariances]),
        surface=truth,
        operator=None if system is None else system.operator,
        noise=math.sqrt(np.mean([np.trace(c).real for c in covariances]) / (4 * ratio)),
        seed=as_count(seed, "--seed", low=0),
        dispersed=Dispersed.of(truth.degrees, frequency, sample_rate) if dispersive else None,
        bands=(
            band_taps(
                radar["azimuth_bandwidth"] / line_rate, doppler_centroid / line_rate, weighting
            ),
            band_taps(radar["range_bandwidth"] / sample_rate, 0, weighting),
        ),
        carrier=range_carrier(radar),
    )
    dtypes = dict.fromkeys(CHANNELS, np.complex64)
    source = Derived([], model.block, dtypes, shape=size, tile=plan_tile(size, model.grain))
    options = {"shape": size, "angle": angle, "ripple": ripple, "cover": cover, "snr": snr}
    more = {"distortion": system, "weighting": weighting, "dispersive": dispersive, "seed": seed}
    attrs = attributes.result_attrs(radar, "simulate scene", {**options, **more})
    dims = group_dims("truth")
    nodes = zip(dims, (truth.azimuth, truth.range), strict=True)
    return (
        scene_from(source, attrs, "simulate")
        .assign_coords({dim: (dim, pixels, {"units": "pixel"}) for dim, pixels in nodes})
        .assign(angle=(dims, truth.degrees, {"units": "degree", "long_name": "true rotation"}))
    )


def _true_surface(size: Pair, angle: float | Sequence[float], ripple: float) -> Surface:
    coefficients = [as_number(value, "--angle") for value in np.atleast_1d(angle).tolist()]
    if not 1 <= len(coefficients) <= 6:
        raise UsageError("--angle takes one to six numbers: the factors of 1, x, y, x², y², xy.")
    rows, cols = (np.linspace(0, n - 1, min(n, _TRUTH_NODES)) for n in size)
    y, x = np.meshgrid(*(np.linspace(-1, 1, len(nodes)) for nodes in (rows, cols)), indexing="ij")
    terms = np.ones_like(x), x, y, x * x, y * y, x * y
    degrees = ripple * np.sin(np.pi * _RIPPLE_CYCLES[0] * y) * np.cos(np.pi * _RIPPLE_CYCLES[1] * x)
    degrees += sum(c * term for c, term in zip(coefficients, terms, strict=False))
    return Surface(degrees, rows, cols)


@dataclass(frozen=True)
class _Model:
    """M = R F S F T + N by plain matrix products, which shares nothing with the correction."""

    roots: np.ndarray
    surface: Surface
    operator: np.ndarray | None
    noise: float
    seed: int
    dispersed: Dispersed | None
    bands: tuple[np.ndarray | None, np.ndarray | None]
    """The filters along azimuth and range."""
    carrier: float
    """Cycles per sample."""

    @property
    def halo(self) -> Pair:
        return Pair(*(0 if taps is None else REACH for taps in self.bands))

    @property
    def grain(self) -> Pair:
        """Blocks are tall enough that an azimuth halo does not cost more than they do."""
        return Pair(max(_PATCH.azimuth, 4 * self.halo.azimuth), _PATCH.range)

    def block(self, window: Window) -> Block:
        wide = window.grown(*self.halo)
        if self.dispersed is None:
            channels = _assembled(wide, 4, self._plain_patch)
        else:
            drawn = _assembled(wide.grown(0, REACH), 7, lambda i: np.concatenate(self._draw(i)))
            degrees = self.surface.patch(wide).values()
            scattering = self.dispersed.apply(drawn[:3], degrees)
            channels = self._measured(scattering, degrees, drawn[3:, :, REACH:-REACH])
        for axis, taps in enumerate(self.bands, 1):
            channels = channels if taps is None else filtered(channels, taps, axis)
        if self.carrier:
            channels *= np.exp(2j * np.pi * self.carrier * np.arange(window.left, window.right))
        return dict(zip(CHANNELS, channels, strict=True))

    def _draw(self, index: Pair) -> tuple[np.ndarray, np.ndarray]:
        """A patch's HH, HV and VV, and its noise. The ground goes on beyond the scene's edges."""
        rng = np.random.default_rng([self.seed, *(number % 2**32 for number in index)])
        root = self.roots[rng.integers(len(self.roots))]
        ground = _mixed(root, speckle(rng, 3, *_PATCH))
        if not self.noise:
            return ground, np.zeros((4, *_PATCH), np.complex64)
        return ground, self.noise * speckle(rng, 4, *_PATCH)

    def _plain_patch(self, index: Pair) -> np.ndarray:
        (hh, hv, vv), noise = self._draw(index)
        window = Window(index[0], index[0] + 1, index[1], index[1] + 1).scaled(_PATCH)
        return self._measured((hh, hv, hv, vv), self.surface.patch(window).values(), noise)

    def _measured(
        self, scattering: Iterable[np.ndarray], degrees: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        hh, hv, vh, vv = scattering
        radians = np.deg2rad(degrees).astype(np.float32)
        cos, sin = np.cos(radians), np.sin(radians)
        (a, b), (c, d) = (
            (cos * hh + sin * hv, cos * vh + sin * vv),
            (cos * hv - sin * hh, cos * vv - sin * vh),
        )
        measured = np.array(
            [a * cos - b * sin, c * cos - d * sin, a * sin + b * cos, c * sin + d * cos]
        )
        if self.operator is not None:
            measured = _mixed(self.operator, measured)
        return measured + noise


def _assembled(window: Window, layers: int, patch: Callable[[Pair], np.ndarray]) -> np.ndarray:
    values = np.empty((layers, *window.shape), np.complex64)
    for index, part, place in chunks_under(window, _PATCH):
        values[:, *place] = patch(index)[:, *part.slices]
    return values


def _mixed(matrix: np.ndarray, channels: np.ndarray) -> np.ndarray:
    # Not through BLAS, whose own threads would fight the scheduler's.
    terms = ([complex(f) * c for f, c in zip(row, channels, strict=True) if f] for row in matrix)
    return np.array([sum(row) for row in terms])
