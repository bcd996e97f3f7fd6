"""Scintillation: the Monte Carlo, and `apply` and `correct` against their FFTs and their I/O.

python -m benchmarks.scintillation [AxR]
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpupol
from benchmarks.measure import GPUPOL, Targets, best_seconds, run_command, scratch, touch
from gpupol.backend import current
from gpupol.engine import each_block
from gpupol.engine.budget import thread_count
from gpupol.options.values import Pair, as_pair
from gpupol.scenes.channels import channels_of

FIELD = 50e3
APERTURE_LINES = 5000
"""At the screen, for a simulated scene. An FFT needs this much padding not to wrap round."""


def fft_seconds(shape: Pair, padded: int, plain: int) -> float:
    """So many azimuth FFTs of one channel, with and without padding, and nothing else."""
    from scipy.fft import next_fast_len

    backend = current()

    def slab(lines: int, count: int, _: int) -> None:
        with backend.task():
            planes = backend.xp.zeros((next_fast_len(lines, real=True), 16), np.complex64)
            for _ in range(count):
                planes = backend.fft(planes, 0, overwrite=True)

    def work() -> None:
        with ThreadPoolExecutor(thread_count()) as pool:
            for lines, count in (shape.azimuth + APERTURE_LINES, padded), (shape.azimuth, plain):
                list(pool.map(partial(slab, lines, count), range(0, shape.range, 16)))

    return best_seconds(work, 2)


def main() -> int:
    shape = as_pair(sys.argv[1] if len(sys.argv) > 1 else "16384x1024", "The shape")
    targets = Targets()
    irf = run_command([*GPUPOL, "scintillation", "irf", "--ckl=1e33", "--realisations=10000"])
    targets.at_most("irf, 10,000 realisations, whole command: seconds", irf.seconds, 5)

    with scratch() as folder:
        clean, disturbed, out = folder / "clean", folder / "disturbed", folder / "out"
        gpupol.write(gpupol.simulate_scene(shape=shape, frequency=435e6), clean)

        def seconds(operation: Any, source: Path, target: Path, **options: Any) -> float:
            def work() -> None:
                result = operation(gpupol.open(source), **options)
                assert result.attrs.get("corrected", True), result.attrs["reason"]
                gpupol.write(result, target, overwrite=True)

            return best_seconds(work, 2)

        channels, _ = channels_of(gpupol.open(clean), "Reading")
        read = best_seconds(lambda: each_block(channels, touch, "read"), 2)
        copy = seconds(lambda scene: scene, clean, out)
        there_and_back = fft_seconds(shape, 16, 0)
        apply = seconds(
            gpupol.scintillation_apply, clean, disturbed, ckl=1e33, field_along_look=FIELD
        )
        targets.at_most("apply / (its FFTs + a copy)", apply / (there_and_back + copy), 2)

        # Two channels go to the screen for the estimate, and into looks for the height.
        floor = there_and_back + fft_seconds(shape, 4, 4) + copy + 2 * read
        correct = seconds(gpupol.scintillation_correct, disturbed, out)
        targets.at_most("correct / (its FFTs + two reads + a copy)", correct / floor, 2)
        print(f"  {read=:.2f} {copy=:.2f} {there_and_back=:.2f} {apply=:.2f} {correct=:.2f} s")

        for name, *options in ("apply", "--ckl=1e33"), ("correct",):
            command = [*GPUPOL, "scintillation", name, disturbed, out, "--overwrite", *options]
            peak = run_command(command).peak_bytes
            targets.at_most(f"{name}: peak memory in GB", peak / 1e9, 2)
    return targets.exit_code()


if __name__ == "__main__":
    raise SystemExit(main())
