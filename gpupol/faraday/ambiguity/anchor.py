"""What `estimate` must know before its first cell: the model check, and the multiple of 90°."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
from dask.highlevelgraph import HighLevelGraph

from gpupol.backend import current
from gpupol.engine import Block, Source, Window, cluster
from gpupol.engine.foreign import FromDask
from gpupol.engine.sources import Fetched
from gpupol.faraday.ambiguity.resolve import AmbiguityChoice
from gpupol.faraday.ambiguity.subbands import SubbandFinding, ambiguity_results
from gpupol.faraday.model_check.check import ModelCheck
from gpupol.polarimetry.bases import fold
from gpupol.polarimetry.survey.result import REACH
from gpupol.polarimetry.survey.sample import Fetch


class Anchor(NamedTuple):
    """What the samples of a scene showed."""

    check: ModelCheck
    subbands: SubbandFinding
    predicted: float | None
    frequency: float | None

    def _choice(self, angle: float) -> AmbiguityChoice:
        return self.subbands.choice(angle, self.predicted, self.frequency)

    def centre(self) -> float:
        """The angle near which the cells are put."""
        if slope := self.subbands.slope:
            choice = self._choice(slope.mapped)
            if choice.source == "subbands":
                return slope.mapped + choice.shift
        return self.predicted or 0.0

    def results(self, folded: float) -> dict[str, Any]:
        """Attributes, from the estimator's angle over the whole scene."""
        slope = self.subbands.slope
        angle = slope.mapped + float(fold(folded - slope.mapped)) if slope else folded
        choice = self._choice(angle)
        return {
            "angle_deg": angle + choice.shift,
            **ambiguity_results(choice, angle, slope),
            **self.check.results(angle + choice.shift),
            "warnings": self.check.warnings + choice.warnings,
        }


class Anchored(Source):
    """A scene without the flaws that its anchor found.

    A lazy scene is not read until it is computed. Then the first task to ask reads the samples,
    once in each process. They do not depend on who reads them.
    """

    cost = 0.0

    def __init__(self, scene: Source, measure: Callable[[Fetch | None], Anchor]) -> None:
        self.inputs, self._measure = [scene], measure
        self.shape, self.dtypes, self.tile = scene.shape, scene.dtypes, scene.tile
        self.lazy, self.on_device = scene.lazy, scene.on_device
        self._lock, self._cleaned = threading.Lock(), scene
        self._anchor: Anchor | None = None
        arrays = [
            a for part in scene.walk() if isinstance(part, FromDask) for a in part.collections
        ]
        # A task cannot compute arrays that a cluster holds, so those are sampled now.
        self._eager = not scene.lazy or bool(arrays and cluster.active_client())
        self._graph = HighLevelGraph.merge(*(a.dask for a in arrays if not self._eager))
        if self._eager:
            self._keep(measure(None))

    def __getstate__(self) -> dict[str, Any]:
        unread = {} if self._eager else {"_anchor": None, "_cleaned": self.inputs[0]}
        return {**self.__dict__, **unread, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def _keep(self, anchor: Anchor) -> None:
        self._cleaned = anchor.check.band.survey.cleaned(self.inputs[0], for_cells=True)
        self._anchor = anchor

    def _fetch(self, keys: list[Any]) -> dict[Any, Any]:
        chunks = dask.get(self._graph.cull(set(keys)), keys, callbacks=[]) if keys else ()
        return dict(zip(keys, chunks, strict=True))

    def anchor(self) -> Anchor:
        if self._anchor is None:
            # Wait without a CUDA stream, which the task that is reading may need.
            with current().file_io():
                self._lock.acquire()
            try:
                if self._anchor is None:
                    self._keep(self._measure(self._fetch))
            finally:
                self._lock.release()
        assert self._anchor is not None
        return self._anchor

    def read(self, window: Window, fetched: Fetched) -> Block:
        return self.load(window, fetched)

    def load(self, window: Window, fetched: Fetched) -> Block:
        self.anchor()
        return self._cleaned.load(window, fetched)

    def dask_keys(self, window: Window) -> list[Any]:
        return self.inputs[0].dask_keys(window.grown(0, REACH).overlap(Window.whole(self.shape)))

    def bytes_held(self, window: Window) -> int:
        return self._cleaned.bytes_held(window)
