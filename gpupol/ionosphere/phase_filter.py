"""The matched filter for a smooth TEC: it removes the phase advance, group delay and azimuth shift.

A target's spectrum has the phase of the TEC along each of its rays. In range that goes as 1/f. In
azimuth it follows the TEC where the ray at each Doppler crosses the layer, so removing it is the
same as refocusing to the layer's height. As the TEC is smooth, a few taps along each axis do it,
designed afresh for each small cell. The phase at the band's centre is removed pixel by pixel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpupol.backend import current
from gpupol.engine import Block, Derived, Source, Window
from gpupol.errors import InputError
from gpupol.geometry.spectrum import Band, tile_with_halo
from gpupol.geometry.surface import Surface
from gpupol.geometry.thin_shell import Stripmap
from gpupol.ionosphere.field import radians_per_tecu
from gpupol.ops.common import ceil_div
from gpupol.ops.planes import put_screen, upload_screen
from gpupol.ops.resample import CellTaps, resample
from gpupol.options.values import Pair

_CELL = Pair(32, 64)
"""A shift that changes by ten pixels over a BIOMASS frame is 0.01 pixel out at a cell's edge."""
_MOST_CELLS = 1 << 16
_TAPS_TIMES_GAP = 3.0
"""Kaiser's rule for a ripple of -50 dB, with the gap between the band's edges in cycles."""
_MOST_INTERPOLATING, _MOST_TAPS = 48, 128
_OUT_OF_BAND = 2e-3
"""The weight of the gap in the design, which only keeps the gain there near 1."""
_PROBES = 9
_NEGLIGIBLE_RAD = 0.01
_SLOPE_DEVIATIONS = 2.0
"""A gradient is shrunk to nothing at this many deviations, which noise alone passes in 5%."""


@dataclass(frozen=True)
class PhaseFilter:
    passes: tuple[CellTaps, ...]
    carrier: Surface | None
    """Degrees to add at each pixel afterwards."""

    def applied(self, channels: Source) -> Source:
        whole, names = Window.whole(channels.shape), list(channels.dtypes)

        def windows(window: Window) -> list[Window]:
            """What each pass reads, and last what the last one gives."""
            found = [window]
            for each in reversed(self.passes):
                found.insert(0, _read_for(found[0], each).overlap(whole))
            return found

        def compute(window: Window, block: Block) -> Block:
            planes: Any = [block[name] for name in names]
            steps = windows(window)
            for each, held, part in zip(self.passes, steps, steps[1:], strict=False):
                planes = resample(list(planes), each, (held.top, held.left), part.within(held))
            if not self.passes:
                planes = current().xp.stack(planes)
            if self.carrier is not None and window.shape.area:
                screen = upload_screen(self.carrier.patch(window))
                put_screen(planes, screen, range(window.shape.range), 0.0)
            return dict(zip(names, planes, strict=True))

        halo = [0, 0]
        for each in self.passes:
            halo[each.axis] = sum(each.reach()) // 2
        return Derived(
            [channels],
            compute,
            channels.dtypes,
            needs=lambda window: windows(window)[0],
            tile=tile_with_halo(Pair(*halo), channels.tile, channels.shape),
            cost=1 + len(self.passes),
        )


def _read_for(window: Window, taps: CellTaps) -> Window:
    """A column more on each side tells fill from a dark pixel."""
    (before, after), (top, bottom, left, right) = taps.reach(), window.grown(0, 1)
    if taps.axis:
        return Window(top, bottom, left - before, right + after)
    return Window(top - before, bottom + after, left, right)


def carrier_phase(tec: Surface, band: Band) -> Surface:
    """Degrees that undo the advance at the band's centre. Whole turns go, for float32's sake."""
    degrees = -np.rad2deg(tec.degrees * radians_per_tecu(band.across(band.range.centre)))
    return Surface(degrees - 360 * round(degrees.mean() / 360), tec.azimuth, tec.range)


def range_taps(tec: Surface, band: Band, shape: Pair) -> CellTaps:
    """For the group delay, and the chirp that goes with it."""
    cell, centres = _cells(shape)
    content, axis = tec.at(*centres)[..., None], band.range
    at_centre = radians_per_tecu(band.across(axis.centre))
    # Under squint the band slides with Doppler, and the taps must serve all of its places.
    ends = band.azimuth.samples()[0][[0, -1]] if band.azimuth else np.zeros(1)
    width = min(axis.width + np.ptp(band.slide(ends)), 1)

    def phase(cycles: np.ndarray) -> np.ndarray:
        return content * (radians_per_tecu(band.across(cycles)) - at_centre)

    return _design(1, cell, phase, axis.centre, width)[0]


def azimuth_taps(
    tec: Surface, track: Stripmap, height: float, tec_error: float
) -> tuple[CellTaps | None, float]:
    """For the shift and defocus of a gradient along the track; and the mean shift, in lines.

    `tec` belongs to the ray at the beam's centre. `tec_error` is the rms TECU that noise puts in
    its slope over the scene. A slope that noise could have made is left alone.
    """
    cell, (rows, cols) = _cells(track.shape)
    reach, in_band = track.reach(cols, height), _probes(track.centroid, track.band)
    aperture = float(np.ptp(track.lead(in_band)) * reach.mean())
    lines, columns = _continued(tec.azimuth, tec.at(tec.azimuth, cols), aperture, track.band)

    def along_rays(doppler: np.ndarray) -> np.ndarray:
        lead = track.lead(doppler) - track.lead(track.centroid)
        seen = zip(reach, columns.T, strict=True)
        return np.stack([np.interp(rows[:, None] + far * lead, lines, at) for far, at in seen], 1)

    # A map of the rotation already gives each pixel its mean over the aperture.
    probed = along_rays(in_band)
    mean = probed.mean(axis=2, keepdims=True)
    size, noise = np.std(probed - mean), tec_error * aperture / track.shape.azimuth
    per_tecu = radians_per_tecu(track.frequency)
    if size <= max(_SLOPE_DEVIATIONS * noise, _NEGLIGIBLE_RAD / per_tecu):
        return None, 0.0
    gain = per_tecu * (1 - (_SLOPE_DEVIATIONS * noise / size) ** 2)
    return _design(0, cell, lambda at: gain * (along_rays(at) - mean), track.centroid, track.band)


def _cells(shape: Pair) -> tuple[Pair, list[np.ndarray]]:
    """Their size, and their centres along each axis."""
    taller = ceil_div(math.prod(map(ceil_div, shape, _CELL)), _MOST_CELLS)
    cell = Pair(_CELL.azimuth * taller, _CELL.range)
    starts = [np.arange(0, size, step) for size, step in zip(shape, cell, strict=True)]
    return cell, [
        (first + np.minimum(first + step, size) - 1) / 2
        for first, step, size in zip(starts, cell, shape, strict=True)
    ]


def _probes(centre: float, width: float, count: int = _PROBES) -> np.ndarray:
    return centre + width * ((np.arange(count) + 0.5) / count - 0.5)


def _continued(
    rows: np.ndarray, tec: np.ndarray, aperture: float, band: float
) -> tuple[np.ndarray, np.ndarray]:
    """TEC on (row, column), carried past the scene's ends as far as any ray goes.

    A scene shorter than the aperture cannot show the curvature over it, and keeps only its slope.
    """
    beyond = np.linspace(0, aperture / band, 33)[1:]
    lines = np.concatenate([rows[0] - beyond[::-1], rows, rows[-1] + beyond])

    def fitted(part: slice, degree: int, at: np.ndarray) -> np.ndarray:
        degree = min(degree, len(rows[part]) - 1)
        origin = rows[part].mean()
        known, wanted = (np.vander((x - origin) / aperture, degree + 1) for x in (rows[part], at))
        return wanted @ np.linalg.lstsq(known, tec[part])[0]

    if np.ptp(rows) < aperture:
        return lines, fitted(slice(None), 1, lines)
    count = max(int(np.searchsorted(rows, rows[0] + aperture)), 3)
    before = fitted(slice(count), 2, lines[: beyond.size + 1])
    after = fitted(slice(-count, None), 2, lines[-beyond.size - 1 :])
    ends = before[:-1] + tec[0] - before[-1], after[1:] + tec[-1] - after[0]
    return lines, np.concatenate([ends[0], tec, ends[1]])


def _design(
    axis: int,
    cell: Pair,
    phase: Callable[[np.ndarray], np.ndarray],
    centre: float,
    width: float,
) -> tuple[CellTaps, float]:
    """Least-squares taps that undo `phase(cycles)` in each cell; and the mean shift undone."""
    shifts = -np.diff(phase(_probes(centre, width))) * _PROBES / (2 * np.pi * width)
    least, most = shifts.min(axis=2), shifts.max(axis=2)
    interpolating = _TAPS_TIMES_GAP / max(1 - width, _TAPS_TIMES_GAP / _MOST_INTERPOLATING)
    count = math.ceil(max(interpolating, 6) + 1.5 * (most - least).max())
    if count > _MOST_TAPS:
        raise InputError(
            f"The TEC would spread a target over {(most - least).max():.0f} pixels, which is no "
            "smooth background. Check it, and remove scintillation with --scintillation."
        )
    starts = np.rint((least + most - count + 1) / 2).astype(np.int32)
    cycles = _probes(centre, 1, 3 * count)
    weight = np.where(abs(cycles - centre) <= width / 2 + 0.5 / cycles.size, 1, _OUT_OF_BAND)
    responses = np.exp(2j * np.pi * np.outer(cycles, np.arange(count)))
    solver = np.linalg.pinv(responses * weight[:, None]) * weight
    angle = (-phase(cycles) - 2 * np.pi * starts[..., None] * cycles).astype(np.float32)
    wanted = np.cos(angle) + 1j * np.sin(angle)
    taps = wanted.reshape(-1, cycles.size) @ solver.T.astype(np.complex64)
    return CellTaps(axis, cell, taps.reshape(*starts.shape, count), starts), float(shifts.mean())
