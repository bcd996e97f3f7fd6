"""Mending a channel phase that the provider has published, where the data still show it.

With the right phase, VH - HV is a real multiple of HH + VV, whatever the rotation. So the phase
that leaves the least power unexplained by that is the one that the scene has.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpupol import backend
from gpupol.engine import Block, Window, each_block
from gpupol.engine.findings import announce
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.io.formats.known_issues import KNOWN_ISSUES
from gpupol.ops.estimators import hermitian
from gpupol.options.values import Pair
from gpupol.polarimetry.bases import BASES, term_names
from gpupol.polarimetry.operators import Distortion, faraday, transformed, turn
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS
from gpupol.scenes.metadata import Metadata

# All are judgements, checked on simulated scenes.
_SIGNIFICANCE = 5.0
"""Standard errors, over the cells, by which one phase must fit better than the other."""
_NEAR = 20.0
"""Degrees from the best fit. NISAR's ripple is 3°, and a third of 59° keeps the two apart."""
_FEWEST_CELLS, _ENOUGH_CELLS = 12, 500
_WINDOW, _CELL = 128, 8
"""Pixels a side."""
_PLACES = 7
"""Windows a side that may be tried, since much of a geocoded frame is empty."""


def mended(scene: EstimatorInput, metadata: Metadata) -> tuple[Distortion | None, Metadata]:
    """The distortion to remove, if any, and the metadata with the outcome among its warnings."""
    keys = attributes.texts(metadata.attrs, "known_issues")
    key = next((k for k in keys if k in KNOWN_ISSUES and KNOWN_ISSUES[k].receive_phase), None)
    if key is None:
        return None, metadata
    issue = KNOWN_ISSUES[key]
    published = issue.receive_phase or 0.0
    # The phase lies under any rotation that was removed since, so that is put back for the test.
    removed = metadata.removed.angle or 0.0
    found = _receive_phase(transformed(faraday(removed), _sample(scene)), published)
    phase = f"the {abs(published):g}° phase error published for NISAR's earlier products"
    if found not in (0, published):
        seen = "cannot tell" if found is None else f"fit {found:.0f}° better than it or 0°"
        note = (
            f"Nothing was applied for {phase}, a receive imbalance at {published:g}°, because the "
            f"data {seen}. The angle may be biased: give --distortion or --calibrate."
        )
        return None, metadata.warned(announce([note]))
    settled = metadata.replace(
        known_issues=[other for other in keys if other != key],
        warnings=[warning for warning in metadata.warnings if warning != issue.warning],
    )
    if not found:
        note = f"The data do not show {phase}, so nothing was applied for it."
        return None, settled.warned(announce([note]))
    note = f"The data confirm {phase}, so HV and VV were multiplied by exp({-published:+g}j°)."
    if removed:
        note += f" That was done beneath the mean rotation removed earlier, {removed:.1f}°."
    receive = turn(-removed) @ np.diag([1, np.exp(1j * np.deg2rad(published))]) @ turn(removed)
    return Distortion(receive, np.eye(2)), settled.warned(announce([note]))


def _receive_phase(cells: np.ndarray, published: float) -> float | None:
    """0 or `published`; or the best fit if it is near neither; or None if the data cannot tell."""
    if len(cells) < _FEWEST_CELLS:
        return None
    gain = _misfit(cells, 0) - _misfit(cells, published)
    if not abs(gain.mean()) > _SIGNIFICANCE * gain.std(ddof=1) / np.sqrt(gain.size):
        return None
    chosen = published if gain.mean() > 0 else 0.0
    best = min(range(-180, 180, 3), key=lambda degrees: _misfit(cells, degrees).mean())
    return chosen if abs(best - chosen) <= _NEAR else best


def _misfit(cells: np.ndarray, degrees: float) -> np.ndarray:
    """In each cell, the power that no rotation explains once this receive phase is removed."""
    undo = np.exp(-1j * np.deg2rad(degrees))
    weights = np.array([[1, 0, 0, undo], [0, -undo, 1, 0]])
    (a, mixed), (_, b) = (weights @ cells @ weights.conj().T).real.transpose(1, 2, 0)
    return (a + b) / 2 - np.hypot((a - b) / 2, mixed)


def _sample(scene: EstimatorInput) -> np.ndarray:
    """C4 matrices of unit power, from windows spread over the scene, until there are enough."""
    shape = scene.source.shape
    size = Pair(*(min(length, _WINDOW) for length in shape))
    corners = [
        np.linspace(0, length - side, min(length // side, _PLACES)).astype(int).tolist()
        for length, side in zip(shape, size, strict=True)
    ]
    windows = [
        Window(top, top + size.azimuth, left, left + size.range)
        for top, left in itertools.product(*corners)
    ]
    cells = np.zeros((0, 4, 4), complex)
    # Every eighth of 7 by 7 is a diagonal, so each round crosses the whole scene.
    for first in range(_PLACES + 1):
        some = windows[first :: _PLACES + 1]
        found = each_block(
            scene.source, _Cells(scene.matrix), "check", windows=some, on_backend=False
        )
        cells = np.concatenate([cells, *found])
        if len(cells) >= _ENOUGH_CELLS:
            break
    return cells


@dataclass(frozen=True)
class _Cells:
    matrix: str | None

    def __call__(self, window: Window, block: Block) -> np.ndarray:
        def planes(names: Any) -> np.ndarray:
            return np.array([backend.current().download(block[name]) for name in names], complex)

        if self.matrix:
            diagonal, upper = map(planes, term_names(self.matrix))
            to_channels = np.linalg.inv(BASES[self.matrix])
            pixels = to_channels @ hermitian(diagonal.real, upper) @ to_channels.conj().T
        else:
            vectors = np.moveaxis(planes(CHANNELS), 0, -1)
            pixels = vectors[..., None] * vectors[..., None, :].conj()
        pixels[~np.isfinite(pixels).all(axis=(2, 3))] = 0
        for axis, length in enumerate(window.shape):
            pixels = np.add.reduceat(pixels, np.arange(0, length, _CELL), axis)
        power = np.trace(pixels, axis1=2, axis2=3).real
        return pixels[power > 0] / power[power > 0, None, None]
