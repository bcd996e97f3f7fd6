"""From Doppler frequency to squint angle."""

from typing import Any

import numpy as np

from gpupol.errors import InputError

_STEEPEST_DEG = 30.0
"""Stripmap radars squint by a few degrees, so more than this is taken for a wrong unit."""


def squint_sine(
    doppler: np.ndarray | float, speed: float, wavelength: float, steepest: float = _STEEPEST_DEG
) -> Any:
    """The sine of the angle ahead of broadside.

    `doppler` is in Hz and `speed` in m/s, or they are in cycles and metres per line.
    """
    sine = doppler * wavelength / (2 * speed)
    if np.max(np.abs(sine)) >= np.sin(np.deg2rad(steepest)):
        raise InputError(
            f"The scene's Doppler means a squint of over {steepest:g}° from broadside. "
            "Check --doppler-centroid, --line-rate and --azimuth-spacing."
        )
    return sine
