"""A quick look at whether a scene shows distortion, and how much."""

from typing import NamedTuple

import numpy as np

from gpupol.calibration import model, thresholds
from gpupol.calibration.blocks import Blocks
from gpupol.calibration.report import imbalance_rows
from gpupol.calibration.solver import solve
from gpupol.calibration.unknowns import NEPERS_PER_DB, Unknowns
from gpupol.polarimetry.bases import PAULI, SKEW


class DistortionSeen(NamedTuple):
    """The part of the distortion that breaks reciprocity. The rest may be as large, and unseen."""

    leak_db: float
    """The share of the other Pauli components that it puts into the ground's VH - HV."""
    description: str


def distortion_seen(blocks: Blocks) -> DistortionSeen:
    """Taking R and T to be constant."""
    unknowns = Unknowns([blocks], None, thresholds.CROSSTALK_DB, drifts=False)
    solution = solve(unknowns)
    design = unknowns.block_design(0).mean(axis=0)

    # Reciprocity measures one row of the operator, here on the Pauli components.
    null = (PAULI @ model.to_ground(design @ solution.mode) @ PAULI.T)[SKEW]
    odd, even, cross, skew = null / np.linalg.norm(null)
    # A pure rotation has no even or cross part, and its odd and skew parts are in phase.
    leak = abs(even) ** 2 + abs(cross) ** 2 + (odd * skew.conj()).imag ** 2
    leak_db = float(10 * np.log10(leak + np.finfo(float).tiny))

    description = (
        f"cross-talk or channel imbalance that leaks {leak_db:.0f} dB between the channels"
    )
    rows = imbalance_rows("imbalance_ratio") @ design
    amplitude, phase = rows @ solution.mode
    if np.rad2deg(np.sqrt(rows[1] @ solution.covariance @ rows[1])) < thresholds.SURE_DEG:
        description += (
            f" (HV against VH: {amplitude / NEPERS_PER_DB:+.1f} dB and {np.rad2deg(phase):+.0f}°)"
        )
    return DistortionSeen(leak_db, description)
