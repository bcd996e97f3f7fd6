"""The slow reference: each pixel's double integral as it is written, in float64.

It costs pulses × samples for every pixel, so it is for checks on a few pixels of small echoes.
"""

from collections.abc import Sequence

import numpy as np

from gpupol.backend import current
from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Window, each_block
from gpupol.focusing.acquisition import Train
from gpupol.focusing.plan import Plan

_PLACES = {"HH": (0, 0), "HV": (1, 0), "VH": (0, 1), "VV": (1, 1)}


def direct_integral(plan: Plan, pixels: Sequence[tuple[float, float]]) -> dict[str, np.ndarray]:
    """The channels at these (line, sample) of the full grid, which need not be whole numbers."""
    image = np.zeros((2, 2, len(pixels)), complex)
    for train in plan.acquisition.trains:
        measured = _matrices(train)
        image += np.stack([_integral(plan, train, measured, *at) for at in pixels], axis=-1)
    if plan.ionosphere.rotation and not plan.pmf:
        image = _rotated(image, -plan.ionosphere.rotation.central_angle(*np.transpose(pixels)))
    return {name: image[_PLACES[name]] for name in plan.acquisition.channels}


def _matrices(train: Train) -> np.ndarray:
    """M on (2, 2, pulse, sample), and zero where any of it is missing."""
    measured = np.zeros((2, 2, *train.channels.shape), np.complex64)
    (block,) = each_block(
        train.channels,
        lambda _, block: {n: np.array(current().download(block[n])) for n in train.channels.dtypes},
        "read",
        windows=[Window.whole(train.channels.shape)],
        on_backend=False,
    )
    for name, channel in block.items():
        measured[_PLACES[name]] = channel
    measured[:, :, ~np.isfinite(measured).all(axis=(0, 1))] = 0
    return measured


def _integral(
    plan: Plan, train: Train, measured: np.ndarray, line: float, sample: float
) -> np.ndarray:
    grid, pulse = plan.grid, train.pulse
    pixel = grid.ground(line, sample)
    end, start = (grid.time_at(edge, pixel, line) for edge in grid.band.edges)
    half, from_middle = (end - start) / 2, train.time - (start + end) / 2
    weight = np.clip((half - np.abs(from_middle)) / grid.interval + 0.5, 0, 1)
    weight *= (1 + plan.taper * np.cos(np.pi * from_middle / half)) * grid.interval / (2 * half)

    ranges = np.linalg.norm(pixel - train.position, axis=1)
    fast_time = np.arange(measured.shape[-1]) / pulse.sample_rate
    lag = fast_time - 2 * (ranges[:, None] - train.near_range) / SPEED_OF_LIGHT
    inside = np.abs(lag) < (pulse.length + 1 / pulse.sample_rate) / 2
    s, t = np.nonzero(inside & (weight[:, None] != 0))
    carrier = np.exp(4j * np.pi * (ranges - grid.range_of(sample)) / train.pulse.wavelength)
    matched = (weight * carrier)[s] * pulse.replica(lag[s, t], plan.taper).conj()
    if not (plan.ionosphere.rotation and plan.pmf):
        return measured[:, :, s, t] @ matched
    angle = plan.ionosphere.rotation.angle(line, sample, train.position)[s] * pulse.dispersion(
        lag[s, t]
    )
    return _rotated(measured[:, :, s, t], -angle) @ matched


def _rotated(matrices: np.ndarray, radians: np.ndarray) -> np.ndarray:
    """F M F, for matrices on (2, 2, n)."""
    cos, sin = np.cos(radians), np.sin(radians)
    turn = np.array([[cos, sin], [-sin, cos]])
    return np.einsum("acn,cdn->adn", np.einsum("abn,bcn->acn", turn, matrices), turn)
