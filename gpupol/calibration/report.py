"""What a self-calibration found and left undetermined, and the reasons to doubt it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpupol.calibration import model, thresholds
from gpupol.calibration.blocks import Blocks
from gpupol.calibration.solver import NUDGE, TRIALS, Solution
from gpupol.calibration.unknowns import IMBALANCES, NEPERS_PER_DB, Unknowns
from gpupol.polarimetry.distortion_file import DistortionTable
from gpupol.polarimetry.operators import transformed
from gpupol.scenes.attributes import plain
from gpupol.scenes.channels import CHANNELS

_PER_UNIT = {"dB": 1 / NEPERS_PER_DB, "degrees": np.rad2deg(1), "amplitude": 1.0}
_HELD = {
    "imbalance_ratio": "The ratio of the receive to the transmit imbalance (HV against VH)",
    "copolar_imbalance": "The co-polar imbalance (VV against HH)",
}


def _row(where: slice, weights: Sequence[float]) -> np.ndarray:
    row = np.zeros(model.COUNT)
    row[where] = weights
    return row


def imbalance_rows(name: str) -> np.ndarray:
    """Its amplitude and its phase, as weights on the model's unknowns."""
    return np.array([_row(part, IMBALANCES[name]) for part in (model.AMPLITUDES, model.PHASES)])


def _parts() -> dict[str, tuple[np.ndarray, str]]:
    """The twelve unknowns of R and T, combined so that each has one effect."""
    parts: dict[str, tuple[np.ndarray, str]] = {}
    for name in IMBALANCES:
        amplitude, phase = imbalance_rows(name)
        parts |= {f"{name}_amplitude": (amplitude, "dB"), f"{name}_phase": (phase, "degrees")}
    real, imag = model.CROSSTALK_REAL, model.CROSSTALK_IMAG
    for name, where, signs, unit in (
        ("nonreciprocal_crosstalk_real", real, (1, 1, -1, -1), "amplitude"),
        ("nonreciprocal_crosstalk_imag", imag, (1, 1, -1, -1), "amplitude"),
        ("nonreciprocal_crosstalk_circular", imag, (1, -1, 1, -1), "amplitude"),
        ("symmetric_crosstalk_real", real, (1, 1, 1, 1), "amplitude"),
        ("symmetric_crosstalk_imag", imag, (1, 1, 1, 1), "amplitude"),
        ("helicity", imag, (1, -1, -1, 1), "degrees"),
        ("orientation", real, (1, -1, -1, 1), "degrees"),
        ("angle_offset", real, (1, -1, 1, -1), "degrees"),
    ):
        parts[name] = _row(where, signs) / 4, unit
    return parts


def results(unknowns: Unknowns, solution: Solution, held: Collection[str]) -> dict[str, Any]:
    means = [unknowns.block_design(n).mean(axis=0) for n in range(len(unknowns.scenes))]
    local, spread = means[0] @ solution.mode, transformed(means[0], solution.covariance)
    before = transformed(means[0], np.linalg.inv(unknowns.precision()))
    floors = {"dB": thresholds.COPOLAR_FLOOR_DB, "degrees": thresholds.COPOLAR_FLOOR_DEG}

    parts, undetermined = {}, []
    for name, (row, unit) in _parts().items():
        deviation, imbalance = np.sqrt(row @ spread @ row), name.rpartition("_")[0]
        if imbalance in IMBALANCES:
            measured = imbalance not in held
        else:
            measured = deviation < thresholds.SET_BY_DATA * np.sqrt(row @ before @ row)
        floor = floors[unit] if imbalance == "copolar_imbalance" else 0
        parts[name] = {
            "value": row @ local * _PER_UNIT[unit],
            "std": np.hypot(deviation * _PER_UNIT[unit], floor),
            "unit": unit,
            "set_by": "data" if measured else "prior",
        }
        undetermined += [] if measured else ["_".join(name.split("_")[:2])]
    undetermined = list(dict.fromkeys(undetermined))

    errors = model.image_error(local + TRIALS[1:], local).T / NUDGE
    crosstalk_db = 10 * np.log10(np.trace(transformed(errors[:4], spread)).real / 4)
    copolar = {
        unit: np.hypot(np.sqrt(row @ spread @ row) * _PER_UNIT[unit], floors[unit])
        for unit, row in (("dB", errors[4].real), ("degrees", errors[4].imag))
    }
    angles = np.rad2deg([mean[model.ANGLE] for mean in means])
    systematic = np.sqrt(np.diag(transformed(angles, solution.covariance)).max())
    middle = model.radar_of(unknowns.radar_design(0.0)[0] @ solution.mode)
    # Reciprocity sees the noise in two channels or in four, depending on the angle.
    about_mean = (np.eye(4) - 1 / 4)[:, 1:] / (2 * NEPERS_PER_DB)
    noise_std = np.sqrt(np.diag(transformed(about_mean, spread[model.NOISE, model.NOISE])))
    left = ", ".join(undetermined).replace("_", " ") or "nothing"
    return plain(
        {
            **DistortionTable(middle, noise=solution.noise).as_mapping(),
            "noise_std_db": dict(zip(CHANNELS, noise_std, strict=True)),
            "parts": parts,
            "undetermined": undetermined,
            "image_crosstalk_db": crosstalk_db,
            "image_copolar_std_db": copolar["dB"],
            "image_copolar_std_deg": copolar["degrees"],
            "angles_deg": angles @ solution.mode,
            "angle_systematic_deg": systematic,
            "misfit": solution.misfit,
            "trihedrals": len(solution.trihedral_chi_squared),
            "converged": solution.converged,
            "summary": (
                f"The corrected image should keep {crosstalk_db:.0f} dB of cross-talk, and a "
                f"co-polar error of {copolar['dB']:.1f} dB and {copolar['degrees']:.1f}°. The "
                f"Faraday angle has an undetermined constant of {systematic:.2f}° rms. Left "
                f"undetermined: {left}."
            ),
        }
    )


def rejected_trihedral(unknowns: Unknowns, solution: Solution) -> tuple[list[Blocks], str] | None:
    """If the worst-fitting reflector is no trihedral: the scenes without it, and a warning."""
    misfits = solution.trihedral_chi_squared
    if max(misfits, default=0) <= thresholds.TRIHEDRAL_CHI_SQUARED:
        return None
    worst = [one for scene in unknowns.scenes for one in scene.trihedrals][np.argmax(misfits)]
    others = [
        replace(scene, trihedrals=tuple(one for one in scene.trihedrals if one is not worst))
        for scene in unknowns.scenes
    ]
    return others, (
        f"The reflector {worst.name} was left out, because it does not scatter as a trihedral "
        f"does (chi-squared {max(misfits):.0f}, for 5 expected). Check its position and its state."
    )


def excess_crosstalk(unknowns: Unknowns, solution: Solution) -> tuple[float, str] | None:
    """If the cross-talk contradicts its prior: the rms in dB that the data show, and a warning.

    The parts that cannot be measured are then taken to be as large as those that can.
    """
    part, precision = model.CROSSTALK, unknowns.precision()[0, 0]
    chi_squared = precision * np.sum((solution.mode - unknowns.centre)[part] ** 2)
    freedom = np.sum(1 - precision * np.diag(solution.covariance)[part])
    # With under one part measured, the level cannot be told.
    if freedom < 1 or chi_squared < freedom + thresholds.CROSSTALK_DEVIATIONS * np.sqrt(
        2 * freedom
    ):
        return None
    level = unknowns.crosstalk_db + 10 * np.log10(chi_squared / freedom)
    known = any(scene.known_angle for scene in unknowns.scenes)
    return level, (
        f"The data show about {level:.0f} dB of cross-talk, where {unknowns.crosstalk_db:.0f} dB "
        "was expected, so the stated errors are those of --crosstalk "
        f"{level:.0f}.{' A wrong --known-angle also passes for cross-talk. Check it.' * known}"
    )


def warnings(unknowns: Unknowns, solution: Solution, held: Collection[str]) -> list[str]:
    found = [
        f"{_HELD[name]} could not be measured, and was left as it was. `gpupol calibrate` can "
        "find it from a trihedral, or from scenes with different Faraday angles."
        for name in held
    ]
    if solution.misfit > thresholds.POOR_FIT or not solution.converged:
        settled = "" if solution.converged else ", and the fit did not settle"
        found.append(
            f"One distortion and a rotation do not fully explain the data (misfit "
            f"{solution.misfit:.0f}, for 1 expected{settled}), so the calibration may be worse "
            "than stated. Likely causes are distortion that changes along the track or steps in "
            "range, interference and range ambiguities. Calibrate on another scene, or on a part."
        )
    design = np.concatenate([unknowns.block_design(n) for n in range(len(unknowns.scenes))])
    moved = (design @ (solution.mode - unknowns.centre)).mean(axis=0)
    decibels, phases = moved[model.AMPLITUDES] / NEPERS_PER_DB, moved[model.PHASES]
    if np.sum((decibels / thresholds.IMBALANCE_DB) ** 2) > thresholds.AMPLITUDE_CHI_SQUARED:
        found.append(
            f"The imbalances found are {decibels[0]:+.1f} dB on receive and {decibels[1]:+.1f} dB "
            "on transmit from those expected, which is more than a radar usually has. A long "
            "channel delay, or distortion that changes along the track, can pass for that. Confirm "
            "them on another scene, or give the approximate values with --distortion."
        )
    # Negating both imbalances and the angle fits equally well. Only the prior tells them apart.
    other = np.sum((np.pi - abs(phases)) ** 2) - np.sum(phases**2)
    if other < (thresholds.SIGNIFICANT * np.deg2rad(thresholds.IMBALANCE_DEG)) ** 2:
        found.append(
            "The channels' phases are so far out that the sign of the Faraday angle is in doubt: "
            "180° more on both receive and transmit fits as well, with the opposite angle. Give "
            "the approximate phases with --distortion."
        )
    ground = transformed(
        model.to_ground(design @ solution.mode),
        np.concatenate([scene.covariance for scene in unknowns.scenes]) - np.diag(solution.noise),
    )
    hh, hv, vh, vv = np.diagonal(ground, axis1=1, axis2=2).real.T
    if np.mean(hv + vh > 10 ** (thresholds.CROSS_POLAR_DB / 10) * (hh + vv)) > 0.5:
        found.append(
            "HV and VH are about as strong as HH and VV over most of the scene, which natural "
            "ground is not. They may have a gain of their own, which R and T cannot express and "
            "which scales the Faraday angle. Check the product's radiometric calibration."
        )
    return found
