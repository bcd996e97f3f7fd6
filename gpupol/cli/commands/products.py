"""The commands that describe, convert and multilook products."""

from typing import Any

import click

import gpupol
from gpupol.cli import shared
from gpupol.cli.inputs import INPUT, opens, reads_product
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command


@command(gpupol_command)
@reads_product
def info(product: Any) -> Fields:
    """Describe a product without reading its pixels."""
    return gpupol.info(product)


@command(gpupol_command)
@reads_product
@writes_dataset
def convert(product: Any, output: Output) -> Fields:
    """Rewrite any supported product."""
    return output.write(product)


@command(gpupol_command)
@reads_product
@writes_dataset
@click.option(
    "--matrix",
    type=click.Choice(["C4", "Y4", "T4", "C3", "T3", "C2"], case_sensitive=False),
    metavar="C4|Y4|T4|C3|T3|C2",
    help="By default C4, or C2 for dual-pol.",
)
@click.option("--looks", metavar="AxR", help="Average cells of this size. By default, none.")
@shared.window
@shared.distortion
def covariance(product: Any, output: Output, **options: Any) -> Fields:
    """Covariance and coherency matrices."""
    return output.write(gpupol.covariance(product, **options))


@command(gpupol_command)
@click.argument("a", type=INPUT)
@click.argument("b", type=INPUT)
@opens("a", "b")
@writes_dataset
@click.option("--channel", help="HH, HV, VH or VV. By default the first that both have.")
@click.option("--window", metavar="AxR", help="A sliding window. By default 16x16.")
@click.option("--looks", metavar="AxR", help="Cells that do not overlap, in place of --window.")
def coherence(a: Any, b: Any, output: Output, **options: Any) -> Fields:
    """Measure the coherence between two co-registered passes."""
    return output.write(gpupol.coherence(a, b, **options))
