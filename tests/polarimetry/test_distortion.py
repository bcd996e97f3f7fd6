import tomllib

import numpy as np
import pytest

import gpupol
from gpupol.polarimetry.bases import BASES
from gpupol.polarimetry.distortion import as_distortion, calibrated
from gpupol.polarimetry.distortion_file import as_toml, distortion_table
from gpupol.polarimetry.matrices import matrix_from, matrix_source
from gpupol.scenes.channels import CHANNELS, channels_of, metadata_of, scene_from
from tests.reference import model

LOPSIDED = """# Calibration of 3 März
[receive]
crosstalk_12 = { amplitude = 0.05, phase_deg = 30 }
crosstalk_21 = { db = -33.9794, phase_deg = -70 }
imbalance = { amplitude = 0.8, phase_deg = -12 }

[transmit]
crosstalk_12 = { amplitude = 0.03, phase_deg = 140 }
crosstalk_21 = { amplitude = 0.06, phase_deg = 15 }
imbalance = { real = 0.996939, imag = 0.464880 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_file_gives_r_and_t(tmp_path, encoding, line_end):
    (tmp_path / "d.toml").write_bytes(LOPSIDED.replace("\n", line_end).encode(encoding))
    np.testing.assert_allclose(as_distortion(tmp_path / "d.toml"), model.LOPSIDED_SYSTEM, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no \\[receive\\]"),
        ("[recieve]\nimbalance = { db = 1 }", "unknown key 'recieve'"),
        ("[receive]\nimbalance = 0.9", "must be a table"),
        ("[receive]\nimbalance = { amplitude = 1, phase = 3 }", "unknown key 'phase'"),
        ("[receive]\nimbalance = { amplitude = 1, db = 0 }", "amplitude or db"),
        ("[receive]\nimbalance = { amplitude = 0,9 }", "not valid TOML"),
        ("[receive]\nimbalance = { amplitude = '0.9' }", "must be a number"),
        ("[receive]\nimbalance = { amplitude = nan }", "finite"),
        ("[receive]\nimbalance = { amplitude = 0 }", "cannot be inverted"),
        ("[receive]\ncrosstalk_12 = { amplitude = -25 }", "negative amplitude"),
        ("[receive]\ncrosstalk_12 = { db = 25 }", "below 0 dB"),
        ("[receive]\nimbalance.db = [1, 2]", "list of 2, but must be one number"),
        ("range.sample = [0, 5, 9]\nreceive.imbalance.db = [1, 2]", "or 3 as \\[range\\] has"),
        ("range.sample = [9, 0]\nreceive.imbalance.db = [1, 2]", "rising"),
        ("[receive]\ndelay_ns = 1e9", "delay_ns must be from"),
        ("[noise_db]\nHH = -27", "all of HH, HV, VH, VV"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, words):
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(gpupol.InputError, match=words):
        as_distortion(tmp_path / "d.toml")


def test_supplying_the_distortion_removes_its_bias_and_doing_so_twice_warns():
    rng = np.random.default_rng(0)
    m = model.measure(model.ground(rng, (200, 200)), 20, model.LOPSIDED_SYSTEM, 30, rng)
    scene = gpupol.scene(**model.channels(m), center_frequency=1.27e9)
    assert abs(gpupol.process(scene).attrs["angle_deg"] - 20) > 0.2
    once = gpupol.process(scene, distortion=model.LOPSIDED_SYSTEM)
    assert once.attrs["angle_deg"] == pytest.approx(20, abs=0.02)
    twice = gpupol.process(once, distortion=model.LOPSIDED_SYSTEM)
    assert any("already removed" in warning for warning in twice.attrs["warnings"])


def _file_at_slant_ranges(near, far):
    """Imbalances and a cross-talk that change linearly from `near` to `far`."""
    return {
        "range": {"slant_range_m": [near, far]},
        "receive": {"imbalance": {"db": [-1, 2], "phase_deg": [170, 200]}, "delay_ns": 0},
        "transmit": {"crosstalk_21": {"real": [0.05, -0.02], "imag": 0.03}},
    }


def _distorted_in_range(shape):
    """Ground, and a scene of it seen through `_file_at_slant_ranges`."""
    ground = model.measure(model.ground(np.random.default_rng(1), shape), 0, None, None, None)
    share = np.linspace(0, 1, shape[1])
    r, t = np.tile(np.eye(2, dtype=complex), (2, shape[1], 1, 1))
    r[:, 1, 1] = 10 ** ((3 * share - 1) / 20) * np.exp(1j * np.deg2rad(170 + 30 * share))
    t[:, 1, 0] = 0.05 - 0.07 * share + 0.03j
    radar = {"near_range": 8e5, "range_spacing": 10.0, "center_frequency": 1.27e9}
    scene = gpupol.scene(**model.channels(r @ ground @ t), **radar)
    return gpupol.scene(**model.channels(ground)), scene


def _removed(scene, distortion):
    """The scene's channels, with all of the distortion removed."""
    source, metadata = channels_of(scene, "A test")
    source, system = calibrated(source, distortion, scene, metadata)
    level = scene_from(source, {}).compute()
    return np.tensordot(np.linalg.inv(system.matrices.operator), _stacked(level), 1), system


def _stacked(scene):
    return np.array([scene[name].values for name in CHANNELS])


@pytest.mark.parametrize("axis", ["slant_range_m", "sample"])
@pytest.mark.parametrize("crop", [np.s_[:], np.s_[31:70], np.s_[5::3]])
def test_range_terms_are_removed_from_any_crop(backend, axis, crop):
    ground, scene = _distorted_in_range((9, 101))
    table = _file_at_slant_ranges(8e5, 8.01e5)
    table["range"] = table["range"] if axis == "slant_range_m" else {"sample": [0, 100]}
    found, system = _removed(scene.isel(range=crop).chunk(azimuth=4, range=13), table)
    np.testing.assert_allclose(found, _stacked(ground)[..., crop], atol=1e-5)
    assert not system.warnings


@pytest.mark.parametrize("kind", ["C4", "T4"])
def test_range_terms_are_removed_from_a_matrix(backend, kind):
    ground, scene = _distorted_in_range((12, 37))
    matrix, wanted = (gpupol.covariance(s, matrix=kind, looks=(4, 1)) for s in (scene, ground))
    table = _file_at_slant_ranges(8e5, 8e5 + 360)
    source, system = calibrated(matrix_source(matrix, kind), table, matrix, metadata_of(matrix))
    undo = BASES[kind] @ np.linalg.inv(BASES[kind] @ system.matrices.operator)
    found = undo @ _full(matrix_from(source, kind, {}, "test"), kind) @ undo.conj().T
    np.testing.assert_allclose(found, _full(wanted, kind), atol=1e-5)


def _full(matrix, kind):
    def term(i, k):
        return matrix[f"{kind[0]}{i}{k}"].values if i <= k else term(k, i).conj()

    return np.moveaxis([[term(i, k) for k in range(1, 5)] for i in range(1, 5)], (0, 1), (2, 3))


def test_a_table_of_another_swath_warns_or_is_refused():
    scene = _distorted_in_range((4, 101))[1]
    assert "nearest" in _removed(scene, _file_at_slant_ranges(8e5, 8.005e5))[1].warnings[0]
    with pytest.raises(gpupol.InputError, match="this swath"):
        _removed(scene, _file_at_slant_ranges(800, 801))
    with pytest.raises(gpupol.InputError, match="near_range"):
        _removed(scene.drop_attrs(), _file_at_slant_ranges(8e5, 8.01e5))


@pytest.mark.parametrize("centroid", [0.0, 3000.0])
def test_the_delay_is_removed_whatever_the_blocks(backend, centroid):
    rng, rate, frequency = np.random.default_rng(2), 7.2e6, 435e6
    # Squint lowers the range band.
    centre = frequency * (np.sqrt(1 - (centroid * 299792458 / frequency / 14000) ** 2) - 1)
    hertz = np.fft.fftfreq(301, 1 / rate)
    spectrum = np.fft.fft(rng.normal(size=(4, 7, 301, 2)) @ [1, 1j]) * (abs(hertz) < 3e6)
    delays = np.array([0, 15, -170, -155])[:, None, None] * 1e-9
    carrier = np.exp(2j * np.pi * centre / rate * np.arange(301))
    clean, late = (
        np.fft.ifft(spectrum * np.exp(-2j * np.pi * hertz * d)) * carrier for d in (0, delays)
    )
    late[:, 0, 100], late[:, 1, :40] = np.nan, 0
    scene = gpupol.scene(
        **dict(zip(("hh", "hv", "vh", "vv"), late.astype("F"), strict=True)),
        center_frequency=frequency,
        range_bandwidth=6e6,
        range_spacing=299792458 / (2 * rate),
        doppler_centroid=centroid,
        line_rate=1400.0,
        azimuth_spacing=5.0,
    )
    table = {"receive": {"delay_ns": 15}, "transmit": {"delay_ns": -170}}
    found, blocks = (_removed(s, table)[0] for s in (scene, scene.chunk(azimuth=3, range=47)))
    np.testing.assert_allclose(blocks, found, atol=1e-6)
    assert np.mean(abs(found - clean)[:, 2:, 20:-20] ** 2) < 1e-5 * np.mean(abs(clean) ** 2)
    assert np.isnan(found).sum() == 4
    assert not found[:, 1, :40].any()
    with pytest.raises(gpupol.InputError, match="thinned"):
        _removed(scene.isel(range=np.s_[::2]), table)


def test_a_written_table_reads_back():
    given = _file_at_slant_ranges(8e5, 8.01e5) | {"noise_db": dict.fromkeys(CHANNELS, -27)}
    given["transmit"]["delay_ns"] = -4.2
    first = distortion_table(given)
    again = distortion_table(tomllib.loads(as_toml(first.as_mapping())))
    np.testing.assert_allclose(again.matrices, first.matrices, atol=1e-6)
    np.testing.assert_allclose(again.delays, (0, -4.2e-9), atol=1e-15)
    np.testing.assert_allclose(again.noise, 10**-2.7)
    assert again.nodes.tolist() == [8e5, 8.01e5]
