"""Point targets: known sincs, and two real products."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from tests.reference import model, screens

BANDS = (1250 / 1500, 0.8)
ATTRS = {**screens.ATTRS, "range_bandwidth": 0.8 * 299792458 / 40}


def target(position=(70, 61), shape=(151, 133), centroid=0.0, **attrs):
    pixels = screens.sinc_target(shape, position, BANDS, centroid)
    return gpupol.scene(hh=pixels, **attrs)


@given(row=st.floats(69, 71), col=st.floats(60, 62), centroid=st.floats(-1, 1))
def test_a_sinc_anywhere_between_pixels_and_at_any_doppler(row, col, centroid):
    found = gpupol.scintillation_target(
        target((row, col), centroid=centroid, **ATTRS), position=(70, 60)
    )
    assert found.attrs["position"] == pytest.approx([row, col], abs=0.005)
    for dim, cell, shift in ("azimuth", 6, (row - 70) * 5), ("range", 25, (col - 60) * 20):
        measured = found.attrs[f"{dim}_metrics"]
        assert measured["width_m"] == pytest.approx(0.886 * cell, rel=0.005)
        assert measured["shift_m"] == pytest.approx(abs(shift), abs=0.1)
        decibels = [measured[name] for name in ("islr_db", "pslr_db", "drop_db")]
        assert decibels == pytest.approx([-9.91, -13.26, 0], abs=0.07)


def test_without_metadata_it_gives_pixels_and_no_guesses():
    measured = gpupol.scintillation_target(target()).attrs["range_metrics"]
    assert measured["width_pixels"] == pytest.approx(0.886 / 0.8, rel=0.005)
    assert measured["islr_db"] == pytest.approx(-9.9, abs=0.1)
    assert measured["width_m"] is measured["shift_m"] is measured["drop_db"] is None


def test_a_reference_sets_the_ideal():
    moved = target((70.5, 61), **ATTRS)
    moved["HH"] *= 0.5
    measured = gpupol.scintillation_target(moved, reference=target(**ATTRS)).attrs[
        "azimuth_metrics"
    ]
    x = np.linspace(-20, 20, 4001)
    power = np.sinc(x - 0.5 * BANDS[0]) ** 2
    islr = 10 * np.log10(power.sum() / power[np.abs(x) <= 1].sum() - 1)
    found = [measured[name] for name in ("shift_m", "drop_db", "islr_db")]
    assert found == pytest.approx([2.5, 6.02, islr], abs=0.05)


def test_the_position_picks_the_fainter_of_two():
    both = target(**ATTRS)
    both["HH"] += 3 * target((110, 95))["HH"]
    assert gpupol.scintillation_target(both).attrs["position"] == pytest.approx([110, 95], abs=0.01)
    found = gpupol.scintillation_target(both, position=(67, 64)).attrs
    assert found["position"] == pytest.approx([70, 61], abs=0.01)


def plain_cuts(path, row, col):
    """By zero-padding the 2-D spectrum about its emptiest bins, straight from the file."""
    with h5py.File(path) as file:
        (science,) = file["science"].values()
        (product,) = (science[name] for name in ("RSLC", "SLC") if name in science)
        chip = product["swaths/frequencyA/HH"][row - 24 : row + 24, col - 24 : col + 24]
    spectrum = np.fft.fft2(chip["r"] + 1j * chip["i"].astype(float) if chip.dtype.names else chip)
    for axis in (0, 1):
        gap = (np.abs(spectrum) ** 2).sum(axis=1 - axis).argmin()
        spectrum = np.roll(spectrum, -gap, axis)
    power = np.abs(np.fft.ifft2(spectrum, (48 * 32, 48 * 32))) ** 2
    top = np.unravel_index(power.argmax(), power.shape)
    return {"azimuth": power[:, top[1]], "range": power[top[0]]}


@pytest.mark.parametrize(
    ("name", "position"),
    [("calib_RSLC_ALPSRP025826990_RIO_BRANCO_CR.h5", (50, 25)), ("REE_RSLC_out17.h5", (64, 64))],
)
def test_real_targets(cli, data, name, position):
    fields = cli("scintillation", "target", data / "isce3" / name, "--json").json
    assert fields["position"] == pytest.approx(position, abs=0.3)
    assert fields["signal_to_clutter_db"] > 30
    for dim, power in plain_cuts(data / "isce3" / name, *position).items():
        inner = power[1:-1]
        peaks = np.sort(inner[(inner > power[:-2]) & (inner > power[2:])])
        measured = fields[f"{dim}_metrics"]
        assert measured["pslr_db"] == pytest.approx(10 * np.log10(peaks[-2] / peaks[-1]), abs=0.3)
        width = (power > power.max() / 2).sum() / 32
        assert measured["width_pixels"] == pytest.approx(width, abs=0.04)


def test_the_command_takes_a_reference_and_writes_the_cuts(cli, palsar_chip, tmp_path):
    options = "--reference", palsar_chip, "--channel", "vv", "--output", tmp_path
    run = cli("scintillation", "target", palsar_chip, *options)
    assert run.code == 0 and "VV peaks at row 50." in run.out
    assert (tmp_path / "range_response.csv").read_text().startswith('"range_offset (pixel)"')


def test_speckle_is_not_taken_for_a_target():
    speckle = model.noise(np.random.default_rng(0), (60, 60))
    found = gpupol.scintillation_target(gpupol.scene(vv=speckle), position=(30, 30))
    assert "above the clutter" in found.attrs["warnings"][0]


def test_refusals():
    holed = target()
    holed["HH"][40, 61] = np.nan
    with pytest.raises(gpupol.InputError, match="`chip`"):
        gpupol.scintillation_target(holed)
    assert gpupol.scintillation_target(holed, chip=49).attrs["position"] == pytest.approx([70, 61])
    with pytest.raises(gpupol.InputError, match="edge"):
        gpupol.scintillation_target(target((2, 61)))
    with pytest.raises(gpupol.InputError, match="only no-data"):
        gpupol.scintillation_target(target() * np.nan)
    with pytest.raises(gpupol.InputError, match="same grid"):
        gpupol.scintillation_target(target(), reference=target(shape=(99, 99)))
    with pytest.raises(gpupol.UsageError, match="`position`"):
        gpupol.scintillation_target(target(), position=(500, 5))
