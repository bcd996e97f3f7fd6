"""The model check as a whole: its findings, the error budget, and the warnings."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpupol.calibration import Blocks, SelfCalibration, distortion_seen
from gpupol.errors import InputError
from gpupol.faraday.estimators.bickel_bates import Sums
from gpupol.faraday.model_check import noise, thresholds
from gpupol.faraday.model_check.leakage import Leakage, measure_leakage
from gpupol.faraday.model_check.range_band import RangeBand
from gpupol.faraday.model_check.reciprocity import check_reciprocity
from gpupol.polarimetry.bases import CROSS, PAULI, SKEW, fold
from gpupol.polarimetry.distortion import Calibration
from gpupol.polarimetry.operators import transformed
from gpupol.polarimetry.survey import Survey
from gpupol.scenes.metadata import Metadata


@dataclass(frozen=True)
class ModelCheck:
    band: RangeBand
    leakage: Leakage
    sums: Sums
    """The cells with their noise made equal. Those that fail reciprocity have no looks."""
    failing: np.ndarray
    inequality_db: float
    """Of the noise in VH - HV over that in HH + VV, beyond what the distortion explains."""
    errors: dict[str, float]
    """Degrees rms, by cause, that no averaging reduces."""
    warnings: list[str]

    @property
    def passed(self) -> bool:
        return not self.warnings

    def budget(self, angle: float) -> dict[str, float]:
        return {**self.errors, "interference": self.band.bias(angle)}

    def systematic(self, angle: float) -> float:
        return math.hypot(*self.budget(angle).values())

    def results(self, angle: float) -> dict[str, Any]:
        """For a scene whose whole rotation is `angle`."""
        size = self.leakage.size
        findings = {
            "passed": self.passed,
            "distortion_db": 20 * math.log10(size) if size else None,
            **self.band.delays(),
            "noise_inequality_db": self.inequality_db,
            "failing_share": float(self.failing.mean()),
        }
        return {
            "angle_systematic_deg": self.systematic(angle),
            "error_budget": self.budget(angle),
            "model_check": findings,
            **self.band.results(),
        }


def check_model(
    survey: Survey,
    system: Calibration,
    crosstalk_db: float,
    metadata: Metadata,
    sums: Sums | None = None,
    solved: SelfCalibration | None = None,
) -> ModelCheck:
    """`sums` are the scene's cells, for a caller that will use them as the check corrects them.

    Without them the sample's cells are checked, and their bias is stated instead of removed.
    """
    shape, crosstalk = noise.known_noise(system), 10 ** (crosstalk_db / 20)
    cells, count = _calibrated(survey, system, solved), survey.sample.pixels
    equal_cells = noise.equalised_cells(cells, shape)
    columns = np.broadcast_to(survey.sample.columns, count.shape)
    leakage = measure_leakage(equal_cells.reshape(-1, 4, 4), columns.ravel())

    raw = Sums.of_pauli(*_side_by_side(transformed(PAULI, cells), count)) if sums is None else sums
    equal = noise.equalised(raw, shape)
    reciprocity = check_reciprocity(equal, math.hypot(leakage.size, survey.delay_left / 2))
    with_failing, equal = equal, Sums(*(term * ~reciprocity.failing for term in equal))
    pull = (
        0.0 if sums is not None else float(fold(with_failing.total().angle - equal.total().angle))
    )
    inequality = noise.measure_inequality(equal, reciprocity.noise, leakage.bias)
    equal = noise.without_difference(equal, inequality.difference)
    left_in = 0.0 if sums is not None else _rms_turn(raw, equal)

    failing = int(reciprocity.failing.sum()) / max(int(np.count_nonzero(raw.unequal)), 1)
    ghosts = failing > thresholds.FAILING_WORTH_A_WARNING
    # A quarter of the sum of four cross-talks is exactly a rotation.
    constant = math.degrees(math.hypot(crosstalk, leakage.crosstalk) / math.sqrt(8))
    errors = {
        "crosstalk": max(constant if solved is None else solved.angle_std, system.angle_std),
        # The delay's phase averages out over the band, but its square does not.
        "distortion": math.hypot(leakage.bias, math.degrees(survey.delay_left**2 / 24)),
        "unequal_noise": math.hypot(inequality.error, left_in),
        "reciprocity": math.hypot(reciprocity.bias, pull) if ghosts else 0.0,
    }
    half = inequality.difference / 2 / (reciprocity.noise or 1)
    inequality_db = 10 * math.log10((1 - half) / (1 + half))

    band = RangeBand.of(survey, metadata)
    warnings = band.interference_warnings() + (band.delay_warnings() if solved is None else [])
    if leakage.exceeds(crosstalk):
        error = math.hypot(errors["crosstalk"], errors["distortion"])
        warnings.append(_distortion_warning(leakage, equal_cells, count, error, solved is not None))
    if _is_negated_copy(survey.sample.cells):
        warnings.append(
            "VH is exactly -HV, and no rotation explains it. The data were probably symmetrised, "
            "which erases the Faraday angle. Use the product as it was before symmetrisation."
        )
    if ghosts:
        warnings.append(_reciprocity_warning(failing, sums is not None))
    if inequality.difference or left_in > thresholds.BIAS_WORTH_A_WARNING_DEG:
        warnings.append(_noise_warning(inequality_db, left_in, sums is not None))
    return ModelCheck(band, leakage, equal, reciprocity.failing, inequality_db, errors, warnings)


def _calibrated(survey: Survey, system: Calibration, solved: SelfCalibration | None) -> np.ndarray:
    sample = survey.sample
    if solved is not None:
        undo = np.linalg.inv(solved.at(2 * sample.columns.ravel() - 1).operator)
        return transformed(undo.reshape(*sample.columns.shape, 4, 4), sample.cells)
    if system.matrices is None:
        return sample.cells
    return transformed(np.linalg.inv(system.matrices.operator), sample.cells)


def _is_negated_copy(cells: np.ndarray) -> bool:
    """A bare surface with no noise has VH = -HV too, but there HH and VV predict it in a cell."""
    total = transformed(PAULI, cells.sum(axis=(0, 1, 2))).real
    if not total[CROSS, CROSS] < thresholds.COPIED * total[SKEW, SKEW]:
        return False
    values = np.linalg.eigvalsh(cells[np.einsum("...ii", cells).real > 0])
    return bool(np.quantile(values[:, 1] / values.sum(axis=1), 0.25) > thresholds.UNPREDICTED)


def _side_by_side(*by_site: np.ndarray) -> list[np.ndarray]:
    """One grid of all the sites' cells, with gaps, since they are not neighbours on the ground."""
    return [
        np.concatenate([part for site in sites for part in (site, 0 * site[:, :3])], axis=1)
        for sites in by_site
    ]


def _rms_turn(raw: Sums, equal: Sums) -> float:
    turn, weight = np.nan_to_num(fold(raw.angle - equal.angle)), np.nan_to_num(equal.coherence) ** 2
    return math.sqrt(np.sum(weight * turn**2) / (weight.sum() or 1))


def _distortion_warning(
    leakage: Leakage, cells: np.ndarray, count: np.ndarray, error: float, calibrated: bool
) -> str:
    if leakage.gross:
        return (
            "The data show gross distortion: the combination of channels that holds only noise is "
            f"not one that a rotation gives. The angle may be out by {error:.0f}° rms, which the "
            "stated error includes. Check that no channel is negated or mislabelled. Otherwise "
            "give the radar's matrices with --distortion, or try `gpupol process --calibrate`."
        )
    size = f"{20 * math.log10(leakage.size):.0f} dB leaks between the channels"
    if leakage.varies:
        size += " at one end of the swath"
    else:
        with suppress(InputError):  # too few looks for the full model
            size = distortion_seen(Blocks.of(*_side_by_side(cells, count))).description
    advice = (
        "Self-calibration did not remove it, so it may vary along the track or across the band."
        if calibrated
        else "Use `gpupol process --calibrate`, or give the radar's matrices with --distortion."
    )
    return (
        f"The data show distortion beyond what --crosstalk allows: {size}. The angle may be out by "
        f"{error:.1f}° rms, which the stated error includes. {advice}"
    )


def _reciprocity_warning(share: float, left_out: bool) -> str:
    effect = "They were left out." if left_out else "Their angles are not to be trusted."
    return (
        f"A range ambiguity is the likely reason why {share:.0%} of the cells checked fail "
        "reciprocity: no rotation explains how HV differs from VH. Local interference, or channels "
        f"that are misregistered in azimuth, would do the same. {effect}"
    )


def _noise_warning(decibels: float, left_in: float, removed: bool) -> str:
    size = f"about {decibels:+.1f} dB in HV and VH against HH and VV"
    effect = f"It turns the cells by {left_in:.1f}° rms. The map of `gpupol process` allows for it."
    return (
        f"The channels have unequal noise, {size if decibels else 'once calibrated'}, which biases "
        f"the angle on dark ground. {'That was allowed for.' if removed else effect}"
    )
