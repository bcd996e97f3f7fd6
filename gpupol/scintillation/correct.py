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
        Notes list its attributes. If `corrected` is false, the pixels are unchanged and there is no
        screen.

    Raises
    ------
    InputError
        If the scene is geocoded or all no-data, or lacks its geometry or the geomagnetic field.

    Notes
    -----
    - `corrected`, `reason`: whether a screen was removed, and if not, why.
    - `screen_height_m`, `screen_height_std_m`: the height that was used, and its standard
      deviation.
    - `screen_height_from`: "data", "given", or where the data cannot tell, "provider" or "default".
    - `detection_sigma`: evidence for a screen at that height.
    - `phase_std`: the screen's two-way phase, in radians rms.
    - `residual_phase_std`: the radians expected to be left, from noise, the height's error, and
      trends left with the background.
    - `contrast_before`, `contrast_after`: the log of the mean power less the mean of its log, on
      sample strips.
    - `contrast_gain_sigma`: how much sharper the image is than with the opposite sign.

    The screen is `two_way_phase` in radians and `rotation` in degrees, on a grid of about 100 m
    that is coarser on very large scenes. Its coordinates are those of the pixel whose
    zero-Doppler ray crosses there, and run half an aperture past each end.

    No screen is removed, with a warning, if:

    - One was removed already, the provider autofocused the scene, or HV equals VH.
    - B·k, the field along the line of sight, is under 5000 nT in size.
    - The evidence is under 3.5 σ at the expected height, and under 5 σ at any other.
    - Noise would leave over half of the phase variance.
    - The opposite sign gives the sharper image, by 6 σ, or 3 σ if the sign was only assumed.
    - The input is sharper than the result, by 3 σ.

    It is removed with a warning if the data cannot tell its height, if over 1 rad is left, if the
    contrast leans against the sign by 2 σ or does not confirm an assumed sign to 3 σ, or if the
    estimate is over 1 rad and three times the part of it that is seen to move between looks.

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
