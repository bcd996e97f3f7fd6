"""What an angle is measured on: four channels, or a stored 4x4 matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.engine import Block, Derived, Source, Window
from gpupol.errors import InputError
from gpupol.faraday.estimators import definitions
from gpupol.geometry.spectrum import Band, is_folded, known_band
from gpupol.geometry.surface import Surface
from gpupol.ops.estimators import CROSS, EVEN, ODD, SKEW, angle_and_strength, hermitian
from gpupol.options.declaration import flag_of
from gpupol.polarimetry.averaging import Averaging, Means
from gpupol.polarimetry.bases import BASES, PAULI, fold
from gpupol.polarimetry.distortion import Calibration, Distortion, DistortionLike, calibrated
from gpupol.polarimetry.health import no_data
from gpupol.polarimetry.matrices import (
    as_block,
    as_means,
    matrix_dtypes,
    matrix_kind,
    matrix_source,
)
from gpupol.polarimetry.survey import Survey, survey
from gpupol.polarimetry.survey.sample import Fetch
from gpupol.scenes.channels import CHANNELS, channels_of, metadata_of
from gpupol.scenes.metadata import Metadata

SUM_CANCELS_BELOW = 0.3
"""The share of the cells' signal that must survive their sum, for one angle to describe them. A
judgement: an even spread of about 65° leaves this much."""


class SceneAngle(NamedTuple):
    """One estimator on the terms summed over the whole scene."""

    angle: float
    strength: float
    warnings: list[str]

    @classmethod
    def of(cls, name: str, angle: float, strength: float, pixels: float) -> "SceneAngle":
        return cls(float(angle), float(strength), definitions.weak_signal(name, strength, pixels))


@dataclass(frozen=True)
class EstimatorInput:
    source: Source
    matrix: str | None
    """C4, Y4 or T4, or None for channels."""
    overlap: int = 1
    """How many of a matrix's windows each pixel was counted in."""
    geocoded: bool = False
    measured: Source | None = None
    """`source` as it was before any distortion was removed from it."""
    band: Band | None = None
    """The range band, if the attributes give it."""
    folded: bool = False
    """Whether it was thinned in range to fewer samples than its band needs."""

    @classmethod
    def of(cls, dataset: xr.Dataset, purpose: str) -> tuple["EstimatorInput", Metadata]:
        kind = matrix_kind(dataset)
        if kind is None:
            channels, metadata = channels_of(dataset, purpose)
            geocoded, folded = metadata.geometry.map_grid is not None, is_folded(dataset, metadata)
            return cls(channels, None, 1, geocoded, folded=folded), metadata
        if not kind.endswith("4"):
            cause = "averages HV with VH" if kind.endswith("3") else "has only two channels"
            raise InputError(
                f"A {kind} matrix {cause}, so the Faraday angle is gone from it. Use the quad-pol "
                "channels, or a C4, Y4 or T4 matrix."
            )
        metadata = metadata_of(dataset)
        # After `process`, looks are those of its map. With no count, a pixel is one look.
        if "count" not in dataset or "fit" in metadata.attrs:
            metadata = metadata.without("looks")
        overlap = math.prod(metadata.attrs.get("window", ())) if "count" in dataset else 1
        geocoded = metadata.geometry.map_grid is not None
        return cls(matrix_source(dataset, kind), kind, overlap, geocoded), metadata

    @property
    def has_spectrum(self) -> bool:
        """Whether its pixels still hold the radar's range and Doppler bands."""
        return self.matrix is None and not (self.geocoded or self.folded)

    @property
    def no_spectrum(self) -> str:
        """Why it has none, and what has."""
        if self.geocoded:
            return "a geocoded scene has lost. Use the product in radar geometry (RSLC)."
        if self.folded:
            return "a scene that was thinned in range has lost. Use every range sample."
        return f"a {self.matrix} matrix has lost. Use the channels that it was made from."

    @property
    def notes(self) -> dict[str, str]:
        """Results that say what was skipped."""
        skipped = (
            "The range sub-bands, dispersion, and the search for interference and channel delay "
            f"were skipped. They need the radar's spectrum, which {self.no_spectrum}"
        )
        return {} if self.has_spectrum else {"spectrum_note": skipped}

    def require_channels(self, **options: bool | None) -> None:
        """Refuse those of these options that are on, if there is no spectrum."""
        if not self.has_spectrum and (wanted := [name for name, on in options.items() if on]):
            raise InputError(
                f"{flag_of(wanted[0])} works in the spectrum, which {self.no_spectrum}"
            )

    def calibrated(
        self, distortion: DistortionLike | None, scene: xr.Dataset, metadata: Metadata
    ) -> tuple["EstimatorInput", Calibration]:
        """As if its radar had one constant R and T, and those."""
        source, system = calibrated(self.source, distortion, scene, metadata)
        band = known_band(scene, metadata) if self.has_spectrum else None
        return replace(self, source=source, measured=self.source, band=band), system

    def survey(self, system: Calibration | None = None, fetch: Fetch | None = None) -> Survey:
        """Raises `InputError` if it cannot hold an angle."""
        return survey(
            self.source,
            self.matrix,
            spectral=self.has_spectrum,
            band=self.band,
            known=system.matrices if system else None,
            measured=self.measured,
            fetch=fetch,
        )

    def to_pauli(self, system: Distortion | None) -> np.ndarray:
        """From its own basis to the estimators', with any distortion removed."""
        calibrate = np.eye(4) if system is None else np.linalg.inv(system.operator)
        return PAULI @ calibrate @ np.linalg.inv(BASES[self.matrix or "C4"])

    def means(self, window: Window, block: Block, averaging: Averaging, basis: np.ndarray) -> Means:
        if self.matrix is None:
            return averaging.of_channels(window, [block[name] for name in CHANNELS], basis)
        return averaging.of_means(window, as_means(block, self.matrix)).transformed(basis)

    def corrected_matrix(self, surface: Surface, system: Distortion | None) -> Source:
        kind = self.matrix
        assert kind is not None
        fixed, cosine, sine = np.zeros((3, 4, 4))
        fixed[EVEN, EVEN] = fixed[CROSS, CROSS] = cosine[ODD, ODD] = cosine[SKEW, SKEW] = 1
        sine[ODD, SKEW], sine[SKEW, ODD] = 1, -1
        parts = np.linalg.inv(self.to_pauli(None)) @ [fixed, cosine, sine] @ self.to_pauli(system)

        def corrected(window: Window, block: Block) -> Block:
            degrees = surface.patch(window).values()
            return as_block(as_means(block, kind).transformed(parts, degrees), kind)

        return Derived([self.source], corrected, matrix_dtypes(kind))


def readings(totals: np.ndarray, names: Sequence[str], overlap: int = 1) -> dict[str, SceneAngle]:
    """From the sum of `Means.sums`, in which each pixel counts `overlap` times."""
    pauli = hermitian(totals[:4], totals[4:16:2] + 1j * totals[5:16:2])
    return pauli_readings(pauli, totals[16] / overlap, names)


def pauli_readings(pauli: np.ndarray, pixels: float, names: Sequence[str]) -> dict[str, SceneAngle]:
    if not np.trace(pauli).real > 0:
        raise no_data()
    with np.errstate(invalid="ignore"):
        found = {name: angle_and_strength(name, pauli) for name in names}
    return {
        name: SceneAngle.of(name, fold(angle), float(strength), pixels)
        for name, (angle, strength) in found.items()
    }


def reading_results(found: dict[str, SceneAngle], angle: float) -> dict[str, Any]:
    """What is reported of them, given the first one's `angle` on its multiple of 90°."""
    leader = next(iter(found))
    results = {"angle_deg": angle, "estimator": leader, "strength": found[leader].strength}
    if len(found) > 1:
        results["estimators"] = {
            name: {"angle_deg": angle + fold(one.angle - angle), "strength": one.strength}
            for name, one in found.items()
        }
    return results


def variable_name(quantity: str, estimator: str) -> str:
    return f"{quantity}_{estimator.replace('-', '_')}"
