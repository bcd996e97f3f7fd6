"""Kernels built for the CPU, as libraries that the scheduler in `native` can launch."""

import ctypes
import enum
import functools
import itertools
import re
from typing import NamedTuple

from tests.cuda.harness import toolchain

_AS_DEVICE_CODE = "#define __CUDACC__ 1\n#define __CUDA_ARCH__ 800\n"
_KERNEL_NAME = re.compile(
    r'^ *(?:CPU_KERNEL|extern "C"[^;{]*?(?:void|int)(?:\s+__launch_bounds__\(.*?\))?)\s+(\w+)\(',
    re.M,
)


class KernelFault(Exception):
    """What the scheduler or a sanitizer found wrong."""


class Mode(enum.IntEnum):
    """As in native/scheduler.h."""

    FORWARDS = 0
    BACKWARDS = 1
    RACES_IN_BLOCK = 2
    RACES_BETWEEN_BLOCKS = 3


class Parameter(NamedTuple):
    """As in native/export.h."""

    passed: str
    kind: str
    size: int


class _CParameter(ctypes.Structure):
    _fields_ = (("passed", ctypes.c_char), ("kind", ctypes.c_char), ("size", ctypes.c_int))


def exporting(source, name=None):
    """That kernel, or else all that the source defines, so that a file is built only once."""
    names = [name] if name else _KERNEL_NAME.findall(source)
    return "\n".join([source, *(f"EXPORT_KERNEL({n})" for n in names), "EXPORT_SHARED_MEMORY\n"])


def cuda_library(source, folders=(), flags=("-O1",)):
    text = f'{_AS_DEVICE_CODE}#line 1 "kernel.cu"\n{exporting(source)}'
    return toolchain.library(text, flags, folders=folders, prelude="device.h")


def cpu_library(source, folders, flags):
    text = f'#include "export.h"\n#line 1 "kernel.cpp"\n{exporting(source)}'
    return toolchain.library(text, flags, folders=folders)


@functools.cache
def _scheduler():
    path = toolchain.library('#include "scheduler.cpp"', ("-O2",))
    scheduler = ctypes.CDLL(path, ctypes.RTLD_GLOBAL)
    scheduler.emulator_launch.restype = ctypes.c_char_p
    return scheduler


class Function:
    """A kernel's library, loaded into this process."""

    def __init__(self, path, name):
        self._scheduler = _scheduler()
        self._library = ctypes.CDLL(path)
        self._call, described = self._library[f"call_{name}"], self._library[f"parameters_{name}"]
        described.restype = ctypes.POINTER(_CParameter)
        listed = itertools.takewhile(lambda p: p.passed != b"\0", described())
        self.parameters = [Parameter(p.passed.decode(), p.kind.decode(), p.size) for p in listed]

    def copy_arguments(self, address):
        """The values behind CUDA's array of pointers to arguments, as a launch copies them."""
        pointers = (ctypes.c_void_p * len(self.parameters)).from_address(address)
        sizes = [p.size if p.passed == "v" else 8 for p in self.parameters]
        return [
            ctypes.create_string_buffer(ctypes.string_at(pointer, size), max(size, 32))
            for pointer, size in zip(pointers, sizes, strict=True)
        ]

    def launch(self, grid, block, arguments):
        """Run now. The caller sees to it that there is one launch at a time."""
        fault = self._scheduler.emulator_launch(
            ctypes.c_void_p(self._library._handle),
            self._call,
            (ctypes.c_void_p * len(arguments))(*map(ctypes.addressof, arguments)),
            (ctypes.c_uint * 3)(*grid),
            (ctypes.c_uint * 3)(*block),
            Mode.FORWARDS,
        )
        if fault:
            raise KernelFault(fault.decode())
