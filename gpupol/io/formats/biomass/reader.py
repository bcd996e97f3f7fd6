"""A BIOMASS product's files, channels and radar geometry."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Raster
from gpupol.errors import InputError
from gpupol.geometry.wgs84 import orbit_attribute
from gpupol.io.files.xml import Node
from gpupol.io.formats import known_issues
from gpupol.io.formats.biomass import ionosphere
from gpupol.io.formats.common import files_in, orbit_left_out, product_scene
from gpupol.io.rasters.combined import Polar
from gpupol.io.rasters.tiff import Tiff, open_tiff
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS

NAME = "BIOMASS L1a"

_SUBFOLDERS = ("measurement", "annotation", "annotation/navigation")
_PRODUCT_TYPE = "acquisitionInformation/productType"
_SIZES = ("sarImage/numberOfLines", "sarImage/numberOfSamples")
_VECTOR_PARTS = ("UTC", "X", "Y", "Z", "VX", "VY", "VZ")
_PART = re.compile(r"(?i)_(annot|orb|att)\.xml$|_(abs|phase)\.tiff?$")
_STEM = re.compile(r"bio_.*?_f[\d_]{3}(?=_)")
"""The start of a name, up to the frame number, which all the files of one product share."""


def recognises(path: Path) -> bool:
    return _root(path) is not None


def _root(path: Path) -> Path | None:
    """The product's folder, from itself, a folder in it, or one of its files."""
    if path.is_file() and not path.name.lower().startswith("bio_"):
        return None
    folder = path if path.is_dir() else path.parent
    while folder.name in ("measurement", "annotation", "navigation"):
        folder = folder.parent
    return folder if any(_PART.search(file.name) for file in _files(folder)) else None


def _files(root: Path) -> list[Path]:
    folders = root, *(root / name for name in _SUBFOLDERS)
    return [f for folder in folders for f in files_in(folder) if f.name.lower().startswith("bio_")]


def read(path: Path) -> xr.Dataset:
    root = _root(path) or path
    files = _files(root)
    # Several products may have been downloaded into one folder.
    several = sum(file.name.lower().endswith("_annot.xml") for file in files) > 1
    if several and path.is_file() and (stem := _STEM.match(path.name.lower())):
        files = [file for file in files if file.name.lower().startswith(stem[0])]

    def find(ending: str) -> Path | None:
        found = [file for file in files if re.search(f"{ending}$", file.name.lower())]
        if len(found) > 1:
            raise InputError(
                f"{root} holds both {found[0].name} and {found[1].name}. Keep one, or give a "
                "file of the product that you want."
            )
        return found[0] if found else None

    def need(ending: str, what: str) -> Path:
        if found := find(ending):
            return found
        raise InputError(f"{root} lacks its {what}. Copy or download the whole product again.")

    main = Node.read(need(r"_annot\.xml", "annotation, annotation/*_annot.xml"))
    main.require(_PRODUCT_TYPE, *_SIZES)
    if (kind := main.text(_PRODUCT_TYPE)) not in ("SCS", "STA"):
        raise InputError(
            f"{root} is a {kind} product, which has no phase. Use the level 1a (SCS) product."
        )
    amplitude = need(r"_abs\.tiff?", "amplitude, measurement/*_i_abs.tiff")
    rasters = _channels(
        main, amplitude, need(r"_phase\.tiff?", "phase, measurement/*_i_phase.tiff")
    )
    shape = next(iter(rasters.values())).shape

    record, warnings = ionosphere.record(main)
    phase = main.text("acquisitionInformation/missionPhaseID")
    issues, notices = known_issues.issues_of(known_issues.Release(known_issues.BIOMASS, phase))
    attrs, warnings = _attributes(main, shape) | record | issues, warnings + notices
    headers = [f for f in files if f.suffix.lower() == ".xml" and not _PART.search(f.name)]
    attrs["look_side"] = _look_side(headers)
    if orbit := find(r"_orb\.xml"):
        attrs["orbit"], doubts = _orbit(Node.read(orbit))
        warnings += doubts
    scene = product_scene(rasters, str(root), attrs, warnings, files)
    table = find(r"_lut\.nc")
    return scene.assign(ionosphere.layers(table, scene.attrs)) if table else scene


def _channels(main: Node, amplitude: Path, phase: Path) -> dict[str, Raster]:
    lines, samples = map(main.number, _SIZES)
    listed = main.all("acquisitionInformation/polarisationList/polarisation")
    planes = []
    for path in (amplitude, phase):
        tiff = open_tiff(path, main.number("sarImage/noDataValue"))
        order = _plane_order(tiff, path) or [node.text(".") or "" for node in listed]
        if len(order) != len(tiff.bands) or len(set(order)) != len(order):
            raise InputError(
                f"{path} has {len(tiff.bands)} planes, but the channels are given as "
                f"{' '.join(order) or 'none'}. Copy or download the product again."
            )
        if not set(order) <= set(CHANNELS):
            raise InputError(
                f"{path} has the channels {' '.join(order)}: HV was averaged with VH, so the "
                "angle is gone. Use the level 1a (SCS) product."
            )
        first = tiff.bands[0]
        if first.shape != (lines, samples) or first.dtype.kind == "c":
            raise InputError(
                f"{path} holds {first.shape} {first.dtype} values, but the annotation describes "
                f"{lines or 0:.0f}x{samples or 0:.0f} real ones. If it was cropped, correct "
                "numberOfLines, numberOfSamples and the first line's and sample's times."
            )
        planes.append(dict(zip(order, tiff.bands, strict=True)))
    if planes[0].keys() != planes[1].keys():
        raise InputError(f"{amplitude} and {phase.name} hold different channels. Copy them again.")
    return {name: Polar(planes[0][name], planes[1][name]) for name in planes[0]}


def _plane_order(tiff: Tiff, path: Path) -> list[str]:
    if not tiff.gdal_metadata:
        return []
    sequence = Node.parse(tiff.gdal_metadata, path).text("Item[@name='PolarisationsSequence']")
    return (sequence or "").replace("/", "").replace(",", " ").upper().split()


def _attributes(main: Node, shape: Pair) -> dict[str, Any]:
    # Range times are two-way.
    first = main.number("sarImage/firstSampleSlantRangeTime", "s")
    step = main.number("sarImage/rangeTimeInterval", "s")
    interval = main.number("sarImage/azimuthTimeInterval", "s")
    bandwidth = "processingParameters/{}ProcessingParameters/processingBandwidth"
    attrs: dict[str, Any] = {
        "mission": main.text("acquisitionInformation/mission"),
        "center_frequency": main.number("instrumentParameters/radarCarrierFrequency", "Hz"),
        "range_bandwidth": main.number(bandwidth.format("range"), "Hz"),
        "azimuth_bandwidth": main.number(bandwidth.format("azimuth"), "Hz"),
        "near_range": first and first * SPEED_OF_LIGHT / 2,
        "range_spacing": step and step * SPEED_OF_LIGHT / 2,
        "azimuth_spacing": main.number("sarImage/azimuthPixelSpacing", "m"),
        "line_rate": interval and 1 / interval,
        "start_time": main.time("sarImage/firstLineAzimuthTime"),
    }
    if first and step and interval and attrs["start_time"]:
        middle = interval * (shape.azimuth - 1) / 2, first + step * (shape.range - 1) / 2
        attrs["doppler_centroid"] = _doppler_centroid(main, attrs["start_time"], *middle)
    return attrs


def _doppler_centroid(
    main: Node, start: datetime, seconds: float, range_time: float
) -> float | None:
    """What the processor used: its fixed value, or the estimate nearest in time."""
    method = (main.text("processingParameters/dcMethod") or "").lower()
    if method == "fixed":
        return main.number("processingParameters/dcValue", "Hz")

    def distance(estimate: Node) -> float:
        return abs(((estimate.time("azimuthTime") or start) - start).total_seconds() - seconds)

    nearest = min(
        main.all("dopplerParameters/dcEstimateList/dcEstimate"), key=distance, default=None
    )
    if nearest is None or (origin := nearest.number("t0", "s")) is None:
        return None
    terms = nearest.numbers(f"{'combined' if method == 'combined' else 'geometry'}DCPolynomial")
    with np.errstate(all="ignore"):
        return float(np.polyval(terms[::-1], range_time - origin)) if terms else None


def _look_side(headers: list[Path]) -> str:
    """Only the main header gives it, and the mission has looked left from the start."""
    stated = Node.read(headers[0]).text(".//antennaLookDirection") if headers else None
    return "right" if (stated or "").lower() == "right" else "left"


def _orbit(file: Node) -> tuple[dict[str, Any] | None, list[str]]:
    """The attribute, or else a warning of why there is none."""
    if (file.text(".//Ref_Frame") or "EARTH_FIXED").upper() != "EARTH_FIXED":
        raise file.wrong(".//Ref_Frame", "EARTH_FIXED")
    vectors = file.all(".//List_of_OSVs/OSV")
    for number, vector in enumerate(vectors, 1):
        if lacking := ", ".join(name for name in _VECTOR_PARTS if vector.text(name) is None):
            return None, [orbit_left_out(f"OSV {number} of {file.path.name} lacks {lacking}")]
    times = [time for vector in vectors if (time := vector.time("UTC"))]
    if not times:
        return None, [orbit_left_out(f"{file.path.name} has no List_of_OSVs/OSV")]
    seconds = np.array([(time - times[0]) / timedelta(seconds=1) for time in times])
    position, velocity = (
        np.array([[v.number(prefix + axis, units) for axis in "XYZ"] for v in vectors], float)
        for prefix, units in (("", "m"), ("V", "m/s"))
    )
    orbit = orbit_attribute(times[0], seconds, position, velocity)
    return orbit, [] if orbit else [orbit_left_out()]
