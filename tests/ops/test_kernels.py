"""Every registered kernel, on every backend, against its NumPy statement."""

import pytest

from gpupol.backend.cpu import CpuBackend
from gpupol.tools.doctor import largest_error
from tests.cuda.harness.marks import each_kernel


@each_kernel
@pytest.mark.parametrize("backend", ["cuda", "cpu"], indirect=True)
def test_kernel_matches_numpy(backend, kernel):
    assert largest_error(backend, kernel) <= kernel.tolerance


@each_kernel
@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
def test_kernel_matches_numpy_on_old_processors(backend, kernel):
    assert largest_error(CpuBackend("baseline"), kernel) <= kernel.tolerance
