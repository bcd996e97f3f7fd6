"""What a file is that no reader takes, and what to give instead."""

import re

from gpupol.io.files import hdf5
from gpupol.io.files.locations import Location, is_local
from gpupol.io.formats.images import bands

_THROUGH_SNAP = "Open it in SNAP, save it as BEAM-DIMAP, and give the .dim file."
_BY_NAME = {
    r"^s1[a-d]_.*|\.safe$": "a Sentinel-1 product, which is C-band and never quad-pol. For its "
    f"covariance or coherence: {_THROUGH_SNAP}",
    r"\.xemt$": "the header of a SAOCOM product. Put the product's zip or folder beside it.",
    r"^product\.xml$|^(rs2|rcm\d|tsx1|tdx1|gf3)_|\.(n1|ann)$": "in a format that gpupol does not "
    f"read itself. {_THROUGH_SNAP}",
    r"\.(png|jpe?g|km[lz]|pdf)$": "a preview or a document. Give the product that it came with.",
    r"\.(7z|rar|zst)$": "an archive of a kind other than zip and tar. Unpack it first.",
    r"\.hdr$": "an ENVI header. Give its image.",
    r"\.(\d\di|inx)(\.gz|\.z)?$": "an IONEX map of TEC. Give it with --ionex, beside a scene.",
}
_BY_START = {
    rb"\Z": "empty. Copy or download it again.",
    rb"(?i)\s*<(!doctype )?html": "a web page, probably a login page that was saved in place of "
    "the product. Sign in and download it again.",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with `git lfs pull`.",
    rb"PK\x03\x04": "a zip archive. End its name in .zip.",
    rb"\x1f\x8b": "compressed with gzip. Decompress it, or end a tar's name in .tar.gz.",
    rb"II[*+]\x00|MM\x00[*+]": "a TIFF. End its name in .tif.",
}


def explained(path: Location) -> str | None:
    """The end of a sentence that begins "It is", and the way out. None if the file is unknown."""
    if hdf5.is_hdf5(path):
        return _hdf5(path)
    is_file = path.is_file()
    if is_file and is_local(path) and bands.is_image(path):
        return _image(bands.bands_of(path))
    for pattern, text in _BY_NAME.items():
        if re.search(pattern, path.name.lower()):
            return text
    if not is_file:
        return None
    with hdf5.Stream(path) as file:
        start = file.read(64)
    return next((text for pattern, text in _BY_START.items() if re.match(pattern, start)), None)


def _hdf5(path: Location) -> str:
    with hdf5.opened(path) as file:
        kinds = (hdf5.text(file, f"science/{band}SAR/identification/productType") for band in "LS")
        kind = next(filter(None, kinds), None)
    if kind:
        return (
            f"a NISAR {kind} file, which holds no polarimetric image. Use the RSLC, GSLC or GCOV "
            "product of the same acquisition."
        )
    return (
        "an HDF5 or NetCDF file, but not a NISAR product. Open it with h5py or xarray, and wrap "
        "its channels with `gpupol.scene`."
    )


def _image(found: list[bands.ImageBand]) -> str:
    kind = "complex" if found[0].raster.dtype.kind == "c" else "real"
    return (
        f"an image of {len(found)} {kind} band{'s' * (len(found) > 1)}, and nothing says which "
        "channels they are. Put HH, HV, VH or VV in the name of each file or band, or give one "
        "file of four complex bands."
    )
