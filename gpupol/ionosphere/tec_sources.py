"""Where a prediction's TEC comes from: a number, IONEX maps, or the IRI climatology."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupol import extras
from gpupol.constants import TECU
from gpupol.errors import UsageError
from gpupol.geometry.rays import Rays
from gpupol.geometry.thin_shell import Crossing
from gpupol.options.ionosphere import IRI, TEC

IonexLike = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_IRI_BOTTOM, _USUAL_ORBIT, _IRI_LEVELS = 60e3, 700e3, 200


class Content(NamedTuple):
    """TECU on each ray."""

    vertical: np.ndarray
    slant: np.ndarray
    warnings: list[str]


@dataclass(frozen=True)
class TecSource:
    tec: float | None
    ionex: tuple[str, ...]
    iri: float | None
    """The solar flux F10.7."""

    @classmethod
    def of(
        cls, tec: float | None, ionex: IonexLike | None, iri: float | None
    ) -> "TecSource | None":
        """From the options of these names. None if there is none."""
        paths = [ionex] if isinstance(ionex, str | os.PathLike) else list(ionex or ())
        given = (tec is not None) + bool(paths) + (iri is not None)
        if given > 1:
            raise UsageError("Give only one of --tec, --ionex and --iri.")
        source = cls(TEC.checked(tec), tuple(os.fspath(p) for p in paths), IRI.checked(iri))
        return source if given else None

    @property
    def name(self) -> str:
        return "ionex" if self.ionex else "given" if self.iri is None else "iri"

    def along(self, rays: Rays, crossing: Crossing) -> Content:
        warnings: list[str] = []
        if self.ionex:
            from gpupol.ionosphere.ionex import read_ionex

            # The maps were fitted on a shell of their own, and hold only there.
            maps = read_ionex(self.ionex)
            crossing, warnings = rays.crossing(maps.shell_height), list(maps.warnings)
            vertical = maps.vertical_tec(rays.time, crossing.latitude, crossing.longitude)
        elif self.iri is not None:
            vertical = _climatology(rays, crossing, self.iri)
        else:
            vertical = np.full(crossing.secant.shape, self.tec)
        return Content(vertical, vertical * crossing.secant, warnings)


def _climatology(rays: Rays, crossing: Crossing, flux: float) -> np.ndarray:
    """Vertical TEC below the radar."""
    raises = logging.raiseExceptions
    iri = extras.require("PyIRI", extra="iri", purpose="--iri")
    logging.raiseExceptions = raises  # Importing PyIRI turns it off for the whole process.
    time = rays.time
    heights = np.linspace(_IRI_BOTTOM, rays.platform_height or _USUAL_ORBIT, _IRI_LEVELS)
    *_, density = iri.main_library.IRI_density_1day(
        time.year,
        time.month,
        time.day,
        np.array([time.hour + time.minute / 60 + time.second / 3600]),
        crossing.longitude.ravel(),
        crossing.latitude.ravel(),
        heights / 1e3,
        flux,
        iri.coeff_dir,
    )
    return np.trapezoid(density[0], heights, axis=0).reshape(crossing.secant.shape) / TECU
