"""A circular polar orbit over an Earth that does not turn, and plain geometry to check against."""

from datetime import datetime

import numpy as np
import ppigrf

TIME = datetime(2024, 12, 14, 6, 30)
RADIUS, RATE = 7.07e6, 1.06e-3
A, B = 6378137.0, 6356752.314245


def state(seconds, lat, lon):
    """Northbound, at that geocentric latitude at time 0."""
    along, lon = np.deg2rad(lat) + RATE * np.asarray(seconds, float)[..., None], np.deg2rad(lon)
    outward, axis = np.array([np.cos(lon), np.sin(lon), 0]), np.array([0, 0, 1])
    position = RADIUS * (np.cos(along) * outward + np.sin(along) * axis)
    return position, RADIUS * RATE * (np.cos(along) * axis - np.sin(along) * outward)


def attrs(lat=50.0, lon=10.0, **changes):
    """Pixels are coarse, so that a small scene is 200 km wide."""
    seconds = np.arange(-60.0, 121, 30)
    position, velocity = state(seconds, lat, lon)
    vectors = {"time": seconds, "position": position, "velocity": velocity}
    return {
        "orbit": {"epoch": TIME.isoformat(), **{k: v.tolist() for k, v in vectors.items()}},
        "start_time": TIME.isoformat(),
        "line_rate": 5.0,
        "near_range": 780e3,
        "range_spacing": 1000.0,
        "look_side": "right",
        "center_frequency": 1.27e9,
        **changes,
    }


def _bisect(too_far, low, high):
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if too_far(middle) else (middle, high)
    return low


def ray(row, col, lat=50.0, lon=10.0, height=350e3):
    """For `attrs`: the pierce point's latitude and longitude, B·k, B along the track, and sec χ."""
    antenna, velocity = state(row / 5, lat, lon)
    down, ahead = -antenna / RADIUS, velocity / (RADIUS * RATE)

    def direction(angle):
        return np.cos(angle) * down + np.sin(angle) * np.cross(down, ahead)

    def above(point, level):
        return np.sum((point / (np.array([A, A, B]) + level)) ** 2) > 1

    look = direction(
        _bisect(lambda a: above(antenna + (780e3 + 1e3 * col) * direction(a), 0), 0, 1)
    )
    point = antenna + look * _bisect(lambda d: not above(antenna + d * look, height), 0, 780e3)
    up = point / (np.array([A, A, B]) + height) ** 2
    up /= np.linalg.norm(up)
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    place = np.rad2deg([np.arcsin(up[2]), np.arctan2(up[1], up[0])])
    parts = np.ravel(ppigrf.igrf(place[1], place[0], height / 1e3, TIME))
    field = parts @ [east, np.cross(up, east), up]
    return *place, field @ look, field @ ahead, -1 / (look @ up)
