"""The nine estimators of Ji et al. (2019) by name, on host matrices."""

from collections.abc import Sequence

import numpy as np

from gpupol.errors import UsageError
from gpupol.ops.estimators import NAMES, ODD, SKEW, angle_and_strength, correlations
from gpupol.options.values import as_choice
from gpupol.polarimetry.bases import PAULI, fold

DEFAULT = NAMES[0]
_WEAKEST, _DEVIATIONS = 0.01, 4
"""A strength must pass both. Judgements: cross-talk of -40 dB gives the first by itself."""
_NEEDS = {
    "chen3": "a phase between HH and VV",
    "chen6": "ground that is not reflection symmetric",
    "li2": "ground that is not reflection symmetric",
    **dict.fromkeys(("li1", "wang", "ji1", "ji2"), "HH and VV of unequal power"),
    **dict.fromkeys(NAMES[:2], "power in HH + VV"),
}


def as_names(estimator: str | Sequence[str]) -> tuple[str, ...]:
    """From a name, several separated by commas, a list of either, or "all"."""
    given = [estimator] if isinstance(estimator, str) else list(estimator)
    words = [word.strip().lower() for item in given for word in str(item).split(",")]
    if not words:
        raise UsageError(f"--estimator needs at least one of {', '.join(NAMES)}.")
    chosen = [as_choice(word.replace("_", "-"), [*NAMES, "all"], "--estimator") for word in words]
    return tuple(dict.fromkeys(n for word in chosen for n in (NAMES if word == "all" else [word])))


def angle(name: str, c4: np.ndarray) -> np.ndarray:
    """Degrees in (-45, 45], for covariances of (HH, HV, VH, VV) on (..., 4, 4)."""
    return fold(angle_and_strength(name, PAULI @ c4 @ PAULI.T)[0])


def strength(name: str, c4: np.ndarray) -> np.ndarray:
    """The correlation, from 0 to 1, that carries this estimator's signal."""
    return angle_and_strength(name, PAULI @ c4 @ PAULI.T)[1]


def reference_variance(name: str, pauli: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Degrees squared, for an estimator that correlates with a reference.

    Once the rotation is removed, skew holds only noise, and the angle's error is that noise's
    chance correlation with the reference, over the signal. In rad² that is N R / (8 L S²), for the
    noise N, the reference's power R, L pixels and the unnormalised correlation S.
    """
    odd, skew = pauli[..., ODD, ODD].real, pauli[..., SKEW, SKEW].real
    noise = np.maximum(odd + skew - np.hypot(odd - skew, 2 * pauli[..., ODD, SKEW].real), 0) / 2
    twice, powers = correlations(name, pauli)
    reference = np.einsum("...i,...ik,...k->...", twice, powers, twice.conj()).real
    with np.errstate(divide="ignore", invalid="ignore"):
        radians = noise * reference / (8 * looks * np.sum(np.abs(twice) ** 2, axis=-1) ** 2)
    return np.where(radians >= 0, radians * np.rad2deg(1) ** 2, np.inf)


def weak_signal(name: str, scene_strength: float, pixels: float) -> list[str]:
    """A warning, unless the strength over the whole scene is clearly more than chance gives."""
    # The chance level is that of uncorrelated channels, so a perfect correlation always passes.
    if scene_strength > max(_WEAKEST, _DEVIATIONS / np.sqrt(pixels + _DEVIATIONS**2)):
        return []
    advice = "" if name == DEFAULT else f" Use {DEFAULT}."
    return [
        f"This scene gives {name} no signal (strength {np.nan_to_num(scene_strength):.3f}), so its "
        f"angle for the whole scene is not to be trusted. It needs {_NEEDS[name]}, and an angle "
        f"that varies by well under 90°.{advice}"
    ]
