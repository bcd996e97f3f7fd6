"""Backprojection of four lanes, which share their geometry."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpupol.backend import Array
from gpupol.backend.kernel import Kernel, Launch, Reads, Scalar, Size, Updates
from gpupol.ops import common
from gpupol.options.values import Pair

PATCH = Pair(32, 16)
"""Pixels whose ranges are taken relative to one centre, which is pixel (16, 8) of the patch."""
UPSAMPLING = 4
"""Bins of a range profile for each sample."""


class Patches(NamedTuple):
    """The geometry of some patches. Times are in pulse intervals, and the rest in metres."""

    centres: Array
    """float64 (patch, 11): the ground point (3), the antenna at its closest approach (3), that
    range, the middle of its aperture, the ionosphere's group delay for each metre of range, and
    the first and last time that any pixel uses."""
    nodes: Array
    """float32 (patch, 6, 3, 3), at the corners, mid-sides and centre: the ground point less the
    centre's (3); half the excess of the squared range from the centre's antenna over the node's
    squared closest range; the middle of the aperture less the centre's; and half its length."""


def spline_passband(bins: int) -> np.ndarray:
    """What the kernel's interpolation does to each FFT bin of a profile, to be divided out."""
    return (2 + np.cos(2 * np.pi * np.fft.fftfreq(bins))) / 3


def spline_weights(t: np.ndarray) -> list[np.ndarray]:
    """Of the cubic B-spline's four taps, at `t` of the way from the second to the third."""
    s = 1 - t
    return [w / 6 for w in (s * s * s, 4 + t * t * (3 * t - 6), 4 + s * s * (3 * s - 6), t * t * t)]


def _parabolas(length: int) -> np.ndarray:
    """(pixel, node): the weights of three nodes, at the start, middle and end of `length`."""
    x = 2 * np.arange(length) / length - 1
    return np.stack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2], axis=1)


def _numpy(
    *,
    profiles: np.ndarray,
    positions: np.ndarray,
    times: np.ndarray,
    centres: np.ndarray,
    nodes: np.ndarray,
    sums: np.ndarray,
    first_range: float,
    spacing: float,
    wavelength: float,
    taper: float,
) -> None:
    down, across = map(_parabolas, PATCH)
    step = (np.arange(PATCH.range)[:, None] - PATCH.range // 2) * spacing
    for centre, patch_nodes, total in zip(centres, nodes, sums, strict=True):
        ground, antenna, rest = np.split(centre, [3, 6])
        closest, middle, refractivity, earliest, latest = rest
        used = np.flatnonzero((times >= earliest) & (times <= latest))
        if not used.size:
            continue
        place = np.einsum("qab,la,sb->qsl", patch_nodes, down, across)
        offset, (excess, delay, half_aperture) = place[:3], place[3:]

        # All that follows is on (pulse, sample, line).
        central = np.linalg.norm(ground - positions[used], axis=1)[:, None, None]
        walk = np.einsum("pk,ksl->psl", positions[used] - antenna, offset)
        ranges = np.sqrt((central + step) ** 2 + 2 * (excess - step * (central - closest) - walk))
        lag = times[used, None, None] - middle - delay
        weight = np.clip(half_aperture + 0.5 - np.abs(lag), 0, 1) / (2 * half_aperture)
        weight *= 1 + taper * np.cos(np.pi * lag / half_aperture)
        path = (ranges - closest - step) * (1 - refractivity)
        factor = weight * np.exp(4j * np.pi * path / wavelength)

        bins, t = np.divmod((ranges * (1 + refractivity) - first_range) * UPSAMPLING / spacing, 1)
        first = np.clip(bins.astype(int) - 1, 0, profiles.shape[2] - 4)
        for tap, share in enumerate(spline_weights(t)):
            values = profiles[used[:, None, None], :, first + tap]
            total += np.einsum("psl,pslc->slc", (factor * share).astype(np.complex64), values)


def _example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    """A squinted view from 1000 km, with a range walk beyond what the GPU stages."""
    patches = common.ceil_div(rows * cols, PATCH.area)
    pulses, bins, spacing = 261 if patches == 1 else 43, 1024, 2.0
    times = np.arange(pulses) + rng.uniform(-0.2, 0.2, pulses)
    positions = np.stack([4 * times - 2e5, rng.normal(size=pulses), np.full(pulses, 6e5)], axis=1)
    ground = np.array([0, 8e5, 0]) + rng.uniform(-100, 100, (patches, 3))
    antenna = ground * [1, 0, 0] + [0, 0, 6e5]
    middle = rng.uniform(0.3, 0.7, patches) * pulses
    reach = 0.3 * pulses + 4
    closest = np.linalg.norm(ground - antenna, axis=1)
    line, sample = np.meshgrid([-1.0, 0, 1], [-1.0, 0, 1], indexing="ij")
    nodes = [64 * line, 20 * sample, 0 * line, (64 * line) ** 2 / 2, line, sample + 0.3 * pulses]
    return {
        "profiles": common.speckle(rng, pulses, 4, bins),
        "positions": positions,
        "times": times,
        "centres": np.column_stack(
            [
                ground,
                antenna,
                closest,
                middle,
                rng.uniform(0, 2e-5, patches),
                middle - reach,
                middle + reach,
            ]
        ),
        "nodes": (nodes + rng.uniform(-0.1, 0.1, (patches, 6, 3, 3))).astype(np.float32),
        "sums": 0.1 * common.speckle(rng, patches, PATCH.range, PATCH.azimuth, 4),
        "first_range": np.hypot(1e6, 2e5) - 0.5 * bins * spacing / UPSAMPLING,
        "spacing": spacing,
        "wavelength": 0.69,
        "taper": 0.85 * rng.integers(2),
    }


def _block_per_patch(arguments: Mapping[str, Any]) -> Launch:
    return Launch((int(arguments["patches"]),), (common.THREADS,))


BACKPROJECT = Kernel(
    name="backproject",
    file="backproject",
    parameters=(
        Reads("profiles", np.complex64, ("pulses", 4, "bins")),
        Reads("positions", np.float64, ("pulses", 3)),
        Reads("times", np.float64, ("pulses",)),
        Reads("centres", np.float64, ("patches", 11)),
        Reads("nodes", np.float32, ("patches", 6, 3, 3)),
        Updates("sums", np.complex64, ("patches", PATCH.range, PATCH.azimuth, 4)),
        *map(Size, ("pulses", "bins", "patches")),
        *(Scalar(name, np.float64) for name in ("first_range", "spacing", "wavelength")),
        Scalar("taper", np.float32),
    ),
    numpy=_numpy,
    geometry=_block_per_patch,
    example=_example,
    tolerance=2e-4,
)
"""Adds to `sums` the mean, over each pixel's aperture, of profile × exp(4πj (R - closest R)/λ).

`times` must increase. Pulses are weighted by 1 + taper·cos across the aperture.
"""
