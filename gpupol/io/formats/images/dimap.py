"""SNAP's BEAM-DIMAP: a `.dim` XML file, and a `.data` folder with I and Q as ENVI images."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpupol.errors import InputError
from gpupol.geometry.wgs84 import orbit_attribute
from gpupol.io.files.xml import Node
from gpupol.io.formats.common import files_in, orbit_left_out, product_scene
from gpupol.io.formats.images import bands

NAME = "BEAM-DIMAP"
_ABSENT = 99999
"""SNAP's mark for a number that it does not know."""
_NUMBERS = {
    "center_frequency": ("radar_frequency", "MHz", 1e6),
    "range_bandwidth": ("range_bandwidth", "MHz", 1e6),
    "azimuth_bandwidth": ("azimuth_bandwidth", "Hz", 1),
    "near_range": ("slant_range_to_first_pixel", "m", 1),
    "range_spacing": ("range_spacing", "m", 1),
    "azimuth_spacing": ("azimuth_spacing", "m", 1),
}


def recognises(path: Path) -> bool:
    return bool(_headers(path))


def _headers(path: Path) -> list[Path]:
    """From the `.dim` file, its `.data` folder, a file in that, or the folder that holds both."""
    for given in (path, path.parent):
        if given.suffix.lower() in (".dim", ".data"):
            own = given.with_suffix(".dim") if given.is_dir() else given
            if own.is_file():
                return [own]
    return [file for file in files_in(path) if file.suffix.lower() == ".dim"]


def read(path: Path) -> xr.Dataset:
    header, *others = _headers(path)
    if others:
        raise InputError(
            f"{path} holds more than one product, such as {header.name} and {others[0].name}. "
            "Give the .dim file of the one that you want."
        )
    root = Node.read(header)
    described = {
        band.text("BAND_NAME") or "": band
        for band in root.all("Image_Interpretation/Spectral_Band_Info")
    }
    rasters, files, scales = {}, [header], set()
    for channel, names in _complex_bands(header, list(described)).items():
        parts = []
        for band in map(described.__getitem__, names):
            image = _image(root, band)
            no_data = band.number("NO_DATA_VALUE") if _marks_no_data(band) else None
            parts += [part._replace(no_data=no_data, name="") for part in bands.bands_of(image)]
            scales.add((band.number("SCALING_FACTOR") or 1, band.number("SCALING_OFFSET") or 0))
            files += [image, image.with_suffix(".hdr")]
        rasters[channel] = bands.channel_raster(parts, str(image))
    if len(scales) > 1 or scales.pop()[1]:
        raise InputError(
            f"{header} scales its I and Q bands unequally, or with an offset. "
            "In SNAP, convert them to float32."
        )
    attrs, warnings = _attributes(root)
    size = [root.number(f"Raster_Dimensions/{name}") for name in ("NROWS", "NCOLS")]
    if all(size) and list(shape := next(iter(rasters.values())).shape) != size:
        raise InputError(
            f"{header} describes another size than its images' {shape}. Save it again in SNAP."
        )
    return product_scene(
        rasters, str(header), attrs, bands.naming_warnings(rasters) + warnings, files
    )


def _marks_no_data(band: Node) -> bool:
    """With a number. NaN needs no mask."""
    return bool(band.flag("NO_DATA_VALUE_USED")) and band.text("NO_DATA_VALUE") != "NaN"


def _complex_bands(header: Path, names: list[str]) -> dict[str, list[str]]:
    sets = [each for each in bands.sets_of(names) if any(len(n) == 2 for n in each.values())]
    if not sets:
        raise InputError(
            f"{header} is a SNAP product with no I and Q bands such as i_HH and q_HH: it has "
            f"{', '.join(names[:8]) or 'none'}. Use the product from before detection or "
            "multilooking, or export a C4 or T4 matrix from SNAP in the PolSARpro format."
        )
    if len(sets) > 1:
        one, other = (next(iter(each.values()))[0] for each in sets[:2])
        raise InputError(
            f"{header} holds several swaths or dates, such as {one} and {other}. In SNAP, keep "
            "one with Band Select or Stack Split."
        )
    return sets[0]


def _image(root: Node, band: Node) -> Path:
    """Where the header says, or in the folder of the header's name if the two were renamed."""
    name, index = band.text("BAND_NAME"), band.text("BAND_INDEX")
    listed = [
        link.element.get("href", "")
        for file in root.all("Data_Access/Data_File")
        for link in file.all("DATA_FILE_PATH")
        if file.text("BAND_INDEX") == index
    ]
    for relative in (*listed, f"{root.path.stem}.data/{name}.hdr"):
        image = root.path.parent / (relative.replace("\\", "/").removesuffix(".hdr") + ".img")
        if image.is_file():
            return image
    raise InputError(
        f"{image} is missing. Copy the .data folder with the .dim file, and if {name} is a virtual "
        "band, convert it to a real one in SNAP."
    )


def _item(name: str) -> str:
    return f"MDATTR[@name='{name}']"


def _attributes(root: Node) -> tuple[dict[str, Any], list[str]]:
    """From the metadata that SNAP abstracts alike from every sensor."""
    found = root.all(".//MDElem[@name='Abstracted_Metadata']")
    if not found:
        return {}, []
    table = found[0]

    def number(name: str, unit: str, scale: float = 1) -> float | None:
        value = table.number(_item(name), unit)
        return value * scale if value and value != _ABSENT else None

    def text(name: str) -> str:
        return (table.text(_item(name)) or "").strip("- ")

    steps = root.all(f".//MDElem[@name='Processing_Graph']//{_item('operator')}")
    corrected = any("faraday" in (step.text(".") or "").lower() for step in steps)
    side = text("antenna_pointing").lower()
    attrs: dict[str, Any] = {
        "mission": text("MISSION") or None,
        "center_frequency": number(*_NUMBERS["center_frequency"]),
        "start_time": table.time(_item("first_line_time")) if text("first_line_time") else None,
        "look_side": side if side in ("left", "right") else None,
        "corrections": ["faraday"] * corrected,
    }
    if text("map_projection") or "1" in (text("is_terrain_corrected"), text("srgr_flag")):
        return attrs, [
            "SNAP has resampled this product out of slant range, so its orbit and spacing are "
            "left out, and results are not located. For those, use the product from before that."
        ]
    interval = number("line_time_interval", "s")
    attrs |= {name: number(*source) for name, source in _NUMBERS.items()}
    attrs |= {"line_rate": interval and 1 / interval, "orbit": _orbit(table)}
    return attrs, [] if attrs["orbit"] else [orbit_left_out()]


def _orbit(table: Node) -> dict[str, Any] | None:
    vectors = table.all("MDElem[@name='Orbit_State_Vectors']/MDElem")
    times = [time for vector in vectors if (time := vector.time(_item("time")))]
    if not times:
        return None
    position, velocity = (
        np.array([[v.number(_item(f"{axis}_{kind}")) for axis in "xyz"] for v in vectors], float)
        for kind in ("pos", "vel")
    )
    seconds = np.array([(time - times[0]).total_seconds() for time in times])
    return orbit_attribute(times[0], seconds, position, velocity)
