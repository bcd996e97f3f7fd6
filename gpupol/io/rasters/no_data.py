"""The ways in which products mark pixels that hold no data, each turned into NaN."""

from abc import abstractmethod

import numpy as np

from gpupol.engine import Raster, Window


def nan_of(dtype: np.dtype) -> complex:
    return complex(np.nan, np.nan) if dtype.kind == "c" else np.nan


class Masked(Raster):
    """A raster in which `mask` turns some pixels into no data."""

    def __init__(self, raster: Raster) -> None:
        self.raster = raster
        self.path, self.shape, self.dtype = raster.path, raster.shape, raster.dtype
        self.grain, self.divisible = raster.grain, raster.divisible

    def read_into(self, window: Window, out: np.ndarray) -> None:
        self.raster.read_into(window, out)
        self.mask(window, out)

    @abstractmethod
    def mask(self, window: Window, out: np.ndarray) -> None: ...


class MarkedBy(Masked):
    """One value stands for no data."""

    def __init__(self, raster: Raster, value: float) -> None:
        super().__init__(raster)
        self._value = np.float32(value)

    def mask(self, window: Window, out: np.ndarray) -> None:
        # Lossy compression moves the mark by a few units in the last place.
        with np.errstate(over="ignore"):
            marked = np.abs(out.real - self._value) <= 1e-6 * abs(self._value)
        if marked.any():
            if out.dtype.kind == "c":
                marked &= (out.imag == 0) | (out.imag == out.real)
            out[marked] = nan_of(out.dtype)


def marked_by(raster: Raster, value: float | None) -> Raster:
    """A mark that float32 cannot hold is read as infinity, which is no data already."""
    if value is not None and abs(value) <= float(np.finfo(np.float32).max):
        return MarkedBy(raster, value)
    return raster


class ValidWhere(Masked):
    """Another raster is zero where there is no data."""

    def __init__(self, raster: Raster, valid: Raster) -> None:
        super().__init__(raster)
        self._valid = valid

    def mask(self, window: Window, out: np.ndarray) -> None:
        out[~self._has_data(window)] = nan_of(out.dtype)

    def view(self, window: Window) -> np.ndarray | None:
        stored = self.raster.view(window)
        return stored if stored is not None and self._has_data(window).all() else None

    def _has_data(self, window: Window) -> np.ndarray:
        valid = self._valid.view(window)
        if valid is None:
            valid = np.empty(window.shape, self._valid.dtype)
            self._valid.read_into(window, valid)
        return valid > 0


class ValidSpans(Masked):
    """`spans[line, n]` is the first sample of a valid stretch, and one past its last."""

    def __init__(self, raster: Raster, spans: np.ndarray) -> None:
        super().__init__(raster)
        self._gaps = gaps_between(spans, raster.shape.range)
        self._has_gap = np.diff(self._gaps).max(axis=(1, 2)) > 0

    def mask(self, window: Window, out: np.ndarray) -> None:
        fill_gaps(self._gaps[window.top : window.bottom], window, out, nan_of(out.dtype))

    def view(self, window: Window) -> np.ndarray | None:
        lines = window.slices[0]
        if self._has_gap[lines].any():
            gaps = np.clip(self._gaps[lines], window.left, window.right)
            if (gaps[..., 0] < gaps[..., 1]).any():
                return None
        return self.raster.view(window)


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
