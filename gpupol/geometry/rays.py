"""A scene's rays, and where they cross a thin shell. Vectors are Earth-fixed, on the last axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine.findings import announce
from gpupol.errors import InputError, UsageError
from gpupol.geometry import wgs84
from gpupol.geometry.squint import squint_sine
from gpupol.geometry.thin_shell import Crossing
from gpupol.options.scene import OVERRIDES, PLACE
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata

PLACE_OPTIONS = {name: option.flag for name, option in OVERRIDES.items() if option in PLACE}
"""The attributes that stand in for an orbit, and the options that give them."""


@dataclass(frozen=True)
class Rays:
    time: datetime
    ground: np.ndarray
    look: np.ndarray
    """Unit vectors from the satellite to the ground, at zero Doppler."""
    ahead: np.ndarray | None
    """Unit vectors along the track, if that is known."""
    platform_height: float | None
    squint: float = 0.0
    """The tangent of the angle from `look` to the beam's centre."""

    @classmethod
    def of_sight(cls, sight: wgs84.Sight, squint: float = 0.0) -> "Rays":
        look, ahead = wgs84.unit(sight.ground - sight.antenna), wgs84.unit(sight.velocity)
        height = float(wgs84.geodetic(sight.antenna)[2].min())
        return cls(sight.time, sight.ground, look, ahead, height, squint)

    def crossing(self, height: float) -> Crossing:
        """With the shell at `height` above the ellipsoid."""
        return Crossing.on_ellipsoid(self.ground, self.look, height)

    def require_above(self, height: float) -> None:
        if self.platform_height is not None and self.platform_height <= height:
            raise InputError(
                f"The radar, at {self.platform_height / 1e3:.0f} km, is not above the ionosphere's "
                f"shell at {height / 1e3:.0f} km."
            )


def rays_at(metadata: Metadata, rows: ArrayLike, cols: ArrayLike) -> Rays | None:
    """On the grid of `rows` by `cols`. With no orbit, the centre's ray stands for all."""
    if sight := wgs84.sight(metadata, rows, cols):
        return Rays.of_sight(sight, _squint(metadata, sight))
    if metadata.lacking(*PLACE_OPTIONS):
        return None
    lat, lon, incidence, azimuth = (
        np.full((np.size(rows), np.size(cols)), np.deg2rad(metadata.needed(name, "A ray")))
        for name in ("latitude", "longitude", "incidence", "look_azimuth")
    )
    east, north, up = wgs84.local_axes(lat, lon)
    outward = np.sin(azimuth)[..., None] * east + np.cos(azimuth)[..., None] * north
    look = np.sin(incidence)[..., None] * outward - np.cos(incidence)[..., None] * up
    side = {"right": 1, "left": -1}.get(str(metadata.geometry.look_side))
    return Rays(
        metadata.geometry.start_time,
        np.broadcast_to(wgs84.from_geodetic(lat[0, 0], lon[0, 0], 0.0), look.shape),
        look,
        side * np.cross(up, outward) if side else None,
        metadata.geometry.platform_height,
    )


def central_ray(metadata: Metadata, shape: Pair) -> Rays | None:
    return rays_at(metadata, [(shape.azimuth - 1) / 2], [(shape.range - 1) / 2])


def _squint(metadata: Metadata, sight: wgs84.Sight) -> float:
    centroid, frequency = metadata.radar.doppler_centroid, metadata.radar.center_frequency
    if not (centroid and frequency):
        return 0.0
    speed = np.linalg.norm(sight.velocity, axis=-1).mean()
    sine = squint_sine(centroid, speed, SPEED_OF_LIGHT / frequency, steepest=90)
    return float(sine / np.sqrt(1 - sine**2))


def needed_rays(metadata: Metadata, rows: ArrayLike, cols: ArrayLike) -> Rays:
    """`rays_at` for a step that has the place options, which its errors give as the way out."""
    try:
        rays = rays_at(metadata, rows, cols)
    except InputError as fault:
        if not wgs84.has_orbit(metadata):
            raise
        options = ", ".join(PLACE_OPTIONS.values())
        raise InputError(f"{fault.message} These can replace the orbit: {options}.") from fault
    if rays is None:
        lacking = [PLACE_OPTIONS[name] for name in metadata.lacking(*PLACE_OPTIONS)]
        raise InputError(
            "There is no orbit to give the time, place and line of sight. "
            f"Give {', '.join(lacking)}."
        )
    return rays


def with_overrides(metadata: Metadata, keywords: Mapping[str, Any], shape: Pair) -> Metadata:
    """`Metadata.overridden` for a function that has the place options.

    They replace an orbit only if it fails somewhere in a scene of this `shape`.
    """
    given = [option.flag for option in PLACE if keywords[option.name] is not None]
    result = metadata.overridden(keywords)
    if not given or not wgs84.has_orbit(metadata):
        return result
    try:
        own = result.replace(start_time=metadata.attrs.get("start_time"))
        rays_at(own, *([0, length - 1] for length in shape))
    except InputError as fault:
        replaced = f"{fault.message} The place that was given replaces the orbit."
        return result.without("orbit", "radar_grid").warned(announce([replaced]))
    raise UsageError(
        f"{given[0]} is for a scene with no orbit, and this one has its own. Leave it out."
    )
