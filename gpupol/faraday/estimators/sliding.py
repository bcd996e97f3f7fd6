"""The estimators in a sliding window over four channels, in one kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.engine import Block, Window
from gpupol.ops import sliding
from gpupol.ops.estimators import NAMES
from gpupol.polarimetry.averaging import Averaging, vector_arguments
from gpupol.scenes.channels import CHANNELS


class SlidingEstimates(NamedTuple):
    found: dict[str, tuple[Array, Array]]
    """Angle and strength by estimator. Bickel-Bates is always there, for the coherence."""
    count: Array
    totals: np.ndarray
    """On the host, summed over the windows: the 17 terms of `Means.total`; the agreement, which is
    the squared coherence times the count, less the 1 that noise gives; and the count again."""


def sliding_estimates(
    window: Window,
    block: Block,
    averaging: Averaging,
    basis: np.ndarray,
    names: Sequence[str],
    centre: float,
) -> SlidingEstimates:
    """For a block of `averaging.source`. The angles lie within 45° of `centre`.

    `basis` takes the channels to calibrated Pauli components.
    """
    backend, reach, names = current(), averaging.reach(window), [*dict.fromkeys([*names, NAMES[0]])]
    planned = sliding.plan(names, averaging.size, window.shape)
    angle, strength = (backend.empty((len(names), *window.shape), np.float32) for _ in range(2))
    count, totals = (
        backend.empty(window.shape, np.int32),
        backend.empty(planned.pop("totals"), float),
    )
    weights = None if np.array_equal(basis, sliding.PAULI) else basis
    backend.launch(
        sliding.SLIDING_ANGLES,
        **vector_arguments([block[name] for name in CHANNELS], weights),
        **planned,
        which=backend.upload(np.array([NAMES.index(name) for name in names], np.int32)),
        angle=angle,
        strength=strength,
        count=count,
        totals=totals,
        first_row=min(reach.top, 0),
        first_col=min(reach.left, 0),
        phase=reach.top % averaging.size.azimuth,
        centre=centre,
    )
    found = {name: (angle[k], strength[k]) for k, name in enumerate(names)}
    summed = backend.download(totals).sum(axis=(0, 1))
    return SlidingEstimates(found, count, np.append(summed, summed[-2]))
