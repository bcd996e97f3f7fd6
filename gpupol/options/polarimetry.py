"""The options for multilooking and for the radar's distortion."""

from gpupol.options.declaration import Choice, File, Option, Size, Text

LOOKS = Option("looks", Size(), "Multilook in cells of this many pixels, azimuth by range.")
WINDOW = Option(
    "window",
    Size(),
    "Average in a sliding window of this many pixels, azimuth by range, in place of --looks.",
)
DISTORTION = Option(
    "distortion",
    File(python_type="path, mapping, or two 2x2 matrices"),
    "The radar's receive and transmit distortion matrices, R and T, as in a TOML distortion "
    "file. Their cross-talk and channel imbalance are removed first.",
)

COVARIANCE = (
    Option(
        "matrix",
        Choice(("C4", "Y4", "T4", "C3", "T3", "C2"), any_case=True),
        "The covariance (C), circular-basis (Y) or coherency (T) matrix. By default it is C4 for "
        "quad-pol data and C2 for dual-pol data.",
    ),
    LOOKS.but(help=f"{LOOKS.help} By default each pixel stands alone."),
    WINDOW,
    DISTORTION,
)
COHERENCE = (
    Option(
        "channel", Text("NAME"), "HH, HV, VH or VV. By default the first that both scenes have."
    ),
    WINDOW.but(help=f"{WINDOW.help} The default is 16x16."),
    LOOKS,
)
