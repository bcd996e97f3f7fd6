"""`scintillation correct`: measure the screen by its Faraday rotation, and remove it."""

import math
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SHELL_HEIGHT
from gpupol.engine import Source
from gpupol.engine.budget import require_bytes
from gpupol.errors import InputError
from gpupol.faraday.correct import derotated
from gpupol.faraday.dispersion.filter import Filter
from gpupol.geometry.surface import Surface
from gpupol.geometry.thin_shell import as_screen_height
from gpupol.ionosphere import field as coupling
from gpupol.ionosphere.field import central_field
from gpupol.polarimetry.distortion import DistortionLike, calibration
from gpupol.scenes import attributes
from gpupol.scenes.channels import channels_of, scene_from
from gpupol.scenes.metadata import Metadata
from gpupol.scintillation.estimation.background import background_of, flattening
from gpupol.scintillation.estimation.cells import cell_size, read_screen
from gpupol.scintillation.estimation.contrast import contrast_gains
from gpupol.scintillation.estimation.sublooks import Survey, survey
from gpupol.scintillation.estimation.wiener import estimate_screen
from gpupol.scintillation.screens.geometry import Layer, track_of
from gpupol.scintillation.screens.refocus import through_screen, with_screen

_WEAKEST_FIELD = 5000.0
_FOUND_ANYWHERE, _FOUND_AS_TOLD = 5.0, 3.5
"""Standard deviations. A search over heights gives noise many more chances."""
_MOSTLY_NOISE = 0.5
_CLEAR_CONTRAST, _SURE_CONTRAST = 3.0, 6.0
"""Standard deviations. It takes more to overrule a sign that is known than one that is assumed."""
_MOST_UNMOVING = 3.0
"""The estimate's rms, over that of the part seen to move between looks."""
_HARMLESS_RADIANS = 1.0
_BYTES_PER_CELL = 150


class _Declined(Exception):
    """Why the scene is better left as it is."""


def scintillation_correct(
    scene: xr.Dataset,
    *,
    screen_height: float | None = None,
    distortion: DistortionLike | None = None,
    field_along_look: float | None = None,
    faraday_sign: int | None = None,
    frequency: float | None = None,
    near_range: float | None = None,
    range_spacing: float | None = None,
    azimuth_spacing: float | None = None,
    platform_height: float | None = None,
    doppler_centroid: float | None = None,
    line_rate: float | None = None,
    azimuth_bandwidth: float | None = None,
) -> xr.Dataset:
    """Estimate a phase screen from the rotation that goes with it, and remove both.

    The background rotation stays, for `process` to remove afterwards. The scene is read twice now,
    and once more when the result is computed.

    Parameters
    ----------
    screen_height
        Metres. By default it is measured.
    distortion
        As for `process`. It is removed from a scene that is corrected.
    field_along_look, ..., azimuth_bandwidth
        As for `scintillation_apply`.

    Returns
    -------
    The scene, with `two_way_phase` and `rotation` on (`screen_azimuth`, `screen_range`). If the
    attribute `corrected` is false, the pixels are unchanged, `reason` says why, and there is no
    screen.
    """
    channels, metadata = channels_of(scene, "Correcting scintillation")
    metadata = metadata.overridden(locals())
    track, warnings = track_of(metadata, channels.shape)
    system = calibration(distortion, metadata)
    usual = min(SHELL_HEIGHT, track.platform_height)
    first = as_screen_height(
        usual if screen_height is None else screen_height, track.platform_height
    )
    job = _Correction(channels, metadata, system.inverses, Layer.at(track, first))
    job.warnings += [*warnings, *system.warnings]

    def described(*corrections: str, **results: Any) -> dict[str, Any]:
        return attributes.result_attrs(
            metadata.attrs,
            "scintillation correct",
            {"screen_height": screen_height, "distortion": system.matrices},
            results={**results, **job.results},
            warnings=job.warnings,
            corrections=corrections,
        )

    try:
        screen, rotation_per_phase, source = job.run(scene, find_height=screen_height is None)
    except _Declined as reason:
        job.warnings.append(f"The scene is unchanged. {reason}")
        return scene_from(channels, described(corrected=False, reason=str(reason)), "copy")
    done = ["phase_screen", *["distortion"] * (distortion is not None)]
    corrected = scene_from(source, described(*done, corrected=True, reason=None), "correct")
    return with_screen(corrected, screen, rotation_per_phase)


class _Correction:
    """The steps, each of which notes what it found and may decline to go on."""

    def __init__(
        self, channels: Source, metadata: Metadata, inverses: np.ndarray | None, layer: Layer
    ) -> None:
        self.channels, self.metadata, self.inverses, self.layer = (
            channels,
            metadata,
            inverses,
            layer,
        )
        self.results: dict[str, Any] = {}
        self.warnings: list[str] = []

    def run(self, scene: xr.Dataset, *, find_height: bool) -> tuple[Surface, float, Source]:
        """The screen in two-way degrees, its rotation for a unit of phase, and the clean scene."""
        self._rotation_per_phase()
        flat = flattening(scene, self.channels, self.metadata, self.inverses)
        found = survey(self._calibrated(flat), self.layer)
        if found is None:
            raise InputError(
                "The scene is all no-data, or too short to split into looks, so it cannot show a "
                "screen. Check the product, or use more lines."
            )
        self._settle_height(found, find_height)
        rotation_per_phase = self._rotation_per_phase()
        screen = self._screen(found, rotation_per_phase, flat)
        removal = Surface(-screen.degrees, screen.azimuth, screen.range)
        self._check_contrast(removal)
        self._check_movement(found, rotation_per_phase)
        source = through_screen(
            self._calibrated(), self.layer, removal, rotation_per_phase, zero_is_fill=True
        )
        return screen, rotation_per_phase, source

    def _calibrated(self, flat: Filter | None = None) -> Source:
        if self.inverses is None and flat is None:
            return self.channels
        return derotated(self.channels, Surface.constant(0), self.inverses, flat)

    def _rotation_per_phase(self) -> float:
        known = central_field(self.metadata, self.layer.track.shape, self.layer.height)
        field = coupling.needed_along_look(known)
        self.results["field_along_look_nt"] = field
        if abs(field) < _WEAKEST_FIELD:
            raise _Declined(
                f"The field along the look is {field:.0f} nT. Under {_WEAKEST_FIELD:.0f} nT it is "
                "too weak for the rotation to measure the phase."
            )
        return coupling.rotation_per_phase(self.metadata, field, self.layer.track.frequency)

    def _settle_height(self, found: Survey, find_height: bool) -> None:
        if found.is_symmetrised():
            raise _Declined("HV equals VH, as in symmetrised data, so no rotation can be seen.")
        best = float(found.heights[found.parallax.best()])
        height = best if find_height else self.layer.height
        evidence = found.significance(height)
        self.results["detection_sigma"] = evidence
        if not find_height and found.significance(best) > max(_FOUND_ANYWHERE, 1.25 * evidence):
            self.warnings.append(
                f"The data put the screen at {best / 1e3:.0f} km, not {height / 1e3:.0f} km. "
                "Leave out --screen-height to use that."
            )
        needed = _FOUND_ANYWHERE if find_height else _FOUND_AS_TOLD
        if evidence < needed:
            raise _Declined(
                "The estimate is mostly noise: no pattern in the rotation moves with the look "
                f"direction as a screen would ({evidence:.1f} σ, and {needed:g} are needed)."
            )
        self.layer = Layer.at(self.layer.track, height)
        self.results["screen_height_m"] = height

    def _screen(self, found: Survey, rotation_per_phase: float, flat: Filter | None) -> Surface:
        layer, cell = self.layer, cell_size(self.layer)
        cells = len(layer.lines) * layer.track.shape.range // cell.area
        require_bytes(cells * _BYTES_PER_CELL, "Filtering the screen", "crop the scene")
        background = background_of(found, layer)
        level = derotated(self.channels, background.ground, self.inverses, flat)
        estimate = estimate_screen(
            read_screen(level, layer, cell, background.doppler_slope),
            1 / (4 * rotation_per_phase),
            (cell.azimuth * layer.line_spacing, cell.range * layer.column_spacing),
        )
        self.results |= {
            "phase_std": math.sqrt(estimate.variance),
            "residual_phase_std": math.sqrt(estimate.error_variance),
        }
        if estimate.error_variance > _MOSTLY_NOISE * estimate.variance:
            raise _Declined(
                f"The estimate is mostly noise: of {estimate.variance:.2g} rad² of phase variance "
                f"it would leave {estimate.error_variance:.2g}."
            )
        rows, cols = (
            np.arange(count) * size + (size - 1) / 2
            for count, size in zip(estimate.phase.shape, cell, strict=True)
        )
        return Surface(np.rad2deg(estimate.phase), layer.lines.start + rows, cols)

    def _check_contrast(self, removal: Surface) -> None:
        gains = contrast_gains(self.channels, self.layer, removal)
        self.results["contrast_gain_sigma"] = gains.over_opposite
        assumed = self.metadata.radar.faraday_sign is None
        if gains.over_opposite < -(_CLEAR_CONTRAST if assumed else _SURE_CONTRAST):
            raise _Declined(
                "The image is sharper with the opposite phase, so the sign of the field or of "
                "this sensor's rotation is wrong. Reverse --faraday-sign."
            )
        if gains.over_input < -_CLEAR_CONTRAST:
            raise _Declined(
                "Removing the estimate would blur the image. Check --field-along-look and "
                "--faraday-sign, and give --distortion."
            )
        if assumed and gains.over_opposite < _CLEAR_CONTRAST:
            self.warnings.append(
                "The sensor's sign was taken as +1, and the scene has too little texture to "
                "confirm it. If it is -1, the screen was doubled. Give --faraday-sign."
            )

    def _check_movement(self, found: Survey, rotation_per_phase: float) -> None:
        moving = found.scatter / abs(4 * rotation_per_phase)
        if self.results["phase_std"] > max(_MOST_UNMOVING * moving, _HARMLESS_RADIANS):
            self.warnings.append(
                f"Of the {self.results['phase_std']:.1f} rad that was removed, only {moving:.1f} "
                "is seen to move with the look direction. The rest may be background rotation or "
                "the radar's distortion, and then the image's phase is worse than it was."
            )
