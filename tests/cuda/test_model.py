"""The model of the GPU in docs/gpu.md."""

import platform
import re
from pathlib import Path

import numpy as np
import pytest

from gpupol.ops import all_kernels
from gpupol.ops.coherence import COHERENCE
from tests.cuda.harness import counting

gpu_model = pytest.importorskip("benchmarks.gpu_model")

needs_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="counts x86 instructions")

KNOWN_WORK = """
extern "C" __global__ void
coherence(const float* a, const float* b, float* out, long long rows, long long cols) {
  if (threadIdx.x >= cols) return;
  float x = a[threadIdx.x];
  for (int n = 0; n < rows; ++n) x = x * b[n] + a[n];
  out[blockIdx.y * cols + threadIdx.x] = (float)(atan2f(x, b[0]) * 0.1);
}
"""


def documented_rows():
    page = (Path(__file__).parents[2] / "docs" / "gpu.md").read_text(encoding="utf-8")
    section = page.partition("## A model of the speed")[2].partition("\n## ")[0]
    return {found[1]: found[0] for found in re.finditer(r"^\| `(\w+)`.*", section, re.MULTILINE)}


def test_the_table_names_every_kernel():
    assert list(documented_rows()) == [kernel.name for kernel in all_kernels()]


@needs_x86
def test_the_table_has_the_models_bytes():
    name, traffic, *_ = gpu_model.row(COHERENCE)
    assert traffic == "16 + 4"
    assert documented_rows()["coherence"].startswith(f"| {name} | {traffic} |")


@needs_x86
def test_operations_are_counted_as_executed():
    arguments = COHERENCE.example(np.random.default_rng(0), 5, 7)
    # Five multiply-adds and a call; then a conversion, a product and a conversion.
    assert counting.operations(COHERENCE, arguments, KNOWN_WORK) == (35 * 6, 35 * 3)


@pytest.mark.parametrize(
    ("registers", "shared", "share"),
    [(32, 0, 1), (33, 0, 0.75), (64, 0, 0.5), (128, 0, 0.25), (32, 48 << 10, 0.375)],
)
def test_occupancy_of_an_a100(registers, shared, share):
    assert gpu_model.occupancy(gpu_model.A100, 256, registers, shared) == share


def test_the_slowest_resource_sets_the_bound():
    assert gpu_model.bound(gpu_model.L4, 60, 100, 0) == (pytest.approx(5e9), "memory")
    assert gpu_model.bound(gpu_model.A100, 1, 975, 0) == (pytest.approx(1e10), "f32")
    assert gpu_model.bound(gpu_model.L4, 1, 0, 100)[1] == "f64"
