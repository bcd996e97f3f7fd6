"""The options of writing a result."""

from gpupol.options.declaration import Choice, Option, Switch

FORMAT = Option(
    "format",
    Choice(("zarr", "nisar", "polsarpro", "geotiff", "netcdf")),
    "The format in which to write the output.",
    "zarr",
)
OVERWRITE = Option(
    "overwrite", Switch(), "Replace an earlier output, once the new one is whole.", False
)
RESUME = Option(
    "resume",
    Switch(),
    "Finish an interrupted run of the same job, or verify its finished output. With neither, "
    "start afresh.",
    False,
)
COMPRESS = Option(
    "compress",
    Switch(),
    "Compress a zarr output with zstd. It saves about 8% on speckle, and is several times slower.",
    False,
)
DURABLE = Option(
    "durable",
    Switch(),
    "Flush the output to disk before it appears, so that a finished one survives a power cut.",
    False,
)
OUTPUT = (FORMAT, OVERWRITE, RESUME, COMPRESS, DURABLE)
