"""The options of `correct`."""

from gpupol.options.declaration import File, Option, Switch
from gpupol.options.faraday import ANGLE
from gpupol.options.ionosphere import PHASE, SCENE_TEC_SOURCE
from gpupol.options.polarimetry import DISTORTION
from gpupol.options.scene import APERTURE, FIELD, PLACE, RANGE_BAND

DISPERSION = (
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
        f"{DISPERSION} Give the absolute angle, not the angle modulo 90°. The dispersion of a "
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
