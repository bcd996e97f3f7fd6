"""Every registered kernel's signature, and its run under ASan and UBSan, in both languages."""

import numpy as np
import pytest

from gpupol.backend import cpu_fft, host
from gpupol.backend.kernel import Kernel, Reads, Scalar, Size, Writes
from gpupol.ops.common import speckle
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


# Not registered, since a GPU has cuFFT instead.
CPU_FFT = Kernel(
    name="fft",
    file="fft",
    parameters=(
        Reads("source", np.complex64, ("outer", "length", "inner")),
        Writes("result", np.complex64, ("outer", "length", "inner")),
        Reads("roots", np.complex64, ("length",)),
        Reads("radices", np.int32, ("steps",)),
        Reads("place", np.int32, ("length",)),
        *map(Size, ("outer", "length", "inner")),
        Scalar("inverse", np.int32),
        Scalar("gain", np.float32),
    ),
    numpy=None,
    geometry=None,
    example=None,
)


@pytest.mark.parametrize("flags", [(), ("-mavx2", "-mfma")], ids=["baseline", "avx2"])
def test_the_cpus_fft_stays_in_its_arrays(flags):
    if flags and getattr(host(), "instruction_set", None) != "avx2":
        pytest.skip("this processor has no AVX2")
    backend = Sanitized("memory", "cpu", flags=flags)
    assert backend.parameters(CPU_FFT) == declared_parameters(CPU_FFT)
    # Lines that lie apart and side by side, which never fill the last vector.
    for shape in (1, 2, 1), (3, 120, 3), (1, 45, 2), (3, 1200, 4):
        source = speckle(np.random.default_rng(0), *shape)
        result, plan = np.empty_like(source), cpu_fft.plan(shape[1])._asdict()
        backend.launch(CPU_FFT, source=source, result=result, **plan, inverse=0, gain=1)
        np.testing.assert_allclose(result, np.fft.fft(source.astype(complex), axis=1), atol=1e-4)
