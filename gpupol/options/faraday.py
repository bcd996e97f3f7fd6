"""The options for measuring Faraday rotation."""

from gpupol.options.declaration import Number, Option, Switch, Text
from gpupol.options.polarimetry import DISTORTION, LOOKS, WINDOW
from gpupol.options.scene import FREQUENCY, RANGE_BAND

LARGEST_ANGLE = 1e4
ANGLE = Number("degrees", -LARGEST_ANGLE, LARGEST_ANGLE)

CELL_LOOKS = LOOKS.but(help=f"{LOOKS.help} The default is 10x10, and more on a large scene.")
ESTIMATOR = Option(
    "estimator",
    Text("NAME[,...]", "str or sequence of str", repeatable=True),
    "One or more of bickel-bates, freeman, chen3, chen6, li1, li2, wang, ji1 and ji2, or all. "
    "The first estimator gives the main result.",
    "bickel-bates",
)
PREDICTED_ANGLE = Option(
    "predicted_angle",
    ANGLE,
    "The scene's expected one-way angle in degrees, good to ±45°. It resolves the 90° ambiguity.",
)
SUBBANDS = Option(
    "subbands",
    Switch(),
    "Resolve the 90° ambiguity from range sub-bands. By default this is done below 1 GHz, and "
    "at any frequency before dispersion is removed.",
)
CROSSTALK = Option(
    "crosstalk",
    Number("dB", -200, -10),
    "The most cross-talk that the radar may have, in dB, once --distortion is removed. Part of it "
    "cannot be told from rotation, so it widens the stated error.",
    -35.0,
)
CALIBRATE = Option(
    "calibrate",
    Switch(),
    "Estimate the radar's cross-talk, channel imbalance and channel delay from the scene, and "
    "remove them. It starts from --distortion, if that is given.",
    False,
)


ESTIMATE = (
    CELL_LOOKS,
    WINDOW,
    ESTIMATOR,
    PREDICTED_ANGLE,
    DISTORTION,
    CROSSTALK,
    SUBBANDS,
    *RANGE_BAND,
)
DETECT = (
    CROSSTALK,
    Option(
        "stability",
        Number("dB", 0, 10),
        "How far the scene may differ from its reference for other reasons, in dB.",
        0.5,
    ),
    Option(
        "false_alarm",
        Number(low=1e-9, high=0.2),
        "The probability that sampling noise puts the true angle outside the bounds.",
        0.001,
    ),
    PREDICTED_ANGLE.but(kind=Number("degrees")),
    DISTORTION,
    FREQUENCY,
)
