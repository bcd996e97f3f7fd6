"""Every registered CUDA kernel under TSan."""

import pytest

from gpupol.tools.doctor import largest_error
from tests.cuda.harness.marks import each_kernel
from tests.cuda.harness.sanitizers import Sanitized


@each_kernel
@pytest.mark.parametrize("check", ["races_in_block", "races_between_blocks"])
def test_no_race(kernel, check):
    assert largest_error(Sanitized(check), kernel) <= kernel.tolerance
