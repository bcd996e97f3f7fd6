"""The options for simulating, measuring and removing phase scintillation."""

from dataclasses import dataclass
from typing import Any

from gpupol.constants import SHELL_HEIGHT
from gpupol.errors import UsageError
from gpupol.options import scene
from gpupol.options.declaration import Count, File, Number, Numbers, Option, Switch, Text
from gpupol.options.polarimetry import DISTORTION
from gpupol.options.values import as_number

LOWEST_SCREEN = 50e3
"""Metres: the bottom of the D region, below which there are no free electrons."""


@dataclass(frozen=True)
class _Strength(Number):
    metavar = "CKL"

    def checked(self, value: Any, flag: str) -> float:
        ckl = as_number(value, flag)
        if ckl != 0 and not 1e20 <= ckl <= 1e40:
            raise UsageError(
                f"{flag} must be 0 or from 1e20 to 1e40, like 1e33, and not its logarithm; "
                f"got {ckl:g}."
            )
        return ckl


@dataclass(frozen=True)
class _Strengths(Numbers, _Strength):
    pass


CKL = Option(
    "ckl",
    _Strength(),
    "CkL, the height-integrated strength of turbulence at a scale of 1 km. At P-band 1e31 is "
    "slight and 1e33 is severe.",
    required=True,
)
IRREGULARITIES = (
    Option(
        "nu",
        Number(low=0.6, high=3),
        "The spectral index: the spectrum of a cut falls as the wave number to the power -2ν.",
        1.35,
    ),
    Option(
        "outer_scale",
        Number("metres", 100, 1e6),
        "The length in metres above which the screen's spectrum is flat.",
        10e3,
    ),
    Option("a", Number(low=1, high=200), "The irregularities' axial ratio along the field.", 1.0),
    Option("b", Number(low=1, high=200), "Their axial ratio along magnetic east.", 1.0),
    Option(
        "dip",
        Number("degrees", -90, 90),
        "The field's angle below the horizontal, in degrees. Stretched irregularities need it.",
    ),
    Option(
        "field_azimuth",
        Number("degrees"),
        "The field's heading in degrees, from the track towards the look direction.",
    ),
)
SCREEN_HEIGHT = Option(
    "screen_height",
    Number("metres", LOWEST_SCREEN, 1e8, "350e3"),
    "Height of the phase screen above the ground, in metres.",
    SHELL_HEIGHT,
)
_SEED = Option("seed", Count(low=0), "Seed of the random screens.", 0)
_FREQUENCY = scene.FREQUENCY.but(help="Centre frequency in Hz.", default=435e6)
_GEOMETRY = (
    scene.FIELD_ALONG_LOOK,
    scene.FARADAY_SIGN,
    scene.FREQUENCY,
    scene.NEAR_RANGE,
    scene.RANGE_SPACING,
    scene.PLATFORM_HEIGHT,
    *scene.APERTURE,
)

SCINTILLATION = Option(
    "scintillation",
    Switch(),
    "First measure a scintillation phase screen and remove it, as `gpupol scintillation correct` "
    "does.",
    False,
)
"""For `process`."""

PHASE_SCREEN = (
    CKL,
    *IRREGULARITIES,
    _FREQUENCY,
    Option(
        "zenith",
        Number("degrees", 0, 85),
        "The angle between the line of sight and the vertical at the screen, in degrees.",
        0.0,
    ),
    _SEED,
)
APPLY = (CKL, *IRREGULARITIES, SCREEN_HEIGHT, _SEED, *_GEOMETRY)
CORRECT_SCREEN = (
    SCREEN_HEIGHT.but(help=f"{SCREEN_HEIGHT.help} By default it is measured.", default=None),
    DISTORTION,
    *_GEOMETRY,
    scene.AZIMUTH_BANDWIDTH,
)
IRF = (
    Option("ckl", _Strengths(), f"{CKL.help} Several values make a sweep of one set of screens."),
    Option(
        "ckl_table",
        File(),
        "In place of --ckl, a CSV table of percentiles of log10 CkL for each Kp. The realisations "
        "take their strengths from the combined distribution.",
    ),
    *IRREGULARITIES,
    Option(
        "looks", Count(high=256), "Contiguous parts of the aperture, whose powers are averaged.", 1
    ),
    Option("realisations", Count(), "The number of screens at each CkL.", 100),
    _SEED,
    _FREQUENCY,
    Option(
        "antenna_length",
        Number("metres", 0.1, 1e3),
        "Length of the antenna in metres, which is twice the azimuth resolution.",
        12.0,
    ),
    Option("platform_height", Number("metres", 1e5, 1e8), "Height of the orbit in metres.", 650e3),
    Option("look_angle", Number("degrees", 0, 85), "Look angle from nadir, in degrees.", 25.0),
    SCREEN_HEIGHT,
)
TARGET = (
    Option("channel", Text("NAME"), "HH, HV, VH or VV. By default the first that the scene has."),
    Option(
        "position",
        Numbers("pixel"),
        "The row and column where the target should be. It is sought within 8 pixels of there, "
        "and its shift is counted from there. By default the target is the brightest pixel.",
    ),
    Option("chip", Count(9, 1025), "Side of the square read around the target, in pixels.", 129),
)
