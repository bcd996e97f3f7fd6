"""What `--phase` removes from a scene, given its TEC and what has been removed already."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Source
from gpupol.errors import InputError
from gpupol.geometry import rays as geometry
from gpupol.geometry.spectrum import Band
from gpupol.geometry.surface import Surface
from gpupol.geometry.thin_shell import SwathCrossing, track_of
from gpupol.ionosphere import phase_filter
from gpupol.ionosphere.field import radians_per_tecu
from gpupol.ionosphere.phase_filter import PhaseFilter
from gpupol.ionosphere.tec_sources import TecSource
from gpupol.ops.resample import CellTaps
from gpupol.options.values import Pair
from gpupol.scenes.metadata import Metadata

_NODES = 33
"""On each side. Straight lines between them miss a BIOMASS swath's phase by under 0.1 rad."""
ALREADY_REMOVED = "The phase advance and the group delay had both been removed already."


class PhaseRemoval(NamedTuple):
    filter: PhaseFilter | None
    corrections: list[str]
    results: dict[str, Any]
    warnings: list[str]
    layers: dict[str, Any]

    @classmethod
    def unasked(cls) -> "PhaseRemoval":
        return cls(None, [], {}, [], {})

    @classmethod
    def declined(cls, reason: str, **results: Any) -> "PhaseRemoval":
        results |= {"phase_corrected": False, "phase_note": reason}
        return cls(None, [], results, [f"--phase changed nothing. {reason}"], {})

    @classmethod
    def of(
        cls,
        tec: Surface,
        metadata: Metadata,
        band: Band,
        shape: Pair,
        height: float,
        slope_error: float = 0.0,
    ) -> "PhaseRemoval":
        """For this slant `tec`, in a layer at `height`. `slope_error` is in rms TECU."""
        removed = metadata.removed
        if removed.phase and removed.group_delay:
            return cls.declined(ALREADY_REMOVED)
        passes, carrier, done, notes = [], None, [], []
        warnings: list[str] = []
        results: dict[str, Any] = {"phase_corrected": True}
        if removed.group_delay:
            notes.append("The group delay had been removed already, and was left alone.")
        else:
            passes.append(phase_filter.range_taps(tec, band, shape))
            done.append("group_delay")
            results["range_delay_m"] = tec.mean() * metres_per_tecu(band.frequency)
        if removed.phase:
            notes.append("The provider had removed the phase, so only the group delay was removed.")
        else:
            carrier = phase_filter.carrier_phase(tec, band)
            done.append("phase")
            along, results["azimuth_shift_m"], warnings = _along_track(
                tec, metadata, shape, height, slope_error
            )
            passes += along
        results["phase_note"] = " ".join(notes)
        return cls(PhaseFilter(tuple(passes), carrier), done, results, warnings, {})

    def applied(self, channels: Source) -> Source:
        return self.filter.applied(channels) if self.filter else channels


def _along_track(
    tec: Surface, metadata: Metadata, shape: Pair, height: float, slope_error: float
) -> tuple[list[CellTaps], float, list[str]]:
    """The pass in azimuth if one is needed, the shift in metres that it undoes, and warnings."""
    if not np.ptp(tec.degrees, axis=0).any():
        return [], 0.0, []
    try:
        require_track(metadata)
        track, warnings = track_of(metadata, shape)
    except InputError as lack:
        return [], 0.0, [f"The azimuth shift was not removed. {lack.message}"]
    below = min(height, track.platform_height)
    taps, lines = phase_filter.azimuth_taps(tec, track, below, slope_error)
    return [taps] if taps else [], lines * track.azimuth_spacing, warnings


def require_track(metadata: Metadata) -> None:
    """For `process` and `correct`, which have no options for these attributes."""
    metadata.require_radar_grid("Following the rays to the ionosphere")
    if lacking := metadata.lacking("near_range", "platform_height"):
        raise InputError(
            f"Following the rays to the ionosphere needs {' and '.join(lacking)}, in metres, which "
            "the scene lacks. Add that to its attributes."
        )


def metres_per_tecu(frequency: float) -> float:
    """Of slant range by which a target seems too far."""
    return radians_per_tecu(frequency) * SPEED_OF_LIGHT / (4 * math.pi * frequency)


def predicted_tec(
    metadata: Metadata, shape: Pair, source: TecSource, height: float
) -> tuple[Surface, list[str]]:
    """Slant TECU over a scene, and the source's warnings."""
    nodes = [np.linspace(0, size - 1, min(size, _NODES)) for size in shape]
    orbit, near = metadata.geometry.platform_height, metadata.radar.near_range
    spacing = metadata.radar.range_spacing
    unplaced = metadata.lacking("orbit") and metadata.lacking(*geometry.PLACE_OPTIONS)
    if source.tec is not None and unplaced and orbit and near and spacing and height < orbit < near:
        zenith = SwathCrossing.on_sphere(near + nodes[1] * spacing, orbit, height).zenith
        return Surface(source.tec / np.cos(np.deg2rad(zenith))[None], np.zeros(1), nodes[1]), []
    rays = geometry.needed_rays(metadata, *nodes)
    rays.require_above(height)
    content = source.along(rays, rays.crossing(height))
    return Surface(content.slant, *nodes), content.warnings
