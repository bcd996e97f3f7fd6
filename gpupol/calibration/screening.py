"""A quick look at whether a scene shows distortion, and how much."""

from typing import NamedTuple

import numpy as np

from gpupol.calibration import model, thresholds
from gpupol.calibration.blocks import Blocks
from gpupol.calibration.report import imbalance_rows
from gpupol.calibration.solver import NUDGE, TRIALS, solve
from gpupol.calibration.unknowns import NEPERS_PER_DB, Unknowns
from gpupol.polarimetry.bases import PAULI
from gpupol.polarimetry.operators import Distortion


class DistortionSeen(NamedTuple):
    """The part of the distortion that breaks reciprocity. The rest may be as large, and unseen."""

    sigmas: float
    """How far it is from none: the root of a chi-squared with five degrees of freedom."""
    misfit: float
    """The reduced chi-squared that it leaves. Well over 1, something else is wrong too."""
    leak_db: float
    """The share of the other Pauli components that it puts into the ground's VH - HV."""
    noise: np.ndarray
    description: str


def distortion_seen(blocks: Blocks, prior: Distortion | None = None) -> DistortionSeen:
    """Beyond `prior`, taking R and T to be constant."""
    unknowns = Unknowns([blocks], prior, thresholds.CROSSTALK_DB, drifts=False)
    solution = solve(unknowns)
    design = unknowns.block_design(0).mean(axis=0)
    given = model.radar_of(unknowns.centre).operator

    # Reciprocity measures one row of the operator, here on the Pauli components less the prior.
    null = (PAULI @ model.to_ground(design @ solution.mode + TRIALS) @ given @ PAULI.T)[:, 3]
    null *= np.exp(-0.5j * np.angle(null[:, :1] ** 2 + null[:, 3:] ** 2))
    null *= np.sign((null @ null[0].conj()).real)[:, None] / np.linalg.norm(null[0])
    odd, even, cross, skew = null.T
    # A pure rotation has no even or cross part, and its odd and skew parts are in phase.
    elliptic = (odd * skew.conj()).imag
    leaks = np.stack([even.real, even.imag, cross.real, cross.imag, elliptic], -1)
    slopes = (leaks[1:] - leaks[0]).T / NUDGE @ design
    spread = slopes @ solution.covariance @ slopes.T
    sigmas = float(np.sqrt(leaks[0] @ np.linalg.solve(spread, leaks[0])))
    leak_db = float(10 * np.log10(np.sum(leaks[0] ** 2) + np.finfo(float).tiny))

    description = (
        f"cross-talk or channel imbalance that leaks {leak_db:.0f} dB between the channels"
    )
    rows = imbalance_rows("imbalance_ratio") @ design
    amplitude, phase = rows @ (solution.mode - unknowns.centre)
    if np.rad2deg(np.sqrt(rows[1] @ solution.covariance @ rows[1])) < thresholds.SURE_DEG:
        description += (
            f" (HV against VH: {amplitude / NEPERS_PER_DB:+.1f} dB and {np.rad2deg(phase):+.0f}°)"
        )
    return DistortionSeen(sigmas, solution.misfit, leak_db, solution.noise, description)
