"""One fixed job for each kernel, so that its speed means the same on every machine.

It is the kernel's example at the wanted size. Where an example draws a variant on which the speed
depends, such as the size of a window, the usual one is set here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpupol.backend.kernel import Kernel, Reads, Updates, Writes
from gpupol.ops import covariance, sliding, unpack
from gpupol.ops.common import ceil_div
from gpupol.ops.echoes import backproject
from gpupol.ops.echoes.sum_echoes import Radar
from gpupol.ops.estimators import NAMES
from gpupol.options.values import Pair

LOOKS, WINDOW, SCATTERERS = 16, 7, 16
_PULSES_PER_PIXEL = 16
"""Backprojection does about this many pixel-pulses for each pixel of the other jobs."""
_SWITCHED_OFF = ("calibrate", "mix", "taper")


@dataclass(frozen=True)
class Workload:
    kernel: Kernel
    arguments: dict[str, Any]
    """On the host."""
    count: int
    """Of `unit`, in one launch."""
    unit: str = "pixel"

    def traffic(self) -> tuple[int, int]:
        """The bytes that must be read and written, if none is touched twice."""
        arrays = [p for p in self.kernel.parameters if isinstance(p, Reads)]
        read = [p for p in arrays if isinstance(p, Updates) or not isinstance(p, Writes)]
        return (
            sum(self.arguments[p.name].nbytes for p in read),
            sum(self.arguments[name].nbytes for name in self.kernel.outputs),
        )


def workload(kernel: Kernel, shape: Pair) -> Workload:
    """The kernel's job for an image of this shape, rounded up to whole cells."""
    shape = Pair(*(ceil_div(length, LOOKS) * LOOKS for length in shape))
    rng = np.random.default_rng(0)
    if kernel.name in _OTHER_UNITS:
        job = _OTHER_UNITS[kernel.name](kernel, rng, shape)
    elif kernel.name in _USUAL_VARIANTS:
        job = Workload(kernel, _USUAL_VARIANTS[kernel.name](rng, *shape), shape.area)
    else:
        job = Workload(kernel, kernel.example(rng, *shape), shape.area)
    job.arguments.update({name: 0 for name in _SWITCHED_OFF if name in job.arguments})
    return job


def _repeated(kernel: Kernel, example: dict[str, Any], **lengths: int) -> dict[str, Any]:
    """The example, with its arrays repeated along these axes."""
    arguments = dict(example)
    for parameter in kernel.parameters:
        for number, axis in enumerate(parameter.axes if isinstance(parameter, Reads) else ()):
            if axis in lengths:
                array = arguments[parameter.name]
                places = np.arange(lengths[str(axis)]) % array.shape[number]
                arguments[parameter.name] = array.take(places, number)
    return arguments


def _backprojection(kernel: Kernel, rng: np.random.Generator, shape: Pair) -> Workload:
    """Every pixel uses every pulse, and its range does not walk."""
    example = kernel.example(rng, *backproject.PATCH)
    pulses = len(example["times"])
    example["centres"][:, -2:] = -pulses, 2 * pulses  # the first and last time
    example["nodes"][:, 0] = 0  # the offset along the track
    example["nodes"][:, -1] = 2 * pulses  # half the aperture
    patches = ceil_div(shape.area * _PULSES_PER_PIXEL, pulses * backproject.PATCH.area)
    count = patches * backproject.PATCH.area * pulses
    return Workload(kernel, _repeated(kernel, example, patches=patches), count, "pixel-pulse")


def _echoes(kernel: Kernel, rng: np.random.Generator, shape: Pair) -> Workload:
    """Every scatterer's echo covers every sample."""
    example = kernel.example(rng, 37, 263)
    radar = Radar._make([*example["radar"][:-3], example["radar"][-3:]])
    example["radar"] = radar._replace(
        refractivity=0, half_pulse=shape.range + 1e3, lowest_doppler=-np.inf, highest_doppler=np.inf
    ).packed()
    axes = {"rows": shape.azimuth // SCATTERERS, "cols": shape.range, "count": SCATTERERS}
    return Workload(kernel, _repeated(kernel, example, **axes), shape.area, "sample-echo")


_OTHER_UNITS = {"backproject": _backprojection, "sum_echoes": _echoes}
_USUAL_VARIANTS: dict[str, Callable[..., dict[str, Any]]] = {
    "covariance_cells": partial(covariance.cells_example, size=4, looks=(LOOKS, LOOKS)),
    "covariance_down": partial(covariance.down_example, size=4, window=WINDOW),
    "terms_down": partial(covariance.terms_down_example, size=4, window=WINDOW),
    "covariance_across": partial(covariance.across_example, size=4, window=WINDOW),
    "sliding_angles": lambda rng, *shape: sliding.example(rng, shape, NAMES[:1], (WINDOW, WINDOW)),
    "unpack": partial(unpack.example, number="f4", shuffled=True, masked=False),
}
