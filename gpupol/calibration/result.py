"""Self-calibration with its gates: only what the data determine is applied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpupol.calibration import model, report, thresholds
from gpupol.calibration.blocks import Blocks, centres
from gpupol.calibration.solver import Solution, solve
from gpupol.calibration.unknowns import IMBALANCES, Unknowns
from gpupol.engine import Source
from gpupol.polarimetry.distortion import Calibration, levelled
from gpupol.polarimetry.operators import Distortion, transformed


@dataclass(frozen=True)
class SelfCalibration:
    unknowns: Unknowns
    solution: Solution
    results: dict[str, Any]
    warnings: list[str]

    @property
    def noise(self) -> np.ndarray:
        """An upper bound on the power in each measured channel."""
        return self.solution.noise

    @property
    def noise_holds(self) -> bool:
        """For these scenes. What the fit cannot explain ends up in its noise, and unequally."""
        return self.solution.misfit < thresholds.NOISE_HOLDS_BELOW

    @property
    def noise_differs(self) -> bool:
        """Between the channels, surely enough to apply that to other scenes."""
        decibels, std = 10 * np.log10(self.noise), list(self.results["noise_std_db"].values())
        deviations = np.max(abs(decibels - decibels.mean()) / std)
        return self.noise_holds and bool(deviations > thresholds.NOISE_DEVIATIONS)

    @property
    def angle_std(self) -> float:
        """Degrees by which the mean angle may be out. Most of it no scene can reveal."""
        return float(self.results["angle_systematic_deg"])

    def at(self, x: ArrayLike) -> Distortion:
        """R and T on (place, 2, 2), where `x` runs from -1 to 1 across the swath."""
        design = self.unknowns.radar_design(x)[:, model.RADAR]
        return model.radar_of(design @ self.solution.mode)

    def calibrated(self, cells: np.ndarray) -> np.ndarray:
        """Covariances on (azimuth, range, 4, 4), with the distortion removed."""
        return transformed(np.linalg.inv(self.at(centres(cells.shape[1])).operator), cells)

    def applied(
        self, source: Source, system: Calibration, scene: xr.Dataset
    ) -> tuple[Source, Calibration]:
        """What `calibrated` gave for the prior, with this estimate in the prior's place."""
        middle = Distortion(*(matrix[0] for matrix in self.at(0.0)))
        if self.results["varies_in_range"]:
            source = levelled(source, self.at(centres(source.shape.range)), middle, scene)
        noise = self.noise if self.noise_holds else system.noise
        return source, system._replace(matrices=middle, inverses=middle.inverses, noise=noise)


def self_calibrate(
    scenes: Sequence[Blocks],
    *,
    prior: Distortion | None = None,
    crosstalk_db: float = thresholds.CROSSTALK_DB,
    symmetry: bool = False,
) -> SelfCalibration:
    """Estimate one radar from these scenes.

    `crosstalk_db` is the rms by which each cross-talk may differ from that of `prior`. Reciprocity
    is always assumed, and reflection symmetry if `symmetry` is on and the scenes bear it out.
    """
    unknowns = Unknowns(scenes, prior, crosstalk_db)
    solution = solve(unknowns, symmetry)
    warnings, scatter = [], solution.scatter if symmetry else None
    if solution.scatter > thresholds.MOST_SCATTER:
        warnings.append(
            "Reflection symmetry was not used, because the ground does not have it: the co- and "
            f"cross-polar channels correlate by {scatter:.2f}, as in towns or steep terrain. "
            "For --symmetry, use a scene of flat, natural ground."
        )
        symmetry, solution = False, solve(unknowns)
    if rejected := report.rejected_trihedral(unknowns, solution):
        others, warning = rejected
        found = self_calibrate(others, prior=prior, crosstalk_db=crosstalk_db, symmetry=symmetry)
        return replace(found, warnings=[*warnings, warning, *found.warnings])

    if excess := report.excess_crosstalk(unknowns, solution):
        unknowns.crosstalk_db, warning = excess
        warnings.append(warning)
        solution = solve(unknowns, symmetry)

    held = [name for name in IMBALANCES if not _is_known(name, unknowns, solution, symmetry)]
    if held:
        # Holding a part does not make it known, so the first covariance stands.
        solution = replace(solve(unknowns, symmetry, held), covariance=solution.covariance)
    warnings += report.warnings(unknowns, solution, held)
    drift = unknowns.range_terms
    terms, spread = solution.mode[drift], solution.covariance[drift, drift]
    varies = bool(terms @ np.linalg.solve(spread, terms) > thresholds.DRIFT_CHI_SQUARED)
    # One R and T are quicker to remove, and serve for any part of the swath.
    solution.mode[drift] *= varies
    results = report.results(unknowns, solution, held)
    results |= {"varies_in_range": varies, "symmetry_used": symmetry, "symmetry_scatter": scatter}
    return SelfCalibration(unknowns, solution, results, warnings)


def _is_known(imbalance: str, unknowns: Unknowns, solution: Solution, symmetry: bool) -> bool:
    phase = report.imbalance_rows(imbalance)[1] @ unknowns.block_design(0).mean(axis=0)
    deviation = np.rad2deg(np.sqrt(phase @ solution.covariance @ phase))
    if not thresholds.SURE_DEG <= deviation < thresholds.USABLE_DEG:
        return bool(deviation < thresholds.SURE_DEG)
    # So loose a fit is not linear, and its distance in deviations overstates the evidence.
    held = solve(unknowns, symmetry, [imbalance])
    return solution.gain_over(held) > thresholds.SIGNIFICANT**2
