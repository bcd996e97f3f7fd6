"""`scintillation target`: the impulse response of a point target in an image."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.backend import current
from gpupol.constants import SPEED_OF_LIGHT
from gpupol.coordinates.operations import on_scenes
from gpupol.engine import Block, Source, Window, each_block
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError, UsageError
from gpupol.options.declaration import takes
from gpupol.options.scintillation import TARGET
from gpupol.options.values import as_choice, as_number
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, channels_of, present_channels
from gpupol.scenes.metadata import Metadata
from gpupol.scintillation.response import metrics

_UPSAMPLING = 16
_WINDOW_CELLS = 20
"""Resolution cells each side of the target, as in the simulated responses."""
_SEARCH = 8
_LEAST_MARGIN = 4
_FAINT_DB = 20.0
"""Clutter this far down is within 7 dB of an ideal sinc's first sidelobe. A judgement."""


class _Cut(NamedTuple):
    """Power through the peak, at positions in the scene's pixels."""

    pixels: np.ndarray
    power: np.ndarray
    top: int
    """The target's highest sample. A neighbour may be higher."""


@takes(TARGET)
@on_scenes
def scintillation_target(
    scene: xr.Dataset,
    *,
    channel: str | None = None,
    position: Sequence[float] | None = None,
    reference: xr.Dataset | None = None,
    chip: int = 129,
) -> xr.Dataset:
    """Measure a point target's ISLR, PSLR, width, shift and peak loss, in azimuth and range.

    Parameters
    ----------
    scene : xarray.Dataset
        One or more channels.
    reference : xarray.Dataset, optional
        The same scene undisturbed. It then sets the main lobe, the position and the peak. Without
        it the ideal is a sinc of the scene's bandwidth with the target's own energy.

    Returns
    -------
    xarray.Dataset
        `azimuth_response` and `range_response`, relative to the peak. The attributes
        `azimuth_metrics` and `range_metrics` hold the metrics; one that the scene's metadata cannot
        give is None.

    Raises
    ------
    InputError
        If the target is at the scene's edge, or has no-data around it.

    Notes
    -----
    Cuts through the peak are sampled 16 times finer, at any Doppler centroid, and measured over ±20
    resolution cells.

    Without a reference, the main lobe for ISLR is that of a sinc of the scene's bandwidth at the
    peak, or else lies between the target's own nulls. The shift is counted from `position`, if that
    is given. The drop is from that sinc with the target's energy, so it includes the effect of any
    weighting.

    Examples
    --------
    >>> import gpupol
    >>> import numpy as np
    >>> cut = np.sinc(0.8 * (np.arange(65) - 32.25))
    >>> found = gpupol.scintillation_target(gpupol.scene(hh=np.outer(cut, cut) + 0j))
    >>> [round(pixel, 2) for pixel in found.attrs["position"]]
    [32.25, 32.25]
    """
    source, metadata = _channel(scene, channel)
    (name,), reach = source.dtypes, chip // 2
    expected = _as_position(position, source)
    clean = None if reference is None else _channel(reference, name)[0]
    if clean is not None and clean.shape != source.shape:
        raise InputError(f"The reference is {clean.shape}, not {source.shape}. Use the same grid.")
    window = _window_around(clean or source, expected, reach)
    pixels = _read(source, window)
    cuts = _cuts(pixels, window, expected)
    ideals = _cuts(_read(clean, window), window, expected) if clean else (None, None)

    results: dict[str, Any] = {"channel": name, "position": []}
    variables, coords = {}, {}
    for axis, (dim, cut, ideal) in enumerate(zip(GRID, cuts, ideals, strict=True)):
        centre, found = _measure(
            cut, ideal, None if expected is None else expected[axis], *_scale(metadata, dim)
        )
        results["position"].append(centre)
        results[f"{dim}_metrics"] = found
        coords[f"{dim}_offset"] = (f"{dim}_offset", cut.pixels - centre, {"units": "pixel"})
        response = cut.power / cut.power[cut.top]
        variables[f"{dim}_response"] = (f"{dim}_offset", response, {"units": "1"})

    # The median of speckle's power is ln 2 of its mean.
    clutter = np.median(np.abs(pixels) ** 2) / math.log(2)
    contrast = float(metrics.decibels(cuts[0].power[cuts[0].top] / (clutter or math.nan)))
    results["signal_to_clutter_db"] = contrast
    faint = f"The target is only {contrast:.0f} dB above the clutter, which the metrics then show."
    options = {"channel": name, "position": position, "reference": bool(clean), "chip": chip}
    attrs = attributes.result_attrs(
        attributes.with_warnings_of(metadata.attrs, reference),
        "scintillation target",
        options,
        results=results,
        warnings=[faint] if contrast < _FAINT_DB else [],
    )
    return xr.Dataset(variables, coords, attrs)


def _channel(scene: xr.Dataset, channel: str | None) -> tuple[Source, Metadata]:
    purpose = "Measuring a target"
    if channel is None:
        channels_of(scene, purpose, None)
        channel = present_channels(scene)[0]
    return channels_of(scene, purpose, [as_choice(str(channel).upper(), CHANNELS, "--channel")])


def _as_position(position: Sequence[float] | None, source: Source) -> list[float] | None:
    if position is None:
        return None
    if np.shape(position) != (2,):
        raise UsageError(f"--position is a row and a column, like 50,25; got {position!r}.")
    places = zip(position, source.shape, strict=True)
    return [as_number(value, "--position", low=0, high=size - 1) for value, size in places]


def _brightest(window: Window, block: Block) -> tuple[float, int, int]:
    (values,) = block.values()
    amplitude = np.nan_to_num(current().download(abs(values)), posinf=0)
    row, col = np.unravel_index(amplitude.argmax(), amplitude.shape)
    return float(amplitude[row, col]), window.top + int(row), window.left + int(col)


def _window_around(source: Source, expected: list[float] | None, reach: int) -> Window:
    def around(row: int, col: int, pixels: int) -> Window:
        square = Window(row, row + 1, col, col + 1).grown(pixels, pixels)
        return square.overlap(Window.whole(source.shape))

    windows = (
        None if expected is None else [around(round(expected[0]), round(expected[1]), _SEARCH)]
    )
    amplitude, row, col = max(each_block(source, _brightest, "search", windows=windows))
    if not amplitude:
        raise InputError("There is only no-data where the target was sought. Check --position.")
    if around(row, col, _LEAST_MARGIN).shape.area < (2 * _LEAST_MARGIN + 1) ** 2:
        raise InputError(
            f"The peak at row {row}, column {col} is within {_LEAST_MARGIN} pixels of the scene's "
            "edge, which cuts off its response. Choose another with --position."
        )
    return around(row, col, reach)


def _read(source: Source, window: Window) -> np.ndarray:
    def copy(window: Window, block: Block) -> np.ndarray:
        return np.array(current().download(*block.values()), complex)

    (pixels,) = each_block(source, copy, "read", windows=[window], on_backend=False)
    if not (np.isfinite(pixels).all() and pixels.any()):
        raise InputError("There is no-data around the target. Make --chip smaller to leave it out.")
    return pixels


def _interpolator(pixels: np.ndarray, axis: int) -> np.ndarray:
    """The matrix that samples an axis finely, with its band placed where the energy is."""
    values = np.moveaxis(pixels, axis, 0)
    count = len(values)
    step = np.vdot(values[:-1], values[1:]) / np.vdot(values, values)
    # A spectrum that fills the band shows no centre.
    centre = np.angle(step) / (2 * np.pi) if abs(step) > 0.03 else 0.0
    positions = np.arange((count - 1) * _UPSAMPLING + 1) / _UPSAMPLING
    return np.sinc(positions[:, None] - np.arange(count)) * np.exp(
        -2j * np.pi * centre * np.arange(count)
    )


def _cuts(pixels: np.ndarray, window: Window, expected: list[float] | None) -> tuple[_Cut, _Cut]:
    """Through the peak, wherever it lies between pixels."""
    down, across = _interpolator(pixels, 0), _interpolator(pixels, 1)
    rows = window.top + np.arange(len(down)) / _UPSAMPLING
    cols = window.left + np.arange(len(across)) / _UPSAMPLING
    allowed = np.abs(pixels)
    if expected is not None:
        near_rows = np.abs(rows[::_UPSAMPLING] - expected[0]) <= _SEARCH + 0.5
        allowed *= np.outer(near_rows, np.abs(cols[::_UPSAMPLING] - expected[1]) <= _SEARCH + 0.5)
    top = np.unravel_index(allowed.argmax(), pixels.shape)
    fine_rows, fine_cols = (
        slice(max(int(i) - 1, 0) * _UPSAMPLING, (int(i) + 1) * _UPSAMPLING + 1) for i in top
    )
    summit = np.abs(down[fine_rows] @ pixels @ across[fine_cols].T)
    row, col = np.unravel_index(summit.argmax(), summit.shape)
    row, col = row + fine_rows.start, col + fine_cols.start
    return (
        _Cut(rows, np.abs(down @ (pixels @ across[col])) ** 2, int(row)),
        _Cut(cols, np.abs(across @ (down[row] @ pixels)) ** 2, int(col)),
    )


def _scale(metadata: Metadata, dim: str) -> tuple[float, float]:
    """Metres in a pixel, and pixels from an ideal peak to its first null. NaN if unknown."""
    radar = metadata.radar
    if dim == "azimuth":
        spacing, bandwidth = radar.azimuth_spacing or math.nan, radar.azimuth_bandwidth
        rate = radar.line_rate or math.nan
    else:
        spacing, bandwidth = radar.range_spacing or math.nan, radar.range_bandwidth
        rate = SPEED_OF_LIGHT / (2 * spacing)
    return spacing, rate / (bandwidth or math.nan)


def _measure(
    cut: _Cut, ideal: _Cut | None, expected: float | None, spacing: float, resolution: float
) -> tuple[float, dict[str, float]]:
    """The peak's position in pixels, and the metrics."""
    guide, null = ideal or cut, resolution * _UPSAMPLING
    reach = math.ceil(_WINDOW_CELLS * (null if null > 0 else _UPSAMPLING))
    kept = slice(max(guide.top - reach, 0), guide.top + reach + 1)
    power = cut.power[None, kept]
    shape = metrics.shape_of(power, np.clip([cut.top - kept.start], 0, power.size - 1))
    own = metrics.shape_of(guide.power[None, kept], np.array([guide.top - kept.start]))

    def in_pixels(found: metrics.Shape) -> float:
        return float(cut.pixels[kept.start] + found.position[0] / _UPSAMPLING)

    lobe = own.left_null[0], own.right_null[0]
    if ideal is None and null > 0:
        lobe = own.position[0] - null, own.position[0] + null
    if ideal is None:
        peak = power.sum() / (np.sinc((np.arange(power.size) - own.position[0]) / null) ** 2).sum()
    else:
        peak, expected = own.peak[0], in_pixels(own)
    shift = math.nan if expected is None else in_pixels(shape) - expected
    width = shape.width[0] / _UPSAMPLING
    return in_pixels(shape), {
        "islr_db": metrics.islr_db(power, *lobe)[0],
        "pslr_db": shape.pslr_db[0],
        "width_m": width * spacing,
        "shift_m": abs(shift) * spacing,
        "drop_db": metrics.decibels(peak / shape.peak)[0],
        "width_pixels": width,
        "offset_pixels": shift,
    }
