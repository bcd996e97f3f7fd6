"""The `batch` command."""

from typing import Any

import click

import gpupol
from gpupol.cli.inputs import INPUT
from gpupol.cli.options import with_options
from gpupol.cli.running import Fields, command, exit_after_printing
from gpupol.cli.tree import gpupol_command
from gpupol.errors import InputError, ResourceError
from gpupol.options.reading import CROP, READING
from gpupol.options.workflows import BATCH, PROCESS

_COLUMNS = ("input", "status", "map_mean_deg", "map_std_deg", "vertical_tec_mean", "seconds")


def _as_table(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    rows = [
        {name: row.get(name) for name in _COLUMNS} | {"warnings": len(row["warnings"])}
        for row in fields["scenes"]
    ]
    return f"{aligned(rows)}\n{fields['failed']} failed. See summary.csv in {fields['output']}."


@command(gpupol_command, text=_as_table)
@click.argument("inputs", metavar="IN...", type=INPUT, nargs=-1, required=True)
@click.option(
    "--output",
    type=click.Path(readable=False),
    metavar="DIR",
    required=True,
    help="The folder for the stores, which are named after their products, and for the summary.",
)
@with_options(*BATCH, *PROCESS, *READING, *CROP)
def batch(inputs: tuple[str, ...], output: str, **options: Any) -> Fields:
    """Process many products, with one start-up and a summary table."""
    rows = gpupol.batch(inputs, output, **options)
    failed = [row for row in rows if row["status"] == "failed"]
    if failed:
        lacking = any(row["exit_code"] == ResourceError.exit_code for row in failed)
        exit_after_printing((ResourceError if lacking else InputError).exit_code)
    failures = [f"{row['input']} failed. {row['error']}" for row in failed]
    return {"scenes": rows, "failed": len(failed), "output": output, "warnings": failures}
