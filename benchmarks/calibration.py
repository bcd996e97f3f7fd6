"""Self-calibration on random radars: the rms errors that it leaves, case by case.

The expected figures come from a separate float64 study of the same method, over 50 radars. Two such
samples differ, so a figure may exceed its own by a quarter, or by 2 dB, beyond its rounding.

The map here is the true angle plus a quadratic through the cells' errors. So the "shape" is only
the smooth error that distortion leaves, and the cross-talk is that under such a map. Where the
angle has a ripple, that is easier than the study's test, and the row does not show that `process`
follows the ripple.
"""

import os
import sys
from pathlib import Path

import numpy as np

from benchmarks.measure import Targets
from tests.builders import san_francisco
from tests.calibration import radars
from tests.calibration.trials import rms, trial

RADARS = 50
SYMMETRY, TRIHEDRAL = {"symmetry": True}, {"trihedral": True}
VARYING = {"angles": 15, "swing": 3}
BOTH = VARYING | SYMMETRY
SLOPES = {**BOTH, "slopes": (3, 10)}

# The degrees of the mean angle less the offset and of the errors' quadratic part; the dB of
# cross-talk; and the dB and degrees of the co-polar imbalance, where it is not held.
CASES = {
    "0°": ({"angles": 0}, 0.20, 0.01, -33, None, None),
    "2°": ({"angles": 2}, 0.19, 0.01, -33, None, None),
    "2°, symmetry": ({"angles": 2, **SYMMETRY}, 0.19, 0.01, -39, None, None),
    "2°, trihedral": ({"angles": 2, **TRIHEDRAL}, 0.01, 0.01, -36, 0.17, 1.4),
    "2°, trihedral, symmetry": ({"angles": 2, **TRIHEDRAL, **SYMMETRY}, 0.01, 0.01, -40, 0.17, 1.4),
    "2° ± 0.3, symmetry": ({"angles": 2, "swing": 0.3, **SYMMETRY}, 0.02, 0.01, -40, 0.4, 2.7),
    "2°, 8°, 15°, symmetry": ({"angles": (2, 8, 15), **SYMMETRY}, 0.0, 0.01, -40, 0.01, 0.1),
    "15°": ({"angles": 15}, 0.03, 0.01, -33, 0.8, 5.7),
    "15° ± 3": (VARYING, 0.01, 0.01, -37, 0.05, 0.4),
    "15° ± 3, symmetry": (BOTH, 0.01, 0.01, -40, 0.05, 0.4),
    "40°": ({"angles": 40}, 0.14, 0.01, -18, 0.4, 2.9),
    "40°, symmetry": ({"angles": 40, **SYMMETRY}, 0.14, 0.01, -40, 0.4, 2.9),
    "40° ± 3": ({"angles": 40, "swing": 3}, 0.01, 0.01, -37, 0.05, 0.3),
    "-25 dB, SNR 10": (BOTH | {"crosstalk_db": -25, "snr_db": 10}, 0.02, 0.01, -35, 0.09, 0.7),
    "-35 dB, SNR 20": (BOTH | {"crosstalk_db": -35, "snr_db": 20}, 0.0, 0.0, -45, 0.03, 0.2),
    "slopes": (SLOPES, 0.01, 0.01, -38, 0.05, 0.4),
    "slopes and town": (SLOPES | {"town": 0.3}, 0.01, 0.01, -37, 0.05, 0.4),
    "drift in range": (BOTH | {"drift": 0.3}, 0.01, 0.13, -40, 0.06, 0.4),
    "1° ripple, given": (BOTH | {"ripple": 1}, 0.07, 0.16, -39, 0.13, 0.8),
}  # fmt: skip


def check(targets: Targets, name: str, options: dict, *expected: float | None) -> None:
    found = rms(RADARS, **options)
    print(
        f"{name}: angle {found['raw_angle']:.2f}° -> {found['angle']:.2f}°, shape "
        f"{found['raw_shape']:.2f}°, and cross-talk {found['raw_crosstalk']:.0f} dB before"
    )
    figures = "angle_less_offset", "shape", "crosstalk", "copolar_db", "copolar_deg"
    roundings = 0.005, 0.005, 0.5, 0.005, 0.05
    for figure, value, rounding in zip(figures, expected, roundings, strict=True):
        if value is not None:
            most = value + 2 if figure == "crosstalk" else 1.25 * (value + rounding)
            targets.at_most(f"  {figure}", found[figure], most)
    targets.at_most("  the angle's error over its stated deviation", found["angle_sigmas"], 1.3)


def no_harm(targets: Targets) -> None:
    for angle in (2, 7, 15, 40, 43, 45):
        found = rms(RADARS // 2, angle, ideal=True)
        for figure, most in ("crosstalk", -60), ("copolar_db", 0.2), ("copolar_deg", 2):
            targets.at_most(f"An ideal radar at {angle}°: {figure}", found[figure], most)


def special_cases(targets: Targets) -> None:
    found = rms(RADARS // 2, 2, **TRIHEDRAL, **SYMMETRY, known=0.05)
    targets.at_most("A known angle removes the offset: degrees", found["angle"], 0.02)
    nisar = {"crosstalk_db": -35, "imbalance": (np.exp(-1j * np.deg2rad(59)), 1)}
    check(targets, "59° on receive, at 10°", {"angles": 10, **nisar}, None, 0.01, -38, None, 5)
    ratio = trial(0, 0, **nisar)[0].results["parts"]["imbalance_ratio_phase"]["value"]
    targets.at_most("59° on receive, at 0°: the ratio's error, degrees", abs(ratio + 59), 1)


def real_ground(targets: Targets) -> None:
    data = Path(os.environ.get("GPUPOL_TEST_DATA", ""))
    if not (data / "sf-airsar").is_dir():
        print("San Francisco: skipped. Set GPUPOL_TEST_DATA to the folder of real products.")
        return
    options = {**VARYING, "cells_of": radars.cells_of_coherency(san_francisco.coherency(data))}
    check(targets, "San Francisco", options, 0.01, 0.01, -36, 0.18, 0.6)


if __name__ == "__main__":
    results = Targets()
    for case, (arguments, *figures) in CASES.items():
        check(results, case, arguments, *figures)
    no_harm(results)
    special_cases(results)
    real_ground(results)
    sys.exit(results.exit_code())
