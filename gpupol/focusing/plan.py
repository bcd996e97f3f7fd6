"""Everything that decides a focused image, checked before any echo is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import Window
from gpupol.errors import InputError, UsageError
from gpupol.focusing.acquisition import Acquisition, acquisition_of
from gpupol.focusing.doppler import doppler_band
from gpupol.focusing.grid import Grid, View, middle_of
from gpupol.focusing.rotation import NEEDS_TEC, Rotation, rotation_for
from gpupol.focusing.track import Track
from gpupol.ops.backproject import PATCH
from gpupol.options.values import as_choice, as_number
from gpupol.scenes.channels import CHANNELS

METHODS = ("pmf", "traditional")
SpanLike = str | slice | Sequence[int]

_SERIES_ERROR = 5e-4
"""Wavelengths: the most that the kernel's series for a pixel's range may leave out."""


@dataclass(frozen=True)
class Plan:
    acquisition: Acquisition
    grid: Grid
    part: Window
    rotation: Rotation | None
    pmf: bool
    taper: float
    """Both bands are weighted by 1 + taper · cos."""
    warnings: list[str]

    @property
    def centre(self) -> tuple[float, float]:
        """Line and sample, on the full grid, of the middle of the part."""
        return middle_of(self.part.overlap(self.grid.beyond_nadir))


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
    """Takes the options of `focus`."""
    if method is not None:
        as_choice(method, METHODS, "--method")
    weighting = as_number(weighting, "--weighting", low=0.5, high=1)
    height = as_number(ground_height, "--ground-height", low=-1e4, high=1e4)
    acquisition = acquisition_of(echoes)
    train, quad = acquisition.trains[0], len(acquisition.channels) == len(CHANNELS)
    if method == "pmf" and not quad:
        raise InputError(
            f"The PMF needs all four channels, but the echoes hold only "
            f"{', '.join(acquisition.channels)}. Use --method traditional."
        )
    shape = train.channels.shape
    part = Window(
        *_span(lines, shape.azimuth, "--lines"), *_span(samples, shape.range, "--samples")
    )

    band, warnings = doppler_band(train, echoes.attrs, doppler_centroid, azimuth_bandwidth)
    track = Track.fitted(train.time, train.position, acquisition.frame)
    view = View(track, acquisition.frame, acquisition.side, height, train.pulse.wavelength)
    grid = Grid.under_beam(
        view, band, train.time, train.near_range, train.pulse.spacing, shape.range
    )
    if part.right <= grid.beyond_nadir.left:
        raise UsageError(
            f"Samples before {grid.beyond_nadir.left} are nearer than the ground, or too near the "
            "nadir to focus. Choose later --samples."
        )
    _check_patch(grid)

    rotation, doubts = rotation_for(acquisition, grid, echoes.attrs, **medium)
    if method == "pmf" and rotation is None:
        raise UsageError(f"The PMF must know the ionosphere. {NEEDS_TEC}")
    if rotation and not quad:
        rotation, doubts = None, ["Rotation can be removed only from four channels, so it stays."]
    warnings += doubts + _coverage_warnings(acquisition, grid, part)
    pmf = rotation is not None and method != "traditional"
    return Plan(acquisition, grid, part, rotation, pmf, 1 / weighting - 1, warnings)


def _span(value: SpanLike | None, length: int, option: str) -> tuple[int, int]:
    """Read "A:B", (A, B) or a slice. Either end may be left open."""
    ends: list[Any] = [None, None]
    if isinstance(value, str):
        match = re.fullmatch(r"\s*([0-9]{0,15})\s*:\s*([0-9]{0,15})\s*", value)
        ends = [int(end) if end else None for end in match.groups()] if match else []
    elif isinstance(value, slice):
        ends = [value.start, value.stop] if value.step in (None, 1) else []
    elif value is not None:
        ends = list(value) if hasattr(value, "__iter__") else []
    if len(ends) == 2 and all(end is None or isinstance(end, Integral) for end in ends):
        start, stop = int(ends[0] or 0), length if ends[1] is None else int(ends[1])
        if 0 <= start < stop <= length:
            return start, stop
    raise UsageError(
        f"{option} must be A:B, from A up to but not including B, within 0:{length}; got {value!r}."
    )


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


def _coverage_warnings(acquisition: Acquisition, grid: Grid, part: Window) -> list[str]:
    train, warnings = acquisition.trains[0], []
    line, sample = middle_of(part.overlap(grid.beyond_nadir))
    end, start = (grid.time_at(edge, grid.ground(line, sample), line) for edge in grid.band.edges)
    share = (train.time[-1] - train.time[0] + 2 * grid.interval) / (end - start)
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
    if np.diff(train.time).max() > 1.9 * np.median(np.diff(train.time)):
        warnings.append(
            "Some pulses are missing from `time`. The image's lines are evenly spaced all the "
            "same, and it has higher sidelobes near the gaps."
        )
    return warnings
