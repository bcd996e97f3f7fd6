"""One fixed job for each kernel, so that its speed means the same on every machine.

A kernel's example is small and draws its variant at random. Here the variant is set, and the
example's arrays are repeated until they have the wanted size.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpupol.backend.kernel import Kernel, Reads, Updates, Writes
from gpupol.ops import backproject, pack_echoes
from gpupol.ops.common import ceil_div
from gpupol.ops.sum_echoes import Radar
from gpupol.options.values import Pair

LOOKS, WINDOW, SCATTERERS = 16, 7, 16
_EXAMPLE_SHAPE = 37, 263
_PULSES_PER_PIXEL = 16
"""Backprojection does about this many pixel-pulses for each pixel of the other jobs."""

_PLAIN = {
    **dict.fromkeys(("calibrate", "mix", "row_offset", "col_offset", "top", "left"), 0),
    **dict.fromkeys(("first_row", "first_col", "phase", "offset", "taper"), 0),
    **{"look_rows": LOOKS, "look_cols": LOOKS, "window": WINDOW, "first": -(WINDOW // 2)},
    "circular": 1,
}
"""The value of each scalar that chooses a variant."""
_NEVER_READ_BACK = ("scatter_planes",)
"""These declare `Updates` only because they may leave part of the output as it was."""


@dataclass(frozen=True)
class Workload:
    kernel: Kernel
    example: Mapping[str, Any]
    axes: Mapping[str, int]
    """Lengths by name. An axis that is not here keeps the length that it has in the example."""
    count: int
    """Of `unit`, in one launch."""
    unit: str = "pixel"

    def arguments(self) -> Iterator[tuple[str, Any]]:
        """Host arguments, made one at a time, since they are large."""
        for name, value in self.example.items():
            if not isinstance(value, np.ndarray):
                yield name, _PLAIN.get(name, value)
        for parameter, shape in self._shapes():
            array = self.example[parameter.name]
            for axis, length in reversed(list(enumerate(shape))):
                array = array.take(np.arange(length) % array.shape[axis], axis)
            yield parameter.name, array

    def traffic(self) -> tuple[int, int]:
        """The bytes that must be read and written, if none is touched twice."""
        read = written = 0
        for parameter, shape in self._shapes():
            size = math.prod(shape) * np.dtype(parameter.dtype).itemsize
            is_written = isinstance(parameter, Writes)
            is_updated = isinstance(parameter, Updates) and self.kernel.name not in _NEVER_READ_BACK
            written += size if is_written else 0
            read += size if is_updated or not is_written else 0
        return read, written

    def _shapes(self) -> Iterator[tuple[Reads, list[int]]]:
        for parameter in self.kernel.parameters:
            if isinstance(parameter, Reads):
                lengths = zip(parameter.axes, self.example[parameter.name].shape, strict=True)
                yield parameter, [self.axes.get(str(axis), length) for axis, length in lengths]


def workload(kernel: Kernel, shape: Pair) -> Workload:
    """The kernel's job for an image of this shape, rounded up to whole cells."""
    shape = Pair(*(ceil_div(length, LOOKS) * LOOKS for length in shape))
    special = {"backproject": _backprojection, "sum_echoes": _echoes}
    return special.get(kernel.name, _image)(kernel, shape)


def _image(kernel: Kernel, shape: Pair) -> Workload:
    """Four channels, or whole 4x4 matrices, with no padding and no halo."""
    rows, cols = shape
    axes = {
        **dict.fromkeys(("rows", "out_rows", "padded_rows", "wide_rows", "length"), rows),
        **dict.fromkeys(("cols", "out_cols", "padded_cols", "wide_cols", "width"), cols),
        **{"cell_rows": rows // LOOKS, "cell_cols": cols // LOOKS},
        **{"count": 4, "size": 4, "pairs": 6, "terms": 17},
    }
    axes |= {
        "add_circular": {"terms": 2},
        "covariance_cells": {"out_rows": rows // LOOKS, "out_cols": cols // LOOKS},
        "pack_echoes": {"length": cols, "cells": ceil_div(rows, pack_echoes.CELL_PULSES)},
    }.get(kernel.name, {})
    example = kernel.example(np.random.default_rng(0), *_EXAMPLE_SHAPE)
    return Workload(kernel, example, axes, shape.area)


def _backprojection(kernel: Kernel, shape: Pair) -> Workload:
    """Every pixel uses every pulse, and its range does not walk."""
    example = kernel.example(np.random.default_rng(0), *backproject.PATCH)
    pulses = len(example["times"])
    example["centres"][:, -2:] = -pulses, 2 * pulses  # the first and last time
    example["nodes"][:, 0] = 0  # the offset along the track
    example["nodes"][:, -1] = 2 * pulses  # half the aperture
    patches = ceil_div(shape.area * _PULSES_PER_PIXEL, pulses * backproject.PATCH.area)
    count = patches * backproject.PATCH.area * pulses
    return Workload(kernel, example, {"patches": patches}, count, "pixel-pulse")


def _echoes(kernel: Kernel, shape: Pair) -> Workload:
    """Every scatterer's echo covers every sample."""
    example = kernel.example(np.random.default_rng(0), *_EXAMPLE_SHAPE)
    radar = Radar._make([*example["radar"][:-3], example["radar"][-3:]])
    example["radar"] = radar._replace(
        half_pulse=shape.range + 1e3, lowest_doppler=-np.inf, highest_doppler=np.inf
    ).packed()
    axes = {"rows": shape.azimuth // SCATTERERS, "cols": shape.range, "count": SCATTERERS}
    return Workload(kernel, example, axes, shape.area, "sample-echo")
