"""The check, made as a scene is read, that it can hold a rotation at all."""

from typing import Any

import numpy as np

from gpupol.backend import current
from gpupol.engine import TOTALS, Block, Derived, Source, Summary, Window
from gpupol.polarimetry.cell_matrices import cell_sums
from gpupol.polarimetry.health import check_covariance, refusal_of
from gpupol.scenes.channels import CHANNELS


def checked(source: Source, matrix: str | None) -> Source:
    """The same channels or matrix, refused if it is symmetrised, empty or short of a channel."""

    def with_totals(window: Window, block: Block) -> Block:
        if not window.shape.area:
            return {**block, TOTALS: np.zeros((4, 4), complex)}
        if matrix is None:
            return {**block, TOTALS: sample_covariance(window, block)}
        return {**block, TOTALS: cell_sums(block, window.shape, matrix)[0].sum(axis=(0, 1))}

    return Derived([source], with_totals, source.dtypes, summary=Summary(_verdict), cost=0)


def sample_covariance(window: Window, block: Block) -> np.ndarray:
    """Of one line if that shows the block to be sound, or else of all. Pixels weigh the same."""
    middle = window.shape.azimuth // 2
    for lines in slice(middle, middle + 1), slice(None):
        pixels = np.array([current().download(block[n][lines]).ravel() for n in CHANNELS], complex)
        size = np.abs(pixels).sum(axis=0)
        usable = np.isfinite(size) & (size > 0)
        pixels = pixels[:, usable] / size[usable]
        covariance = np.einsum("in,kn->ik", pixels, pixels.conj())
        if refusal_of(covariance) is None:
            break
    return covariance


def _verdict(covariance: np.ndarray) -> dict[str, Any]:
    check_covariance(covariance)
    return {}
