"""The fused sliding estimators against the paper's formulas on float64 window means."""

import numpy as np
import pytest

from gpupol.engine import Window
from gpupol.engine.tiling import tiles
from gpupol.faraday.estimators.sliding import sliding_estimates
from gpupol.ops.estimators import NAMES, hermitian
from gpupol.options.values import Pair
from gpupol.polarimetry.averaging import Averaging
from gpupol.polarimetry.bases import PAULI
from tests.ops.test_estimators import assert_same_angles, measured
from tests.reference import model
from tests.reference.matrices import mean_products, published_estimators, vectors

SHAPE = 23, 267


@pytest.fixture(scope="module")
def scene():
    m = measured(SHAPE, -31, snr_db=10)
    m[:7, :6] = m[11, 250:] = np.nan
    return m


def in_tiles(backend, m, size, names, tile=SHAPE, centre=0.0):
    averaging, angles, totals = Averaging(Pair(*size), slides=True), np.empty(SHAPE), 0
    for window in tiles(SHAPE, tile):
        held = averaging.reach(window).overlap(Window.whole(SHAPE)).slices
        channels = {n.upper(): backend.upload(c[held], "c8") for n, c in model.channels(m).items()}
        result = sliding_estimates(window, channels, averaging, PAULI, names, centre)
        angles[window.slices] = backend.download(result.found[names[0]][0])
        totals += result.totals
    return angles, totals


@pytest.mark.parametrize("name", NAMES)
def test_each_alone_has_the_terms_that_it_needs(backend, scene, name):
    (c4, _), (y4, _) = (mean_products(vectors(scene, k), window=(5, 4)) for k in ("C4", "Y4"))
    angles, _ = in_tiles(backend, scene, (5, 4), [name], centre=100.0)
    assert_same_angles(angles, published_estimators(c4, y4)[name], 2e-2)
    assert 55 < np.nanmin(angles) <= np.nanmax(angles) <= 145


@pytest.mark.parametrize("size", [(1, 1), (7, 7), (2, 17), (31, 3), (3, 65), (4, 255)])
def test_any_window_in_any_blocks(backend, scene, size):
    c4, count = mean_products(vectors(scene, "C4"), window=size)
    pauli = PAULI @ c4 @ PAULI.T
    expected = np.angle(pauli[..., 0, 0] - pauli[..., 3, 3] + 2j * pauli[..., 0, 3].real, True) / 4
    (whole, _), (angles, totals) = (
        in_tiles(backend, scene, size, NAMES[:1], tile) for tile in (SHAPE, (9, 131))
    )
    assert_same_angles(angles, expected, 1e-2)
    np.testing.assert_array_equal(angles, whole)
    summed = np.nansum(pauli * count[..., None, None], axis=(0, 1))
    found = hermitian(totals[:4], totals[4:16:2] + 1j * totals[5:16:2])
    np.testing.assert_allclose(found, summed, atol=1e-6 * abs(summed).max())
    assert totals[16] == totals[18] == count.sum()
