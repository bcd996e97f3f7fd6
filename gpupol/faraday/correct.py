"""`correct`: remove a known rotation."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpupol.backend import Array
from gpupol.engine import TOTALS, Block, Derived, Source, Summary, Window
from gpupol.engine.datasets import GRID
from gpupol.errors import InputError, UsageError
from gpupol.faraday.dispersion.filter import Filter
from gpupol.faraday.dispersion.model import Dispersion, look_term
from gpupol.faraday.estimators.bickel_bates import zero_channel
from gpupol.faraday.estimators.inputs import Subject
from gpupol.geometry.spectrum import range_band
from gpupol.geometry.surface import Surface
from gpupol.io import products
from gpupol.io.files.locations import locate
from gpupol.ops.derotate import derotate
from gpupol.options.correction import CORRECT
from gpupol.options.declaration import takes
from gpupol.options.faraday import LARGEST_ANGLE
from gpupol.options.values import Pair, as_frequency
from gpupol.polarimetry.distortion import Calibration, DistortionLike, calibration
from gpupol.polarimetry.matrices import matrix_from, matrix_kind
from gpupol.scenes import attributes
from gpupol.scenes.channels import (
    CHANNELS,
    channels_of,
    group_dims,
    pixel_coords,
    pixel_sampling,
    scene_from,
)
from gpupol.scenes.metadata import UNKNOWN_EARLIER, Metadata

MapLike = xr.Dataset | xr.DataArray | str | os.PathLike[str]
_DISPERSION_NODES = 129


@takes(CORRECT)
def correct(
    scene: xr.Dataset,
    *,
    angle: float | None = None,
    map: MapLike | None = None,
    distortion: DistortionLike | None = None,
    dispersive: bool = False,
    frequency: float | None = None,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
    azimuth_spacing: float | None = None,
    line_rate: float | None = None,
    doppler_centroid: float | None = None,
    field_along_look: float | None = None,
    field_along_track: float | None = None,
    slant_tec: float | None = None,
) -> xr.Dataset:
    """Remove a known Faraday rotation, and the system's distortion if that is given.

    Parameters
    ----------
    scene : xarray.Dataset
        Four channels.
    """
    only_dispersion = angle is None and map is None
    if (angle is not None and map is not None) or (only_dispersion and not dispersive):
        raise UsageError("Give either --angle or --map.")
    if not dispersive and (field_along_look, field_along_track, slant_tec) != (None,) * 3:
        raise UsageError("The field and --slant-tec serve only --dispersive. Give that too.")
    if kind := matrix_kind(scene):
        raise InputError(f"correct takes channels, not a {kind} matrix. process takes either.")
    channels, metadata = channels_of(scene, "Correcting Faraday rotation")
    metadata = metadata.overridden(locals())
    system = calibration(distortion, metadata)
    options = {
        "angle": angle,
        "map": str(locate(map)) if isinstance(map, str | os.PathLike) else None,
        "distortion": system.matrices,
        "dispersive": dispersive,
    }
    doubts: list[str] = []
    if map is None:
        surface = Surface.constant(angle or 0.0)
        angle_attrs = metadata.attrs if only_dispersion else {}
    else:
        opened = products.open(map) if isinstance(map, str | os.PathLike) else map
        grid, doubts = _map_grid(opened, scene)
        surface = _surface_of(_angle_array(opened), grid, channels.shape)
        angle_attrs = opened.attrs
        # So that --resume sees a map that has changed under the same name.
        nodes = (surface.degrees, surface.azimuth, surface.range)
        digest = hashlib.sha256(b"".join(n.tobytes() for n in nodes))
        options["map_digest"] = digest.hexdigest()[:16]

    filter, results, warnings = None, {}, system.warnings + doubts
    if dispersive:
        warnings = warnings + _earlier_warnings(metadata, angle, only_dispersion)
        band = range_band(scene, metadata)
        whole = dispersed_angle(scene, metadata, surface, channels.shape)
        look, lacking = look_term(
            scene,
            metadata,
            band,
            whole.mean(),
            required=field_along_track is not None,
            tec_given=slant_tec is not None,
        )
        reference = angle_attrs.get("angle_frequency", band.frequency)
        dispersion = Dispersion(band, as_frequency(reference, "angle_frequency"), look)
        filter, warnings = Filter.design(dispersion, whole), warnings + lacking
        results = {"leakage_db": dispersion.leakage_db(whole), "look_angle_term": look is not None}
    metadata = metadata.with_rotation_removed(
        surface.mean(), distortion=distortion is not None, dispersion=dispersive
    )
    attrs = attributes.result_attrs(
        metadata.attrs, "correct", options, results=results, warnings=warnings
    )
    source = derotated(channels, surface, system.inverses, filter, check=True)
    return scene_from(source, attrs, "correct")


def _earlier_warnings(metadata: Metadata, angle: float | None, only_dispersion: bool) -> list[str]:
    """What a rotation removed earlier means for `dispersive`."""
    pending = metadata.removed.pending_angle
    if only_dispersion and pending is None:
        raise InputError(f"{UNKNOWN_EARLIER} Set that attribute, in degrees.")
    if only_dispersion and "dispersion" in metadata.removed and not pending:
        raise InputError("Dispersion was already removed from this scene. Use it as it is.")
    if only_dispersion and metadata.removed.angle is None:
        raise UsageError("Give either --angle or --map: no rotation has been removed yet.")
    if pending is None:
        return [f"{UNKNOWN_EARLIER} Its dispersion was left."]
    if pending and angle:
        return [
            f"{pending:.1f}° had already been removed. --angle was removed as well, and the "
            "dispersion of their sum. To remove only the dispersion, leave --angle out."
        ]
    return []


def dispersed_angle(
    scene: xr.Dataset, metadata: Metadata, surface: Surface, shape: Pair
) -> Surface:
    """The angle whose dispersion is in the scene: `surface`, and what was removed earlier."""
    nodes = [np.linspace(0, length - 1, min(length, _DISPERSION_NODES)) for length in shape]
    degrees = surface.at(*nodes).astype(float)
    if pending := metadata.removed.pending_angle:
        degrees += pending
        if "angle" in scene and scene["angle"].dims == group_dims("faraday"):
            earlier = _surface_of(scene["angle"], scene, shape)
            degrees += earlier.at(*nodes) - earlier.mean()
    return Surface(degrees, *nodes)


def corrected(
    subject: Subject,
    surface: Surface,
    system: Calibration,
    filter: Filter | None,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """The channels or the matrix, whichever was measured, with the rotation removed."""
    if subject.matrix is None:
        source = derotated(subject.source, surface, system.inverses, filter)
        return scene_from(source, attrs, "correct")
    source = subject.corrected_matrix(surface, system.matrices)
    matrix = matrix_from(source, subject.matrix, attrs, "correct")
    return matrix.assign_coords(pixel_coords(source.shape))


def derotated(
    channels: Source,
    surface: Surface,
    inverses: np.ndarray | None,
    filter: Filter | None = None,
    *,
    check: bool = False,
) -> Source:
    """With `check`, an all no-data or symmetrised scene is refused once it has been read."""
    whole, halo = Window.whole(channels.shape), filter.halo if filter else Pair(0, 0)

    def needs(window: Window) -> Window:
        return window.grown(*halo).overlap(whole)

    def compute(window: Window, block: Block) -> Block:
        result = derotate(block, surface.patch(needs(window)), inverses)
        totals = {TOTALS: _has_data(block, result)} if check else {}
        return {**(filter.apply(result, needs(window), window) if filter else result), **totals}

    return Derived(
        [channels],
        compute,
        channels.dtypes,
        needs=needs,
        tile=filter.tile(channels.tile, channels.shape) if filter else None,
        summary=Summary(_check_some_data) if check else None,
    )


def _has_data(measured: Block, corrected: Block) -> np.ndarray:
    """For each channel. A symmetrised block is refused here, so that no use can skip the check."""
    # One line nearly always tells.
    for lines in len(measured["HV"]) // 2, slice(None):
        valid = abs(corrected["HH"][lines]) > 0
        if (valid & (measured["HV"][lines] != measured["VH"][lines])).any():
            return np.array(
                [_any_data(measured[n][lines]) or _any_data(measured[n]) for n in CHANNELS]
            )
    if valid.any():
        raise InputError(
            "HV equals VH in every pixel of a block: the data were symmetrised, which discards "
            "what is needed to undo a rotation. Use the product as it was before symmetrisation."
        )
    return np.zeros(len(CHANNELS), bool)


def _any_data(values: Array) -> bool:
    return bool((abs(values) > 0).any())


def _check_some_data(blocks_with_data: np.ndarray) -> dict[str, Any]:
    if not blocks_with_data.any():
        raise InputError("The scene is all no-data, so there is nothing to correct. Check it.")
    if np.count_nonzero(blocks_with_data == 0) == 1:
        raise zero_channel(CHANNELS[blocks_with_data.argmin()])
    return {}


def _angle_array(given: xr.Dataset | xr.DataArray) -> xr.DataArray:
    if isinstance(given, xr.Dataset) and "angle" in given:
        given = given["angle"]
    if not isinstance(given, xr.DataArray) or given.ndim != 2:
        raise InputError(
            "--map needs a fitted 2-D `angle`, as `gpupol process` writes. The cells that "
            "`gpupol estimate` writes are too noisy to remove, and wrap at ±45°."
        )
    if not str(given.attrs.get("units", "deg")).lower().startswith("deg"):
        raise InputError(f"The map is in {given.attrs['units']}. Convert it to degrees.")
    return given.T if str(given.dims[0]).endswith(GRID[1]) else given


def _map_grid(given: xr.Dataset | xr.DataArray, scene: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The scene's pixels as the map numbers them, and any reason to doubt that.

    `process` numbers pixels from the corner of what it was given. So a result of the scene's own
    size was made from this crop, and a larger one from the scene that it was cut from.
    """
    coords, doubts = {}, []
    for dim in (dim for dim in GRID if dim in scene.dims):
        first, step = pixel_sampling(scene, dim)
        mapped = given.sizes.get(dim) if isinstance(given, xr.Dataset) else None
        owner = given if mapped == scene.sizes[dim] and step > 0 else scene
        if dim in owner.coords:
            coords[dim] = owner[dim].variable
        if mapped and mapped > scene.sizes[dim] and (first, step) == (0, 1):
            doubts.append(
                f"The map is of a scene with {mapped} pixels in {dim}, and this one has "
                f"{scene.sizes[dim]}. They were taken to start at the same pixel. If they do not, "
                "the wrong angles were removed: correct the whole scene, and crop afterwards."
            )
    return xr.Dataset(coords=coords), doubts


def _surface_of(angle: xr.DataArray, scene: xr.Dataset, shape: Pair) -> Surface:
    degrees = angle.data.get() if hasattr(angle.data, "get") else angle.to_numpy()
    if degrees.dtype.kind not in "fiu" or not (np.abs(degrees) <= LARGEST_ANGLE).all():
        raise InputError("The map has gaps, or values that are not angles. Fill or refit them.")
    positions = []
    for axis, (dim, length) in enumerate(zip(GRID, shape, strict=True)):
        if angle.dims[axis] not in angle.coords and angle.shape[axis] != length:
            raise InputError(f"The map needs a {dim} coordinate, in the scene's pixels.")
        nodes = angle[angle.dims[axis]].to_numpy().astype(float)
        first, step = pixel_sampling(scene, dim)
        nodes = (nodes - first) / step if step > 0 else np.full_like(nodes, np.nan)
        gaps = np.diff(nodes)
        # Whole cells leave at most one and a half cells beyond the outer centres.
        reach = 1.5 * gaps.max() if gaps.size else np.inf
        if not ((gaps > 0).all() and nodes[0] <= reach and nodes[-1] >= length - 1 - reach):
            raise InputError(
                f"The map spans {dim} {nodes[0]:g} to {nodes[-1]:g}, but must increase and cover "
                f"the scene's 0 to {length - 1}. Use a map made from this scene."
            )
        positions.append(nodes)
    return Surface(degrees, *positions)
