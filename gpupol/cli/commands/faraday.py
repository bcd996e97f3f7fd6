"""The commands that measure, predict and remove Faraday rotation."""

import textwrap
from typing import Any

import click

import gpupol
from gpupol.cli import ionosphere, radar, shared
from gpupol.cli.inputs import INPUT, opens, reads_product
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.radar import radar_options
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command


@command(gpupol_command)
@reads_product
@writes_dataset
@shared.cell_looks
@shared.window
@shared.estimators
@click.option(
    "--fit",
    type=click.Choice(["constant", "plane", "quadratic", "smooth"]),
    default="quadratic",
    help="The map's form. smooth follows medium-scale structure.",
)
@click.option("--reject", default=3.0, metavar="N", help="Leave out cells N deviations away.")
@shared.predicted_angle
@shared.distortion
@radar.subbands
@click.option(
    "--dispersive/--no-dispersive",
    default=None,
    help="Remove the change with frequency and look angle. By default, when it leaks over -40 dB.",
)
@shared.frequency
@radar.radar_options
@ionosphere.tec_options
@ionosphere.place_options
@click.option(
    "--report/--no-report", default=True, help="Write a page and a quicklook to OUT/report."
)
def process(product: Any, output: Output, report: bool, **options: Any) -> Fields:
    """Measure, map and remove Faraday rotation: the main job."""
    return output.write(gpupol.process(product, **options), report=report)


@command(gpupol_command)
@reads_product
@writes_dataset
@shared.cell_looks
@shared.window
@shared.estimators
@shared.predicted_angle
@shared.distortion
@radar.subbands
@shared.frequency
@radar.range_options
def estimate(product: Any, output: Output, **options: Any) -> Fields:
    """Measure Faraday rotation in cells or a sliding window."""
    return output.write(gpupol.estimate(product, **options))


@command(gpupol_command)
@reads_product
@writes_dataset
@click.option("--angle", type=float, metavar="DEG", help="One-way angle for the whole scene.")
@click.option("--map", type=INPUT, metavar="STORE", help="An output of process, for its map.")
@shared.distortion
@click.option(
    "--dispersive", is_flag=True, help="Also remove its change with frequency and look angle."
)
@shared.frequency
@radar_options
def correct(product: Any, output: Output, **options: Any) -> Fields:
    """Remove a known Faraday rotation."""
    return output.write(gpupol.correct(product, **options))


def _as_report(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    indicators = [{"indicator": name, **found} for name, found in fields["indicators"].items()]
    return "\n".join(
        [
            textwrap.fill(fields["summary"], 100),
            f"3° limit (HV within 0.5 dB, as for biomass): {fields['limit_3_deg']}",
            f"5° limit (most other uses): {fields['limit_5_deg']}",
            "",
            aligned(indicators, 3),
        ]
    )


@command(gpupol_command, text=_as_report)
@click.argument("product", metavar="IN", type=INPUT)
@click.option(
    "--reference",
    type=INPUT,
    metavar="SCENE",
    help="For single-pol: the same ground on the same grid, with no rotation.",
)
@opens("product", "reference")
@click.option("--crosstalk", default=-35.0, metavar="DB", help="The most that the radar may have.")
@click.option(
    "--stability", default=0.5, metavar="DB", help="Change from the reference for other reasons."
)
@click.option("--false-alarm", default=0.001, help="Chance that noise is called rotation.")
@shared.predicted_angle
@shared.distortion
@shared.frequency
def detect(product: Any, **options: Any) -> Fields:
    """Is rotation present, and does it matter? For quad-, dual- and single-pol."""
    return gpupol.detect(product, **options)


@command(gpupol_command)
@click.argument("product", metavar="[IN]", type=INPUT, required=False)
@opens("product")
@ionosphere.tec_options
@ionosphere.place_options
@shared.frequency
def predict(product: Any, **options: Any) -> Fields:
    """Predict rotation, delay and phase from TEC, for a scene or a point."""
    return gpupol.predict(product, **options)
