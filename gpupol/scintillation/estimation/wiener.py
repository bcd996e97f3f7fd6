"""The screen from noisy cells: a Wiener filter whose spectrum and noise are fitted to the data."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize
from scipy.sparse.linalg import LinearOperator, cg

from gpupol.backend.cpu_fft import fast_length
from gpupol.engine.budget import thread_count
from gpupol.scintillation.estimation.cells import CircularSums
from gpupol.scintillation.screens.spectrum import TYPICAL

_SEGMENT = (256, 128)
_MOST_SEGMENTS = 8
"""Along each axis, unless they would then leave gaps."""
_NU_SPREAD, _LOG_Q0_SPREAD = 0.15, 0.7
"""Priors about the typical values, for a scene too small or noisy to say. Tuned on simulation:
with twice this for ν, a faint screen's fit can go flat and let noise through."""
_MOST_INFORMATION = 4.0
"""Times the typical cell's, so that a bright target cannot pin the screen. A judgement."""
_LEAST_NOISE = 0.02
"""rad² in a cell. With less the answer gains nothing, and the solver slows."""
_MOST_EXCESS_NOISE = 1.5
"""Simulated scenes show up to 1.15. With no limit, a rough screen would pass for noise."""
_TOLERANCE = 0.01
_MOST_STEPS = 200
_MARGIN_METRES = 4000.0


class ScreenEstimate(NamedTuple):
    phase: np.ndarray
    """Two-way radians in each cell."""
    variance: float
    """Of the screen, from its fitted spectrum."""
    error_variance: float
    """Of the estimate, as the filter expects it."""
    spectrum: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """As fitted, at radians per metre along and across. The variance is its integral."""


class _Spectrum(NamedTuple):
    """A power law for irregularities stretched along one direction of the screen."""

    log_level: float
    nu: float
    log_q0: float
    log_stretch: float
    direction: float

    def __call__(self, kx: np.ndarray, ky: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """As a finite grid shows it: a ridge is no narrower than `blur`, and keeps its power."""
        cos, sin = math.cos(self.direction), math.sin(self.direction)
        across = math.exp(2 * self.log_q0) + (ky * cos - kx * sin) ** 2
        least = float((blur[0] * cos) ** 2 + (blur[1] * sin) ** 2)
        width = across * math.exp(-2 * self.log_stretch) + least
        ridge = (self.nu + 0.5) * np.log1p((kx * cos + ky * sin) ** 2 / width)
        return np.exp(self.log_level - self.nu * np.log(across) - np.log(width) / 2 - ridge)


def estimate_screen(
    readings: CircularSums, phase_per_angle: float, cell_metres: tuple[float, float]
) -> ScreenEstimate:
    """`phase_per_angle` turns the phase of P Q* into the screen's two-way phase."""
    weight = np.minimum(readings.information(), _MOST_INFORMATION)
    trust, product = readings.trust(), readings.product
    mean = (trust * np.exp(1j * np.angle(product))).sum()
    phase = np.angle(product * mean.conj()) * np.float32(phase_per_angle)
    null = readings.null_angle() * np.float32(phase_per_angle)
    null -= np.average(null, weights=trust)

    segment = tuple(map(min, _SEGMENT, phase.shape))
    # Wave numbers are in radians per kilometre, which keeps the fitted numbers near 1.
    kilometres = np.array(cell_metres) / 1000
    waves, blur = _wave_numbers(segment, kilometres), np.pi / (kilometres * segment)
    power, noise = (_periodogram(values, trust, segment) for values in (phase, null))
    noise = ndimage.uniform_filter(noise, 9, mode=("wrap", "mirror"))
    noise = np.maximum(noise, _LEAST_NOISE)
    independent = max(float((trust**2).sum()) / math.prod(segment), 0.25)
    spectrum, excess = _fit(power, noise, independent, waves, blur)
    noise *= excess

    signal = spectrum(*waves, blur)
    error = signal * noise / (signal + noise)
    # The noise that matters is that in the band which the filter passes.
    floor = np.average(noise, weights=(error / noise) ** 2 + 1e-30)
    cell_noise = floor * (trust**2).sum() / (trust**2 / np.maximum(weight, 1e-20)).sum()
    margins = np.minimum(np.ceil(_MARGIN_METRES / np.array(cell_metres)), phase.shape)
    grid = tuple(fast_length(int(n)) for n in margins + phase.shape)
    prior = spectrum(*_wave_numbers(grid, kilometres), blur)
    smooth = _krige(phase, weight / np.float32(cell_noise), prior, grid)
    smooth -= np.average(smooth, weights=trust)

    def density(along: np.ndarray, across: np.ndarray) -> np.ndarray:
        return (
            spectrum(1000 * along, 1000 * across, blur) * math.prod(cell_metres) / (2 * np.pi) ** 2
        )

    return ScreenEstimate(smooth, _variance(signal, segment), _variance(error, segment), density)


def _wave_numbers(shape: tuple[int, ...], spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    along, across = fft.fftfreq(shape[0], spacing[0]), fft.rfftfreq(shape[1], spacing[1])
    return (2 * np.pi * along[:, None]).astype(np.float32), (2 * np.pi * across).astype(np.float32)


def _variance(spectrum: np.ndarray, shape: tuple[int, ...]) -> float:
    """Of the field about its mean."""
    return float(fft.irfft2(spectrum, shape)[0, 0] - spectrum[0, 0] / math.prod(shape))


def _periodogram(values: np.ndarray, trust: np.ndarray, segment: tuple[int, ...]) -> np.ndarray:
    """Averaged over tapered segments, and scaled so that white noise gives its variance."""
    taper = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in segment)).astype("f4")
    starts = []
    for size, length in zip(values.shape, segment, strict=True):
        count = max(min(math.ceil(2 * size / length) - 1, _MOST_SEGMENTS), math.ceil(size / length))
        starts.append(np.linspace(0, size - length, count).astype(int))
    power, energy = np.zeros((segment[0], segment[1] // 2 + 1)), 0.0
    for top in starts[0]:
        for left in starts[1]:
            part = slice(top, top + segment[0]), slice(left, left + segment[1])
            window = taper * trust[part]
            power += np.abs(fft.rfft2(window * values[part])) ** 2
            energy += float((window**2).sum())
    return power / energy


def _fit(
    power: np.ndarray,
    noise: np.ndarray,
    independent: float,
    waves: tuple[np.ndarray, np.ndarray],
    blur: np.ndarray,
) -> tuple[_Spectrum, float]:
    """Whittle's likelihood, for a periodogram that averages so many `independent` ones.

    It gives the noise's factor too. The angle has a little more noise than its twin, and a flat
    spectrum would otherwise pass that off as the screen's.
    """
    kx, ky = (np.broadcast_to(k, power.shape).astype(float) for k in waves)
    # The mean is gone. Of the many short waves, which are nearly all noise, a sample is enough.
    rank = np.argsort(np.hypot(kx, ky), axis=None)[1:]
    used = np.concatenate([rank[:3000], rank[3000::7]])
    counts = np.where(np.arange(used.size) < 3000, 1, 7) * independent / 2
    kx, ky, power, noise = (values.ravel()[used] for values in (kx, ky, power, noise))
    typical_q0 = math.log(2 * math.pi * 1000 / TYPICAL.outer_scale)

    def cost(values: np.ndarray) -> float:
        model = _Spectrum(*values[:-1])
        expected = model(kx, ky, blur) + noise * values[-1]
        surprise = ((model.nu - TYPICAL.nu) / _NU_SPREAD) ** 2
        surprise += ((model.log_q0 - typical_q0) / _LOG_Q0_SPREAD) ** 2
        misfit = np.log(expected / noise) + power / expected - power / noise
        return float((counts * misfit).sum() + surprise / 2)

    def levelled(log_stretch: float, direction: float) -> np.ndarray:
        shape = _Spectrum(0, TYPICAL.nu, typical_q0, log_stretch, direction)
        unit, excess = shape(kx, ky, blur), np.maximum(power - noise, noise / 100)
        return np.array([math.log((excess * unit).sum() / (unit * unit).sum()), *shape[1:], 1])

    starts = [levelled(s, angle) for s in (0.3, 2.0) for angle in np.arange(18) * np.pi / 18]
    start = min(starts, key=cost)
    bounds = [
        (start[0] - 12, start[0] + 12),
        (0.6, 3),
        (typical_q0 - 3, typical_q0 + 3),
        (0, 6),
        (start[4] - np.pi, start[4] + np.pi),
        (1, _MOST_EXCESS_NOISE),
    ]
    found = optimize.minimize(
        cost, start, method="L-BFGS-B", bounds=bounds, options={"maxiter": 60}
    )
    return _Spectrum(*found.x[:-1].tolist()), float(found.x[-1])


def _krige(
    values: np.ndarray, precision: np.ndarray, prior: np.ndarray, grid: tuple[int, ...]
) -> np.ndarray:
    """The likeliest field, given values of uneven precision and its spectrum on a padded grid.

    Where the precision is even this is the Wiener filter, so that is the preconditioner for
    conjugate gradients on (1/prior + precision) field = precision × values. The unknowns are the
    field's spectrum, in which the prior and the preconditioner need no transform.
    """
    workers, inside = thread_count(), tuple(map(slice, values.shape))
    stiffness = 1 / np.maximum(prior, np.float32(1e-12))
    stiffness[0, 0] = 0
    # Each column of a real FFT but the first, and the last of an even length, stands for two.
    twice = np.where(2 * np.arange(prior.shape[1]) % grid[1], 2, 1).astype(np.float32)
    wiener = 1 / (stiffness + np.float32(np.average(precision, weights=precision)))
    into, out_of = np.sqrt(wiener * twice), np.sqrt(wiener / twice)

    def scaled_spectrum(field: np.ndarray) -> np.ndarray:
        return fft.rfft2(field.astype(np.float32, copy=False), grid, workers=workers) * into

    def field_of(unknowns: np.ndarray) -> np.ndarray:
        spectrum = unknowns.view(np.complex64).reshape(prior.shape) * out_of
        return fft.irfft2(spectrum, grid, workers=workers)[inside]

    def product(unknowns: np.ndarray) -> np.ndarray:
        result = scaled_spectrum(precision * field_of(unknowns))
        result += stiffness * wiener * unknowns.view(np.complex64).reshape(prior.shape)
        return result.view(np.float32).ravel()

    known = scaled_spectrum(precision * values).view(np.float32).ravel()
    operator = LinearOperator((known.size,) * 2, product, dtype=np.float32)
    settled = _TOLERANCE * math.sqrt(float(precision.sum()) * math.prod(grid))
    return field_of(cg(operator, known, rtol=0, atol=settled, maxiter=_MOST_STEPS)[0])
