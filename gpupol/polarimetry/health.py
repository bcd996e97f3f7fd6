"""Whether four channels can hold a Faraday angle at all, from their summed covariance."""

import numpy as np

from gpupol.errors import InputError
from gpupol.scenes.channels import CHANNELS

_QUANTISATION = 1e-6
"""Of a channel's power. Derived: storing a copy of it as float16 adds a tenth of this."""
_ROUNDING = 1e-8
"""Of all the power. Derived: what float32 terms leave, once many of them are summed."""
_COHERENT_ROUNDING = 1e-11
"""Of all the power: the part of that rounding which can follow another channel. A judgement."""


def check_covariance(covariance: np.ndarray) -> None:
    """Refuse a C4, summed over channels as they were measured, that cannot hold an angle."""
    if (refusal := refusal_of(covariance)) is not None:
        raise refusal


def refusal_of(covariance: np.ndarray) -> InputError | None:
    powers = np.diagonal(covariance).real
    if not powers.sum() > 0:
        return no_data()
    dead = [name for name, p in zip(CHANNELS, powers, strict=True) if p <= _ROUNDING * powers.sum()]
    # Faint cross-polar channels come in pairs, and are then judged as equal or not.
    if dead and dead != ["HV", "VH"]:
        return zero_channel(" and ".join(dead))
    if is_symmetrised(covariance):
        return InputError(
            "HV equals VH, but for a gain at most: the data were symmetrised, which erases the "
            "Faraday angle. Use the product as it was before symmetrisation."
        )
    return None


def is_symmetrised(covariance: np.ndarray) -> bool:
    """Whether VH is HV again, with any complex gain. Noise keeps measured channels apart.

    A rotated scene with no noise can come as near, but there HH and VV predict the difference.
    """
    power, crossed, co = np.trace(covariance).real, [1, 2], [0, 3]
    (weak, strong), vectors = np.linalg.eigh(covariance[np.ix_(crossed, crossed)])
    if weak > _QUANTISATION * strong + _ROUNDING * power:
        return False
    follows = covariance[np.ix_(co, crossed)] @ vectors
    inverse = np.linalg.pinv(covariance[np.ix_(co, co)], rcond=_QUANTISATION, hermitian=True)
    of_weak, of_strong = np.diagonal(follows.conj().T @ inverse @ follows).real
    floor = _COHERENT_ROUNDING * power
    # Ground with no cross-polar return of its own gives VH = -HV, all of it predicted.
    opposite = covariance[1, 2].real < 0 and of_strong > max(0.99 * strong, floor)
    return not (opposite or of_weak > max(weak / 2, floor))


def no_data() -> InputError:
    return InputError(
        "The scene is all no-data: no pixel that was used has four finite channels that are not "
        "all zero. Check the product, or the part of it that was cut out."
    )


def zero_channel(name: str) -> InputError:
    return InputError(
        f"{name} is zero in every pixel, as a channel is that was never written. Check the "
        "product, or make it again."
    )
