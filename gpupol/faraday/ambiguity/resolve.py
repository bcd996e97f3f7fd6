"""The 90° ambiguity: which multiple to add to what the estimators see.

The sub-bands' error is widened, in quadrature, for the radar's residual distortion, and for a
Doppler band that was cut in Hz and not in angle: at 435 MHz, 1.7° for each degree of squint. The
confidence follows from Student's t, and falls if the slope fits no multiple at all.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupol.faraday.ambiguity.slope_fit import Slope
from gpupol.polarimetry.bases import fold

AMBIGUOUS_BELOW_HZ = 1e9
"""From Freeman and Saatchi (2004): the angle peaks near 40° at L-band, and grows as 1/f²."""
CONFIDENT = 0.99
"""A judgement: the probability at which the sub-bands decide."""
_DOUBTFUL_DEG, _NEAR_WRAP_DEG = 30.0, 35.0
"""From a prediction, and from zero. Judgements: 15° and 10° short of the next multiple's side."""
_SYSTEMATIC_DEG, _SYSTEMATIC_SHARE = 1.5, 0.02
"""What unseen distortion may add to the slope's error. Tuned on Ji's typical system."""
_LEAKAGE_SHARE = 0.4
"""Distortion of unit size scales the slope by this much, as an rms. Derived for ground where 0.3 of
HH + VV shows in HH - VV."""
_ALONG_TRACK_DEG, _ALONG_TRACK_HZ = 200.0, 435e6
"""The rotation that a strong field along the track would give along the line of sight. Derived
from 30 µT and 90 TECU."""
_MODEL_FAILS = 1e-3
"""A judgement: the prior probability that the slope says nothing about the angle."""
_DEVIATIONS = 3
"""A slope this far from an angle contradicts it. Derived: chance does so once in 370."""
_CONSEQUENCE = "A wrong multiple looks clean, but has HH and VV exchanged."


class AmbiguityChoice(NamedTuple):
    shift: float
    """The multiple of 90° to add."""
    source: str
    """What fixed it: "subbands", "prediction", or "none"."""
    warnings: list[str]
    sure: bool
    """Whether dispersion may be removed on the strength of it."""
    confidence: float | None = None
    """Its probability, by the sub-bands alone."""


def choose_multiple(
    angle: float,
    predicted: float | None,
    frequency: float | None,
    slope: Slope | None = None,
    hint: str = "",
) -> AmbiguityChoice:
    """For a scene whose typical `angle` is known up to a multiple of 90°.

    `hint` says how to get a `slope`, for the warning that nothing fixed the multiple.
    """
    if predicted is None:
        folded = float(fold(angle))
        warnings = unresolved(folded, frequency, hint)
        outside = AmbiguityChoice(90 * round((folded - angle) / 90), "none", warnings, not warnings)
    else:
        outside = _from_prediction(angle, predicted)
    return outside if slope is None else _with_slope(outside, angle, predicted, slope)


def _from_prediction(angle: float, predicted: float) -> AmbiguityChoice:
    shift = 90 * round((predicted - angle) / 90)
    warnings = []
    if abs(angle + shift - predicted) > _DOUBTFUL_DEG:
        warnings.append(
            f"The predicted angle, {predicted:.1f}°, is far from the nearest that the data allow, "
            f"{angle + shift:.1f}°, so the multiple of 90° is in doubt. Check the prediction and "
            f"its sign. {_CONSEQUENCE}"
        )
    return AmbiguityChoice(shift, "prediction", warnings, not warnings)


def _with_slope(
    outside: AmbiguityChoice, angle: float, predicted: float | None, slope: Slope
) -> AmbiguityChoice:
    """Dispersion that is plainly there decides. Its absence does not: it may have been removed.

    A slope that fits no multiple decides nothing, and one from flawed data yields to a prediction.
    """
    best, std = 90 * round(slope.shift / 90), total_std(slope)
    confidence = probability(slope, best)
    fits = abs(best - slope.shift) <= _DEVIATIONS * std
    may_move = fits and (slope.trusted or predicted is None)
    confident = confidence >= CONFIDENT and (may_move or (fits and best == outside.shift))
    seen = abs(slope.angle) > _DEVIATIONS * std or (
        confident and abs(slope.angle + best - slope.shift) > 45
    )
    measured = f"{angle + slope.shift:.0f}° ± {std:.0f}°"

    if confident and (seen or best == outside.shift):
        warnings = []
        if predicted is not None and abs(angle + best - predicted) > _DOUBTFUL_DEG:
            warnings.append(
                f"The predicted angle, {predicted:.1f}°, disagrees with the range sub-bands, which "
                f"give {measured}. The angle was taken from them, as {angle + best:.1f}°. Check "
                "the prediction and its sign, or give --no-subbands to follow it."
            )
        if predicted is None and not slope.trusted:
            warnings.append(
                f"The multiple of 90° rests on the range sub-bands alone, which give {measured}, "
                "and a flaw that changes across the band can tilt them. Since the data failed the "
                "model check, confirm it with --predicted-angle."
            )
        return AmbiguityChoice(best, "subbands", warnings, True, confidence)

    taken = (
        AmbiguityChoice(best, "subbands", [], False)
        if seen and fits and predicted is None
        else outside
    )
    confidence = probability(slope, taken.shift)
    contradicted = abs(taken.shift - slope.shift) > _DEVIATIONS * std
    if not contradicted:
        if taken.sure and predicted is None:
            return taken._replace(confidence=confidence)
        finding = (
            f"The range band is too narrow, or the scene too small or noisy, to tell the multiple "
            f"of 90°: the sub-bands give {measured}."
        )
    elif seen:
        finding = (
            f"The range sub-bands give {measured}, which disagrees with "
            f"{'the prediction' if fits else 'every multiple of 90°'}, so they were not followed. "
            "Check the frequency and the range spacing, and the other warnings for a flaw that "
            "tilts them."
        )
    else:
        finding = (
            f"The range sub-bands show no dispersion ({slope.angle:.0f}° ± {std:.0f}°), which "
            "disagrees with the angle taken. The scene may be simulated, or partly corrected."
        )
    basis = "" if predicted is None else ", from the prediction"
    warning = f"{finding} The angle was taken as {angle + taken.shift:.1f}°{basis}."
    if taken.source == "subbands":
        warning += f" {_CONSEQUENCE} Give --predicted-angle."
    sure = taken.sure and not contradicted
    return AmbiguityChoice(taken.shift, taken.source, [*taken.warnings, warning], sure, confidence)


def total_std(slope: Slope) -> float:
    # A Doppler band that was cut in Hz, and not in angle, looks less far ahead as f rises.
    squinted = _ALONG_TRACK_DEG * (_ALONG_TRACK_HZ / slope.band.frequency) ** 2 * slope.band.tangent
    scaled = math.hypot(_SYSTEMATIC_SHARE, _LEAKAGE_SHARE * slope.leakage) * slope.angle
    return math.hypot(slope.std, _SYSTEMATIC_DEG, scaled, squinted / 2)


def probability(slope: Slope, shift: float) -> float:
    """That `shift` is the right multiple, if all were equally likely beforehand.

    The error follows Student's t, since its size was itself measured from the strips.
    """
    std = total_std(slope)
    freedom = min((slope.strips - 1) * (std / max(slope.std, 1e-3)) ** 4, 1e4)
    height = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))

    def density(shifts: np.ndarray) -> float:
        spread = 1 + ((shifts - slope.shift) / std) ** 2 / freedom
        return (
            height / (std * math.sqrt(math.pi * freedom)) * np.sum(spread ** (-(freedom + 1) / 2))
        )

    multiples = 90 * (round(slope.shift / 90) + np.arange(-1000, 1001))
    return float(density(np.array(shift)) / (density(multiples) + _MODEL_FAILS / 90))


def unresolved(angle: float, frequency: float | None, hint: str = "") -> list[str]:
    """A warning, unless the true angle can be trusted to lie within ±45°."""
    if frequency is None:
        reason = "the radar frequency is not known (see --frequency)"
    elif frequency < AMBIGUOUS_BELOW_HZ:
        reason = f"at {frequency / 1e6:.0f} MHz the angle often exceeds 45°"
    elif abs(angle) > _NEAR_WRAP_DEG:
        reason = "the angle is near the wrap at ±45°"
    else:
        return []
    warning = (
        f"The angle is known only up to a multiple of 90°: nothing fixed that multiple, and "
        f"{reason}. It was taken as {angle:.1f}°. {_CONSEQUENCE} Give --predicted-angle."
    )
    return [f"{warning} {hint}".rstrip()]
