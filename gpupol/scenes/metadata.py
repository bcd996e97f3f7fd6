"""A scene's metadata as the library uses it: its radar, its geometry, and what was removed.

An attribute is checked when it is read, so a bad one stops only the steps that need it.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from gpupol.constants import SHELL_HEIGHT
from gpupol.errors import InputError, UsageError
from gpupol.options.declaration import as_utc
from gpupol.options.scene import OVERRIDES
from gpupol.scenes import attributes

UNKNOWN_EARLIER = (
    "A rotation was already removed, and the scene has no removed_angle of known sign to say which."
)
_UNDONE_DEG = 0.05
"""An angle that is printed to a tenth of a degree, and typed back, undoes a removal this well."""


@dataclass(frozen=True)
class _Attributes:
    attrs: Mapping[str, Any]


class _Number:
    """The numeric attribute of the same name, or None if the scene lacks it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, group: _Attributes, owner: type) -> float | None:
        return attributes.number(group.attrs, self._name)


class Radar(_Attributes):
    """The radar and its sampling, in Hz and metres."""

    center_frequency = _Number()
    range_bandwidth = _Number()
    range_spacing = _Number()
    near_range = _Number()
    azimuth_bandwidth = _Number()
    azimuth_spacing = _Number()
    line_rate = _Number()
    doppler_centroid = _Number()

    @property
    def faraday_sign(self) -> int | None:
        sign = attributes.number(self.attrs, "faraday_sign")
        if sign not in (None, 1, -1):
            raise InputError(f"faraday_sign (--faraday-sign) must be +1 or -1; got {sign!r}.")
        return None if sign is None else int(sign)

    @property
    def effective_velocity(self) -> float | None:
        """In m/s, for a scene that `focus` made."""
        record = self.attrs.get("focusing")
        speed = record.get("effective_velocity") if isinstance(record, Mapping) else None
        return speed if isinstance(speed, float) else None


class Geometry(_Attributes):
    """When and from where the scene was seen, and what its rays met."""

    platform_height = _Number()
    latitude = _Number()
    longitude = _Number()
    incidence = _Number()
    look_azimuth = _Number()
    field_along_look = _Number()
    field_along_track = _Number()
    slant_tec = _Number()
    shell_height = _Number()

    def layer_height(self, given: float | None = None) -> float:
        """The ionosphere's height in metres: as given, or else the provider's, or the usual."""
        return given or self.shell_height or SHELL_HEIGHT

    @property
    def start_time(self) -> datetime:
        try:
            return as_utc(self.attrs["start_time"])
        except ValueError as error:
            raise InputError(f"The scene's start_time is not an ISO 8601 time: {error}.") from error

    @property
    def orbit(self) -> Mapping[str, Any] | None:
        return self.attrs.get("orbit")

    @property
    def map_grid(self) -> Mapping[str, Any] | None:
        """For a geocoded scene: `epsg`, and as (y, x) the first pixel's `origin` and the `step`."""
        return self.attrs.get("map_grid")

    @property
    def look_side(self) -> str | None:
        return self.attrs.get("look_side")


class Removed(_Attributes):
    """The corrections that the pixels have already had. Angles are in degrees."""

    removed_angle_spread = _Number()
    """From the least to the greatest angle removed. None if their pattern is not known."""
    removed_by_provider = _Number()
    """The provider's part of `angle`."""
    provider_sign = _Number()
    """What turns the provider's angle into ours, once that is confirmed."""
    measured_angle = _Number()
    """The whole rotation, as the provider or `process` measured it."""

    def __contains__(self, correction: str) -> bool:
        return correction in self.corrections

    @property
    def corrections(self) -> list[str]:
        return attributes.texts(self.attrs, "corrections")

    @property
    def angle(self) -> float | None:
        return attributes.number(self.attrs, "removed_angle")

    @property
    def dispersion(self) -> float:
        """The part of `angle` whose dispersion was removed with it."""
        if "dispersion" not in self:
            return 0.0
        recorded = attributes.number(self.attrs, "removed_dispersion")
        return (self.angle or 0.0) if recorded is None else recorded

    @property
    def pending_angle(self) -> float | None:
        """The rotation already removed whose dispersion is still there. None if it is not known."""
        if self.angle is None:
            return None if "faraday" in self and "dispersion" not in self else 0.0
        return None if self.sign_in_doubt else self.angle - self.dispersion

    @property
    def sign_in_doubt(self) -> bool:
        return bool(self.removed_by_provider) and not self.provider_sign

    @property
    def expected_residual(self) -> float | None:
        """The rotation that should be left, by the record. None if it says nothing."""
        if self.measured_angle is not None and self.angle is not None:
            return self.measured_angle - self.angle
        return 0.0 if "faraday" in self else None

    @property
    def phase(self) -> bool:
        """Whether the phase advance is gone. A provider's screen holds it, and ours does not."""
        ours = self.attrs.get("screen_removed_by") == "gpupol"
        return "phase" in self or ("phase_screen" in self and not ours)

    @property
    def group_delay(self) -> bool:
        return "phase" in self or "group_delay" in self


class Metadata(_Attributes):
    @property
    def radar(self) -> Radar:
        return Radar(self.attrs)

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.attrs)

    @property
    def removed(self) -> Removed:
        return Removed(self.attrs)

    @property
    def warnings(self) -> list[str]:
        return attributes.texts(self.attrs, "warnings")

    def lacking(self, *names: str) -> list[str]:
        return [name for name in names if self.attrs.get(name) is None]

    def needed(self, name: str, purpose: str, option: str | None = None) -> float:
        """A numeric attribute that a step cannot do without."""
        value = attributes.number(self.attrs, name)
        if value is None:
            way_out = f"Give it with {option or OVERRIDES[name].flag}."
            raise InputError(f"{purpose} needs {name}, which the scene lacks. {way_out}")
        return value

    def require_radar_grid(self, purpose: str) -> None:
        if self.geometry.map_grid is not None:
            raise InputError(
                f"{purpose} needs the radar's own grid, and this scene is geocoded. Use the "
                "slant-range product: for NISAR, the RSLC."
            )

    def replace(self, **changes: Any) -> "Metadata":
        return Metadata({**self.attrs, **changes})

    def without(self, *names: str) -> "Metadata":
        return Metadata({name: value for name, value in self.attrs.items() if name not in names})

    def warned(self, warnings: Iterable[str]) -> "Metadata":
        return self.replace(warnings=list(dict.fromkeys([*self.warnings, *warnings])))

    def overridden(self, keywords: Mapping[str, Any]) -> "Metadata":
        """With those of a function's keywords that override attributes, where they were given."""
        given = {
            name: attributes.plain(option.checked(keywords[option.name]))
            for name, option in OVERRIDES.items()
            if keywords.get(option.name) is not None
        }
        result = self.replace(**given)
        if given.keys() & {"field_along_look", "field_along_track"}:
            _check_field(result.geometry.field_along_look, result.geometry.field_along_track)
        return result

    def with_removed(self, *corrections: str) -> "Metadata":
        done = dict.fromkeys([*self.removed.corrections, *corrections])
        return self.replace(corrections=list(done))

    def with_rotation_removed(
        self,
        degrees: float,
        *,
        distortion: bool,
        dispersion: bool,
        spread: float | None = None,
        measured: bool = False,
    ) -> "Metadata":
        """Recording the removal of this mean angle, and of what went with it.

        `spread` is that of all the rotation removed so far. `measured` says that the angle is
        what the scene had left.
        """
        before = self.removed
        result = self.without("removed_angle_spread")
        result = result.with_removed("faraday", *["distortion"] * distortion)
        if before.angle is None and before.pending_angle is None:
            return result  # an unknown angle stays unknown, whatever is added to it
        total = (before.angle or 0) + degrees
        record = {"removed_angle": total}
        if spread is not None:
            record["removed_angle_spread"] = spread
        if measured:
            record["measured_angle"] = total
        if dispersion:
            result = result.with_removed("dispersion")
            whole = before.pending_angle is not None
            record["removed_dispersion"] = total if whole else before.dispersion + degrees
        elif "dispersion" in before:
            record["removed_dispersion"] = before.dispersion
        if abs(total) <= _UNDONE_DEG < abs(degrees) and not (measured or spread):
            left = [done for done in result.removed.corrections if done != "faraday"]
            result = result.replace(corrections=left)
        return result.replace(**record)


def _check_field(look: float | None, track: float | None) -> None:
    if 0 < math.hypot(look or 0, track or 0) < 1:
        raise UsageError(
            "--field-along-look and --field-along-track are in nT. The Earth's field is 20000 to "
            "60000."
        )
    if look is None:
        raise UsageError("--field-along-track needs --field-along-look too.")
