"""The ways in which products mark pixels that hold no data, each turned into NaN."""

from abc import ABC, abstractmethod

import numpy as np

from gpupol.engine import Raster, Window
from gpupol.engine.stored import Staging
from gpupol.io.rasters.combined import Wrapper
from gpupol.ops.packed import Encoded, with_no_data


class MarkedBy(Wrapper):
    """One value stands for no data: as a complex pixel's real part, or as both its parts."""

    def __init__(self, raster: Raster, value: float) -> None:
        super().__init__(raster)
        self._value = value

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        return with_no_data(self.raster.fetch(window, staging), mark=self._value)


def marked_by(raster: Raster, value: float | None) -> Raster:
    """A mark that float32 cannot hold is read as infinity, which is no data already."""
    if value is not None and abs(value) <= float(np.finfo(np.float32).max):
        return MarkedBy(raster, value)
    return raster


class ValidWhere(Wrapper):
    """Another raster is above zero where there is data."""

    def __init__(self, raster: Raster, valid: Raster) -> None:
        super().__init__(raster)
        self._valid = valid

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        valid = staging.once((self._valid, window), lambda: self._valid.fetch(window, staging))
        return with_no_data(self.raster.fetch(window, staging), valid=valid)


class SpansByLine(Wrapper, ABC):
    """Each line says which stretches of it hold data."""

    @abstractmethod
    def spans(self, top: int, bottom: int) -> np.ndarray:
        """On (line, stretch, 2): the first sample of a valid stretch, and one past its last."""

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        spans = self.spans(window.top, window.bottom).astype(np.int64) - window.left
        gaps, values = gaps_between(spans, window.shape.range), self.raster.fetch(window, staging)
        gaps = gaps[:, (gaps[..., 0] < gaps[..., 1]).any(axis=0)]
        return with_no_data(values, gaps=gaps) if gaps.size else values


class ValidSpans(SpansByLine):
    """The spans of every line are known beforehand."""

    def __init__(self, raster: Raster, spans: np.ndarray) -> None:
        super().__init__(raster)
        self._spans = np.clip(spans, 0, raster.shape.range).astype(np.int32)

    def spans(self, top: int, bottom: int) -> np.ndarray:
        return self._spans[top:bottom]


def gaps_between(spans: np.ndarray, width: int) -> np.ndarray:
    """What lies outside the spans, which may be empty, overlap or come in any order."""
    spans = np.clip(spans, 0, width).astype(np.int32)
    spans[spans[..., 0] >= spans[..., 1]] = 0
    spans = np.take_along_axis(spans, np.argsort(spans[..., :1], axis=1), axis=1)
    reached = np.maximum.accumulate(spans[..., 1], axis=1)
    starts = np.pad(reached, ((0, 0), (1, 0)))
    ends = np.pad(spans[..., 0], ((0, 0), (0, 1)), constant_values=width)
    return np.stack([starts, ends], axis=-1)


def fill_gaps(gaps: np.ndarray, window: Window, out: np.ndarray, value: complex) -> None:
    """Fill the gaps of the window's lines, taking lines with the same gap together."""
    gaps = np.clip(gaps, window.left, window.right) - window.left
    for gap in gaps.swapaxes(0, 1):
        if not (gap[:, 0] < gap[:, 1]).any():
            continue
        tops = [0, *(np.flatnonzero(np.diff(gap, axis=0).any(axis=1)) + 1).tolist()]
        bottoms = [*tops[1:], len(gap)]
        for top, bottom, (left, right) in zip(tops, bottoms, gap[tops].tolist(), strict=True):
            out[top:bottom, left:right] = value
