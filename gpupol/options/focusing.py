"""The options of `focus`, `simulate echoes` and `study contamination`."""

import math
from dataclasses import dataclass
from typing import Any

from gpupol.options import scene
from gpupol.options.declaration import Choice, Count, Number, Option, Size, Switch, Text, Time
from gpupol.options.ionosphere import MOST_TEC, TEC_SOURCE

SIDES = ("left", "right")


@dataclass(frozen=True)
class _Decibels(Number):
    """Infinity means no noise."""

    def checked(self, value: Any, flag: str) -> Any:
        return (
            value
            if isinstance(value, float) and value == math.inf
            else super().checked(value, flag)
        )


_SPAN = Text("A:B", '(int, int), slice or str like "100:200"')
_SLANT_TEC = Option(
    "slant_tec",
    Number("TECU", 0, MOST_TEC),
    "Slant TEC in TECU, at closest approach and mid-swath. Other rays have it in proportion to "
    "their length.",
)
_FIELD = Text("X,Y,Z", "three floats or str")

FOCUS = (
    Option(
        "algorithm",
        Choice(("auto", "fast", "exact")),
        "The exact algorithm is time-domain backprojection. The fast one works in the frequency "
        "domain, and refuses if it cannot stay within -40 dB of exact. By default, fast runs "
        "wherever it is that accurate and is quicker.",
        "auto",
    ),
    Option(
        "method",
        Choice(("pmf", "traditional")),
        "The polarimetric matched filter (pmf) removes the Faraday rotation of every frequency "
        "and line of sight inside the integral. Traditional focusing removes one angle from each "
        "pixel afterwards. The default is pmf, given four channels, a TEC and a field.",
    ),
    Option(
        "phase",
        Switch(),
        "Also remove the ionosphere's phase advance and group delay. This needs a TEC, but no "
        "field, and works on any number of channels.",
        False,
    ),
    _SLANT_TEC,
    Option(
        "field",
        _FIELD,
        "The geomagnetic field in nT, in the echoes' frame. For Earth-fixed echoes with a date, "
        "the default is IGRF at each pixel's pierce point.",
    ),
    *TEC_SOURCE,
    Option("lines", _SPAN, "Focus only lines A to B - 1. The full image has one for each pulse."),
    Option("samples", _SPAN, "Focus only range samples A to B - 1 of the full image."),
    Option(
        "weighting",
        Number("", 0.5, 1),
        "The range and Doppler bands are weighted by X + (1 - X) cos. 1 is no weighting, and "
        "0.54 is the Hamming window.",
        1.0,
    ),
    scene.DOPPLER_CENTROID,
    scene.AZIMUTH_BANDWIDTH,
    Option(
        "ground_height",
        Number("m", -1e4, 1e4),
        "Height of the ground in metres, above the ellipsoid or above z = 0.",
        0.0,
    ),
)

_FREQUENCY = scene.FREQUENCY.but(help="Centre frequency in Hz.")
_BANDWIDTH = scene.RANGE_BANDWIDTH.but(help="Bandwidth of the chirp in Hz.")
_HEIGHT = "Height of the radar above the ground, in metres."
_APERTURE = "Length of the synthetic aperture in metres."

SIMULATE_ECHOES = (
    Option(
        "target",
        Text("LINE,SAMPLE[,KIND]", "sequence of (line, sample[, kind])", repeatable=True),
        "A point target, in pixels from the image's centre. Its kind is trihedral (the default), "
        "dihedral or dihedral-45. With no target and no clutter, one trihedral is at the centre.",
        (),
    ),
    Option("clutter", Size(), "Size in pixels of a patch of distributed clutter at the centre."),
    Option("cover", Text("NAME"), "Land-cover class of the clutter.", "upland-forest"),
    Option(
        "snr",
        _Decibels("dB", -100, 300),
        "Signal-to-noise ratio in dB after focusing: of the clutter or, with none, of a target's "
        "peak. Infinity adds no noise.",
        math.inf,
    ),
    _SLANT_TEC.but(default=20.0),
    Option(
        "field",
        _FIELD,
        "The geomagnetic field in nT, in the echoes' frame. The words look and track give "
        "50000 nT along the line of sight or along the track.",
        "look",
    ),
    Option("phase", Switch(), "Also add the ionosphere's phase advance and group delay.", False),
    _FREQUENCY.but(default=435e6),
    _BANDWIDTH.but(default=6e6),
    Option("pulse_length", Number("s", 1e-9, 1), "Length of the chirp in seconds.", 20e-6),
    Option("down_chirp", Switch(), "The frequency falls during a pulse.", False),
    Option(
        "sample_rate",
        Number("Hz", 1e4, 1e11),
        "Range sampling rate in Hz. The default is 1.2 times the chirp's bandwidth.",
    ),
    Option(
        "aperture",
        Number("m", 1, 1e8),
        f"{_APERTURE} It sets the Doppler band, in which a scatterer is lit evenly.",
        16e3,
    ),
    Option(
        "prf",
        Number("Hz", 1e-3, 1e6),
        "Pulse repetition frequency in Hz. The default is 1.2 times the Doppler bandwidth.",
    ),
    scene.DOPPLER_CENTROID.but(help="Doppler centroid in Hz. Positive looks ahead.", default=0.0),
    Option(
        "track",
        Choice(("straight", "orbit")),
        "A straight track over flat ground, or a circular orbit over the turning Earth.",
        "straight",
    ),
    Option("platform_height", Number("m", 1e3, 1e7), _HEIGHT, 650e3),
    Option("look_angle", Number("degrees", 5, 85), "Off-nadir angle in degrees, mid-swath.", 25.0),
    Option("look_side", Choice(SIDES), "The side of the track that the radar looks to.", "right"),
    scene.LAT.but(help="Latitude under the orbit at --time, in degrees.", default=45.0),
    scene.LON.but(help="Longitude under the orbit at --time, in degrees east.", default=0.0),
    Option(
        "heading",
        Number("degrees", -360, 360),
        "Heading of the orbit in degrees, clockwise from north.",
        -12.0,
    ),
    Option("time", Time(), "When the orbit passes the scene's centre.", "2025-06-01T06:00:00Z"),
    Option("shape", Size(), "Pulses by samples. The default holds all of every echo."),
    Option("seed", Count(0, 2**63), "Seed of the random clutter and noise.", 0),
)

_NANOTESLA = Number("nT", -1e5, 1e5)

STUDY_CONTAMINATION = (
    _FREQUENCY.but(default=300e6),
    _BANDWIDTH.but(default=8e6),
    Option("platform_height", Number("m", 5e4, 1e8), _HEIGHT, 500e3),
    Option("incidence", Number("degrees", 0, 85), "Incidence on flat ground, in degrees.", 60.0),
    Option("aperture", Number("m", 100, 1e8), _APERTURE, 50e3),
    Option("tec", Number("TECU", 1e-3, 1000), "Vertical TEC in TECU.", 50.0),
    Option("field_along_look", _NANOTESLA, "The field along the line of sight, in nT.", 50e3),
    Option("field_along_track", _NANOTESLA, "The field along the track, in nT.", 0.0),
    Option(
        "tec_error",
        Number("", -0.5, 0.5),
        "The fraction by which the TEC given to the PMF is wrong. At 0 the PMF leaks nothing.",
        0.01,
    ),
    Option(
        "power_ratio",
        Number("", 0, 1e6),
        "The scatterers' power ratio (HH + VV) / HV, for the biomass error.",
        10.0,
    ),
)
