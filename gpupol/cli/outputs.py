"""The OUT argument of the commands that write a dataset."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import gpupol
from gpupol.cli.inputs import named_inputs
from gpupol.cli.running import Fields
from gpupol.io import registry
from gpupol.io.files.staging import check_writable

if TYPE_CHECKING:
    import xarray as xr


overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace an earlier output, once the new one is whole."
)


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
    @click.option(
        "--format", type=click.Choice(registry.OUTPUT_FORMATS), default="zarr", help="Of OUT."
    )
    @overwrite_option
    @click.option("--resume", is_flag=True, help="Finish an interrupted run of this command.")
    @click.option("--compress", is_flag=True, help="Compress with zstd: smaller, but slower.")
    @functools.wraps(function)
    def with_output(out: str, **own: Any) -> Fields:
        options = {name: own.pop(name) for name in ("format", "overwrite", "resume", "compress")}
        _check(out, own.get("product"), **options)
        return function(output=Output(out, options), **own)

    return with_output


def _check(
    path: str,
    product: "xr.Dataset | None",
    *,
    format: str,
    overwrite: bool,
    resume: bool,
    compress: bool,
) -> None:
    """What `write` would refuse only after a command's measuring pass."""
    from gpupol.io.store.writer import check_not_begun

    registry.check_format(format, compress=compress)
    registry.check_origin(format, product)
    may_exist = overwrite or (resume and format == "zarr")
    target = check_writable(
        path, folder=format in registry.FOLDER_FORMATS, overwrite=may_exist, inputs=named_inputs()
    )
    if format == "zarr" and not may_exist:
        check_not_begun(target)
