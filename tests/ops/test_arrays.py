"""Moving and transforming arrays, which every backend must do alike."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.fft import next_fast_len

from gpupol.backend.cpu import CpuBackend
from gpupol.backend.cpu_fft import fast_length
from gpupol.ops.common import speckle

GRID = np.arange(35, dtype=np.float32).reshape(5, 7)
LAYOUTS = {
    "plain": GRID,
    "transposed": GRID.T,
    "strided": GRID[::2, ::-3],
    "broadcast": np.broadcast_to(GRID[0], (3, 7)),
    "big-endian": GRID.astype(">f8"),
    "empty": GRID[:0],
    "scalar": np.array(3.0),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_host_array_goes_up_and_comes_down(backend, layout):
    with backend.task():
        placed = backend.upload(LAYOUTS[layout], np.float32)
        assert isinstance(placed, backend.xp.ndarray)
        assert placed.flags.c_contiguous
        assert backend.upload(placed) is placed
        returned = backend.download(placed)
    np.testing.assert_array_equal(returned, LAYOUTS[layout].astype(np.float32), strict=True)


def test_a_view_on_the_backend_comes_down(backend):
    view = backend.upload(GRID)[::2, 1:].T
    assert backend.upload(view).flags.c_contiguous
    np.testing.assert_array_equal(backend.download(view), GRID[::2, 1:].T)


def test_a_host_array_is_not_copied_to_download_it(backend):
    assert backend.download(GRID) is GRID


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float32])
@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("axis", [0, 1, -1, (-1, 1), (1, 0)])
def test_fft_matches_numpy(backend, axis, inverse, dtype):
    samples = speckle(np.random.default_rng(0), 3, 10, 7)
    samples = (samples.real if dtype == np.float32 else samples).astype(dtype)
    expected = (np.fft.ifftn if inverse else np.fft.fftn)(samples, axes=np.atleast_1d(axis))
    placed = backend.upload(samples.copy())
    for overwrite in (False, True):
        np.testing.assert_array_equal(backend.download(placed), samples)
        result = backend.fft(placed, axis, inverse=inverse, overwrite=overwrite)
        assert result.flags.c_contiguous
        np.testing.assert_allclose(backend.download(result), expected, atol=1e-5, strict=True)


@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
@settings(max_examples=150)
@given(
    shape=st.tuples(st.integers(1, 9), st.integers(2, 3000).map(fast_length), st.integers(1, 13)),
    inverse=st.booleans(),
    old_processor=st.booleans(),
)
def test_the_cpus_own_fft_is_numpys_and_stays_in_its_array(backend, shape, inverse, old_processor):
    backend = CpuBackend("baseline") if old_processor else backend
    guarded = np.full((3, *shape), np.nan, np.complex64)
    guarded[1] = speckle(np.random.default_rng(0), *shape)
    transform = np.fft.ifft if inverse else np.fft.fft
    expected = transform(guarded[1].astype(complex), axis=1) * (shape[1] if inverse else 1)
    result = backend.fft(guarded[1], 1, inverse=inverse, overwrite=True, scaled=False)
    assert abs(result - expected).max() < 1e-6 * abs(expected).max()
    assert np.shares_memory(result, guarded) and np.isnan(guarded[::2]).all()


@pytest.mark.parametrize("length", [7, 12])
@pytest.mark.parametrize("lines", [1, 3])
def test_fft_of_a_read_only_array_that_may_be_overwritten(backend, lines, length):
    line = speckle(np.random.default_rng(0), length)
    expected, kept = np.tile(np.fft.fft(line), (lines, 1)), line.copy()
    result = backend.fft(np.broadcast_to(line, (lines, length)), 1, overwrite=True)
    np.testing.assert_allclose(backend.download(result), expected, atol=1e-5)
    np.testing.assert_array_equal(line, kept)


def test_fast_lengths_are_scipys():
    wanted = range(1, 700)
    assert list(map(fast_length, wanted)) == [next_fast_len(n, real=True) for n in wanted]


def test_fft_of_no_lines(backend):
    assert backend.fft(backend.empty((0, 8), np.complex64), 1).shape == (0, 8)
