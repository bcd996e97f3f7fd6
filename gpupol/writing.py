"""Writing a result."""

import os
from functools import partial
from typing import Any

import xarray as xr

from gpupol.coordinates.crops import with_own_attrs
from gpupol.coordinates.layouts import as_scene
from gpupol.engine.findings import announce, with_found, with_received
from gpupol.io import registry
from gpupol.io.files import staging
from gpupol.io.files.receipts import Receipt, receipt_of
from gpupol.io.store.journal import fingerprint, may_keep
from gpupol.io.store.writer import image_sources, write_store
from gpupol.options.declaration import takes
from gpupol.options.output import OUTPUT
from gpupol.scenes import attributes
from gpupol.scenes.channels import check_dataset, present_channels


@takes(OUTPUT)
def write(
    dataset: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    format: str = "zarr",
    overwrite: bool = False,
    resume: bool = False,
    compress: bool = False,
    durable: bool = False,
    report: bool = False,
) -> dict[str, Any]:
    """Compute `dataset` block by block and store it. The output appears whole or not at all.

    Parameters
    ----------
    dataset : xarray.Dataset
        A scene or any result, lazy or in memory.
    path : path or URL
        Where to write it.
    report : bool, default False
        For a result of `process`, put its page and quicklook in the store's `report` folder.
        Formats other than zarr have none, and the result then says so under "report".

    Returns
    -------
    dict
        The stored attributes, with the scene-wide results that a lazy dataset did not yet have.

    Raises
    ------
    UsageError
        If the output is in the way, or the format cannot hold this dataset.
    InputError
        If the input is damaged, has changed since it was opened, or fails an operation's check.
    ResourceError
        If the output cannot be written, or another run is writing it.

    Notes
    -----
    The format "nisar" copies the product that the scene came from, with these changes in its band:

    - The images have the new pixels, with the same chunks, zero outside an RSLC's valid samples and
      NaN for other no data. They are always single precision, since a corrected float16 pixel can
      overflow. Any compression becomes gzip.
    - Their minimum, maximum, mean and deviation attributes are those of the new pixels.
    - `metadata/calibrationInformation/frequencyA/faradayRotation` is the mean angle removed so far,
      in radians, with any that the original recorded.
    - `metadata/gpupol/frequencyA` is new. It holds the attributes as JSON, and the map, whose angle
      `gpupol.open` reads back.

    In the format "polsarpro", no data is zero, and is marked in `mask_valid_pixels.bin`.
    `gpupol.json` keeps the attributes and the meaning of `s12`, and `gpupol.h5` the map and a
    provider's layers. Both are ignored, with a warning, if a digest of 8 KiB sampled from each
    image shows that one was replaced. An edit to a few pixels may go unseen.

    The format "geotiff" has named float32 bands, the angle first, with NaN for no data. The
    attributes are JSON in the metadata item `gpupol`. In radar geometry it has up to 11x11 ground
    control points for `gdalwarp`, which a map under three cells wide has on its edges. Each TEC
    band's tags `coordinates`, `latitude_band` and `longitude_band` name its pierce points.

    The format "netcdf" has global attributes, with lists and tables as JSON. In radar geometry its
    variables are on (`azimuth`, `range`), with the `latitude` and `longitude` of every cell, or of
    129x129 of them if there are over 2¹⁹. TEC has `coordinates = "pierce_latitude
    pierce_longitude"`.

    For `resume`, a single file keeps its checksums in `.NAME.gpupol` beside it, and a PolSARpro
    folder in `.gpupol-receipt`.

    Examples
    --------
    >>> import gpupol
    >>> import numpy as np
    >>> scene = gpupol.scene(hh=np.ones((4, 3), "complex64"), center_frequency=1.27e9)
    >>> gpupol.write(scene, "scene.zarr")["center_frequency"]
    1270000000.0
    """
    check_dataset(dataset, "Writing")
    registry.check_format(format, compress=compress)
    pending = dataset.attrs.get("warnings")
    dataset = dataset if format == "zarr" else as_scene(dataset)  # a store holds any layout
    dataset = (with_own_attrs(dataset) if present_channels(dataset) else dataset).copy()
    dataset.attrs = with_received(dataset.attrs, pending)
    if format != "zarr":
        attrs = _export(dataset, path, format, overwrite, resume, durable)
        # Not a warning, because the command asks for a report by default.
        return {**attrs, "report": "none: only zarr output has one"} if report else attrs
    makers = None
    if report:
        from gpupol.report.page import report_makers

        makers = report_makers(dataset)
    misnamed = announce(staging.misleading_name(path))
    attrs = write_store(
        dataset,
        path,
        overwrite=overwrite,
        resume=resume,
        compress=compress,
        durable=durable,
        report=makers,
    )
    return with_found(attrs, {"warnings": misnamed}) if misnamed else attrs


def _export(
    dataset: xr.Dataset,
    path: str | os.PathLike[str],
    format: str,
    overwrite: bool,
    resume: bool,
    durable: bool,
) -> dict[str, Any]:
    """In a format other than zarr, which keeps no unfinished work."""
    inputs = staging.input_paths(dataset)
    if format == "nisar" and (original := attributes.original_of(dataset.attrs).get("input")):
        inputs.add(original)  # the output is a copy of it
    target = staging.check_output(path, overwrite=True, inputs=inputs)
    mark = fingerprint(dataset, image_sources(dataset), format)
    receipt = receipt_of(target) if resume else None
    if receipt and may_keep(
        receipt.fingerprint, mark, target, partial(receipt.damaged_file, target), overwrite
    ):
        if durable:
            staging.flush(target)
        return receipt.attrs
    staged = staging.staged_folder if format in registry.FOLDER_FORMATS else staging.staged_file
    with staged(path, overwrite=overwrite, inputs=inputs, durable=durable) as unfinished:
        attrs = registry.export(dataset, unfinished, format, overwrite=False)
        # Before the output appears, so that no finished one lacks it.
        receipt = Receipt.of(unfinished, mark, attributes.plain(attrs))
        saved = receipt.save(unfinished if unfinished.is_dir() else target)
        if durable:
            staging.flush(saved)
    return attrs
