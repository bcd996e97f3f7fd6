"""Screens against the closed forms of Rogers et al., written out again here."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol.scintillation.screens.spectrum import Irregularities, along_track

CKL, NU, Q0 = 1e33, 1.35, 2 * math.pi / 10e3
LEVEL = (2.8179403e-15 * 299792458 / 435e6) ** 2 * CKL * (2 * math.pi / 1000) ** (2 * NU + 1)
STRETCHED = {"a": 8.0, "b": 3.0, "dip": 25.0, "field_azimuth": 40.0, "zenith": 30.0}


def coefficients(a=1.0, b=1.0, dip=0.0, field_azimuth=0.0, zenith=0.0):
    """Rino's A, B and C, for a ray that heads along y."""
    psi, phi, tan = math.radians(dip), math.radians(field_azimuth), math.tan(math.radians(zenith))
    c11 = a**2 * math.cos(psi) ** 2 + math.sin(psi) ** 2
    c33 = a**2 * math.sin(psi) ** 2 + math.cos(psi) ** 2
    c13 = (a**2 - 1) * math.sin(psi) * math.cos(psi)
    cos, sin = math.cos(phi), math.sin(phi)
    along = c11 * cos**2 + b**2 * sin**2
    mixed = 2 * ((c11 - b**2) * cos * sin - c13 * cos * tan)
    across = c11 * sin**2 + b**2 * cos**2 + c33 * tan**2 - 2 * c13 * sin * tan
    return along, mixed, across


def enhanced_level(**geometry):
    along, mixed, across = coefficients(**geometry)
    secant = 1 / math.cos(math.radians(geometry.get("zenith", 0)))
    stretch = geometry.get("a", 1) * geometry.get("b", 1)
    return LEVEL * secant**2 * stretch / math.sqrt(along * across - mixed**2 / 4)


def variance(**geometry):
    gammas = math.gamma(NU - 0.5) / (4 * math.pi * math.gamma(NU + 0.5))
    return enhanced_level(**geometry) * gammas * Q0 ** (1 - 2 * NU)


def cut_spectrum(q, axis, **geometry):
    along, mixed, across = coefficients(**geometry)
    alpha = math.sqrt((across, along)[axis] / (along * across - mixed**2 / 4))
    gammas = math.gamma(NU) / (2 * math.sqrt(math.pi) * math.gamma(NU + 0.5))
    return (
        enhanced_level(**geometry)
        * gammas
        * alpha ** (2 * NU - 1)
        / (q**2 + (alpha * Q0) ** 2) ** NU
    )


def screens(count, shape, spacing, **options):
    drawn = (gpupol.phase_screen(shape, spacing, ckl=CKL, seed=n, **options) for n in range(count))
    return np.array([screen["one_way_phase"] for screen in drawn])


def band_ratios(cuts, spacing, axis, edges, **geometry):
    """The periodogram of cuts on the last axis over the closed form, in bands of bins."""
    count = cuts.shape[-1]
    power = (np.abs(np.fft.rfft(cuts)) ** 2).reshape(-1, count // 2 + 1).mean(0) * spacing / count
    ratio = power / cut_spectrum(2 * np.pi * np.fft.rfftfreq(count, spacing), axis, **geometry)
    return [part.mean() for part in np.split(ratio, edges)[1:-1]]


@pytest.mark.parametrize("geometry", [{}, {"zenith": 27.0}, STRETCHED])
def test_a_line_has_the_variance_and_spectrum_of_the_closed_forms(geometry):
    lines = screens(40, 16001, 100, **geometry)
    assert lines.var() == pytest.approx(variance(**geometry), rel=0.06)
    ratios = band_ratios(lines, 100, 0, [1, 30, 200, 1000, 8000], **geometry)
    assert ratios == pytest.approx([1] * 4, rel=0.1)
    stated = gpupol.phase_screen(8, 100, ckl=CKL, **geometry).attrs["variance"]
    assert stated == pytest.approx(variance(**geometry), rel=1e-5)


@pytest.mark.parametrize("geometry", [{}, STRETCHED])
def test_cuts_through_a_plane_have_the_spectrum_of_a_line(geometry):
    planes = screens(24, (511, 384), (400, 500), **geometry)
    assert (planes**2).mean() == pytest.approx(variance(**geometry), rel=0.1)
    along = band_ratios(planes.swapaxes(1, 2), 400, 0, [2, 10, 25, 50], **geometry)
    across = band_ratios(planes, 500, 1, [2, 10, 25, 50], **geometry)
    assert along + across == pytest.approx([1] * 6, rel=0.15)


def test_irregularities_lie_along_the_field():
    (screen,) = screens(1, (256, 256), 200, a=30, dip=0, field_azimuth=45)
    with_field = np.std(screen[3:, 3:] - screen[:-3, :-3])
    assert with_field < 0.2 * np.std(screen[3:, :-3] - screen[:-3, 3:])


@given(
    a=st.floats(1, 200),
    dip=st.floats(-80, 80),
    field_azimuth=st.floats(0, 180),
    shape=st.tuples(st.integers(1, 90), st.integers(1, 90)),
)
def test_any_grid_holds_the_whole_variance(a, dip, field_azimuth, shape):
    """However narrow the spectrum's ridge is against the bins."""
    spectrum = Irregularities(NU, 10e3, a, 1, dip, field_azimuth).spectrum(CKL, 435e6, 20)
    expected = variance(a=a, dip=dip, field_azimuth=field_azimuth, zenith=20)
    assert spectrum.bin_variances(shape, (50, 50)).sum() == pytest.approx(expected, rel=0.03)
    line = along_track(spectrum).bin_variances(shape[:1], (50,))
    assert line.sum() == pytest.approx(expected, rel=0.03)


def test_the_seed_fixes_the_screen():
    first, second = screens(2, (33, 17), 100)
    np.testing.assert_array_equal(screens(1, (33, 17), 100)[0], first)
    assert not np.allclose(first, second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ckl": 33}, "not its logarithm"),
        ({"nu": 0.5}, "`nu`"),
        ({"a": 10}, "`dip` and `field_azimuth`"),
        ({"outer_scale": 10}, "metres"),
        ({"shape": (10**6, 10**6)}, "at most"),
        ({"shape": (4, 4, 4)}, "one or two"),
        ({"spacing": 0}, "spacing"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gpupol.UsageError, match=message):
        gpupol.phase_screen(**{"shape": 64, "spacing": 50, "ckl": CKL, **options})
