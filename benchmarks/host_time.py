"""What a pixel costs the host on `cpu`, and on `cuda` if the GPU and its bus took no time.

The real CuPy runs on the emulated driver, whose copies and launches do nothing. As in `process`,
one pass measures and another corrects and writes, here on one thread. It measures no GPU.
"""

import os
import sys
import time
from pathlib import Path

from tests.cuda.harness import cupy_on_cpu

MACHINE = cupy_on_cpu.install()  # before anything imports CuPy

import numpy as np  # noqa: E402

import gpupol  # noqa: E402
from benchmarks.measure import Targets, scratch  # noqa: E402
from gpupol.backend import current, probe  # noqa: E402
from gpupol.engine import Block, Window, each_block, source_of  # noqa: E402
from gpupol.engine.cache import kept  # noqa: E402
from gpupol.geometry.surface import Surface  # noqa: E402
from gpupol.ops.bickel_bates import cell_sums  # noqa: E402
from gpupol.ops.derotate import derotate  # noqa: E402
from gpupol.options.values import Pair  # noqa: E402
from gpupol.scenes.channels import CHANNELS  # noqa: E402
from tests.builders import biomass, ceos, nisar  # noqa: E402

SHAPE = Pair(2048, 2048)
ANGLE = Surface(np.full((2, 2), 5.0), *(np.array([0.0, length]) for length in SHAPE))
GZIP = {"chunks": (512, 512), "compression": "gzip", "compression_opts": 1, "shuffle": True}


def products(folder: Path) -> dict[str, Path]:
    scene = gpupol.simulate_scene(shape=SHAPE).load()
    channels = {name: scene[name].to_numpy() for name in CHANNELS}
    halves = {name: nisar.halves(values) for name, values in channels.items()}
    for name in ("zarr", "polsarpro"):
        gpupol.write(scene[list(CHANNELS)], folder / name, format=name)
    return {
        "zarr": folder / "zarr",
        "PolSARpro": folder / "polsarpro",
        "NISAR, gzip": nisar.write_rslc(folder / "a.h5", channels, **GZIP),
        "NISAR, float16": nisar.write_rslc(folder / "b.h5", halves),
        "BIOMASS": biomass.write_product(folder, channels, tiff={"tile": (512, 512)}),
        "CEOS": ceos.write_product(folder / "ceos", channels),
    }


def nanoseconds(path: Path, backend: str, out: Path) -> float:
    def measure(window: Window, block: Block) -> None:
        current().download(cell_sums(block, Pair(16, 16)))

    def correct(window: Window, block: Block) -> None:
        channels = map(current().download, derotate(block, ANGLE.patch(window)).values())
        with out.open("wb") as file:
            for channel in channels:
                os.write(file.fileno(), channel.data.cast("B"))

    with gpupol.configure(backend=backend, threads=1):
        source, times = source_of(gpupol.open(path), CHANNELS), []
        for _ in range(5):
            start = time.process_time()
            twice = kept(source)
            for work in (measure, correct):
                each_block(twice, work, "pass")
            times.append(time.process_time() - start)
    return min(times) / SHAPE.area * 1e9


def main() -> int:
    targets = Targets()
    with scratch(SHAPE.area * 250) as folder:
        with gpupol.configure(backend="cpu"):
            paths = products(folder)
        probe("cuda")
        MACHINE.streams.submit = lambda stream, work: None
        for name, path in paths.items():
            cpu, cuda = (nanoseconds(path, backend, folder / "out") for backend in ("cpu", "cuda"))
            targets.at_most(f"{name}: cpu {cpu:.0f} ns, cuda {cuda:.0f} ns", cuda / cpu, 1)
    return targets.exit_code()


if __name__ == "__main__":
    sys.exit(main())
