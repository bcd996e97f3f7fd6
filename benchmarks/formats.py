"""Reading outside formats, against a bare read by each format's usual library."""

import argparse
import sys
from pathlib import Path

import h5py
import numpy as np
import tifffile

import gpupol
from benchmarks.measure import Targets, best_seconds, scratch, touch
from gpupol.engine import each_block, source_of
from gpupol.scenes.channels import CHANNELS
from tests.builders import biomass, ceos, nisar

FLIGHT = {"chunks": (512, 512), "compression": "gzip", "compression_opts": 4, "shuffle": True}


def read_all(path: Path) -> None:
    source = source_of(gpupol.open(path), CHANNELS)
    each_block(source, touch, "read", on_backend=False)


def h5py_read(path: Path) -> None:
    with h5py.File(path) as file:
        for name in CHANNELS:
            image = file[nisar.BAND][name]
            for top in range(0, len(image), 512):
                nisar.as_complex(image[top : top + 512])


def tifffile_read(folder: Path) -> None:
    amplitude, phase = (tifffile.imread(path) for path in sorted(folder.glob("measurement/*")))
    amplitude * np.exp(1j * phase)


def numpy_read(folder: Path, samples: int) -> None:
    line = np.dtype([("prefix", "V544"), ("pixels", ">c8", samples)])
    for path in folder.glob("IMG*"):
        np.fromfile(path, line, offset=720)["pixels"].astype(np.complex64)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=4096, help="lines and samples")
    side, targets = parser.parse_args().side, Targets()
    scene = gpupol.simulate_scene(shape=(side, side), angle=5.0)
    channels = {name: scene[name].to_numpy() for name in CHANNELS}

    def compare(what: str, ours, theirs, target: float) -> None:
        targets.at_most(what, best_seconds(ours, 3) / best_seconds(theirs, 3), target)

    with scratch() as folder:
        path, out = nisar.write_rslc(folder / "a.h5", channels, **FLIGHT), folder / "out"
        compare("NISAR gzip: read / h5py", lambda: read_all(path), lambda: h5py_read(path), 0.5)
        compare(
            "NISAR gzip: process / one h5py read",
            lambda: gpupol.write(gpupol.process(gpupol.open(path)), out, overwrite=True),
            lambda: h5py_read(path),
            1.3,
        )
        nisar.write_rslc(path, {name: nisar.halves(values) for name, values in channels.items()})
        compare("NISAR float16: read / h5py", lambda: read_all(path), lambda: h5py_read(path), 0.5)

        bio = biomass.write_product(folder, channels, tiff={"tile": (512, 512)})
        compare("BIOMASS: read / tifffile", lambda: read_all(bio), lambda: tifffile_read(bio), 1)

        alos = ceos.write_product(folder / "alos", channels)
        compare("CEOS: read / NumPy", lambda: read_all(alos), lambda: numpy_read(alos, side), 1)
    return targets.exit_code()


if __name__ == "__main__":
    sys.exit(main())
