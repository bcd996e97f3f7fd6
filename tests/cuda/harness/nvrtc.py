"""Compiles kernels with the NVRTC that CuPy uses, for GPUs that are not here."""

import io
import re
from typing import NamedTuple

import cupy
from cupy.cuda import compiler, nvrtc

from gpupol.backend import cuda_program
from tests.cuda.harness import toolchain


class Resources(NamedTuple):
    """What a kernel needs: registers for each thread, and bytes of the rest."""

    registers: int
    shared: int
    stack: int
    spilled: int


def architectures():
    """CUDA 13 dropped Volta."""
    oldest = (70,) if nvrtc.getVersion()[0] < 13 else ()
    return (*oldest, 75, 80, 90, 100, 120)


def cubin(source, architecture):
    """The path of the machine code. CuPy's public ways to compile need a device."""
    own_options = cuda_program.compile_options()

    def make(output):
        options = cupy._core.core.assemble_cupy_compiler_options(own_options)
        # The first two are added by CuPy at a later step.
        options += ("-ftz=true", "--device-as-default-execution-space")
        options += (f"-arch=sm_{architecture}", "--ptxas-options=-v")
        log = io.StringIO()
        code, _ = compiler._NVRTCProgram(source, "kernel.cu", method="cubin").compile(options, log)
        (toolchain.CACHE / f"{key}.log").write_text(log.getvalue(), encoding="utf-8")
        output.write_bytes(code + b"\0")  # CuPy drops the last byte

    unplaced = [option for option in own_options if not option.startswith(("-I", "-DSOURCE_HASH"))]
    headers = toolchain.included(source, [cuda_program.KERNELS / n for n in ("cuda", "include")])
    versions = cupy.__version__, nvrtc.getVersion()
    key = toolchain.digest(source, headers, unplaced, architecture, versions)
    return toolchain.cached(f"{key}.cubin", make)


def compile_log(source, architecture):
    """What the compiler and the assembler say."""
    return cubin(source, architecture).with_suffix(".log").read_text(encoding="utf-8")


def resources(source, name, architecture):
    sections = compile_log(source, architecture).split("Compiling entry function ")
    (section,) = [text for text in sections if text.startswith(f"'{name}'")]

    def numbers(pattern):
        return [int(number) for number in re.findall(pattern, section)]

    (registers,) = numbers(r"Used (\d+) registers")
    return Resources(
        registers,
        shared=sum(numbers(r"(\d+) bytes smem")),
        stack=max(numbers(r"(\d+) bytes stack frame")),
        spilled=max(numbers(r"(\d+) bytes spill stores")),
    )
