"""Covariance beside polsartools, file to file with start-up included, and in memory.

Both read the same PolSARpro S2 folder, and their outputs must agree before times are compared.
polsartools is GPL, so it runs only as a separate process in its own environment. That needs
GDAL's headers (Debian: libgdal-dev).
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np

import gpupol
from benchmarks.measure import GPUPOL, Targets, best_seconds, peer_python, run_command, scratch
from gpupol.engine.budget import thread_count
from gpupol.scenes.channels import CHANNELS

CONVERT = """
import sys, polsartools
folder, matrix, looks = sys.argv[1], sys.argv[2], int(sys.argv[3])
workers = int(sys.argv[4])
polsartools.convert_S(folder, matrix, looks, looks, "bin", recip=False, max_workers=workers)
"""
FILTER = """
polsartools.filter_boxcar(f"{folder}/{matrix}", 7, "bin", max_workers=workers)
"""


class Case(NamedTuple):
    matrix: str
    averaging: tuple[str, str]
    script: str
    looks: int
    side: int


CASES = {
    "C4, 10x10 looks": Case("C4", ("--looks", "10x10"), CONVERT, 10, 14000),
    "T3, 7x7 window": Case("T3", ("--window", "7x7"), CONVERT + FILTER, 1, 8000),
}
STRIP = 251
# polsartools pads the scene's edges in its own way.
COMPARED = np.s_[8:700, 8:700]


def polsartools() -> Path:
    gdal = subprocess.run(["gdal-config", "--version"], capture_output=True, text=True, check=True)
    return peer_python(
        "polsartools",
        ["numpy", "setuptools", "wheel"],
        ["--no-build-isolation", "--no-cache-dir", f"gdal=={gdal.stdout.strip()}"],
        ["polsartools==0.13.*"],
    )


def disagreement(ours: Path, theirs: Path) -> float:
    """The largest difference in any term, relative to the mean of the first."""
    mine, other = gpupol.open(ours), gpupol.open(theirs, s12="VH")
    terms = [name for name in mine.data_vars if name != "count"]
    largest = max(
        abs(mine[name].data[COMPARED] - other[name].data[COMPARED]).max().compute()
        for name in terms
    )
    return float(largest / mine[terms[0]][COMPARED].mean())


def beside_polsartools(targets: Targets, name: str, case: Case, scale: float) -> None:
    side, python = round(case.side * scale), polsartools()
    with scratch(side**2 * (32 + 120 // case.looks)) as folder:
        source, out = folder / "S2", folder / "out"
        write_scene(source, side)
        options = "--matrix", case.matrix, *case.averaging, "--s12", "VH"
        times = []
        for _ in range(3):
            shutil.rmtree(out, ignore_errors=True)
            os.sync()
            times.append(run_command([*GPUPOL, "covariance", source, out, *options]).seconds)
        os.sync()
        peer = [python, "-c", case.script, source, case.matrix, case.looks, thread_count()]
        ours, theirs = min(times), run_command(peer).seconds
        newest = max(folder.rglob(f"{case.matrix[0]}11.bin"), key=lambda f: f.stat().st_mtime)
        error = disagreement(out, newest.parent)
    targets.at_most(f"{name}: difference from polsartools", error, 1e-4)
    rates = f"{side**2 / ours / 1e6:.1f} against {side**2 / theirs / 1e6:.2f} Mpixel/s"
    targets.at_least(f"{name}: {rates}", theirs / ours if error <= 1e-4 else np.nan, 10)


def write_scene(folder: Path, side: int) -> None:
    """One strip of speckle repeated, since simulating it all would take longer than the test."""
    strip = gpupol.simulate_scene(shape=(STRIP, side)).load()
    strips = {name.lower(): da.from_array(strip[name].data, -1, name=False) for name in CHANNELS}
    repeated = {name: da.tile(one, (-(-side // STRIP), 1))[:side] for name, one in strips.items()}
    gpupol.write(gpupol.scene(**repeated), folder, format="polsarpro")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="of the scenes' sides")
    scale, targets = parser.parse_args().scale, Targets()
    for name, case in CASES.items():
        beside_polsartools(targets, name, case, scale)
    scene = gpupol.simulate_scene(shape=4096).load()
    seconds = best_seconds(lambda: gpupol.covariance(scene, looks=10))
    targets.at_least("C4, 10x10 looks, in memory: Mpixel/s", scene["HH"].size / seconds / 1e6, 150)
    return targets.exit_code()


if __name__ == "__main__":
    sys.exit(main())
