"""The delay of a radar's V path behind its H path, from reciprocity across the range band.

One combination of the channels holds only noise, whatever the rotation and the distortion. A
delay turns the phases of its weights with frequency, while dispersion changes their sizes. The
difference of the two delays shows unless the angle is near 45°, and their sum unless it is near 0°.
"""

from typing import NamedTuple

import numpy as np

from gpupol.polarimetry.bases import ODD, PAULI, SKEW
from gpupol.polarimetry.survey import thresholds

_SUB_BANDS, _MOST_STEPS, _LONGEST_STEP = 32, 12, 0.2
_SEARCH_STEP, _NEAR_PEAK = 0.25, 0.9
"""Samples; and the share of its peak at which the search takes the shortest delay."""
_LAGS = np.array([[0, 1, -1, 0], [-1, 0, 0, 1]]) / 2
"""How late each channel is, for a unit difference of the delays and for a unit sum."""
_TURN = (np.outer(PAULI[SKEW], PAULI[ODD]) - np.outer(PAULI[ODD], PAULI[SKEW])) / 2
_PRIOR_PRECISION = np.diag([1, 1, 0.01, 0.01])
_CLEANEST = 1e-3
"""Of a site's power, added to its noise, so that none takes all the weight."""


class Delay(NamedTuple):
    """In range samples, positive where V is late. What is not significant is zero."""

    receive: float = 0.0
    transmit: float = 0.0
    std: tuple[float, float] = (1.0, 1.0)
    """Of their difference, and of their sum."""

    def __bool__(self) -> bool:
        return bool(self.receive or self.transmit)

    @property
    def by_channel(self) -> np.ndarray:
        return np.array([0, self.receive, self.transmit, self.receive + self.transmit])


def measure_delay(spectra: np.ndarray, pixels: np.ndarray, distortion: np.ndarray) -> Delay:
    """From covariances on (site, FFT bin, 4, 4), with the band about zero, and each site's pixels.

    `distortion` is the radar's 4x4 operator, as far as it is known. Cross-talk beyond it lets a
    little of the dispersion pass for a delay: 0.01 samples, for -25 dB and 200° at P-band.
    """
    # How the weights can change across the band: by each delay, by dispersion, and by dispersion
    # under an unknown imbalance.
    turn = np.linalg.solve(distortion.conj().T, _TURN @ distortion.conj().T)
    slopes = np.array(
        [*(-2j * np.pi * np.diag(lag) for lag in _LAGS), turn, np.diag([1, -1, -1, 1])]
    )
    size = spectra.shape[1]
    spectra, bins = np.fft.fftshift(spectra, axes=1), np.fft.fftshift(np.fft.fftfreq(size))
    coarse = _searched(spectra, bins)
    starts = np.arange(_SUB_BANDS) * size // _SUB_BANDS
    bands = np.add.reduceat(_advanced(spectra, bins, coarse), starts, axis=1)
    cycles = np.add.reduceat(bins, starts) / np.diff(starts, append=size)
    power = np.einsum("sfii->s", bands).real
    bands = bands[power > 0] / power[power > 0, None, None, None]
    looks = pixels[power > 0] / thresholds.OVERSAMPLING

    found = coarse.copy()
    for _ in range(_MOST_STEPS):
        step, std = _newton_step(_advanced(bands, cycles, found - coarse), cycles, looks, slopes)
        found += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if (np.abs(step) < np.maximum(2 * std, 0.1 * thresholds.LEAST_DELAY)).all():
            break
    least = np.maximum(thresholds.DELAY_DEVIATIONS * std, thresholds.LEAST_DELAY)
    difference, total = np.where(np.abs(found) > least, found, 0).tolist()
    return Delay((total + difference) / 2, (total - difference) / 2, tuple(std.tolist()))


def _advanced(spectra: np.ndarray, cycles: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Without that difference and sum of the delays."""
    undo = np.exp(2j * np.pi * np.outer(cycles, delays @ _LAGS))
    return spectra * (undo[:, :, None] * undo[:, None].conj()) if delays.any() else spectra


def _searched(spectra: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """The difference and the sum, roughly. From afar, Newton's method would settle on a sidelobe.

    At any angle, the phase between the weights of HV and VH turns with the difference alone, and
    that between HH's and VV's with the sum.
    """
    # The whole has least noise, but one pair's weights cancel in it if the angle straddles 45°.
    values, vectors = np.linalg.eigh([spectra.sum(axis=0), *spectra[: thresholds.FEWEST_SITES : 2]])
    power, null = values.sum(axis=-1), vectors[..., 0]
    weight = np.minimum(power / np.maximum(np.quantile(power, 0.9, 1, keepdims=True), 1e-30), 1)
    products = np.einsum("sf,sfp->fp", weight, null[..., [1, 3]] * null[..., [2, 0]].conj())
    most = min(thresholds.LONGEST_DELAY, cycles.size // 8)
    lags = np.array(sorted(np.arange(-most, most + _SEARCH_STEP, _SEARCH_STEP), key=abs))
    heights = np.abs(np.exp(2j * np.pi * np.outer(lags, cycles)) @ products)
    peak, chance = heights.max(axis=0), np.linalg.norm(products, axis=0)
    clear = peak > thresholds.PEAK_OVER_CHANCE * chance
    found = lags[np.argmax(heights >= _NEAR_PEAK * peak, axis=0)]
    # Dispersion can carry faint weights through zero, which splits their peak about no delay.
    opposite = np.abs(np.sum(np.exp(-2j * np.pi * np.outer(cycles, found)) * products, axis=0))
    return found * (clear & (opposite < peak / 2))


def _newton_step(
    bands: np.ndarray, cycles: np.ndarray, looks: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Towards the delays that leave the least power in each site's weakest combination."""
    values, vectors = np.linalg.eigh(bands.sum(axis=1))
    trust = 2 * looks / (values[:, 0] + _CLEANEST)
    # Ground with no cross-polar return has a second empty combination, and noise alone has four.
    empty = values + _CLEANEST < thresholds.EMPTY * (values[:, :1] + _CLEANEST)
    null = (vectors * empty[:, None]) @ vectors.conj().mT
    changes = (np.eye(4) - null)[:, None] @ slopes @ null[:, None]
    lever = cycles - np.einsum("sfii,f->s", bands, cycles).real[:, None]
    first, second = (np.einsum("sf,sfik->sik", lever**n, bands) for n in (1, 2))
    # A sub-band's least eigenvalue is its noise, but low by chance. The site's null is not.
    noise = np.einsum("sik,sfki->sf", null, bands).real / empty.sum(axis=1, keepdims=True)
    noise = np.minimum(noise, 2 * np.linalg.eigvalsh(bands)[..., 0])
    signal = second - np.sum(lever**2 * noise, axis=1)[:, None, None] * np.eye(4)

    pulls = np.einsum("s,spik,sik->sp", trust, changes.conj(), first).real
    curvatures, chance = (
        np.einsum("s,spik,sqik->spq", trust, changes.conj(), moment[:, None] @ changes).real
        for moment in (signal, second)
    )
    inverse = np.linalg.inv(curvatures.sum(axis=0) + _PRIOR_PRECISION)
    step = -inverse @ pulls.sum(axis=0)
    speckle = np.diagonal(inverse @ (chance.sum(axis=0) + _PRIOR_PRECISION) @ inverse)
    # Scatter between the sites counts whatever the model lacks.
    left = (pulls + curvatures @ step) @ inverse
    scatter = np.sum(left**2, axis=0) * len(left) / max(len(left) - 1, 1)
    return step[:2], np.sqrt(np.maximum(scatter, speckle))[:2]
