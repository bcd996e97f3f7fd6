"""Transforms along any axis with cuFFT, which is loaded when the first one is wanted."""

import math
from collections import OrderedDict
from types import ModuleType
from typing import Any

import cupy
import numpy as np

from gpupol.backend.base import Array
from gpupol.backend.cuda import cuda_major, install_command
from gpupol.errors import ResourceError

MOST_PLANS = 8
MOST_PLAN_BYTES = 64 << 20


def _library() -> ModuleType:
    try:
        from cupy.cuda import cufft
    except ImportError as error:
        raise ResourceError(
            "This step needs cuFFT, which is missing. Use --backend cpu, or run: "
            f"{install_command(cuda_major(cupy))}"
        ) from error
    return cufft


class Plans:
    """Those of one stream. CuPy's own cache has no limit on memory, and is lost with a thread."""

    def __init__(self) -> None:
        self.kept: OrderedDict[tuple[int, ...], Any] = OrderedDict()

    def transform(self, source: Array, target: Array, axis: int, *, inverse: bool) -> None:
        """Unscaled, between C-contiguous arrays that may be one. Nothing is transposed."""
        cufft, length = _library(), source.shape[axis]
        before, after = math.prod(source.shape[:axis]), math.prod(source.shape[axis:][1:])
        # A plan steps evenly from one line to the next, so it covers the axes before or those
        # after. The fewer of them are looped over.
        if before < after:
            batch, distance, starts = after, 1, range(0, source.size, length * after)
        else:
            batch, distance, starts = before, length * after, range(after)
        kind = cufft.CUFFT_C2C if source.dtype == np.complex64 else cufft.CUFFT_Z2Z
        plan = self.plan(length, after, distance, kind, batch)
        direction = cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD
        for start in starts:
            plan.fft(source.ravel()[start:], target.ravel()[start:], direction)

    def plan(self, length: int, stride: int, distance: int, kind: int, batch: int) -> Any:
        """A cuFFT plan. Those unused for longest make room for it."""
        key = length, stride, distance, kind, batch
        if key not in self.kept:
            layout = (length,), stride, distance
            plan = _library().PlanNd((length,), *layout, *layout, kind, batch, "C", -1, None)
            # Planning copies tables on the default stream, for which ours do not wait.
            cupy.cuda.Stream.null.synchronize()
            self.kept[key] = plan
        self.kept.move_to_end(key)
        while len(self.kept) > MOST_PLANS or self._bytes_of_older_plans() > MOST_PLAN_BYTES:
            cupy.cuda.get_current_stream().synchronize()  # the plan may still be running
            self.kept.popitem(last=False)
        return self.kept[key]

    def _bytes_of_older_plans(self) -> int:
        older = list(self.kept.values())[:-1]
        return sum(plan.work_area.mem.size for plan in older if plan.work_area is not None)
