"""The two steps of focusing in the frequency domain, on either side of an inverse range FFT.

Both work on rows of one Doppler frequency each, on (row, lane, range).
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from gpupol.backend.kernel import Kernel, Reads, Scalar, Size, Updates, Writes
from gpupol.ops import common
from gpupol.ops.echoes.backproject import spline_weights
from gpupol.ops.echoes.pack_echoes import example_lanes

NEAR_EDGE = 1.5
"""Fresnel units from a band edge at which half of its ripple is left to the edge's own ray."""


def signed_bins(count: int) -> np.ndarray:
    """The frequency of each bin of an FFT, as a whole number of cycles."""
    return np.fft.ifftshift(np.arange(count) - count // 2)


def _phasor(turns: np.ndarray) -> np.ndarray:
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(radians) + 1j * np.sin(radians)


def _ripple(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Fresnel integral beyond z, less its step and over exp(jπz²); and its share near 0."""
    t = np.abs(z) * np.float32(2**0.5)
    f = (1 + 0.926 * t) / (2 + t * (1.792 + 3.104 * t))
    g = 1 / (2 + t * (4.142 + t * (3.492 + 6.670 * t)))
    return ((g + f) + 1j * (f - g)) * (0.5 - (z < 0)), 1 / (1 + np.square((z / NEAR_EDGE) ** 2))


def _filter(
    *,
    spectra: np.ndarray,
    filters: np.ndarray,
    response: np.ndarray,
    excess: np.ndarray,
    filtered: np.ndarray,
    taper: float,
    edge: int,
) -> None:
    bins, length = signed_bins(excess.size), spectra.shape[2]
    x = (bins / length).astype(np.float32)
    coupling, place, start, end = (polyval(x, p) for p in np.split(filters.T[:9], [3, 5, 7]))
    if edge:
        ripple, near = _ripple(start)
        value = ripple * (1 - near) * polyval(place**2, [1, -1.644934, 0.811742, -0.190752])
    else:
        value = (start < 0) + ((end < 0) - np.complex64(1))
        for z in start, end:
            ripple, near = _ripple(z)
            value += ripple * near * _phasor(z * z / 2)
        value *= _phasor(coupling * x * x) * (1 + taper * _phasor(place).real)
    np.multiply(spectra[..., bins % length], response, out=filtered)
    filtered *= value.astype(np.complex64)[:, None]
    if filters[:, 9].any():
        turn = _phasor(filters[:, 9:] * excess)[:, None]
        filtered[:, :1] *= turn
        filtered[:, 1:2] *= turn.conj()


def _filter_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    count, length = example_lanes(rng), cols * 2 // 5 + 1
    scales = [2, 0.5, 0.1, 0.4, 0.05, 6, 2, 6, 2, count == 4]
    return {
        "spectra": common.speckle(rng, rows, count, length),
        "filters": (rng.uniform(-1, 1, (rows, 10)) * scales).astype(np.float32),
        "response": common.speckle(rng, count, cols),
        "excess": rng.random(cols, np.float32),
        "filtered": np.empty((rows, count, cols), np.complex64),
        "taper": 0.85 * rng.integers(2),
        "edge": bool(rng.integers(2)),
    }


FILTER_SPECTRA = Kernel(
    name="filter_spectra",
    file="filter_echoes",
    parameters=(
        Reads("spectra", np.complex64, ("rows", "count", "length")),
        Reads("filters", np.float32, ("rows", 10)),
        Reads("response", np.complex64, ("count", "cols")),
        Reads("excess", np.float32, ("cols",)),
        Writes("filtered", np.complex64, ("rows", "count", "cols")),
        *map(Size, ("rows", "count", "length", "cols")),
        Scalar("taper", np.float32),
        Scalar("edge", np.int32),
    ),
    numpy=_filter,
    geometry=common.thread_per_pixel,
    example=_filter_example,
    tolerance=5e-5,
)
"""Repeats each spectrum over `cols` bins, and multiplies it by `response` and its row's filter.

A row of `filters` holds polynomials in x, the range frequency in cycles a sample:
- 3 terms, from x² up: the turns of secondary range compression;
- 2 terms: the stationary point's place in the aperture, from -½ to ½, for the taper;
- 2 and 2 terms: Fresnel units outside the band's edges, at the aperture's start and end;
- the turns that P gains and Q loses for each unit of `excess`.

With `edge` the filter is the far ripple of the first edge alone, and the second polynomial is the
Doppler from that edge, over the PRF. Its sinc lets the aperture's last pulse count in part.
"""


def _migrate(*, profiles: np.ndarray, migrations: np.ndarray, sums: np.ndarray) -> None:
    cols = sums.shape[2]
    across = (2 * np.arange(cols) - (cols - 1)) / cols
    position, turns, gain = (polyval(across, terms) for terms in migrations.transpose(1, 2, 0))
    whole, fraction = np.divmod(position, 1)
    first = np.clip(whole.astype(int) - 1, 0, profiles.shape[2] - 4)[:, None]
    factor = _phasor(turns) * gain.astype(np.float32)
    for tap, share in enumerate(spline_weights(fraction.astype(np.float32))):
        sums += np.take_along_axis(profiles, first + tap, axis=2) * (factor * share)[:, None]


def _migrate_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    count, bins = example_lanes(rng), 2 * cols + 24
    migrations = rng.uniform(-1, 1, (rows, 3, 4))
    migrations[:, 0, :2] += bins / 2, cols
    return {
        "profiles": common.speckle(rng, rows, count, bins),
        "migrations": migrations.astype(np.float32),
        "sums": common.speckle(rng, rows, count, cols),
    }


MIGRATE = Kernel(
    name="migrate",
    file="filter_echoes",
    parameters=(
        Reads("profiles", np.complex64, ("rows", "count", "length")),
        Reads("migrations", np.float32, ("rows", 3, 4)),
        Updates("sums", np.complex64, ("rows", "count", "cols")),
        *map(Size, ("rows", "count", "length", "cols")),
    ),
    numpy=_migrate,
    geometry=common.thread_per_pixel,
    example=_migrate_example,
    tolerance=2e-4,
)
"""Range cell migration and the azimuth filter: adds gain × exp(2πj turns) × profile at a bin.

A row of `migrations` has the bin, the turns and the gain as cubics in a pixel's place, which runs
from -1 to 1 between the outer sides of the first and last pixel. Interpolation is by B-spline.
"""
