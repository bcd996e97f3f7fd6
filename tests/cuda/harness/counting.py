"""Counts the floating-point instructions that a launch executes. It needs x86-64 with FMA.

g++ compiles the `.cu` file to scalar assembly, and a counter is put before each such instruction.
A fused multiply-add, a comparison, a division and a call such as `atan2f` each count as one.
"""

import ctypes
import re
import subprocess
from typing import NamedTuple

import numpy as np

from gpupol.backend.cuda_program import KERNELS, checked_geometry, source_of
from tests.cuda.harness import emulator, toolchain

_FLAGS = ("-O2", "-mfma", "-fno-tree-vectorize", "-fno-math-errno", "-mno-red-zone")
_ARITHMETIC = r"v(add|sub|mul|div|sqrt|min|max|round|u?comi|cmp[a-z_]*|fn?m(add|sub)\d+)"
_LIBRARY = r"call\s+\*?(sin|cos|sincos|atan2|exp|log|pow|hypot)"
_INSTRUCTIONS = (
    re.compile(rf"\s+({_ARITHMETIC}ss|{_LIBRARY}f)\b"),
    # A GPU converts to and from float64 at no more than its float64 rate.
    re.compile(rf"\s+({_ARITHMETIC}sd|{_LIBRARY}|vcvt\w*sd\w*)\b"),
)
_COUNTERS = '\nextern "C" { __attribute__((visibility("default"))) long long counters[2]; }\n'


class Operations(NamedTuple):
    float32: int
    float64: int


def operations(kernel, arguments, source=None):
    """Run the kernel, or other `source` in its place, on these host arguments."""
    bound = kernel.bind(arguments, np.ndarray)
    path = _counting_library(source or source_of(kernel), kernel.name)
    function = emulator.Function(path)
    counters = (ctypes.c_longlong * 2).in_dll(ctypes.CDLL(path), "counters")
    counters[:] = 0, 0
    passed = [
        ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, np.ndarray)
        else ctypes.create_string_buffer(value.tobytes())
        for value in bound.values()
    ]
    launch = checked_geometry(kernel, bound)
    function.launch(launch.grid, launch.block, passed)
    return Operations(*counters)


def _counting_library(source, name):
    text = emulator.as_device_code(source, name) + _COUNTERS
    flags = (*_FLAGS, "-S", "-include", "device.h")
    plain = toolchain.build(text, flags, folders=[KERNELS / "include"]).read_text()
    counting = "\n".join(map(_counted, plain.split("\n")))

    def assemble(output):
        command = ["g++", "-shared", "-x", "assembler", "-", "-o", output]
        subprocess.run(command, input=counting, text=True, check=True)

    return toolchain.cached(toolchain.digest(counting), assemble)


def _counted(line):
    for number, pattern in enumerate(_INSTRUCTIONS):
        if pattern.match(line):
            # With `lea`, which leaves the flags as they are.
            counter = f"{8 * number}(%rax)"
            steps = [
                *("push %rax", "push %rcx", "mov counters@GOTPCREL(%rip), %rax"),
                *(f"mov {counter}, %rcx", "lea 1(%rcx), %rcx", f"mov %rcx, {counter}"),
                *("pop %rcx", "pop %rax", line),
            ]
            return "\n".join(steps)
    return line
