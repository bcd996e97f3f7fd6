"""The multiple of 90° for `estimate`, which has no map and reads nothing until it is computed."""

import threading
from typing import Any

from gpupol.engine.foreign import FromDask
from gpupol.faraday.ambiguity.subbands import SubbandFinding, SubBands, ambiguity_results
from gpupol.polarimetry.bases import fold
from gpupol.scenes import attributes

_OWN_DASK_ARRAYS = (
    "The range sub-bands were not used, because sampling your own dask arrays would compute them. "
    "Pass subbands=True to do that."
)


class AmbiguityAnchor:
    """The angle near which the cells are put.

    For a stored scene, the first task to ask reads the sub-band sample, once in each process.
    """

    def __init__(
        self,
        sample: SubBands | None,
        predicted: float | None,
        frequency: float | None,
        *,
        required: bool,
    ) -> None:
        self._sample, self._predicted, self._frequency = sample, predicted, frequency
        self._lock = threading.Lock()
        self._finding: SubbandFinding | None = None
        if sample is None:
            self._finding = SubbandFinding(None)
        elif sample.lack or not sample.channels.lazy:
            self._finding = sample.measure(None)
        elif any(isinstance(source, FromDask) for source in sample.channels.walk()):
            self._finding = (
                sample.measure(None) if required else SubbandFinding(None, _OWN_DASK_ARRAYS)
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def _found(self) -> SubbandFinding:
        with self._lock:
            if self._finding is None:
                assert self._sample is not None
                self._finding = self._sample.measure(None, in_task=True)
            return self._finding

    def centre(self) -> float:
        if slope := self._found().slope:
            branch = self._found().branch(slope.mapped, self._predicted, self._frequency)
            if branch.source == "subbands":
                return slope.mapped + branch.shift
        return self._predicted or 0.0

    def results(self, folded: float) -> dict[str, Any]:
        """Attributes, from the estimator's angle over the whole scene."""
        slope = self._found().slope
        angle = slope.mapped + float(fold(folded - slope.mapped)) if slope else folded
        branch = self._found().branch(angle, self._predicted, self._frequency)
        return {
            "angle_deg": angle + branch.shift,
            **ambiguity_results(branch, angle, slope),
            "warnings": attributes.logged(branch.warnings),
        }
