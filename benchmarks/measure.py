"""What the benchmarks share. Targets are ratios within one run, so run one at a time."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from gpupol.tools.command_speeds import scratch_folder

GPUPOL = (sys.executable, "-m", "gpupol")
# A child's peak memory starts from its parent's, so a small process does the starting.
_TIMER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("", time.perf_counter() - start, usage.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)
"""


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, since noise only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def touch(window: object, block: Mapping[str, Any]) -> None:
    """Read every value, since a block that is mapped from its file has not been read yet."""
    for values in block.values():
        values.view("u4").max()


def run_command(command: Sequence[object]) -> Finished:
    """Run a whole command, start-up included, and take its peak resident memory."""
    words = list(map(str, command))
    run = subprocess.run([sys.executable, "-Sc", _TIMER, *words], capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(f"{words} failed:\n{run.stderr[-2000:]}")
    seconds, kibibytes = run.stderr.split()[-2:]
    return Finished(float(seconds), int(kibibytes) * 1024, run.stdout)


@contextmanager
def scratch(needed: int = 0) -> Iterator[Path]:
    """A temporary folder in memory, if that many bytes fit there and TMPDIR is not set."""
    place = scratch_folder(needed)
    with tempfile.TemporaryDirectory(prefix="gpupol-benchmark-", dir=place) as folder:
        yield Path(folder)


def peer_python(name: str, *installs: Sequence[str]) -> Path:
    """Python in an environment of the peer's own, made on first use by these pip installs."""
    folder = Path(os.environ.get("GPUPOL_PEERS", Path.home() / ".cache" / "gpupol-peers")) / name
    python, ready = folder / "bin" / "python", folder / ".ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        for arguments in installs:
            subprocess.run([python, "-m", "pip", "install", "--quiet", *arguments], check=True)
        ready.touch()
    return python


class Targets:
    """Prints each figure beside its target, and gives the exit code."""

    def __init__(self) -> None:
        self.missed = 0

    def at_least(self, what: str, value: float, target: float) -> None:
        self._show(what, value, f">= {target:g}", value >= target)

    def at_most(self, what: str, value: float, target: float) -> None:
        self._show(what, value, f"<= {target:g}", value <= target)

    def _show(self, what: str, value: float, target: str, met: bool) -> None:
        self.missed += not met
        print(f"{what:<62}{value:>10.3g}   target {target:<9} {'met' if met else 'MISSED'}")

    def exit_code(self) -> int:
        return min(self.missed, 1)
