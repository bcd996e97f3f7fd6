"""Echo stores written straight from their definition, in float64, with nothing from gpupol."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.optimize import brentq

C = 299_792_458.0
K = 23648.0
EQUATORIAL, POLAR = 6378137.0, 6356752.314245
CHANNELS = {"HH": (0, 0), "HV": (1, 0), "VH": (0, 1), "VV": (1, 1)}
TRIHEDRAL = np.eye(2)
GENERAL = np.array([[1.0, 0.3 - 0.2j], [0.3 - 0.2j, -0.4 + 0.7j]])


@dataclass(frozen=True)
class Radar:
    """A small P-band radar. The target of `echoes` is at closest approach at time 0."""

    frequency: float = 435e6
    chirp_rate: float = 6e6 / 20e-6
    pulse_length: float = 20e-6
    sample_rate: float = 7.2e6
    prf: float = 240.0
    azimuth_bandwidth: float = 200.0
    doppler_centroid: float = 0.0
    frame: str = "local"
    look_side: str = "right"
    closest_range: float = 1e6
    pulses: int = 421
    samples: int = 211

    @property
    def wavelength(self):
        return C / self.frequency

    @property
    def spacing(self):
        return C / (2 * self.sample_rate)

    def position(self, time):
        time = np.asarray(time, float)
        if self.frame == "local":
            return np.stack(np.broadcast_arrays(300 + 4500 * time, 6000 * time, 5e5), axis=-1)
        # A slightly eccentric, inclined orbit over the turning Earth.
        angle, tilt = 0.7 + 1.06e-3 * time, np.deg2rad(98)
        radius = 7.05e6 + 9e3 * np.sin(angle)
        level = (np.cos(angle) + 1j * np.sin(angle) * np.cos(tilt)) * np.exp(-7.292e-5j * time)
        unit = np.stack([level.real, level.imag, np.sin(angle) * np.sin(tilt)], axis=-1)
        return radius[..., None] * unit

    def velocity(self, time):
        return (self.position(time + 0.05) - self.position(time - 0.05)) / 0.1

    def ground(self, time, closest_range):
        """The point at zero Doppler and that range."""
        antenna, ahead = self.position(time), _unit(self.velocity(time))
        up = np.array([0, 0, 1.0]) if self.frame == "local" else antenna
        side = _unit(np.cross(ahead, up)) * (1 if self.look_side == "right" else -1)
        down = -_unit(up - (up @ ahead) * ahead)

        def point(look):
            return antenna + closest_range * (np.cos(look) * down + np.sin(look) * side)

        def height(look):
            x, y, z = point(look)
            return (
                z if self.frame == "local" else np.hypot(np.hypot(x, y) / EQUATORIAL, z / POLAR) - 1
            )

        return point(brentq(height, 0.01, 1.5, xtol=1e-15))

    def doppler(self, time, target):
        return (
            2
            * (self.velocity(time) * _unit(target - self.position(time))).sum(-1)
            / self.wavelength
        )

    def look(self):
        return _unit(self.ground(0.0, self.closest_range) - self.position(0.0))

    def echoes(self, targets=((0.0, 0.0, TRIHEDRAL),), slant_tec=0.0, field=(0, 0, 0), delay=0.0):
        """`targets` are (lines, samples, S) from the central one. `delay` is in pulse intervals."""
        centre = self.ground(0.0, self.closest_range)
        lit = brentq(lambda t: self.doppler(t, centre) - self.doppler_centroid, -60, 60)
        walk = np.linalg.norm(centre - self.position(lit)) - self.closest_range
        first_pulse = round(lit * self.prf) - self.pulses // 2
        first_sample = round(walk / self.spacing) - self.samples // 2
        time = (first_pulse + delay + np.arange(self.pulses)) / self.prf
        near_range = self.closest_range + first_sample * self.spacing
        mid_swath = self.closest_range + ((self.samples - 1) / 2 - self.samples // 2) * self.spacing
        position = self.position(time)
        fast_time = 2 * near_range / C + np.arange(self.samples) / self.sample_rate

        measured = np.zeros((self.pulses, self.samples, 2, 2), complex)
        for line, sample, scattering in targets:
            target = self.ground(line / self.prf, self.closest_range + sample * self.spacing)
            ranges = np.linalg.norm(target - position, axis=1)
            off_beam = np.abs(self.doppler(time, target) - self.doppler_centroid)
            u = fast_time - 2 * ranges[:, None] / C
            s, t = np.nonzero(
                (off_beam <= self.azimuth_bandwidth / 2)[:, None]
                & (np.abs(u) <= self.pulse_length / 2)
            )
            u = u[s, t]
            echo = np.exp(1j * np.pi * (self.chirp_rate * u**2 - 4 * ranges[s] / self.wavelength))
            along_ray = _unit(target - position) @ (np.array(field) * 1e-9)
            content = slant_tec * 1e16 * ranges / mid_swath
            angle = K * (along_ray * content)[s] / (self.frequency + self.chirp_rate * u) ** 2
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            left = np.einsum("abn,bc->acn", turn, scattering)
            measured[s, t] += np.einsum("acn,cdn->nad", left * echo, turn)

        names = (
            "frame look_side chirp_rate pulse_length sample_rate azimuth_bandwidth doppler_centroid"
        )
        attrs = {name: getattr(self, name) for name in names.split()}
        variables = {
            name: (("pulse", "sample"), measured[..., row, col].astype(np.complex64))
            for name, (row, col) in CHANNELS.items()
        }
        variables |= {"time": ("pulse", time), "position": (("pulse", "xyz"), position)}
        return xr.Dataset(
            variables, attrs={**attrs, "center_frequency": self.frequency, "near_range": near_range}
        )

    def around_target(self, lines=8, samples=8):
        """Options of `focus` for the pixels within so many of the central target."""
        line, sample = self.pulses // 2, self.samples // 2
        return {
            "lines": (line - lines, line + lines + 1),
            "samples": (sample - samples, sample + samples + 1),
        }


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def stacked(image):
    return np.array([np.asarray(image[name]) for name in CHANNELS if name in image])


def error_db(actual, expected):
    """Energy of the difference, over that of `expected`."""
    ratio = np.sum(np.abs(actual - expected) ** 2) / np.sum(np.abs(expected) ** 2)
    return 10 * np.log10(max(ratio, 1e-30))


def leakage_db(image):
    """A trihedral's VH energy over its HH energy."""
    hh, _, vh, _ = np.abs(stacked(image)) ** 2
    return 10 * np.log10(vh.sum() / hh.sum())


REFERENCE = {
    "frequency": 300e6,
    "range_bandwidth": 8e6,
    "pulse_length": 50e-6,
    "platform_height": 500e3,
    "look_angle": 60,
    "aperture": 50e3,
    "slant_tec": 100,
}
"""Gilman and Tsynkov's system, as options of `simulate_echoes`."""
