"""Measuring a scene's phase screen by its Faraday rotation, and deciding whether to remove it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import Source, Window, each_block
from gpupol.engine.budget import require_bytes
from gpupol.errors import InputError
from gpupol.faraday.correct import derotated
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.soundness import sample_covariance
from gpupol.geometry.surface import Surface
from gpupol.geometry.thin_shell import as_screen_height, track_of
from gpupol.ionosphere import field
from gpupol.polarimetry.health import is_symmetrised
from gpupol.scenes.metadata import Metadata
from gpupol.scintillation.estimation.background import (
    Spectral,
    background_of,
    left_with,
    spectral_background,
)
from gpupol.scintillation.estimation.cells import cell_size, read_screen
from gpupol.scintillation.estimation.contrast import contrast_gains
from gpupol.scintillation.estimation.height import misplacement
from gpupol.scintillation.estimation.sublooks import SublookSurvey, survey
from gpupol.scintillation.estimation.wiener import estimate_screen
from gpupol.scintillation.screens.geometry import ScreenGeometry
from gpupol.scintillation.screens.refocus import screen_layers, through_screen

_FOUND_ANYWHERE, _FOUND_AT_THE_HEIGHT = 5.0, 3.5
"""Deviations of evidence, tuned on simulated scenes with no screen. A search over heights gives
noise many more chances."""
_USUAL_HEIGHT_STD, _GIVEN_HEIGHT_STD = 60e3, 25e3
"""Metres by which the usual or the provider's height, and the user's, may be out. Judgements."""
_MOSTLY_NOISE = 0.5
"""Of the screen's variance that the filter may leave. A judgement."""
_LEANS, _CLEAR_CONTRAST, _SURE_CONTRAST = 2.0, 3.0, 6.0
"""Deviations of contrast: to warn of a sign, to overrule an assumed one, and a stated one. Pure
speckle, which cannot tell, passes the first in one scene in 40."""
_MOST_UNMOVING = 3.0
"""The estimate's rms over that of the part seen to move between looks. Tuned on simulation."""
_HARMLESS_RADIANS = 1.0
"""Derived: this much leaves a coherence of 0.6."""
_BYTES_PER_CELL = 150
_LINES_SAMPLED = 8


@dataclass(frozen=True)
class Screen:
    geometry: ScreenGeometry
    phase: Surface
    """Two-way degrees."""
    rotation_per_phase: float

    def removed_from(self, channels: Source, inverses: np.ndarray | None) -> Source:
        """The distortion that `inverses` undo goes first, since it would mix P and Q."""
        if inverses is not None:
            channels = derotated(channels, Surface.constant(0), inverses)
        removal = self.phase.scaled(-1)
        return through_screen(
            channels, self.geometry, removal, self.rotation_per_phase, zero_is_fill=True
        )

    def rotation_at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Degrees that it adds to these pixels: its mean over each one's aperture."""
        track, nodes = self.geometry.track, self.phase.azimuth
        leads = track.lead(track.centroid + np.array([0.5, -0.5]) * track.band)
        values = self.phase.at(nodes, cols)
        integrals = (np.cumsum(values, axis=0) - values / 2) * np.gradient(nodes)[:, None]
        means = []
        for reach, integral in zip(
            track.reach(cols, self.geometry.height), integrals.T, strict=True
        ):
            first, last = np.interp(rows + reach * leads[:, None], nodes, integral)
            means.append((last - first) / (reach * np.ptp(leads)))
        return np.stack(means, axis=1) * self.rotation_per_phase

    @property
    def layers(self) -> xr.Dataset:
        return screen_layers(self.phase, self.rotation_per_phase)


class _Declined(Exception):
    """Why the scene is better left as it is."""


class ScreenSearch:
    """The steps, each of which notes what it found and may decline to go on.

    The channels are read twice. `screen` is None if they are better left as they are.
    """

    def __init__(
        self,
        scene: xr.Dataset,
        channels: Source,
        metadata: Metadata,
        inverses: np.ndarray | None,
        *,
        height: float | None = None,
        usual_height: float | None = None,
    ) -> None:
        """`height` is used if it is given, and `usual_height` where the data cannot tell."""
        self._channels, self._metadata, self._inverses = channels, metadata, inverses
        track, self.warnings = track_of(metadata, channels.shape)
        usual = min(metadata.geometry.layer_height(usual_height), track.platform_height)
        first = as_screen_height(height or usual, track.platform_height)
        self._geometry = ScreenGeometry.at(track, first)
        self._source = "given" if height or usual_height else "default"
        if self._source == "default" and metadata.geometry.shell_height:
            self._source = "provider"
        self.results: dict[str, Any] = {"corrected": True, "reason": None}
        self.screen: Screen | None = None
        try:
            self.screen = self._run(scene, fixed=height is not None)
        except _Declined as reason:
            self.results |= {"corrected": False, "reason": str(reason)}
            self.warnings.append(f"No phase screen was removed. {reason}")

    def recorded_in(self, metadata: Metadata) -> Metadata:
        if self.screen is None:
            return metadata
        return metadata.with_removed("phase_screen").replace(screen_removed_by="gpupol")

    def _run(self, scene: xr.Dataset, *, fixed: bool) -> Screen:
        if "phase_screen" in self._metadata.removed:
            raise _Declined("One was removed already, by the provider or by an earlier step.")
        if "autofocus" in self._metadata.removed:
            raise _Declined("The provider's autofocus has removed an unknown part of it already.")
        self._rotation_per_phase()
        self._check_channels()
        spectral = spectral_background(scene, self._channels, self._metadata, self._inverses)
        found = survey(self._level(Surface.constant(0), spectral.filter), self._geometry)
        if found is None:
            raise InputError(
                "The scene is all no-data, or too short to split into looks, so it cannot show a "
                "screen. Check the product, or use more lines."
            )
        warnings = self._settle_height(found, fixed=fixed)
        screen, cautions = self._estimate(found, spectral)
        self._check_contrast(screen)
        self._check_movement(found, screen)
        self.warnings += warnings + cautions
        return screen

    def _level(self, background: Surface, flat: Filter | None) -> Source:
        if self._inverses is None and flat is None and not background.degrees.any():
            return self._channels
        return derotated(self._channels, background, self._inverses, flat)

    def _rotation_per_phase(self) -> float:
        track, height = self._geometry.track, self._geometry.height
        look = field.needed_along_look(field.central_field(self._metadata, track.shape, height))
        self.results["field_along_look_nt"] = look
        if abs(look) < field.WEAKEST_FIELD:
            raise _Declined(
                f"The field along the line of sight is {look:.0f} nT. Under "
                f"{field.WEAKEST_FIELD:.0f} nT it is too weak for the rotation to give the phase."
            )
        return field.rotation_per_phase(self._metadata, look, track.frequency)

    def _check_channels(self) -> None:
        lines, cols = self._channels.shape
        rows = np.unique((2 * np.arange(_LINES_SAMPLED) + 1) * lines // (2 * _LINES_SAMPLED))
        windows = [Window(row, row + 1, 0, cols) for row in rows.tolist()]
        parts = each_block(self._channels, sample_covariance, "check", windows=windows)
        if (covariance := np.sum(parts, axis=0)).any() and is_symmetrised(covariance):
            raise _Declined("HV equals VH, as in symmetrised data, so no rotation can be seen.")

    def _settle_height(self, found: SublookSurvey, *, fixed: bool) -> list[str]:
        measured, std = found.parallax.height(found.heights)
        height, source, warnings = self._geometry.height, self._source, []
        if std > _USUAL_HEIGHT_STD:
            std = _GIVEN_HEIGHT_STD if fixed else _USUAL_HEIGHT_STD
        elif fixed:
            if abs(measured - height) > max(3 * std, _GIVEN_HEIGHT_STD):
                self.warnings.append(
                    f"The data put the screen at {measured / 1e3:.0f} ± {std / 1e3:.0f} km, not "
                    f"{height / 1e3:.0f} km. Leave out --screen-height to use that."
                )
            std = math.hypot(std, measured - height)
        else:
            weight = _USUAL_HEIGHT_STD**2 / (_USUAL_HEIGHT_STD**2 + std**2)
            height, std, source = height + weight * (measured - height), std * weight**0.5, "data"
        # A height that was not searched for gives noise only one chance.
        self.results["detection_sigma"] = evidence = found.significance(height)
        expected = found.significance(self._geometry.height) >= _FOUND_AT_THE_HEIGHT
        needed = _FOUND_AT_THE_HEIGHT if expected or source != "data" else _FOUND_ANYWHERE
        if evidence < needed:
            raise _Declined(
                "The estimate is mostly noise: no pattern in the rotation moves with the look "
                f"direction as a screen would ({evidence:.1f} σ, and {needed:g} are needed)."
            )
        if not fixed and source != "data":
            warnings.append(
                f"The data cannot tell the screen's height, as happens when it is stretched along "
                f"the track, so the {source} {height / 1e3:.0f} km was used. A known height "
                "goes in `scintillation correct --screen-height` or `process --shell-height`."
            )
        self._geometry = ScreenGeometry.at(self._geometry.track, height)
        self.results |= {
            "screen_height_m": height,
            "screen_height_std_m": std,
            "screen_height_from": source,
        }
        return warnings

    def _estimate(self, found: SublookSurvey, spectral: Spectral) -> tuple[Screen, list[str]]:
        geometry, cell, ratio = (
            self._geometry,
            cell_size(self._geometry),
            self._rotation_per_phase(),
        )
        cells = len(geometry.lines) * geometry.track.shape.range // cell.area
        require_bytes(cells * _BYTES_PER_CELL, "Filtering the screen", "crop the scene")
        background = background_of(found, geometry, spectral.doppler_slope)
        level = self._level(background.ground, spectral.filter)
        estimate = estimate_screen(
            read_screen(level, geometry, cell, background.doppler_slope),
            1 / (4 * ratio),
            (cell.azimuth * geometry.line_spacing, cell.range * geometry.column_spacing),
        )
        rows, cols = (
            np.arange(count) * size + (size - 1) / 2
            for count, size in zip(estimate.phase.shape, cell, strict=True)
        )
        phase = Surface(np.rad2deg(estimate.phase), geometry.lines.start + rows, cols)
        trends = left_with(background, estimate.spectrum, geometry, 1 / (4 * ratio))
        left = {
            "noise": estimate.error_variance,
            "the height's error": misplacement(
                phase, geometry, self.results["screen_height_std_m"]
            ),
            "trends that stay with the background unless `process --phase` removes them": trends,
        }
        residual = math.sqrt(sum(left.values()))
        self.results["phase_std"] = math.sqrt(estimate.variance)
        self.results["residual_phase_std"] = residual
        if estimate.error_variance > _MOSTLY_NOISE * estimate.variance:
            raise _Declined(
                f"The estimate is mostly noise: of {estimate.variance:.2g} rad² of phase variance "
                f"it would leave {estimate.error_variance:.2g}."
            )
        much = (
            f"About {residual:.1f} rad rms of the screen is left, chiefly through "
            f"{max(left, key=left.__getitem__)}. Coherence may gain little, or fall."
        )
        return Screen(geometry, phase, ratio), [much] * (residual > _HARMLESS_RADIANS)

    def _check_contrast(self, screen: Screen) -> None:
        gains = contrast_gains(self._channels, screen.geometry, screen.phase.scaled(-1))
        self.results |= {
            "contrast_gain_sigma": gains.over_opposite,
            "contrast_before": gains.before,
            "contrast_after": gains.after,
        }
        assumed = self._metadata.radar.faraday_sign is None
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
        if gains.over_opposite < -_LEANS:
            self.warnings.append(
                f"The image's contrast leans against the sensor's sign, by "
                f"{-gains.over_opposite:.1f} σ. If that sign is wrong, the screen was doubled. "
                "Check --faraday-sign."
            )

    def _check_movement(self, found: SublookSurvey, screen: Screen) -> None:
        moving = found.scatter / abs(4 * screen.rotation_per_phase)
        if self.results["phase_std"] > max(_MOST_UNMOVING * moving, _HARMLESS_RADIANS):
            self.warnings.append(
                f"Of the {self.results['phase_std']:.1f} rad that was removed, only {moving:.1f} "
                "is seen to move with the look direction. The rest may be background rotation or "
                "the radar's distortion, and then the image's phase is worse than it was."
            )
