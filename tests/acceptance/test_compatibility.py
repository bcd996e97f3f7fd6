"""What a release offered, and what it stored, keep working."""

import shutil

import numpy as np
import pytest

import gpupol
from tests.reference import model
from tests.reference.matrices import assert_matrix, mean_products, vectors
from tests.support.surface import RECORD, recorded, surface


def test_nothing_public_is_gone():
    assert sorted(recorded() - surface()) == []


def test_all_that_is_public_was_meant_to_be():
    assert sorted(surface() - recorded()) == []


@pytest.fixture(scope="module")
def format_1(tmp_path_factory):
    """A noise-free scene rotated by 12°, and what three commands made of it."""
    folder = tmp_path_factory.mktemp("format-1")
    shutil.unpack_archive(RECORD.with_name("format-1.zip"), folder)
    return {path.name: gpupol.open(path) for path in folder.iterdir()}


def test_format_1_opens_whole(format_1):
    scene, corrected = format_1["scene"], format_1["process"]
    m = model.matrix_of(scene)
    assert m.shape == (21, 17, 2, 2)
    assert model.bickel_bates(m) == pytest.approx(12, abs=1e-4)
    assert scene.attrs["center_frequency"] == 1.27e9
    np.testing.assert_allclose(scene["angle"], 12)

    np.testing.assert_allclose(model.matrix_of(corrected), model.restore(m, 12), atol=1e-5)
    np.testing.assert_array_equal(corrected["faraday_azimuth"], [2, 7, 12, 17])
    assert {"estimate", "coherence", "used", "angle", "angle_std"} <= set(corrected)
    assert corrected.attrs["corrections"] == ["faraday"]
    again = gpupol.correct(scene, map=corrected)
    np.testing.assert_allclose(model.matrix_of(again), model.restore(m, 12), atol=1e-5)

    np.testing.assert_allclose(format_1["estimate"]["estimate"], 12, atol=1e-4)
    assert_matrix(format_1["covariance"], "T4", *mean_products(vectors(m, "T4"), looks=(5, 5)))
