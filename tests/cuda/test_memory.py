"""Every registered kernel's signature, and its run under ASan and UBSan, in both languages."""

import pytest

from gpupol.tools.doctor import largest_error
from tests.cuda.harness.marks import each_kernel
from tests.cuda.harness.sanitizers import Sanitized, declared_parameters

each_language = pytest.mark.parametrize("language", ["cuda", "cpu"])


@each_kernel
@each_language
def test_signature_is_as_declared(kernel, language):
    assert Sanitized("memory", language).parameters(kernel) == declared_parameters(kernel)


@each_kernel
@each_language
def test_no_overrun_or_undefined_behaviour(kernel, language):
    assert largest_error(Sanitized("memory", language), kernel) <= kernel.tolerance
