"""The `bench` command."""

from functools import partial
from typing import Any

import click

import gpupol
from gpupol.cli.folders import Folder, folder_line, writes_folder
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command


def _as_tables(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    bandwidths = [
        {"backend": r["backend"], "transfer": r["transfer"], "GB/s": r["bytes_per_second"] / 1e9}
        for r in fields["bandwidths"]
    ]
    kernels = [
        {
            "backend": row["backend"],
            "kernel": row["kernel"],
            "speed": row["millions_per_second"],
            "unit": f"M{row['unit']}/s",
            "% of copy": 100 * row["bandwidth_share"],
        }
        for row in fields["kernels"]
    ]
    commands = [
        {
            "backend": row["backend"],
            "command": row["command"],
            "seconds": row["seconds"],
            "Mpixel/s": row["mpixels_per_second"],
            "peak MB": round(row["peak_bytes"] / 1e6),
        }
        for row in fields["commands"]
    ]
    parts = [f"On one thread or stream\n{aligned(bandwidths, 1)}", aligned(kernels, 1)]
    if commands:
        title = "Whole commands, on {}x{} pixels".format(*fields["shape"])
        parts.append(f"{title}\n{aligned(commands)}")
    return "\n\n".join([*parts, folder_line(fields)])


@command(gpupol_command, text=_as_tables)
@click.option("--shape", default="4096x2048", metavar="AxR", help="Size of the scene in pixels.")
@click.option("--commands/--no-commands", default=True, help="Time whole commands too.")
@writes_folder
def bench(output: Folder, **options: Any) -> Fields:
    """Measure this machine: memory, kernels and whole commands, on every backend."""
    import xarray as xr

    from gpupol.report.speeds import speed_chart, speed_tables

    report = gpupol.bench(**options)
    summary = xr.Dataset(attrs={"warnings": report["warnings"]})
    written = output.write(summary, speed_tables(report), {"bench": partial(speed_chart, report)})
    return {**report, **written, "backend": "+".join(sorted(report["backends"]))}
