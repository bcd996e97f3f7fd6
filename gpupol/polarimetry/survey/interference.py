"""Radio interference, found where the range spectrum has another polarimetric make-up.

Rotation, dispersion and channel delay leave the eigenvalues of a bin's covariance alone, and the
processor's window scales them together. So from bin to bin they move along one line, whatever the
spectrum's shape. Interference can only raise them, and raises some more than others.
"""

from typing import NamedTuple

import numpy as np

from gpupol.polarimetry.survey import thresholds

_WIDE_REACH, _WIDE_SCATTER = 4, 0.6
"""A running median over nine bins, which the taper correlates, leaves this share of the scatter."""
_UNCORRELATED_BINS = 3
_FLAT, _FEWEST_CLEAR = 0.7, 0.05
"""A bin is clear of the weakest ones if they have under this share of its power. Over a floor of
noise, that share of clear bins shows the signal."""


class Interference(NamedTuple):
    """In the bins of an FFT, lowest frequency first."""

    power: np.ndarray
    flagged: np.ndarray
    """The bins to leave out."""
    excess: np.ndarray
    """The interference's part of `power`."""

    def __bool__(self) -> bool:
        return bool(self.flagged.any())

    @property
    def share(self) -> float:
        return float(self.excess.sum() / (self.power.sum() or 1))

    @property
    def cycles(self) -> np.ndarray:
        return np.fft.fftshift(np.fft.fftfreq(self.power.size))

    @property
    def bands(self) -> np.ndarray:
        """The lowest and highest cycles per sample of each run of flagged bins."""
        return np.array([self.cycles[run[[0, -1]]] for run in _runs(self.flagged)]).reshape(-1, 2)

    @property
    def centroid_shift(self) -> float:
        """Cycles per sample by which leaving them out moves the signal's mean frequency."""
        if not self:
            return 0.0
        signal = np.maximum(self.power - self.excess, 0)
        kept = np.average(self.cycles, weights=signal * ~self.flagged)
        return float(kept - np.average(self.cycles, weights=signal))


def find_interference(spectra: np.ndarray, lines: int, shear: float) -> Interference:
    """From sums over `lines`, on (FFT bin, n, n). It must cover less than half of the band."""
    spectra = np.fft.fftshift(spectra, axes=0)
    values = np.maximum(np.linalg.eigvalsh(spectra), 0)
    power = values.sum(axis=1)
    none = Interference(power, np.zeros(power.size, bool), 0 * power)
    # The second holds for a narrow band too, since interference has a rank of half or less.
    usual = max(np.quantile(power, 0.7), np.quantile(values[:, values.shape[1] // 2 - 1], 0.9))
    if not usual > 0:
        return none
    values = values + thresholds.FAINTEST * usual
    in_band = power > 0.3 * usual
    steps = np.abs(np.log(values / np.roll(values, _UNCORRELATED_BINS, axis=0)))
    scatter = np.median(steps[in_band], axis=0) / 0.954  # the median of |x - y|, in deviations
    scatter = np.maximum(scatter, lines**-0.5)
    weakest = power <= np.quantile(power, 0.1)
    pooled = np.linalg.eigvalsh(spectra[weakest].mean(axis=0)) + thresholds.FAINTEST * usual
    floors, direction = _line(values, in_band, np.array([pooled, np.median(values[weakest], 0)]))
    low, high = np.sort(floors, axis=0)

    def excess(values: np.ndarray, scatter: np.ndarray, strictness: float) -> np.ndarray:
        """The power above the highest point of the line that every eigenvalue allows."""
        margin = np.exp(
            strictness * (thresholds.SCATTER_MARGIN * scatter + thresholds.MODEL_MARGIN)
        )
        level = np.maximum(((values * margin - low) / direction).min(axis=1, keepdims=True), 0)
        return np.maximum(values / margin - high - level * direction, 0).sum(axis=1)

    scales = (
        (values, scatter),
        (np.median(_around(values, _WIDE_REACH), 0), _WIDE_SCATTER * scatter),
    )
    sure, likely = (np.maximum(*(excess(*scale, s) for scale in scales)) for s in (1, 0.5))
    sure = sure * ~_sidelobes(power, usual)
    if shear > thresholds.SHEARED:
        # Each bin then sees another part of the aperture, and so another spread of angles.
        sure = sure * (power > thresholds.BUMP * usual)
    flagged = none.flagged.copy()
    for run in _runs(likely > 0):
        flagged[run] = sure[run].any() and likely[run].sum() > thresholds.LEAST_SHARE * power.sum()
    flagged = _around(flagged, thresholds.GUARD_BINS).sum(axis=0) > 0
    kept = np.linalg.eigvalsh(spectra[~flagged].sum(axis=0))
    if not flagged.any() or not kept[-1] > thresholds.LEAST_CONTRAST * kept[0]:
        return none
    return Interference(power, flagged, flagged * excess(values, scatter, 0))


def _sidelobes(power: np.ndarray, usual: float) -> np.ndarray:
    """The bins at the band's edges, unless one edge stands far above the other.

    On dark ground they hold the far sidelobes of bright ground, with that ground's make-up.
    """
    level = np.median(_around(power, _WIDE_REACH), 0)
    below, above = np.roll(level, _UNCORRELATED_BINS), np.roll(level, -_UNCORRELATED_BINS)
    edges = np.array([above > thresholds.EDGE * below, below > thresholds.EDGE * above])
    return edges.any(axis=0) & (power < max(usual, 2 * (edges * power).max(axis=1).min()))


def _line(
    values: np.ndarray, in_band: np.ndarray, floors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues where there is no signal, and the shares in which signal adds to them.

    `floors` are those of the weakest bins together, and of one alone, which chance drives apart.
    """
    power, floor = values.sum(axis=1), floors[0]
    clear = in_band & (power > floor.sum() / _FLAT)
    # Where the weakest bins hold signal, and are much like the rest, the line has only one point.
    is_noise = floor[-1] < thresholds.LEAST_CONTRAST * floor[0]
    if clear.sum() < (_FEWEST_CLEAR if is_noise else 0.5) * in_band.sum():
        floors, clear = 0 * floors, in_band
    above = (values - floors[0])[clear]
    return floors, np.maximum(np.median(above / above.sum(axis=1, keepdims=True), axis=0), 1e-9)


def _around(values: np.ndarray, reach: int) -> np.ndarray:
    return np.array([np.roll(values, step, axis=0) for step in range(-reach, reach + 1)])


def _runs(mask: np.ndarray) -> list[np.ndarray]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [np.arange(start, stop) for start, stop in edges.reshape(-1, 2)]
