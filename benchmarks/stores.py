"""What checksums cost, and what decoding once gains: `python -m benchmarks.stores`.

Each pair runs alternately in this process, with the files in memory, and the best times count.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from unittest import mock

import click
import numpy as np

import gpupol
from gpupol.engine import budget
from gpupol.io.files import checksums
from gpupol.scenes.channels import CHANNELS

_PIECE_LINES = 256


@contextmanager
def without_checksums() -> Iterator[None]:
    """The same reads and writes, with no sum computed or compared."""
    with (
        mock.patch.object(checksums, "checksum", lambda content: bytes(checksums.CHECKSUM_BYTES)),
        mock.patch.object(checksums, "compare", lambda *arguments: None),
    ):
        yield


def without_cache() -> AbstractContextManager[object]:
    return mock.patch.object(budget, "cache_bytes", lambda tile: 0)


def compare(
    label: str,
    job: Callable[[Path], object],
    without: Callable[[], AbstractContextManager[object]],
    runs: int,
) -> None:
    times: dict[object, list[tuple[float, float]]] = {without: [], nullcontext: []}
    for _ in range(runs):
        for setting, taken in times.items():
            with setting(), memory_folder() as folder:
                wall, cpu = time.perf_counter(), time.process_time()
                job(Path(folder) / "out")
                taken.append((time.perf_counter() - wall, time.process_time() - cpu))
    (wall, cpu), (wall_with, cpu_with) = (map(min, zip(*t, strict=True)) for t in times.values())
    figures = wall, wall_with, wall_with / wall, cpu_with / cpu
    click.echo(f"| {label} | {' | '.join(f'{figure:.2f}' for figure in figures)} |")


def memory_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None)


@click.command()
@click.option("--lines", default=8192, show_default=True)
@click.option("--samples", default=4096, show_default=True)
@click.option("--runs", default=5, show_default=True)
def main(lines: int, samples: int, runs: int) -> None:
    with memory_folder() as folder:
        plain, packed = Path(folder) / "plain", Path(folder) / "packed"
        # Simulating a large scene would take longer than all that is measured.
        piece = gpupol.simulate_scene(shape=(_PIECE_LINES, samples)).load()
        copies = max(lines // _PIECE_LINES, 1), 1
        channels = {name.lower(): np.tile(piece[name].values, copies) for name in CHANNELS}
        gpupol.write(gpupol.scene(**channels, center_frequency=1.27e9), plain)
        del channels
        gpupol.write(gpupol.open(plain), packed, compress=True)

        def process(source: Path) -> Callable[[Path], object]:
            return lambda out: gpupol.write(gpupol.process(gpupol.open(source)), out)

        click.echo(
            "| | Without (s) | With (s) | Ratio | Ratio of CPU time |\n|---|---|---|---|---|"
        )
        compare("checksums, `process`", process(plain), without_checksums, runs)
        compare(
            "checksums, `convert`",
            lambda out: gpupol.write(gpupol.open(plain), out),
            without_checksums,
            runs,
        )
        compare("decoding once, `process` of zstd", process(packed), without_cache, runs)


if __name__ == "__main__":
    main()
