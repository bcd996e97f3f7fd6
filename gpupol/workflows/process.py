"""`process`: the main job, as a sequence of stages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import xarray as xr

from gpupol.coordinates.operations import on_scenes
from gpupol.engine import kept
from gpupol.errors import UsageError
from gpupol.faraday.ambiguity.stage import resolve_ambiguity
from gpupol.faraday.correct import corrected
from gpupol.faraday.dispersion.policy import DispersionPolicy
from gpupol.faraday.earlier import EarlierRotation
from gpupol.faraday.estimators import definitions
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.faraday.layers import MAP_DIMS
from gpupol.faraday.rotation_map import MapOptions, measure_rotation
from gpupol.faraday.tec import Ionosphere
from gpupol.geometry.rays import with_overrides
from gpupol.geometry.surface import Surface
from gpupol.ionosphere.phase_removal import PhaseRemoval
from gpupol.ionosphere.tec_sources import IonexLike, TecSource
from gpupol.options.declaration import takes
from gpupol.options.values import PairLike
from gpupol.options.workflows import PROCESS
from gpupol.polarimetry.averaging import check_one_way
from gpupol.polarimetry.distortion import DistortionLike
from gpupol.scenes.attributes import result_attrs
from gpupol.workflows.known_issues import mended
from gpupol.workflows.phase import remove_phase, remove_screen

_SPECTRAL_STEPS = ("subbands", "dispersive", "phase", "scintillation")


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
    crosstalk: float = -35.0,
    calibrate: bool = False,
    subbands: bool | None = None,
    dispersive: bool | None = None,
    phase: bool = False,
    scintillation: bool = False,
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
    shell_height: float | None = None,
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
    xarray.Dataset
        The corrected channels or matrix. On (`faraday_azimuth`, `faraday_range`) it has the map
        `angle` and its error `angle_std` in degrees, the cells' own `estimate`, and `slant_tec`
        and `vertical_tec` in TECU where the geometry is known. Its attributes hold the scene-wide
        results that the Notes list, `corrections` and `warnings`.

    Raises
    ------
    InputError
        If the scene cannot give an angle, as when it is symmetrised or lacks a channel, or if it
        lacks the metadata for a step that was asked for.
    UsageError
        If an option is out of range, or two exclude each other.
    ResourceError
        If the map does not fit in memory, or a forced backend cannot run.

    Notes
    -----
    These arrays lie on the cells of the map, which a store keeps in its group `faraday`:

    - `angle`, `angle_std`: the fitted map, and its standard deviation.
    - `estimate`, `count`, `used`: the cell's own angle, on the map's multiple of 90°; its valid
      pixels; and whether it entered the fit.
    - `coherence`: that between the two circular cross-polar channels.
    - `odd_power`, `even_power`, `cross_power`: the Pauli powers |HH + VV|², |HH - VV|² and |HV +
      VH|² before derotation. They are means over the cell, after any distortion is removed.
    - `skew_power`, `skew_power_after`: |VH - HV|² before and after derotation.
    - `slant_tec`, `vertical_tec`, each with `_std`, and `pierce_latitude`, `pierce_longitude`: TEC
      below the radar, its error, and where it belongs.

    The group `spectrum` has the mean `range_spectrum`, and marks its `interference`.

    These attributes describe the map:

    - `map_mean_deg`, `map_min_deg`, `map_max_deg`: the angle removed, over the cells with data.
    - `map_std_deg`: the rms of `angle_std`, which is the fit's own error.
    - `angle_systematic_deg`, `error_budget`: the error that no averaging reduces, and its causes.
    - `angle_deg`: the estimator on the terms summed over all cells, with the ambiguity resolved.
      Bright ground dominates it, and no cell is left out.
    - `residual_rms_deg`: the weighted rms of the cells about the map.
    - `cells`, `cells_used`, `looks`, `fit`: the multilooked grid, and the form that was fitted.
    - `estimator`, `strength`, `estimators`: the estimator that made the map, its correlation from 0
      to 1, and the results of each if there are several.
    - `model_check`, `interference_bands_hz`, `interference_share`: the flaws that were found.

    These describe the 90° ambiguity and the dispersion:

    - `multiple_from`: what resolved the ambiguity: "subbands", "prediction" or "none".
    - `multiple_confidence`: the probability of the multiple of 90° that was taken, by the sub-bands
      alone.
    - `subband_angle_deg`, `subband_std_deg`: the angle from the sub-bands, and its standard
      deviation.
    - `leakage_db`: a trihedral's VH over HH energy that a single rotation leaves, where the scene
      is worst.
    - `dispersive`, `look_angle_term`: whether dispersion was removed, and whether along the
      aperture too.
    - `angle_frequency`: the frequency in Hz at which `angle_deg` and the map hold: the spectrum's
      centroid.

    These describe the ionosphere:

    - `vertical_tec_mean` and so on: the means of the TEC layers and of their errors. Cells with no
      valid pixel have no TEC. The attribute `slant_tec` is an input, and is left as it was.
    - `tec_note`: why there is no TEC, or a reason to doubt it.
    - `predicted_angle_deg`, `predicted_vertical_tec`: the prediction, given a source of TEC.
    - `phase_corrected`, `phase_note`, `phase_error_rad`: whether `phase` was removed, why not, and
      the rms phase that is expected to be left.
    - `range_delay_m`, `azimuth_shift_m`: the mean displacements that `phase` undid. The layer
      `phase_removed` is the phase about its mean.
    - `scintillation`: the results that `scintillation_correct` describes.

    Examples
    --------
    >>> import gpupol
    >>> result = gpupol.process(gpupol.simulate_scene(shape=128, angle=12))
    >>> round(result.attrs["map_mean_deg"]), result.attrs["corrections"]
    (12, ['faraday'])
    """
    keywords = dict(locals())
    check_together(keywords)
    subject, ionosphere = _inputs(scene, keywords)
    metadata = ionosphere.metadata

    rotation = measure_rotation(subject, metadata, MapOptions.of(keywords), scene)
    screen = remove_screen(scene, metadata, rotation, keywords)
    rotation, subject = screen.rotation, rotation.subject
    systematic = rotation.check.systematic(rotation.mean_angle)
    policy = DispersionPolicy(
        scene, subject, metadata, rotation.surface, keywords, ionosphere.slant_tec, systematic
    )
    ambiguity = resolve_ambiguity(
        scene, subject, metadata, rotation, ionosphere.predicted, policy.subband_use()
    )
    dispersion = policy.plan(ambiguity)
    layers = rotation.layers(ambiguity.branch.shift)
    retrieval = ionosphere.tec(layers, dispersion)
    removal = PhaseRemoval.unasked()
    if phase:
        removal = remove_phase(scene, ionosphere, layers, dispersion, ambiguity.band)

    surface = Surface(layers["angle"].data, *(layers[dim].data for dim in MAP_DIMS))
    metadata = screen.metadata.with_rotation_removed(
        surface.mean(),
        distortion=rotation.system.matrices is not None,
        dispersion=dispersion.filter is not None,
        spread=ionosphere.earlier.spread_with(surface),
        measured=ambiguity.branch.sure,
    ).with_removed(*removal.corrections)
    results, warnings = rotation.results(layers, ambiguity.branch.shift), rotation.warnings
    for stage in screen, ambiguity, dispersion, retrieval, removal:
        results, warnings = results | stage.results, warnings + stage.warnings
    options = rotation.recorded_options() | _recorded(keywords)
    attrs = result_attrs(metadata.attrs, "process", options, results=results, warnings=warnings)
    result = corrected(screen.subject, surface, screen.system, dispersion.filter, attrs, removal)
    layers = layers.assign({**retrieval.layers, **removal.layers}).merge(screen.layers)
    return _with_layers(result, layers, scene)


def check_together(keywords: Mapping[str, Any]) -> None:
    """Refuse the keywords of `process` that are wrong whatever the scene. Any may be absent."""
    given = keywords.get
    source = TecSource.of(given("tec"), given("ionex"), given("iri"))
    if source and given("predicted_angle") is not None:
        raise UsageError("Give --predicted-angle or one of --tec, --ionex and --iri, not both.")
    definitions.as_names(given("estimator", definitions.DEFAULT))
    check_one_way(given("looks"), given("window"))


def _inputs(scene: xr.Dataset, keywords: dict[str, Any]) -> tuple[EstimatorInput, Ionosphere]:
    """The pixels, and what is known beforehand. A known fault becomes the `distortion` keyword."""
    subject, metadata = EstimatorInput.of(scene, "Removing Faraday rotation")
    subject.require_channels(**{name: keywords[name] for name in _SPECTRAL_STEPS})
    subject, shape = replace(subject, source=kept(subject.source)), subject.source.shape
    metadata = with_overrides(metadata, keywords, shape)
    if keywords["distortion"] is None:
        keywords["distortion"], metadata = mended(subject, metadata)
    channels = subject.source if subject.has_spectrum else None
    earlier = EarlierRotation.of(scene, metadata, shape, channels, keywords["distortion"])
    source = TecSource.of(keywords["tec"], keywords["ionex"], keywords["iri"])
    predicted, height = keywords["predicted_angle"], keywords["shell_height"]
    return subject, Ionosphere.of(earlier.metadata, shape, source, predicted, height, earlier)


def _recorded(keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = ("predicted_angle", *_SPECTRAL_STEPS, "tec", "iri", "shell_height")
    return {name: keywords[name] for name in names} | {"ionex": keywords["ionex"] or None}


def _with_layers(result: xr.Dataset, layers: xr.Dataset, scene: xr.Dataset) -> xr.Dataset:
    # A matrix has a count of its own.
    layers = layers.drop_vars([name for name in layers.data_vars if name in result])
    # What the provider measured and removed, beside which this angle is a residual.
    provided = {name: scene[name] for name in scene.data_vars if str(name).startswith("provider_")}
    layers = layers.assign(provided)
    return result.assign_coords(layers.coords).assign(layers.data_vars)
