"""Opening and describing a product."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from gpupol.coordinates.crops import cropped, with_own_attrs
from gpupol.coordinates.layouts import as_scene
from gpupol.engine.datasets import GRID
from gpupol.engine.findings import announce
from gpupol.errors import InputError
from gpupol.io import registry
from gpupol.io.files.locations import Location, failures_as, locate
from gpupol.io.files.staging import is_unfinished
from gpupol.io.formats.common import RECORDED_OPTIONS
from gpupol.options.declaration import takes
from gpupol.options.reading import CROP, READING
from gpupol.options.values import PathLike, SpanLike
from gpupol.scenes import attributes
from gpupol.scenes.channels import ECHO_GRID, check_dataset, present_channels


@takes((*READING, *CROP))
def open(
    path: PathLike,
    *,
    nisar_band: str | None = None,
    s12: str | None = None,
    lines: SpanLike | None = None,
    samples: SpanLike | None = None,
    bbox: Sequence[float] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Open a product lazily, as it was delivered.

    It reads zarr stores, NISAR (RSLC, GSLC, GCOV and L0B), BIOMASS L1a, ALOS, ALOS-2 and ALOS-4
    level 1.1, SAOCOM L1A, BEAM-DIMAP, PolSARpro folders, and GeoTIFF or ENVI images.

    Parameters
    ----------
    path : path or URL
        The product's folder or one of its main files, a folder that holds one product, or a zip
        or tar archive. A URL may name a zarr store or a NISAR file.
    **options
        Any other keyword is refused, with the names of those that a reader takes.

    Returns
    -------
    xarray.Dataset
        Complex channels or matrix terms on (`azimuth`, `range`), with NaN for no data, and the
        metadata as attributes. What the reader assumed or left out is in `warnings`.

    Raises
    ------
    InputError
        If the product is missing, damaged, or of a kind that has no phase.
    UsageError
        If an option does not apply to the product's format.

    Notes
    -----
    A BIOMASS product's look-up tables become these variables. They lie on (`provider_azimuth`,
    `provider_range`), in the scene's pixels.

    - `provider_angle`: the Faraday rotation in degrees, in ESA's sign.
    - `provider_phase_screen`: the two-way ionospheric phase, in radians.
    - `provider_tec`: that phase screen, rescaled to slant TEC in TECU.
    - `provider_range_shift`, `provider_azimuth_shift`: the shifts that it causes, in metres.

    GeoTIFF and ENVI images may be laid out in these ways:

    - a complex file for each channel: `scene_HV.tif`, or `hv.bin` with `hv.bin.hdr` or `hv.hdr`.
    - I and Q as two files, or two bands of one: `i_HV.img` and `q_HV.img`; `HV_real.tif` and
      `HV_imag.tif`; `imagery_HV.tif`.
    - one file of bands that are named by channel: `HV`, `Shv` or `s21`; or `i_HV` and `q_HV`.
    - one file of four unnamed complex bands: taken as HH, HV, VH, VV, unless it is named like
      `a_HH_VH_HV_VV.tif`.

    A channel's name has no letter next to it, and is taken as transmit, then receive. Rows are
    azimuth. If a folder holds several sets, give one file of the set. A declared no-data value is
    honoured, and georeferencing is ignored.

    Anything over these sizes is refused:

    - a scene: 10⁷ pixels a side, and 10¹¹ in all.
    - a chunk, tile or strip: 512 MiB. Decompression stops at its declared size, except inside
      HDF5's own filters.
    - an ENVI header or `config.txt`: 1 MiB.
    - an IONEX file, once expanded: 64 MiB.
    - an archive: 100,000 members. What is unpacked may be 50 times its size, or 256 MiB if that is
      more.
    - an XML file: 32 MiB, with no `DOCTYPE`.
    - a metadata table in HDF5 or NetCDF: 256 MiB.

    Examples
    --------
    >>> import gpupol
    >>> import numpy as np
    >>> _ = gpupol.write(gpupol.scene(hh=np.ones((4, 3), "complex64")), "scene.zarr")
    >>> gpupol.open("scene.zarr").HH.shape
    (4, 3)
    """
    location = locate(path)
    with failures_as(InputError, f"{path} cannot be read (...). Check the path and permissions."):
        if is_unfinished(location):
            raise InputError(
                f"{path} is an unfinished gpupol output. Run its command again with --resume."
            )
        if not location.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        dataset, format_name = registry.read(location, nisar_band=nisar_band, s12=s12, **options)
    return cropped(_with_origin(dataset, location, format_name), lines, samples, bbox)


def _with_origin(dataset: xr.Dataset, path: Location, format_name: str) -> xr.Dataset:
    earlier: Any = dataset.attrs.get("provenance")
    earlier = earlier if isinstance(earlier, dict) else {}
    if recorded := dataset.encoding.pop(RECORDED_OPTIONS, None):
        # A writer needs the options that were in effect, whoever supplied them.
        earlier = {**earlier, "options": {**recorded, **earlier.get("options", {})}}
    dataset.attrs["provenance"] = {**earlier, "path": str(path)}
    dataset.encoding.update(source=str(path), format=format_name)
    announce(attributes.texts(dataset.attrs, "warnings"))
    return dataset


def info(dataset: xr.Dataset) -> dict[str, Any]:
    """Describe a product or a result without reading its pixels.

    Parameters
    ----------
    dataset : xarray.Dataset
        Anything that `gpupol.open` or an operation returned.

    Returns
    -------
    dict
        The `format`, `shape`, `channels`, other `variables`, size in `bytes` and `warnings`,
        followed by the attributes, all in the types that JSON has.

    Raises
    ------
    UsageError
        If `dataset` is not a Dataset.

    Examples
    --------
    >>> import gpupol
    >>> import numpy as np
    >>> gpupol.info(gpupol.scene(hh=np.ones((4, 3), "complex64")))["channels"]
    ['HH']
    """
    check_dataset(dataset, "Describing a product")
    dataset = as_scene(dataset)
    channels = present_channels(dataset)
    grid = ECHO_GRID if ECHO_GRID[0] in dataset.dims else GRID
    attrs = dict((with_own_attrs(dataset) if channels else dataset).attrs)
    if isinstance(attrs.get("orbit"), dict):
        attrs["orbit"] = f"{len(attrs['orbit'].get('time', []))} state vectors"
    if isinstance(attrs.get("radar_grid"), dict):
        attrs["radar_grid"] = "lines of sight on the map grid"
    description = {
        "format": dataset.encoding.get("format"),
        "shape": [dataset.sizes[dim] for dim in grid if dim in dataset.dims],
        "channels": channels,
        "variables": [name for name in dataset.data_vars if name not in channels],
        "bytes": dataset.nbytes,
        "warnings": attributes.texts(attrs, "warnings"),
    }
    return attributes.plain(description | {k: v for k, v in attrs.items() if k not in description})
