"""The rotation along every ray, in the form that lets the PMF cost next to nothing.

With slant TEC proportional to a ray's length, the angle at the carrier from antenna x to pixel y
is G · (y - x), where the vector G is the field times a constant. That is a term for the pulse
plus a term for the pixel, so backprojection itself needs no rotation at all. Only dispersion
couples the two, and weakly, so a region of pixels takes it from one reference pixel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from gpupol.constants import FARADAY_K, NANOTESLA, SHELL_HEIGHT, SPEED_OF_LIGHT, TECU
from gpupol.engine import Window
from gpupol.errors import UsageError
from gpupol.focusing.acquisition import Acquisition
from gpupol.focusing.compression import Pulse
from gpupol.focusing.exact.tile_geometry import Nodes
from gpupol.focusing.grid import Grid, middle_of
from gpupol.geometry.rays import Rays
from gpupol.geometry.wgs84 import Sight
from gpupol.ionosphere.field import UNCONFIRMED_SIGN, igrf
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.options.ionosphere import MOST_TEC, SHELL
from gpupol.options.values import Pair, as_number
from gpupol.scenes.metadata import Metadata

_TOLERANCE = 1.5e-3
"""Radians of neglected phase, at the band's edge and a region's side: -55 dB in its corners."""
_PULSE_TOLERANCE = _TOLERANCE / 4
_LARGEST_GROUP = 1024
_NANOTESLA_TECU = NANOTESLA * TECU


class Sharing(NamedTuple):
    """What shares one dispersion. All are powers of two."""

    region: Pair
    pulses: int


class Reference(NamedTuple):
    """A region's reference pixel."""

    gradient: np.ndarray
    ground: np.ndarray
    group: int

    def angle_from(self, antenna: np.ndarray) -> np.ndarray:
        return (self.ground - antenna) @ self.gradient

    def angles(self, positions: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Radians for these pulses: each one's own, and that of the middle of its group."""
        first = np.arange(rows.start, rows.stop) // self.group * self.group
        last = np.minimum(first + self.group, len(positions)) - 1
        middles = (positions[first] + positions[last]) / 2
        return self.angle_from(positions[rows]), self.angle_from(middles)


@dataclass(frozen=True)
class Rotation:
    """The field and TEC on nodes that span the full grid, bilinear between them."""

    grid: Grid
    lines: np.ndarray
    samples: np.ndarray
    field: np.ndarray
    """nT in the echoes' frame, on (line, sample, 3)."""
    tec_per_metre: np.ndarray
    """TECU for each metre of a ray's length, on (line, sample)."""
    sign: float

    def _between(self, values: np.ndarray, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        nodes = self.lines, self.samples
        linear = RegularGridInterpolator(nodes, values, bounds_error=False, fill_value=None)
        return linear((line, sample))

    def field_at(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        return self._between(self.field, line, sample)

    def slant_tec(self, line: float, sample: float) -> float:
        """At closest approach."""
        return float(self._between(self.tec_per_metre, line, sample) * self.grid.range_of(sample))

    def gradient(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """G, in radians a metre."""
        product = self._between(self.field * self.tec_per_metre[..., None], line, sample)
        frequency = SPEED_OF_LIGHT / self.grid.view.wavelength
        return self.sign * FARADAY_K * product * _NANOTESLA_TECU / frequency**2

    def angle(self, line: ArrayLike, sample: ArrayLike, antenna: np.ndarray) -> np.ndarray:
        """Radians at the carrier, on the rays from `antenna` to these pixels."""
        rays = self.grid.ground(line, sample) - antenna
        return (self.gradient(line, sample) * rays).sum(axis=-1)

    def central_angle(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """Radians at the carrier and the Doppler centroid."""
        return self.angle(line, sample, self.grid.beam_centre(line, sample))

    def left_at_pixels(self, nodes: Nodes, reference: Reference | None) -> np.ndarray:
        """What is still to be removed, once each pulse has lost the reference pixel's angle."""
        line, sample = nodes.lines[:, None], nodes.samples
        time = self.grid.time_at(self.grid.band.centroid, nodes.ground, line)
        antenna = self.grid.view.track.position(time)
        angle = (self.gradient(line, sample) * (nodes.ground - antenna)).sum(axis=-1)
        return angle - reference.angle_from(antenna) if reference else angle

    def sharing(self, pulse: Pulse, largest: Pair) -> Sharing:
        """The most pixels and pulses that may share a dispersion."""
        line, sample = self.lines[:, None], self.samples
        antenna = self.grid.beam_centre(line, sample)
        here = self.angle(line, sample, antenna)
        down = self.angle(line + 1, sample, antenna) - here
        across = self.angle(line, sample + 1, antenna) - here
        onward = self.angle(line, sample, self.grid.beam_centre(line + 1, sample)) - here
        ends = np.array([-0.5, 0.5]) * pulse.length
        phase_per_radian = 2 * np.abs(pulse.dispersion(ends) - 1).max()

        def most(change: np.ndarray, tolerance: float, count: int) -> int:
            phase = np.abs(change).max() * phase_per_radian
            while count > 1 and phase * count / 2 > tolerance:
                count //= 2
            return count

        region = most(down, _TOLERANCE, largest.azimuth), most(across, _TOLERANCE, largest.range)
        return Sharing(Pair(*region), most(onward, _PULSE_TOLERANCE, _LARGEST_GROUP))

    def reference(self, piece: Window, sharing: Sharing) -> Reference:
        """The middle of the region that holds `piece`."""
        row, col = piece.top // sharing.region.azimuth, piece.left // sharing.region.range
        region = Window(row, row + 1, col, col + 1).scaled(sharing.region)
        line, sample = middle_of(region.overlap(self.grid.beyond_nadir))
        return Reference(
            self.gradient(line, sample), self.grid.ground(line, sample), sharing.pulses
        )


NEEDS_TEC = (
    "Give --slant-tec and --field. Earth-fixed echoes with a date need no --field, and can take "
    "--tec, --ionex or --iri in place of --slant-tec."
)
_STRONGEST_FIELD, _WEAKEST_FIELD = 5e5, 1.0
"""nT. The lower limit catches a field typed in tesla or gauss."""


def as_field(value: str | Sequence[float]) -> np.ndarray:
    try:
        field = np.array(value.split(",") if isinstance(value, str) else value, float)
    except (TypeError, ValueError):
        field = np.empty(0)
    if field.shape != (3,) or not np.isfinite(field).all():
        raise UsageError(f"--field must be three numbers, X,Y,Z in nT; got {value!r}.")
    strength = np.linalg.norm(field)
    if strength and not _WEAKEST_FIELD < strength <= _STRONGEST_FIELD:
        raise UsageError(
            f"--field is in nT, where the Earth's is 20000 to 65000; got a size of {strength:g}."
        )
    return field


def as_tec(value: float, option: str) -> float:
    return as_number(value, f"{option} (TECU)", low=0, high=MOST_TEC)


def uniform_rotation(grid: Grid, field: np.ndarray, tec_per_metre: float, sign: float) -> Rotation:
    lines, samples = _nodes(grid)
    shape = lines.size, samples.size
    uniform = np.broadcast_to(field, (*shape, 3)), np.full(shape, tec_per_metre)
    return Rotation(grid, lines, samples, *uniform, sign)


def _nodes(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    seen = grid.beyond_nadir
    return np.linspace(0, seen.bottom - 1, 17), np.linspace(seen.left, seen.right - 1, 9)


def rotation_for(
    acquisition: Acquisition,
    grid: Grid,
    attrs: Mapping[str, Any],
    *,
    slant_tec: float | None = None,
    field: str | Sequence[float] | None = None,
    tec: float | None = None,
    ionex: IonexLike | None = None,
    iri: float | None = None,
    shell_height: float = SHELL_HEIGHT,
    faraday_sign: int | None = None,
) -> tuple[Rotation | None, list[str]]:
    """The rotation, or None if no option speaks of one; and warnings."""
    sign = Metadata(attrs).overridden({"faraday_sign": faraday_sign}).radar.faraday_sign
    source = TecSource.of(tec, ionex, iri)
    height = SHELL.checked(shell_height)
    if slant_tec is None and source is None:
        if field is None:
            return None, []
        raise UsageError(f"The rotation depends on both the field and the TEC. {NEEDS_TEC}")
    if slant_tec is not None and source:
        raise UsageError("Give --slant-tec or one of --tec, --ionex and --iri, not both.")
    per_metre = as_tec(slant_tec or 0.0, "--slant-tec") / grid.mid_swath
    if source is None and field is not None:
        return uniform_rotation(grid, as_field(field), per_metre, sign or 1), []

    lines, samples = _nodes(grid)
    rays = _rays(acquisition, grid, lines, samples)
    rays.require_above(height)
    crossing, warnings = rays.crossing(height), [UNCONFIRMED_SIGN] * (sign is None)
    tec_per_metre = np.full(crossing.secant.shape, per_metre)
    if source:
        content = source.along(rays, crossing)
        tec_per_metre = content.slant / grid.range_of(samples)
        warnings += content.warnings
    vectors = igrf(crossing.points, rays.time) if field is None else as_field(field)
    vectors = np.broadcast_to(vectors, crossing.points.shape)
    return Rotation(grid, lines, samples, vectors, tec_per_metre, sign or 1), warnings


def _rays(acquisition: Acquisition, grid: Grid, lines: np.ndarray, samples: np.ndarray) -> Rays:
    if acquisition.frame != "ecef" or acquisition.epoch is None:
        raise UsageError(
            f"These echoes do not say where or when they were taken, so neither the field nor the "
            f"TEC can be looked up. {NEEDS_TEC}"
        )
    times, ranges = np.meshgrid(grid.time_of(lines), grid.range_of(samples), indexing="ij")
    track, middle = grid.view.track, acquisition.epoch + timedelta(seconds=times.mean())
    return Rays.of_sight(
        Sight(grid.view.ground(times, ranges), track.position(times), track.velocity(times), middle)
    )
