"""The WGS 84 ellipsoid, and orbits around it. Points are Earth-fixed, on the last axis."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpupol.errors import InputError
from gpupol.geometry.map_grid import MapGrid, antenna_at
from gpupol.scenes import attributes
from gpupol.scenes.metadata import Metadata

_EQUATORIAL = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_GRAVITY = 3.986004418e14
"""The Earth's GM, in m³/s²."""
_SAMPLING = ("line_rate", "near_range", "range_spacing")
_STEPS = 4
"""Both iterations below gain at least two digits a step, from a start that is nearly right."""


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def vertical(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def local_axes(lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """East, north and up."""
    up, east = vertical(lat, lon), vertical(0 * lat, lon + np.pi / 2)
    return east, np.cross(up, east), up


def _normal_radius(lat: ArrayLike) -> np.ndarray:
    return _EQUATORIAL / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)


def from_geodetic(lat: ArrayLike, lon: ArrayLike, height: float) -> np.ndarray:
    """Angles in radians."""
    radius = np.asarray(_normal_radius(lat))[..., None] * np.array(
        [1, 1, 1 - _ECCENTRICITY_SQUARED]
    )
    return (radius + height) * vertical(lat, lon)


def geodetic(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Latitude and longitude in radians, and height."""
    x, y, z = np.moveaxis(points, -1, 0)
    level = np.hypot(x, y)
    lat = np.arctan2(z, level * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(_STEPS):
        lat = np.arctan2(z + _ECCENTRICITY_SQUARED * _normal_radius(lat) * np.sin(lat), level)
    height = level * np.cos(lat) + z * np.sin(lat) - _EQUATORIAL**2 / _normal_radius(lat)
    return lat, np.arctan2(y, x), height


def zero_doppler_ground(
    antenna: np.ndarray, velocity: np.ndarray, distance: ArrayLike, side: str, height: float
) -> np.ndarray:
    """The point square to the velocity at that distance and height. NaN if none is in sight."""
    lat, lon, altitude = geodetic(antenna)
    right = unit(np.cross(velocity, vertical(lat, lon)))
    down, across = np.cross(unit(velocity), right), -right if side == "left" else right
    distance, drop = np.asarray(distance, float), altitude - height
    radius = np.linalg.norm(antenna, axis=-1)

    def point(look: np.ndarray) -> np.ndarray:
        direction = np.cos(look)[..., None] * down + np.sin(look)[..., None] * across
        return antenna + distance[..., None] * direction

    with np.errstate(invalid="ignore", divide="ignore"):
        look = np.arccos((distance**2 + drop * (2 * radius - drop)) / (2 * radius * distance))
        for _ in range(_STEPS):
            lat, lon, found = geodetic(point(look))
            up = vertical(lat, lon)
            look = look - (found - height) / np.vecdot(up, point(look + np.pi / 2) - antenna)
        ground = point(look)
        seen = (np.abs(found - height) < 0.01) & (look > 0) & (np.vecdot(up, antenna - ground) > 0)
    return np.where(seen[..., None], ground, np.nan)


def place_attrs(ground: np.ndarray, antenna: np.ndarray) -> dict[str, float]:
    """The scene attributes that say where one point is, and how it is seen."""
    lat, lon, _ = geodetic(ground)
    east, north, up = local_axes(lat, lon)
    look = unit(ground - antenna)
    radians = {
        "latitude": lat,
        "longitude": lon,
        "incidence": np.arccos(-look @ up),
        "look_azimuth": np.arctan2(look @ east, look @ north) % (2 * np.pi),
    }
    return {name: float(np.rad2deg(value)) for name, value in radians.items()}


class Sight(NamedTuple):
    """A scene's pixels at zero Doppler, on (rows, columns, 3)."""

    ground: np.ndarray
    antenna: np.ndarray
    velocity: np.ndarray
    time: datetime
    """Midway between the first row and the last."""


def orbit_state(orbit: Any, start: datetime, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Position and velocity at `seconds` after `start`, by cubic Hermite interpolation."""
    try:
        times = seconds + (start - attributes.as_utc(orbit["epoch"])).total_seconds()
        knots, position, velocity = (
            np.array(orbit[name], float) for name in ("time", "position", "velocity")
        )
        steps = np.diff(knots)
        if not position.shape == velocity.shape == (knots.size, 3) or not steps.min() > 0:
            raise ValueError("it needs rising times, each with a position and a velocity")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The scene's orbit cannot be used: {error}.") from error
    if times.min() < knots[0] - steps[0] or times.max() > knots[-1] + steps[-1]:
        raise InputError("The scene's orbit does not cover the times of its lines.")
    # Written out, because importing scipy.interpolate would slow the opening of every product.
    k = np.clip(np.searchsorted(knots, times) - 1, 0, steps.size - 1)
    step, since = steps[k][..., None], (times - knots[k])[..., None]
    chord = (position[k + 1] - position[k]) / step
    square = (3 * chord - 2 * velocity[k] - velocity[k + 1]) / step
    cube = (velocity[k] + velocity[k + 1] - 2 * chord) / step**2
    return (
        position[k] + since * (velocity[k] + since * (square + since * cube)),
        velocity[k] + since * (2 * square + 3 * since * cube),
    )


def has_orbit(metadata: Metadata) -> bool:
    """Whether a scene has an orbit or a radar grid, and all that ties its pixels to it."""
    if metadata.geometry.map_grid is not None:
        return not metadata.lacking("radar_grid", "look_side")
    return not metadata.lacking("orbit", "start_time", "look_side", *_SAMPLING)


def sight(metadata: Metadata, rows: ArrayLike, cols: ArrayLike) -> Sight | None:
    """On the ellipsoid. None without an orbit."""
    if not has_orbit(metadata):
        return None
    side = metadata.geometry.look_side
    if side not in ("left", "right"):
        raise InputError(f"The scene's look_side is {side!r}, not left or right.")
    if (grid := metadata.geometry.map_grid) is not None:
        return _sight_on_map(MapGrid.of(grid), metadata.attrs["radar_grid"], side, rows, cols)
    rate, near, spacing = (metadata.needed(name, "The orbit") for name in _SAMPLING)
    start = metadata.geometry.start_time
    seconds, distance = np.meshgrid(
        np.asarray(rows, float) / rate, near + spacing * np.asarray(cols, float), indexing="ij"
    )
    antenna, velocity = orbit_state(metadata.geometry.orbit, start, seconds)
    ground = zero_doppler_ground(antenna, velocity, distance, side, 0.0)
    if np.isnan(ground).any():
        raise InputError("The scene's ranges do not reach the ground from its orbit.")
    middle = start + timedelta(seconds=(seconds.min() + seconds.max()) / 2)
    return Sight(ground, antenna, velocity, middle)


def _sight_on_map(
    grid: MapGrid, radar_grid: Any, side: str, rows: ArrayLike, cols: ArrayLike
) -> Sight:
    """The velocity is a circular orbit's, level and square to the line of sight: true to 1%."""
    lat, lon = np.deg2rad(grid.geographic(rows, cols))
    ground = from_geodetic(lat, lon, 0.0)
    antenna, epoch, seconds = antenna_at(radar_grid, *grid.axes(rows, cols))
    ahead = unit(np.cross(antenna, ground - antenna)) * (1 if side == "right" else -1)
    speed = np.sqrt(_GRAVITY / np.linalg.norm(antenna, axis=-1, keepdims=True))
    middle = epoch + timedelta(seconds=(seconds.min() + seconds.max()) / 2)
    return Sight(ground, antenna, speed * ahead, middle)


def ground_points(
    metadata: Metadata, rows: ArrayLike, cols: ArrayLike
) -> tuple[np.ndarray, np.ndarray] | None:
    """Latitude and longitude in degrees on the grid of `rows` by `cols`, or None with no orbit.

    A geocoded scene needs none.
    """
    if (grid := metadata.geometry.map_grid) is not None:
        return MapGrid.of(grid).geographic(rows, cols)
    seen = sight(metadata, rows, cols)
    if seen is None:
        return None
    lat, lon, _ = geodetic(seen.ground)
    return np.rad2deg(lat), np.rad2deg(lon)


def orbit_attribute(
    epoch: datetime, time: np.ndarray, position: np.ndarray, velocity: np.ndarray
) -> dict[str, Any] | None:
    """The `orbit` of docs/conventions.md, or None if these are not usable state vectors."""
    usable = (
        time.size > 1
        and position.shape == velocity.shape == (time.size, 3)
        and all(np.isfinite(part).all() for part in (time, position, velocity))
        and (np.diff(time) > 0).all()
        and position.any(axis=1).all()
    )
    vectors = {"epoch": epoch, "time": time, "position": position, "velocity": velocity}
    return attributes.plain(vectors) if usable else None
