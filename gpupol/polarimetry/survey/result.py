"""A scene's survey, and the scene without the flaws that it found."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpupol.backend import current
from gpupol.engine import Block, Derived, Source, Window
from gpupol.geometry.spectrum import Band
from gpupol.polarimetry.channel_delay import kaiser, range_filtered
from gpupol.polarimetry.operators import Distortion
from gpupol.polarimetry.survey import thresholds
from gpupol.polarimetry.survey.delay import Delay, measure_delay
from gpupol.polarimetry.survey.interference import Interference, find_interference
from gpupol.polarimetry.survey.sample import Fetch, Sample, refuse_unmeasurable, take_sample

REACH = 128
"""The most samples, to either side, from which a cleaned pixel is made."""
_DELAY_REACH, _KAISER_BETA, _DESIGN_BINS = 32, 6.0, 4096
_RINGING = 1.5
"""Over a notch's width in cycles: the samples at a line's end in which it leaks over -30 dB."""


@dataclass(frozen=True)
class Survey:
    sample: Sample
    """Of the cleaned scene."""
    interference: Interference | None = None
    """None if there was no spectrum to search."""
    delay: Delay = Delay()  # noqa: RUF009
    centre: float = 0.0
    """Cycles per sample at which the carrier lies. The interference's bins count from there."""

    @property
    def covariance(self) -> np.ndarray:
        return self.sample.covariance

    @property
    def delay_left(self) -> float:
        """Radians rms across the band, of a delay that is too small to take out for the cells."""
        samples = float(np.ptp(self.delay.by_channel))
        left = not self.interference and samples <= thresholds.DELAY_THAT_BLURS
        return left * 2 * math.pi * samples / math.sqrt(12)

    def cleaned(self, channels: Source, *, for_cells: bool = False) -> Source:
        """Without the interference and the delay. Its spectrum has gaps, so it is not an image.

        `for_cells` spares the work where only the range sub-bands would notice.
        """
        if not self.interference:
            return channels if for_cells and self.delay_left else self.aligned(channels)
        passed = np.fft.ifftshift(~self.interference.flagged)
        narrowest = np.ptp(self.interference.bands, axis=1).min() + 1 / passed.size
        ends = min(math.ceil(_RINGING / narrowest), channels.shape.range // 8)
        return _without_ends(self._filtered(channels, passed, REACH), ends)

    def aligned(self, channels: Source) -> Source:
        """Without the delay."""
        reach = _DELAY_REACH + math.ceil(np.abs(self.delay.by_channel).max())
        return self._filtered(channels, np.ones(1), reach) if self.delay else channels

    def _filtered(self, channels: Source, passed: np.ndarray, reach: int) -> Source:
        cycles, late = np.fft.fftfreq(_DESIGN_BINS), self.delay.by_channel
        response = passed[np.round(cycles * passed.size).astype(int) % passed.size]
        offsets = np.arange(-reach, reach + 1)
        taps = np.fft.ifft(response * np.exp(2j * np.pi * np.outer(late, cycles)))[:, offsets]
        # The window moves with each channel's peak, or it would lower that channel's gain.
        taps *= kaiser(offsets + late[:, None], reach - np.abs(late).max(), _KAISER_BETA)
        taps *= np.exp(2j * np.pi * self.centre * offsets)
        return range_filtered(channels, dict(zip(channels.dtypes, taps, strict=False)))


def survey(
    source: Source,
    matrix: str | None = None,
    *,
    spectral: bool = True,
    band: Band | None = None,
    known: Distortion | None = None,
    measured: Source | None = None,
    fetch: Fetch | None = None,
) -> Survey:
    """Read a sample of two or four channels, or of a 4x4 `matrix`.

    Raises `InputError` for quad-pol data that cannot hold an angle. That is judged on `measured`,
    if `source` has had some distortion removed from it. With no `band`, there is taken to be no
    squint. `known` is the distortion still in `source`.
    """
    sample = take_sample(source, matrix, spectral and not matrix, fetch)
    quad_pol = sample.cells.shape[-1] == 4
    if quad_pol:
        measured = measured or source
        raw = sample if measured is source else take_sample(measured, matrix, False, fetch)
        refuse_unmeasurable(measured, matrix, raw.covariance, fetch)
    if sample.lines.sum() < thresholds.FEWEST_LINES:
        return Survey(sample)
    centre, shear = (band.range.centre, band.shear) if band else (0.0, 0.0)
    spectra = np.roll(sample.spectra, -round(centre * sample.spectra.shape[1]), axis=1)
    interference = find_interference(spectra.sum(axis=0), sample.lines.sum(), shear)
    found = Survey(sample, interference, centre=centre)
    if quad_pol:
        passed = np.fft.ifftshift(~interference.flagged)
        delay = measure_delay(
            spectra * passed[:, None, None],
            sample.lines * passed.sum(),
            np.eye(4) if known is None else known.operator,
        )
        found = replace(found, delay=delay)
    if (clean := found.cleaned(source, for_cells=True)) is source:
        return found
    return replace(found, sample=take_sample(clean, None, False, fetch))


def _without_ends(channels: Source, samples: int) -> Source:
    """Zero-filled pixels are not looks, so the estimators pass over them."""
    last = channels.shape.range - samples

    def compute(window: Window, block: Block) -> Block:
        columns = np.arange(window.left, window.right)
        kept = current().upload((columns >= samples) & (columns < last), np.float32)
        return {name: channel * kept for name, channel in block.items()}

    return Derived([channels], compute, channels.dtypes)
