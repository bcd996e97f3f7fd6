"""`simulate echoes`: chirps from known scatterers, rotated in fast and slow time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from gpupol.backend import current
from gpupol.engine import Block, Derived, Window, plan_tile
from gpupol.engine.tiling import chunks_under
from gpupol.errors import InputError, UsageError
from gpupol.focusing.acquisition import check_pulse
from gpupol.focusing.compression import Pulse
from gpupol.focusing.grid import Grid, GridMap
from gpupol.focusing.ionosphere import as_field
from gpupol.focusing.refraction import group_delay
from gpupol.focusing.rotation import Rotation
from gpupol.geometry.wgs84 import unit
from gpupol.ops.common import speckle
from gpupol.ops.echoes.sum_echoes import Radar, sum_echoes
from gpupol.options.declaration import as_utc, takes
from gpupol.options.focusing import SIMULATE_ECHOES
from gpupol.options.values import Pair, PairLike, as_choice, as_number, as_pair
from gpupol.polarimetry.covers import COVERS
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS
from gpupol.scenes.echoes import echoes_from
from gpupol.simulation.platform import Beam, Circular, Straight
from gpupol.simulation.scatterers import Scatterers, TargetLike, clutter_patch, point_targets

_OVERSAMPLING = 1.2
"""Of both bands: usual for a spaceborne SAR."""
_NAMED_FIELD = 50_000.0
"""nT, as in Gilman and Tsynkov's system."""
_MOST_CUBIC, _MOST_STRETCH = 0.1, 0.1
"""Radians at the band's edge, and a fraction of the pulse. Judgements of what is still a chirp."""
_NOISE_PATCH = Pair(128, 128)
"""Each has its own random stream, so that no sample depends on the block size."""
_LARGEST = Pair(10**7, 10**6)
_MOST_SAMPLES, _MOST_TERMS = 10**11, 10**13
"""Judgements, to refuse a slip of units that would run for days."""


@takes(SIMULATE_ECHOES)
def simulate_echoes(
    *,
    target: Sequence[TargetLike] = (),
    clutter: PairLike | None = None,
    cover: str = "upland-forest",
    snr: float = math.inf,
    slant_tec: float = 20.0,
    field: str | Sequence[float] = "look",
    phase: bool = False,
    frequency: float = 435e6,
    range_bandwidth: float = 6e6,
    pulse_length: float = 20e-6,
    down_chirp: bool = False,
    sample_rate: float | None = None,
    aperture: float = 16e3,
    prf: float | None = None,
    doppler_centroid: float = 0.0,
    track: str = "straight",
    platform_height: float = 650e3,
    look_angle: float = 25.0,
    look_side: str = "right",
    lat: float = 45.0,
    lon: float = 0.0,
    heading: float = -12.0,
    time: str | datetime = "2025-06-01T06:00:00Z",
    shape: PairLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate quad-pol raw echoes of known scatterers, through a known ionosphere.

    Returns
    -------
    xarray.Dataset
        Lazy echoes on (`pulse`, `sample`). The attribute `truth` has `slant_tec`, `field`,
        `angle_deg`, and the pixels of the `centre` and the `targets` in the focused image.

    Raises
    ------
    UsageError
        If an option is out of bounds, the geometry is impossible, or the job is too large.

    Notes
    -----
    Each sample is summed directly from the scatterers, with the rotation of its own frequency and
    ray, for point targets and up to 2²⁰ pixels of clutter. `phase` delays, advances and stretches
    each chirp, to second order in frequency.

    Examples
    --------
    >>> import gpupol
    >>> echoes = gpupol.simulate_echoes(aperture=3e3, slant_tec=10)
    >>> echoes.HH.dims, round(echoes.truth["angle_deg"])
    (('pulse', 'sample'), 36)
    """
    options = dict(locals())
    pulse = _pulse(frequency, range_bandwidth, pulse_length, down_chirp, sample_rate)
    flight: Straight | Circular = Straight(platform_height)
    if track == "orbit":
        flight = Circular(platform_height, lat, lon, heading)
    as_choice(cover, COVERS, "--cover")
    points = point_targets([target] if isinstance(target, str) else target)
    patch = None if clutter is None else clutter_patch(as_pair(clutter, "--clutter"), cover, seed)
    if patch is None and not points.offsets.size:
        points = point_targets([(0, 0)])
    scatterers = Scatterers(*map(np.concatenate, zip(points, *[patch] * bool(patch), strict=True)))

    delay = _delay(slant_tec, pulse) if phase else 0.0
    try:
        beam = Beam.aimed(flight, pulse, look_side, look_angle, aperture, doppler_centroid)
        interval = 1 / (prf or _OVERSAMPLING * beam.band.width)
        size = beam.shape_for(scatterers.offsets, interval, delay) if shape is None else shape
        grid, centre = beam.grid(_checked_size(as_pair(size, "--shape")), interval)
    except InputError as error:
        raise UsageError(f"This radar cannot be simulated. {error.message}") from error
    pixels = centre + scatterers.offsets
    targets = _located(grid, pixels, beam.pulses(interval) * pulse.samples)

    look, ahead = unit(beam.centre - beam.view.track.position(0)), unit(beam.view.track.velocity(0))
    named = {"look": _NAMED_FIELD * look, "track": _NAMED_FIELD * ahead}
    vector = named[field] if isinstance(field, str) and field in named else as_field(field)
    content = GridMap.uniform(grid, slant_tec / grid.mid_swath)
    rotation = Rotation(grid, GridMap.uniform(grid, vector), content, 1)
    radar = Radar(
        grid.echo_near_range,
        grid.spacing,
        pulse.wavelength,
        pulse.samples / 2,
        pulse.chirp_rate / (2 * pulse.sample_rate**2),
        pulse.chirp_rate / (pulse.sample_rate * pulse.frequency),
        *beam.band.edges,
        delay / grid.mid_swath,
        rotation.gradient(*centre),
    )
    times = grid.first_pulse + interval * np.arange(grid.shape.azimuth)
    positions, velocities = flight.state(times)
    noise = _noise(snr, beam, interval, None if patch is None else cover)
    model = _Model(positions, velocities, targets, scatterers.scattering, radar, noise, seed)
    tile = plan_tile(grid.shape, _NOISE_PATCH)
    source = Derived(
        [], model.block, dict.fromkeys(CHANNELS, np.complex64), shape=grid.shape, tile=tile
    )

    truth = {
        "slant_tec": slant_tec,
        "field": vector,
        "angle_deg": np.rad2deg(rotation.central_angle(*centre)),
        "centre": centre,
        "targets": pixels[: len(points.offsets)],
    }
    attrs = _store_attrs(grid, pulse) | (
        {"epoch": attributes.iso(as_utc(time))} if track == "orbit" else {}
    )
    attrs = attributes.result_attrs(attrs, "simulate echoes", options, results={"truth": truth})
    return echoes_from(source, {"": (times, positions)}, attrs, "simulate")


def _pulse(
    frequency: float, bandwidth: float, length: float, down: bool, sample_rate: float | None
) -> Pulse:
    bandwidth = as_number(bandwidth, "--range-bandwidth", low=1e4, high=frequency)
    sample_rate = _OVERSAMPLING * bandwidth if sample_rate is None else sample_rate
    sample_rate = as_number(sample_rate, "--sample-rate", low=bandwidth, high=1e11)
    pulse = Pulse(frequency, (-1 if down else 1) * bandwidth / length, length, sample_rate)
    check_pulse(pulse, UsageError)
    return pulse


def _delay(slant_tec: float, pulse: Pulse) -> float:
    """Metres of group delay. An echo stays a chirp, which leaves out the phase's cubic term."""
    delay = float(group_delay(slant_tec, pulse.frequency))
    cubic = 4 * math.pi * delay / pulse.wavelength * (pulse.bandwidth / 2 / pulse.frequency) ** 3
    stretch = 2 * delay * pulse.bandwidth / (pulse.frequency * pulse.spacing * pulse.samples)
    if cubic > _MOST_CUBIC or stretch > _MOST_STRETCH:
        raise UsageError(
            f"{slant_tec:g} TECU would distort this pulse more than --phase can simulate. Lower "
            "--slant-tec or --range-bandwidth, or raise --pulse-length."
        )
    return delay


def _checked_size(size: Pair) -> Pair:
    if min(size) < 2 or size.area > _MOST_SAMPLES or any(np.greater(size, _LARGEST)):
        raise UsageError(
            f"The echoes would be {size}, but must be from 2x2 to {_LARGEST}, with at most "
            f"{_MOST_SAMPLES:g} samples in all. Change --shape, --aperture or --prf."
        )
    return size


def _located(grid: Grid, pixels: np.ndarray, samples_each: float) -> np.ndarray:
    if len(pixels) * samples_each > _MOST_TERMS:
        raise UsageError(
            f"{len(pixels)} scatterers of {samples_each:.3g} samples each are beyond the limit of "
            f"{_MOST_TERMS:g} terms. Shrink --clutter, --aperture or --pulse-length."
        )
    targets = grid.ground(*pixels.T)
    if not np.isfinite(targets).all():
        raise UsageError(
            "A scatterer lies before the nadir or beyond the horizon. Move it, shrink --clutter, "
            "or change --look-angle."
        )
    return targets


def _noise(snr: float, beam: Beam, interval: float, cover: str | None) -> float:
    """The amplitude of the noise in one raw sample."""
    if snr == math.inf:
        return 0.0
    signal = 1.0
    if cover is not None:
        pixels_per_cell = beam.pulse.sample_rate / (
            beam.pulse.bandwidth * beam.band.width * interval
        )
        signal = np.trace(COVERS[cover].covariance).real / 4 * pixels_per_cell
    gain = beam.pulse.samples * beam.pulses(interval)
    return math.sqrt(signal * gain / 10 ** (snr / 10))


def _store_attrs(grid: Grid, pulse: Pulse) -> dict[str, Any]:
    return {
        "frame": grid.view.frame,
        "look_side": grid.view.side,
        "center_frequency": pulse.frequency,
        "chirp_rate": pulse.chirp_rate,
        "pulse_length": pulse.length,
        "sample_rate": pulse.sample_rate,
        "near_range": grid.echo_near_range,
        "azimuth_bandwidth": grid.band.width,
        "doppler_centroid": grid.band.centroid,
        "faraday_sign": 1,
    }


@dataclass(frozen=True)
class _Model:
    positions: np.ndarray
    velocities: np.ndarray
    targets: np.ndarray
    scattering: np.ndarray
    radar: Radar
    noise: float
    seed: int

    def block(self, window: Window) -> Block:
        rows, _ = window.slices
        antennas = self.positions[rows], self.velocities[rows]
        samples = range(window.left, window.right)
        block = sum_echoes(samples, *antennas, self.targets, self.scattering, self.radar)
        if self.noise:
            noise = np.empty((len(block), *window.shape), np.complex64)
            for index, part, place in chunks_under(window, _NOISE_PATCH):
                drawn = speckle(np.random.default_rng([self.seed, 1, *index]), 4, *_NOISE_PATCH)
                noise[:, *place] = self.noise * drawn[:, *part.slices]
            for channel, added in zip(block.values(), current().upload(noise), strict=True):
                channel += added
        return block
