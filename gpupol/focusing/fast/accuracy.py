"""The predicted error of a block, as a fraction of the exact image's energy at its worst pixel.

It is worked out for echoes that are white noise, which fill every frequency at which the two
algorithms differ. Clutter and point targets do better, and a single tone may do worse.
"""

import math

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.ndimage import uniform_filter1d

from gpupol.engine import Window
from gpupol.focusing.acquisition import Train
from gpupol.focusing.compression import MatchedFilter, Pulse
from gpupol.focusing.fast.filters import Filters
from gpupol.focusing.fast.rays import Pixels
from gpupol.focusing.grid import middle_of
from gpupol.focusing.plan import Plan
from gpupol.geometry.wgs84 import unit
from gpupol.ops.echoes.backproject import UPSAMPLING
from gpupol.ops.echoes.filter_echoes import NEAR_EDGE

_DOPPLERS, _DOPPLER_WEIGHTS = legendre.leggauss(7)
_OFFSETS, _OFFSET_WEIGHTS = legendre.leggauss(4)
_WEIGHTS = np.outer(_DOPPLER_WEIGHTS, _OFFSET_WEIGHTS) / 4
_ALONG, _ACROSS = np.linspace(-1, 1, 5), np.linspace(-1, 1, 3)
"""Where a block is probed. Some of those along it lie between any set of reference lines."""


def spline_gain(cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For interpolation by cubic B-spline: the least-squares prefilter, and the error's energy."""
    wanted = np.sinc(cycles) ** 4
    total = sum(np.sinc(cycles + image) ** 8 for image in range(-2, 3))
    return wanted / total, 1 - wanted**2 / total


def interpolation_error(pulse: Pulse, taper: float, upsampling: float) -> float:
    """Of range profiles with so many bins to a sample. It includes the chirp's aliased tails."""
    matched = MatchedFilter(pulse, 2 * math.ceil(pulse.samples) + 16, taper)
    power = np.abs(matched.plain) ** 2
    cycles = np.fft.fftfreq(power.size) * UPSAMPLING / upsampling
    lost = np.where(np.abs(cycles) < 0.5, spline_gain(np.clip(cycles, -0.5, 0.5))[1], 1)
    return float(power @ lost / power.sum())


def band_variance(pulse: Pulse) -> float:
    """Of the frequency over the carrier."""
    return (pulse.bandwidth / pulse.frequency) ** 2 / 12


def edge_energy(plan: Plan) -> float:
    """The share of the two edge rays: four tails of 1/(2πz)², less what is near the edge."""
    return _at_edge(plan) * 0.83 / (math.pi**2 * NEAR_EDGE * math.sqrt(_time_bandwidth(plan)))


def _at_edge(plan: Plan) -> float:
    """The taper's power at the aperture's ends, over its mean power."""
    return (1 - plan.taper) ** 2 / (1 + plan.taper**2 / 2)


def _time_bandwidth(plan: Plan) -> float:
    return plan.aperture * plan.grid.interval * plan.grid.band.width


def aperture_error(plan: Plan, edge_band: float) -> float:
    """What three rays leave out of an aperture, if each edge ray covers so many PRFs.

    That is the four tails of ripple beyond those bands; the 6% by which the rational Fresnel
    integral misses the far ripple; and the taper's curvature.
    """
    doppler = np.geomspace(edge_band / 2, 10, 200)
    pulses = 4 * np.trapezoid((np.sinc(doppler) / (2 * np.pi * doppler)) ** 2, doppler)
    curvature = (math.pi * plan.taper / _time_bandwidth(plan)) ** 2 / 2
    return float(_at_edge(plan) * pulses / plan.aperture + 0.004 * edge_energy(plan) + curvature)


def wander(plan: Plan, train: Train) -> float:
    """The pulses' mean square distance from the smooth track, in the aperture where it is most.

    It is in radians of two-way phase. A block removes it at the carrier, for its middle pixel.
    """
    grid, track = plan.grid, plan.grid.view.track
    reach = plan.aperture * grid.interval
    times = [grid.first_pulse + line * grid.interval for line in plan.part[:2]]
    rows = slice(*np.searchsorted(train.time, [times[0] - reach, times[1] + reach]))
    if rows.start == rows.stop:
        return 0.0
    away = train.position[rows] - track.position(train.time[rows])
    square = np.vecdot(away, away)
    worst = uniform_filter1d(square, max(min(round(plan.aperture), square.size), 1)).max()
    return float(worst * (4 * math.pi / grid.view.wavelength) ** 2)


def timing_error(plan: Plan, train: Train) -> float:
    """Of taking the pulses to be evenly spaced. A block counts from its first, hence the span."""
    late = train.time - plan.grid.interval * np.arange(train.time.size)
    return float((2 * math.pi * max(map(abs, plan.grid.band.edges)) * np.ptp(late)) ** 2)


def block_errors(
    plan: Plan, block: Window, reference_lines: int, wandering: float
) -> tuple[float, float]:
    """Of the filters that the block's pixels share: that of all channels, and the PMF's leakage.

    The filters themselves are compared with the true rays, at the block's corners and sides.
    """
    filters = Filters.of(plan, block, reference_lines)
    pulse, grid = filters.pulse, plan.grid
    (line, sample), (rows, cols) = middle_of(block), block.shape
    lines, across = line + _ALONG * (rows - 1) / 2, _ACROSS * (cols - 1) / cols
    probes = Pixels.at(plan, lines, sample + across * cols / 2)
    offsets = _OFFSETS * pulse.bandwidth / 2
    in_band = grid.band.centroid + _DOPPLERS[:, None] * grid.band.width / 2
    doppler = in_band * filters.centre.scale(offsets)[0, 0]
    true = probes.stationary(doppler, offsets)

    shared, migrations = filters.main().at(doppler.ravel())
    x = np.broadcast_to(offsets / pulse.sample_rate, doppler.shape).ravel()
    coupling = x**2 * polynomial.polyval(x, shared.T[:3], tensor=False)
    path, turns, gain = polynomial.polyval(across, migrations.transpose(3, 2, 1, 0)).swapaxes(2, 3)
    model = gain * np.exp(2j * np.pi * (turns + x * path / pulse.spacing + coupling - 1 / 8))
    model = np.tensordot(filters.line_weights(lines).T, model, 1).reshape(true.turns.shape)
    wanted = np.exp(2j * np.pi * true.turns) / (probes.duration * np.sqrt(true.doppler_rate))
    error = _worst(model / wanted - 1)

    # The ripple near an edge is the middle pixel's, at the carrier. Its chirp is off by these.
    stretch = np.abs(probes.duration / filters.centre.duration - 1).max()
    near_edge = 0.28 * NEAR_EDGE**3 / math.sqrt(_time_bandwidth(plan))
    error += near_edge * (stretch**2 + band_variance(pulse))
    antenna = grid.view.track.position(probes.start)
    turned = unit(probes.ground - antenna) - unit(filters.centre.ground - antenna)
    error += wandering * np.vecdot(turned, turned).max()
    delays = probes.refractivity * true.path - plan.delay(line, sample)
    error += _worst(2 * np.pi * delays * pulse.refraction(offsets))
    return error, _leakage(filters, probes, true.time, doppler, offsets) if plan.pmf else 0.0


def _leakage(
    filters: Filters, probes: Pixels, time: np.ndarray, doppler: np.ndarray, offsets: np.ndarray
) -> float:
    plan, pulse = filters.plan, filters.pulse
    rotation, reference = plan.ionosphere.rotation, filters.reference
    assert rotation and reference
    gradient = rotation.gradient(probes.lines, probes.samples)

    def angles(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        antenna = plan.grid.view.track.position(time)
        true = np.vecdot(gradient, probes.ground - antenna)
        return true, true - reference.angle_from(antenna)

    true, left = angles(time)
    _, at_pixels = angles(plan.grid.time_at(plan.grid.band.centroid, probes.ground, probes.lines))
    dispersed = filters.angle(filters.centre.stationary(doppler).time)
    excess = pulse.dispersion(offsets / pulse.chirp_rate) - 1
    # The angle's change along the aperture is removed in frequency, which moves the pulse's ends.
    moved = 2 * (dispersed - filters.angle()) * pulse.sample_rate / (np.pi * pulse.frequency)
    residual = 2 * (left - at_pixels + (true - dispersed) * excess)
    shortest = min(train.pulse.samples for train in plan.acquisition.trains)
    return _worst(residual) + 2 * _worst(moved) / shortest


def _worst(errors: np.ndarray) -> float:
    """The greatest, over pixels, of the mean square over both bands."""
    return float((np.abs(errors) ** 2 * _WEIGHTS).sum(axis=(-2, -1)).max())
