"""`focus`: a scene from raw echoes."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SHELL_HEIGHT
from gpupol.focusing.exact.backprojection import Focused
from gpupol.focusing.plan import Plan, SpanLike, plan_focus
from gpupol.geometry.wgs84 import orbit_attribute, place_attrs, unit
from gpupol.ionosphere.tec_sources import IonexLike
from gpupol.scenes import attributes
from gpupol.scenes.channels import group_dims, scene_from

_INHERITED = ("mission", "faraday_sign", "warnings", "provenance")
_ANGLE_NODES = 17
_ORBIT_STEP = 1.0


def focus(
    echoes: xr.Dataset,
    *,
    method: str | None = None,
    slant_tec: float | None = None,
    field: str | Sequence[float] | None = None,
    tec: float | None = None,
    ionex: IonexLike | None = None,
    iri: float | None = None,
    shell_height: float = SHELL_HEIGHT,
    faraday_sign: int | None = None,
    lines: SpanLike | None = None,
    samples: SpanLike | None = None,
    weighting: float = 1.0,
    doppler_centroid: float | None = None,
    azimuth_bandwidth: float | None = None,
    ground_height: float = 0.0,
) -> xr.Dataset:
    """Focus echoes by backprojection, to a zero-Doppler scene on which a unit target peaks at 1.

    Parameters
    ----------
    method
        "pmf" removes the rotation of every frequency and look direction inside the integral.
        "traditional" removes one angle from each pixel afterwards, or none if no TEC is given.
        The default is the PMF wherever it is possible.
    slant_tec
        TECU at closest approach, mid-swath. It grows in proportion to a ray's length.
    field
        nT, as X, Y, Z in the echoes' frame. By default IGRF, for Earth-fixed echoes with a date.
    tec, ionex, iri, shell_height
        As for `predict`, in place of `slant_tec`, for such echoes.
    faraday_sign
        +1 or -1, in place of the sensor's.
    lines, samples
        "A:B" or (A, B): a part of the full image, which has a line a pulse and a pixel a sample.
    weighting
        Of both bands, a + (1 - a) cos: 1 is none, and 0.54 is Hamming's.
    doppler_centroid, azimuth_bandwidth
        Hz, in place of the echoes' own. The centroid is not wrapped.
    ground_height
        Metres above the ellipsoid, or above z = 0.
    """
    options = {name: value for name, value in locals().items() if name != "echoes"}
    plan = plan_focus(echoes, **options)
    inherited = {name: echoes.attrs[name] for name in _INHERITED if name in echoes.attrs}
    attrs = attributes.result_attrs(
        {**inherited, **attributes.plain(_image_attrs(plan) | _place_attrs(plan))},
        "focus",
        options,
        warnings=plan.warnings,
        corrections=["faraday"] * bool(plan.rotation) + ["dispersion"] * plan.pmf,
    )
    attrs["focusing"] = attributes.plain(_record(plan))
    times = plan.grid.time_of(np.arange(plan.part.top, plan.part.bottom))
    scene = scene_from(Focused(plan), attrs, "focus").assign_coords(
        time=("azimuth", times, {"units": "s", "long_name": "zero-Doppler time"})
    )
    return _with_removed_angle(scene, plan) if plan.rotation else scene


def _image_attrs(plan: Plan) -> dict[str, Any]:
    grid, pulse, (line, sample) = plan.grid, plan.acquisition.trains[0].pulse, plan.centre
    step = grid.ground(line + 0.5, sample) - grid.ground(line - 0.5, sample)
    return {
        "center_frequency": pulse.frequency,
        "range_bandwidth": pulse.bandwidth,
        "near_range": grid.range_of(plan.part.left),
        "range_spacing": grid.spacing,
        "azimuth_spacing": np.linalg.norm(step),
        "line_rate": 1 / grid.interval,
        "azimuth_bandwidth": grid.band.width,
        "doppler_centroid": grid.band.centroid,
        "look_side": grid.view.side,
        "platform_height": grid.view.altitude(grid.time_of(line)),
    }


def _place_attrs(plan: Plan) -> dict[str, Any]:
    """Where and when, as far as the echoes say."""
    grid, track, epoch = plan.grid, plan.grid.view.track, plan.acquisition.epoch
    ground, antenna = grid.ground(*plan.centre), track.position(grid.time_of(plan.centre[0]))
    first, last = grid.time_of([plan.part.top, plan.part.bottom]).tolist()
    attrs: dict[str, Any] = {"start_time": epoch + timedelta(seconds=first)} if epoch else {}
    if grid.view.frame == "local":
        return attrs | {"incidence": np.rad2deg(np.arccos(unit(antenna - ground)[2]))}
    if epoch:
        times = np.arange(first - 2 * _ORBIT_STEP, last + 3 * _ORBIT_STEP, _ORBIT_STEP)
        attrs["orbit"] = orbit_attribute(epoch, times, track.position(times), track.velocity(times))
    return attrs | place_attrs(ground, antenna)


def _record(plan: Plan) -> dict[str, Any]:
    grid, part = plan.grid, plan.part
    time = grid.time_of(plan.centre[0])
    record = {
        "method": "pmf" if plan.pmf else "traditional",
        "lines": [part.top, part.bottom],
        "samples": [part.left, part.right],
        "line_shift": grid.shift.azimuth,
        "sample_shift": grid.shift.range,
        "weighting": 1 / (1 + plan.taper),
        "effective_velocity": grid.view.effective_speed(time, grid.ground(*plan.centre)),
    }
    if plan.rotation is None:
        return record
    ahead = unit(grid.view.track.velocity(time))
    look = unit(grid.ground(*plan.centre) - grid.view.track.position(time))
    field = plan.rotation.field_at(*plan.centre)
    axes = {"along_track": ahead, "look": look, "normal": np.cross(ahead, look)}
    return record | {
        "slant_tec": plan.rotation.slant_tec(*plan.centre),
        "field": {name: field @ axis for name, axis in axes.items()},
    }


def _with_removed_angle(scene: xr.Dataset, plan: Plan) -> xr.Dataset:
    """The scene, with the map of what was removed, as `process` would give it."""
    assert plan.rotation is not None
    part, record = plan.part, scene.attrs["focusing"]
    rows, cols = (np.linspace(0, length - 1, min(length, _ANGLE_NODES)) for length in part.shape)
    samples = np.maximum(part.left + cols, plan.grid.beyond_nadir.left)
    degrees = np.rad2deg(plan.rotation.central_angle(part.top + rows[:, None], samples))
    removed = float(degrees.mean())
    dims = group_dims("faraday")
    nodes = {dim: (dim, at, {"units": "pixel"}) for dim, at in zip(dims, (rows, cols), strict=True)}
    return (
        scene.assign_coords(nodes)
        .assign(angle=(dims, degrees, {"units": "degree", "long_name": "rotation removed"}))
        .assign_attrs(
            removed_angle=removed,
            **({"removed_dispersion": removed} if plan.pmf else {}),
            slant_tec=record["slant_tec"],
            field_along_look=record["field"]["look"],
            field_along_track=record["field"]["along_track"],
            faraday_sign=int(plan.rotation.sign),
        )
    )
