"""The range that several scenes span together, and the distortion table over it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpupol.calibration.result import SelfCalibration
from gpupol.errors import InputError
from gpupol.polarimetry.distortion import range_positions
from gpupol.polarimetry.distortion_file import SAMPLE, SLANT_RANGE, DistortionTable
from gpupol.polarimetry.operators import Distortion
from gpupol.scenes.metadata import Metadata

_NODES = 9
"""Between so many, a line follows the fitted quadratic to a fortieth of its curvature."""


@dataclass(frozen=True)
class Swath:
    axis: str
    span: tuple[float, float]
    edges: list[tuple[float, float]]
    """Each scene's, where the span runs from -1 to 1."""
    has_range: bool
    """False if a scene is geocoded, so that only one R and T can be written."""

    @classmethod
    def of(
        cls, scenes: Sequence[tuple[xr.Dataset, Metadata]], given: DistortionTable | None
    ) -> "Swath":
        lacking = any(metadata.lacking("near_range", "range_spacing") for _, metadata in scenes)
        axis = SAMPLE if lacking else SLANT_RANGE
        axis = axis if given is None or given.nodes is None else given.axis
        try:
            ends = np.array([range_positions(axis, *scene)[[0, -1]] for scene in scenes])
        except InputError:
            return cls(axis, (0, 0), [(-1, 1)] * len(scenes), has_range=False)
        span = float(ends.min()), float(ends.max())
        return cls(axis, span, [tuple(np.interp(own, span, (-1, 1))) for own in ends], True)

    def table(
        self,
        found: SelfCalibration,
        given: DistortionTable | None,
        prior: Distortion | None,
        delays: np.ndarray,
    ) -> DistortionTable:
        """The estimate, with the range terms and delays that were removed before it put back."""
        nodes = None if given is None else given.nodes
        if found.results["varies_in_range"] and self.has_range:
            even = np.linspace(*self.span, _NODES).round(3)
            nodes = even if nodes is None else np.union1d(even, nodes.round(3))
        places = sum(self.span) / 2 if nodes is None else nodes
        receive, transmit = found.at(np.interp(places, self.span, (-1, 1)) * self.has_range)
        if given is not None and prior is not None:
            own, undo = given.at(places), prior.inverses
            receive, transmit = own.receive @ undo[0] @ receive, transmit @ undo[1] @ own.transmit
            delays = delays + given.delays
        matrices = np.array([receive, transmit])
        matrices = (matrices / matrices[..., :1, :1])[:, 0 if nodes is None else slice(None)]
        noise = found.noise
        if not found.noise_differs:
            level = np.full(4, noise.mean())
            noise = level if given is None or given.noise is None else given.noise
        return DistortionTable(
            Distortion(*matrices), nodes, self.axis, tuple(delays), noise, found.angle_std
        )
