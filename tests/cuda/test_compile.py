"""Every registered kernel through NVRTC, for every generation of GPU."""

import numpy as np
import pytest

from gpupol.backend.cuda_program import checked_geometry, source_of
from tests.cuda.harness.marks import each_kernel

nvrtc = pytest.importorskip("tests.cuda.harness.nvrtc")

REGISTERS_IN_A_BLOCK = 65536


@each_kernel
@pytest.mark.parametrize("architecture", nvrtc.architectures())
def test_kernel_compiles_without_spills_or_warnings(kernel, architecture):
    needs = nvrtc.resources(source_of(kernel), kernel.name, architecture)
    assert needs.spilled == 0
    assert "warning #" not in nvrtc.compile_log(source_of(kernel), architecture)

    example = kernel.example(np.random.default_rng(0), 37, 263)
    threads = np.prod(checked_geometry(kernel, kernel.bind(example, np.ndarray)).block)
    assert needs.registers * threads <= REGISTERS_IN_A_BLOCK
