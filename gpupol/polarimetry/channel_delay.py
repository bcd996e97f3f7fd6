"""Removal of the delay between a radar's V and H paths, by interpolation in range."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from gpupol.engine import Block, Derived, Source, Window
from gpupol.errors import InputError
from gpupol.geometry.spectrum import range_band
from gpupol.ops.distortion import filter_range
from gpupol.polarimetry.matrices import matrix_kind
from gpupol.scenes.channels import pixel_sampling
from gpupol.scenes.metadata import Metadata

_KAISER_BETA = 5.0
"""By Kaiser's formula this gives 54 dB, if the taps reach 1.6 over the gap beside the band."""
_REACH_BY_GAP, _LONGEST_REACH = 1.8, 32


def without_delay(
    channels: Source, delays: tuple[float, float], scene: xr.Dataset, metadata: Metadata
) -> Source:
    """`delays` are the seconds by which V is late, on receive and on transmit.

    The phase at the middle of the band is left alone: it belongs to the channel imbalance.
    """
    if not any(delays):
        return channels
    lead = "The delay between V and H cannot be removed"
    if kind := matrix_kind(scene):
        raise InputError(
            f"{lead} from a {kind} matrix. Give the distortion when the matrix is made, to "
            "`gpupol covariance`."
        )
    if pixel_sampling(scene, "range")[1] != 1 or metadata.geometry.map_grid is not None:
        raise InputError(f"{lead} from a thinned or geocoded scene. Use every range sample.")
    try:
        band = range_band(scene, metadata).range
    except InputError as lack:
        raise InputError(f"{lead}. {lack.message}") from lack

    receive, transmit = (seconds * band.scale for seconds in delays)
    shifts = {"HV": receive, "VH": transmit, "VV": receive + transmit}
    reach = _REACH_BY_GAP / max(1 - band.width, _REACH_BY_GAP / _LONGEST_REACH)
    halo = math.ceil(reach + max(map(abs, shifts.values())))
    offsets = np.arange(-halo, halo + 1)
    carrier = np.exp(2j * np.pi * band.centre * offsets)
    taps = {
        name: carrier * np.sinc(offsets + by) * kaiser(offsets + by, reach, _KAISER_BETA)
        for name, by in shifts.items()
        if by
    }
    return range_filtered(channels, taps)


def range_filtered(channels: Source, taps: Mapping[str, np.ndarray]) -> Source:
    """The named channels, convolved in range with centred taps. No-data counts as zero."""
    halo = max(map(len, taps.values())) // 2

    def needs(window: Window) -> Window:
        return window.grown(0, halo).overlap(Window.whole(channels.shape))

    def compute(window: Window, block: Block) -> Block:
        kept = window.within(needs(window))[1]
        return {
            name: filter_range(values, taps.get(name, np.ones(1))[::-1], kept)
            for name, values in block.items()
        }

    return Derived([channels], compute, channels.dtypes, needs=needs)


def kaiser(offsets: np.ndarray, reach: float, beta: float) -> np.ndarray:
    """Kaiser's window, at offsets that need not be whole."""
    inside = np.maximum(1 - (offsets / reach) ** 2, 0)
    return np.i0(beta * np.sqrt(inside)) / np.i0(beta) * (inside > 0)
