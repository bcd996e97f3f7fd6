"""`predict`: what a known ionosphere does to a radar's signal."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import ELECTRON_RADIUS, SPEED_OF_LIGHT, TECU
from gpupol.errors import InputError, UsageError
from gpupol.geometry import rays as geometry
from gpupol.ionosphere.field import (
    UNCONFIRMED_SIGN,
    along_beam,
    degrees_per_tecu,
    given_excess,
    sensor_sign,
)
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.options.values import Pair
from gpupol.scenes import metadata
from gpupol.scenes.channels import GRID, check_dataset, grid_attrs, with_frequency

_NODES = 5
"""On each side of a scene. It is odd, so that one is the centre."""


def predict(
    scene: xr.Dataset | None = None,
    *,
    tec: float | None = None,
    ionex: IonexLike | None = None,
    iri: float | None = None,
    time: str | datetime | None = None,
    lat: float | None = None,
    lon: float | None = None,
    incidence: float | None = None,
    look_azimuth: float | None = None,
    frequency: float | None = None,
    shell_height: float = geometry.SHELL_HEIGHT,
    faraday_sign: int | None = None,
) -> dict[str, Any]:
    """Predict the one-way rotation, range delay and phase advance, for a scene or a point.

    Parameters
    ----------
    scene
        Only its attributes and size are read.
    tec, ionex, iri
        One of: vertical TEC in TECU; IONEX files; the solar flux F10.7, for the IRI climatology.
    time, lat, lon, incidence, look_azimuth
        For a point, or a scene with no usable orbit: UTC, and degrees on the ground. The azimuth
        is the direction in which the radar looks, clockwise from north.
    frequency
        Hz, in place of the scene's.
    shell_height
        Metres above the ellipsoid.
    faraday_sign
        +1 or -1, in place of the sensor's.

    Returns
    -------
    `vertical_tec`, `slant_tec`, `angle_deg` and the rest that docs/ionosphere.md lists, at the
    scene's centre.
    """
    source = TecSource.of(tec, ionex, iri)
    if source is None:
        raise UsageError("A prediction needs the TEC. Give --tec, --ionex or --iri.")
    if scene is not None:
        check_dataset(scene, "A prediction")
    attrs, shape = ({}, Pair(1, 1)) if scene is None else (grid_attrs(scene), _shape(scene))
    # A prediction keeps only the warnings that are raised here.
    attrs = with_frequency({**attrs, "warnings": []}, frequency)
    attrs = geometry.with_place(attrs, time, lat, lon, incidence, look_azimuth, shape)
    if scene is None:
        needed = {**geometry.PLACE_OPTIONS, "center_frequency": "--frequency"}
        if lacking := [option for name, option in needed.items() if name not in attrs]:
            raise UsageError(f"Give a scene, or else {', '.join(lacking)}.")
    sign = sensor_sign(attrs, faraday_sign)
    found = prediction(attrs, shape, source, geometry.as_shell_height(shell_height), sign or 1)
    doubts = [UNCONFIRMED_SIGN] * (sign is None and scene is not None)
    if "faraday" in metadata.texts(attrs, "corrections"):
        doubts.append("The scene is already corrected: this is its rotation before that.")
    warnings = metadata.texts(attrs, "warnings") + metadata.logged(found.pop("warnings") + doubts)
    return {**found, "sign_assumed": sign is None, "warnings": warnings}


def _shape(scene: xr.Dataset) -> Pair:
    if not all(scene.sizes.get(dim) for dim in GRID):
        raise InputError("A prediction needs a scene on (azimuth, range). Focus echoes first.")
    return Pair(*(scene.sizes[dim] for dim in GRID))


def prediction(
    attrs: Mapping[str, Any], shape: Pair, source: TecSource, height: float, sign: int
) -> dict[str, Any]:
    frequency = metadata.needed(
        attrs, "center_frequency", purpose="A prediction", option="--frequency"
    )
    try:
        rays = geometry.needed_rays(attrs, *(np.linspace(0, size - 1, _NODES) for size in shape))
    except InputError as reason:
        raise InputError(f"The rotation cannot be predicted. {reason}") from reason
    rays.require_above(height)
    crossing = rays.crossing(height)
    field = along_beam(rays, crossing.points) + given_excess(attrs, shape, height)
    content = source.along(rays, crossing)
    rate = degrees_per_tecu(field, frequency, sign)
    angle = rate * content.slant

    centre, wavelength = (_NODES // 2, _NODES // 2), SPEED_OF_LIGHT / frequency
    advance = ELECTRON_RADIUS * wavelength * content.slant[centre] * TECU
    return metadata.plain(
        {
            "vertical_tec": content.vertical[centre],
            "slant_tec": content.slant[centre],
            "angle_deg": angle[centre],
            "angle_min_deg": angle.min(),
            "angle_max_deg": angle.max(),
            "degrees_per_tecu": (rate * crossing.secant)[centre],
            "degrees_per_slant_tecu": rate[centre],
            "range_delay_m": advance * wavelength / (2 * math.pi),
            "phase_advance_rad": advance,
            "field_along_look_nt": field[centre],
            "pierce_latitude": crossing.latitude[centre],
            "pierce_longitude": crossing.longitude[centre],
            "zenith_deg": np.rad2deg(np.arccos(min(1 / crossing.secant[centre], 1))),
            "shell_height_m": height,
            "time": rays.time,
            "tec_source": source.name,
            "faraday_sign": sign,
            "warnings": content.warnings,
        }
    )
