"""`focus`: a scene from raw echoes."""

import logging
import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from gpupol.constants import SHELL_HEIGHT
from gpupol.errors import InputError, ResourceError
from gpupol.focusing.exact import backprojection
from gpupol.focusing.fast.layout import Layout, choose_layout
from gpupol.focusing.fast.range_doppler import RangeDoppler
from gpupol.focusing.plan import Plan, plan_focus
from gpupol.geometry.wgs84 import orbit_attribute, place_attrs, unit
from gpupol.ionosphere.tec_sources import IonexLike
from gpupol.options.declaration import takes
from gpupol.options.focusing import FOCUS
from gpupol.options.values import SpanLike
from gpupol.scenes import attributes
from gpupol.scenes.channels import group_dims, scene_from

_INHERITED = ("mission", "faraday_sign", "warnings", "provenance")
_ANGLE_NODES = 17
_ORBIT_STEP = 1.0
_WORTHWHILE = 1.5
"""How much quicker the fast algorithm must promise to be. A judgement: both times are rough."""
_log = logging.getLogger(__name__)


@takes(FOCUS)
def focus(
    echoes: xr.Dataset,
    *,
    algorithm: str = "auto",
    method: str | None = None,
    phase: bool = False,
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
    """Focus raw echoes to a zero-Doppler SLC, on which a unit point target peaks at 1.

    Parameters
    ----------
    echoes : xarray.Dataset
        One to four channels on (`pulse`, `sample`), with each pulse's `time` and `position`, as
        `open` or `simulate_echoes` gives them.

    Returns
    -------
    xarray.Dataset
        The scene, which is lazy if the echoes are. Its attribute `focusing` names the `algorithm`
        and `method` that ran, and `corrections` lists what was removed.

    Raises
    ------
    InputError
        If the echoes or their geometry are unusable, or the fast algorithm was asked for and
        cannot meet its bound.
    UsageError
        If an option is out of bounds, or the options do not describe the ionosphere fully.

    Notes
    -----
    The image has these properties:

    - grid: zero-Doppler, as many even lines as pulses, and a pixel for each sample. With even
      pulses, line n is at the time of pulse n + `line_shift`, and pixel n at the range of sample
      n + `sample_shift`. The shifts are whole numbers that follow the beam under squint.
    - position: `time` gives each line's zero-Doppler time on the echoes' clock. `start_time` and
      `orbit` are written if the echoes have an `epoch`.
    - value: a point target peaks at its scattering times exp(-j4πR/λ), with R its closest range.
      Each pulse is weighted by the mean interval about it, so the PRF may change.
    - azimuth spectrum: `azimuth_bandwidth` about `doppler_centroid`; it is not moved to zero.
    - range spectrum: at baseband. With f0 the carrier and v the effective velocity, chirp frequency
      f and Doppler fa lie at √((f0 + f)² - (c·fa/2v)²) - f0, so squint lowers the band a little.
    - edges: pixels whose pulse or aperture is only partly recorded are dimmer and coarser.
    - no data: missing samples and dropped pulses count as zero. A pixel is NaN if its sample is
      missing throughout its aperture, or if it lies before or just after the nadir.
    - `angle`, `removed_angle`: the rotation removed at the carrier and the centroid: a map in the
      group `faraday`, and its mean.
    - `focusing`: `algorithm`, `method`, `lines`, `samples`, the two shifts, `weighting` and
      `effective_velocity`. At the centre, where they were used: `slant_tec`, `group_delay` in
      metres, and the `field` as `along_track`, `look` and `normal` (their cross product).

    Examples
    --------
    >>> import gpupol
    >>> echoes = gpupol.simulate_echoes(aperture=3e3, slant_tec=50, phase=True)
    >>> slc = gpupol.focus(echoes, slant_tec=50, field=echoes.truth["field"], phase=True)
    >>> line, sample = echoes.truth["centre"]
    >>> round(float(abs(slc.HH[line, sample])), 1)
    1.0
    """
    options = {name: value for name, value in locals().items() if name != "echoes"}
    plan = plan_focus(echoes, **{k: v for k, v in options.items() if k != "algorithm"})
    layout, rotation = _fast_layout(plan, algorithm), plan.ionosphere.rotation
    removed = ["faraday"] * bool(rotation) + ["dispersion"] * plan.pmf
    inherited = {name: echoes.attrs[name] for name in _INHERITED if name in echoes.attrs}
    attrs = attributes.result_attrs(
        {**inherited, **attributes.plain(_image_attrs(plan) | _place_attrs(plan))},
        "focus",
        options,
        warnings=plan.warnings,
        corrections=removed + ["phase", "group_delay"] * bool(phase),
    )
    attrs["focusing"] = attributes.plain(_record(plan, layout))
    if "slant_tec" in attrs["focusing"]:
        attrs["slant_tec"] = attrs["focusing"]["slant_tec"]
    times = plan.grid.time_of(np.arange(plan.part.top, plan.part.bottom))
    image = RangeDoppler(plan, layout) if layout else backprojection.Backprojected(plan)
    scene = scene_from(image, attrs, "focus").assign_coords(
        time=("azimuth", times, {"units": "s", "long_name": "zero-Doppler time"})
    )
    return _with_removed_angle(scene, plan) if rotation else scene


def _fast_layout(plan: Plan, algorithm: str) -> Layout | None:
    """None where the exact algorithm is to run."""
    if algorithm != "auto":
        return choose_layout(plan) if algorithm == "fast" else None
    try:
        return choose_layout(plan, backprojection.nanoseconds(plan) / _WORTHWHILE)
    except (InputError, ResourceError) as error:
        _log.info("Focusing by exact backprojection. %s", error.message)
        return None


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


def _record(plan: Plan, layout: Layout | None) -> dict[str, Any]:
    grid, part = plan.grid, plan.part
    time = grid.time_of(plan.centre[0])
    record: dict[str, Any] = {
        "algorithm": "fast" if layout else "exact",
        "method": "pmf" if plan.pmf else "traditional",
        "lines": [part.top, part.bottom],
        "samples": [part.left, part.right],
        "line_shift": grid.shift.azimuth,
        "sample_shift": grid.shift.range,
        "weighting": 1 / (1 + plan.taper),
        "effective_velocity": grid.view.effective_speed(time, grid.ground(*plan.centre)),
    }
    if layout:
        record["predicted_error_db"] = round(10 * math.log10(layout.error), 1)
    content, rotation, refraction = plan.ionosphere
    if content and (rotation or refraction):
        record["slant_tec"] = float(content.at(*plan.centre) * grid.range_of(plan.centre[1]))
    if refraction:
        record["group_delay"] = plan.delay(*plan.centre)
    if rotation is None:
        return record
    ahead = unit(grid.view.track.velocity(time))
    look = unit(grid.ground(*plan.centre) - grid.view.track.position(time))
    field = rotation.field.at(*plan.centre)
    axes = {"along_track": ahead, "look": look, "normal": np.cross(ahead, look)}
    return record | {"field": {name: field @ axis for name, axis in axes.items()}}


def _with_removed_angle(scene: xr.Dataset, plan: Plan) -> xr.Dataset:
    """The scene, with the map of what was removed, as `process` would give it."""
    rotation = plan.ionosphere.rotation
    assert rotation is not None
    part, record = plan.part, scene.attrs["focusing"]
    rows, cols = (np.linspace(0, length - 1, min(length, _ANGLE_NODES)) for length in part.shape)
    samples = np.maximum(part.left + cols, plan.grid.beyond_nadir.left)
    degrees = np.rad2deg(rotation.central_angle(part.top + rows[:, None], samples))
    removed = float(degrees.mean())
    dims = group_dims("faraday")
    nodes = {dim: (dim, at, {"units": "pixel"}) for dim, at in zip(dims, (rows, cols), strict=True)}
    return (
        scene.assign_coords(nodes)
        .assign(angle=(dims, degrees, {"units": "degree", "long_name": "rotation removed"}))
        .assign_attrs(
            removed_angle=removed,
            **({"removed_dispersion": removed} if plan.pmf else {}),
            field_along_look=record["field"]["look"],
            field_along_track=record["field"]["along_track"],
            faraday_sign=int(rotation.sign),
        )
    )
