"""Writing a scene as a PolSARpro S2 folder, or a matrix as a C or T folder."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from gpupol import backend
from gpupol.engine import Block, Source, Window, each_block, source_of
from gpupol.engine.datasets import GRID, totals_of
from gpupol.errors import UsageError
from gpupol.io.files.staging import input_paths, staged_folder
from gpupol.io.formats import side_layers
from gpupol.io.formats.common import final_attrs
from gpupol.io.formats.polsarpro import reader as polsarpro
from gpupol.io.formats.polsarpro.reader import sampled_digest
from gpupol.io.rasters import envi
from gpupol.io.rasters.raw import write_rows
from gpupol.options.values import Pair, PathLike
from gpupol.scenes.attributes import original_of
from gpupol.scenes.channels import channels_of, metadata_of, present_channels

_REAL, _COMPLEX = np.dtype("<f4"), np.dtype("<c8")


class _File(NamedTuple):
    variable: str
    part: str | None = None
    """`real` or `imag`, or None for the whole complex value."""
    sign: int = 1

    @property
    def dtype(self) -> np.dtype:
        return _REAL if self.part else _COMPLEX


def export(dataset: xr.Dataset, path: PathLike, overwrite: bool) -> dict[str, Any]:
    # s12 stays the channel that it was read as, whether an option or a record said which.
    s12 = original_of(dataset.attrs).get("options", {}).get("s12", polsarpro.DEFAULT_S12)
    kind, source, files = _contents(dataset, s12)
    types = {stem: file.dtype for stem, file in files.items()} | {polsarpro.MASK: _REAL}
    with staged_folder(path, overwrite=overwrite, inputs=input_paths(dataset)) as folder:
        for stem, dtype in types.items():
            image = folder / f"{stem}.bin"
            image.touch()
            os.truncate(image, source.shape.area * dtype.itemsize)
            _write_text(f"{image}.hdr", envi.header_text(image.name, source.shape, dtype))
        writer = _BlockWriter(folder, source.shape, files)
        totals = each_block(source, writer, "write", on_backend=False)
        attrs = final_attrs(metadata_of(dataset).attrs, source, totals)
        if layers := side_layers.of(dataset):
            with h5py.File(folder / polsarpro.LAYERS, "w") as file:
                side_layers.write(file, layers)
        _write_text(folder / polsarpro.CONFIG, _config(source.shape, kind))
        # Not of the mask, which PolSARpro makes again as it works.
        digests = {stem.lower(): sampled_digest(folder / f"{stem}.bin") for stem in files}
        record = {**attrs, "s12": s12, "shape": source.shape, "digests": digests}
        _write_text(folder / polsarpro.RECORD, json.dumps(record, indent=1))
    return attrs


def _contents(dataset: xr.Dataset, s12: str) -> tuple[str, Source, dict[str, _File]]:
    """The kind of folder, the arrays that it is made from, and what goes into each file."""
    if present_channels(dataset):
        source, _ = channels_of(dataset, "A PolSARpro S2 folder")
        files = {stem: _File(channel) for channel, stem in polsarpro.channel_files(s12).items()}
        return "S2", source, files
    kind = dataset.attrs.get("matrix")
    whole = kind in ("C3", "C4", "T3", "T4")
    elements = list(polsarpro.elements(str(kind), s12)) if whole else []
    if not whole or any(e.name not in dataset or dataset[e.name].dims != GRID for e in elements):
        raise UsageError(
            "--format polsarpro takes a quad-pol scene, or a whole C3, C4, T3 or T4 matrix. "
            "Write anything else as zarr."
        )
    files = {
        stem: _File(element.name, part, sign)
        for element in elements
        for stem, part, sign in zip(element.parts, ("real", "imag"), element.signs, strict=False)
    }
    return str(kind), source_of(dataset, [element.name for element in elements]), files


@dataclass(frozen=True)
class _BlockWriter:
    """PolSARpro has no NaN: it takes zeros, and a mask."""

    folder: Path
    shape: Pair
    files: Mapping[str, _File]

    def __call__(self, window: Window, block: Block) -> np.ndarray | None:
        names = {file.variable for file in self.files.values()}
        arrays = {name: backend.current().download(block[name]) for name in names}
        valid = np.logical_and.reduce([np.isfinite(array) for array in arrays.values()])
        if not valid.all():
            arrays = {name: np.where(valid, array, 0) for name, array in arrays.items()}
        for stem, file in self.files.items():
            values = arrays[file.variable]
            values = getattr(values, file.part) * file.sign if file.part else values
            self._write(stem, window, values.astype(file.dtype, copy=False))
        self._write(polsarpro.MASK, window, valid.astype(_REAL))
        return totals_of(block)

    def _write(self, stem: str, window: Window, values: np.ndarray) -> None:
        row_bytes = self.shape.range * values.itemsize
        write_rows(str(self.folder / f"{stem}.bin"), row_bytes, window, values)


def _config(shape: Pair, kind: str) -> str:
    """PolSARpro keeps s12 and s21 apart only in the case that it calls bistatic."""
    fields = {
        "Nrow": shape.azimuth,
        "Ncol": shape.range,
        "PolarCase": "monostatic" if kind.endswith("3") else "bistatic",
        "PolarType": "full",
    }
    return "---------\n".join(f"{name}\n{value}\n" for name, value in fields.items())


def _write_text(path: Path | str, text: str) -> None:
    Path(path).write_bytes(text.encode())
