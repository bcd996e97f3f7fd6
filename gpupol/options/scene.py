"""The options that override a scene's attributes. Their bounds check the attributes too."""

from gpupol.options.declaration import Number, Option, Sign, Time


def _override(name: str, kind: Number | Sign, meaning: str) -> Option:
    return Option(name, kind, f"{meaning} Overrides the product's.")


FREQUENCY = _override("frequency", Number("Hz", 1e7, 1e11, "435e6"), "Centre frequency in Hz.")
RANGE_BANDWIDTH = _override("range_bandwidth", Number("Hz", 1e4, 1e11), "Range bandwidth in Hz.")
RANGE_SPACING = _override(
    "range_spacing", Number("m", 1e-3, 1e5), "Slant-range pixel spacing in metres."
)
AZIMUTH_SPACING = _override(
    "azimuth_spacing", Number("m", 1e-3, 1e5), "Azimuth pixel spacing on the ground, in metres."
)
NEAR_RANGE = _override(
    "near_range", Number("m", 1.0, 1e8), "Slant range of the first sample, in metres."
)
AZIMUTH_BANDWIDTH = _override(
    "azimuth_bandwidth", Number("Hz", 1e-3, 1e6), "Processed Doppler bandwidth in Hz."
)
DOPPLER_CENTROID = _override(
    "doppler_centroid",
    Number("Hz", -1e6, 1e6),
    "Absolute Doppler centroid in Hz, not taken modulo the PRF.",
)
LINE_RATE = _override(
    "line_rate", Number("Hz", 1e-3, 1e6), "Azimuth sampling rate in Hz, which is often the PRF."
)
PLATFORM_HEIGHT = _override(
    "platform_height", Number("m", 1.0, 1e8), "Height of the radar above the ground, in metres."
)
FARADAY_SIGN = _override(
    "faraday_sign", Sign(), "The sign, +1 or -1, that links this sensor's Faraday angle to B·k."
)

FIELD_ALONG_LOOK = Option(
    "field_along_look",
    Number("nT", -1e6, 1e6),
    "B·k in nT: the geomagnetic field along the line of sight, from the satellite to the ground. "
    "By default it is the product's, or else IGRF's.",
)
FIELD_ALONG_TRACK = Option(
    "field_along_track", Number("nT", -1e6, 1e6), "The geomagnetic field along the track, in nT."
)
SLANT_TEC = Option(
    "slant_tec",
    Number("TECU", 0.0, 1e5),
    "Slant TEC in TECU. It sets the rotation's change along the aperture where the field is "
    "nearly perpendicular to the line of sight.",
)

TIME = Option(
    "time",
    Time(),
    "Acquisition time in ISO 8601. With --lat, --lon, --incidence and --look-azimuth, it stands "
    "in for an orbit.",
)
LAT = Option("lat", Number("degrees", -90.0, 90.0), "Latitude of the scene's centre, in degrees.")
LON = Option(
    "lon", Number("degrees", -360.0, 360.0), "Longitude of the scene's centre, in degrees east."
)
INCIDENCE = Option(
    "incidence", Number("degrees", 0.0, 90.0), "Incidence angle on the ground, in degrees."
)
LOOK_AZIMUTH = Option(
    "look_azimuth",
    Number("degrees", -360.0, 360.0),
    "The direction in which the radar looks, in degrees clockwise from north.",
)

RANGE_BAND = (FREQUENCY, RANGE_BANDWIDTH, RANGE_SPACING)
APERTURE = (AZIMUTH_SPACING, LINE_RATE, DOPPLER_CENTROID)
FIELD = (FIELD_ALONG_LOOK, FIELD_ALONG_TRACK, SLANT_TEC)
PLACE = (TIME, LAT, LON, INCIDENCE, LOOK_AZIMUTH)

_ATTRIBUTES = {
    "frequency": "center_frequency",
    "time": "start_time",
    "lat": "latitude",
    "lon": "longitude",
}
_OTHERS = (NEAR_RANGE, AZIMUTH_BANDWIDTH, PLATFORM_HEIGHT, FARADAY_SIGN)
OVERRIDES = {
    _ATTRIBUTES.get(option.name, option.name): option
    for option in (*RANGE_BAND, *APERTURE, *FIELD, *PLACE, *_OTHERS)
}
"""By the attribute that each overrides."""
