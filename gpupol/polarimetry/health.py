"""Whether four channels can hold a Faraday angle at all, from their summed covariance."""

from itertools import compress

import numpy as np

from gpupol.errors import InputError
from gpupol.scenes.channels import CHANNELS

_QUANTISATION = 1e-6
"""Of a channel's power. Derived: storing a copy of it as float16 adds a tenth of this."""
TERM_ROUNDING = 1e-7
"""Of all the power. Derived: the rounding of a covariance's float32 terms."""
_PIXEL_ROUNDING = 1e-13
"""Of all the power. Derived: what float32 arithmetic leaves between two equal channels."""


def check_covariance(covariance: np.ndarray) -> None:
    """Refuse a C4, summed over channels as they were measured, that cannot hold an angle."""
    if (refusal := refusal_of(covariance)) is not None:
        raise refusal


def refusal_of(covariance: np.ndarray) -> InputError | None:
    powers = np.diagonal(covariance).real
    if not powers.sum() > 0:
        return no_data()
    # Each against its twin, since both cross-polar channels may be faint.
    twins, faint = powers[::-1], TERM_ROUNDING * powers.sum()
    dead = (powers <= _QUANTISATION * twins + faint) & (twins > 100 * faint)
    dead[[0, 3]] |= powers[0] + powers[3] <= faint
    if dead.any():
        return zero_channel(" and ".join(compress(CHANNELS, dead)))
    if is_symmetrised(covariance):
        return InputError(
            "HV equals VH, but for a gain at most: the data were symmetrised, which erases the "
            "Faraday angle. Use the product as it was before symmetrisation."
        )
    return None


def is_symmetrised(covariance: np.ndarray) -> bool:
    """Whether VH is HV again, with any complex gain. Noise keeps measured channels apart.

    Scenes with no noise can come as near, and are told apart below. The sums must be in float64,
    or come from `cell_matrices`.
    """
    power, crossed, co = np.trace(covariance).real, [1, 2], [0, 3]
    pair = covariance[np.ix_(crossed, crossed)]
    difference, total = np.trace(pair).real + np.array([-2, 2]) * pair[0, 1].real
    if difference <= _PIXEL_ROUNDING * power:
        return True
    (weak, strong), vectors = np.linalg.eigh(pair)
    # A gain must explain the difference: faint noise alone leaves half of it.
    if weak > min(_QUANTISATION * strong + TERM_ROUNDING * power / 10, difference / 20):
        return False
    # Ground with no cross-polar return gives VH = -HV, and one target ties every channel to HH.
    lone = np.linalg.eigvalsh(covariance)[1] < TERM_ROUNDING * power
    if lone or total < _QUANTISATION * difference:
        return False
    # After a very small rotation, HH and VV predict the difference.
    follows = covariance[np.ix_(co, crossed)] @ vectors[:, 0]
    inverse = np.linalg.pinv(covariance[np.ix_(co, co)], rcond=_QUANTISATION, hermitian=True)
    return (follows.conj() @ inverse @ follows).real <= max(weak / 2, _QUANTISATION * difference)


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
