"""The --output option of the commands whose result is a few tables and plots."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpupol.cli.inputs import named_inputs
from gpupol.cli.outputs import overwrite_option
from gpupol.cli.running import Fields
from gpupol.errors import ResourceError
from gpupol.io.files.staging import check_writable, staged_folder

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Folder:
    path: str | None
    overwrite: bool

    def write(
        self,
        result: "xr.Dataset",
        tables: Mapping[str, "xr.Dataset"],
        plots: Mapping[str, Callable[[], bytes]],
    ) -> Fields:
        """Write NAME.csv and NAME.png, if a folder was asked for, and give the fields to print.

        Those are the folder, its files, and the scalar results and warnings of `result`.
        """
        from gpupol.report.tables import as_csv

        warnings = list(result.attrs.get("warnings", []))
        names = result.attrs.get("provenance", {}).get("results", [])
        found = {name: result.attrs[name] for name in names}
        if self.path is None:
            return {**found, "output": None, "files": [], "warnings": warnings}
        files = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
        try:
            files |= {f"{name}.png": draw() for name, draw in plots.items()}
        except ResourceError as error:
            warnings.append(f"Only the tables were written. {error.message}")
        with staged_folder(self.path, overwrite=self.overwrite) as folder:
            for name, content in files.items():
                (folder / name).write_bytes(content)
        return {**found, "output": str(Path(self.path)), "files": list(files), "warnings": warnings}


def writes_folder(function: Callable[..., Fields]) -> Callable[..., Fields]:
    """Add --output and --overwrite, check them before any work, and pass them as `output`."""

    @click.option(
        "--output",
        type=click.Path(readable=False),
        metavar="DIR",
        help="Write the tables as CSV and the plots as PNG.",
    )
    @overwrite_option
    @functools.wraps(function)
    def with_folder(output: str | None, overwrite: bool, **own: Any) -> Fields:
        if output is not None:
            check_writable(output, folder=True, overwrite=overwrite, inputs=named_inputs())
        return function(output=Folder(output, overwrite), **own)

    return with_folder


def folder_line(fields: Fields) -> str:
    """The last line of such a command's text."""
    if fields["output"] is None:
        return "Add --output DIR for the whole tables as CSV, and the plots."
    return f"Wrote {', '.join(fields['files'])} in {fields['output']}"
