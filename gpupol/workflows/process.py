"""`process`: estimate, map and correct."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import xarray as xr

from gpupol.constants import SHELL_HEIGHT
from gpupol.coordinates.operations import on_scenes
from gpupol.engine import kept
from gpupol.faraday.ambiguity.stage import resolve_ambiguity
from gpupol.faraday.correct import corrected
from gpupol.faraday.dispersion.policy import DispersionPolicy
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.inputs import Subject
from gpupol.faraday.layers import MAP_DIMS
from gpupol.faraday.rotation_map import MapOptions, measure_rotation
from gpupol.faraday.tec import Ionosphere
from gpupol.geometry.rays import with_overrides
from gpupol.geometry.surface import Surface
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.options.declaration import takes
from gpupol.options.values import PairLike
from gpupol.options.workflows import PROCESS
from gpupol.polarimetry.distortion import DistortionLike
from gpupol.scenes import attributes
from gpupol.workflows.known_issues import mended


@takes(PROCESS)
@on_scenes
def process(
    scene: xr.Dataset,
    *,
    looks: PairLike | None = None,
    window: PairLike | None = None,
    estimator: str | Sequence[str] = definitions.DEFAULT,
    fit: str = "auto",
    reject: float = 3.0,
    predicted_angle: float | None = None,
    distortion: DistortionLike | None = None,
    subbands: bool | None = None,
    dispersive: bool | None = None,
    frequency: float | None = None,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
    azimuth_spacing: float | None = None,
    line_rate: float | None = None,
    doppler_centroid: float | None = None,
    field_along_look: float | None = None,
    field_along_track: float | None = None,
    slant_tec: float | None = None,
    tec: float | None = None,
    ionex: IonexLike | None = None,
    iri: float | None = None,
    time: str | datetime | None = None,
    lat: float | None = None,
    lon: float | None = None,
    incidence: float | None = None,
    look_azimuth: float | None = None,
    shell_height: float = SHELL_HEIGHT,
    faraday_sign: int | None = None,
) -> xr.Dataset:
    """Measure the Faraday rotation of a quad-pol scene, fit a map to it, and remove it.

    The scene is read once now, to make the map. If it is lazy, so are the corrected channels.

    Parameters
    ----------
    scene : xarray.Dataset
        Four channels, or a C4, Y4 or T4 matrix.

    Returns
    -------
    The corrected scene, with the map on (`faraday_azimuth`, `faraday_range`) and the scene-wide
    results in its attributes. docs/stores.md and docs/processing.md list them.
    """
    keywords = dict(locals())
    subject, metadata = Subject.of(scene, "Removing Faraday rotation")
    subject.require_channels(subbands=subbands, dispersive=dispersive)
    subject = replace(subject, source=kept(subject.source))
    shape = subject.source.shape
    metadata = with_overrides(metadata, keywords, shape)
    if distortion is None:
        keywords["distortion"], metadata = mended(subject, metadata)
    ionosphere = Ionosphere.of(
        metadata, shape, TecSource.of(tec, ionex, iri), predicted_angle, shell_height
    )

    rotation = measure_rotation(subject, metadata, MapOptions.of(keywords))
    policy = DispersionPolicy(scene, subject, metadata, rotation.surface, keywords)
    ambiguity = resolve_ambiguity(
        scene, subject, metadata, rotation, ionosphere.predicted, policy.subband_use()
    )
    plan = policy.plan(ambiguity)
    layers = rotation.layers(ambiguity.branch.shift)
    retrieval = ionosphere.tec(layers, plan)

    surface = Surface(layers["angle"].data, *(layers[dim].data for dim in MAP_DIMS))
    metadata = metadata.with_rotation_removed(
        surface.mean(),
        distortion=keywords["distortion"] is not None,
        dispersion=plan.filter is not None,
    )
    results = rotation.results(layers, ambiguity.branch.shift) | ambiguity.results
    attrs = attributes.result_attrs(
        metadata.attrs,
        "process",
        rotation.recorded_options() | _recorded(keywords),
        results=results | plan.results | retrieval.results,
        warnings=rotation.warnings + ambiguity.warnings + plan.warnings + retrieval.warnings,
    )
    result = corrected(subject, surface, rotation.system, plan.filter, attrs)
    return _with_layers(result, layers.assign(retrieval.layers), scene)


def _recorded(keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = ("predicted_angle", "subbands", "dispersive", "tec", "ionex", "iri", "shell_height")
    return {name: keywords[name] for name in names} | {"ionex": keywords["ionex"] or None}


def _with_layers(result: xr.Dataset, layers: xr.Dataset, scene: xr.Dataset) -> xr.Dataset:
    # A matrix has a count of its own.
    layers = layers.drop_vars([name for name in layers.data_vars if name in result])
    # What the provider measured and removed, beside which this angle is a residual.
    provided = {name: scene[name] for name in scene.data_vars if str(name).startswith("provider_")}
    layers = layers.assign(provided)
    return result.assign_coords(layers.coords).assign(layers.data_vars)
