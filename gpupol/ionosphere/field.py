"""The geomagnetic field, from IGRF-14, and the rotation that it gives."""

import functools
import math
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from gpupol.constants import ELECTRON_RADIUS, FARADAY_K, NANOTESLA, SPEED_OF_LIGHT, TECU
from gpupol.errors import InputError
from gpupol.geometry import wgs84
from gpupol.geometry.rays import Rays, central_ray
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata

_FIRST, _LAST = datetime(1900, 1, 1, tzinfo=UTC), datetime(2030, 1, 1, tzinfo=UTC)
_CHARGE_OVER_MASS = 1.75882001e11
"""Of the electron, in C/kg (CODATA)."""
_OFF_THE_POLE = 1e-7
"""Radians. The model's eastward part divides by the sine of the colatitude."""
WEAKEST_FIELD = 5000.0
"""nT of B·k, under which the rotation is not used to measure phase. A judgement: there 0.01° is
over 1 rad at 435 MHz, and a radar's distortion changes the angle by more than that."""
UNCONFIRMED_SIGN = (
    "The sign that links this sensor's angle to the field is not known, and was taken as +1. "
    "Give --faraday-sign."
)


def igrf(points: np.ndarray, time: datetime) -> np.ndarray:
    """nT at Earth-fixed points, in the same frame."""
    if not _FIRST <= time <= _LAST:
        raise InputError(
            f"The field model, IGRF-14, runs from {_FIRST.year} to the start of {_LAST.year}, "
            f"and has nothing for {time.date()}. Check the time."
        )
    points = np.asarray(points, float)
    return _igrf(points.tobytes(), time).reshape(points.shape).copy()


@functools.lru_cache(4)
def _igrf(packed: bytes, time: datetime) -> np.ndarray:
    """Several steps ask for the same points, and ppigrf reads its tables anew for each call."""
    from ppigrf import ppigrf

    points = np.frombuffer(packed).reshape(-1, 3)
    x, y, z = np.moveaxis(points, -1, 0)
    colatitude = np.clip(np.arctan2(np.hypot(x, y), z), _OFF_THE_POLE, np.pi - _OFF_THE_POLE)
    lon = np.arctan2(y, x)
    outward, southward, eastward = (
        part[0][..., None]
        for part in ppigrf.igrf_gc(
            np.linalg.norm(points, axis=-1) / 1e3,
            np.rad2deg(colatitude),
            np.rad2deg(lon),
            time.replace(tzinfo=None, microsecond=0),
            coeff_fn=ppigrf.shc_fn_igrf14,
        )
    )
    east, north, up = wgs84.local_axes(np.pi / 2 - colatitude, lon)
    return outward * up - southward * north + eastward * east


def along_beam(rays: Rays, points: np.ndarray) -> np.ndarray:
    """B·k in nT at the beam's centre, scaled by its path's length over that at zero Doppler."""
    beam = rays.look if rays.ahead is None else rays.look + rays.squint * rays.ahead
    return np.vecdot(igrf(points, rays.time), beam)


def given_excess(metadata: Metadata, shape: Pair, height: float) -> float:
    """What to add to `along_beam` for it to be the attributes' field at the scene's centre.

    They give one value, so how the field changes with place and height is still IGRF's.
    """
    look, track = metadata.geometry.field_along_look, metadata.geometry.field_along_track
    if look is None or (rays := central_ray(metadata, shape)) is None:
        return 0.0
    model = igrf(rays.crossing(height).points, rays.time)
    excess = look - np.vecdot(model, rays.look)
    if track is not None and rays.ahead is not None:
        excess += rays.squint * (track - np.vecdot(model, rays.ahead))
    return float(excess.item())


def degrees_per_tecu(field: Any, frequency: float, sign: float) -> Any:
    """One-way rotation for a unit of slant TEC, given B·k in nT."""
    return np.rad2deg(sign * FARADAY_K * field * NANOTESLA * TECU / frequency**2)


def radians_per_tecu(frequency: Any) -> Any:
    """Two-way phase advance for a unit of slant TEC."""
    return 2 * ELECTRON_RADIUS * SPEED_OF_LIGHT * TECU / frequency


class Field(NamedTuple):
    """Where the ray at the scene's centre crosses a shell. What is not known is None."""

    along_look: float | None = None
    """B·k in nT, at zero Doppler."""
    along_track: float | None = None
    dip: float | None = None
    """Degrees below the horizontal."""
    azimuth: float | None = None
    """Degrees from the track towards the look direction."""


def central_field(metadata: Metadata, shape: Pair, height: float | None = None) -> Field:
    """What the attributes say of the field, or else IGRF's, as far as the geometry is known."""
    height = metadata.geometry.layer_height(height)
    look, track = metadata.geometry.field_along_look, metadata.geometry.field_along_track
    if look is None:
        return _igrf_field(metadata, shape, height)
    if track is None:
        with suppress(InputError):  # a field that is given needs no geometry
            return _igrf_field(metadata, shape, height)._replace(along_look=look)
    return Field(look, track)


def _igrf_field(metadata: Metadata, shape: Pair, height: float) -> Field:
    rays = central_ray(metadata, shape)
    if rays is None:
        return Field()
    rays.require_above(height)
    crossing = rays.crossing(height)
    field = igrf(crossing.points, rays.time)
    look = np.vecdot(field, rays.look).item()
    if rays.ahead is None:
        return Field(look)
    up = wgs84.vertical(np.deg2rad(crossing.latitude), np.deg2rad(crossing.longitude))
    across = wgs84.unit(np.cross(rays.ahead, up))
    forward = np.vecdot(field, np.cross(up, across))
    sideways = np.vecdot(field, across) * np.copysign(1, np.vecdot(across, rays.look))
    return Field(
        look,
        np.vecdot(field, rays.ahead).item(),
        np.rad2deg(np.arctan2(-np.vecdot(field, up), np.hypot(forward, sideways))).item(),
        np.rad2deg(np.arctan2(sideways, forward)).item(),
    )


def needed_along_look(field: Field) -> float:
    if field.along_look is None:
        raise InputError(
            "A screen's rotation needs the geomagnetic field along the line of sight, which "
            "the scene lacks. Give it in nT with --field-along-look."
        )
    return field.along_look


def rotation_per_phase(metadata: Metadata, field: float, frequency: float) -> float:
    """One-way rotation for a unit of two-way phase: s e B·k / (4π m f), with the field in nT.

    More electrons advance the phase, which in exp(-j4πR/λ) is a positive change.
    """
    sign = metadata.radar.faraday_sign or 1
    return sign * _CHARGE_OVER_MASS * field * NANOTESLA / (4 * math.pi * frequency)
