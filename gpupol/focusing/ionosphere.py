"""The ionosphere that the options describe: its rotation, and its phase advance and delay."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from gpupol.constants import SHELL_HEIGHT
from gpupol.errors import UsageError
from gpupol.focusing.acquisition import Acquisition
from gpupol.focusing.grid import Grid, GridMap
from gpupol.focusing.refraction import Refraction
from gpupol.focusing.rotation import Rotation
from gpupol.geometry.rays import Rays
from gpupol.geometry.wgs84 import Sight
from gpupol.ionosphere.field import UNCONFIRMED_SIGN, igrf
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.scenes.channels import CHANNELS
from gpupol.scenes.metadata import Metadata

NEEDS_TEC = (
    "Give --slant-tec and --field. Earth-fixed echoes with a date need no --field, and can take "
    "--tec, --ionex or --iri in place of --slant-tec."
)
_STRONGEST_FIELD, _WEAKEST_FIELD = 5e5, 1.0
"""nT. The lower limit catches a field typed in tesla or gauss."""


class Ionosphere(NamedTuple):
    """Each is None where it is unknown, or is not to be removed."""

    tec_per_metre: GridMap | None
    """TECU for each metre of a ray's length."""
    rotation: Rotation | None
    refraction: Refraction | None


def as_field(value: str | Sequence[float]) -> np.ndarray:
    try:
        field = np.array(value.split(",") if isinstance(value, str) else value, float)
    except (TypeError, ValueError):
        field = np.empty(0)
    if field.shape != (3,) or not np.isfinite(field).all():
        raise UsageError(f"--field must be three numbers, X,Y,Z in nT; got {value!r}.")
    strength = np.linalg.norm(field)
    if strength and not _WEAKEST_FIELD < strength <= _STRONGEST_FIELD:
        raise UsageError(
            f"--field is in nT, where the Earth's is 20000 to 65000; got a size of {strength:g}."
        )
    return field


def ionosphere_for(
    acquisition: Acquisition,
    grid: Grid,
    attrs: Mapping[str, Any],
    *,
    phase: bool = False,
    slant_tec: float | None = None,
    field: str | Sequence[float] | None = None,
    tec: float | None = None,
    ionex: IonexLike | None = None,
    iri: float | None = None,
    shell_height: float = SHELL_HEIGHT,
    faraday_sign: int | None = None,
) -> tuple[Ionosphere, list[str]]:
    """Takes those options of `focus`. Also gives warnings."""
    sign = Metadata(attrs).overridden({"faraday_sign": faraday_sign}).radar.faraday_sign
    source = TecSource.of(tec, ionex, iri)
    if slant_tec is None and source is None:
        if phase:
            raise UsageError("--phase needs the TEC. Give --slant-tec, --tec, --ionex or --iri.")
        if field is not None:
            raise UsageError(f"The rotation depends on both the field and the TEC. {NEEDS_TEC}")
        return Ionosphere(None, None, None), []
    if slant_tec is not None and source:
        raise UsageError("Give --slant-tec or one of --tec, --ionex and --iri, not both.")

    content = GridMap.uniform(grid, (slant_tec or 0.0) / grid.mid_swath)
    vectors = None if field is None else GridMap.uniform(grid, as_field(field))
    located = acquisition.frame == "ecef" and acquisition.epoch is not None
    warnings, sign_warnings, antenna_share = [], [], 0.0
    if source or (vectors is None and (located or not phase)):
        rays = _rays(acquisition, grid, content.lines, content.samples)
        rays.require_above(shell_height)
        crossing, ranges = rays.crossing(shell_height), grid.range_of(content.samples)
        sign_warnings = [UNCONFIRMED_SIGN] * (sign is None)
        antenna_share = _antenna_share(grid, content, crossing.points)
        if source:
            found = source.along(rays, crossing)
            content, warnings = content._replace(values=found.slant / ranges), found.warnings
        vectors = vectors or content._replace(values=igrf(crossing.points, rays.time))

    refraction = Refraction.of(grid, content, antenna_share) if phase else None
    if len(acquisition.channels) < len(CHANNELS):
        stays = "Faraday rotation can be removed only from four channels, so it stays."
    elif vectors is None:
        stays = "The geomagnetic field is unknown, so Faraday rotation stays. Give --field."
    else:
        rotation = Rotation(grid, vectors, content, sign or 1)
        return Ionosphere(content, rotation, refraction), sign_warnings + warnings
    return Ionosphere(content, None, refraction), [stays, *warnings * phase]


def _antenna_share(grid: Grid, nodes: GridMap, pierce_points: np.ndarray) -> float:
    """The part of the pierce points' motion from line to line that is due to the antenna's."""
    ground = grid.ground(nodes.lines[:, None], nodes.samples)
    antenna = grid.view.track.position(grid.time_of(nodes.lines))
    height = np.linalg.norm(pierce_points - ground, axis=-1) / grid.range_of(nodes.samples)
    flown, swept = (np.linalg.norm(x[-1] - x[0], axis=-1).mean() for x in (antenna, pierce_points))
    return float(height.mean() * flown / swept)


def _rays(acquisition: Acquisition, grid: Grid, lines: np.ndarray, samples: np.ndarray) -> Rays:
    if acquisition.frame != "ecef" or acquisition.epoch is None:
        raise UsageError(
            f"These echoes do not say where or when they were taken, so neither the field nor the "
            f"TEC can be looked up. {NEEDS_TEC}"
        )
    times, ranges = np.meshgrid(grid.time_of(lines), grid.range_of(samples), indexing="ij")
    track, middle = grid.view.track, acquisition.epoch + timedelta(seconds=times.mean())
    return Rays.of_sight(
        Sight(grid.view.ground(times, ranges), track.position(times), track.velocity(times), middle)
    )
