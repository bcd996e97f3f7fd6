"""The options of `calibrate`."""

from gpupol.options.declaration import File, Number, Numbers, Option, Switch, Text
from gpupol.options.faraday import CROSSTALK, LARGEST_ANGLE
from gpupol.options.polarimetry import DISTORTION
from gpupol.options.scene import RANGE_BAND

CALIBRATE = (
    Option(
        "reflectors",
        File("CSV"),
        "Trihedral corner reflectors, in the CSV format of ISCE3, UAVSAR or NISAR. Each scene's "
        "orbit finds those that it covers.",
    ),
    Option(
        "trihedral",
        Text("LINE,SAMPLE", "(int, int), str, or a sequence of them", repeatable=True),
        "The pixel near which a trihedral lies, counted from 0 in the product. With several "
        "scenes, put the scene's number first, counted from 1, as in 2,5120,830. There may be "
        "several.",
    ),
    Option(
        "symmetry",
        Switch(),
        "Assume reflection symmetry, which natural, level ground has. It determines more of the "
        "cross-talk, and is dropped if the scenes contradict it.",
        False,
    ),
    CROSSTALK.but(
        help="The rms cross-talk to expect, in dB, once --distortion is removed. It sets the "
        "stated error of whatever the data cannot determine.",
        default=-30.0,
    ),
    DISTORTION.but(
        help="An earlier calibration to start from, as in a TOML distortion file. The result "
        "includes it, and keeps its values where the data determine nothing."
    ),
    Option(
        "known_angle",
        Numbers("degrees", -LARGEST_ANGLE, LARGEST_ANGLE),
        "Each scene's mean one-way Faraday angle in degrees, where it is known from elsewhere, as "
        "at the magnetic equator. Nothing else separates cross-talk from a constant rotation.",
    ),
    Option(
        "known_angle_std",
        Number("degrees", 1e-3, 45),
        "The standard deviation of --known-angle, in degrees.",
        0.1,
    ),
    *RANGE_BAND,
)
