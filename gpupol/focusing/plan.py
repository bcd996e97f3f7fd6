"""Everything that decides a focused image, checked before any echo is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpupol.engine import Window
from gpupol.errors import InputError, UsageError
from gpupol.focusing.acquisition import Acquisition, acquisition_of
from gpupol.focusing.doppler import doppler_band
from gpupol.focusing.grid import Grid, View, middle_of
from gpupol.focusing.ionosphere import NEEDS_TEC, Ionosphere, ionosphere_for
from gpupol.focusing.rotation import Reference
from gpupol.focusing.track import Track
from gpupol.ops.echoes.backproject import PATCH
from gpupol.options.values import SpanLike, as_span
from gpupol.scenes.channels import CHANNELS

_SERIES_ERROR = 5e-4
"""Wavelengths: the most that the kernel's series for a pixel's range may leave out: -44 dB."""


@dataclass(frozen=True)
class Plan:
    acquisition: Acquisition
    grid: Grid
    part: Window
    ionosphere: Ionosphere
    pmf: bool
    taper: float
    """Both bands are weighted by 1 + taper · cos."""
    aperture: float
    """Pulse intervals for which the beam sees the middle of the part."""
    warnings: list[str]

    @property
    def centre(self) -> tuple[float, float]:
        """Line and sample, on the full grid, of the middle of the part."""
        return middle_of(self.part.overlap(self.grid.beyond_nadir))

    def reference(self, line: float, sample: float) -> Reference | None:
        """That pixel as the PMF's reference, or None with no PMF."""
        if not (self.pmf and (rotation := self.ionosphere.rotation)):
            return None
        return Reference(rotation.gradient(line, sample), self.grid.ground(line, sample))

    def refractivity(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """The group delay to be removed, for each metre of range."""
        if refraction := self.ionosphere.refraction:
            return refraction.refractivity.at(line, sample)
        return np.zeros(np.broadcast(line, sample).shape)

    def delay(self, line: float, sample: float) -> float:
        """The same in metres, at closest approach."""
        return float(self.refractivity(line, sample) * self.grid.range_of(sample))


def plan_focus(
    echoes: xr.Dataset,
    *,
    method: str | None = None,
    lines: SpanLike | None = None,
    samples: SpanLike | None = None,
    weighting: float = 1.0,
    doppler_centroid: float | None = None,
    azimuth_bandwidth: float | None = None,
    ground_height: float = 0.0,
    **medium: Any,
) -> Plan:
    """Takes the checked options of `focus`, but for the algorithm."""
    acquisition = acquisition_of(echoes)
    train, quad = acquisition.trains[0], len(acquisition.channels) == len(CHANNELS)
    if method == "pmf" and not quad:
        raise InputError(
            f"The PMF needs all four channels, but the echoes hold only "
            f"{', '.join(acquisition.channels)}. Use --method traditional."
        )
    shape = train.channels.shape
    part = Window(
        *as_span(lines, shape.azimuth, "--lines"), *as_span(samples, shape.range, "--samples")
    )

    band, warnings = doppler_band(train, echoes.attrs, doppler_centroid, azimuth_bandwidth)
    track = Track.fitted(train.time, train.position, acquisition.frame)
    view = View(track, acquisition.frame, acquisition.side, ground_height, train.pulse.wavelength)
    grid = Grid.under_beam(
        view, band, train.time, train.near_range, train.pulse.spacing, shape.range
    )
    if part.right <= grid.beyond_nadir.left:
        raise UsageError(
            f"Samples before {grid.beyond_nadir.left} are nearer than the ground, or too near the "
            "nadir to focus. Choose later --samples."
        )
    _check_patch(grid)

    ionosphere, assumed = ionosphere_for(acquisition, grid, echoes.attrs, **medium)
    if method == "pmf" and ionosphere.rotation is None:
        raise UsageError(f"The PMF must know the ionosphere. {NEEDS_TEC}")
    pmf = ionosphere.rotation is not None and method != "traditional"
    line, sample = middle_of(part.overlap(grid.beyond_nadir))
    end, start = grid.time_at(band.edges, grid.ground(line, sample), line)
    aperture = float(end - start) / grid.interval
    warnings += assumed + _coverage_warnings(acquisition, grid, aperture)
    return Plan(acquisition, grid, part, ionosphere, pmf, 1 / weighting - 1, aperture, warnings)


def _check_patch(grid: Grid) -> None:
    """The kernel takes a patch to be small beside its range."""
    view, distance = grid.view, float(grid.range_of(grid.beyond_nadir.left))
    speed = float(np.linalg.norm(view.track.velocity(view.track.middle)))
    along, across = PATCH.azimuth / 2 * grid.interval * speed, PATCH.range / 2 * grid.spacing
    sine = max(map(abs, grid.band.edges)) * view.wavelength / (2 * speed)
    remainder = along * sine + (along + across) ** 2 / distance + across * sine**2
    if remainder**4 / distance**3 > _SERIES_ERROR * view.wavelength:
        raise InputError(
            f"Pulses {grid.interval * speed:g} m apart and samples {grid.spacing:g} m apart are "
            f"too coarse for a range of {distance:g} m. gpupol focuses airborne and spaceborne "
            "echoes: check near_range and the units of `position`."
        )


def _coverage_warnings(acquisition: Acquisition, grid: Grid, aperture: float) -> list[str]:
    """The 2% of slack is for rounding."""
    train = acquisition.trains[0]
    warnings, share = [], (train.time.size + 1) / aperture
    if share < 0.98:
        warnings.append(
            f"The echoes last only {share:.0%} of one aperture, so the image is dimmer and coarser "
            "in azimuth than its azimuth_bandwidth says."
        )
    if train.pulse.samples > 1.02 * grid.shape.range:
        warnings.append(
            f"The echoes' {grid.shape.range} samples are fewer than one pulse's "
            f"{train.pulse.samples:.0f}, so the image is dimmer and coarser in range than its "
            "range_bandwidth says."
        )
    if any(each.gaps.any() for each in acquisition.trains):
        warnings.append(
            "Some pulses are missing from `time`. The image's lines are evenly spaced all the "
            "same, and near the gaps it is dimmer and has higher sidelobes."
        )
    return warnings
