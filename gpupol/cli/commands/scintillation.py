"""The `scintillation` commands."""

from typing import Any

import click

import gpupol
from gpupol.cli.folders import Folder, folder_line, writes_folder
from gpupol.cli.inputs import INPUT, opens, reads_product
from gpupol.cli.options import with_options
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command
from gpupol.options.scintillation import APPLY, CORRECT_SCREEN, IRF, TARGET


@gpupol_command.group()
def scintillation() -> None:
    """Simulate, measure and remove phase scintillation."""


def _results(result: Any) -> Fields:
    return {name: result.attrs[name] for name in result.attrs["provenance"]["results"]}


def _irf_text(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    rows = [
        {"CkL": f"{level['ckl']:.3g}", "metric": name, **level[name], "ideal": ideal}
        for level in fields["sweep"]
        for name, ideal in fields["ideal"].items()
    ]
    marks = [f"{rank} {ckl:.3g}" for rank, ckl in fields.get("ckl_percentiles", {}).items()]
    climate = [f"Over the whole distribution of CkL: {', '.join(marks)}"] if marks else []
    return "\n".join([*climate, aligned(rows), folder_line(fields)])


@command(scintillation, text=_irf_text)
@with_options(*IRF)
@writes_folder
def irf(output: Folder, **options: Any) -> Fields:
    """Simulate azimuth impulse responses under random screens, by default for BIOMASS."""
    from gpupol.report import responses

    result = gpupol.scintillation_irf(**options)
    tables = {
        "statistics": responses.statistics_table(result),
        "realisations": result[["strength", *responses.metric_names(result)]],
    }
    plots = {
        "responses": lambda: responses.response_plot(result),
        "metrics": lambda: responses.metrics_plot(result),
    }
    return _results(result) | output.write(result, tables, plots)


def _target_text(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    rows = [{"cut": dim, **fields[f"{dim}_metrics"]} for dim in ("azimuth", "range")]
    row, col = fields["position"]
    found = f"{fields['channel']} peaks at row {row:.2f}, column {col:.2f}."
    return "\n".join([found, aligned(rows), folder_line(fields)])


@command(scintillation, text=_target_text)
@click.argument("product", metavar="IN", type=INPUT)
@click.option(
    "--reference",
    type=INPUT,
    metavar="SCENE",
    help="The same scene undisturbed, which then sets the main lobe, the position and the peak.",
)
@with_options(*TARGET)
@writes_folder
@opens("product", "reference")
def target(product: Any, output: Folder, **options: Any) -> Fields:
    """Measure a point target in azimuth and range."""
    from gpupol.report.responses import target_plot

    result = gpupol.scintillation_target(product, **options)
    tables = {str(name): result[[name]] for name in result.data_vars}
    return _results(result) | output.write(result, tables, {"target": lambda: target_plot(result)})


@command(scintillation)
@reads_product
@writes_dataset
@with_options(*APPLY)
def apply(product: Any, output: Output, **options: Any) -> Fields:
    """Put a random screen, and its rotation, on a scene."""
    return output.write(gpupol.scintillation_apply(product, **options))


@command(scintillation)
@reads_product
@writes_dataset
@with_options(*CORRECT_SCREEN)
def correct(product: Any, output: Output, **options: Any) -> Fields:
    """Measure the screen by its Faraday rotation, and remove it."""
    return output.write(gpupol.scintillation_correct(product, **options))
