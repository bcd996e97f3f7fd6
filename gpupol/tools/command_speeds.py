"""Whole commands, each in a process of its own, so that start-up and peak memory count."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gpupol
from gpupol import runtime
from gpupol.errors import ResourceError
from gpupol.options.values import Pair

COMMANDS = {
    "estimate": ("estimate", "{scene}", "{out}"),
    "process": ("process", "{scene}", "{out}"),
    "covariance": ("covariance", "{scene}", "{out}", "--looks", "8x8"),
}
_DISK_BYTES_PER_PIXEL = 72
"""The scene, and the largest result."""


@contextmanager
def simulated_scene(shape: Pair) -> Iterator[Path]:
    """A store in a temporary folder, which TMPDIR places."""
    with tempfile.TemporaryDirectory(prefix="gpupol-bench-") as folder:
        needed, free = shape.area * _DISK_BYTES_PER_PIXEL, shutil.disk_usage(folder).free
        if needed > free:
            raise ResourceError(
                f"The commands need {needed / 1e6:.0f} MB in {Path(folder).parent}, which has "
                f"{free / 1e6:.0f} MB free. Lower --shape, or set TMPDIR to another folder."
            )
        scene = Path(folder) / "scene.zarr"
        gpupol.write(gpupol.simulate_scene(shape=shape), scene)
        yield scene


def command_speed(name: str, backend: str, scene: Path, shape: Pair) -> dict[str, Any]:
    out = scene.with_name("out.zarr")
    words = [word.format(scene=scene, out=out) for word in COMMANDS[name]]
    settings = runtime.settings()
    limits = {"backend": backend, "threads": settings.threads, "memory": settings.memory}
    words += [f"--{option}={value}" for option, value in limits.items() if value is not None]
    # On a GPU, the first run compiles.
    for _ in range(2 if backend == "cuda" else 1):
        seconds, peak_bytes = _run(words)
        shutil.rmtree(out)
    return {
        "command": name,
        "seconds": seconds,
        "mpixels_per_second": shape.area / seconds / 1e6,
        "peak_bytes": peak_bytes,
    }


def _run(words: list[str]) -> tuple[float, int]:
    start = time.perf_counter()
    finished = subprocess.run(
        [sys.executable, "-P", "-m", "gpupol.tools.peak_memory", *words, "--json"],
        # The child must import this very copy of gpupol.
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - start
    if finished.returncode:
        raise ResourceError(f"`gpupol {words[0]}` failed in the benchmark: {_cause(finished)}")
    return seconds, int(finished.stdout.splitlines()[-1])


def _cause(finished: subprocess.CompletedProcess[str]) -> str:
    try:
        return json.loads(finished.stdout.splitlines()[0])["error"]
    except (IndexError, KeyError, ValueError):
        return f"exit code {finished.returncode}. {finished.stderr[-500:]}"
