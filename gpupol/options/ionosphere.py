"""The options that describe the ionosphere's electron content."""

from gpupol.constants import SHELL_HEIGHT
from gpupol.options.declaration import File, Number, Option, Switch
from gpupol.options.scene import FARADAY_SIGN, FREQUENCY, PLACE

MOST_TEC = 1e4

TEC = Option("tec", Number("TECU", 0, MOST_TEC), "Vertical TEC in TECU.")
IONEX = Option(
    "ionex",
    File(python_type="path or sequence of paths", repeatable=True),
    "IONEX maps of vertical TEC. Give several files to cover several days.",
)
IRI = Option(
    "iri",
    Number("F10.7", 60, 300),
    "Take TEC from the IRI climatology, at this solar flux F10.7 in solar flux units.",
)
SHELL = Option(
    "shell_height",
    Number("m", 100e3, 2000e3),
    "Height of the thin-shell ionosphere above the ellipsoid, in metres.",
    SHELL_HEIGHT,
)
TEC_SOURCE = (TEC, IONEX, IRI, SHELL, FARADAY_SIGN)
SCENE_SHELL = SHELL.but(
    help=f"{SHELL.help} By default it is the provider's, or else {SHELL_HEIGHT / 1e3:g} km.",
    default=None,
)
SCENE_TEC_SOURCE = (TEC, IONEX, IRI, SCENE_SHELL, FARADAY_SIGN)

PHASE = Option(
    "phase",
    Switch(),
    "Also remove the phase advance, group delay and azimuth shift of the retrieved TEC, as "
    "interferometry needs. It is declined, with the reason, where that would do harm.",
    False,
)
"""For `process`."""

PREDICT = (*SCENE_TEC_SOURCE, *PLACE, FREQUENCY)
