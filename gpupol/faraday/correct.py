"""`correct`: remove a known rotation, and the phase of a known TEC."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from gpupol.coordinates.operations import on_scenes
from gpupol.engine import Block, Derived, Source, Window
from gpupol.errors import InputError, UsageError
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.dispersion.model import Dispersion, KnownTec, look_term
from gpupol.faraday.earlier import EarlierRotation, dispersed_angle
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.faraday.given_map import MapLike, earlier_mismatch, map_surface, open_map, part_on
from gpupol.faraday.soundness import checked
from gpupol.geometry.rays import with_overrides
from gpupol.geometry.spectrum import range_band, tile_with_halo
from gpupol.geometry.surface import Surface
from gpupol.io.files.locations import locate
from gpupol.ionosphere.phase_removal import PhaseRemoval, predicted_tec
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.ops.derotate import derotate
from gpupol.options.declaration import takes
from gpupol.options.values import Pair, as_frequency
from gpupol.options.workflows import CORRECT
from gpupol.polarimetry.distortion import Calibration, DistortionLike, calibrated
from gpupol.polarimetry.matrices import matrix_from, matrix_kind
from gpupol.scenes import attributes
from gpupol.scenes.channels import channels_of, pixel_coords, scene_from
from gpupol.scenes.metadata import UNKNOWN_EARLIER, Metadata


@takes(CORRECT)
@on_scenes
def correct(
    scene: xr.Dataset,
    *,
    angle: float | None = None,
    map: MapLike | None = None,
    distortion: DistortionLike | None = None,
    dispersive: bool = False,
    phase: bool = False,
    frequency: float | None = None,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
    azimuth_spacing: float | None = None,
    line_rate: float | None = None,
    doppler_centroid: float | None = None,
    field_along_look: float | None = None,
    field_along_track: float | None = None,
    slant_tec: float | None = None,
    tec: float | None = None,
    ionex: IonexLike | None = None,
    iri: float | None = None,
    time: str | datetime | None = None,
    lat: float | None = None,
    lon: float | None = None,
    incidence: float | None = None,
    look_azimuth: float | None = None,
    shell_height: float | None = None,
    faraday_sign: int | None = None,
) -> xr.Dataset:
    """Remove a known Faraday rotation, the radar's distortion, or the phase of a known TEC.

    Parameters
    ----------
    scene : xarray.Dataset
        Four channels, or a C4, Y4 or T4 matrix. For `phase` alone, any channels.

    Returns
    -------
    xarray.Dataset
        The corrected scene, lazy if the input is. Its attributes `corrections` and `removed_angle`
        record all that has been removed so far.

    Raises
    ------
    UsageError
        If there is nothing to remove, or options conflict.
    InputError
        If the scene is symmetrised or all no-data, the map does not cover it, or it lacks the
        attributes that `dispersive` or `phase` needs.

    Notes
    -----
    Beside the mean `removed_angle`, these attributes record what any step has removed:

    - `removed_angle_spread`: the largest angle removed less the smallest. Without this its shape is
      unknown, so there is no TEC.
    - `removed_by_provider`, `provider_sign`: the provider's part of `removed_angle`, and +1 or -1
      once range sub-bands have confirmed the provider's sign.
    - `measured_angle`: the whole rotation as it was last measured, which predicts the residual.
    - `screen_removed_by`: `gpupol` if the phase screen that was removed is gpupol's. A provider's
      holds the background phase too.
    - `removed_dispersion`: the part of `removed_angle` whose dispersion was removed too.

    Examples
    --------
    >>> import gpupol
    >>> scene = gpupol.simulate_scene(shape=(64, 64), frequency=435e6, angle=20)
    >>> gpupol.correct(scene, angle=20).attrs["removed_angle"]
    20.0
    >>> moved = gpupol.correct(scene[["HH"]], phase=True, slant_tec=10)
    >>> round(moved.attrs["range_delay_m"], 1)
    21.3
    """
    keywords, source = dict(locals()), TecSource.of(tec, ionex, iri)
    rotates = angle is not None or map is not None or dispersive
    _check_options(keywords, source, rotates)
    if rotates or matrix_kind(scene):
        subject, metadata = EstimatorInput.of(scene, "Correcting Faraday rotation")
        subject.require_channels(dispersive=dispersive, phase=phase)
    else:
        channels, metadata = channels_of(scene, "Removing the ionosphere's phase", None)
        subject = EstimatorInput(channels, None)
    shape = subject.source.shape
    metadata = with_overrides(metadata, keywords, shape)
    step = _Steps(scene, subject, metadata, keywords)
    height, content = metadata.geometry.layer_height(shell_height), None
    if source:
        content, step.warnings = predicted_tec(metadata, shape, source, height)
    if rotates:
        step.remove_rotation(content.mean() if content else None)
    if phase:
        step.remove_phase(content if slant_tec is None else Surface.constant(slant_tec), height)
    attrs = attributes.result_attrs(
        step.metadata.attrs, "correct", step.options, results=step.results, warnings=step.warnings
    )
    result = _as_dataset(step.channels, subject.matrix, attrs)
    return result.assign({n: scene[n] for n in scene.data_vars if str(n).startswith("provider_")})


def _check_options(keywords: Mapping[str, Any], source: TecSource | None, rotates: bool) -> None:
    given = {name for name, value in keywords.items() if value is not None and value is not False}
    if {"angle", "map"} <= given or not (rotates or "phase" in given):
        raise UsageError("Give either --angle or --map, or else --phase.")
    if "distortion" in given and not rotates:
        raise UsageError("--distortion is removed along with a rotation. Give --angle 0 too.")
    if "dispersive" not in given and given & {"field_along_look", "field_along_track"}:
        raise UsageError("--field-along-look and --field-along-track serve only --dispersive.")
    has_tec = (source is not None) + ("slant_tec" in given)
    if has_tec > 1 or ("phase" in given and not has_tec):
        raise UsageError("Give the TEC with one of --tec, --ionex, --iri and --slant-tec.")
    if has_tec and not given & {"dispersive", "phase"}:
        raise UsageError("A TEC serves only --dispersive and --phase. Give one of those too.")


class _Steps:
    """The channels as each step leaves them, and what the steps report."""

    def __init__(
        self,
        scene: xr.Dataset,
        subject: EstimatorInput,
        metadata: Metadata,
        keywords: Mapping[str, Any],
    ) -> None:
        self.scene, self.metadata, self.keywords = scene, metadata, keywords
        self.subject, self.channels = subject, subject.source
        names = ("angle", "dispersive", "phase", "tec", "iri", "slant_tec", "shell_height")
        self.options = {name: keywords[name] for name in names}
        self.options |= {"ionex": keywords["ionex"] or None, "map": None, "distortion": None}
        self.results: dict[str, Any] = {}
        self.warnings: list[str] = []

    def remove_rotation(self, predicted_tec: float | None) -> None:
        distortion, dispersive = self.keywords["distortion"], self.keywords["dispersive"]
        # Only its dispersion depends on the sign of a provider's angle.
        sampled = self.channels if dispersive else None
        earlier = EarlierRotation.of(
            self.scene, self.metadata, self.channels.shape, sampled, distortion
        )
        self.metadata = earlier.metadata
        channels = checked(self.channels, self.subject.matrix)
        channels, system = calibrated(channels, distortion, self.scene, self.metadata)
        self.options["distortion"] = system.record
        self.warnings += system.warnings + earlier.warnings
        surface, angle_attrs = self._angle()
        filter = self._dispersion(surface, angle_attrs, predicted_tec) if dispersive else None
        self.channels = _derotated(replace(self.subject, source=channels), surface, system, filter)

        surface = part_on(surface, self.channels.shape)
        # Of the layers that hold an earlier pattern, the result keeps only the provider's.
        spread, before = surface.spread(), earlier.surface.spread() if earlier.surface else 0
        lost = (spread and earlier.surface) or (before and "angle" in self.scene)
        self.metadata = self.metadata.with_rotation_removed(
            surface.mean(),
            distortion=distortion is not None,
            dispersion=dispersive,
            spread=spread + before if earlier.exact and not lost else None,
        )

    def remove_phase(self, tec: Surface | None, height: float) -> None:
        assert tec is not None
        band = range_band(self.scene, self.metadata)
        removal = PhaseRemoval.of(tec, self.metadata, band, self.channels.shape, height)
        self.channels = removal.applied(self.channels)
        self.metadata = self.metadata.with_removed(*removal.corrections)
        self.results |= removal.results
        self.warnings += removal.warnings

    def _angle(self) -> tuple[Surface, Mapping[str, Any]]:
        """What to remove, and the attributes that say at which frequency it holds."""
        angle, given = self.keywords["angle"], self.keywords["map"]
        if given is None:
            return Surface.constant(angle or 0.0), self.metadata.attrs if angle is None else {}
        if isinstance(given, str | os.PathLike):
            self.options["map"], given = str(locate(given)), open_map(locate(given))
        surface, warnings = map_surface(given, self.scene, self.metadata)
        self.warnings += warnings
        self.warnings += earlier_mismatch(given, self.scene, self.metadata, self.channels.shape)
        mended = self.keywords["distortion"] is not None or "distortion" in self.metadata.removed
        if not mended and "distortion" in Metadata(given.attrs).removed:
            self.warnings.append(
                "The map was made with the radar's distortion removed, and this scene still has "
                "it, so the rotation does not come out cleanly. Give the same --distortion, or "
                "use `gpupol process`."
            )
        # So that --resume sees a map that has changed under the same name.
        nodes = b"".join(n.tobytes() for n in (surface.degrees, surface.azimuth, surface.range))
        self.options["map_digest"] = hashlib.sha256(nodes).hexdigest()[:16]
        return surface, given.attrs

    def _dispersion(
        self, surface: Surface, angle_attrs: Mapping[str, Any], predicted_tec: float | None
    ) -> Filter:
        scene, metadata, keywords = self.scene, self.metadata, self.keywords
        only_dispersion = keywords["angle"] is None and keywords["map"] is None
        self.warnings += _earlier_warnings(metadata, keywords["angle"], only_dispersion)
        band = range_band(scene, metadata)
        whole = dispersed_angle(scene, metadata, surface, self.channels.shape)
        tec = KnownTec(keywords["slant_tec"], predicted_tec)
        required = keywords["field_along_track"] is not None
        look, warnings, _ = look_term(scene, metadata, band, whole.mean(), tec, required=required)
        reference = angle_attrs.get("angle_frequency", band.frequency)
        dispersion = Dispersion(band, as_frequency(reference, "angle_frequency"), look)
        self.warnings += warnings
        self.results["leakage_db"] = dispersion.leakage_db(whole)
        self.results["look_angle_term"] = look is not None
        return Filter.design(dispersion, whole)


def _earlier_warnings(metadata: Metadata, angle: float | None, only_dispersion: bool) -> list[str]:
    """What a rotation removed earlier means for `dispersive`."""
    pending = metadata.removed.pending_angle
    if only_dispersion and pending is None:
        lacking = "provider_sign" if metadata.removed.sign_in_doubt else "removed_angle, in degrees"
        raise InputError(f"{UNKNOWN_EARLIER} Set the attribute {lacking}.")
    if only_dispersion and "dispersion" in metadata.removed and not pending:
        raise InputError("Dispersion was already removed from this scene. Use it as it is.")
    if only_dispersion and metadata.removed.angle is None:
        raise UsageError("Give either --angle or --map: no rotation has been removed yet.")
    if pending is None:
        return [f"{UNKNOWN_EARLIER} Its dispersion was left."]
    if pending and angle:
        return [
            f"{pending:.1f}° had already been removed. --angle was removed as well, and the "
            "dispersion of their sum. To remove only the dispersion, leave --angle out."
        ]
    return []


def corrected(
    subject: EstimatorInput,
    surface: Surface,
    system: Calibration,
    filter: Filter | None,
    attrs: Mapping[str, Any],
    phase: PhaseRemoval | None = None,
) -> xr.Dataset:
    """The channels or the matrix, whichever was measured, with the rotation removed."""
    source = _derotated(subject, surface, system, filter)
    return _as_dataset(phase.applied(source) if phase else source, subject.matrix, attrs)


def _derotated(
    subject: EstimatorInput, surface: Surface, system: Calibration, filter: Filter | None
) -> Source:
    if subject.matrix:
        return subject.corrected_matrix(surface, system.matrices)
    return derotated(subject.source, surface, system.inverses, filter)


def _as_dataset(source: Source, matrix: str | None, attrs: Mapping[str, Any]) -> xr.Dataset:
    if matrix is None:
        return scene_from(source, attrs, "correct")
    return matrix_from(source, matrix, attrs, "correct").assign_coords(pixel_coords(source.shape))


def derotated(
    channels: Source, surface: Surface, inverses: np.ndarray | None, filter: Filter | None = None
) -> Source:
    whole, halo = Window.whole(channels.shape), filter.halo if filter else Pair(0, 0)

    def needs(window: Window) -> Window:
        return window.grown(*halo).overlap(whole)

    def compute(window: Window, block: Block) -> Block:
        result = derotate(block, surface.patch(needs(window)), inverses)
        return filter.apply(result, needs(window), window) if filter else result

    tile = tile_with_halo(halo, channels.tile, channels.shape) if filter else None
    cost = 5 if filter else 1
    return Derived([channels], compute, channels.dtypes, needs=needs, tile=tile, cost=cost)
