"""Which cells hold a Faraday signal, and which only noise that looks like one."""

import math

import numpy as np

from gpupol.errors import InputError
from gpupol.faraday.fitting.neighbours import window_sums

_SIGNIFICANT = 3.0
"""Derived: noise alone passes this in one cell of twenty, and more often if it is oversampled."""
_REACH = 3
"""Cells to each side that count as neighbours. A judgement."""
_AGREEMENT = 10.0
"""The power of their summed phasors, over their number. Derived: noise passes once in 20,000."""
_SHARE_OF_FEW = 0.6
"""Of the most that is possible, where the neighbours are too few to reach that. A judgement."""


def cells_with_signal(angle: np.ndarray, evidence: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """For noise, `evidence` has the unit exponential distribution. A scene of noise is refused.

    Over open water the cells that pass by chance would be all that the map has to follow. So a
    weak cell counts only where those around it agree with it and each other, which oversampling
    cannot bring about.
    """
    phasors = np.where(measured, np.exp(4j * np.deg2rad(np.nan_to_num(angle))), 0)
    significant = evidence > _SIGNIFICANT
    # Well clear of what noise reaches in any of the cells, even if oversampled twice over.
    strong = evidence > 3 * (math.log(measured.size) + _SIGNIFICANT)
    if not (strong.any() or (significant.any() and _neighbours_agree(phasors))):
        raise InputError(
            "The scene has no Faraday signal that can be told from noise: HH + VV is too weak, "
            "or the channels are not coherent with each other. Try larger --looks, and check "
            "that the four channels come from one acquisition."
        )
    around, count = (window_sums(values, _REACH) - values for values in (phasors, 1 * measured))
    agreed = np.abs(around) ** 2 > count * np.minimum(_AGREEMENT, _SHARE_OF_FEW * count)
    usable = strong | (significant & agreed & ((phasors * around.conj()).real > 0))
    # Ground that is faint all over passes only in patches, which are too few to unwrap.
    faint = not strong.any() and _neighbours_agree(np.where(agreed, 0, phasors))
    return significant if faint or not usable.any() else usable


def _neighbours_agree(phasors: np.ndarray) -> bool:
    pairs = phasors[1:] * phasors[:-1].conj(), phasors[:, 1:] * phasors[:, :-1].conj()
    return any(abs(pair.sum()) > 4 * math.sqrt(np.count_nonzero(pair)) for pair in pairs)
