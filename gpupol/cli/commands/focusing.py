"""The commands that focus and simulate raw echoes."""

from typing import Any

import click

import gpupol
from gpupol.cli import ionosphere, shared
from gpupol.cli.inputs import reads_product
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command, simulate


@command(gpupol_command)
@reads_product
@writes_dataset
@click.option(
    "--method",
    type=click.Choice(["pmf", "traditional"]),
    help="By default pmf, given four channels and a TEC.",
)
@click.option("--slant-tec", type=float, metavar="TECU", help="At closest approach, mid-swath.")
@click.option("--field", metavar="X,Y,Z", help="nT, in the echoes' frame. By default, IGRF.")
@ionosphere.tec_options
@click.option("--lines", metavar="A:B", help="Focus only these lines of the image.")
@click.option("--samples", metavar="A:B", help="Focus only these samples of the image.")
@click.option("--weighting", default=1.0, metavar="A", help="Of both bands: 1 none, 0.54 Hamming.")
@click.option("--doppler-centroid", type=float, metavar="HZ", help="In place of the echoes' own.")
@click.option("--azimuth-bandwidth", type=float, metavar="HZ", help="In place of the echoes' own.")
@click.option("--ground-height", default=0.0, metavar="M", help="Above the ellipsoid, or z = 0.")
def focus(product: Any, output: Output, **options: Any) -> Fields:
    """Focus raw echoes, with the polarimetric matched filter or without."""
    scene = gpupol.focus(product, **options)
    angle = {"angle_deg": scene.attrs["removed_angle"]} if "removed_angle" in scene.attrs else {}
    return {**scene.attrs["focusing"], **angle, **output.write(scene)}


@command(simulate, "echoes")
@writes_dataset
@click.option(
    "--target",
    multiple=True,
    metavar="LINE,SAMPLE[,KIND]",
    help="Pixels from the centre; trihedral, dihedral or dihedral-45. May be repeated.",
)
@click.option("--clutter", metavar="AxR", help="Pixels of distributed scene at the centre.")
@click.option("--cover", default="upland-forest", help="Of the clutter, as for `simulate scene`.")
@click.option("--snr", default=float("inf"), metavar="DB", help="Once focused; inf for no noise.")
@click.option("--slant-tec", default=20.0, metavar="TECU", help="At closest approach, mid-swath.")
@click.option(
    "--field",
    default="look",
    metavar="X,Y,Z",
    help="nT in the echoes' frame; or look or track, for 50000 nT along that.",
)
@click.option("--frequency", default=435e6, metavar="HZ", help="Centre frequency.")
@click.option("--range-bandwidth", default=6e6, metavar="HZ", help="Of the chirp.")
@click.option("--pulse-length", default=20e-6, metavar="S", help="Of the chirp.")
@click.option("--down-chirp", is_flag=True, help="The frequency falls during a pulse.")
@click.option("--sample-rate", type=float, metavar="HZ", help="By default 1.2 times the band.")
@click.option("--aperture", default=16e3, metavar="M", help="Track over which a target is lit.")
@click.option("--prf", type=float, metavar="HZ", help="By default 1.2 times the Doppler band.")
@click.option("--doppler-centroid", default=0.0, metavar="HZ", help="Positive looks ahead.")
@click.option(
    "--track",
    type=click.Choice(["straight", "orbit"]),
    default="straight",
    help="Over flat ground, or over the ellipsoid.",
)
@click.option("--platform-height", default=650e3, metavar="M", help="Above the ground.")
@click.option("--look-angle", default=25.0, metavar="DEG", help="From the nadir, at the centre.")
@click.option(
    "--look-side", type=click.Choice(["left", "right"]), default="right", help="Of the track."
)
@click.option("--lat", default=45.0, metavar="DEG", help="Under the orbit at --time.")
@click.option("--lon", default=0.0, metavar="DEG", help="Under the orbit at --time.")
@click.option("--heading", default=-12.0, metavar="DEG", help="Of the orbit, from north.")
@click.option(
    "--time",
    metavar="UTC",
    default="2025-06-01T06:00:00Z",
    help="When the orbit passes the centre.",
)
@click.option("--shape", metavar="AxR", help="Pulses by samples. By default, all of every echo.")
@shared.seed
def simulate_echoes(output: Output, **options: Any) -> Fields:
    """Quad-pol raw echoes through a known ionosphere."""
    return output.write(gpupol.simulate_echoes(**options))
