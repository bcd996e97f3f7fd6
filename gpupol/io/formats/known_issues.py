"""The faults that providers have published for their own products, as of December 2026."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple


class Release(NamedTuple):
    """What a product says of how it was made."""

    instrument: str
    name: str | None
    processed: datetime | None = None

    @property
    def number(self) -> float:
        """5023 for P05023. NaN, which fails every comparison, for any other form."""
        digits = re.fullmatch(r"[A-Z](\d{5})", self.name or "")
        return float(digits[1] if digits else "nan")


class KnownIssue(NamedTuple):
    instrument: str
    affects: Callable[[Release], bool]
    warning: str
    source: str
    receive_phase: float | None = None
    """The phase in degrees that the product may have in the channels that receive V."""


NISAR, BIOMASS = "NISAR L-band", "BIOMASS"
_RECALIBRATED = datetime(2026, 11, 13, tzinfo=UTC)

KNOWN_ISSUES = {
    "nisar_uncalibrated": KnownIssue(
        NISAR,
        lambda release: release.number < 5023,
        "NISAR releases before P05023 have no polarimetric calibration, so their channel "
        "imbalance biases the angle. Use a later release, or estimate it with `gpupol calibrate`.",
        "NISAR Data User Guide (ASF), Provisional Products: Product Maturity",
    ),
    "nisar_receive_phase": KnownIssue(
        NISAR,
        lambda release: 5023 <= release.number < 5036,
        "NISAR's provisional products (P05023) need HV and VV multiplied by exp(+j59°), once, and "
        "the angle is wrong without it. `gpupol process` checks the data and applies it, but not "
        "if you give --distortion. That must then hold a receive imbalance of amplitude 1 at -59°, "
        "as it must for other commands, unless you or an earlier step already applied it.",
        "NISAR Data User Guide (ASF), Provisional Products: Polarimetric Calibration",
        receive_phase=-59.0,
    ),
    "nisar_early_validated": KnownIssue(
        NISAR,
        lambda r: r.number >= 5036 and r.processed is not None and r.processed < _RECALIBRATED,
        "NISAR products processed up to 12 November 2026 can have phase errors between their "
        "channels, which bias the angle. `gpupol process` checks the data for the published 59°, "
        "and `gpupol calibrate` estimates any other.",
        "NISAR Data User Guide (ASF), Release Notes for P05036: Calibration of earlier data",
        receive_phase=-59.0,
    ),
    "biomass_commissioning": KnownIssue(
        BIOMASS,
        lambda release: release.name == "COM",
        "This BIOMASS product is from the commissioning phase, whose early products have "
        "uncalibrated channel phases that bias the angle. Check it with `gpupol calibrate`.",
        "ESA's notebook on the first BIOMASS image, May 2025",
    ),
}


def issues_of(release: Release) -> tuple[dict[str, Any], list[str]]:
    """The attributes that name a release and its issues, and the issues' warnings."""
    found = {
        key: issue.warning
        for key, issue in KNOWN_ISSUES.items()
        if issue.instrument == release.instrument and issue.affects(release)
    }
    return {"release": release.name, "known_issues": list(found)}, list(found.values())
