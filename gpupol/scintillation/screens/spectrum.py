"""The power-law spectrum of a thin phase screen (Rogers et al., doi:10.1109/TGRS.2013.2255880).

At the screen x runs along the track, y across it in the direction of looking, and z down.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupol.constants import ELECTRON_RADIUS, SPEED_OF_LIGHT
from gpupol.errors import UsageError

_ONE_KILOMETRE = 2 * math.pi / 1000
"""The wave number at which CkL is the spectrum's height."""
_SMOOTH_BIN = 0.25
"""A bin is small enough once it spans less than this share of the scale on which Φ changes."""


@dataclass(frozen=True)
class PowerLaw:
    """Φ(κ) = height / (q0² + κᵀ form κ)^power, in one or two dimensions."""

    height: float
    q0: float
    form: np.ndarray
    power: float

    def __call__(self, *wave_numbers: np.ndarray) -> np.ndarray:
        return self.height * self._base(*wave_numbers) ** -self.power

    def _base(self, x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        along = self.q0**2 + self.form[0, 0] * x * x
        return along if y is None else along + (2 * self.form[0, 1] * x + self.form[1, 1] * y) * y

    def bin_variances(self, shape: tuple[int, ...], spacing: tuple[float, ...]) -> np.ndarray:
        """The variance in each bin of a grid's FFT.

        Φ at a bin's centre will not do where it has a ridge or a peak narrower than the bin, as
        stretched irregularities and short grids make it. Those bins are split until it will.
        """
        axes = [2 * np.pi * np.fft.fftfreq(n, step) for n, step in zip(shape, spacing, strict=True)]
        widths = 2 * np.pi / np.multiply(shape, spacing)
        base = self._base(*np.ix_(*axes))
        variances = base**-self.power
        bins = np.flatnonzero(self._too_wide(widths, base))
        variances.flat[bins] = 0
        centres = np.array([a[i] for a, i in zip(axes, np.unravel_index(bins, shape), strict=True)])
        share, part = 1.0, widths.copy()
        while bins.size:
            axis = np.argmax(part * np.sqrt(self.form.diagonal()))
            part[axis], share = part[axis] / 3, share / 3
            bins, centres = np.repeat(bins, 3), np.repeat(centres, 3, axis=1)
            centres[axis] += np.resize([-part[axis], 0, part[axis]], bins.size)
            base = self._base(*centres)
            again = self._too_wide(part, base)
            np.add.at(variances.reshape(-1), bins[~again], share * base[~again] ** -self.power)
            bins, centres = bins[again], centres[:, again]
        variances *= self.height * np.prod(widths / (2 * np.pi))
        return variances

    def _too_wide(self, widths: np.ndarray, base: np.ndarray) -> np.ndarray:
        return base < (widths @ np.sqrt(self.form.diagonal()) / _SMOOTH_BIN) ** 2


class Irregularities(NamedTuple):
    """All that describes them but their strength. Angles are in degrees."""

    nu: float
    outer_scale: float
    a: float
    b: float
    dip: float | None
    field_azimuth: float | None

    def spectrum(self, ckl: float, frequency: float, zenith: float) -> PowerLaw:
        """Of the one-way phase in two dimensions. The variance is ∬ Φ d²κ / (2π)²."""
        if (self.a, self.b) != (1, 1) and None in (self.dip, self.field_azimuth):
            raise UsageError(
                "Stretched irregularities (--a, --b) need the field's direction. "
                "Give --dip and --field-azimuth."
            )
        theta = math.radians(zenith)
        path = ELECTRON_RADIUS * SPEED_OF_LIGHT / frequency / math.cos(theta)
        height = path**2 * self.a * self.b * ckl * _ONE_KILOMETRE ** (2 * self.nu + 1)
        return PowerLaw(height, 2 * math.pi / self.outer_scale, self._form(theta), self.nu + 0.5)

    def _form(self, theta: float) -> np.ndarray:
        dip, heading = np.deg2rad([self.dip or 0, self.field_azimuth or 0])
        field = [np.cos(dip) * np.cos(heading), np.cos(dip) * np.sin(heading), np.sin(dip)]
        magnetic_east = [-np.sin(heading), np.cos(heading), 0]
        axes = np.array([field, magnetic_east, np.cross(field, magnetic_east)])
        # Only waves whose fronts contain the ray survive the integral along it.
        normal_to_ray = np.array([[1, 0], [0, 1], [0, -math.tan(theta)]])
        stretched = np.diag([self.a, self.b, 1]) @ axes @ normal_to_ray
        return stretched.T @ stretched


TYPICAL = Irregularities(nu=1.35, outer_scale=10e3, a=1, b=1, dip=None, field_azimuth=None)


def along_track(spectrum: PowerLaw) -> PowerLaw:
    """The spectrum of a cut along x. Its variance is ∫ Φ dq / 2π."""
    power, across = spectrum.power - 0.5, spectrum.form[1, 1]
    integral = math.gamma(power) / math.gamma(spectrum.power) / (2 * math.sqrt(math.pi * across))
    form = np.array([[np.linalg.det(spectrum.form) / across]])
    return PowerLaw(spectrum.height * integral, spectrum.q0, form, power)


def total_variance(spectrum: PowerLaw) -> float:
    """Of a two-dimensional spectrum, over all scales, in rad²."""
    decay = spectrum.power - 1
    area = 4 * math.pi * decay * math.sqrt(np.linalg.det(spectrum.form))
    return spectrum.height * spectrum.q0 ** (-2 * decay) / area
