"""The options of `process` and `batch`."""

from gpupol.options.correction import DISPERSION
from gpupol.options.declaration import Choice, Number, Option, Switch
from gpupol.options.faraday import (
    CALIBRATE,
    CELL_LOOKS,
    CROSSTALK,
    ESTIMATOR,
    PREDICTED_ANGLE,
    SUBBANDS,
)
from gpupol.options.ionosphere import PHASE, SCENE_TEC_SOURCE
from gpupol.options.output import COMPRESS, DURABLE, OVERWRITE, RESUME
from gpupol.options.polarimetry import DISTORTION, WINDOW
from gpupol.options.scene import APERTURE, FIELD, PLACE, RANGE_BAND
from gpupol.options.scintillation import SCINTILLATION

PROCESS = (
    CELL_LOOKS,
    WINDOW.but(help="The same as --looks, since the cells of a map do not overlap."),
    ESTIMATOR,
    Option(
        "fit",
        Choice(("auto", "constant", "plane", "quadratic", "smooth")),
        "The form of the rotation map. auto is the quadratic, unless neighbouring cells agree on "
        "finer structure, and then smooth.",
        "auto",
    ),
    Option(
        "reject",
        Number(low=1),
        "Cells more than this many standard deviations from the map are left out.",
        3.0,
    ),
    PREDICTED_ANGLE,
    DISTORTION,
    CROSSTALK,
    CALIBRATE,
    SUBBANDS,
    Option(
        "dispersive",
        Switch(),
        f"{DISPERSION} By default this is done when a single rotation would leave over -40 dB of "
        "leakage between the channels.",
    ),
    PHASE,
    SCINTILLATION,
    *RANGE_BAND,
    *APERTURE,
    *FIELD,
    *SCENE_TEC_SOURCE,
    *PLACE,
)
REPORT = Option(
    "report", Switch(), "Put a report page and a quicklook in the store's report folder.", True
)
BATCH = (
    OVERWRITE,
    RESUME.but(help="Keep the scenes that an earlier batch finished, and finish the others."),
    COMPRESS,
    DURABLE,
    REPORT,
)
