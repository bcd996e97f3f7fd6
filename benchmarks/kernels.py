"""The cpu backend's two main kernels, against memory bandwidth, and its FFT and CRC-32C."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import google_crc32c
import numpy as np

import gpupol
from benchmarks.measure import Targets, best_seconds
from gpupol.backend import current
from gpupol.engine import Window
from gpupol.engine.budget import thread_count
from gpupol.geometry.surface import Surface
from gpupol.io.files.checksums import crc32c
from gpupol.ops import common, derotate
from gpupol.ops.bickel_bates import cell_sums
from gpupol.options.values import Pair

SHAPE = Pair(1040, 7384)
"""For each thread: 246 MB of channels, far more than any cache."""
LOOKS = Pair(26, 26)
"""The default for a full ALOS-2 scene."""


class Work:
    """One thread's arrays, and the things to time on them."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.block = {name.upper(): common.speckle(rng, *SHAPE) for name in common.QUAD}
        self.out = {f"out_{name}": np.ones(SHAPE, np.complex64) for name in common.QUAD}
        nodes = [np.arange(0, length, 26.0) for length in SHAPE]
        surface = Surface(rng.uniform(5, 15, [len(n) for n in nodes]), *nodes)
        patch = surface.patch(Window.whole(SHAPE))
        self.patch = {p.name: np.array(getattr(patch, p.name), p.dtype) for p in derotate.PATCH}

    def read(self) -> None:
        for channel in self.block.values():
            channel.view(np.uint32).max()

    def copy(self) -> None:
        for channel, out in zip(self.block.values(), self.out.values(), strict=True):
            np.copyto(out, channel)

    def estimate(self) -> None:
        cell_sums(self.block, LOOKS)

    def correct(self) -> None:
        arguments = common.quad_arguments(self.block, None)
        current().launch(derotate.DEROTATE, **arguments, **self.patch, **self.out)


def _fft_seconds(backend: str, shape: tuple[int, ...]) -> float:
    """The numpy backend uses SciPy's."""
    samples = common.speckle(np.random.default_rng(0), *shape)
    with gpupol.configure(backend=backend):
        return best_seconds(lambda: current().fft(samples, 1), 15)


def main() -> int:
    targets, works = Targets(), [Work(seed) for seed in range(thread_count())]

    def rate(method: Callable[[Work], None], backend: str = "cpu", repeats: int = 15) -> float:
        def run(work: Work) -> None:
            with gpupol.configure(backend=backend):
                method(work)

        with ThreadPoolExecutor(len(works)) as pool:
            seconds = best_seconds(lambda: list(pool.map(run, works)), repeats)
        return len(works) * SHAPE.area / seconds / 1e6

    for kernel, limit in ((Work.estimate, Work.read), (Work.correct, Work.copy)):
        ours, bandwidth, plain = rate(kernel), rate(limit), rate(kernel, "numpy", 2)
        print(f"{kernel.__name__}: {ours:.0f} Mpixel/s, and {plain:.0f} on numpy")
        print(f"{limit.__name__}: {bandwidth:.0f} Mpixel/s")
        targets.at_least(
            f"{kernel.__name__} kernel / {limit.__name__} bandwidth", ours / bandwidth, 0.8
        )
    for shape in (400, 1440), (2, 16384, 16):
        gain = _fft_seconds("numpy", shape) / _fft_seconds("cpu", shape)
        targets.at_least(f"FFT along axis 1 of {shape}, speed over SciPy's", gain, 1.3)
    chunk = np.ones(8 << 20, np.uint8)
    ours = best_seconds(lambda: crc32c(chunk))
    googles = best_seconds(partial(google_crc32c.value, chunk.tobytes()))
    targets.at_least("CRC-32C of 8 MiB, speed over google-crc32c's", googles / ours, 1.3)
    return targets.exit_code()


if __name__ == "__main__":
    sys.exit(main())
