"""The commands that describe, convert and multilook products."""

from typing import Any

import click

import gpupol
from gpupol.cli.inputs import INPUT, opens, reads_product
from gpupol.cli.options import with_options
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command
from gpupol.options.polarimetry import COHERENCE, COVARIANCE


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
@with_options(*COVARIANCE)
def covariance(product: Any, output: Output, **options: Any) -> Fields:
    """Covariance and coherency matrices."""
    return output.write(gpupol.covariance(product, **options))


@command(gpupol_command)
@click.argument("a", type=INPUT)
@click.argument("b", type=INPUT)
@opens("a", "b")
@writes_dataset
@with_options(*COHERENCE)
def coherence(a: Any, b: Any, output: Output, **options: Any) -> Fields:
    """Measure the coherence between two co-registered passes."""
    return output.write(gpupol.coherence(a, b, **options))
