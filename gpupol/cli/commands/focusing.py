"""The commands that focus and simulate raw echoes."""

from typing import Any

import gpupol
from gpupol.cli.inputs import reads_product
from gpupol.cli.options import with_options
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command, simulate
from gpupol.options.focusing import FOCUS, SIMULATE_ECHOES


@command(gpupol_command)
@reads_product
@writes_dataset
@with_options(*FOCUS)
def focus(product: Any, output: Output, **options: Any) -> Fields:
    """Focus raw echoes to an SLC, removing the ionosphere in the matched filter."""
    scene = gpupol.focus(product, **options)
    angle = {"angle_deg": scene.attrs["removed_angle"]} if "removed_angle" in scene.attrs else {}
    return {**scene.attrs["focusing"], **angle, **output.write(scene)}


@command(simulate, "echoes")
@writes_dataset
@with_options(*SIMULATE_ECHOES)
def simulate_echoes(output: Output, **options: Any) -> Fields:
    """Simulate quad-pol raw echoes through a known ionosphere."""
    return output.write(gpupol.simulate_echoes(**options))
