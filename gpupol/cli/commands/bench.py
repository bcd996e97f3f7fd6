"""The `bench` command."""

from functools import partial
from typing import Any

import gpupol
from gpupol.cli.folders import Folder, folder_line, writes_folder
from gpupol.cli.options import with_options
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command
from gpupol.options.running import BENCH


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
    parts = [f"On one thread or stream\n{aligned(bandwidths, 1)}", aligned(kernels, 1)]
    if fields["commands"]:
        parts += [_machine_line(fields), _side_by_side(fields["commands"])]
    return "\n\n".join([*parts, folder_line(fields)])


def _machine_line(fields: Fields) -> str:
    gpu = fields["backends"].get("cuda", {}).get("device", "no GPU")
    folders = " and ".join(sorted({row["folder"] for row in fields["commands"]}))
    return (
        f"Whole commands of gpupol {fields['version']}, with {fields['machine']['threads']} "
        f"threads and {gpu}, on files in {folders}. The time of batch is for each further scene."
    )


def _side_by_side(rows: list[dict[str, Any]]) -> str:
    """A Markdown table, with each backend's times in a column."""
    names = list(dict.fromkeys(row["backend"] for row in rows))
    found = {(row["command"], row["backend"]): row for row in rows}
    compared = {"cuda", "cpu"} <= set(names)
    headings = ["Command", "Scene", *(f"`{name}`, s" for name in names)]
    headings += ["`cpu` / `cuda`"] * compared + ["Against", "Ratio", "Peak host MB"]
    lines = [headings, ["---"] * len(headings)]
    for name in dict.fromkeys(row["command"] for row in rows):
        each = [found[name, backend] for backend in names]
        cells = [name, each[0]["scene"], *(f"{row['seconds']:.2f}" for row in each)]
        if compared:
            cells.append(f"{found[name, 'cpu']['seconds'] / found[name, 'cuda']['seconds']:.2f}")
        cells.append(each[0]["against"] or "")
        cells.append(", ".join(f"{row['ratio']:.2f}" for row in each if row["ratio"]))
        lines.append([*cells, ", ".join(f"{row['peak_bytes'] / 1e6:.0f}" for row in each)])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


@command(gpupol_command, text=_as_tables)
@with_options(*BENCH)
@writes_folder
def bench(output: Folder, **options: Any) -> Fields:
    """Measure this machine: memory, kernels and whole commands, on every backend."""
    import xarray as xr

    from gpupol.report.speeds import speed_chart, speed_tables

    report = gpupol.bench(**options)
    summary = xr.Dataset(attrs={"warnings": report["warnings"]})
    written = output.write(summary, speed_tables(report), {"bench": partial(speed_chart, report)})
    return {**report, **written, "backend": "+".join(sorted(report["backends"]))}
