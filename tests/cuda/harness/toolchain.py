"""Builds with g++, kept on disk under a hash of all that went into them."""

import fcntl
import functools
import hashlib
import os
import re
import subprocess
from pathlib import Path

NATIVE = Path(__file__).parent / "native"
CACHE = Path(os.environ.get("GPUPOL_TEST_CACHE") or Path.home() / ".cache" / "gpupol-tests")

_COMMON = ("-std=c++17", "-fPIC", "-fno-strict-aliasing", "-fvisibility=hidden", "-Wno-psabi")
# Several libraries hold the same templates, and each must keep its own shared memory.
_LIBRARY = ("-shared", "-fno-gnu-unique")


class BuildError(Exception):
    pass


def digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def cached(name, make):
    """The cache's file of that name. If it is new, one process calls `make(path)` to write it."""
    path = CACHE / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_name(f"{path.name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                unfinished = path.with_name(f"{path.name}.part")
                make(unfinished)
                unfinished.rename(path)
    return path


@functools.cache
def _toolchain():
    """What every build depends on."""
    version = subprocess.run(["g++", "--version"], capture_output=True, check=True).stdout
    sources = [path.read_bytes() for path in sorted(NATIVE.rglob("*.*"))]
    return digest(version, sources, _COMMON, _LIBRARY)


def _compile(arguments, output, source=""):
    command = ["g++", *_COMMON, f"-I{NATIVE}", *arguments, "-o", output]
    run = subprocess.run(command, input=source, capture_output=True, text=True)
    if run.returncode:
        raise BuildError(run.stderr[:4000])


def included(source, folders):
    """The text of each header in `folders` that the source reaches, so others can change freely."""
    found, waiting = {}, [source]
    while waiting:
        for name in re.findall(r'#include "(.+?)"', waiting.pop()):
            paths = [folder / name for folder in folders if (folder / name).exists()]
            if paths and name not in found:
                found[name] = paths[0].read_text(encoding="utf-8")
                waiting.append(found[name])
    return found


def build(source, flags, *, folders=(), prelude=None):
    """Compile C++ text. Its includes are looked for in `folders`, whose headers count as input.

    `prelude` names a header of `native` to precompile and include first.
    """
    headers = included(source, folders)

    def make(output):
        includes = [f"-iquote{folder}" for folder in folders]
        if prelude:
            includes += ["-include", _precompiled(prelude, flags)]
        _compile([*flags, *includes, "-x", "c++", "-"], output, source)

    return cached(digest(_toolchain(), source, flags, headers, prelude), make)


def library(source, flags, **options):
    return build(source, (*flags, *_LIBRARY), **options)


def _precompiled(header, flags):
    """A name to include, beside which g++ finds the compiled header."""
    name = f"{digest(_toolchain(), header, flags)}.h"
    stub = cached(name, lambda output: output.write_text(f'#include "{header}"\n'))
    cached(f"{name}.gch", lambda output: _compile([*flags, "-c", "-x", "c++-header", stub], output))
    return stub
