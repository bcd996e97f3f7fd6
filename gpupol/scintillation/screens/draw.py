"""Seeded phase screens: white noise filtered by the spectrum."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpupol.backend import Array, current
from gpupol.engine.datasets import GRID
from gpupol.errors import UsageError
from gpupol.ops.common import speckle
from gpupol.options.declaration import takes
from gpupol.options.scintillation import PHASE_SCREEN
from gpupol.options.values import as_count, as_number
from gpupol.scenes import attributes
from gpupol.scintillation.screens.spectrum import Irregularities, along_track, total_variance

_MOST_POINTS = 1 << 24


@takes(PHASE_SCREEN)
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
    """Draw a random phase screen. It is periodic, so draw several times the length you need.

    Parameters
    ----------
    shape : int or (int, int)
        Points along the track, for a 1-D screen; or along and across it, for a 2-D one.
    spacing : float or (float, float)
        Metres between points: one number, or one for each axis.

    Returns
    -------
    xarray.Dataset
        `one_way_phase` in radians. The attribute `variance` is its expected variance over all
        scales.

    Raises
    ------
    UsageError
        If the screen is too large, or is stretched and the field's direction is not given.

    Examples
    --------
    >>> import gpupol
    >>> gpupol.phase_screen((64, 32), 100, ckl=1e33)["one_way_phase"].shape
    (64, 32)
    """
    counts = tuple(as_count(n, "shape") for n in np.atleast_1d(shape).tolist())
    steps = [as_number(s, "spacing", low=1e-3, high=1e6) for s in np.atleast_1d(spacing).tolist()]
    if len(counts) not in (1, 2) or len(steps) not in (1, len(counts)):
        raise UsageError("shape takes one or two numbers, and spacing one, or one for each.")
    if math.prod(counts) > _MOST_POINTS:
        raise UsageError(f"A screen holds at most {_MOST_POINTS} points. Use a wider spacing.")
    metres = tuple(np.broadcast_to(steps, len(counts)).tolist())
    irregularities = Irregularities(nu, outer_scale, a, b, dip, field_azimuth)
    spectrum = irregularities.spectrum(ckl, frequency, zenith)
    drawn = spectrum if len(counts) == 2 else along_track(spectrum)
    phase = draw_screen(drawn.bin_variances(counts, metres), seed)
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
