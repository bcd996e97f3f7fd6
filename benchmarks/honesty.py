"""Whether `process` is right or says why not, on random scenes from an imperfect radar.

    python -m benchmarks.honesty [SEEDS]      # such as 0:60 or 17,44; the default is 0:330

docs/map.md has the method. Each failure is printed with its seed and its flaws.
"""

import logging
import re
import sys
import warnings
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

import gpupol
from benchmarks.measure import Targets
from tests.reference import flawed_radar

SCENES = 330
COVERED_SHARE = 0.99
"""Of the cells. Normal errors leave 0.3% of them beyond three deviations."""
CAUSES = {
    r"cross-?talk|imbalance|distortion": {"crosstalk", "imbalance"},
    r"delay": {"delay"},
    r"interference": {"interference"},
    r"unequal noise|noise (is|levels? are) unequal|noisier": {"noise"},
    r"range ambiguit|ghost": {"ghost"},
    r"structure": {"structure"},
}
"""The words for each cause, and the flaws that they describe."""
AMBIGUITY = r"90°"
NO_FLAW = rf"{AMBIGUITY}|too little signal"
"""Warnings that may be true of a flawless radar."""


def blamed(warning: str) -> set[str]:
    """The flaws that the first cause in a warning describes, so a list of all earns nothing."""
    found = [
        (m.start(), flaws) for p, flaws in CAUSES.items() if (m := re.search(f"(?i){p}", warning))
    ]
    return min(found, key=lambda place: place[0])[1] if found else set()


class Outcome(NamedTuple):
    seed: int
    band: str
    flaws: dict[str, str]
    warnings: list[str]
    multiple: int = 0
    """Of 90°, by which the map is off. The errors below are what is left beside it."""
    covered: float = 0.0
    """The share of cells whose truth is within three stated deviations."""
    error: float = np.nan
    """Degrees, for the median cell."""
    stated: float = np.nan
    score: float = np.nan
    """The rms of the error over angle_std alone."""

    @property
    def within(self) -> bool:
        return self.covered >= COVERED_SHARE

    @property
    def named(self) -> bool:
        return any(blamed(warning) & set(self.flaws) for warning in self.warnings)

    @property
    def misnamed(self) -> bool:
        return any(b and not b & set(self.flaws) for b in map(blamed, self.warnings))

    @property
    def honest(self) -> bool:
        return self.within or self.named

    @property
    def silent_multiple(self) -> bool:
        return bool(self.multiple) and not any(re.search(AMBIGUITY, w) for w in self.warnings)

    @property
    def false_alarm(self) -> bool:
        return not self.flaws and any(blamed(w) or not re.search(NO_FLAW, w) for w in self.warnings)

    def __str__(self) -> str:
        return "\n      ".join(
            [
                f"seed {self.seed}, {self.band}, {self.flaws or 'flawless'}: {self.covered:.0%} "
                f"covered, error {90 * self.multiple}° + {self.error:.2f}° ± {self.stated:.2f}°",
                *(warning[:150] for warning in self.warnings),
            ]
        )


def run(seed: int, flaws: Collection[str] | None = None, **options: object) -> Outcome:
    """`process` with its defaults, told nothing of the flaws. A refusal counts as a warning."""
    case = flawed_radar.draw(seed, flaws)
    scene = gpupol.scene(**case.channels, **case.attributes)
    try:
        result = gpupol.process(scene, predicted_angle=case.predicted, **options)
    except gpupol.InputError as refusal:
        return Outcome(seed, case.band, case.flaws, [str(refusal)])
    # A cell's centre may lie between two pixels.
    rows, cols = (result[dim].to_numpy() for dim in result["angle"].dims)
    corners = [np.ix_(f(rows).astype(int), f(cols).astype(int)) for f in (np.floor, np.ceil)]
    error = result["angle"].to_numpy() - np.mean([case.angle[at] for at in corners], axis=0)
    std = result["angle_std"].to_numpy()
    multiple = round(np.average(error, weights=std**-2) / 90)
    error = np.abs(error - 90 * multiple)
    stated = np.hypot(std, result.attrs.get("angle_systematic_deg") or 0)
    return Outcome(
        *(seed, case.band, case.flaws, result.attrs["warnings"], multiple),
        covered=float(np.mean(error <= 3 * stated)),
        error=float(np.median(error)),
        stated=float(np.median(stated)),
        score=float(np.sqrt(np.mean((error / std) ** 2))),
    )


def _percent(flags: Iterable[bool]) -> float:
    flags = list(flags)
    return 100 * sum(flags) / max(len(flags), 1)


def _table(outcomes: list[Outcome]) -> None:
    groups = {"all": outcomes, "flawless": [o for o in outcomes if not o.flaws]}
    groups |= {flaw: [o for o in outcomes if flaw in o.flaws] for flaw in flawed_radar.FLAWS}
    print(f"{'scenes with':<14}{'number':>7}{'within':>8}{'or named':>10}{'error':>8}{'stated':>8}")
    for name, group in groups.items():
        if group:
            error, stated = np.nanmedian([(o.error, o.stated) for o in group], axis=0)
            within, honest = _percent(o.within for o in group), _percent(o.honest for o in group)
            print(
                f"{name:<14}{len(group):>7}{within:>7.1f}%{honest:>9.1f}%{error:>7.2f}°{stated:>7.2f}°"
            )
    print(f"A warning blames a flaw that the scene lacks: {sum(o.misnamed for o in outcomes)}")
    print(f"Wrong multiples of 90°, warned of or not: {sum(o.multiple != 0 for o in outcomes)}")
    if scores := [o.score**2 for o in groups["flawless"]]:
        print(f"Flawless scenes' rms error over angle_std alone: {np.nanmean(scores) ** 0.5:.2f}")


def main(seeds: Iterable[int], **options: object) -> int:
    outcomes = []
    for seed in seeds:
        outcomes.append(last := run(seed, **options))
        faults = {
            "overconfident": not last.honest,
            "silent multiple": last.silent_multiple,
            "false alarm": last.false_alarm,
        }
        if any(faults.values()):
            print(", ".join(name for name in faults if faults[name]), last, sep=": ", flush=True)
    _table(outcomes)
    targets = Targets()
    honest = _percent(o.honest for o in outcomes)
    targets.at_least("Within three deviations, or the cause is named, %", honest, 99)
    silent = sum(o.silent_multiple for o in outcomes)
    targets.at_most("Wrong multiples of 90° with no warning of the ambiguity", silent, 0)
    alarms = _percent(o.false_alarm for o in outcomes if not o.flaws)
    targets.at_most("Flawless scenes with a warning about a flaw, %", alarms, 2)
    return targets.exit_code()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", gpupol.GpupolWarning)
    chosen = sys.argv[1] if sys.argv[1:] else f"0:{SCENES}"
    numbers = [int(word) for word in re.split("[:,]", chosen)]
    with gpupol.configure(threads=1):
        sys.exit(main(range(*numbers) if ":" in chosen else numbers))
