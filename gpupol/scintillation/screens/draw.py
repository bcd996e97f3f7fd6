"""Seeded phase screens: white noise filtered by the spectrum."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpupol.backend import Array, current
from gpupol.engine.datasets import GRID
from gpupol.errors import UsageError
from gpupol.ops.common import speckle
from gpupol.options.values import as_count, as_frequency, as_number
from gpupol.scenes import attributes
from gpupol.scintillation.screens.spectrum import (
    Irregularities,
    along_track,
    as_ckl,
    total_variance,
)

_MOST_POINTS = 1 << 24


def phase_screen(
    shape: int | Sequence[int],
    spacing: float | Sequence[float],
    *,
    ckl: float,
    nu: float = 1.35,
    outer_scale: float = 10e3,
    a: float = 1.0,
    b: float = 1.0,
    dip: float | None = None,
    field_azimuth: float | None = None,
    frequency: float = 435e6,
    zenith: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """Draw a screen. It is periodic, so ask for several times the length that you will use.

    Parameters
    ----------
    shape
        Points along the track, for a 1-D screen; or along and across it, for a 2-D one.
    spacing
        Metres between points: one number, or one for each axis.
    ckl
        Height-integrated strength of turbulence at a scale of 1 km, like 1e33.
    nu
        The spectrum of a cut falls as the wave number to the power -2ν.
    outer_scale
        Metres, above which the spectrum is flat.
    a, b
        Stretch of the irregularities along the field, and along magnetic east.
    dip, field_azimuth
        Degrees: the field below the horizontal, and from the track towards the look direction.
    zenith
        Degrees between the ray and the vertical at the screen.

    Returns
    -------
    `one_way_phase` in radians, and as the attribute `variance` its expected variance over all
    scales.
    """
    counts = tuple(as_count(n, "shape") for n in np.atleast_1d(shape).tolist())
    steps = [as_number(s, "spacing", low=1e-3, high=1e6) for s in np.atleast_1d(spacing).tolist()]
    if len(counts) not in (1, 2) or len(steps) not in (1, len(counts)):
        raise UsageError("shape takes one or two numbers, and spacing one, or one for each.")
    if math.prod(counts) > _MOST_POINTS:
        raise UsageError(f"A screen holds at most {_MOST_POINTS} points. Use a wider spacing.")
    metres = tuple(np.broadcast_to(steps, len(counts)).tolist())
    irregularities = Irregularities.checked(nu, outer_scale, a, b, dip, field_azimuth)
    spectrum = irregularities.spectrum(
        as_ckl(ckl), as_frequency(frequency), as_number(zenith, "zenith", low=0, high=85)
    )
    drawn = spectrum if len(counts) == 2 else along_track(spectrum)
    phase = draw_screen(drawn.bin_variances(counts, metres), as_count(seed, "--seed", low=0))
    options = {"ckl": ckl, **irregularities._asdict(), "frequency": frequency, "zenith": zenith}
    coords = {
        dim: (dim, np.arange(count) * step, {"units": "m"})
        for dim, count, step in zip(GRID, counts, metres, strict=False)
    }
    return xr.Dataset(
        {"one_way_phase": (tuple(coords), phase, {"units": "rad"})},
        coords,
        attributes.result_attrs(
            {},
            "phase screen",
            {**options, "seed": seed},
            results={"variance": total_variance(spectrum)},
        ),
    )


def draw_screen(variances: np.ndarray, seed: int) -> np.ndarray:
    """One float32 screen on the host, with these variances in the bins of its FFT."""
    backend = current()
    with backend.task():
        pair = draw_pairs(variances, np.random.default_rng(seed), 1)
        return np.array(backend.download(pair)[0].real)


def draw_pairs(variances: np.ndarray, rng: np.random.Generator, count: int) -> Array:
    """`count` complex arrays on the backend. Real and imaginary parts are independent screens."""
    backend = current()
    noise = speckle(rng, count, *variances.shape)
    noise *= np.sqrt(2 * variances, dtype=np.float32)
    pairs = backend.upload(noise)
    for axis in range(1, pairs.ndim):
        pairs = backend.fft(pairs, axis, overwrite=True)
    return pairs
