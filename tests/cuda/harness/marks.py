"""Marks that several test files share."""

import pytest

from gpupol.ops import all_kernels

each_kernel = pytest.mark.parametrize("kernel", all_kernels(), ids=lambda kernel: kernel.name)
