"""`predict`: what a known ionosphere does to a radar's signal."""

import math
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.coordinates.operations import on_scenes
from gpupol.engine.findings import announce
from gpupol.errors import InputError, UsageError
from gpupol.geometry import rays as geometry
from gpupol.ionosphere.field import (
    UNCONFIRMED_SIGN,
    along_beam,
    degrees_per_tecu,
    given_excess,
    radians_per_tecu,
)
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.options.declaration import takes
from gpupol.options.ionosphere import PREDICT
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.scenes.channels import GRID, check_dataset, metadata_of
from gpupol.scenes.metadata import Metadata

_NODES = 5
"""On each side of a scene. It is odd, so that one is the centre."""


@takes(PREDICT)
@on_scenes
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
    shell_height: float | None = None,
    faraday_sign: int | None = None,
) -> dict[str, Any]:
    """Predict the one-way rotation, range delay and phase advance, for a scene or a point.

    Parameters
    ----------
    scene : xarray.Dataset, optional
        Only its attributes and size are read. Without one, give the time, place and frequency.

    Returns
    -------
    dict
        The one-way values at the scene's centre that the Notes list, and `warnings`.

    Raises
    ------
    UsageError
        Unless exactly one source of TEC is given.
    InputError
        If the geometry is not known, or the maps or the field model do not cover the time.

    Notes
    -----
    - `vertical_tec`, `slant_tec`, `tec_source`: TECU, and `given`, `ionex` or `iri`.
    - `angle_deg`: the rotation; `angle_min_deg` and `angle_max_deg` are over the scene.
    - `degrees_per_tecu`, `degrees_per_slant_tecu`: the rotation for a unit of vertical, and of
      slant, TEC.
    - `range_delay_m`: the distance by which a target seems too far.
    - `phase_advance_rad`: the one-way phase; an image has twice this.
    - `field_along_look_nt`: B·k, the geomagnetic field along the line of sight.
    - `pierce_latitude`, `pierce_longitude`, `zenith_deg`, `shell_height_m`, `time`: where and when
      the ray crosses the shell.
    - `faraday_sign`, `sign_assumed`: the sign that links the angle to B·k, and whether it was only
      assumed.

    Examples
    --------
    >>> import gpupol
    >>> place = dict(time="2024-06-01", lat=59, lon=14, incidence=0, look_azimuth=80)
    >>> round(gpupol.predict(tec=10, frequency=435e6, **place)["range_delay_m"], 1)
    21.3
    """
    keywords = dict(locals())
    source = TecSource.of(tec, ionex, iri)
    if source is None:
        raise UsageError("A prediction needs the TEC. Give --tec, --ionex or --iri.")
    if scene is not None:
        check_dataset(scene, "A prediction")
    metadata, shape = (
        (Metadata({}), Pair(1, 1)) if scene is None else (metadata_of(scene), _shape(scene))
    )
    # A prediction keeps only the warnings that are raised here.
    metadata = geometry.with_overrides(metadata.replace(warnings=[]), keywords, shape)
    if scene is None:
        needed = {**geometry.PLACE_OPTIONS, "center_frequency": "--frequency"}
        if lacking := [needed[name] for name in metadata.lacking(*needed)]:
            raise UsageError(f"Give a scene, or else {', '.join(lacking)}.")
    sign = metadata.radar.faraday_sign
    found = prediction(
        metadata, shape, source, metadata.geometry.layer_height(shell_height), sign or 1
    )
    cautions = [UNCONFIRMED_SIGN] * (sign is None and scene is not None)
    if "faraday" in metadata.removed:
        cautions.append("The scene is already corrected: this is its rotation before that.")
    warnings = metadata.warnings + announce(found.pop("warnings") + cautions)
    return {**found, "sign_assumed": sign is None, "warnings": warnings}


def _shape(scene: xr.Dataset) -> Pair:
    if not all(scene.sizes.get(dim) for dim in GRID):
        raise InputError("A prediction needs a scene on (azimuth, range). Focus echoes first.")
    return Pair(*(scene.sizes[dim] for dim in GRID))


def prediction(
    metadata: Metadata, shape: Pair, source: TecSource, height: float, sign: int
) -> dict[str, Any]:
    frequency = metadata.needed("center_frequency", "A prediction")
    try:
        rays = geometry.needed_rays(metadata, *(np.linspace(0, size - 1, _NODES) for size in shape))
    except InputError as reason:
        raise InputError(f"The rotation cannot be predicted. {reason.message}") from reason
    rays.require_above(height)
    crossing = rays.crossing(height)
    field = along_beam(rays, crossing.points) + given_excess(metadata, shape, height)
    content = source.along(rays, crossing)
    rate = degrees_per_tecu(field, frequency, sign)
    angle = rate * content.slant

    centre, wavelength = (_NODES // 2, _NODES // 2), SPEED_OF_LIGHT / frequency
    advance = radians_per_tecu(frequency) / 2 * content.slant[centre]
    return attributes.plain(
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
