"""Every registered CUDA kernel under TSan."""

import pytest

from gpupol.tools.doctor import AWKWARD_SIZES, largest_error
from tests.cuda.harness.marks import each_kernel
from tests.cuda.harness.sanitizers import Sanitized

SEVERAL_BLOCKS = AWKWARD_SIZES[2:]
# Three patches, and one alone, which has more pulses than a block takes at once.
OWN_SIZES = {"backproject": [(5, 263), (1, 1)]}


@each_kernel
@pytest.mark.parametrize("check", ["races_in_block", "races_between_blocks"])
def test_no_race(kernel, check):
    sizes = OWN_SIZES.get(kernel.name, SEVERAL_BLOCKS)
    assert largest_error(Sanitized(check), kernel, sizes) <= kernel.tolerance
