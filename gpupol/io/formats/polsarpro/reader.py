"""PolSARpro folders: the scattering matrix S2, and covariance and coherency matrices."""

import hashlib
import itertools
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.io.files import hdf5
from gpupol.io.formats import side_layers
from gpupol.io.formats.common import (
    RECORDED_OPTIONS,
    files_in,
    product_matrix,
    product_scene,
    read_record,
)
from gpupol.io.rasters import envi, tiff
from gpupol.io.rasters.combined import Cartesian
from gpupol.io.rasters.no_data import ValidWhere
from gpupol.options.values import Pair
from gpupol.scenes import attributes
from gpupol.text import read_text, whole_number

NAME = "PolSARpro"
OPTIONS = ("s12",)
CONFIG, MASK, RECORD, LAYERS = "config.txt", "mask_valid_pixels", "gpupol.json", "gpupol.h5"
DEFAULT_S12 = "VH"
MATRICES = ("C2", "C3", "C4", "T2", "T3", "T4")

_IMAGE = re.compile(rf"(s[12][12]|[ct][1-9][1-9](?:_real|_imag)?|{MASK})\.(bin|tiff?)")
_COMPANIONS = re.compile(rf"{_IMAGE.pattern}(\.hdr)?|[sct]\d\d\w*\.hdr|{CONFIG}|{RECORD}|{LAYERS}")
_LARGEST_RECORD = 1 << 25


def channel_files(s12: str) -> dict[str, str]:
    return {"HH": "s11", s12: "s12", s12[::-1]: "s21", "VV": "s22"}


class Element(NamedTuple):
    """How one of gpupol's matrix elements is stored."""

    name: str
    file: str
    signs: tuple[int, ...]
    """Of the real part, and off the diagonal of the imaginary part too."""

    @property
    def parts(self) -> list[str]:
        return [self.file] if len(self.signs) == 1 else [f"{self.file}_real", f"{self.file}_imag"]


def elements(matrix: str, s12: str) -> Iterator[Element]:
    """PolSARpro's C4 is over (s11, s12, s21, s22), and its T4's last term is j(s12 - s21)."""
    exchanged = s12 == "VH"
    order = (0, 1, 3, 2, 4) if exchanged and matrix == "C4" else range(5)
    for row, col in itertools.combinations_with_replacement(range(1, int(matrix[1]) + 1), 2):
        low, high = sorted((order[row], order[col]))
        sign = -1 if exchanged and matrix == "T4" and col == 4 else 1
        signs = (1,) if row == col else (sign, -sign if order[row] > order[col] else sign)
        yield Element(f"{matrix[0]}{row}{col}", f"{matrix[0]}{low}{high}", signs)


def recognises(path: Path) -> bool:
    if not path.is_dir() and not _COMPANIONS.fullmatch(path.name.lower()):
        return False
    return bool(_Folder(path).images.keys() - {MASK})


def read(path: Path, s12: str | None = None) -> xr.Dataset:
    folder = _Folder(path)
    kind = folder.kind()
    record, doubts = folder.record(kind)
    chosen, warnings = _choose_s12(s12, record.get("s12"))
    warnings = warnings if kind in ("S2", "C4", "T4") else []
    warnings = [*record.get("warnings", []), *doubts, *warnings]
    known = record.keys() & {*attributes.NUMERIC, *attributes.OTHER} - {"provenance", "warnings"}
    attrs = {name: record[name] for name in sorted(known)}
    dataset = _dataset(folder, kind, chosen, attrs, warnings)
    if record and LAYERS in folder.files:
        with hdf5.opened(folder.files[LAYERS]) as file:
            dataset = side_layers.added_to(dataset, file)
    if chosen == record.get("s12"):
        dataset.encoding[RECORDED_OPTIONS] = {"s12": chosen}
    return dataset


def _dataset(
    folder: "_Folder", kind: str, s12: str, attrs: dict[str, Any], warnings: list[str]
) -> xr.Dataset:
    if kind == "S2":
        rasters = {
            channel: folder.masked(folder.raster(stem, np.dtype("<c8")))
            for channel, stem in channel_files(s12).items()
            if stem in folder.images
        }
        return product_scene(rasters, str(folder.path), attrs, warnings, folder.files.values())
    rasters = {e.name: folder.masked(folder.element(e)) for e in elements(kind, s12)}
    return product_matrix(rasters, kind, attrs, warnings, folder.files.values())


def _choose_s12(given: str | None, recorded: Any) -> tuple[str, list[str]]:
    if recorded in ("HV", "VH") and given in (None, recorded):
        return recorded, []
    chosen = given or DEFAULT_S12
    meaning = f"s12 is taken as {chosen} (transmit {chosen[0]}, receive {chosen[1]})"
    if given and recorded:
        return chosen, [f"{meaning}, as --s12 says, though gpupol wrote it as {recorded}."]
    if given:
        return chosen, [f"{meaning}, as --s12 says. The other choice negates the angle."]
    return chosen, [
        f"{meaning}, as in imports of PALSAR, because a PolSARpro folder does not say. If it is "
        "HV, as in polsartools' imports of NISAR and BIOMASS, the angle has the opposite sign: "
        "pass --s12 HV."
    ]


class _Folder:
    """Its files by lower-case name, and the one size that all its images must have."""

    def __init__(self, given: Path) -> None:
        self.path = given if given.is_dir() else given.parent
        named = ((file.name.lower(), file) for file in files_in(self.path))
        self.files = {name: file for name, file in named if _COMPANIONS.fullmatch(name)}
        # Where there is a choice, the kind of file that was given, or else .bin.
        self._given = "" if given.is_dir() else given.name.lower()
        preferred = ".tif" if ".tif" in self._given else ".bin"
        names = sorted(self.files, key=lambda name: preferred in name)
        self.images = {m[1]: self.files[m[0]] for m in map(_IMAGE.fullmatch, names) if m}
        self._size: tuple[Pair, Path] | None = None

    def kind(self) -> str:
        letters = [self._given[0]] if re.match(r"[sct]\d", self._given) else "sct"
        for letter in letters:
            if sides := [max(stem[1:3]) for stem in self.images if stem[0] == letter]:
                kind = letter.upper() + ("2" if letter == "s" else max(sides))
                if kind not in ("S2", *MATRICES):
                    break
                return kind
        raise InputError(
            f"{self.path} holds no whole matrix that gpupol reads: S2, {', '.join(MATRICES)}."
        )

    def record(self, kind: str) -> tuple[dict[str, Any], list[str]]:
        """What gpupol knew when it wrote these images, unless they were replaced; and warnings."""
        if RECORD not in self.files:
            return {}, []
        file = self.files[RECORD]
        record = read_record(read_text(file, "record", _LARGEST_RECORD), str(file))
        stems = sorted(stem for stem in self.images if stem[0] == kind[0].lower())
        shape = self.raster(stems[0], np.dtype("<c8" if kind == "S2" else "<f4")).shape
        digests = record.get("digests")
        if record.get("shape") != list(shape):
            changed = stems
        elif isinstance(digests, dict):
            changed = [s for s in stems if digests.get(s) != sampled_digest(self.images[s])]
        else:
            return record, [f"{RECORD} has no digests, so it is taken on trust to fit the images."]
        if not changed:
            return record, []
        names = ", ".join(self.images[stem].name for stem in changed)
        return {}, [
            f"{RECORD} was not written for the present {names}, so all that it says is ignored: "
            "the corrections made, the meaning of s12, and the radar's attributes."
        ]

    def raster(self, stem: str, usual_type: np.dtype) -> Raster:
        image = self.images.get(stem.lower())
        if image is None:
            raise InputError(f"{self.path} lacks {stem}.bin. Copy the whole folder again.")
        if self._size is None and CONFIG in self.files:
            self._size = read_config(self.files[CONFIG]), self.files[CONFIG]
        if image.suffix.lower() in tiff.SUFFIXES:
            raster = tiff.single_band(image)
        elif header := envi.header_of(image):
            raster = envi.envi_raster(image, header)
        elif self._size:
            raster = envi.flat_raster(image, self._size[0], usual_type, 0, self._size[1])
        else:
            raise InputError(
                f"The size of {image} is unknown. Put {CONFIG} or {image.name}.hdr beside it."
            )
        shape, witness = self._size = self._size or (raster.shape, image)
        if raster.shape != shape:
            raise InputError(
                f"{self.path} has files of unequal shape: {image.name} is {raster.shape}, but "
                f"{witness.name} says {shape}. Correct the one that is wrong."
            )
        return raster

    def real(self, stem: str) -> Raster:
        raster = self.raster(stem, np.dtype("<f4"))
        if raster.dtype.kind == "c":
            raise InputError(f"{raster.path} is complex, but must be real. Check its header.")
        return raster

    def element(self, element: Element) -> Raster:
        parts = [self.real(part) for part in element.parts]
        return parts[0] if len(parts) == 1 else Cartesian(parts[0], parts[1], element.signs)

    def masked(self, raster: Raster) -> Raster:
        return ValidWhere(raster, self._mask) if MASK in self.images else raster

    @cached_property
    def _mask(self) -> Raster:
        """One for all the images, so that a block reads it once."""
        return self.real(MASK)


def read_config(path: Path) -> Pair:
    """Rows and columns. Each name is followed by its value, usually on the next line."""
    words = re.sub(r"[=:]|[,;](?![0-9])", " ", read_text(path, "PolSARpro configuration")).split()
    following = list(itertools.pairwise([word.strip("\"'") for word in words] + [""]))
    sizes = []
    for name in ("Nrow", "Ncol"):
        given = {value for word, value in following if word.lower() == name.lower()}
        if len(given) > 1:
            raise InputError(f"{path} gives {name} more than once. Keep one.")
        sizes.append(whole_number(given.pop() if given else None, name, path, low=1))
    return Pair(*sizes)


_PIECES, _PIECE_BYTES = 32, 256
_GOLDEN = 0x9E3779B97F4A7C15
"""2⁶⁴ over the golden ratio. Even steps could all land in an image's empty margin."""


def sampled_digest(path: Path) -> str:
    """Of the size and a few KiB. Names and times are left out, so that a copy has the same."""
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb", buffering=0) as file:
        for piece in range(_PIECES):
            file.seek(size * (piece * _GOLDEN % 2**64) >> 64)
            digest.update(file.read(_PIECE_BYTES))
    return digest.hexdigest()[:16]
