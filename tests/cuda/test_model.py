"""The model of the GPU in docs/gpu-development.md."""

import re
from pathlib import Path

import pytest

from gpupol.ops import all_kernels
from gpupol.ops.coherence import COHERENCE
from gpupol.options.values import Pair

gpu_model = pytest.importorskip("benchmarks.gpu_model")
sass = pytest.importorskip("tests.cuda.harness.sass")

KNOWN_WORK = """
extern "C" __global__ void coherence(const float* a, float* out, int rows, int cols, double gain) {
  float x = 0;
#pragma unroll 1
  for (int row = 0; row < rows; ++row) {
#pragma unroll 1
    for (int col = 0; col < cols; ++col) x = (float)((x * x + a[col]) * gain);
    out[row] = x * a[row];
  }
}
"""


def test_the_inner_loop_is_counted_as_compiled():
    loop = sass.inner_loop(COHERENCE, 80, KNOWN_WORK)
    assert (loop["FFMA.FTZ"], loop["LDG.E"], loop["STG.E"]) == (1, 1, 0)
    # Two conversions and a product, and a comparison that the source does not show: it flushes
    # a subnormal result to zero.
    assert sass.float64(loop) == 4


def test_the_table_has_the_counts_of_the_machine_code():
    page = (Path(__file__).parents[2] / "docs" / "gpu-development.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\w+)`[^|]*\|[^|]*\| (\d+, \d+, \d+) \|", page, re.MULTILINE))
    assert listed.keys() == gpu_model.UNITS_A_PASS.keys()
    for kernel in (kernel for kernel in all_kernels() if kernel.name in listed):
        counted = gpu_model.operations(kernel, gpu_model.L4)
        # Another version of the compiler moves them a little.
        documented = list(map(float, listed[kernel.name].split(",")))
        assert documented == pytest.approx(counted, rel=0.2, abs=0.5), kernel.name


def test_a_kernel_with_no_counts_is_bound_by_its_bytes():
    _, traffic, counts, _, on_l4, *_ = gpu_model.row(COHERENCE, Pair(16, 16))
    assert (traffic, counts, on_l4) == ("16 + 4", "", "15.0 memory")


@pytest.mark.parametrize(
    ("registers", "shared", "share"),
    [(32, 0, 1), (33, 0, 0.75), (64, 0, 0.5), (128, 0, 0.25), (32, 48 << 10, 0.375)],
)
def test_occupancy_of_an_a100(registers, shared, share):
    assert gpu_model.occupancy(gpu_model.A100, 256, registers, shared) == share


def test_the_slowest_resource_sets_the_bound():
    assert gpu_model.bound(gpu_model.L4, 60, 100, 100) == (pytest.approx(5e9), "memory")
    assert gpu_model.bound(gpu_model.A100, 1, 1000, 975) == (pytest.approx(1e10), "f32")
    assert gpu_model.bound(gpu_model.A100, 1, 3900, 975) == (pytest.approx(5e9), "issue")
    assert gpu_model.bound(gpu_model.L4, 1, 100, 0, 100)[1] == "f64"
