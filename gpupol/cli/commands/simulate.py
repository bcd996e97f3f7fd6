"""The `simulate scene` command."""

from typing import Any

import click

import gpupol
from gpupol.cli import shared
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import simulate


@command(simulate, "scene")
@writes_dataset
@click.option("--shape", default="1024x1024", metavar="AxR", help="Size in pixels.")
@click.option(
    "--angle",
    type=shared.Numbers(),
    default="10",
    metavar="DEG[,...]",
    help="One angle, or the factors of 1,x,y,x²,y²,xy with x (range) and y from -1 to 1.",
)
@click.option("--ripple", default=0.0, metavar="DEG", help="Amplitude of medium-scale waves.")
@click.option(
    "--cover",
    default="mixed",
    help="bare-soil, pasture, upland-forest, swamp-forest, plantation, conifers or mixed.",
)
@click.option("--snr", default=20.0, metavar="DB", help="Signal to noise; inf for no noise.")
@shared.distortion
@click.option("--frequency", default=1.27e9, metavar="HZ", help="Centre frequency.")
@click.option(
    "--range-bandwidth", type=float, metavar="HZ", help="By default 14e6, or 6e6 below 1 GHz."
)
@click.option("--range-spacing", type=float, metavar="M", help="Slant; by default fits the band.")
@click.option("--azimuth-bandwidth", type=float, metavar="HZ", help="By default the line rate.")
@click.option("--azimuth-spacing", default=4.5, metavar="M", help="On the ground.")
@click.option("--doppler-centroid", default=0.0, metavar="HZ", help="Centre of the azimuth band.")
@click.option("--weighting", default=1.0, metavar="A", help="Of both bands: 1 none, 0.54 Hamming.")
@click.option("--dispersive", is_flag=True, help="The angle goes as 1/f² across the range band.")
@shared.seed
def simulate_scene(output: Output, **options: Any) -> Fields:
    """A quad-pol scene with a known rotation."""
    return output.write(gpupol.simulate_scene(**options))
