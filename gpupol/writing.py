"""Writing a result."""

import os
from typing import Any

import xarray as xr

from gpupol.engine.findings import with_received
from gpupol.io import registry
from gpupol.io.store.writer import write_store
from gpupol.report.page import report_files
from gpupol.scenes.channels import check_dataset


def write(
    dataset: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    format: str = "zarr",
    overwrite: bool = False,
    resume: bool = False,
    compress: bool = False,
    report: bool = False,
) -> dict[str, Any]:
    """Compute `dataset` block by block and store it. The output appears whole or not at all.

    Parameters
    ----------
    format
        "zarr", or one of the outside formats in docs/formats.md.
    overwrite
        Replace an earlier gpupol output, once the new one is whole.
    resume
        Finish an interrupted write of the same dataset. With none, it is written afresh, as
        any format but zarr always is.
    compress
        Use zstd. It saves about 8% on speckle and is several times slower.
    report
        For a result of `process`: put its page and quicklook in the store's `report` folder.
        Other formats have none, and the result then says so under "report".

    Returns
    -------
    The stored attributes. They include scene-wide results that a lazy dataset did not yet have.
    """
    check_dataset(dataset, "Writing")
    dataset = dataset.copy()
    dataset.attrs = with_received(dataset.attrs)
    registry.check_format(format, compress=compress)
    if format != "zarr":
        attrs = registry.export(dataset, path, format, overwrite=overwrite)
        # Not a warning, because the command asks for a report by default.
        return {**attrs, "report": "none: only zarr output has one"} if report else attrs
    files = report_files(dataset) if report else None
    return write_store(
        dataset, path, overwrite=overwrite, resume=resume, compress=compress, report_files=files
    )
