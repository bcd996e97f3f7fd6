"""The echoes of point scatterers, summed sample by sample from their definition in time."""

from typing import Any, NamedTuple

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Reads, Scalar, Size, Writes
from gpupol.ops import common


class Radar(NamedTuple):
    """With u the time from an echo's middle, in samples."""

    near_range: float
    spacing: float
    wavelength: float
    half_pulse: float
    """The echo lasts while |u| is at most this."""
    chirp_turns: float
    """The pulse is exp(2πj chirp_turns u²)."""
    chirp_slope: float
    """The frequency is 1 + chirp_slope u times the carrier's."""
    lowest_doppler: float
    highest_doppler: float
    refractivity: float
    """At the carrier, the phase path is 1 less this times the range, and the group path 1 more."""
    gradient: np.ndarray
    """The angle at the carrier, in radians, is gradient · (target - antenna)."""

    def packed(self) -> np.ndarray:
        return np.hstack(self).astype(float)


def sum_echoes(
    samples: range,
    positions: np.ndarray,
    velocities: np.ndarray,
    targets: np.ndarray,
    scattering: np.ndarray,
    radar: Radar,
) -> dict[str, Array]:
    """Some samples of the pulses at these antennas. `scattering` is HH, HV, VH, VV."""
    backend = current()
    shape = len(positions), len(samples)
    channels = {name: backend.empty(shape, np.complex64) for name in common.QUAD}
    backend.launch(
        SUM_ECHOES,
        positions=backend.upload(positions, np.float64),
        velocities=backend.upload(velocities, np.float64),
        targets=backend.upload(targets, np.float64),
        scattering=backend.upload(scattering, np.complex64),
        radar=backend.upload(radar.packed()),
        left=samples.start,
        **channels,
    )
    return {name.upper(): channel for name, channel in channels.items()}


def _numpy(
    *,
    positions: np.ndarray,
    velocities: np.ndarray,
    targets: np.ndarray,
    scattering: np.ndarray,
    radar: np.ndarray,
    left: int,
    **channels: np.ndarray,
) -> None:
    system = Radar._make([*radar[:-3], radar[-3:]])
    total = np.zeros((*channels["hh"].shape, 2, 2), complex)
    for target, (hh, hv, vh, vv) in zip(targets, scattering, strict=True):
        rays = target - positions
        ranges = np.linalg.norm(rays, axis=1)
        doppler = 2 * (velocities * rays).sum(axis=1) / (ranges * system.wavelength)
        lit = (doppler >= system.lowest_doppler) & (doppler <= system.highest_doppler)
        delay = ranges * system.refractivity
        middle = (ranges + delay - system.near_range) / system.spacing
        # The delay falls with frequency, which shortens an up-chirp and keeps its energy.
        steeper = 1 / (1 - 2 * delay * system.chirp_slope / system.spacing)
        lags = left + np.arange(total.shape[1]) - middle[:, None]
        row, col = np.nonzero(lit[:, None] & (np.abs(lags) * steeper[:, None] <= system.half_pulse))
        u, steeper = lags[row, col], steeper[row]
        turns = system.chirp_turns * steeper * u**2 - 2 * (ranges - delay)[row] / system.wavelength
        pulse = np.sqrt(steeper) * np.exp(2j * np.pi * turns)
        angle = (rays @ system.gradient)[row] / (1 + system.chirp_slope * steeper * u) ** 2
        cos, sin = np.cos(angle), np.sin(angle)
        rotation = np.array([[cos, sin], [-sin, cos]])
        total[row, col] += np.einsum(
            "abn,bc,cdn,n->nad", rotation, [[hh, vh], [hv, vv]], rotation, pulse
        )
    for name, (receive, transmit) in zip(
        common.QUAD, [(0, 0), (1, 0), (0, 1), (1, 1)], strict=True
    ):
        channels[name][...] = total[..., receive, transmit]


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    count = 259 if rows * cols < 100 else 11
    gradient = np.array([4e-6, 8e-6, -5e-6])
    radar = Radar(1e6, 16.0, 1.0, 40.3, 5e-3, 3e-4, -40.0, 60.0, 1e-4 * rng.integers(2), gradient)
    along, across = rng.uniform(-5e3, 5e3, count), 8e5 + rng.uniform(0, 20 * cols, count)
    return {
        "positions": np.array([0, 0, 6e5]) + np.arange(rows)[:, None] * [30.0, 0, 0],
        "velocities": np.tile([7500.0, 0, 0], (rows, 1)),
        "targets": np.column_stack([along, across, np.zeros(count)]),
        "scattering": common.speckle(rng, count, 4),
        "radar": radar.packed(),
        "left": 5,
        **{name: np.empty((rows, cols), np.complex64) for name in common.QUAD},
    }


SUM_ECHOES = Kernel(
    name="sum_echoes",
    file="sum_echoes",
    parameters=(
        Reads("positions", np.float64, ("rows", 3)),
        Reads("velocities", np.float64, ("rows", 3)),
        Reads("targets", np.float64, ("count", 3)),
        Reads("scattering", np.complex64, ("count", 4)),
        Reads("radar", np.float64, (12,)),
        *(Writes(name, np.complex64, ("rows", "cols")) for name in common.QUAD),
        *map(Size, ("rows", "cols", "count")),
        Scalar("left", np.int64),
    ),
    numpy=_numpy,
    geometry=common.thread_per_pixel,
    example=_example,
    tolerance=5e-5,
)
