"""The nine estimators against the paper's formulas and against injected angles."""

import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from tests.reference import model
from tests.reference.matrices import assert_matrix, mean_products, published_estimators, vectors

NAMES = ["bickel-bates", "freeman", "chen3", "chen6", "li1", "li2", "wang", "ji1", "ji2"]
on_the_host = pytest.mark.parametrize("backend", ["cpu"], indirect=True)


def general_ground(rng, shape):
    """Reciprocal but not reflection symmetric, so that every estimator has signal."""
    hh, second, third = model.noise(rng, (3, *shape))
    hv = model.polar(0.4, 50) * hh + 0.2 * second
    return model.matrix(hh, hv, hv, model.polar(0.5, -35) * hh + 0.3 * third)


def bare_soil(rng, shape):
    hh, hv, rest = model.noise(rng, (3, *shape))
    vv = model.polar(0.75, 23.7) * hh + np.sqrt(1 - 0.75**2) * rest
    hh, hv, vv = (
        z * 10 ** (db / 20) for z, db in zip((hh, hv, vv), (-16.5, -26.9, -14.7), strict=True)
    )
    return model.matrix(hh, hv, hv, vv)


def measured(shape, degrees, snr_db=None, ground=general_ground, system=None, seed=0):
    rng = np.random.default_rng(seed)
    return model.measure(ground(rng, shape), degrees, system, snr_db, rng)


def as_scene(m):
    return gpupol.scene(**model.channels(m), center_frequency=1.27e9)


def layer(result, name, quantity="estimate"):
    return result[f"{quantity}_{name.replace('-', '_')}"].to_numpy()


def assert_same_angles(actual, expected, tolerance):
    np.testing.assert_array_equal(np.isnan(actual), np.isnan(expected))
    assert np.nanmax(np.abs((actual - expected + 45) % 90 - 45)) < tolerance


@pytest.mark.parametrize("averaging", [{"looks": (5, 4)}, {"window": (5, 4)}], ids=str)
@pytest.mark.parametrize("gain", [1e-6, 1e9])
def test_each_is_the_papers_formula(backend, averaging, gain):
    m = gain * measured((21, 27), -31, snr_db=5)
    m[:7, :6] = np.nan
    result = gpupol.estimate(as_scene(m), estimator="all", **averaging)
    (c4, count), (y4, _) = (mean_products(vectors(m, kind), **averaging) for kind in ("C4", "Y4"))
    totals = (np.nansum(x * count[..., None, None], axis=(0, 1)) for x in (c4, y4))
    for name, expected in published_estimators(*totals).items():
        assert result.attrs["estimators"][name]["angle_deg"] == pytest.approx(expected, abs=1e-4)
    for name, expected in published_estimators(c4, y4).items():
        assert_same_angles(layer(result, name), expected, 5e-3)
    np.testing.assert_array_equal(result["count"], count)
    np.testing.assert_array_equal(result["estimate"], layer(result, "bickel-bates"))


@on_the_host
@pytest.mark.parametrize("degrees", [-43, -20, -2, 10, 33])
def test_each_recovers_the_angle_on_a_general_scene(backend, degrees):
    result = gpupol.estimate(as_scene(measured((60, 50), degrees)), estimator=NAMES)
    for name in NAMES:
        np.testing.assert_allclose(layer(result, name), degrees, atol=1e-3, err_msg=name)
        assert 0.1 < result.attrs["estimators"][name]["strength"] <= 1
    assert not [warning for warning in result.attrs["warnings"] if "no signal" in warning]


@on_the_host
@pytest.mark.parametrize("degrees", [-25, 10])
def test_on_bare_soil_two_say_that_they_have_no_signal(backend, degrees):
    scene = as_scene(measured((300, 300), degrees, 30, bare_soil))
    for result in (gpupol.estimate(scene, estimator="all"), gpupol.process(scene, estimator="all")):
        silent = [n for n in NAMES if any(f"{n} no signal" in w for w in result.attrs["warnings"])]
        assert silent == ["chen6", "li2"]
        for name in set(NAMES) - set(silent):
            assert result.attrs["estimators"][name]["angle_deg"] == pytest.approx(degrees, abs=0.1)


@pytest.mark.parametrize("kind", ["C4", "Y4", "T4"])
@pytest.mark.parametrize("averaging", [{"looks": (2, 3)}, {"window": (3, 2)}], ids=str)
def test_a_stored_matrix_gives_what_its_channels_do(backend, kind, averaging):
    m = measured((24, 30), 14, 10, system=model.LOPSIDED_SYSTEM)
    m[:3, :5] = np.nan
    options = {"estimator": "wang,li1", "distortion": model.LOPSIDED_SYSTEM}
    if "looks" in averaging:
        stored = gpupol.covariance(as_scene(m), matrix=kind, looks=2)
        direct = gpupol.estimate(as_scene(m), looks=(4, 6), **options)
    else:
        stored = gpupol.covariance(as_scene(m), matrix=kind)
        direct = gpupol.estimate(as_scene(m), **averaging, **options)
    result = gpupol.estimate(stored, **averaging, **options)
    assert_same_angles(layer(result, "li1"), layer(direct, "li1"), 0.02)
    np.testing.assert_array_equal(result["count"], direct["count"])
    assert result.attrs["angle_deg"] == pytest.approx(direct.attrs["angle_deg"], abs=1e-4)


@pytest.mark.parametrize("kind", ["C4", "Y4", "T4"])
def test_process_corrects_a_stored_matrix(backend, kind):
    m = measured((40, 36), 110, system=model.LOPSIDED_SYSTEM)
    stored = gpupol.covariance(as_scene(m), matrix=kind, looks=2)
    result = gpupol.process(
        stored, fit="constant", predicted_angle=100, distortion=model.LOPSIDED_SYSTEM
    )
    assert result.attrs["angle_deg"] == pytest.approx(110, abs=1e-3)
    truth = vectors(model.restore(m, 110, model.LOPSIDED_SYSTEM), kind)
    assert_matrix(result, kind, *mean_products(truth, looks=(2, 2)), tolerance=2e-5)


@on_the_host
@pytest.mark.parametrize("name", NAMES)
def test_process_fits_a_map_with_each_and_knows_its_error(backend, name):
    x, y = model.unit_grid((100, 120))
    scores = []
    for seed in range(12):
        m = measured((100, 120), 20 + 2 * x - y, 25, seed=seed)
        result = gpupol.process(as_scene(m), estimator=name, window=10)
        cx, cy = model.unit_grid((100, 120), result["faraday_azimuth"], result["faraday_range"])
        error = result["angle"] - (20 + 2 * cx - cy)
        assert abs(error).max() < 0.3
        scores.append(error / result["angle_std"])
    # Noise biases freeman, which no variance shows.
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < (4 if name == "freeman" else 1.4)


@pytest.mark.parametrize("name", ["chen3", "li2", "wang", "ji2"])
def test_the_variance_is_the_scatter(name):
    from gpupol.faraday.estimators.definitions import reference_variance
    from gpupol.polarimetry.bases import PAULI

    m = measured((400, 400), 17, 10)
    c4, count = mean_products(vectors(m, "C4"), looks=(10, 10))
    errors = published_estimators(c4, mean_products(vectors(m, "Y4"), looks=(10, 10))[0])[name] - 17
    predicted = reference_variance(name, PAULI @ c4 @ PAULI.T, count)
    assert np.mean(errors**2 / predicted) == pytest.approx(1, abs=0.15)


@on_the_host
def test_results_do_not_depend_on_the_blocks(backend):
    scene = as_scene(measured((47, 61), 5, 10))
    for averaging in ({"looks": (4, 5)}, {"window": 3}):
        whole = gpupol.estimate(scene, estimator="ji1,chen3", **averaging)
        with runtime.override(block_pixels=300):
            pieces = gpupol.estimate(scene.chunk(11), estimator="ji1,chen3", **averaging)
        xr.testing.assert_equal(pieces.drop_vars("angle_deg"), whole.drop_vars("angle_deg"))
        assert float(pieces["angle_deg"]) == pytest.approx(whole.attrs["angle_deg"], abs=1e-9)


@on_the_host
@pytest.mark.parametrize("operation", [gpupol.estimate, gpupol.process])
def test_what_holds_no_angle_is_refused_on_every_route(backend, operation):
    scene = as_scene(measured((30, 30), 9, 20))
    symmetrised = scene.assign(VH=scene["HV"])
    cases = [
        (gpupol.covariance(scene, matrix="T3"), "averages HV with VH"),
        (gpupol.covariance(scene, matrix="C3"), "averages HV with VH"),
        (gpupol.covariance(scene[["HH", "HV"]]), "only two channels"),
        (gpupol.covariance(scene).drop_vars("C23"), "lacks a complex C23"),
        (gpupol.covariance(symmetrised, matrix="Y4", looks=2), "symmetrised"),
        (symmetrised, "symmetrised"),
        (scene * np.nan, "all no-data"),
    ]
    for dataset, words in cases:
        with pytest.raises(gpupol.InputError, match=words):
            operation(dataset, estimator="li1", distortion=model.LOPSIDED_SYSTEM)
    with pytest.raises(gpupol.UsageError, match="must be one of"):
        operation(scene, estimator="bickel")


def test_the_commands_take_several_estimators_and_stored_matrices(cli, tmp_path):
    gpupol.write(as_scene(measured((40, 50), -8)), tmp_path / "in")
    assert (
        cli("covariance", tmp_path / "in", tmp_path / "t4", "--matrix", "T4", "--looks", "2").code
        == 0
    )
    for command in ("estimate", "process"):
        options = "--estimator", "ji2,freeman", "--estimator", "wang", "--json"
        result = cli(command, tmp_path / "t4", tmp_path / command, *options).json
        assert (result["estimator"], list(result["estimators"])) == (
            "ji2",
            ["ji2", "freeman", "wang"],
        )
        assert result["angle_deg"] == pytest.approx(-8, abs=1e-3)


def test_a_real_t3_folder_is_refused(cli, data, tmp_path):
    run = cli("estimate", data / "sf-airsar" / "T3", tmp_path / "out")
    assert run.code == 3 and "averages HV with VH" in run.err
