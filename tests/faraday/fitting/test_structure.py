"""Arcs, bubbles and outliers, on cells drawn about a known map."""

import numpy as np
import pytest

from gpupol.faraday.fitting.robust_fit import fit_map

FEATURES = {
    "bubble": lambda y, x: -6 / (1 + np.exp((abs(x - 0.6 - 0.1 * y) - 0.06) / 0.005)),
    "arc": lambda y, x: 6 * np.exp(-0.5 * ((y - 0.4 + 0.2 * x) / 0.03) ** 2),
    "thin arc": lambda y, x: 6 * np.exp(-0.5 * ((y - 0.4 + 0.2 * x) / 0.008) ** 2),
    "faint arc": lambda y, x: np.exp(-0.5 * ((y - 0.4 + 0.2 * x) / 0.04) ** 2),
    "step": lambda y, x: 5.0 * (x > 0.55),
    "faint wave": lambda y, x: 0.4 * np.sin(30 * y + 9 * x),
}


def cells(feature=None, shape=(71, 43), seed=0, std=0.5, shared=0.0):
    """Folded angles, their stated variance and the truth. Neighbours share some of their noise."""
    rng = np.random.default_rng(seed)
    y, x = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    truth = 43 + 3 * y - x * x + (feature(y, x) if feature else 0)
    variance = std**2 * rng.lognormal(0, 0.8, shape)
    white = rng.standard_normal(shape)
    noise = 1.3 * (white + shared * (np.roll(white, 1, 0) + np.roll(white, 1, 1)))
    angle = (truth + noise * np.sqrt(variance) + 45) % 90 - 45
    angle[rng.random(shape) < 0.02] = np.nan
    return angle, variance, truth


def error(fitted, truth):
    return abs((fitted.angle - truth + 45) % 90 - 45)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", FEATURES)
def test_auto_follows_a_feature_with_an_error_near_its_deviation(name):
    angle, variance, truth = cells(FEATURES[name])
    auto, quadratic = (fit_map(angle, variance, fit, 3.0) for fit in ("auto", "quadratic"))
    scores = error(auto, truth) / auto.angle_std
    assert auto.fit == "smooth"
    assert rms(error(auto, truth)) < 0.75 * rms(error(quadratic, truth))
    assert 0.4 < rms(scores) < 1.3
    assert np.mean(scores > 3) < 0.02


@pytest.mark.parametrize("name", ["bubble", "arc", "thin arc"])
def test_an_explicit_fit_owns_up_to_what_it_rejects(name):
    angle, variance, truth = cells(FEATURES[name])
    fitted = fit_map(angle, variance, "quadratic", 3.0)
    errors = error(fitted, truth)
    assert fitted.fit == "quadratic"
    assert errors.max() > 5
    assert (errors < 3 * fitted.angle_std)[errors > 1.5].all()
    assert np.quantile(fitted.angle_std, 0.25) < 0.25  # and not everywhere
    assert ["--fit smooth" in warning for warning in fitted.warnings] == [True]


@pytest.mark.parametrize(
    ("shape", "std", "shared", "seeds"),
    [((9, 7), 0.5, 0, 30), ((41, 33), 0.5, 0.1, 30), ((301, 203), 3, 0.1, 3), ((1, 500), 1, 0, 5)],
)
def test_a_quiet_scene_keeps_the_quadratic(shape, std, shared, seeds):
    for seed in range(seeds):
        angle, variance, _ = cells(None, shape, seed, std, shared)
        auto, quadratic = (fit_map(angle, variance, fit, 3.0) for fit in ("auto", "quadratic"))
        assert auto.fit == "quadratic"
        assert not any("structure" in warning for warning in auto.warnings)
        np.testing.assert_array_equal(auto.angle, quadratic.angle)
        np.testing.assert_array_equal(auto.angle_std, quadratic.angle_std)


def test_a_ship_and_a_field_of_junk_are_not_the_ionosphere():
    angle, variance, truth = cells()
    angle[10:13, 5:9] += 20
    angle[40:60, 10:30] = np.random.default_rng(1).uniform(-45, 45, (20, 20))
    fitted = fit_map(angle, variance, "auto", 3.0)
    assert (fitted.fit, fitted.warnings) == ("quadratic", ())
    assert error(fitted, truth).max() < 0.2


def test_a_bubble_may_go_on_over_water():
    angle, variance, truth = cells(FEATURES["bubble"])
    variance[45:] = np.inf
    fitted = fit_map(angle, variance, "auto", 3.0)
    assert np.mean((error(fitted, truth) > 3 * fitted.angle_std)[45:]) < 0.08


def test_a_faint_arc_that_is_finer_than_the_knots_is_noticed():
    angle, variance, _ = cells(lambda y, x: 1.8 * np.exp(-0.5 * ((y - 0.4 + x / 2) / 0.012) ** 2))
    assert fit_map(angle, variance, "auto", 3.0).fit == "smooth"
