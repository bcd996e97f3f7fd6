"""Mean matrices of a block, in cells or in a sliding window, over valid pixels only."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpupol.backend import Array, current
from gpupol.engine import Block, Derived, Source, Summary, Window, block_pixels
from gpupol.errors import UsageError
from gpupol.ops import covariance as kernels
from gpupol.ops.common import QUAD
from gpupol.ops.estimators import TRANSFORM_MATRICES, hermitian
from gpupol.options.values import Pair, PairLike, as_pair
from gpupol.scenes.channels import cell_coords, check_looks

_PIXEL = Pair(1, 1)
_TILE_WINDOWS = 4
"""A tile is at least this many windows each way, so that its halo costs little."""


class Means(NamedTuple):
    """Hermitian matrices on the backend. NaN where no pixel was valid."""

    diagonal: Array
    upper: Array
    count: Array

    @classmethod
    def empty(cls, size: int, shape: tuple[int, int]) -> "Means":
        new = current().empty
        upper = new((size * (size - 1) // 2, *shape), np.complex64)
        return cls(new((size, *shape), np.float32), upper, new(shape, np.int32))

    def full(self) -> np.ndarray:
        """On the host, as (rows, cols, n, n)."""
        return hermitian(current().download(self.diagonal), current().download(self.upper))

    def sums(self) -> Array:
        """The means times their counts, as the kernels' real terms, and zero for no data."""
        xp = current().xp
        parts = [part for plane in self.upper for part in (plane.real, plane.imag)]
        terms = xp.stack([*self.diagonal, *parts, xp.ones(self.count.shape, np.float32)])
        terms *= self.count.astype(np.float32)
        return xp.where(xp.isfinite(terms.sum(axis=0)), terms, np.float32(0))

    def total(self) -> Array:
        """Those terms, summed over the block."""
        return self.sums().sum(axis=(1, 2), dtype=np.float64)

    def transformed(self, parts: np.ndarray, degrees: np.ndarray | None = None) -> "Means":
        """U C Uᴴ, for a 4x4 U, or for U = parts[0] + cos 2Ω parts[1] + sin 2Ω parts[2]."""
        backend, out = current(), Means.empty(4, self.count.shape)
        if degrees is None:
            parts, angles = (
                np.array([parts, 0 * parts, 0 * parts]),
                backend.xp.zeros(out.count.shape, np.float32),
            )
        else:
            angles = backend.upload(degrees, np.float32)
        backend.launch(
            TRANSFORM_MATRICES,
            diagonal=self.diagonal,
            upper=self.upper,
            parts=backend.upload(parts, np.complex64),
            degrees=angles,
            out_diagonal=out.diagonal,
            out_upper=out.upper,
        )
        return out._replace(count=self.count)


def vector_arguments(channels: Sequence[Array], weights: np.ndarray | None) -> dict[str, Any]:
    """Two channels are given to the kernel twice over, which costs no extra traffic."""
    mixing = np.zeros((4, 4), complex)
    if weights is not None:
        mixing[: len(weights), : len(channels)] = weights
    return {
        **dict(zip(QUAD, [*channels, *channels], strict=False)),
        "mixing": current().upload(mixing, np.complex64),
        "mix": weights is not None,
    }


def cell_means(channels: Sequence[Array], looks: Pair, weights: np.ndarray | None = None) -> Means:
    """Of two or four channels, or of the rows of `weights` times them, in whole cells."""
    rows, cols = channels[0].shape
    size = len(channels if weights is None else weights)
    means = Means.empty(size, (rows // looks.azimuth, cols // looks.range))
    current().launch(
        kernels.COVARIANCE_CELLS,
        **vector_arguments(channels, weights),
        **means._asdict(),
        look_rows=looks.azimuth,
        look_cols=looks.range,
    )
    return means


@dataclass(frozen=True)
class Averaging:
    """The `looks` or `window` option of an operation. An even window reaches further back."""

    size: Pair
    slides: bool

    @classmethod
    def of(cls, looks: PairLike | None, window: PairLike | None, shape: Pair) -> "Averaging":
        """With neither, each pixel stands alone."""
        check_one_way(looks, window)
        if window is None:
            size = _PIXEL if looks is None else as_pair(looks, "--looks")
            check_looks(size, shape)
            return cls(size, slides=False)
        size = as_pair(window, "--window")
        if max(size) > kernels.LARGEST_WINDOW:
            raise UsageError(
                f"--window {size} is over the limit of {kernels.LARGEST_WINDOW} each way. "
                "Make it smaller, or use --looks."
            )
        return cls(size, slides=True)

    @property
    def option(self) -> dict[str, Pair]:
        return {"window" if self.slides else "looks": self.size}

    def coords(self, shape: Pair) -> dict[str, Any]:
        return cell_coords(shape, _PIXEL if self.slides else self.size)

    def source(
        self,
        inputs: Sequence[Source],
        compute: Callable[..., Block],
        dtypes: Mapping[str, DTypeLike],
        summary: Summary | None = None,
    ) -> Source:
        """`compute(window, *blocks)` gets the blocks that `of_channels` and `of_means` need."""
        if not self.slides:
            return Derived.in_cells(inputs, compute, dtypes, self.size, summary)
        tile = inputs[0].tile
        rows = math.ceil(_TILE_WINDOWS * self.size.azimuth / tile.azimuth) * tile.azimuth
        widest = max(max(block_pixels(), tile.area) // rows, _TILE_WINDOWS * self.size.range)
        tile = Pair(rows, math.ceil(tile.range / math.ceil(tile.range / widest)))
        return Derived(inputs, compute, dtypes, needs=self.reach, tile=tile, summary=summary)

    def reach(self, window: Window) -> Window:
        """The pixels under the sliding windows of these pixels."""
        top, left = window.top - self.size.azimuth // 2, window.left - self.size.range // 2
        rows, cols = window.shape
        return Window(
            top, top + rows + self.size.azimuth - 1, left, left + cols + self.size.range - 1
        )

    def of_channels(
        self, window: Window, channels: Sequence[Array], weights: np.ndarray | None = None
    ) -> Means:
        # Per pixel, the sliding kernels are the ones that stay vectorised throughout.
        if not self.slides and self.size != _PIXEL:
            return cell_means(channels, self.size, weights)
        size, cols = len(channels if weights is None else weights), channels[0].shape[1]
        arguments = vector_arguments(channels, weights)
        return self._slide(window, size, cols, kernels.COVARIANCE_DOWN, arguments)

    def of_means(self, window: Window, stored: Means) -> Means:
        """Matrices that are means already are weighted by their counts."""
        sums, size = stored.sums(), len(stored.diagonal)
        if self.slides:
            return self._slide(window, size, sums.shape[2], kernels.TERMS_DOWN, {"planes": sums})
        rows, cols = window.shape
        sums = sums[..., : cols * self.size.range]
        cells = sums.reshape(-1, rows, self.size.azimuth, cols, self.size.range)
        return _across(
            cells.sum(axis=(2, 4), dtype=np.float64).astype(np.float32), size, cols, 1, 0
        )

    def _slide(
        self, window: Window, size: int, cols: int, down: Any, arguments: Mapping[str, Any]
    ) -> Means:
        reach = self.reach(window)
        sums = current().empty((size * size + 1, window.shape.azimuth, cols), np.float32)
        current().launch(
            down,
            **arguments,
            sums=sums,
            window=self.size.azimuth,
            first=min(reach.top, 0),
            phase=reach.top % self.size.azimuth,
        )
        return _across(sums, size, window.shape.range, self.size.range, min(reach.left, 0))


def _across(sums: Array, size: int, cols: int, window: int, first: int) -> Means:
    means = Means.empty(size, (sums.shape[1], cols))
    current().launch(
        kernels.COVARIANCE_ACROSS, sums=sums, **means._asdict(), window=window, first=first
    )
    return means


def check_one_way(looks: PairLike | None, window: PairLike | None) -> None:
    if looks is not None and window is not None:
        raise UsageError("Give --looks or --window, not both.")
