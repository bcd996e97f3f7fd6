"""The `scintillation` commands."""

from collections.abc import Callable
from typing import Any

import click

import gpupol
from gpupol.cli import ionosphere, radar, shared
from gpupol.cli.folders import Folder, folder_line, writes_folder
from gpupol.cli.inputs import INPUT, Command, opens, reads_product
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command


@gpupol_command.group()
def scintillation() -> None:
    """Simulate, measure and remove phase scintillation."""


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(function: Command) -> Command:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _attribute(name: str, unit: str) -> Callable[[Command], Command]:
    return click.option(name, type=float, metavar=unit, help="In place of the product's.")


_screen_height = click.option(
    "--screen-height", default=350e3, metavar="M", help="Above the ground."
)
_irregularities = _together(
    click.option("--nu", default=1.35, help="The spectrum of a cut falls as the power -2ν."),
    click.option("--outer-scale", default=10e3, metavar="M", help="Above it the spectrum is flat."),
    click.option("--a", default=1.0, help="Stretch of the irregularities along the field."),
    click.option("--b", default=1.0, help="Their stretch along magnetic east."),
    click.option("--dip", type=float, metavar="DEG", help="Of the field, below the horizontal."),
    click.option(
        "--field-azimuth",
        type=float,
        metavar="DEG",
        help="Of the field, from the track towards the look direction.",
    ),
)
_geometry = _together(
    radar.field_along_look,
    ionosphere.faraday_sign,
    shared.frequency,
    _attribute("--near-range", "M"),
    _attribute("--range-spacing", "M"),
    _attribute("--azimuth-spacing", "M"),
    _attribute("--platform-height", "M"),
    _attribute("--doppler-centroid", "HZ"),
    _attribute("--line-rate", "HZ"),
)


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
@click.option(
    "--ckl", type=shared.Numbers(), metavar="CKL[,...]", help="Strength, like 1e33. A list sweeps."
)
@click.option("--ckl-table", type=INPUT, metavar="FILE", help="Percentiles of CkL by Kp, as CSV.")
@_irregularities
@click.option("--looks", default=1, help="Parts of the aperture whose powers are averaged.")
@click.option("--realisations", default=100, help="Screens at each CkL.")
@shared.seed
@click.option("--frequency", default=435e6, metavar="HZ", help="Centre frequency.")
@click.option("--antenna-length", default=12.0, metavar="M", help="Twice the resolution.")
@click.option("--platform-height", default=650e3, metavar="M", help="Of the satellite.")
@click.option("--look-angle", default=25.0, metavar="DEG", help="From nadir.")
@_screen_height
@writes_folder
def irf(output: Folder, **options: Any) -> Fields:
    """Monte Carlo impulse responses. The default system is BIOMASS."""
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
@click.option("--channel", help="HH, HV, VH or VV. By default the first that IN has.")
@click.option(
    "--position",
    type=shared.Numbers(),
    metavar="ROW,COL",
    help="Where the target should be. By default it is the brightest pixel.",
)
@click.option("--reference", type=INPUT, metavar="SCENE", help="The same scene, undisturbed.")
@click.option("--chip", default=129, metavar="PIXELS", help="Side of the square that is read.")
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
@click.option("--ckl", type=float, required=True, help="Strength, like 1e33.")
@_irregularities
@_screen_height
@shared.seed
@_geometry
def apply(product: Any, output: Output, **options: Any) -> Fields:
    """Put a random screen, and its rotation, on a scene."""
    return output.write(gpupol.scintillation_apply(product, **options))


@command(scintillation)
@reads_product
@writes_dataset
@click.option("--screen-height", type=float, metavar="M", help="By default it is measured.")
@shared.distortion
@_geometry
@_attribute("--azimuth-bandwidth", "HZ")
def correct(product: Any, output: Output, **options: Any) -> Fields:
    """Measure the screen by its Faraday rotation, and remove it."""
    return output.write(gpupol.scintillation_correct(product, **options))
