"""The time that the model check adds to `process`, `estimate` and `detect`.

Each call is timed in processor seconds, and again with the check's answers given to it. The
target is on a whole command, which also starts Python. The share of the call alone is printed too.
"""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import gpupol
from benchmarks.measure import Targets
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.scenes.channels import CHANNELS
from tests.builders import nisar

SHAPE, ROUNDS = (4096, 4096), 4
CALLERS = ("rotation_map", "estimate", "detection.detect")


def _remembering(function: Callable[..., Any]) -> Callable[..., Any]:
    answers: list[Any] = []

    def remembered(*arguments: Any) -> Any:
        if not answers:
            answers.append(function(*arguments))
        return answers[0]

    return remembered


def _start_seconds() -> float:
    before = os.times()
    subprocess.run(
        [sys.executable, "-c", "import gpupol; gpupol.estimate, gpupol.write"], check=True
    )
    return sum(os.times()[2:4]) - sum(before[2:4])


def _seconds(operation: Callable[..., Any], path: Path) -> list[float]:
    """The first run works the check out, and the second repeats its answers."""
    seconds = []
    with ExitStack() as stack:
        modules = [importlib.import_module(f"gpupol.faraday.{name}") for name in CALLERS]
        for owner, name in [(EstimatorInput, "survey"), *((m, "check_model") for m in modules)]:
            stack.enter_context(mock.patch.object(owner, name, _remembering(getattr(owner, name))))
        for _ in range(2):
            start = time.process_time()
            result = operation(gpupol.open(path))
            if not isinstance(result, dict):
                gpupol.write(result, path.with_name("out"), overwrite=True)
            seconds.append(time.process_time() - start)
    return seconds


def main() -> int:
    targets, memory = Targets(), Path("/dev/shm")
    start = _start_seconds()
    with tempfile.TemporaryDirectory(dir=memory if memory.is_dir() else None) as name:
        folder, scene = Path(name), gpupol.simulate_scene(shape=SHAPE, angle=12).compute()
        gpupol.write(scene, folder / "plain.zarr")
        channels = {name: scene[name].data for name in CHANNELS}
        storage = {"chunks": (512, 512), "compression": 1, "shuffle": True}
        nisar.write_rslc(folder / "gzip.h5", channels, **storage)
        for operation in gpupol.process, gpupol.estimate, gpupol.detect:
            operation(scene.isel(azimuth=slice(300), range=slice(300)))  # imports
            for path in folder / "plain.zarr", folder / "gzip.h5":
                rounds = [_seconds(operation, path) for _ in range(ROUNDS)]
                checked, plain = map(min, zip(*rounds, strict=True))
                added, label = 100 * (checked - plain), f"{operation.__name__}, {path.name}"
                print(f"{label}: added to the call alone, {added / plain:.0f}%")
                targets.at_most(f"{label}: added to the command, %", added / (plain + start), 15)
    return targets.exit_code()


if __name__ == "__main__":
    sys.exit(main())
