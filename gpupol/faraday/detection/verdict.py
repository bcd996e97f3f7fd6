"""From bounds on a rotation to a verdict, and its wording."""

import math
from itertools import compress
from statistics import median
from typing import Any, Literal

from gpupol.faraday.detection.indicators import Evidence

Mode = Literal["quad-pol", "dual-pol", "single-pol"]

_LIMITS_DEG = (3, 5)
"""Freeman and Saatchi's: for HV to hold 0.5 dB, as biomass needs, and for most other uses."""
_DARK = 0.5
"""Of the power in the parts that do give a bound. A judgement."""
_FOUND = {
    "quad-pol": "HV differs from VH by more than noise and cross-talk allow: the scene is rotated, "
    "by {size}. Terrain slope cannot explain that, since it keeps HV equal to VH.",
    "dual-pol": "The co- and cross-polar channels are correlated beyond noise and cross-talk, as a "
    "rotation of {size} would make them. Terrain slope and slanting buildings do the same, and "
    "dual-pol data cannot fully tell them apart from rotation.",
    "single-pol": "The power differs from the reference as a rotation of {size} would make it. "
    "Terrain slope cannot explain that, but a change in the ground or the calibration can.",
}
_PREDICTED = (
    "The data give the angle only up to a multiple of 90°. With the multiple that was predicted, "
    "the scene is rotated by {size}."
)
_NOT_FOUND = {
    "quad-pol": "Nothing shows beyond noise and cross-talk.",
    "dual-pol": "Nothing shows beyond noise and cross-talk, though dual-pol data cannot fully "
    "tell rotation from terrain slope, and one can hide the other.",
    "single-pol": "Nothing shows against the reference, though one channel sees only large angles.",
}
_SLOPE_ALONE = (
    "Co- and cross-polar channels are correlated while HV equals VH, which is the mark of terrain "
    "slope or slanting buildings."
)


def judge(mode: Mode, evidence: Evidence, ambiguous: bool) -> tuple[dict[str, Any], list[str]]:
    """The verdict's fields, and any warnings. If `ambiguous`, the angle has no upper bound."""
    least = max(bounds.least for bounds in evidence.bounds)
    most, warnings = _upper_bound(evidence)
    if ambiguous or most < least:
        most = math.inf

    certain = mode == "quad-pol"
    if least > 0:
        verdict = "rotation" if certain else "possible rotation"
    else:
        verdict = "no rotation" if most <= max(_LIMITS_DEG) else "undetermined"
    exceeded = "exceeded" if certain else "exceeded if rotation"
    limits = {
        f"limit_{limit}_deg": exceeded if least > limit else "met" if most <= limit else "undecided"
        for limit in _LIMITS_DEG
    }
    sentences = [f"{verdict.capitalize()}.", _finding(mode, evidence, least, most, ambiguous)]
    if certain and evidence.slope_could_explain:
        sentences.append(_SLOPE_ALONE)
    fields = {
        "verdict": verdict,
        "detected": least > 0,
        "summary": " ".join(sentences),
        "at_least_deg": float(least),
        "at_most_deg": most,
        **limits,
        "slope_could_explain": evidence.slope_could_explain,
    }
    return fields, warnings


def _upper_bound(evidence: Evidence) -> tuple[float, list[str]]:
    """A part with no bound is left out only if it is dark. A bright one may hold several angles."""
    whole, *parts = (bounds.most for bounds in evidence.bounds)
    known = [math.isfinite(most) for most in parts]
    most = max([whole, *compress(parts, known)])
    if all(known) or not math.isfinite(most):
        return most, []
    unbounded = (
        f"In {known.count(False)} of the scene's {len(parts)} parts the data set no upper bound on "
        "the angle"
    )
    if evidence.powers and any(known):
        powers = evidence.powers[1:]
        dark = _DARK * median(compress(powers, known))
        if any(power > dark and not bounded for power, bounded in zip(powers, known, strict=True)):
            return math.inf, [f"{unbounded}, and not for lack of signal. Test them by themselves."]
    return most, [f"{unbounded}. The bound given is that of the rest."]


def _finding(mode: Mode, evidence: Evidence, least: float, most: float, ambiguous: bool) -> str:
    if least > 0:
        size = f"{least:.1f}° to {most:.1f}°" if math.isfinite(most) else f"{least:.1f}° or more"
        angle = evidence.indicators.get("angle_deg")
        wording = _PREDICTED if angle and abs(angle.value) > 45 else _FOUND[mode]
        return wording.format(size=f"{size} at its largest")
    if math.isfinite(most):
        return f"{_NOT_FOUND[mode]} Any that there is lies below {most:.1f}°."
    if ambiguous:
        return f"{_NOT_FOUND[mode]} But an angle near a multiple of 90° would look the same."
    return f"{_NOT_FOUND[mode]} But these data set no upper bound on it."
