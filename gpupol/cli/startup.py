"""A command's own process need not pay for imports that it will never use."""

import importlib
import importlib.util
import sys

_ONLY_IF_INSTALLED = ("scipy", "jinja2", "cupy")
"""dask and zarr import these wherever they can, for sparse arrays, notebooks and device arrays.
A command has none of those, and imports what it does need itself."""
_NEVER_USED = ("f2py", "testing")
"""SciPy names every part of NumPy, and these two are then most of its time to import."""


def import_libraries() -> None:
    """Call this before anything imports dask, and not for work that goes to a cluster."""
    if "dask" in sys.modules:  # this is someone else's program
        return
    from gpupol.backend import cuda, forced

    for name in _NEVER_USED:
        _import_when_used("numpy", name)
    hidden = [name for name in _ONLY_IF_INSTALLED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        # Copying NumPy's docstrings is a third of the time that dask takes to import.
        utilities = importlib.import_module("dask.utils")
        vars(utilities)["derived_from"] = lambda *_, **__: lambda function: function
        importlib.import_module("dask.array")
    finally:
        # xarray looks for CuPy too, much later, so it stays hidden where it could not be used.
        needless = forced() not in (None, "cuda") or not cuda.driver_version()
        for name in hidden:
            if name != "cupy" or not needless:
                del sys.modules[name]


def _import_when_used(package: str, name: str) -> None:
    spec = importlib.util.find_spec(f"{package}.{name}")
    if spec and spec.loader and spec.name not in sys.modules:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], name, module)
