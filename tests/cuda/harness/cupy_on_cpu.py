"""Runs the real CuPy on an emulated machine, by replacing the CUDA calls beneath it.

CuPy's compiled modules call CUDA through pointers that they fetch, when first imported, from two
modules' `__pyx_capi__` tables. This is private to CuPy, so requirements-dev.txt fixes its version.
"""

import ctypes
import functools
import importlib.util
import os
import re
import sys
from pathlib import Path

from tests.cuda.harness import cufft, emulator, toolchain

# Every other type is a pointer to a Python object.
_C_TYPES = {
    "int": ctypes.c_int,
    "float": ctypes.c_float,
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "size_t": ctypes.c_size_t,
}
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_repoint_capsule = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)


def is_needed():
    """Whether CuPy is installed with no GPU to run on."""
    if importlib.util.find_spec("cupy") is None:
        return False
    from cupy_backends.cuda.api import runtime

    try:
        return runtime.getDeviceCount() == 0
    except runtime.CUDARuntimeError:
        return True


@functools.cache
def install():
    """The machine that CuPy runs on from now on."""
    if "cupy" in sys.modules:
        raise RuntimeError("the emulator must be installed before anything imports CuPy")
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB is compiled for real GPUs
    from cupy_backends.cuda.api import driver, runtime

    from tests.cuda.harness.machine import Machine

    machine = Machine()
    modules = _Modules(machine)
    for name, function in machine.runtime_functions().items():
        _replace(runtime, name, function, machine.faults)
    for name, function in modules.driver_functions().items():
        _replace(driver, name, function, machine.faults)

    import cupy

    from gpupol.backend import cuda

    cuda.driver_version = lambda: machine.driver_version
    cupy.cuda.compiler._compile_module_with_cache = modules.compile
    cufft.PlanNd.machine = machine
    sys.modules["cupy.cuda.cufft"] = cupy.cuda.cufft = cufft
    cupy.fft._fft._default_fft_func = lambda *arguments, **options: cupy.fft._fft._fft
    return machine


def _replace(module, name, function, faults):
    """Have CuPy call `function`. An exception cannot pass through C, so it goes to `faults`."""
    capsule = module.__pyx_capi__[name]
    result, listed = re.fullmatch(r"(.*?) ?\((.*)\)", _capsule_name(capsule).decode()).groups()
    # Cython's own arguments come last, so they can be left unread.
    parameters = [p for p in listed.split(", ") if p != "void" and "__pyx_" not in p]

    def guarded(*arguments):
        try:
            return function(*arguments)
        except BaseException as fault:
            faults.append(fault)
            return 0

    prototype = ctypes.PYFUNCTYPE(
        *(_C_TYPES.get(c, ctypes.py_object) for c in (result, *parameters))
    )
    callback = prototype(guarded)
    # Never freed: CuPy still calls it while Python shuts down.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(callback))
    _repoint_capsule(capsule, ctypes.cast(callback, ctypes.c_void_p))
    setattr(module, name, function)


class _Modules:
    """Compiles with g++ in place of NVRTC. A handle is the `id` of a kept object."""

    def __init__(self, machine):
        self._machine = machine
        self._objects = {}

    def driver_functions(self):
        return {
            "moduleLoadData": int,
            "moduleUnload": lambda module: None,
            "moduleGetFunction": self._get_function,
            "launchKernel": self._launch,
        }

    def _handle(self, kept):
        self._objects[id(kept)] = kept
        return id(kept)

    def compile(self, source, options=(), **ignored):
        import cupy

        module = cupy.cuda.function.Module()
        module.load(b"%d" % self._handle((source, options)))
        return module

    def _get_function(self, module, name):
        import cupy

        source, options = self._objects[module]
        if any(option.startswith("-DSOURCE_HASH") for option in options):
            folders = [Path(o[2:]) for o in options if o.startswith("-I") and _is_ours(o[2:])]
            library = emulator.cuda_library(source, folders)
        else:
            headers = Path(cupy.__file__).parent / "_core" / "include"
            text = f"// CuPy {cupy.__version__}\n{emulator.exporting(source, name)}"
            flags = ("-O0", "-w", f"-I{headers}")
            library = toolchain.library(text, flags, prelude="cupy_prelude.h")
        return self._handle((name, emulator.Function(library, name), "_REDUCE(" in source))

    def _launch(self, handle, *launch):
        name, function, reduces = self._objects[handle]
        self._machine.activity.reductions += [name] * reduces
        grid, block, (dynamic_shared, stream, arguments, _) = launch[:3], launch[3:6], launch[6:]
        if dynamic_shared:
            raise NotImplementedError(f"{name} uses dynamic shared memory")
        work = functools.partial(function.launch, grid, block, function.copy_arguments(arguments))
        self._machine.launch(name, stream, work)


def _is_ours(folder):
    """CuPy adds its own include folders to those of gpupol's kernels."""
    return Path(folder).parent.name == "kernels"
