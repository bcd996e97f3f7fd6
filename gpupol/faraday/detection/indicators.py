"""What quad-, dual- and single-pol data each say about the size of a rotation.

The indicators are Freeman and Saatchi's (IEEE TGRS 42(8), 2004). Without all four channels, an
indicator becomes an angle only through a model of the ground: here, any of their six covers.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpupol.faraday.detection.jackknife import Measurement, Statistic, Tiles
from gpupol.faraday.model_check.thresholds import MISMATCH
from gpupol.polarimetry import operators
from gpupol.polarimetry.bases import CROSS, EVEN, ODD, PAULI, SKEW, fold
from gpupol.polarimetry.covers import COVERS
from gpupol.polarimetry.moments import (
    HH,
    HV,
    VH,
    VV,
    circular_product,
    moment,
    power,
    rotation_angle,
)
from gpupol.scenes.channels import CHANNELS

_DUAL_INDICES = {"HH": [0, 1], "VV": [3, 2]}
_MODEL_ANGLES = np.linspace(0, 45, 451)
_LEAST_COHERENCE = 0.15
"""Derived: noise that is 1.3 dB stronger in the cross-polar channels has this coherence, at 45°."""
_RAISED_CROSS = 0.5
"""Of the co-polar power. Derived: unrotated, the six covers reach 0.38 and a pure canopy 0.33."""


class Bounds(NamedTuple):
    """On the size of the rotation, in degrees. `most` is infinite if the data cannot tell."""

    least: float
    most: float


_UNKNOWN = Bounds(0, math.inf)


@dataclass(frozen=True)
class Evidence:
    indicators: dict[str, Measurement]
    bounds: list[Bounds]
    """For each of `Tiles.regions`."""
    slope_could_explain: bool | None
    """None if there is nothing to explain."""
    warnings: list[str] = field(default_factory=list)
    powers: list[float] | None = None
    """The typical power in each region, by which one that holds only noise is known."""


def quad_pol(
    tiles: Tiles, crosstalk: float, false_alarm: float, predicted: float, flaws: float
) -> Evidence:
    """From sums of C4. `crosstalk` is an amplitude, and the angle is within 45° of `predicted`.

    `flaws` is the degrees by which what the model check found may have moved it.
    """
    levelled = tiles.levelled()
    bounds = _in_regions(
        levelled,
        false_alarm,
        lambda part, rate: _quad_bounds(part, crosstalk, rate, predicted, flaws),
    )
    indicators = {
        "angle_deg": tiles.estimate(lambda c: predicted + fold(rotation_angle(c) - predicted), 90),
        "hv_vh_correlation": tiles.estimate(_correlation(HV, VH)),
        "hv_vh_phase_deg": tiles.estimate(lambda c: np.angle(moment(c, HV, VH), deg=True), 360),
        "hv_hh_ratio_db": tiles.estimate(_ratio_db(HV, HH)),
        "hh_hv_correlation": tiles.estimate(_correlation(HH, HV)),
        "slope_correlation": tiles.estimate(_correlation(*PAULI[[EVEN, CROSS]])),
    }
    if any(bound.least for bound in bounds):
        return Evidence(indicators, bounds, False, powers=_powers(tiles))
    tilted = False
    for co, pair in _DUAL_INDICES.items():
        dual = Tiles(levelled.terms[..., pair, :][..., pair], levelled.count)
        tilted |= any(bound.least for bound in _dual_regions(dual, co, crosstalk, false_alarm / 2))
    return Evidence(indicators, bounds, tilted or None, powers=_powers(tiles))


def dual_pol(tiles: Tiles, co: str, cross: str, crosstalk: float, false_alarm: float) -> Evidence:
    """From sums of C2, the co-polar channel first."""
    first, second = np.eye(2)
    bounds = _dual_regions(tiles.levelled(), co, crosstalk, false_alarm)
    indicators = {
        f"{cross}_{co}_ratio_db".lower(): tiles.estimate(_ratio_db(second, first)),
        f"{co}_{cross}_correlation".lower(): tiles.estimate(_correlation(first, second)),
    }
    warnings = []
    if _cross_ratio(tiles.levelled().total) >= _RAISED_CROSS:
        warnings.append(
            f"{cross} is stronger, against {co}, than natural ground makes it. A rotation of 20° "
            "to 70° does that, and so does a scene that is mostly noise."
        )
    slope = any(bound.least for bound in bounds) or None
    return Evidence(indicators, bounds, slope, warnings, _powers(tiles))


def single_pol(tiles: Tiles, channel: str, stability: float, false_alarm: float) -> Evidence:
    """From sums of C2, of the scene and then its reference. `stability` is in dB."""
    with np.errstate(divide="ignore", invalid="ignore"):
        change = _ratio_db(*np.eye(2))(tiles.terms)
    count = np.where(np.isfinite(change), tiles.count, 0)
    changes = Tiles(np.stack([np.where(count > 0, change, 0) * count, count], axis=-1), count)
    # Rotation moves power from the co-polar channels into the cross-polar ones.
    sign = -1 if channel[0] == channel[1] else 1
    index = CHANNELS.index(channel)
    levels = _model()[..., index, index].real
    curves = sign * 10 * np.log10(levels / levels[:, :1])

    def mean(sums: np.ndarray) -> np.ndarray:
        return sums[..., 0] / sums[..., 1]

    def bounds_of(part: Tiles, rate: float) -> Bounds:
        found = part.estimate(mean)
        margin = found.margin(rate) + stability
        low, high = sign * found.value - margin, sign * found.value + margin
        if high < 0 or low > curves.max():
            return _UNKNOWN
        return Bounds(_first_to_reach(curves, low), _last_to_pass(curves, high))

    bounds, whole = _in_regions(changes, false_alarm, bounds_of), changes.estimate(mean)
    warnings = []
    margin = whole.margin(false_alarm) + stability
    if not -margin <= sign * whole.value <= curves.max() + margin:
        warnings.append(
            f"{channel} differs from the reference by {whole.value:+.1f} dB, which no rotation "
            "below 45° does to natural ground. Check that both are calibrated alike, and that "
            "the reference is the one with no rotation."
        )
    # Both passes see the same slopes.
    slope = False if any(bound.least for bound in bounds) else None
    return Evidence({f"{channel.lower()}_change_db": whole}, bounds, slope, warnings)


def _powers(tiles: Tiles) -> list[float]:
    def typical(part: Tiles) -> float:
        filled = part.count > 0
        total = np.trace(part.terms[filled], axis1=1, axis2=2).real
        return float(np.median(total / part.count[filled]))

    return [typical(part) for part in tiles.regions()]


def _in_regions(
    tiles: Tiles, false_alarm: float, bounds_of: Callable[[Tiles, float], Bounds]
) -> list[Bounds]:
    """The regions share the false alarms out between them."""
    regions = tiles.regions()
    return [bounds_of(region, false_alarm / len(regions)) for region in regions]


def _quad_bounds(
    tiles: Tiles, crosstalk: float, false_alarm: float, predicted: float, flaws: float
) -> Bounds:
    total = tiles.total
    product = complex(circular_product(total))
    if not abs(product) > _LEAST_COHERENCE * (power(total, PAULI[ODD]) + power(total, PAULI[SKEW])):
        return _UNKNOWN
    sideways = tiles.estimate(lambda c: (circular_product(c) / product).imag)
    sine = sideways.margin(false_alarm)
    # Noise alone gives the product some length, in two dimensions. It stays below this.
    if not sine < 0.8:
        return _UNKNOWN
    angle = float(rotation_angle(total))
    unrotated = operators.transformed(operators.faraday(-angle), total)
    margin = math.degrees(math.asin(sine) / 4) + _system_error(unrotated, crosstalk) + flaws
    size = abs(predicted + fold(angle - predicted))
    return Bounds(max(size - margin, 0), size + margin)


def _system_error(ground: np.ndarray, crosstalk: float) -> float:
    """The largest angle, in degrees, that the radar itself can make of unrotated ground."""
    hh, vv, hv = (
        abs(moment(ground, channel, PAULI[ODD])) for channel in (HH, VV, PAULI[CROSS] / 2)
    )
    leak = crosstalk * (hh + vv) + MISMATCH * hv / 2
    return math.degrees(math.atan2(leak, power(ground, PAULI[ODD]) - power(ground, PAULI[SKEW])))


def _dual_regions(tiles: Tiles, co: str, crosstalk: float, false_alarm: float) -> list[Bounds]:
    """From the share of the co-polar channel that is found in the cross-polar one."""
    pair = _DUAL_INDICES[co]
    covers = _model()[..., pair, :][..., pair]
    shares = abs(_share(covers))
    # Both co-polar channels leak into the cross-polar one.
    leaks = crosstalk * (1 + abs(_model()[:, :1, 0, 3] / covers[:, :1, 0, 0]))
    unraised = _last_to_pass(_cross_ratio(covers), _RAISED_CROSS)

    def bounds_of(part: Tiles, rate: float) -> Bounds:
        share, ratio = part.estimate(_share), part.estimate(_cross_ratio)
        least = _first_to_reach(shares + leaks, abs(share.value) - share.margin(rate))
        if not ratio.value < _RAISED_CROSS:
            # The share falls again beyond about 25°, so a small one proves nothing.
            return Bounds(least, math.inf)
        # Noise dilutes the share, and cannot be stronger than the cross-polar channel.
        undiluted = (abs(share.value) + share.margin(rate)) / (1 - ratio.value)
        return Bounds(least, min(_last_to_pass(shares - leaks, undiluted), unraised))

    return _in_regions(tiles, false_alarm, bounds_of)


@functools.cache
def _model() -> np.ndarray:
    """C4 on (cover, angle, 4, 4)."""
    covers = np.array([cover.covariance for cover in COVERS.values()])
    return operators.transformed(operators.faraday(_MODEL_ANGLES), covers[:, None])


def _first_to_reach(curves: np.ndarray, level: float) -> float:
    """The least angle at which any cover's curve is at `level`, or failing that at its peak."""
    highest = np.maximum.accumulate(curves.max(axis=0))
    return float(np.interp(min(level, 0.99 * highest[-1]), highest, _MODEL_ANGLES))


def _last_to_pass(curves: np.ndarray, level: float) -> float:
    """The least angle by which every cover's curve has passed `level`."""
    lowest = np.maximum.accumulate(curves, axis=1).min(axis=0)
    return float(np.interp(level, lowest, _MODEL_ANGLES, right=math.inf))


def _cross_ratio(pair: np.ndarray) -> np.ndarray:
    return pair[..., 1, 1].real / pair[..., 0, 0].real


def _share(pair: np.ndarray) -> np.ndarray:
    return pair[..., 0, 1].real / pair[..., 0, 0].real


def _ratio_db(top: np.ndarray, bottom: np.ndarray) -> Statistic:
    return lambda c: 10 * np.log10(power(c, top) / power(c, bottom))


def _correlation(first: np.ndarray, second: np.ndarray) -> Statistic:
    return lambda c: abs(moment(c, first, second)) / np.sqrt(power(c, first) * power(c, second))
