"""Coherence against a loop over windows."""

import numpy as np
import pytest

import gpupol
from gpupol import runtime
from tests.reference import model, screens


def passes(scale=1.0):
    a, other = model.noise(np.random.default_rng(0), (2, 37, 29)) * scale
    b = 0.8j * a + 0.6 * other
    a[10, 10], b[20, 3], a[25:36, 15:28] = 1e4 * scale, np.inf, np.nan
    return a.astype(np.complex64), b.astype(np.complex64)


def plain(a, b):
    valid = np.isfinite(a) & np.isfinite(b)
    return screens.likeness(a[valid], b[valid]) if valid.any() else np.nan


@pytest.mark.parametrize(("rows", "cols", "scale"), [(5, 3, 1e9), (16, 16, 1e-6)])
def test_sliding_window(backend, rows, cols, scale):
    a, b = passes(scale)
    expected = np.empty(a.shape)
    for row, col in np.ndindex(a.shape):
        top, left = row - rows // 2, col - cols // 2
        part = slice(max(top, 0), top + rows), slice(max(left, 0), left + cols)
        expected[row, col] = plain(a[part], b[part])
    with runtime.override(block_pixels=200):
        found = gpupol.coherence(gpupol.scene(vv=a), gpupol.scene(vv=b), window=(rows, cols))
    np.testing.assert_allclose(found["coherence"], expected, atol=1e-5)
    assert float(found["mean_coherence"]) == pytest.approx(np.nanmean(expected), abs=1e-5)


def test_cells(backend):
    a, b = passes()
    cells = [
        np.s_[row : row + 5, col : col + 4] for row in range(0, 35, 5) for col in range(0, 28, 4)
    ]
    found = gpupol.coherence(gpupol.scene(hh=a), gpupol.scene(hh=b).chunk(11), looks="5x4")
    expected = [plain(a[cell], b[cell]) for cell in cells]
    np.testing.assert_allclose(found["coherence"].values.ravel(), expected, atol=1e-5)
