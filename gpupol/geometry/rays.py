"""A scene's rays, and where they cross a thin shell. Vectors are Earth-fixed, on the last axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpupol.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from gpupol.errors import InputError, UsageError
from gpupol.geometry import wgs84
from gpupol.options.values import Pair, as_number
from gpupol.scenes import metadata

SHELL_HEIGHT = 350e3
PLACE_OPTIONS = {
    "start_time": "--time",
    "latitude": "--lat",
    "longitude": "--lon",
    "incidence": "--incidence",
    "look_azimuth": "--look-azimuth",
}
"""The attributes that stand in for an orbit, and the options that give them."""
_NEWTON_STEPS = 3


class Crossing(NamedTuple):
    points: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    """Degrees, like the latitude."""
    secant: np.ndarray
    """Of the zenith angle: slant TEC over vertical TEC."""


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
        lat, lon, base = wgs84.geodetic(self.ground)
        rise = -EARTH_RADIUS * np.vecdot(self.look, wgs84.vertical(lat, lon))
        distance = np.sqrt(rise**2 + (height - base) * (2 * EARTH_RADIUS + height)) - rise
        for _ in range(_NEWTON_STEPS):
            points = self.ground - distance[..., None] * self.look
            lat, lon, found = wgs84.geodetic(points)
            secant = -1 / np.vecdot(self.look, wgs84.vertical(lat, lon))
            distance = distance + (height - found) * secant
        return Crossing(points, np.rad2deg(lat), np.rad2deg(lon), secant)

    def require_above(self, height: float) -> None:
        if self.platform_height is not None and self.platform_height <= height:
            raise InputError(
                f"The radar, at {self.platform_height / 1e3:.0f} km, is not above the ionosphere's "
                f"shell at {height / 1e3:.0f} km."
            )


def rays_at(attrs: Mapping[str, Any], rows: ArrayLike, cols: ArrayLike) -> Rays | None:
    """On the grid of `rows` by `cols`. With no orbit, the centre's ray stands for all."""
    if sight := wgs84.sight(attrs, rows, cols):
        return Rays.of_sight(sight, _squint(attrs, sight))
    if any(attrs.get(name) is None for name in PLACE_OPTIONS):
        return None
    lat, lon, incidence, azimuth = (
        np.full((np.size(rows), np.size(cols)), np.deg2rad(metadata.number(attrs, name) or 0.0))
        for name in ("latitude", "longitude", "incidence", "look_azimuth")
    )
    east, north, up = wgs84.local_axes(lat, lon)
    outward = np.sin(azimuth)[..., None] * east + np.cos(azimuth)[..., None] * north
    look = np.sin(incidence)[..., None] * outward - np.cos(incidence)[..., None] * up
    side = {"right": 1, "left": -1}.get(str(attrs.get("look_side")))
    return Rays(
        wgs84.start_time(attrs),
        np.broadcast_to(wgs84.from_geodetic(lat[0, 0], lon[0, 0], 0.0), look.shape),
        look,
        side * np.cross(up, outward) if side else None,
        metadata.number(attrs, "platform_height"),
    )


def central_ray(attrs: Mapping[str, Any], shape: Pair) -> Rays | None:
    return rays_at(attrs, [(shape.azimuth - 1) / 2], [(shape.range - 1) / 2])


def _squint(attrs: Mapping[str, Any], sight: wgs84.Sight) -> float:
    centroid, frequency = (
        metadata.number(attrs, name) for name in ("doppler_centroid", "center_frequency")
    )
    if not (centroid and frequency):
        return 0.0
    speed = np.linalg.norm(sight.velocity, axis=-1).mean()
    sine = SPEED_OF_LIGHT / frequency * centroid / (2 * speed)
    if abs(sine) >= 1:
        raise InputError(f"The scene's orbit cannot give a Doppler centroid of {centroid:g} Hz.")
    return float(sine / np.sqrt(1 - sine**2))


def needed_rays(attrs: Mapping[str, Any], rows: ArrayLike, cols: ArrayLike) -> Rays:
    """`rays_at` for a step that has the place options, which its errors give as the way out."""
    try:
        rays = rays_at(attrs, rows, cols)
    except InputError as fault:
        if not wgs84.has_orbit(attrs):
            raise
        options = ", ".join(PLACE_OPTIONS.values())
        raise InputError(f"{fault} These can replace the orbit: {options}.") from fault
    if rays is None:
        lacking = [option for name, option in PLACE_OPTIONS.items() if attrs.get(name) is None]
        raise InputError(
            f"There is no orbit to give the time, place and look. Give {', '.join(lacking)}."
        )
    return rays


def with_place(
    attrs: Mapping[str, Any],
    time: str | datetime | None,
    lat: float | None,
    lon: float | None,
    incidence: float | None,
    look_azimuth: float | None,
    shape: tuple[int, int],
) -> dict[str, Any]:
    """The attributes, with these options in place of the scene's own.

    They replace an orbit only if it fails somewhere in a scene of this `shape`.
    """
    given: dict[str, Any] = {}
    numbers = dict(latitude=lat, longitude=lon, incidence=incidence, look_azimuth=look_azimuth)
    for name, value in numbers.items():
        if value is not None:
            _, low, high = metadata.NUMERIC[name]
            given[name] = as_number(value, PLACE_OPTIONS[name], low=low, high=high)
    if time is not None:
        try:
            given["start_time"] = metadata.iso(metadata.as_utc(time))
        except (ValueError, OverflowError):
            raise UsageError(
                f"--time must be ISO 8601, like 2024-12-14T06:30:00Z; got {time!r}."
            ) from None
    if not given or not wgs84.has_orbit(attrs):
        return {**attrs, **given}
    try:
        rays_at(attrs, *([0, length - 1] for length in shape))
    except InputError as fault:
        replaced = metadata.logged([f"{fault} The place that was given replaces the orbit."])
        kept = {name: value for name, value in attrs.items() if name != "orbit"}
        return {**kept, **given, "warnings": [*metadata.texts(attrs, "warnings"), *replaced]}
    raise UsageError(
        f"{PLACE_OPTIONS[next(iter(given))]} is for a scene with no orbit, and this one has "
        "its own. Leave it out."
    )


def as_shell_height(value: float) -> float:
    return as_number(value, "--shell-height (m)", low=100e3, high=2000e3)
