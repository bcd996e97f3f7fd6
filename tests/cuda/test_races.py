"""Every registered CUDA kernel under TSan."""

import pytest

from gpupol.tools.doctor import AWKWARD_SIZES, largest_error
from tests.cuda.harness.marks import each_kernel
from tests.cuda.harness.sanitizers import Sanitized


@each_kernel
@pytest.mark.parametrize("check", ["races_in_block", "races_between_blocks"])
def test_no_race(kernel, check):
    several_blocks = AWKWARD_SIZES[2:]
    assert largest_error(Sanitized(check), kernel, several_blocks) <= kernel.tolerance
