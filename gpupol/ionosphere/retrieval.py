"""TEC from a map of the rotation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.errors import InputError
from gpupol.geometry import rays as geometry
from gpupol.geometry import wgs84
from gpupol.geometry.surface import Surface
from gpupol.ionosphere.field import UNCONFIRMED_SIGN, along_beam, degrees_per_tecu, given_excess
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.metadata import Metadata

_SHELL_SPREAD = 50e3
"""How far the electrons' effective height may be from the shell, in metres. A judgement."""
_LEAST_RATE, _MOST_SHELL_SHARE = 0.05, 0.25
"""TEC is given only above this many degrees per TECU, where a bias of 0.5° is 10 TECU, and where
that height changes it by less than this share. Judgements."""
_NOTABLE_EXCESS = 500.0
"""nT: about 1% of the Earth's field."""
_NODES = 17
"""On each side. Derived: B·k, linear between them, leaves a BIOMASS frame about 0.02 rad."""
_LAYERS = {
    "slant_tec": ("TECU", "electron content along the ray"),
    "slant_tec_std": ("TECU", "standard deviation of slant_tec"),
    "vertical_tec": ("TECU", "vertical electron content below the radar, at the pierce point"),
    "vertical_tec_std": ("TECU", "standard deviation of vertical_tec"),
    "pierce_latitude": ("degrees_north", "where the ray crosses the shell"),
    "pierce_longitude": ("degrees_east", "where the ray crosses the shell"),
}


class Retrieval(NamedTuple):
    layers: dict[str, Any]
    results: dict[str, Any]
    warnings: list[str]

    @classmethod
    def none(cls, reason: str) -> "Retrieval":
        return cls({}, {"tec_note": reason}, [])


class Rates(NamedTuple):
    """Degrees of rotation for one TECU, on (shell, row, column): low, as stated, and high."""

    slant: np.ndarray
    vertical: np.ndarray
    points: np.ndarray
    """Earth-fixed, where the rays cross the stated shell."""
    field: float
    """The mean B·k in nT."""
    excess: float
    """How much of that was given, beyond IGRF's."""


def rates_at(
    metadata: Metadata,
    shape: Pair,
    pixels: Sequence[np.ndarray],
    frequency: float,
    height: float,
) -> Rates:
    """On the grid of these rows by these columns. The geometry is linear between its nodes."""
    nodes = [np.linspace(at[0], at[-1], min(at.size, _NODES)) for at in pixels]
    rays = geometry.needed_rays(metadata, *nodes)
    rays.require_above(height)

    def on_pixels(planes: np.ndarray) -> np.ndarray:
        return np.stack([Surface(plane, *nodes).at(*pixels) for plane in planes])

    shells = [rays.crossing(height + step) for step in (-_SHELL_SPREAD, 0, _SHELL_SPREAD)]
    excess = given_excess(metadata, shape, height)
    fields = along_beam(rays, np.stack([shell.points for shell in shells])) + excess
    slant = degrees_per_tecu(fields, frequency, metadata.radar.faraday_sign or 1)
    vertical = slant * [shell.secant for shell in shells]
    # Points are interpolated, not angles, which jump at the dateline and the poles.
    points = np.moveaxis(on_pixels(np.moveaxis(shells[1].points, -1, 0)), 0, -1)
    return Rates(on_pixels(slant), on_pixels(vertical), points, fields[1].mean(), excess)


def retrieve(
    angles: xr.Dataset,
    metadata: Metadata,
    shape: Pair,
    frequency: float,
    height: float,
    systematic: float,
) -> Retrieval:
    """From `angle` at `frequency`, `angle_std` and `count`, in pixels of a scene of `shape`.

    `systematic` is the error, in degrees, that all cells share. Raises InputError with the reason
    if there can be no TEC.
    """
    dims = angles["angle"].dims
    rates = rates_at(metadata, shape, [angles[dim].to_numpy() for dim in dims], frequency, height)
    low, rate, high = rates.slant
    usable = np.abs(rate) > np.maximum(_LEAST_RATE, np.abs(high - low) / 2 / _MOST_SHELL_SHARE)
    seen = angles["count"].to_numpy() > 0
    if not (usable & seen).any():
        raise InputError(
            f"The field along the line of sight, B·k = {rates.field:.0f} nT, is too small to give "
            f"TEC at this frequency: 1 TECU turns the wave by only {np.abs(rate).mean():.2g}°, so "
            "cross-talk or the ionosphere's height would decide the answer."
        )

    values, angle = {}, angles["angle"].to_numpy()
    angle_std = np.hypot(angles["angle_std"].to_numpy(), systematic)
    for name, (low, rate, high) in (("slant_tec", rates.slant), ("vertical_tec", rates.vertical)):
        rate = np.where(usable & seen, rate, np.nan)
        values[name] = angle / rate
        values[f"{name}_std"] = np.hypot(angle_std, values[name] * (high - low) / 2) / np.abs(rate)
    place = np.rad2deg(wgs84.geodetic(rates.points)[:2])
    values["pierce_latitude"], values["pierce_longitude"] = place

    means = {f"{name}_mean": np.nanmean(values[name]) for name in values if "tec" in name}
    warnings = []
    if (mean := means["vertical_tec_mean"]) < 0:
        warnings.append(
            f"The TEC comes out negative ({mean:.1f} ± {means['vertical_tec_std_mean']:.1f} TECU). "
            "Probably the sensor's sign is the other one (see --faraday-sign), or HV and VH are "
            "exchanged. The correction holds either way."
        )
    notes = warnings + [UNCONFIRMED_SIGN] * (metadata.radar.faraday_sign is None)
    if abs(rates.excess) > _NOTABLE_EXCESS:
        used, model = rates.field, rates.field - rates.excess
        notes.append(f"B·k is the given {used:.0f} nT, not IGRF's {model:.0f} nT.")
    if not usable.all():
        notes.append(f"B·k is too small in {np.sum(~usable)} of {usable.size} cells, left empty.")
    if not wgs84.has_orbit(metadata):
        notes.append("With no orbit, the geometry of the scene's centre was used for every cell.")
    layers = {
        name: (dims, values[name].astype(np.float32), {"units": units, "long_name": long_name})
        for name, (units, long_name) in _LAYERS.items()
    }
    results = {**means, "shell_height_m": height, "tec_note": " ".join(notes)}
    return Retrieval(layers, attributes.plain(results), warnings)
