"""The commands that measure, predict and remove Faraday rotation."""

import textwrap
from typing import Any

import click

import gpupol
from gpupol.cli.console import as_text
from gpupol.cli.inputs import INPUT, opens, reads_product
from gpupol.cli.options import with_options
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command
from gpupol.options.faraday import DETECT, ESTIMATE
from gpupol.options.ionosphere import PREDICT
from gpupol.options.workflows import CORRECT, PROCESS, REPORT


def _in_brief(fields: Fields) -> str:
    """The radar's terms take a hundred lines, and --json and the store have them."""
    if "calibration" not in fields:
        return as_text(fields)
    summary = textwrap.fill(fields["calibration"]["summary"], 100)
    return f"{as_text({**fields, 'calibration': None})}\n\n{summary}"


@command(gpupol_command, text=_in_brief)
@reads_product
@writes_dataset
@with_options(*PROCESS, REPORT)
def process(product: Any, output: Output, report: bool, **options: Any) -> Fields:
    """Measure, map and remove Faraday rotation: the main job."""
    return output.write(gpupol.process(product, **options), report=report)


@command(gpupol_command)
@reads_product
@writes_dataset
@with_options(*ESTIMATE)
def estimate(product: Any, output: Output, **options: Any) -> Fields:
    """Measure Faraday rotation in cells or a sliding window."""
    return output.write(gpupol.estimate(product, **options))


@command(gpupol_command)
@reads_product
@writes_dataset
@with_options(*CORRECT)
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
@with_options(*DETECT)
def detect(product: Any, **options: Any) -> Fields:
    """Is rotation present, and does it matter? For quad-, dual- and single-pol."""
    return gpupol.detect(product, **options)


@command(gpupol_command)
@click.argument("product", metavar="[IN]", type=INPUT, required=False)
@opens("product")
@with_options(*PREDICT)
def predict(product: Any, **options: Any) -> Fields:
    """Predict rotation, delay and phase from TEC, for a scene or a point."""
    return gpupol.predict(product, **options)
