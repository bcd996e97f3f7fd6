"""The rotation that was removed from a scene before, by its provider or by an earlier step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import Source
from gpupol.faraday.ambiguity.resolve import CONFIDENT, total_std
from gpupol.faraday.ambiguity.slope_fit import Slope, measure_slope
from gpupol.geometry.spectrum import known_band
from gpupol.geometry.surface import Surface, averaging_nodes
from gpupol.options.values import Pair
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import DistortionLike, calibrated
from gpupol.scenes.channels import GRID, group_dims, pixel_sampling
from gpupol.scenes.metadata import Metadata

_DEVIATIONS = 4.0
"""By which the sub-bands may miss the sign that they confirm. Noise rarely goes further."""


@dataclass(frozen=True)
class EarlierRotation:
    metadata: Metadata
    """The scene's, with the provider's angle entered in its record of what was removed."""
    surface: Surface | None
    """All that was removed. None if nothing was, or the angle is not known."""
    exact: bool
    """Whether that has its pattern over the scene, and not only its mean."""
    warnings: list[str]

    @classmethod
    def of(
        cls,
        scene: xr.Dataset,
        metadata: Metadata,
        shape: Pair,
        channels: Source | None = None,
        distortion: DistortionLike | None = None,
    ) -> "EarlierRotation":
        """Given the `channels`, it reads a sample of them to confirm a provider's sign."""
        metadata = _with_provider_angle(scene, metadata, shape)
        warnings: list[str] = []
        if "matrix" in metadata.attrs and metadata.removed.sign_in_doubt:
            metadata, warnings = _with_provider_sign(metadata, None)
        elif channels is not None and metadata.removed.sign_in_doubt:
            channels, system = calibrated(channels, distortion, scene, metadata)
            slope = sampled_slope(scene, channels, metadata, system.inverses)
            metadata, warnings = _with_provider_sign(metadata, slope)
        removed = metadata.removed
        if removed.angle is None:
            return cls(metadata, None, "faraday" not in removed, warnings)
        pattern, spread = _pattern(scene, metadata, shape), removed.removed_angle_spread
        surface = (pattern or Surface.constant(0)).shifted(removed.angle)
        exact = spread == 0 or (spread is not None and pattern is not None)
        return cls(metadata, surface, exact, warnings)

    def plus(self, surface: Surface) -> Surface:
        """All that has been removed once `surface` is too, on its nodes."""
        if self.surface is None:
            return surface
        nodes = surface.azimuth, surface.range
        return Surface(surface.degrees + self.surface.at(*nodes), *nodes)

    def spread_with(self, surface: Surface) -> float | None:
        """For the record of a result that keeps the sum as a layer."""
        return self.plus(surface).spread() if self.exact else None

    @property
    def results(self) -> dict[str, Any]:
        removed = self.metadata.removed
        if removed.removed_by_provider is None:
            return {}
        return {
            "provider_angle_deg": removed.removed_by_provider,
            "provider_sign_confirmed": removed.provider_sign is not None,
        }


def dispersed_angle(
    scene: xr.Dataset, metadata: Metadata, surface: Surface, shape: Pair
) -> Surface:
    """The angle whose dispersion is in the scene: `surface`, and what was removed earlier."""
    nodes = averaging_nodes(shape)
    degrees = surface.at(*nodes).astype(float)
    if pending := metadata.removed.pending_angle:
        degrees += pending + (_pattern(scene, metadata, shape) or Surface.constant(0)).at(*nodes)
    return Surface(degrees, *nodes)


def sampled_slope(
    scene: xr.Dataset, channels: Source, metadata: Metadata, inverses: np.ndarray | None
) -> Slope | None:
    """Its angle is that of the dispersion which is there, whatever was removed before."""
    if (band := known_band(scene, metadata)) is None:
        return None
    return measure_slope(channels, band, inverses, surface=None, pending=0.0)


def _layer(scene: xr.Dataset, name: str, group: str) -> Surface | None:
    """In the pixels of the scene as it is held. Gaps take the nearest value."""
    dims = group_dims(group)
    if name not in scene or set(scene[name].dims) != set(dims):
        return None
    layer = scene[name].transpose(*dims)
    degrees, nodes = layer.to_numpy().astype(float), []
    for dim, own in zip(GRID, dims, strict=True):
        first, step = pixel_sampling(scene, dim)
        nodes.append((layer[own].to_numpy() - first) / (step or math.nan))
    gaps = ~np.isfinite(degrees)
    if gaps.all() or not all(np.isfinite(at).all() and (np.diff(at) > 0).all() for at in nodes):
        return None
    if gaps.any():
        from scipy.ndimage import distance_transform_edt

        degrees = degrees[*distance_transform_edt(gaps, return_indices=True)[1]]
    return Surface(degrees, *nodes)


def _pattern(scene: xr.Dataset, metadata: Metadata, shape: Pair) -> Surface | None:
    """Of what was removed, about its mean over the scene."""
    removed = metadata.removed
    layer = _layer(scene, "total_angle", "faraday") or _layer(scene, "angle", "faraday")
    if layer is None and removed.removed_by_provider is not None:
        layer = _layer(scene, "provider_angle", "provider")
        if layer and removed.provider_sign == -1:
            layer = layer.scaled(-1)
    return layer and layer.shifted(-float(layer.at(*averaging_nodes(shape)).mean()))


def _with_provider_angle(scene: xr.Dataset, metadata: Metadata, shape: Pair) -> Metadata:
    """With the provider's mean over the pixels that are held, which a crop changes."""
    removed = metadata.removed
    if (layer := _layer(scene, "provider_angle", "provider")) is None:
        return metadata
    degrees = (removed.provider_sign or 1) * layer.at(*averaging_nodes(shape))
    mean = float(degrees.mean())
    if "faraday" in removed and removed.angle is None:
        record = dict.fromkeys(("removed_angle", "removed_by_provider", "measured_angle"), mean)
        return metadata.replace(**record, removed_angle_spread=float(np.ptp(degrees)))
    if removed.removed_by_provider is None:
        return metadata
    names = ["removed_by_provider"]
    # A crop has already gone by our own map, where there is one.
    if "angle" not in scene and removed.removed_angle_spread is not None:
        dispersion = ["removed_dispersion"] * (removed.pending_angle == 0)
        names += ["removed_angle", "measured_angle", *dispersion]
    change = mean - removed.removed_by_provider
    return metadata.replace(
        **{name: metadata.attrs[name] + change for name in names if not metadata.lacking(name)}
    )


def _with_provider_sign(metadata: Metadata, slope: Slope | None) -> tuple[Metadata, list[str]]:
    """The provider's single rotation left its dispersion, whose slope has the angle's true sign."""
    removed = metadata.removed
    theirs, angle = removed.removed_by_provider or 0.0, removed.angle or 0.0
    found = "the scene is a matrix, is too small or noisy for them, or lacks its range band"
    if slope is not None:
        expected, std = removed.expected_residual or 0.0, total_std(slope)
        left = expected + float(fold(slope.mapped - expected))
        shown = slope.angle - (angle - theirs + left - removed.dispersion)
        if fit := _sign_and_multiple(shown, std, theirs, slope.trusted):
            sign, missed = fit
            change = (sign - 1) * theirs
            warning = (
                f"The range sub-bands give {shown:.0f}° ± {std:.0f}° where the provider removed "
                f"{sign * theirs:.1f}°, so it left {missed:g}° in the product."
            )
            return metadata.replace(
                provider_sign=sign,
                removed_by_provider=theirs + change,
                removed_angle=angle + change,
                measured_angle=angle + change + expected + missed,
            ), [warning] * bool(missed)
        found = f"they give {shown:.0f}° ± {std:.0f}°"
    return metadata, [
        f"The range sub-bands cannot confirm the sign of the provider's angle, {theirs:.1f}°: "
        f"{found}. The total angle and TEC take it as it stands, and its dispersion was left. If "
        "you know the sign, set the attribute provider_sign to +1 or -1."
    ]


def _sign_and_multiple(
    shown: float, std: float, theirs: float, trusted: bool
) -> tuple[int, int] | None:
    """The sign that fits, if just one does, and any multiple of 90° that the provider missed.

    Its estimator wraps as ours does, but it is taken to be right if either sign lets it be.
    """
    misses = np.array([shown - theirs, shown + theirs])
    multiples = np.zeros(2, int)
    if trusted and abs(misses).min() >= _DEVIATIONS * std:
        multiples = 90 * np.rint(misses / 90).astype(int)
    squares = ((misses - multiples) / std) ** 2
    odds, best = 2 * math.log(CONFIDENT / (1 - CONFIDENT)), squares.argmin()
    if squares[best] < _DEVIATIONS**2 and np.ptp(squares) > odds:
        return (1, -1)[best], int(multiples[best])
    return None
