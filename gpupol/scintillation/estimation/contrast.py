"""A check on a correction, from the image's own contrast.

No format records the sign that links a sensor's rotation to the field. With the wrong one the
screen is doubled, not removed. Any texture shows that; pure speckle cannot.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpupol.backend import current
from gpupol.engine import Block, Source, Window, each_block
from gpupol.geometry.surface import Surface
from gpupol.scenes.channels import CHANNELS
from gpupol.scintillation.screens.geometry import ScreenGeometry
from gpupol.scintillation.screens.refocus import through_screen

_STRIPS = 3
_STRIP = (1 << 14, 16)
_MARGIN_METRES = 1000.0
"""Near an end or a gap, energy is lost with either sign, and that would pass for contrast."""
_FEWEST_COLUMNS = 16
_LOOKS = 3
"""Lines averaged. With the channels, they lower the speckle that hides the texture."""


class Gains(NamedTuple):
    over_opposite: float
    over_input: float
    """Both in standard deviations, and 0 if there is too little to go by."""
    before: float
    after: float
    """The log of the mean power, less the mean of its log."""


def contrast_gains(channels: Source, layer: ScreenGeometry, removal: Surface) -> Gains:
    """How much sharper `removal` makes a sample of the scene."""
    lines, cols = channels.shape
    top = max((lines - _STRIP[0]) // 2, 0)
    starts = {(2 * n + 1) * cols // (2 * _STRIPS * _STRIP[1]) * _STRIP[1] for n in range(_STRIPS)}
    strips = [
        Window(top, top + _STRIP[0], left, left + _STRIP[1]).overlap(Window.whole(channels.shape))
        for left in sorted(starts)
    ]
    margin = math.ceil(_MARGIN_METRES / layer.track.azimuth_spacing)

    def contrast(window: Window, block: Block) -> np.ndarray:
        """Of each column: the log of the mean power, less the mean of the log."""
        power = sum(np.abs(current().download(block[n])).astype(float) ** 2 for n in CHANNELS)
        # A lone zero is a dark pixel of quantised data. A run of them is fill.
        filled = ndimage.maximum_filter1d(np.nan_to_num(power), 3, axis=0) == 0
        data = np.isfinite(power) & ~filled
        clear = ndimage.minimum_filter1d(data, 2 * margin + 1, axis=0, mode="constant")
        power = ndimage.convolve1d(np.where(data, power, 0), np.ones(_LOOKS), axis=0)
        clear &= power > 0
        with np.errstate(invalid="ignore", divide="ignore"):
            power = power / (power.sum(axis=0, where=clear) / clear.sum(axis=0))
            return -np.log(power).sum(axis=0, where=clear) / clear.sum(axis=0)

    signs = removal, removal.scaled(-1)
    tried = [through_screen(channels, layer, sign, 0, zero_is_fill=True) for sign in signs]
    right, wrong, untouched = (
        np.hstack(each_block(source, contrast, "check", windows=strips))
        for source in (*tried, channels)
    )
    known = np.isfinite(right + untouched)
    means = (float(each[known].mean()) if known.any() else math.nan for each in (untouched, right))
    return Gains(_deviations(right - wrong), _deviations(right - untouched), *means)


def _deviations(gain: np.ndarray) -> float:
    gain = gain[np.isfinite(gain)]
    if gain.size < _FEWEST_COLUMNS or not gain.std():
        return 0.0
    return float(gain.mean() / gain.std() * math.sqrt(gain.size))
