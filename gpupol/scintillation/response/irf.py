"""`scintillation irf`: the azimuth impulse response under many screens (Rogers et al.)."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpupol import runtime
from gpupol.backend import Array, current
from gpupol.constants import SHELL_HEIGHT, SPEED_OF_LIGHT
from gpupol.engine import block_pixels
from gpupol.errors import UsageError
from gpupol.geometry.thin_shell import SwathCrossing, as_screen_height, slant_range
from gpupol.options.declaration import takes
from gpupol.options.scintillation import IRF
from gpupol.scenes import attributes
from gpupol.scintillation.response import metrics
from gpupol.scintillation.response.ckl_table import read_climate
from gpupol.scintillation.screens.draw import draw_pairs
from gpupol.scintillation.screens.spectrum import Irregularities, along_track

METRICS = {
    "islr_db": {"units": "dB", "long_name": "integrated side-lobe ratio"},
    "pslr_db": {"units": "dB", "long_name": "peak side-lobe ratio"},
    "width_m": {"units": "m", "long_name": "3 dB width"},
    "shift_m": {"units": "m", "long_name": "distance that the peak moved"},
    "drop_db": {"units": "dB", "long_name": "fall of the peak"},
}
PERCENTILES = (5, 25, 50, 75, 95)

_REACH = 240
"""Samples each side of the target: 120 m at 0.5 m for a 12 m antenna."""
_TRANSFORM = 5760
_APERTURE_SAMPLES = 480
_LOOKS_IN_WINDOW = 4
"""With more looks the main lobe would outgrow the window, so the window grows with it."""
_MOST_RESPONSES = 10**7
_EXAMPLES = 5


@takes(IRF)
def scintillation_irf(
    *,
    ckl: float | Sequence[float] | None = None,
    ckl_table: str | os.PathLike[str] | None = None,
    nu: float = 1.35,
    looks: int = 1,
    realisations: int = 100,
    seed: int = 0,
    outer_scale: float = 10e3,
    a: float = 1.0,
    b: float = 1.0,
    dip: float | None = None,
    field_azimuth: float | None = None,
    frequency: float = 435e6,
    antenna_length: float = 12.0,
    platform_height: float = 650e3,
    look_angle: float = 25.0,
    screen_height: float = SHELL_HEIGHT,
) -> xr.Dataset:
    """Simulate azimuth impulse responses under random screens, by default for BIOMASS.

    Returns
    -------
    xarray.Dataset
        `islr_db`, `pslr_db`, `width_m`, `shift_m`, `drop_db` and `strength` on (`ckl`,
        `realisation`), and the first few responses as `response` on (`ckl`, `example`, `offset`).
        The attribute `sweep` has each metric's `mean`, `std`, `min` and `max` at each CkL; with
        one CkL they are attributes themselves. `ideal` has the metrics with no screen. With
        `ckl_table` the `ckl` axis holds the median.

    Raises
    ------
    UsageError
        Unless exactly one of `ckl` and `ckl_table` is given.
    InputError
        If the table cannot be read.

    Notes
    -----
    `ckl_table` takes percentiles of log10 CkL for each Kp, and the probability of that Kp. They are
    combined as P(log CkL < c) = Σ P(log CkL < c | Kp) P(Kp). The realisations are spread evenly
    through that distribution, and `ckl_percentiles` describes it. Between and beyond the given
    percentiles, log CkL is taken as Gaussian. The table's columns are `kp`, `probability` and
    percentiles such as `p5`, `p50` and `p95`.

    Examples
    --------
    >>> import gpupol
    >>> study = gpupol.scintillation_irf(ckl=1e32, realisations=10)
    >>> round(study.attrs["ideal"]["pslr_db"], 1)
    -13.3
    """
    count, orbit = realisations, platform_height
    levels, strengths, results = _strengths(ckl, ckl_table, count, looks)
    irregularities = Irregularities(nu, outer_scale, a, b, dip, field_azimuth)
    distance = slant_range(look_angle, orbit)
    ray = SwathCrossing.on_sphere(distance, orbit, as_screen_height(screen_height, orbit))
    aperture = float(ray.distance) * SPEED_OF_LIGHT / frequency / antenna_length
    sampling = _Sampling(looks, antenna_length)

    # Several apertures and outer scales long, so that the screen's period does not show.
    apertures = int(np.clip(math.ceil(4 * irregularities.outer_scale / aperture), 4, 64))
    spectrum = along_track(irregularities.spectrum(strengths.max(), frequency, float(ray.zenith)))
    variances = spectrum.bin_variances(
        (apertures * sampling.samples,), (aperture / sampling.samples,)
    )
    two_way = 2 * np.sqrt(strengths / (strengths.max() or 1))
    measured, examples = _simulate(sampling, variances, two_way, seed)

    sweep = [
        {name: _statistics(values[level]) for name, values in measured.items()}
        for level in range(len(levels))
    ]
    results |= {
        **(sweep[0] if len(sweep) == 1 else {}),
        "sweep": [{"ckl": level, **found} for level, found in zip(levels, sweep, strict=True)],
        "ideal": {name: value[0] for name, value in sampling.measure(sampling.ideal()).items()},
        "aperture_at_screen_m": aperture,
    }
    options = {
        **{"ckl": ckl, "ckl_table": ckl_table, **irregularities._asdict()},
        **{"looks": looks, "realisations": count, "seed": seed, "frequency": frequency},
        **{"antenna_length": antenna_length, "platform_height": orbit, "look_angle": look_angle},
        "screen_height": screen_height,
    }
    grid = "ckl", "realisation"
    return xr.Dataset(
        {
            **{name: (grid, measured[name], attrs) for name, attrs in METRICS.items()},
            "strength": (grid, strengths, {"units": "1", "long_name": "CkL of the realisation"}),
            "response": (("ckl", "example", "offset"), examples, {"units": "1"}),
            "ideal_response": ("offset", sampling.ideal()[0], {"units": "1"}),
        },
        {
            "ckl": ("ckl", levels, {"units": "1"}),
            "realisation": ("realisation", np.arange(count), {"units": "1"}),
            "offset": ("offset", np.arange(-_REACH, _REACH + 1) * sampling.step, {"units": "m"}),
        },
        attributes.result_attrs(
            {},
            "scintillation irf",
            options,
            results=results,
            warnings=_window_warnings(measured, _REACH * sampling.step),
        ),
    )


def _strengths(
    ckl: float | Sequence[float] | None,
    table: str | os.PathLike[str] | None,
    count: int,
    looks: int,
) -> tuple[list[float], np.ndarray, dict[str, Any]]:
    """The levels of the sweep, the CkL on (level, realisation), and results that describe them."""
    if (ckl is None) == (table is None):
        raise UsageError("Give either --ckl, like 1e33, or --ckl-table.")
    levels = [] if ckl is None else sorted({float(c) for c in np.atleast_1d(ckl).tolist()})
    if max(len(levels), 1) * count * looks > _MOST_RESPONSES:
        raise UsageError(
            f"Values of --ckl × --realisations × --looks must not pass {_MOST_RESPONSES:.0e}."
        )
    if table is None:
        if not levels:
            raise UsageError("--ckl needs at least one value.")
        return levels, np.repeat(np.array(levels)[:, None], count, axis=1), {}
    climate = read_climate(table)
    marks = climate.ckl_at(np.array(PERCENTILES) / 100)
    percentiles = {f"p{rank}": float(mark) for rank, mark in zip(PERCENTILES, marks, strict=True)}
    # Evenly through the distribution, which converges faster than random draws.
    strengths = climate.ckl_at((np.arange(count) + 0.5) / count)
    return [percentiles["p50"]], strengths[None], {"ckl_percentiles": percentiles}


@dataclass(frozen=True)
class _Sampling:
    """Each look's response is a zero-padded FFT of its part of the aperture."""

    looks: int
    antenna: float

    @property
    def samples(self) -> int:
        """In the whole aperture."""
        return _APERTURE_SAMPLES // min(self.looks, _LOOKS_IN_WINDOW) * self.looks

    @property
    def step(self) -> float:
        """Metres between the samples of a response."""
        return self.antenna / 2 * self.samples / _TRANSFORM

    def responses(self, phase: Array) -> np.ndarray:
        """Power on the host, 1 at the ideal peak, from two-way phase on (screen, sample)."""
        backend, part = current(), self.samples // self.looks
        # This ramp moves the window's first offset to the transform's first bin.
        ramp = backend.upload(-2 * np.pi * _REACH / _TRANSFORM * np.arange(part), np.float32)
        padded = backend.xp.zeros((len(phase), self.looks, _TRANSFORM), np.complex64)
        padded[..., :part] = backend.xp.exp(1j * (phase.reshape(-1, self.looks, part) + ramp))
        field = backend.fft(padded, 2, inverse=True, overwrite=True, scaled=False)
        return backend.download((abs(field[..., : 2 * _REACH + 1]) ** 2).mean(axis=1)) / part**2

    def ideal(self) -> np.ndarray:
        return self.responses(current().xp.zeros((1, self.samples), np.float32))

    def measure(self, power: np.ndarray) -> dict[str, np.ndarray]:
        shape = metrics.shape_of(power, power.argmax(axis=1))
        null = self.looks * self.antenna / 2 / self.step
        return {
            "islr_db": metrics.islr_db(power, _REACH - null, _REACH + null),
            "pslr_db": shape.pslr_db,
            "width_m": shape.width * self.step,
            "shift_m": np.abs(shape.position - _REACH) * self.step,
            "drop_db": metrics.decibels(1 / shape.peak),
        }


def _simulate(
    sampling: _Sampling, variances: np.ndarray, scales: np.ndarray, seed: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The metrics of screens scaled by `scales` (level, realisation), and the first responses."""
    backend, (levels, count) = current(), scales.shape
    measured = {name: np.empty(scales.shape) for name in METRICS}
    examples = np.empty((levels, min(_EXAMPLES, count), 2 * _REACH + 1), np.float32)
    with backend.task():
        for batch, screens in _batches(sampling, variances, count, seed):
            for level in range(levels):
                scale = backend.upload(scales[level, batch, None], np.float32)
                power = sampling.responses(screens * scale)
                for name, values in sampling.measure(power).items():
                    measured[name][level, batch] = values
                kept = examples[level, batch]
                kept[...] = power[: len(kept)]
    return measured, examples


def _batches(
    sampling: _Sampling, variances: np.ndarray, count: int, seed: int
) -> Iterator[tuple[slice, Array]]:
    """Realisations and their screens over the aperture. They do not depend on the batch size."""
    rng = np.random.default_rng(seed)
    size = 2 * max(block_pixels() // max(sampling.looks * _TRANSFORM, variances.size), 1)
    progress = runtime.settings().progress or (lambda label, done, total: None)
    starts = range(0, count, size)
    for done, start in enumerate(starts, 1):
        wanted = min(size, count - start)
        pairs = draw_pairs(variances, rng, math.ceil(wanted / 2))[:, : sampling.samples]
        screens = current().xp.stack([pairs.real, pairs.imag], axis=1)
        yield slice(start, start + wanted), screens.reshape(-1, sampling.samples)[:wanted]
        progress("irf", done, len(starts))


def _statistics(values: np.ndarray) -> dict[str, float]:
    known = values[np.isfinite(values)]
    reducers: dict[str, Any] = {"mean": np.mean, "std": np.std, "min": np.min, "max": np.max}
    return {name: reduce(known) if known.size else math.nan for name, reduce in reducers.items()}


def _window_warnings(measured: dict[str, np.ndarray], reach: float) -> list[str]:
    lost = ~np.isfinite(measured["width_m"]) | (measured["shift_m"] > 0.9 * reach)
    if not lost.any():
        return []
    return [
        f"In {lost.sum()} of {lost.size} responses the peak is at the edge of the ±{reach:g} m "
        "window, so the metrics understate the damage. Widths that run off it are left out."
    ]
