"""`scintillation correct`: measure the screen by its Faraday rotation, and remove it."""

import xarray as xr

from gpupol.coordinates.operations import on_scenes
from gpupol.options.declaration import takes
from gpupol.options.scintillation import CORRECT_SCREEN
from gpupol.polarimetry.distortion import DistortionLike, calibrated
from gpupol.scenes import attributes
from gpupol.scenes.channels import channels_of, scene_from
from gpupol.scintillation.screen import ScreenSearch


@takes(CORRECT_SCREEN)
@on_scenes
def scintillation_correct(
    scene: xr.Dataset,
    *,
    screen_height: float | None = None,
    distortion: DistortionLike | None = None,
    field_along_look: float | None = None,
    faraday_sign: int | None = None,
    frequency: float | None = None,
    near_range: float | None = None,
    range_spacing: float | None = None,
    azimuth_spacing: float | None = None,
    platform_height: float | None = None,
    doppler_centroid: float | None = None,
    line_rate: float | None = None,
    azimuth_bandwidth: float | None = None,
) -> xr.Dataset:
    """Estimate a phase screen from the Faraday rotation that goes with it, and remove both.

    The background rotation stays, for `process` to remove afterwards. The scene is read twice now,
    and once more when the result is computed.

    Parameters
    ----------
    scene : xarray.Dataset
        Four channels.

    Returns
    -------
    xarray.Dataset
        The scene, with `two_way_phase` and `rotation` on (`screen_azimuth`, `screen_range`). The
        attribute `residual_phase_std` is the radians expected to be left. If `corrected` is false,
        the pixels are unchanged, `reason` says why, and there is no screen.

    Raises
    ------
    InputError
        If the scene is geocoded or all no-data, or lacks its geometry or the geomagnetic field.

    Examples
    --------
    >>> import gpupol
    >>> quiet = gpupol.simulate_scene(shape=(1024, 16), frequency=435e6)
    >>> gpupol.scintillation_correct(quiet, field_along_look=50000).attrs["corrected"]
    False
    """
    keywords = dict(locals())
    given, metadata = channels_of(scene, "Correcting scintillation")
    metadata = metadata.overridden(keywords)
    channels, system = calibrated(given, distortion, scene, metadata)
    search = ScreenSearch(scene, channels, metadata, system.inverses, height=screen_height)
    screen = search.screen
    attrs = attributes.result_attrs(
        search.recorded_in(metadata).attrs,
        "scintillation correct",
        {"screen_height": screen_height, "distortion": system.record},
        results=search.results,
        warnings=system.warnings + search.warnings,
        corrections=["distortion"] * (screen is not None and distortion is not None),
    )
    provided = {name: scene[name] for name in scene.data_vars if str(name).startswith("provider_")}
    if screen is None:
        return scene_from(given, attrs, "copy").assign(provided)
    result = scene_from(screen.removed_from(channels, system.inverses), attrs, "correct")
    return result.assign({**provided, **screen.layers})
