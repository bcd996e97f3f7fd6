"""The `gpupol` command. Nothing heavy is imported until a command runs."""

import atexit
import gc
import importlib
import pkgutil
from collections.abc import Sequence

from gpupol.cli import commands
from gpupol.cli.running import run
from gpupol.cli.tree import gpupol_command


def load_commands() -> None:
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        # Collections while importing, and again on exit, are a sixth of a short command's time.
        gc.set_threshold(50_000, 20, 20)
        atexit.register(gc.freeze)
    load_commands()
    raise SystemExit(run(gpupol_command, arguments))
