"""The scenes and commands that `bench` times: the sizes and formats that users have."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

import gpupol
from gpupol.engine import tiles
from gpupol.io.rasters import hdf5_chunks
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS

COPY = "cp -r"
BATCH_SCENES = 3
_ANGLE = 12, 3, -2
_NISAR_CHUNK = 512


class Command(NamedTuple):
    name: str
    line: str
    against: str | None = None
    """`COPY`, or the name of an earlier command on the same scene."""


class Scene(NamedTuple):
    description: str
    shape: Pair
    write: Callable[[Path, Pair], Path]
    bytes_per_pixel: int
    """Of the scene and its largest result."""
    commands: tuple[Command, ...]


def _plain(folder: Path, shape: Pair) -> Path:
    gpupol.write(gpupol.simulate_scene(shape=shape, angle=_ANGLE), folder / "scene.zarr")
    return folder / "scene.zarr"


def _p_band(folder: Path, shape: Pair) -> Path:
    """With BIOMASS's band, and with further names for `batch` that take no more room."""
    path = folder / "scene.zarr"
    scene = gpupol.simulate_scene(
        shape=shape, angle=(70, 3, -2), frequency=435e6, range_bandwidth=6e6, dispersive=True
    )
    gpupol.write(scene, path)
    for number in range(1, BATCH_SCENES):
        shutil.copytree(path, folder / f"scene{number}.zarr", copy_function=os.link)
    return path


def _nisar(folder: Path, shape: Pair) -> Path:
    """The least that makes an RSLC, in chunks that are shuffled and deflated as in flight."""
    scene, path = gpupol.simulate_scene(shape=shape, angle=_ANGLE), folder / "scene.h5"
    chunk = Pair(*(min(_NISAR_CHUNK, length) for length in shape))
    storage = {"chunks": tuple(chunk), "compression": "gzip", "shuffle": True}
    filters = {h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE}
    with h5py.File(path, "w") as file:
        band = file.create_group("science/LSAR/RSLC/swaths/frequencyA")
        band["processedCenterFrequency"] = scene.attrs["center_frequency"]
        images = {name: band.create_dataset(name, shape, "c8", **storage) for name in CHANNELS}
        for strip in tiles(shape, (chunk.azimuth, shape.range)):
            lines = scene[list(CHANNELS)].isel(azimuth=strip.slices[0]).compute()
            for name, image in images.items():
                overhang = [(0, -n % size) for n, size in zip(strip.shape, chunk, strict=True)]
                padded = np.pad(lines[name].to_numpy(), overhang)
                for left in range(0, shape.range, chunk.range):
                    piece = np.ascontiguousarray(padded[:, left : left + chunk.range])
                    image.id.write_direct_chunk(
                        (strip.top, left), hdf5_chunks.encoded(piece, filters)
                    )
    return path


_PROCESS, _SLIDING = "process {scene} {out}", "estimate {scene} {out} --window 7x7"

SCENES = (
    Scene(
        "NISAR, gzip",
        Pair(8192, 4096),
        _nisar,
        66,
        (
            Command("convert NISAR", "convert {scene} {out}"),
            Command("process NISAR", _PROCESS, "convert NISAR"),
        ),
    ),
    Scene(
        "P-band zarr",
        Pair(21000, 1300),
        _p_band,
        34 * (1 + BATCH_SCENES),
        (
            Command("process P-band", _PROCESS, COPY),
            Command("batch P-band", "batch {scenes} --output {out}", COPY),
        ),
    ),
    Scene(
        "ALOS-2 size zarr",
        Pair(23210, 7384),
        _plain,
        66,
        (
            Command("process", _PROCESS, COPY),
            Command("estimate", "estimate {scene} {out}"),
            Command("covariance", "covariance {scene} {out} --looks 8x8"),
        ),
    ),
    Scene(
        "zarr",
        Pair(8192, 4096),
        _plain,
        122,
        (
            Command("correct", "correct {scene} {out} --angle 12"),
            Command("estimate 7x7", _SLIDING, "correct"),
            Command("estimate 7x7, all nine", f"{_SLIDING} --estimator all", "correct"),
        ),
    ),
    Scene(
        "zarr", Pair(64, 64), _plain, 66, (Command("start-up", "correct {scene} {out} --angle 12"),)
    ),
)
