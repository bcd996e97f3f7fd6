"""The stages of `process` that remove the ionosphere's phase: `--scintillation` and `--phase`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.errors import InputError
from gpupol.faraday.dispersion.policy import DispersionPlan
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.faraday.fitting.polynomial import Polynomial
from gpupol.faraday.fitting.thresholds import CORRELATION_ALLOWANCE
from gpupol.faraday.layers import MAP_DIMS
from gpupol.faraday.rotation_map import RotationMap
from gpupol.faraday.tec import Ionosphere, systematic_of
from gpupol.geometry.spectrum import Band, range_band
from gpupol.geometry.surface import Surface
from gpupol.ionosphere import field
from gpupol.ionosphere.phase_removal import (
    ALREADY_REMOVED,
    PhaseRemoval,
    metres_per_tecu,
    require_track,
)
from gpupol.ionosphere.retrieval import rates_at
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import Calibration
from gpupol.scenes.metadata import Metadata

_HARMLESS_RAD = 0.5
"""Noise in the phase that is accepted whatever it removes. It costs 12% of coherence."""
_LEAST_SIGNAL = 2.5
"""Above that, the pattern removed must be this many times its noise. Derived: noise alone, in the
five terms that give a quadratic its shape, passes 2.5 times its rms in under 0.01% of scenes."""
_NODES = (257, 129)
_BLOCKS = ((8, 4), (32, 16), (128, 64))
"""Grids on which the cells are averaged to show what the map missed. The coarsest is the most
sensitive, and the finest sees a phase screen."""
_CHANCE = 1.75
"""Times noise's variance, which those blocks must show to count. Derived: three deviations for 32
blocks. Finer grids need that margin for cells that share speckle."""


class _Declined(Exception):
    """Why the phase is better left as it is."""


class Descreened(NamedTuple):
    """What the later stages work with, once `--scintillation` has run or not."""

    rotation: RotationMap
    """Fitted without the screen's own rotation."""
    metadata: Metadata
    subject: EstimatorInput
    system: Calibration
    """What is left to correct, and the distortion that it still has."""
    results: dict[str, Any]
    warnings: list[str]
    layers: xr.Dataset


def remove_screen(
    scene: xr.Dataset, metadata: Metadata, rotation: RotationMap, keywords: Mapping[str, Any]
) -> Descreened:
    """The screen comes off the pixels first, but is measured second, with the map's calibration."""
    subject, system = rotation.subject, rotation.system
    if not keywords["scintillation"]:
        return Descreened(rotation, metadata, subject, system, {}, [], xr.Dataset())
    from gpupol.scintillation.screen import ScreenSearch  # slow to import

    require_track(metadata)
    usual = keywords["shell_height"]
    search = ScreenSearch(scene, rotation.cleaned, metadata, system.inverses, usual_height=usual)
    layers = xr.Dataset()
    if screen := search.screen:
        own = screen.rotation_at(rotation.surface.azimuth, rotation.surface.range)
        # The layer `estimate` loses it too, or it would pass for pattern that the map missed.
        angles = {name: fold(angle - own) for name, angle in rotation.cells.angles.items()}
        rotation = replace(rotation.less(own), cells=replace(rotation.cells, angles=angles))
        subject = replace(subject, source=screen.removed_from(subject.source, system.inverses))
        system, layers = Calibration(None, None, []), screen.layers
    results, metadata = {"scintillation": search.results}, search.recorded_in(metadata)
    return Descreened(rotation, metadata, subject, system, results, search.warnings, layers)


def remove_phase(
    scene: xr.Dataset,
    ionosphere: Ionosphere,
    layers: xr.Dataset,
    plan: DispersionPlan,
    band: Band | None,
) -> PhaseRemoval:
    """`layers` are the map's, on their multiple of 90°. Raises InputError with no range band."""
    band = band or range_band(scene, ionosphere.metadata)
    try:
        _check_record(ionosphere, plan)
        return _removal(ionosphere, layers, plan.results.get("angle_frequency"), band)
    except _Declined as reason:
        return PhaseRemoval.declined(str(reason))
    except InputError as lack:
        return PhaseRemoval.declined(lack.message)


def _check_record(ionosphere: Ionosphere, plan: DispersionPlan) -> None:
    removed = ionosphere.metadata.removed
    if removed.phase and removed.group_delay:
        raise _Declined(ALREADY_REMOVED)
    if not ionosphere.earlier.exact or removed.sign_in_doubt:
        raise _Declined(
            "The rotation that was removed earlier is not known well enough to give TEC. Start "
            "from the uncorrected product, or use `gpupol correct --phase` with a known TEC."
        )
    if not plan.branch.sure:
        raise _Declined("The angle's 90° ambiguity is open, and TEC depends on it.")
    if ionosphere.metadata.radar.faraday_sign is None:
        raise _Declined(
            "The sign that links this sensor's angle to the field is not known, and the wrong one "
            "would double the phase. Give --faraday-sign: the one that makes TEC positive."
        )


def _removal(
    ionosphere: Ionosphere, layers: xr.Dataset, frequency: float | None, band: Band
) -> PhaseRemoval:
    cells = [layers[dim].to_numpy() for dim in MAP_DIMS]
    picked = [
        np.unique(np.linspace(0, at.size - 1, most).round().astype(int))
        for at, most in zip(cells, _NODES, strict=True)
    ]
    nodes = [at[index] for at, index in zip(cells, picked, strict=True)]
    sample = layers.isel(dict(zip(MAP_DIMS, picked, strict=True)))
    seen = sample["count"].to_numpy() > 0
    if not seen.any():
        raise _Declined("Too little of the scene has data.")
    angle = ionosphere.earlier.plus(Surface(sample["angle"].to_numpy().astype(float), *nodes))
    rates, warnings = _rates(ionosphere, nodes, frequency or band.frequency, band)
    low, tec, high = angle.degrees / rates
    if not angle.spread():  # a constant map says nothing of TEC's pattern
        low = tec = high = np.full_like(tec, tec.mean())

    per_degree, per_tecu = 1 / np.abs(rates[1]).mean(), field.radians_per_tecu(band.frequency)
    noise, missed = (degrees * per_degree for degrees in _map_errors(layers))
    mean_error = np.hypot(systematic_of(layers) * per_degree, (high - low).mean() / 2)
    if tec[seen].mean() < -np.hypot(mean_error, noise):
        raise _Declined("The TEC comes out negative, so the sign is wrong. Reverse --faraday-sign.")
    pattern = tec[seen].std()
    error = per_tecu * np.linalg.norm([noise, missed, np.std((high - low)[seen]) / 2])
    unwanted = ionosphere.metadata.removed.phase
    if not unwanted and noise > max(_HARMLESS_RAD / per_tecu, pattern / _LEAST_SIGNAL):
        return PhaseRemoval.declined(
            f"The signal is too weak: the map's noise would add {noise * per_tecu:.1f} rad rms, to "
            f"remove a pattern of {pattern * per_tecu:.1f} rad. Use split-spectrum interferometry, "
            "or `gpupol correct --phase` with a known TEC.",
            phase_error_rad=error,
        )

    # Of the map's variance, the slope along the track holds at most a third.
    surface, shape = Surface(tec, *nodes), ionosphere.shape
    removal = PhaseRemoval.of(
        surface, ionosphere.metadata, band, shape, ionosphere.height, noise / np.sqrt(3)
    )
    if "group_delay" in removal.corrections:
        removal.results["range_delay_std_m"] = mean_error * metres_per_tecu(band.frequency)
    if "phase" in removal.corrections:
        removal.results["phase_error_rad"] = error
        removal.warnings.extend(warnings)
        radians = ((surface.at(*cells) - surface.mean()) * per_tecu).astype(np.float32)
        described = {"units": "rad", "long_name": "two-way phase advance removed, less its mean"}
        removal.layers["phase_removed"] = MAP_DIMS, radians, described
    return removal


def _rates(
    ionosphere: Ionosphere, nodes: list[np.ndarray], frequency: float, band: Band
) -> tuple[np.ndarray, list[str]]:
    """Degrees for one slant TECU, for a low, the stated and a high layer; and warnings."""
    metadata, shape = ionosphere.metadata, ionosphere.shape
    placed, sign = metadata.geometry.orbit is not None, metadata.radar.faraday_sign or 1
    if placed or metadata.geometry.field_along_look is None:
        rates = rates_at(metadata, shape, nodes, frequency, ionosphere.height).slant
    else:
        look, track = metadata.geometry.field_along_look, metadata.geometry.field_along_track or 0
        rate = field.degrees_per_tecu(look + track * band.tangent, frequency, sign)
        rates = np.full((3, *map(len, nodes)), rate)
    weakest = np.abs(rates[1]).min() / field.degrees_per_tecu(1, frequency, 1)
    if weakest < field.WEAKEST_FIELD:
        raise _Declined(
            f"The field along the line of sight is only {weakest:.0f} nT. Under "
            f"{field.WEAKEST_FIELD:.0f} nT it is too small for the rotation to measure the phase. "
            "Use split-spectrum interferometry, or `gpupol correct --phase` with a known TEC."
        )
    ramp = (
        "With no orbit, one B·k served the whole scene. Its true change leaves a phase ramp and an "
        "azimuth shift, which phase_error_rad does not count. Use a product that has its orbit."
    )
    return rates, [ramp] * (not placed)


def _map_errors(layers: xr.Dataset) -> tuple[float, float]:
    """Degrees rms of the noise that is in the map, and of the pattern that the map missed.

    `angle_std` mixes the two, and only the noise can make the phase worse than it was. It is a
    quadratic's, and at most all of the detail that the map has beyond one.
    """
    used, seen = layers["used"].to_numpy(), layers["count"].to_numpy() > 0
    angle = layers["angle"].to_numpy().astype(float)
    misfit = np.where(used, layers["estimate"].to_numpy() - angle, 0)
    trend = Polynomial(2, angle, used.astype(float))
    scatter = CORRELATION_ALLOWANCE**2 * np.mean(misfit[used] ** 2)
    bounds = (
        scatter * trend.variance() + (angle - trend.surface) ** 2,
        layers["angle_std"].data ** 2,
    )
    noise = min(np.mean(variance[seen]) for variance in bounds)
    sums = np.array([used, misfit, misfit**2])
    return np.sqrt(noise), np.sqrt(max(_beyond_noise(sums, grid) for grid in _BLOCKS))


def _beyond_noise(sums: np.ndarray, grid: tuple[int, int]) -> float:
    """The variance of the blocks' means that the scatter within them does not explain."""
    for axis, blocks in enumerate(grid, 1):
        edges = np.unique(np.arange(blocks) * sums.shape[axis] // blocks)
        sums = np.add.reduceat(sums, edges, axis)
    count, total, squares = sums[:, sums[0] > 1]
    noise = (squares - total**2 / count) / (count - 1)
    seen, expected = np.sum(total**2 / count), noise.sum()
    return (seen - expected) / count.sum() if seen > _CHANCE * expected else 0.0
