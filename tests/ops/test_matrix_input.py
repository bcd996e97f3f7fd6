"""`covariance` of a stored matrix is that of the channels behind it."""

import numpy as np
import pytest

import gpupol
from tests.ops.test_estimators import as_scene, measured
from tests.reference.matrices import assert_matrix, mean_products, vectors


@pytest.mark.parametrize(("stored", "wanted"), [("C4", "T3"), ("Y4", "C4"), ("T4", "C3")])
def test_more_looks_in_another_basis(backend, stored, wanted):
    m = measured((25, 19), 12, snr_db=10)
    m[:3, :4] = np.nan
    first = gpupol.covariance(as_scene(m), matrix=stored, looks=(2, 3))
    second = gpupol.covariance(first, matrix=wanted, looks=(3, 2))
    assert_matrix(second, wanted, *mean_products(vectors(m, wanted), looks=(6, 6)))
    assert second.attrs["looks"] == [6, 6]


def test_a_distortion_is_removed_from_a_matrix_as_from_its_channels():
    scene, system = as_scene(measured((12, 9), 12)), ([[1, 0.1], [0.05j, 0.8]], [[1, 0], [0.1, 1j]])
    expected = gpupol.covariance(scene, looks=3, distortion=system)
    found = gpupol.covariance(gpupol.covariance(scene, matrix="T4", looks=3), distortion=system)
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-5)


@pytest.mark.parametrize(
    ("first", "cause"), [({"matrix": "T3"}, "lost part"), ({"window": 3}, "sliding window already")]
)
def test_what_cannot_be_averaged_again_is_refused(first, cause):
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.covariance(gpupol.covariance(as_scene(measured((9, 9), 1)), **first), window=3)


def test_what_the_provider_removed_follows_the_matrix(data):
    scene = gpupol.open(data.parent / "cases" / "products" / "biomass-corrected")
    expected, found = (gpupol.process(s).attrs for s in (scene, gpupol.covariance(scene, looks=4)))
    assert expected["total_angle_deg"] == pytest.approx(60, abs=1)
    assert found["total_angle_deg"] == pytest.approx(expected["total_angle_deg"], abs=0.05)
