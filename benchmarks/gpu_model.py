"""A model, not a measurement: the most that each kernel could do on an L4 and an A100.

It prints the table of docs/gpu-development.md, or the rows of the kernels named, and needs no GPU.

- Bytes count each array once, so they leave out any second read that the cache does not serve.
- Instructions are those of the innermost loop with the most arithmetic, in the machine code (SASS)
  that NVRTC 12.9 makes for the L4. They include optional steps, such as removing a distortion. A
  conversion to or from float64 counts as float64. Where no one loop does the work, there is no
  count, and only memory bounds the kernel.
- Occupancy is the share of a multiprocessor's warps that registers and shared memory allow, on the
  L4 and then the A100. It does not enter the bounds.
- A GPU's bound is the lowest that its memory, its rate of issuing instructions, and its float32 and
  float64 units allow.
- The PCIe bound holds if the kernel's inputs come from the host and its outputs go back, both at
  once. In a chain of kernels, only the first input and the last output do.
"""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpupol.backend.cuda_program import checked_geometry, source_of
from gpupol.backend.kernel import Kernel
from gpupol.ops import all_kernels
from gpupol.ops.common import ceil_div
from gpupol.options.values import Pair
from gpupol.tools.workloads import workload
from tests.cuda.harness import nvrtc, sass

SHAPE = Pair(512, 2048)
UNITS_A_PASS = {
    "backproject": 2,
    **dict.fromkeys(("bickel_bates_sums", "covariance_cells", "derotate", "to_circular"), 1),
    **dict.fromkeys(("pair_planes", "transform_matrices"), 1),
}
"""The work that one pass through `main_loop` does. Other kernels get only the memory's bound."""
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
    instructions_per_second: float
    """Each multiprocessor issues 128 a clock. An L4 has as many float32 units, an A100 half."""
    warps: int
    shared_bytes: int


L4 = Gpu(89, 300e9, 30.3e12, 30.3e12 / 64, 30.3e12 / 2, 48, 100 << 10)
A100 = Gpu(80, 1555e9, 19.5e12, 9.7e12, 19.5e12, 64, 164 << 10)


def occupancy(gpu: Gpu, threads: int, registers: int, shared: int) -> float:
    """The share of a multiprocessor's warps that can be resident."""
    warps = ceil_div(threads, _WARP)
    warp_registers = ceil_div(registers * _WARP, _REGISTER_STEP) * _REGISTER_STEP
    most_warps = min(gpu.warps, _QUADRANTS * (_QUADRANT_REGISTERS // warp_registers))
    blocks = min(most_warps // warps, gpu.shared_bytes // (shared + _RESERVED_SHARED))
    return blocks * warps / gpu.warps


def bound(
    gpu: Gpu, moved: float, instructions: float = 0, float32: float = 0, float64: float = 0
) -> tuple[float, str]:
    """Units a second, and what sets them. The peaks count a multiply-add as two operations."""
    seconds = {
        "memory": moved / gpu.bytes_per_second,
        "issue": instructions / gpu.instructions_per_second,
        "f32": 2 * float32 / gpu.float32_flops,
        "f64": 2 * float64 / gpu.float64_flops,
    }
    limit = max(seconds, key=seconds.__getitem__)
    return 1 / seconds[limit], limit


def main_loop(kernel: Kernel, architecture: int) -> Counter:
    """The innermost loop with the most arithmetic, or the whole kernel if none has any."""
    loops = [loop for loop in sass.loops(kernel, architecture) if sass.float32(loop)]
    whole = Counter(i.opcode for i in sass.listing(source_of(kernel), kernel.name, architecture))
    return max(loops, key=sass.float32, default=whole)


def operations(kernel: Kernel, gpu: Gpu) -> tuple[float, ...]:
    """For one unit: all instructions, then those in float32 and in float64."""
    if kernel.name not in UNITS_A_PASS:
        return ()
    loop = main_loop(kernel, gpu.architecture)
    counts = loop.total(), sass.float32(loop), sass.float64(loop)
    return tuple(count / UNITS_A_PASS[kernel.name] for count in counts)


def row(kernel: Kernel, shape: Pair = SHAPE) -> list[str]:
    job = workload(kernel, shape)
    read, written = (total / job.count for total in job.traffic())
    threads = int(np.prod(checked_geometry(kernel, kernel.bind(job.arguments, np.ndarray)).block))
    shares, bounds = [], []
    for gpu in (L4, A100):
        needs = nvrtc.resources(source_of(kernel), kernel.name, gpu.architecture)
        rate, limit = bound(gpu, read + written, *operations(kernel, gpu))
        shares.append(f"{100 * occupancy(gpu, threads, needs.registers, needs.shared):.0f}")
        bounds.append(f"{rate / 1e9:.1f} {limit}")
    return [
        f"`{kernel.name}`" + ("" if job.unit == "pixel" else f", per {job.unit}"),
        f"{read:.3g} + {written:.2g}",
        ", ".join(f"{count:.0f}" for count in operations(kernel, L4)),
        ", ".join(shares),
        *bounds,
        f"{PCIE_BYTES_PER_SECOND / max(read, written) / 1e9:.2f}",
    ]


def table(names: Sequence[str]) -> Iterator[str]:
    headings = ["Kernel", "Bytes in + out", "Instructions: all, f32, f64", "Occupancy %"]
    headings += ["L4 bound", "A100 bound", "PCIe bound"]
    rows = [row(kernel) for kernel in all_kernels() if kernel.name in names]
    for cells in (headings, ["---"] * len(headings), *rows):
        yield f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("A model, not a measurement. Bounds are in 10⁹ a second. Pairs are L4, A100.\n")
    print("\n".join(table(sys.argv[1:] or [*UNITS_A_PASS, "sliding_angles", "unpack"])))
