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
from gpupol.focusing.grid import Grid
from gpupol.focusing.rotation import as_field, as_tec, uniform_rotation
from gpupol.geometry.wgs84 import unit
from gpupol.ops.common import speckle
from gpupol.ops.sum_echoes import Radar, sum_echoes
from gpupol.options.values import (
    Pair,
    PairLike,
    as_choice,
    as_count,
    as_frequency,
    as_number,
    as_pair,
)
from gpupol.polarimetry.covers import COVERS
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS
from gpupol.scenes.echoes import echoes_from
from gpupol.simulation.platform import Beam, Circular, Straight
from gpupol.simulation.scatterers import Scatterers, TargetLike, clutter_patch, point_targets

_OVERSAMPLING = 1.2
_NAMED_FIELD = 50_000.0
_NOISE_PATCH = Pair(128, 128)
"""Each has its own random stream, so that no sample depends on the block size."""
_LARGEST = Pair(10**7, 10**6)
_MOST_SAMPLES, _MOST_TERMS = 10**11, 10**13


def simulate_echoes(
    *,
    target: Sequence[TargetLike] = (),
    clutter: PairLike | None = None,
    cover: str = "upland-forest",
    snr: float = math.inf,
    slant_tec: float = 20.0,
    field: str | Sequence[float] = "look",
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
    """Lazy quad-pol echoes. The attribute `truth` has the ionosphere and the scatterers' pixels.

    Parameters
    ----------
    target
        Each is (lines, samples) from the image's centre, and may add "trihedral", "dihedral" or
        "dihedral-45". With no target and no clutter there is one trihedral at the centre.
    clutter, cover
        Size in pixels, and land cover, of a distributed scene at the centre.
    snr
        In dB once focused: of the clutter's mean, or with none, of a unit target's peak.
    slant_tec, field
        As for `focus`. `field` may also be "look" or "track", for 50000 nT along that.
    aperture, doppler_centroid
        A scatterer is lit evenly while its Doppler is in the band that the centre sweeps over
        `aperture` metres of track.
    sample_rate, prf
        By default 1.2 times the band that each samples.
    track
        "straight", in the `local` frame; or "orbit", over `lat` and `lon` at `time`, in `ecef`.
    shape
        Pulses by samples. By default, enough to hold all of every echo.
    """
    options = dict(locals())
    pulse = _pulse(frequency, range_bandwidth, pulse_length, down_chirp, sample_rate)
    flight = _flight(track, platform_height, lat, lon, heading)
    seed = as_count(seed, "--seed", low=0, high=2**63)
    as_choice(cover, COVERS, "--cover")
    points = point_targets([target] if isinstance(target, str) else target)
    patch = None if clutter is None else clutter_patch(as_pair(clutter, "--clutter"), cover, seed)
    if patch is None and not points.offsets.size:
        points = point_targets([(0, 0)])
    scatterers = Scatterers(*map(np.concatenate, zip(points, *[patch] * bool(patch), strict=True)))

    try:
        beam = Beam.aimed(flight, pulse, look_side, look_angle, aperture, doppler_centroid)
        prf = _OVERSAMPLING * beam.band.width if prf is None else prf
        interval = 1 / as_number(prf, "--prf", low=1e-3, high=1e6)
        size = beam.shape_for(scatterers.offsets, interval) if shape is None else shape
        grid, centre = beam.grid(_checked_size(as_pair(size, "--shape")), interval)
    except InputError as error:
        raise UsageError(f"This radar cannot be simulated. {error.message}") from error
    pixels = centre + scatterers.offsets
    targets = _located(grid, pixels, beam.pulses(interval) * pulse.samples)

    look, ahead = unit(beam.centre - beam.view.track.position(0)), unit(beam.view.track.velocity(0))
    named = {"look": _NAMED_FIELD * look, "track": _NAMED_FIELD * ahead}
    vector = named[field] if isinstance(field, str) and field in named else as_field(field)
    rotation = uniform_rotation(grid, vector, as_tec(slant_tec, "--slant-tec") / grid.mid_swath, 1)
    radar = Radar(
        grid.echo_near_range,
        grid.spacing,
        pulse.wavelength,
        pulse.samples / 2,
        pulse.chirp_rate / (2 * pulse.sample_rate**2),
        pulse.chirp_rate / (pulse.sample_rate * pulse.frequency),
        *beam.band.edges,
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
    attrs = _store_attrs(grid, pulse) | ({"epoch": _as_time(time)} if track == "orbit" else {})
    attrs = attributes.result_attrs(attrs, "simulate echoes", options, results={"truth": truth})
    return echoes_from(source, {"": (times, positions)}, attrs, "simulate")


def _pulse(
    frequency: float, bandwidth: float, length: float, down: bool, sample_rate: float | None
) -> Pulse:
    frequency = as_frequency(frequency)
    bandwidth = as_number(bandwidth, "--range-bandwidth", low=1e4, high=frequency)
    length = as_number(length, "--pulse-length", low=1e-9, high=1)
    sample_rate = _OVERSAMPLING * bandwidth if sample_rate is None else sample_rate
    sample_rate = as_number(sample_rate, "--sample-rate", low=bandwidth, high=1e11)
    pulse = Pulse(frequency, (-1 if down else 1) * bandwidth / length, length, sample_rate)
    check_pulse(pulse, UsageError)
    return pulse


def _flight(
    track: str, height: float, lat: float, lon: float, heading: float
) -> Straight | Circular:
    height = as_number(height, "--platform-height", low=1e3, high=1e7)
    if as_choice(track, ("straight", "orbit"), "--track") == "straight":
        return Straight(height)
    lon, heading = (
        as_number(value, option, low=-360, high=360)
        for value, option in ((lon, "--lon"), (heading, "--heading"))
    )
    return Circular(height, as_number(lat, "--lat", low=-90, high=90), lon, heading)


def _as_time(time: str | datetime) -> str:
    try:
        return attributes.iso(attributes.as_utc(time))
    except ValueError:
        raise UsageError(f"--time must be like 2025-06-01T06:00:00Z; got {time!r}.") from None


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
    return math.sqrt(signal * gain / 10 ** (as_number(snr, "--snr", low=-100, high=300) / 10))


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
