"""The scatterers of a real scene: what is left once its own rotation is taken out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import Source
from gpupol.errors import InputError, UsageError
from gpupol.faraday.ambiguity.resolve import choose_multiple
from gpupol.options.values import Pair
from gpupol.polarimetry import operators
from gpupol.polarimetry.bases import PAULI, SKEW, fold
from gpupol.polarimetry.cell_matrices import sampled_cells
from gpupol.polarimetry.health import is_symmetrised
from gpupol.polarimetry.moments import circular_product, power, rotation_angle
from gpupol.scenes.channels import channels_of, check_looks
from gpupol.scenes.metadata import Metadata

# All of these are judgements.
_MEAN_CELL_SIDE, _MEAN_CELLS = 20, 1 << 15
"""Enough looks for a cell's own angle, and enough cells for a scene's mean."""
_FEWEST_CELLS = 10
"""Fewer give no useful standard deviation."""
_NOISY_BELOW_DB = 10.0
"""Below this SNR, over a tenth of what is taken for signal is noise."""
_LEAST_AGREEMENT = 0.5
"""The share of the cells' Bickel-Bates products that must survive their sum."""
_SYMMETRISE = np.array([[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Scatterers:
    covariance: np.ndarray
    """C4 on (..., 4, 4), with HV equal to VH."""
    noise: float = 0.0
    """The power in each channel of the scene that it came from."""
    results: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def mean_ground(scene: xr.Dataset | None, predicted: float | None) -> Scatterers | None:
    """One covariance for the whole scene, with its noise taken out too."""
    if scene is None:
        _refuse_prediction(predicted)
        return None
    channels, metadata = channels_of(scene, "A study of your own scene")
    looks = Pair(*(min(_MEAN_CELL_SIDE, length) for length in channels.shape))
    ground = _unrotated(_cells(channels, looks, _MEAN_CELLS, whole=False), metadata, predicted)
    values, vectors = np.linalg.eigh(ground.covariance.mean(axis=0) - ground.noise * _SYMMETRISE)
    # A channel at the noise floor could come out with a negative power.
    return replace(ground, covariance=(vectors * np.maximum(values, 0)) @ vectors.conj().T)


def ground_cells(
    scene: xr.Dataset | None, looks: Pair, most: int, predicted: float | None
) -> Scatterers | None:
    """Up to `most` whole cells from all over the scene. Its noise stays in them."""
    if scene is None:
        _refuse_prediction(predicted)
        return None
    channels, metadata = channels_of(scene, "A study of your own scene")
    check_looks(looks, channels.shape)
    ground = _unrotated(_cells(channels, looks, most, whole=True), metadata, predicted)
    if len(ground.covariance) < _FEWEST_CELLS:
        raise InputError(
            f"The scene has {len(ground.covariance)} whole cells of {looks} pixels, and this study "
            f"needs {_FEWEST_CELLS}. Lower --looks, or use a larger part of the product."
        )
    if ground.results["scene_snr_db"] >= _NOISY_BELOW_DB:
        return ground
    warning = (
        f"The scene's own SNR is {ground.results['scene_snr_db']:.1f} dB. Its noise cannot be "
        "taken out of a cell and counts as signal, so the estimators look better than they are."
    )
    return replace(ground, warnings=[*ground.warnings, warning])


def _refuse_prediction(predicted: float | None) -> None:
    if predicted is not None:
        raise UsageError("--predicted-angle is a scene's rotation, and there is no scene. Drop it.")


def _cells(channels: Source, looks: Pair, most: int, *, whole: bool) -> np.ndarray:
    """C4 of the cells that have data, each weighted by its share of their pixels."""
    # More than are wanted, since some will be no-data.
    sums, count = sampled_cells(channels, looks, 2 * most)
    usable = np.flatnonzero(count == looks.area if whole else count)
    if not usable.size:
        raise InputError(
            f"The scene has no cell of {looks} pixels that is free of no-data and not all zero. "
            "Check the product, or the part of it that was cut out."
        )
    chosen = usable[np.linspace(0, usable.size - 1, min(usable.size, most)).round().astype(int)]
    return sums[chosen] / count[chosen].mean()


def _unrotated(cells: np.ndarray, metadata: Metadata, predicted: float | None) -> Scatterers:
    """Symmetrising alone would shrink HH + VV by cos 2Ω, so each cell is turned back first."""
    mean, warnings = cells.mean(axis=0), metadata.warnings
    if is_symmetrised(mean):
        warnings.append(
            "HV equals VH in this scene, so its own rotation and noise cannot be measured. It is "
            "used as it is, which is right only if it was not rotated when it was symmetrised."
        )
        return Scatterers(
            cells, 0, {"scene_angle_deg": math.nan, "scene_snr_db": math.inf}, warnings
        )

    centre = float(rotation_angle(mean))
    multiple = choose_multiple(centre, predicted, metadata.radar.center_frequency)
    centre += multiple.shift
    warnings += multiple.warnings
    if abs(circular_product(mean)) < _LEAST_AGREEMENT * abs(circular_product(cells)).mean():
        warnings.append(
            "The scene's own rotation is too weakly seen, or varies too much, to be taken out "
            "surely: HH and VV may be exchanged in parts. Use a smaller or brighter part of it."
        )
    angles = centre + fold(rotation_angle(cells) - centre)
    turned = operators.transformed(operators.faraday(-angles), cells)
    # Reciprocal ground puts nothing in VH - HV, which leaves the noise of two channels.
    noise = max(float(power(turned.mean(axis=0), PAULI[SKEW])) / 2, 0)
    signal = np.trace(mean).real / 4 - noise
    snr = math.inf if not noise else 10 * math.log10(signal / noise) if signal > 0 else -math.inf
    results = {"scene_angle_deg": centre, "scene_snr_db": snr}
    return Scatterers(operators.transformed(_SYMMETRISE, turned), noise, results, warnings)
