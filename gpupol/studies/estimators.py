"""`study estimators`: the bias and scatter of each estimator under each fault of a radar.

After Ji et al., IEEE Access, 2019. No pixel is simulated. A cell's sample covariance is drawn from
its exact distribution, so the cost does not grow with the looks.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpupol.coordinates.operations import on_scenes
from gpupol.errors import UsageError
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.cells import FEWEST_LOOKS
from gpupol.options.declaration import takes
from gpupol.options.studies import ESTIMATOR_SWEEPS, STUDY_ESTIMATORS
from gpupol.options.values import PairLike, PathLike, Values, as_count, as_pair
from gpupol.polarimetry import operators
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.distortion import Distortion, DistortionLike, as_distortion
from gpupol.scenes import attributes
from gpupol.studies.covers import chosen_covers
from gpupol.studies.scene_cover import Scatterers, ground_cells

_MOST_LOOKS = 10**8
_SIGNALS, _NOISES = 3, 4
"""Independent parts of a pixel: reciprocal ground has three, and each channel has its own noise."""
_AXES = {
    "snr": ("dB", "signal to noise"),
    "imbalance": ("dB", "amplitude imbalance"),
    "imbalance_phase": ("degree", "phase imbalance"),
    "crosstalk": ("dB", "cross-talk"),
    "true_angle": ("degree", "true angle"),
}
_DEFAULT = {sweep.name: tuple(sweep.default) for sweep in ESTIMATOR_SWEEPS}


class _Trial(NamedTuple):
    angle: float
    system: Distortion
    snr: float = math.inf


@takes(STUDY_ESTIMATORS)
@on_scenes
def study_estimators(
    scene: xr.Dataset | None = None,
    *,
    cover: str | None = None,
    cover_file: PathLike | None = None,
    estimator: str | Sequence[str] = "all",
    angle: float = 10.0,
    looks: PairLike = (10, 10),
    cells: int = 2000,
    snr: Values = _DEFAULT["snr"],
    imbalance: Values = _DEFAULT["imbalance"],
    imbalance_phase: Values = _DEFAULT["imbalance_phase"],
    crosstalk: Values = _DEFAULT["crosstalk"],
    true_angle: Values = _DEFAULT["true_angle"],
    distortion: DistortionLike | None = None,
    system_snr: float = 20.0,
    predicted_angle: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Inject a known angle and one fault at a time, and measure each estimator's errors in cells.

    Parameters
    ----------
    scene : xarray.Dataset, optional
        A quad-pol scene to use in place of a simulated land-cover class. Its own rotation is taken
        out first. Its own noise stays, and counts as signal.

    Returns
    -------
    xarray.Dataset
        `<sweep>_bias` and `<sweep>_std` in degrees, on (`estimator`, `<sweep>`), with errors taken
        modulo 90°. `true_angle_wrapped_bias` and `_std` leave the wrap at ±45° unhandled.

    Raises
    ------
    UsageError
        If an option is out of bounds, or more than one scene or class is given.
    InputError
        If the scene has too few cells, or a file cannot be read.

    Notes
    -----
    A bias is known to about std/√cells. Injected noise is independent from pixel to pixel, so on an
    oversampled product give the looks that are independent. A scene's own noise cannot be taken out
    of a cell, and gets a warning below an SNR of 10 dB. The results report `scene_angle_deg` and
    `scene_snr_db`.

    Examples
    --------
    >>> import gpupol
    >>> study = gpupol.study_estimators(estimator="freeman", cells=200, snr=0, true_angle=0)
    >>> bool(study["snr_bias"].squeeze() > 4)
    True
    """
    names, cell = definitions.as_names(estimator), as_pair(looks, "--looks")
    as_count(cell.area, "The pixels in --looks", low=FEWEST_LOOKS, high=_MOST_LOOKS)
    given = snr, imbalance, imbalance_phase, crosstalk, true_angle
    sweeps = {name: np.array(values, float) for name, values in zip(_AXES, given, strict=True)}
    system = _system(0.5, 1, -25) if distortion is None else as_distortion(distortion)
    rng = np.random.default_rng(seed)

    if scene is not None and (cover is not None or cover_file is not None):
        raise UsageError("This study takes a scene or a land-cover class, not both. Leave one out.")
    ground = ground_cells(scene, cell, cells, predicted_angle)
    if ground is None:
        name, covariance = _one_cover(cover, cover_file)
        sample, ground = (
            _Sample.simulated(covariance, cell.area, cells, rng),
            Scatterers(covariance),
        )
    else:
        name, sample = "scene", _Sample.measured(ground.covariance, cell.area, rng)

    trials = {
        "snr": [_Trial(angle, _system(), value) for value in sweeps["snr"]],
        "imbalance": [_Trial(angle, _system(amplitude=v)) for v in sweeps["imbalance"]],
        "imbalance_phase": [_Trial(angle, _system(phase=v)) for v in sweeps["imbalance_phase"]],
        "crosstalk": [_Trial(angle, _system(crosstalk=v)) for v in sweeps["crosstalk"]],
        "true_angle": [_Trial(value, system, system_snr) for value in sweeps["true_angle"]],
    }
    result = xr.merge([_swept(s, sweeps[s], trials[s], sample, names) for s in sweeps])
    options = {"angle": angle, "distortion": system, "system_snr": system_snr, "seed": seed}
    result.attrs = attributes.result_attrs(
        {},
        "study estimators",
        {**options, "cover_file": cover_file, "predicted_angle": predicted_angle},
        results={"cover": name, "looks": cell, "cells": len(sample.signal), **ground.results},
        warnings=[*ground.warnings, *_weak_signal(sample, names, cell.area, system_snr)],
    )
    return result


def _one_cover(cover: str | None, cover_file: PathLike | None) -> tuple[str, np.ndarray]:
    covers = chosen_covers(cover, cover_file) or chosen_covers("bare-soil", None)
    if len(covers) > 1:
        raise UsageError(f"This study takes one cover. Give --cover one of {', '.join(covers)}.")
    return covers.popitem()


def _system(amplitude: float = 0, phase: float = 0, crosstalk: float = -math.inf) -> Distortion:
    """R and T alike. The amplitudes are in dB and the phase in degrees."""
    leak, imbalance = (
        10 ** (crosstalk / 20),
        cmath.rect(10 ** (amplitude / 20), math.radians(phase)),
    )
    matrix = np.array([[1, leak], [leak, imbalance]])
    return Distortion(matrix, matrix)


@dataclass(frozen=True)
class _Sample:
    """Cells on (cell, channel, column), where a few columns stand for all of a cell's pixels.

    White noise is the same in any unitary basis of the pixels. In a suitable one, ground and noise
    together fill only seven columns. Every trial sees the same cells, so that curves are smooth.
    """

    signal: np.ndarray
    noise: np.ndarray
    """Of unit power in each channel."""
    power: float
    """Of the signal: the mean of the four channels."""

    @classmethod
    def simulated(
        cls, covariance: np.ndarray, looks: int, cells: int, rng: np.random.Generator
    ) -> "_Sample":
        white = _white_cells(looks, cells, rng)
        signal = _root(covariance) @ white[:, :_SIGNALS]
        return cls(signal, white[:, _SIGNALS:], np.trace(covariance).real / 4)

    @classmethod
    def measured(cls, covariances: np.ndarray, looks: int, rng: np.random.Generator) -> "_Sample":
        white = _white_cells(looks, len(covariances), rng)
        signal = _root(covariances) @ np.eye(_SIGNALS, white.shape[-1])
        return cls(signal, white[:, _SIGNALS:], np.trace(covariances.mean(axis=0)).real / 4)

    def seen(self, trial: _Trial) -> np.ndarray:
        """The C4 of each cell."""
        channels = trial.system.operator @ operators.faraday(trial.angle) @ self.signal
        channels += math.sqrt(self.power / 10 ** (trial.snr / 10)) * self.noise
        return channels @ channels.conj().mT


def _root(covariance: np.ndarray) -> np.ndarray:
    """R on (..., 4, 3) with R Rᴴ equal to a reciprocal covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., -_SIGNALS:]


def _white_cells(looks: int, cells: int, rng: np.random.Generator) -> np.ndarray:
    """Triangular T, where T Tᴴ is the mean of `looks` white samples: Bartlett's decomposition."""
    columns = np.arange(min(_SIGNALS + _NOISES, looks))
    parts = rng.standard_normal((2, cells, _SIGNALS + _NOISES, len(columns)))
    factor = np.tril(parts[0] + 1j * parts[1], -1) / math.sqrt(2)
    factor[:, columns, columns] = np.sqrt(rng.gamma(looks - columns, size=(cells, len(columns))))
    return factor / math.sqrt(looks)


def _weak_signal(sample: _Sample, names: Sequence[str], looks: int, snr: float) -> list[str]:
    mean, pixels = sample.seen(_Trial(0, _system(), snr)).mean(axis=0), looks * len(sample.signal)
    weak = [
        name
        for name in names
        if definitions.weak_signal(name, float(definitions.strength(name, mean)), pixels)
    ]
    if not weak:
        return []
    return [
        f"On average these scatterers give no signal to {', '.join(weak)}. Only chance correlation "
        "within a cell feeds them, so their scatter is wide and a small bias means nothing."
    ]


def _swept(
    sweep: str, values: np.ndarray, trials: Sequence[_Trial], sample: _Sample, names: Sequence[str]
) -> xr.Dataset:
    figures: dict[str, list[np.ndarray]] = {}
    for trial in trials:
        cells = sample.seen(trial)
        errors = np.array([definitions.angle(name, cells) for name in names]) - trial.angle
        kinds = {"": fold(errors)} | ({"wrapped_": errors} if sweep == "true_angle" else {})
        for kind, error in kinds.items():
            known = np.ma.masked_invalid(error)
            figures.setdefault(f"{kind}bias", []).append(known.mean(axis=1).filled(np.nan))
            figures.setdefault(f"{kind}std", []).append(known.std(axis=1, ddof=1).filled(np.nan))
    unit, meaning = _AXES[sweep]
    return xr.Dataset(
        {
            f"{sweep}_{name}": (
                ("estimator", sweep),
                np.transpose(columns),
                {"units": "degree", "long_name": name.replace("wrapped_", "wrap unhandled: ")},
            )
            for name, columns in figures.items()
        },
        {"estimator": list(names), sweep: (sweep, values, {"units": unit, "long_name": meaning})},
    )
