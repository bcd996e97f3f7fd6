"""The Doppler band to focus: as given, as the echoes state it, or as they show it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol import backend
from gpupol.engine import TOTALS, Block, Window, each_block
from gpupol.errors import InputError
from gpupol.focusing.acquisition import Train
from gpupol.focusing.grid import Band
from gpupol.scenes.metadata import Metadata

_USUAL_SHARE = 0.8
"""Of the PRF: the band to focus when none is stated. A judgement, from usual oversampling."""
_LOOKED_AT = (512, 1024)
"""Pulses and samples, in the middle of the echoes, that give the centroid."""
_SIGNIFICANT = 5.0
"""Standard deviations of the correlation that noise alone would show: 1 in 1e11 by chance."""


def doppler_band(
    train: Train, attrs: Mapping[str, Any], centroid: float | None, width: float | None
) -> tuple[Band, list[str]]:
    """The band, and warnings about whatever had to be assumed."""
    rate, warnings = 1 / train.interval, []
    given = {"doppler_centroid": centroid, "azimuth_bandwidth": width}
    radar = Metadata(attrs).overridden(given).radar
    centroid, width = radar.doppler_centroid, radar.azimuth_bandwidth
    if centroid is None:
        centroid, prf = _measured_centroid(train)
        warnings.append(
            f"The echoes state no Doppler centroid. They show {centroid:.1f} Hz plus an unknown "
            f"multiple of the PRF, {prf:.1f} Hz, and that multiple is taken as 0. If the "
            "beam is squinted further, the image is blurred and misplaced: use --doppler-centroid."
        )
    if width is None:
        width = _USUAL_SHARE * rate
        warnings.append(
            f"The echoes state no azimuth bandwidth, so {_USUAL_SHARE:g} of the mean PRF is "
            f"focused, {width:.1f} Hz. Choose another with --azimuth-bandwidth."
        )
    if width > 1.001 * rate:
        warnings.append(
            f"The azimuth bandwidth, {width:.1f} Hz, is more than the mean PRF, {rate:.1f} Hz, "
            "so the image is undersampled and has ghosts. Lower it with --azimuth-bandwidth."
        )
    return Band(centroid, width), warnings


def _measured_centroid(train: Train) -> tuple[float, float]:
    """From the mean phase step between neighbouring pulses; and the PRF of those pulses."""
    middle = Window._make(
        edge
        for length, most in zip(train.channels.shape, _LOOKED_AT, strict=True)
        for edge in (max((length - most) // 2, 0), min((length + most) // 2, length))
    )
    ((step, variance),) = each_block(
        train.channels, _pulse_pairs, "doppler", windows=[middle], on_backend=False
    )
    if not abs(step) > _SIGNIFICANT * np.sqrt(variance):
        raise InputError(
            "The echoes state no Doppler centroid, and their middle is too noisy or empty to show "
            "one. Give it with --doppler-centroid."
        )
    prf = 1 / float(train.local_intervals[middle.top : middle.bottom].mean())
    return float(np.angle(step)) / (2 * np.pi) * prf, prf


def _pulse_pairs(window: Window, block: Block) -> tuple[complex, float]:
    echoes = np.array([backend.current().download(block[n]) for n in block if n != TOTALS], complex)
    echoes[~np.isfinite(echoes)] = 0
    pairs = echoes[:, 1:] * echoes[:, :-1].conj()
    return complex(pairs.sum()), float((np.abs(pairs) ** 2).sum())
