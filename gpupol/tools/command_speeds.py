"""Whole commands, each in a process of its own, so that start-up and peak memory count."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gpupol import runtime
from gpupol.engine import budget
from gpupol.errors import ResourceError
from gpupol.options.values import Pair
from gpupol.tools.bench_scenes import BATCH_SCENES, COPY, Command, Scene

_IN_MEMORY = Path("/dev/shm")


def scratch_folder(needed: int) -> Path:
    """TMPDIR if it is set, or else memory if there is room, since a disk would set the pace."""
    if "TMPDIR" not in os.environ and os.access(_IN_MEMORY, os.W_OK):
        # Files there count as the machine's memory, of which the commands need their share.
        room = min(shutil.disk_usage(_IN_MEMORY).free, 0.6 * budget.container_limits()[1])
        if needed <= room:
            return _IN_MEMORY
    folder = Path(tempfile.gettempdir())
    if needed > (free := shutil.disk_usage(folder).free):
        raise ResourceError(
            f"The commands need {needed / 1e6:.0f} MB in {folder}, which has {free / 1e6:.0f} MB "
            "free. Give a smaller --shape, or set TMPDIR to another folder."
        )
    return folder


def scene_speeds(
    scene: Scene, shape: Pair, backends: Sequence[str], rounds: int = 1
) -> Iterator[dict[str, Any]]:
    """A record for each command on each backend, with the best time of the rounds."""
    place = scratch_folder(shape.area * scene.bytes_per_pixel)
    with tempfile.TemporaryDirectory(prefix="gpupol-bench-", dir=place) as folder:
        with runtime.override(backends_used=None, progress=None):
            path = scene.write(Path(folder), shape)
        copying = any(command.against == COPY for command in scene.commands)
        copy_seconds = min(_copy_seconds(path) for _ in range(rounds)) if copying else None
        for backend in backends:
            times: dict[str | None, float | None] = {COPY: copy_seconds}
            for command in scene.commands:
                # On a GPU, the first run compiles.
                runs = [timed(command, backend, path) for _ in range(rounds + (backend == "cuda"))]
                seconds, base = min(runs)[0], times.get(command.against)
                if "{scenes}" in command.line:  # each scene after the first
                    seconds = (seconds - (times[scene.commands[0].name] or 0)) / (BATCH_SCENES - 1)
                times[command.name] = seconds
                yield {
                    "backend": backend,
                    "command": command.name,
                    "scene": f"{scene.description}, {shape}",
                    "seconds": seconds,
                    "mpixels_per_second": shape.area / seconds / 1e6,
                    "peak_bytes": max(peak for _, peak in runs),
                    "against": command.against,
                    "ratio": base and seconds / base,
                    "folder": str(place),
                }


def _copy_seconds(scene: Path) -> float:
    out, start = scene.with_name("out"), time.perf_counter()
    subprocess.run([*COPY.split(), scene, out], check=True)
    seconds = time.perf_counter() - start
    shutil.rmtree(out)
    return seconds


def timed(command: Command, backend: str, scene: Path) -> tuple[float, int]:
    """Seconds and peak bytes."""
    out, settings = scene.with_name("out"), runtime.settings()
    paths = {"{scene}": [scene], "{scenes}": sorted(scene.parent.iterdir()), "{out}": [out]}
    words = [str(part) for word in command.line.split() for part in paths.get(word, [word])]
    limits = {"backend": backend, "threads": settings.threads, "memory": settings.memory}
    words += [f"--{option}={value}" for option, value in limits.items() if value is not None]
    found = _run(words)
    shutil.rmtree(out)
    return found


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
