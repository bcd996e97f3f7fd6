"""The `simulate scene` command."""

from typing import Any

import gpupol
from gpupol.cli.options import with_options
from gpupol.cli.outputs import Output, writes_dataset
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import simulate
from gpupol.options.simulation import SIMULATE_SCENE


@command(simulate, "scene")
@writes_dataset
@with_options(*SIMULATE_SCENE)
def simulate_scene(output: Output, **options: Any) -> Fields:
    """Simulate a quad-pol scene with a known rotation and known flaws."""
    return output.write(gpupol.simulate_scene(**options))
