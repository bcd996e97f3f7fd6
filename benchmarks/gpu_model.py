"""A model, not a measurement: the most that each kernel could do on an L4 and an A100.

It prints the table of docs/gpu.md, and needs no GPU.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpupol.backend.cuda_program import checked_geometry, source_of
from gpupol.backend.kernel import Kernel
from gpupol.ops import all_kernels
from gpupol.ops.common import ceil_div
from gpupol.options.values import Pair
from gpupol.tools.workloads import workload
from tests.cuda.harness import counting, nvrtc

COUNTED_SHAPE, FULL_SHAPE = Pair(112, 512), Pair(4096, 2048)
"""Operations are counted on a small job. Bytes are those of `gpupol bench`'s default."""
PCIE_BYTES_PER_SECOND = 31.5e9
"""Each way, for the 16 lanes of PCIe 4.0 that both GPUs have."""

# The same for compute capabilities 8.0 and 8.9.
_WARP, _QUADRANTS, _QUADRANT_REGISTERS, _REGISTER_STEP = 32, 4, 16384, 256
_RESERVED_SHARED = 1024


class Gpu(NamedTuple):
    """Published peaks, and the limits of one multiprocessor."""

    architecture: int
    bytes_per_second: float
    float32_flops: float
    float64_flops: float
    warps: int
    shared_bytes: int


L4 = Gpu(89, 300e9, 30.3e12, 30.3e12 / 64, 48, 100 << 10)
A100 = Gpu(80, 1555e9, 19.5e12, 9.7e12, 64, 164 << 10)


def occupancy(gpu: Gpu, threads: int, registers: int, shared: int) -> float:
    """The share of a multiprocessor's warps that can be resident."""
    warps = ceil_div(threads, _WARP)
    warp_registers = ceil_div(registers * _WARP, _REGISTER_STEP) * _REGISTER_STEP
    most_warps = min(gpu.warps, _QUADRANTS * (_QUADRANT_REGISTERS // warp_registers))
    blocks = min(most_warps // warps, gpu.shared_bytes // (shared + _RESERVED_SHARED))
    return blocks * warps / gpu.warps


def bound(gpu: Gpu, moved: float, float32: float, float64: float) -> tuple[float, str]:
    """Units a second, and what sets them. The peaks count a multiply-add as two operations."""
    seconds = {
        "memory": moved / gpu.bytes_per_second,
        "f32": 2 * float32 / gpu.float32_flops,
        "f64": 2 * float64 / gpu.float64_flops,
    }
    limit = max(seconds, key=seconds.__getitem__)
    return 1 / seconds[limit], limit


def row(kernel: Kernel) -> list[str]:
    small, full = workload(kernel, COUNTED_SHAPE), workload(kernel, FULL_SHAPE)
    arguments = dict(small.arguments())
    float32, float64 = (total / small.count for total in counting.operations(kernel, arguments))
    read, written = (total / full.count for total in full.traffic())
    threads = int(np.prod(checked_geometry(kernel, kernel.bind(arguments, np.ndarray)).block))
    registers, shares, bounds = [], [], []
    for gpu in (L4, A100):
        needs = nvrtc.resources(source_of(kernel), kernel.name, gpu.architecture)
        rate, limit = bound(gpu, read + written, float32, float64)
        registers.append(str(needs.registers))
        shares.append(f"{100 * occupancy(gpu, threads, needs.registers, needs.shared):.0f}")
        bounds.append(f"{rate / 1e9:.1f} {limit}")
    return [
        f"`{kernel.name}`" + ("" if full.unit == "pixel" else f", per {full.unit}"),
        f"{read:.3g} + {written:.2g}",
        f"{float32:.0f}, {round(float64, 1):g}",
        ", ".join(registers),
        ", ".join(shares),
        *bounds,
        f"{PCIE_BYTES_PER_SECOND / max(read, written) / 1e9:.2f}",
    ]


def table() -> Iterator[str]:
    headings = ["Kernel", "Bytes in + out", "Operations f32, f64", "Registers", "Occupancy %"]
    headings += ["L4 bound", "A100 bound", "PCIe bound"]
    for cells in (headings, ["---"] * len(headings), *map(row, all_kernels())):
        yield f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("A model, not a measurement. Bounds are in 10⁹ a second. Pairs are L4, A100.\n")
    print("\n".join(table()))
