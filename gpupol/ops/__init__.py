"""Fused kernels. Each module declares its kernels and gives their NumPy statement.

In the top-level `kernels` folder, `include/` holds the per-sample maths, written once, and `cuda/`
and `cpu/` hold the loops around it.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpupol.backend.kernel import Kernel


def all_kernels() -> "list[Kernel]":
    """Every kernel declared at the top level of a module here. Declaring one registers it."""
    from gpupol.backend.kernel import Kernel

    found = {
        value.name: value
        for module in pkgutil.walk_packages(__path__, f"{__name__}.")
        for value in vars(importlib.import_module(module.name)).values()
        if isinstance(value, Kernel)
    }
    return [found[name] for name in sorted(found)]
