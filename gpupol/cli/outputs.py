"""The OUT argument of the commands that write a dataset."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import gpupol
from gpupol.cli.inputs import named_inputs
from gpupol.cli.options import with_options
from gpupol.cli.running import Fields
from gpupol.io import registry
from gpupol.io.files.locations import locate
from gpupol.io.files.staging import check_writable, misleading_name
from gpupol.options.output import OUTPUT, OVERWRITE

if TYPE_CHECKING:
    import xarray as xr


overwrite_option = with_options(OVERWRITE)


@dataclass(frozen=True)
class Output:
    path: str
    options: Mapping[str, Any]

    def write(self, dataset: "xr.Dataset", **more: Any) -> Fields:
        """Write the dataset, and give the fields to print: its results, path and warnings."""
        attrs = gpupol.write(dataset, self.path, **self.options, **more)
        results = attrs.get("provenance", {}).get("results", [])
        return {
            **{name: attrs[name] for name in results},
            "output": self.path,
            **({"report": attrs["report"]} if more.get("report") and "report" in attrs else {}),
            "warnings": attrs.get("warnings", []),
        }


def writes_dataset(function: Callable[..., Fields]) -> Callable[..., Fields]:
    """Add OUT and its options, check them before any work, and pass them as `output`."""

    @click.argument("out", metavar="OUT")
    @with_options(*OUTPUT)
    @functools.wraps(function)
    def with_output(out: str, **own: Any) -> Fields:
        options = {option.name: own.pop(option.name) for option in OUTPUT}
        _check(out, own.get("product"), options)
        return function(output=Output(out, options), **own)

    return with_output


def _check(path: str, product: "xr.Dataset | None", options: Mapping[str, Any]) -> None:
    """What `write` would say only after a command's measuring pass."""
    from gpupol.engine.findings import announce
    from gpupol.io.files.receipts import receipt_of
    from gpupol.io.store.writer import check_not_begun

    format = options["format"]
    registry.check_format(format, compress=options["compress"])
    registry.check_origin(format, product)
    resumes = options["resume"] and (format == "zarr" or receipt_of(locate(path)))
    may_exist = bool(options["overwrite"] or resumes)
    target = check_writable(
        path, folder=format in registry.FOLDER_FORMATS, overwrite=may_exist, inputs=named_inputs()
    )
    if format == "zarr":
        announce(misleading_name(path))
        if not may_exist:
            check_not_begun(target)
