"""The options of `correct`, `process` and `batch`."""

from gpupol.options.declaration import Choice, File, Number, Option, Switch
from gpupol.options.faraday import (
    ANGLE,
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

_DISPERSION = (
    "Also remove the rotation's change across the range band and, where the geomagnetic field is "
    "known, along the aperture."
)

CORRECT = (
    Option("angle", ANGLE, "The one-way Faraday angle of the whole scene, in degrees."),
    Option(
        "map",
        File("STORE", "path, Dataset or DataArray"),
        "In place of --angle, the rotation map of a result of process. An array must be in "
        "degrees, with coordinates in the scene's pixels, azimuth then range.",
    ),
    DISTORTION,
    Option(
        "dispersive",
        Switch(),
        f"{_DISPERSION} Give the absolute angle, not the angle modulo 90°. The dispersion of a "
        "rotation that was removed earlier goes too, so --angle may be left out.",
        False,
    ),
    PHASE.but(
        help="Remove the phase advance, group delay and azimuth shift of the TEC that --tec, "
        "--ionex, --iri or --slant-tec gives. Without --angle or --map, any channels will do."
    ),
    *RANGE_BAND,
    *APERTURE,
    *FIELD,
    *SCENE_TEC_SOURCE,
    *PLACE,
)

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
        f"{_DISPERSION} By default this is done when a single rotation would leave over -40 dB of "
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
