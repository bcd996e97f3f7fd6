"""TEC from a map of the rotation."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.errors import InputError
from gpupol.geometry import rays as geometry
from gpupol.geometry import wgs84
from gpupol.ionosphere.field import UNCONFIRMED_SIGN, along_beam, degrees_per_tecu, given_excess
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.metadata import Metadata

CROSS_TALK_DEG = 0.5
"""The bias that a radar's residual distortion may leave, which no averaging lowers."""
SHELL_SPREAD = 50e3
"""How far the electrons' effective height may be from the shell, in metres."""
_MOST_BIAS_TECU, _MOST_SHELL_SHARE = 10.0, 0.25
"""TEC is given only where those two change it by less than these."""
_NOTABLE_EXCESS = 500.0
"""nT: about 1% of the Earth's field."""
_NODES = 17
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


def retrieve(
    angles: xr.Dataset,
    metadata: Metadata,
    shape: Pair,
    frequency: float,
    height: float,
    sign: int | None,
) -> Retrieval:
    """From `angle` at `frequency`, `angle_std` and `count`, in pixels of a scene of `shape`.

    Raises InputError with the reason if there can be none.
    """
    dims = angles["angle"].dims
    cells = [angles[dim].to_numpy() for dim in dims]
    nodes = [np.linspace(at[0], at[-1], min(at.size, _NODES)) for at in cells]
    rays = geometry.needed_rays(metadata, *nodes)
    rays.require_above(height)
    down, across = map(_weights, cells, nodes)

    def on_cells(values: np.ndarray) -> np.ndarray:
        return down @ values @ across.T

    shells = [rays.crossing(height + step) for step in (-SHELL_SPREAD, 0, SHELL_SPREAD)]
    fields = along_beam(rays, np.stack([shell.points for shell in shells]))
    excess = given_excess(metadata, shape, height)
    fields += excess
    slant_rates = degrees_per_tecu(fields, frequency, sign or 1)
    vertical_rates = slant_rates * [shell.secant for shell in shells]
    low, rate, high = map(on_cells, slant_rates)
    usable = np.abs(rate) > np.maximum(
        CROSS_TALK_DEG / _MOST_BIAS_TECU, np.abs(high - low) / 2 / _MOST_SHELL_SHARE
    )
    seen = angles["count"].to_numpy() > 0
    if not (usable & seen).any():
        raise InputError(
            f"The field along the look, B·k = {fields[1].mean():.0f} nT, is too small to give TEC "
            f"at this frequency: 1 TECU turns the wave by only {np.abs(rate).mean():.2g}°, so "
            "cross-talk or the ionosphere's height would decide the answer."
        )

    values, angle = {}, angles["angle"].to_numpy()
    angle_std = np.hypot(angles["angle_std"].to_numpy(), CROSS_TALK_DEG)
    for name, rates in (("slant_tec", slant_rates), ("vertical_tec", vertical_rates)):
        low, rate, high = map(on_cells, rates)
        rate = np.where(usable & seen, rate, np.nan)
        values[name] = angle / rate
        values[f"{name}_std"] = np.hypot(angle_std, values[name] * (high - low) / 2) / np.abs(rate)
    # Points are interpolated, not angles, which jump at the dateline and the poles.
    points = np.stack([on_cells(part) for part in np.moveaxis(shells[1].points, -1, 0)], axis=-1)
    values["pierce_latitude"], values["pierce_longitude"] = np.rad2deg(wgs84.geodetic(points)[:2])

    means = {f"{name}_mean": np.nanmean(values[name]) for name in values if "tec" in name}
    warnings = []
    if (mean := means["vertical_tec_mean"]) < 0:
        warnings.append(
            f"The TEC comes out negative ({mean:.1f} ± {means['vertical_tec_std_mean']:.1f} TECU). "
            "Probably the sensor's sign is the other one (see --faraday-sign), or HV and VH are "
            "exchanged. The correction holds either way."
        )
    notes = warnings + [UNCONFIRMED_SIGN] * (sign is None)
    if abs(excess) > _NOTABLE_EXCESS:
        used = fields[1].mean()
        notes.append(f"B·k is the given {used:.0f} nT, not IGRF's {used - excess:.0f} nT.")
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


def _weights(cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Of linear interpolation, on (cell, node)."""
    return np.stack([np.interp(cells, nodes, one) for one in np.eye(nodes.size)], axis=1)
