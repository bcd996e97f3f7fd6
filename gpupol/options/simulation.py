"""The options of `simulate scene`."""

import math
from dataclasses import dataclass
from typing import Any

from gpupol.options.declaration import Count, Number, Numbers, Option, Size, Switch, Text
from gpupol.options.polarimetry import DISTORTION
from gpupol.options.scene import (
    AZIMUTH_BANDWIDTH,
    AZIMUTH_SPACING,
    DOPPLER_CENTROID,
    FREQUENCY,
    RANGE_BANDWIDTH,
    RANGE_SPACING,
)


@dataclass(frozen=True)
class _NumberOrInfinity(Number):
    def checked(self, value: Any, flag: str) -> Any:
        return (
            value
            if isinstance(value, float) and value == math.inf
            else super().checked(value, flag)
        )


SEED = Option("seed", Count(low=0), "The seed of the random numbers.", 0)

SIMULATE_SCENE = (
    Option("shape", Size(), "The scene's size in pixels, azimuth by range.", (1024, 1024)),
    Option(
        "angle",
        Numbers("degrees"),
        "The one-way Faraday angle in degrees. Up to six numbers are the coefficients of 1, x, y, "
        "x², y² and xy, where x runs from -1 to 1 in range and y in azimuth.",
        10.0,
    ),
    Option(
        "ripple",
        Number("degrees"),
        "The amplitude in degrees of medium-scale waves in the angle, which no quadratic follows.",
        0.0,
    ),
    Option(
        "arc",
        Number("degrees"),
        "The degrees that a narrow auroral arc across the scene adds to the angle. A value that "
        "lowers the angle makes a plasma bubble.",
        0.0,
    ),
    Option(
        "cover",
        Text("NAME"),
        "The land-cover class: bare-soil, pasture, upland-forest, swamp-forest, plantation or "
        "conifers; mixed for a patchwork of those; or landscape for a coast with fields, forest "
        "and a town.",
        "mixed",
    ),
    Option(
        "snr",
        _NumberOrInfinity("dB", -100, 300),
        "The mean signal-to-noise ratio in dB, or inf for no noise.",
        20.0,
    ),
    DISTORTION.but(
        help="The radar's cross-talk, channel imbalance and H-V delay, as in a TOML distortion "
        "file. Its noise levels set how the channels' noise differs, and --snr sets their mean."
    ),
    Option(
        "interference",
        Numbers(),
        "Radio-frequency interference, as up to three numbers: its power in dB over the mean "
        "signal, and its offset from the carrier and its width in Hz. By default it is a tone, a "
        "quarter of the band above the carrier.",
    ),
    Option(
        "range_ambiguity",
        Number("dB", -100, 0),
        "The level in dB of a town's range ambiguity, which covers a tenth of the scene at far "
        "range and has the two transmit polarisations exchanged.",
    ),
    FREQUENCY.but(help="Centre frequency in Hz.", default=1.27e9),
    RANGE_BANDWIDTH.but(
        help="Range bandwidth in Hz, which is sampled 1.2 times over unless --range-spacing is "
        "given. By default it is 14e6, or 6e6 below 1 GHz, and the speckle is white unless "
        "--dispersive is on or the distortion has a delay."
    ),
    RANGE_SPACING.but(help="Slant-range pixel spacing in metres. Alone, it gives white speckle."),
    AZIMUTH_BANDWIDTH.but(help="Processed Doppler bandwidth in Hz. By default it fills the PRF."),
    AZIMUTH_SPACING.but(
        kind=Number("m", 0.01, 1e4),
        help="Azimuth pixel spacing on the ground, in metres.",
        default=4.5,
    ),
    DOPPLER_CENTROID.but(help="Absolute Doppler centroid in Hz.", default=0.0),
    Option(
        "weighting",
        Number(low=0.5, high=1),
        "The pedestal a of the window a + (1 - a) cos(2π f / bandwidth) on both bands: 1 for "
        "none, and 0.54 for Hamming. The noise passes through it too.",
        1.0,
    ),
    Option(
        "dispersive",
        Switch(),
        "Let the angle go as 1/f² across the range band, with --angle at its centre.",
        False,
    ),
    SEED,
)
