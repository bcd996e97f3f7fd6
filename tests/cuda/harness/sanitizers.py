"""Backends that run each launch in a process of its own, under a sanitizer."""

import functools
import os
import platform
import struct
import subprocess
from pathlib import Path

import numpy as np

from gpupol.backend import Backend
from gpupol.backend.cuda_program import KERNELS, checked_geometry
from gpupol.backend.kernel import Reads, Writes
from tests.cuda.harness import emulator, toolchain
from tests.cuda.harness.emulator import KernelFault, Mode, Parameter

_MEMORY = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
_RACES = ("-fsanitize=thread",)
_OPTIONS = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0"}

CHECKS = {
    "memory": (_MEMORY, Mode.BACKWARDS),
    "races_in_block": (_RACES, Mode.RACES_IN_BLOCK),
    "races_between_blocks": (_RACES, Mode.RACES_BETWEEN_BLOCKS),
}


def library_of(kernel, language, root=KERNELS, **options):
    """The kernel's unmodified "cuda" or "cpu" source, built."""
    suffix, build = {
        "cuda": ("cu", emulator.cuda_library),
        "cpu": ("cpp", emulator.cpu_library),
    }[language]
    source = (root / language / f"{kernel.file}.{suffix}").read_text(encoding="utf-8")
    return build(source, (root / language, root / "include"), **options)


def declared_parameters(kernel):
    """What the C signature must be, to agree with the declaration."""

    def passed(parameter):
        return (
            "w" if isinstance(parameter, Writes) else "r" if isinstance(parameter, Reads) else "v"
        )

    return [
        Parameter(passed(p), np.dtype(p.dtype).kind, np.dtype(p.dtype).itemsize)
        for p in kernel.parameters
    ]


@functools.cache
def _runner(sanitizer):
    defines = ("-DDETECT_RACES",) if sanitizer == _RACES else ()
    scheduler = toolchain.build('#include "scheduler.cpp"', ("-O2", "-c", *defines))
    runner = toolchain.build('#include "runner.cpp"', ("-rdynamic", *sanitizer, str(scheduler)))
    # Older sanitizers cannot start when addresses are randomised as widely as on newer kernels.
    fixed_addresses = ["setarch", platform.machine(), "-R"]
    allowed = subprocess.run([*fixed_addresses, "true"], capture_output=True).returncode == 0
    return [*fixed_addresses, runner] if allowed else [runner]


class Sanitized(Backend):
    """Raises `KernelFault` with the report of the check."""

    def __init__(self, check: str, language: str = "cuda", root: Path = KERNELS, flags=()):
        super().__init__()
        self.name = f"{language} ({check})"
        self._sanitizer, self._mode = CHECKS[check]
        self._language, self._root, self._flags = language, root, flags

    def _command(self, kernel):
        # Unoptimised, so that every access in the source is made and checked.
        flags = ("-O0", "-g1", *self._sanitizer, *self._flags)
        library = library_of(kernel, self._language, self._root, flags=flags)
        return [*_runner(self._sanitizer), library, kernel.name]

    def parameters(self, kernel):
        """Its C signature, from the build that is run."""
        command = [*self._command(kernel), "--signature"]
        listed = subprocess.check_output(command, text=True, env=os.environ | _OPTIONS)
        return [Parameter(*w[:2], int(w[2])) for w in map(str.split, listed.splitlines())]

    def _run(self, kernel, bound):
        command = self._command(kernel)
        if self._language == "cuda":
            launch = checked_geometry(kernel, bound)
            command += map(str, (int(self._mode), *launch.grid, *launch.block))
        sent = b"".join(struct.pack("Q", v.nbytes) + v.tobytes() for v in bound.values())
        run = subprocess.run(command, input=sent, capture_output=True, env=os.environ | _OPTIONS)
        if run.returncode:
            report = run.stderr.decode(errors="replace")[:3000]
            raise KernelFault(f"{kernel.name} stopped with status {run.returncode}:\n{report}")
        offset = 0
        for name, value in bound.items():
            if name in kernel.outputs:
                value.flat = np.frombuffer(run.stdout, value.dtype, value.size, offset)
            offset += value.nbytes
