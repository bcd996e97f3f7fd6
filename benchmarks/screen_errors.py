"""Whether the errors that `scintillation correct` states hold, on a model of its own.

The seeded scenes vary in the screen's strength, stretch and height, and in latitude, texture and
noise. No threshold was tuned on these seeds.

python -m benchmarks.screen_errors [SCENES]
"""

import logging
import sys
import warnings

import numpy as np

import gpupol
from benchmarks.measure import Targets
from tests.reference.layer import Trial, channels

_WORSE = 0.01
"""A fall in coherence that is beyond the scatter of its estimate."""


def outcome(seed: int) -> dict[str, float]:
    trial = Trial.seeded(seed)
    result = gpupol.scintillation_correct(gpupol.scene(**channels(trial.seen), **trial.attrs))
    attrs, (before, after, was, now) = result.attrs, trial.judge(result)
    found = {"corrected": attrs["corrected"], "was": was, "now": now}
    found["silent_harm"] = (after > before or now < was - _WORSE) and not attrs["warnings"]
    if attrs["corrected"]:
        found["residual"] = after / attrs["residual_phase_std"]
        found["height"] = (
            abs(attrs["screen_height_m"] - trial.height) / attrs["screen_height_std_m"]
        )
    return found


def main() -> int:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", gpupol.GpupolWarning)
    found = [outcome(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)]
    names = ("was", "now", "residual", "height")
    done = {name: np.array([f[name] for f in found if f["corrected"]]) for name in names}
    print(
        f"  {done['was'].size} of {len(found)} corrected, and the rest declined. Mean coherence "
        f"{done['was'].mean():.2f} before and {done['now'].mean():.2f} after; it fell in "
        f"{np.sum(done['now'] < done['was'] - _WORSE)}. The true residual over the stated one has "
        f"the median {np.median(done['residual']):.2f}."
    )
    targets = Targets()
    targets.at_least("share within twice the stated residual", np.mean(done["residual"] <= 2), 0.9)
    targets.at_least("share of heights within two deviations", np.mean(done["height"] <= 2), 0.9)
    targets.at_most("scenes made worse with no warning", sum(f["silent_harm"] for f in found), 0)
    return targets.exit_code()


if __name__ == "__main__":
    raise SystemExit(main())
